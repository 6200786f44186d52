"""Writes a book's closes of one day as `BOOK-DATE-r0.csv`, and again as `-r1` and so on whenever they change.

The files follow from the stored messages, not from when they were read. So a server that was down through a close and
its restatement writes the same two files as one that was up.
"""

import logging
import os
import re
import secrets
import sqlite3
from collections import Counter
from collections.abc import Iterator, Mapping
from hashlib import sha256
from pathlib import Path
from urllib.parse import quote

import orjson

from engine.errors import GearingError
from engine.messages.types import Message
from publishers.history import tables
from publishers.history.closes import Row, StoredDay, ledger_of
from publishers.history.store import Store

log = logging.getLogger("gearing")

_LONGEST_BOOK_BYTES = 220
"""File systems allow a name of 255 bytes, and a Korean letter takes three."""

_Restatement = tuple[str, int, str]
"""Tells one restatement from another: its time, its rank among an index's of that time, and its reason."""


class EndOfDay:
    """Call it on the store's own thread, and only when the store has caught up: any index may have more to come."""

    def __init__(self, store: Store, folder: Path) -> None:
        self._store = store
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            fix = "Name a folder that you can write to"
            raise GearingError(error.strerror, place=f"--end-of-day {folder}", fix=fix) from None

    def write_next(self, clocks: Mapping[str, str] = {}) -> list[Path] | None:
        """Writes the files of the oldest day that is ready, or returns None. `clocks` has the time of running books."""
        db = self._store.database.writer
        query = "SELECT book, date, files, restatements, digest FROM book_days WHERE is_due ORDER BY date"
        for book, day, files, done, digest in db.execute(query).fetchall():
            if (members := self._members_if_closed(db, book, day, clocks.get(book, ""))) is None:
                continue
            written, files = [], max(files, _first_unused(db, book, day))
            versions = list(_versions(members))
            for rows in versions[min(done, len(versions) - 1) :]:
                content = tables.header(tables.CLOSES) + tables.csv_lines(rows, tables.CLOSES)
                if sha256(content).digest() != digest:
                    while not _publish(path := self._folder / file_name(book, day, files), content):
                        files += 1
                    files, digest = files + 1, sha256(content).digest()
                    written.append(path)
                    log.info("%s: wrote %s", book, path)
            db.execute(
                "UPDATE book_days SET is_due = 0, files = ?, restatements = ?, digest = ? WHERE book = ? AND date = ?",
                (files, len(versions) - 1, digest, book, day),
            )
            return written
        return None

    def _members_if_closed(
        self, db: sqlite3.Connection, book: str, day: str, clock: str
    ) -> list[tuple[StoredDay, Message]] | None:
        """Returns the day and the state of each index that the file lists, or None while any of them may yet close."""
        series = {each.id: each.state for key, each in sorted(self._store.now.series.items()) if key[0] == book}
        query = "SELECT id, close NOT NULL FROM indices JOIN days ON id = index_id WHERE book = ? AND date = ?"
        has_close = dict(db.execute(query, (book, day)))
        query = "SELECT index_id FROM gaps WHERE ? BETWEEN coalesce(first_date, '') AND last_date"
        if any(id in series and not has_close.get(id) for (id,) in db.execute(query, (day,)).fetchall()):
            return None
        unclosed = [series[id] for id, has in has_close.items() if not has]
        if any(state["date"] <= day and not _will_not_close(state) for state in unclosed):
            return None
        members = [
            (StoredDay.load(db, id, (book, state["index"]), day), state)
            for id, state in series.items()
            if id in has_close or state["phase"] == "halted"
        ]
        members = [(stored, state) for stored, state in members if stored.messages or _was_halted(stored, state)]
        if any(_awaits_close(stored, state) for stored, state in members):
            return None
        # If nothing has closed, only the time tells that a halted index has missed the close.
        sent = [message for stored, _ in members for message in stored.messages]
        settles_at = max((each["settles_at"] for each in sent if "settles_at" in each), default="9999")
        is_over = any(each["type"] == "close" for each in sent) or any(each["date"] > day for each in series.values())
        return members if is_over or not unclosed or clock[:19] >= settles_at[:19] else None


def _awaits_close(stored: StoredDay, state: Message) -> bool:
    """A held close may be released after the next day has opened, and a note's then comes late with it."""
    day = ledger_of(stored.key, stored.date, stored.messages)
    has_verdict = day.close or day.of_type("halted") or any(each["scope"] == "close" for each in day.restatements)
    return day.provisional is not None or (day.opening is not None and not has_verdict and state["phase"] != "ended")


