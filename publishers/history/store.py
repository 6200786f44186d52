"""Writes to the store. Messages and the offsets after them go into one transaction, so each is stored exactly once."""

import sqlite3
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import islice
from typing import NamedTuple

from engine.messages.states import follow
from engine.messages.types import Message
from publishers.history import closes, gaps, levels, log, series
from publishers.history.database import Database
from publishers.history.lines import Key, on_one_line, runs_of
from publishers.history.series import KAFKA, Origin, Series, SeriesUpdate

_PACKER = ThreadPoolExecutor(1, "packer")
_PACKED_AT_A_TIME = 100
_TOLD_BY_STATES = ("date", "phase", "level", "status", "terms", "reset", "halt")


class Place(NamedTuple):
    """How far a partition has been stored."""

    next_offset: int
    last_offset: int | None = None
    checksum: int | None = None
    """Of the record at `last_offset`."""


@dataclass(frozen=True)
class Snapshot:
    """Where everything stands as of one commit. It is replaced and never changed, so any thread may read it."""

    series: Mapping[Key, Series]
    missing: Mapping[str, list[gaps.MissingDays]]
    """By book."""
    end: log.EventId
    version: int = 0
    """Counts this process's commits."""
    news_version: int = 0
    """The last commit that stored more than levels."""


@dataclass(frozen=True)
class Taken:
    """What became of some lines."""

    pages: list[log.Page] = field(default_factory=list)
    """The messages that were new."""
    unreadable: list[int] = field(default_factory=list)
    """The places of the lines that were not messages."""
    has_changed_closes: bool = False


class Store:
    """One thread at a time may call its methods. After an error nothing has changed, and the call may be repeated."""

    def __init__(self, database: Database) -> None:
        self.database = database
        db = database.writer
        self.now = Snapshot(series.load(db), gaps.by_book(db), log.end(db))

    def places(self) -> dict[int, Place]:
        return {row[0]: Place(*row[1:]) for row in self.database.writer.execute("SELECT * FROM places")}

    def take(self, lines: Sequence[bytes], places: Mapping[int, Place] = {}, origin: Origin = KAFKA) -> Taken:
        """Stores messages, each a line of JSON, with how far they have brought each partition."""
        now = self.now
        lines = list(map(on_one_line, lines))
        # Nearly always every line is new, so the log's pages are packed meanwhile, on another core.
        expected = _PACKER.submit(log.pages_of, now.end.position, lines)
        runs, unreadable = runs_of(lines)
        not_new = [lines[place] for place in unreadable]
        changed, has_news, has_changed_closes = {}, False, False
        with self.database.transaction() as db:
            for key, own in runs.items():
                update = SeriesUpdate(db, key, now.series.get(key), origin)
                update.take(own)
                changed[key] = update.finish(now.version + 1)
                not_new += update.not_new
                if update.days:
                    has_news = True
                    has_changed_closes |= closes.refresh(db, update.id, key, update.days)
            pages = log.pages_of(now.end.position, _without(lines, not_new)) if not_new else expected.result()
            log.append(db, pages)
            rows = [(number, *place) for number, place in places.items()]
            db.executemany("INSERT OR REPLACE INTO places VALUES (?, ?, ?, ?)", rows)
            after = self._after(db, changed, pages[-1][0].end if pages else now.end)
        self.now = replace(after, news_version=after.version) if has_news else after
        return Taken([page for page, _ in pages], unreadable, has_changed_closes)

    def take_states(self, states: Iterable[Message]) -> None:
        """Takes records of the `latest` topic. They tell of breaks, and of indices that have sent nothing."""
        now = self.now
        changed = {}
        with self.database.transaction() as db:
            for state in states:
                key = state["book"], state["index"]
                known = now.series.get(key)
                if known and state["seq"] < known.seq:
                    continue
                if known and state["seq"] == known.seq and all(state[n] == known.state[n] for n in _TOLD_BY_STATES):
                    follow(same := dict(known.state), state)
                    changed[key] = known._replace(state=same)
                else:
                    update = SeriesUpdate(db, key, known, KAFKA)
                    update.take_state(state)
                    changed[key] = update.finish(now.version + 1)
            after = self._after(db, changed, now.end)
        self.now = after

    def _after(self, db: sqlite3.Connection, changed: dict[Key, Series], end: log.EventId) -> Snapshot:
        now = self.now
        return Snapshot({**now.series, **changed}, gaps.by_book(db), end, now.version + 1, now.news_version)

    def pack_levels(self) -> bool:
        """Packs the loose levels of a few indices that have enough. Returns whether there were any."""
        due = ((key, each) for key, each in self.now.series.items() if each.loose >= levels.FEWEST_PACKED)
        if not (some := dict(islice(due, _PACKED_AT_A_TIME))):
            return False
        with self.database.transaction() as db:
            for each in some.values():
                levels.pack_loose(db, each.id)
        packed = {key: each._replace(loose=0) for key, each in some.items()}
        self.now = replace(self.now, series={**self.now.series, **packed})
        return True

    def expire_levels(self, kept_days: int) -> bool:
        """Removes one book's oldest day of levels, if it is too old. Returns whether there was one.

        Age counts from the book's newest trading day, so a book that has stopped keeps its last days.
        """
        db = self.database.writer
        query = "SELECT book, min(iif(has_levels, date, NULL)), max(date) FROM book_days GROUP BY book"
        for book, oldest, newest in db.execute(query).fetchall():
            if oldest and date.fromisoformat(newest) - date.fromisoformat(oldest) >= timedelta(kept_days):
                with self.database.transaction():
                    of_book = "index_id IN (SELECT id FROM indices WHERE book = ?)"
                    db.execute(f"DELETE FROM levels WHERE date = ? AND {of_book}", (oldest, book))
                    db.execute("UPDATE book_days SET has_levels = 0 WHERE book = ? AND date = ?", (book, oldest))
                return True
        return False


def _without(lines: Sequence[bytes], unwanted: Iterable[bytes]) -> list[bytes]:
    """Of a line that is there twice and unwanted once, the first stays."""
    counts, kept = Counter(unwanted), []
    for line in reversed(lines):
        if counts[line]:
            counts[line] -= 1
        else:
            kept.append(line)
    return kept[::-1]
