"""Adds one index's messages to the store, each once, whatever order they come in.

A message's `seq` decides what becomes of it:

    above the last     It is the next. If numbers were skipped, Kafka has dropped those messages: that is a gap.
    in a gap           It fills the gap. It is history, so it changes no state and is not streamed.
    stored, the same   It is a duplicate, as when a topic is read again.
    anything else      The service has gone back, as after --accept-lost-commits. What it replaces is superseded.

The notice `restored` jumps, and is the next after its `after_seq`. What the lost cluster sent after that is superseded.
"""

import logging
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import orjson

from engine.errors import InputError
from engine.messages.encoding import json_bytes
from engine.messages.states import follow, new_state
from engine.messages.types import MESSAGE_TYPES, Message
from publishers.history import closes, gaps, levels
from publishers.history.lines import Key, Run, level_head

log = logging.getLogger("gearing")

FINAL = ("official", "last_price")


class Series(NamedTuple):
    """One index as of a commit. Neither it nor its state is ever changed, so any thread may read it."""

    id: int
    seq: int
    """Of the last message that is stored, or known to be missing."""
    state: Message
    """As engine.messages.states has it. It may also have `reset_seq`, its last reset's number, and `held_closes`."""
    loose: int
    version: int
    """The commit that last changed it."""


@dataclass(frozen=True)
class Origin:
    """Where messages come from, which decides what a break in their numbers means."""

    file: str | None = None
    """A file may add to the store, but never replace what is in it."""
    has_every_message: bool = True


KAFKA = Origin()


def load(db: sqlite3.Connection) -> dict[Key, Series]:
    loose, loaded = levels.loose_counts(db), {}
    for id, book, index, seq, saved in db.execute("SELECT id, book, name, seq, state FROM indices").fetchall():
        state = orjson.loads(saved)
        if newest := levels.of_day(db, id, state["date"], newest_run_only=True):
            follow(state, level := orjson.loads(newest[-1]))
            seq = max(seq, level["seq"])
        loaded[book, index] = Series(id, seq, state, loose.get(id, 0), 0)
    return loaded