def _first_unused(db: sqlite3.Connection, book: str, day: str) -> int:
    """Returns the first number for a day's files. It is 0, unless a lost cluster's server may have used any name.

    A store that has written files under that cluster knows its own names, and counts on.
    """
    query = (
        "SELECT line FROM messages INDEXED BY news JOIN indices ON id = index_id "
        "WHERE type NOT IN ('open', 'close') AND type = 'restored' AND book = ? ORDER BY messages.seq DESC LIMIT 1"
    )
    if not (row := db.execute(query, (book,)).fetchone()):
        return 0
    restored = orjson.loads(row[0])
    query = "SELECT 1 FROM book_days WHERE book = ? AND date <= ? AND files > 0 AND files < ?"
    knows_names = db.execute(query, (book, restored["through"], restored["first_revision"])).fetchone()
    return 0 if knows_names or day > restored["through"] else int(restored["first_revision"])


def _will_not_close(state: Message) -> bool:
    has_lost_its_close = state["phase"] == "closed" and state["level"] is None
    return state["phase"] in ("halted", "ended") or has_lost_its_close


def _was_halted(stored: StoredDay, state: Message) -> bool:
    """An index that stays halted sends nothing on the following days."""
    last = (stored.messages or stored.previous_messages)[-1:]
    return any(each["type"] == "halted" for each in last) and (bool(stored.messages) or state["phase"] == "halted")


def _versions(members: list[tuple[StoredDay, Message]]) -> Iterator[list[Row]]:
    """Gives the rows as they stood before each restatement of the day, and then as they stand."""
    of_members = [_restatements(stored) for stored, _ in members]
    for restatement in (*sorted({each for own in of_members for each in own}), None):
        rows = []
        for (stored, state), own in zip(members, of_members, strict=True):
            before_seq = min((seq for each, seq in own.items() if restatement and each >= restatement), default=None)
            if row := stored.row(before_seq) or _empty_row(stored, state, before_seq):
                rows.append(row)
        yield rows


def _restatements(stored: StoredDay) -> dict[_Restatement, int]:
    ranks: Counter[str] = Counter()
    found = {}
    for message in stored.messages:
        if message["type"] == "restated" and message["scope"] == "close":
            ranks[message["ts"]] += 1
            found[message["ts"].removesuffix("Z"), ranks[message["ts"]], message["reason"]] = message["seq"]
    return found


def _empty_row(stored: StoredDay, state: Message, before_seq: int | None) -> Row | None:
    """A halted or suspended index has a row without figures. One whose close was withdrawn has none."""
    sent = [each for each in stored.messages if not before_seq or each["seq"] < before_seq]
    halts = [each for each in sent or stored.previous_messages if each["type"] == "halted"]
    if not halts or any(each["type"] == "close" for each in sent):
        return None
    terms = next((each for each in sent if each["type"] == "open"), state["terms"] or {})
    names = {"book": state["book"], "index": state["index"], "name": terms.get("name"), "isin": terms.get("isin")}
    return names | {"date": stored.date, "status": "suspended" if halts[-1].get("suspended") else "halted"}


def file_name(book: str, day: str, revision: int) -> str:
    """Characters that some file system would refuse or act on are percent-encoded. Korean letters stay."""
    safe = re.sub(r'^\.|[\x00-\x1f\x7f/\\:*?"<>|%]', lambda found: quote(found[0], "").replace(".", "%2E"), book)
    if len(safe.encode()) > _LONGEST_BOOK_BYTES:
        mark = "~" + sha256(book.encode()).hexdigest()[:12]
        safe = safe.encode()[: _LONGEST_BOOK_BYTES - len(mark)].decode(errors="ignore") + mark
    return f"{safe}-{day}-r{revision}.csv"


def _publish(path: Path, content: bytes) -> bool:
    """Makes the file appear whole. Returns False, and changes nothing, if that name already has other content."""
    if not path.exists():
        # A name that is used twice may still be a link to a published file, as after a kill.
        unfinished = path.with_name(f".{secrets.token_hex(8)}.part")
        try:
            with unfinished.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            try:
                path.hardlink_to(unfinished)  # Unlike a rename, it cannot replace another server's file.
                return True
            except OSError:
                if not path.exists():  # This file system has no links.
                    unfinished.rename(path)
                    return True
        finally:
            unfinished.unlink(missing_ok=True)
    return path.read_bytes() == content
