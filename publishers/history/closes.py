"""One index's day as a row of /api/closes and of an end-of-day file. The ledger says which close holds."""

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import orjson

from engine.messages.encoding import json_bytes
from engine.messages.ledger import IndexDay
from engine.messages.types import Message
from publishers.history import gaps, levels
from publishers.history.lines import Key

Row = dict[str, Any]


def messages_of(db: sqlite3.Connection, index_id: int, day: str) -> list[Message]:
    """Returns all of the day's messages but its levels, in the order of `seq`."""
    rows = db.execute("SELECT line FROM messages WHERE index_id = ? AND date = ? ORDER BY seq", (index_id, day))
    return [orjson.loads(line) for (line,) in rows]


def ledger_of(key: Key, day: str, messages: Iterable[Message]) -> IndexDay:
    ledger = IndexDay(*key, day)
    for message in messages:
        ledger.take(message)
    return ledger


def percent_change(value: float | None, previous: float | None) -> float | None:
    return 100 * (value / previous - 1) if value is not None and previous else None


@dataclass(frozen=True)
class StoredDay:
    """All that one row is made from."""

    key: Key
    date: str
    messages: list[Message]
    previous_date: str | None
    previous_messages: list[Message]
    high: float | None
    low: float | None
    lacks_messages: bool

    @classmethod
    def load(cls, db: sqlite3.Connection, index_id: int, key: Key, day: str) -> "StoredDay":
        [previous] = db.execute(
            "SELECT max(date) FROM days WHERE index_id = ? AND date < ?", (index_id, day)
        ).fetchone()
        high, low = levels.extremes(db, index_id, day)
        if high is None:  # The levels may have expired.
            kept = db.execute("SELECT high, low FROM days WHERE index_id = ? AND date = ?", (index_id, day)).fetchone()
            high, low = kept or (None, None)
        missing = gaps.of_index(db, index_id)
        if previous and any((gap.first_date or "") < day and previous < gap.last_date for gap in missing):
            previous = None  # It may not be the trading day before.
        before = messages_of(db, index_id, previous) if previous else []
        lacks_messages = any(gap.covers(day) for gap in missing)
        return cls(key, day, messages_of(db, index_id, day), previous, before, high, low, lacks_messages)

    def row(self, before_seq: int | None = None) -> Row | None:
        """Returns the row as it stands, or as it stood before a message of the day. None: there is no close."""
        day = ledger_of(self.key, self.date, (m for m in self.messages if not before_seq or m["seq"] < before_seq))
        if not (close := day.close):
            return None
        terms = day.terms or (day.opening or {})
        # A restatement goes through the days in order, so by `before_seq` the day before is already restated.
        earlier = [m for m in self.previous_messages if not before_seq or m["seq"] < close["seq"]]
        previous_close = _previous_close(day, ledger_of(self.key, self.previous_date or "", earlier))
        has_range = self.high is not None and not self.lacks_messages
        row = {
            "book": close["book"],
            "index": close["index"],
            "date": self.date,
            "name": terms.get("name"),
            "isin": terms.get("isin"),
            "level": close["level"],
            "unrounded": close["unrounded"],
            "previous_close": previous_close,
            "change": percent_change(close["unrounded"], previous_close),
            "high": max(self.high or 0.0, close["level"]) if has_range else None,
            "low": min(self.low or close["level"], close["level"]) if has_range else None,
            "status": close["status"],
            "revision": close["revision"],
        }
        return row | _of_a_note(terms, self.date) | {name: close[name] for name in close if name not in ("v", "type")}


def _previous_close(day: IndexDay, before: IndexDay) -> float | None:
    """The day's terms give it, unless the day before has been restated since they were sent."""
    sent = [day.opening, *(each for each in day.restatements if each["scope"] == "intraday")]
    sent_at = max((each["seq"] for each in sent if each), default=0)
    close = before.close
    if day.terms and "previous_close" in day.terms and not (close and close["seq"] > sent_at):
        return float(day.terms["previous_close"])
    if adjustments := day.of_type("adjustment"):
        return float(adjustments[-1]["value_ref"])
    if splits := before.of_type("split"):
        return float(splits[-1]["level_ref"])
    return float(close["unrounded"]) if close else None


def _of_a_note(terms: Message, day: str) -> Row:
    if not (note := terms.get("note")):
        return {}
    fields = {
        "underlying_symbol": note["underlying_symbol"],
        "underlying_date": None if note["lag"] else day,  # The close gives it where a venue's calendar decides.
        "fee": terms["rates"].get("fee", {}).get("value"),
        "units": terms.get("units"),
    }
    return {name: value for name, value in fields.items() if value is not None}


def refresh(db: sqlite3.Connection, index_id: int, key: Key, days: Iterable[str]) -> bool:
    """Works out these days' rows again, and those that start from them. Returns whether any has changed."""
    waiting, has_changed = sorted(days, reverse=True), False
    while waiting:
        day = waiting.pop()
        stored = StoredDay.load(db, index_id, key, day)
        row = stored.row()
        close = json_bytes(row) if row else None
        place = (index_id, day)
        [old] = db.execute("SELECT max(close) FROM days WHERE index_id = ? AND date = ?", place).fetchone()
        db.execute("INSERT OR REPLACE INTO days VALUES (?, ?, ?, ?, ?)", (*place, stored.high, stored.low, close))
        is_due = close != old or any(each["type"] == "halted" for each in stored.messages[-1:])
        db.execute(
            "INSERT INTO book_days (book, date, is_due) VALUES (?, ?, ?) "
            "ON CONFLICT DO UPDATE SET is_due = 1 WHERE excluded.is_due",
            (key[0], day, is_due),
        )
        has_changed |= is_due
        if close != old:
            [following] = db.execute("SELECT min(date) FROM days WHERE index_id = ? AND date > ?", place).fetchone()
            if following and following not in waiting:
                waiting = sorted([*waiting, following], reverse=True)
    return has_changed