class SeriesUpdate:
    """One index within one transaction."""

    def __init__(self, db: sqlite3.Connection, key: Key, series: Series | None, origin: Origin) -> None:
        self._db, self._key, self._origin = db, key, origin
        self._is_saved = series is not None
        self._has_provisional = False
        self._stored: dict[str, dict[int, bytes]] = {}
        self.days: set[str] = set()
        """Those whose row must be worked out again."""
        self.not_new: list[bytes] = []
        """The lines that are not to be streamed."""
        if series is None:
            added = db.execute("INSERT INTO indices (book, name, seq, state) VALUES (?, ?, 0, '')", key)
            series = Series(cast(int, added.lastrowid), 0, new_state(*key), 0, 0)
        self.id, self.seq, self.loose, self.state = series.id, series.seq, series.loose, dict(series.state)

    def take(self, runs: Sequence[Run]) -> None:
        for run in runs:
            while run.first.seq <= self.seq:
                done = self._take_old(run)
                self.not_new += run.lines[:done]
                if done == len(run.lines):
                    break
                run = run.part(done)
            else:
                self._take_next(run)

    def take_state(self, state: Message) -> None:
        """Follows the `latest` topic. If that is ahead, the messages in between are taken to be missing."""
        if state["seq"] > self.seq:
            self._note_gap(state["seq"], state["date"])
            self.seq = state["seq"]
        self._is_saved = False
        follow(self.state, state)

    def finish(self, version: int) -> Series:
        if self.days and (self._has_provisional or "held_closes" in self.state):
            self._note_held_closes()
        if not self._is_saved:
            saved = (self.seq, json_bytes(self.state), self.id)
            self._db.execute("UPDATE indices SET seq = ?, state = ? WHERE id = ?", saved)
        return Series(self.id, self.seq, self.state, self.loose, version)

    def _note_held_closes(self) -> None:
        held = []
        for day in sorted(self.days.union(each["date"] for each in self.state.pop("held_closes", ()))):
            if close := closes.ledger_of(self._key, day, closes.messages_of(self._db, self.id, day)).provisional:
                held.append({name: close[name] for name in ("date", "level", "held_for")})
        self.state |= {"held_closes": held} if held else {}
        self._is_saved = False

    def _take_next(self, run: Run) -> None:
        first, last = run.first, orjson.loads(run.lines[-1])
        before = last["after_seq"] if first.type == "restored" else first.seq - 1
        if first.type == "restored":
            self._leave_lost_cluster(before, last["date"])
        # A type that this release does not know may be how a later one announces a jump.
        if before > self.seq and self._origin.has_every_message and first.type in MESSAGE_TYPES:
            self._note_gap(before, gaps.day_before(orjson.loads(run.lines[0])))
        if first.type == "level":
            self.loose = levels.append(self._db, self.id, run, self.loose)
        else:
            self._insert_message(run)
        if first.type != "level" or last["status"] == "terminated" or last["date"] != self.state["date"]:
            self.days.add(last["date"])
            self._is_saved = False
        follow(self.state, last)
        if first.type == "reset" and "revision" not in last:
            self.state["reset_seq"] = first.seq
        self.seq = run.last_seq
        self._stored.pop(last["date"], None)

    def _insert_message(self, run: Run) -> None:
        row = (self.id, run.first.date.isoformat(), run.first.seq, run.first.type, run.lines[0])
        self._db.execute("INSERT OR REPLACE INTO messages VALUES (?, ?, ?, ?, ?)", row)
        self._has_provisional |= run.first.type == "provisional_close"

    def _note_gap(self, last_seq: int, last_date: str) -> None:
        state = self.state
        is_closed = state["phase"] == "closed" and state["status"] in FINAL
        first_date = gaps.day_after(state["date"], is_closed) if self.seq else None
        gaps.add(self._db, self.id, gaps.Gap(self.seq + 1, last_seq, first_date, last_date))
        levels.pack_loose(self._db, self.id)  # so that no run spans the gap
        self.loose = 0

    def _take_old(self, run: Run) -> int:
        """Returns how many of the run's first messages it has dealt with. If none, they are now the next."""
        seq, day = run.first.seq, run.first.date.isoformat()
        if gap := next((gap for gap in gaps.of_index(self._db, self.id) if gap.first_seq <= seq <= gap.last_seq), None):
            self._fill(gap, run := run.part(0, gap.last_seq - seq + 1))
            return len(run.lines)
        if not (duplicates := self._count_duplicates(run, day)):
            self._go_back(seq, day)
        return duplicates

    def _fill(self, gap: gaps.Gap, run: Run) -> None:
        first, last = orjson.loads(run.lines[0]), orjson.loads(run.lines[-1])
        if first["type"] == "level":
            levels.insert(self._db, self.id, run)
            place = (self._key[0], last["date"])
            self._db.execute("UPDATE book_days SET has_levels = 1 WHERE book = ? AND date = ?", place)
        else:
            self._insert_message(run)
        gaps.fill(self._db, self.id, gap, first, last)
        self.days.add(last["date"])
        self._stored.pop(last["date"], None)

    def _count_duplicates(self, run: Run, day: str) -> int:
        if day not in self._stored:
            query = "SELECT seq, line FROM messages WHERE index_id = ? AND date = ?"
            of_levels = {level_head(line).seq: line for line in levels.of_day(self._db, self.id, day)}
            self._stored[day] = of_levels | dict(self._db.execute(query, (self.id, day)))
        for count, line in enumerate(run.lines):
            stored = self._stored[day].get(seq := run.first.seq + count)
            if stored is None and run.first.type == "level" and seq <= self.seq and self._has_expired(day):
                continue
            if stored is None or (stored != line and orjson.loads(stored) != orjson.loads(line)):
                return count
        return len(run.lines)

    def _has_expired(self, day: str) -> bool:
        query = "SELECT 1 FROM book_days WHERE book = ? AND date = ? AND NOT has_levels"
        return self._db.execute(query, (self._key[0], day)).fetchone() is not None

    def _go_back(self, seq: int, day: str) -> None:
        book, index = self._key
        if self._origin.file and self._days_from(day):
            cause = f"message {seq} of {index} in {book}, on {day}, differs from what has already been taken in"
            raise InputError(cause, place=self._origin.file, fix="Give files of one and the same history")
        if not self._origin.file:
            log.warning("%s: %s has gone back from message %d to %d, on %s", book, index, self.seq, seq, day)
        self._supersede(seq, day, day)

    def _leave_lost_cluster(self, after_seq: int, day: str) -> None:
        """Its restatements of earlier days go too. Each is logged, since only an operator can make it again."""
        if self.seq <= after_seq:
            levels.pack_loose(self._db, self.id)  # so that no run spans the jump
            self.loose = 0
            return
        query = "SELECT date, type, line FROM messages WHERE index_id = ? AND seq > ? ORDER BY seq"
        lost = self._db.execute(query, (self.id, after_seq)).fetchall()
        reasons = {each: orjson.loads(line)["reason"] for each, type, line in lost if type == "restated"}
        for each, reason in reasons.items():
            log.warning("%s: %s: the restore withdraws a restatement of %s: %r", *self._key, each, reason)
        self._db.execute("UPDATE gaps SET last_seq = min(last_seq, ?) WHERE index_id = ?", (after_seq, self.id))
        self._supersede(after_seq + 1, min([day, *(row[0] for row in lost)]), day)

    def _days_from(self, day: str) -> list[str]:
        stored = self._db.execute("SELECT date FROM days WHERE index_id = ? AND date >= ?", (self.id, day))
        return sorted({row[0] for row in stored} | {each for each in self.days if each >= day})

    def _supersede(self, seq: int, first_day: str, day: str) -> None:
        """Sets aside the messages from `seq` on, none of which is of a day before `first_day`."""
        db, (book, index), later = self._db, self._key, self._days_from(first_day)
        levels.pack_loose(db, self.id)
        replaced, place = "FROM messages WHERE index_id = ? AND date >= ? AND seq >= ?", (self.id, first_day, seq)
        db.execute(f"INSERT INTO superseded SELECT index_id, date, seq, line {replaced}", place)
        db.execute(f"DELETE {replaced}", place)
        db.execute("DELETE FROM gaps WHERE index_id = ? AND first_seq >= ?", (self.id, seq))
        for each in later:
            levels.cut(db, self.id, each, seq)
        self.days.update(later)
        self._stored.clear()
        self.state = new_state(book, index)
        for message in closes.messages_of(db, self.id, day):
            follow(self.state, message)
        self.seq, self.loose, self._is_saved = seq - 1, 0, False
