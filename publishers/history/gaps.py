"""The messages that Kafka dropped before they were stored. Each index numbers its own, so a loss shows in `seq`."""

import sqlite3
from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

from engine.messages.types import Message


class Gap(NamedTuple):
    first_seq: int
    last_seq: int
    first_date: str | None
    """None: from the start of the index's history."""
    last_date: str

    def covers(self, day: str) -> bool:
        return (self.first_date or "") <= day <= self.last_date


class MissingDays(NamedTuple):
    """Days on which a book lacks messages."""

    first: str | None
    last: str

    def __str__(self) -> str:
        if self.first is None:
            return f"the days up to {self.last}"
        return self.last if self.first == self.last else f"{self.first} to {self.last}"


def day_after(day: str, is_closed: bool) -> str:
    """Returns the first day that may lack something, after a message of `day`."""
    return str(date.fromisoformat(day) + timedelta(1)) if is_closed else day


def day_before(message: Message) -> str:
    """Returns the last day that may lack something, before a message."""
    return str(date.fromisoformat(message["date"]) - timedelta(message.get("days", 0) * (message["type"] == "open")))


def of_index(db: sqlite3.Connection, index_id: int) -> list[Gap]:
    query = "SELECT first_seq, last_seq, first_date, last_date FROM gaps WHERE index_id = ?"
    return [Gap(*row) for row in db.execute(query, (index_id,))]


def add(db: sqlite3.Connection, index_id: int, gap: Gap) -> None:
    if gap.first_seq <= gap.last_seq:
        first_date = gap.first_date and min(gap.first_date, gap.last_date)
        db.execute("INSERT INTO gaps VALUES (?, ?, ?, ?, ?)", (index_id, *gap._replace(first_date=first_date)))


def fill(db: sqlite3.Connection, index_id: int, gap: Gap, first: Message, last: Message) -> None:
    """Takes the messages from `first` to `last` out of a gap. What lies on either side of them is still missing."""
    db.execute("DELETE FROM gaps WHERE index_id = ? AND first_seq = ?", (index_id, gap.first_seq))
    add(db, index_id, gap._replace(last_seq=first["seq"] - 1, last_date=day_before(first)))
    resumes = max(day_after(last["date"], last["type"] == "close"), gap.first_date or "")
    add(db, index_id, gap._replace(first_seq=last["seq"] + 1, first_date=resumes))


def by_book(db: sqlite3.Connection) -> dict[str, list[MissingDays]]:
    """Returns what each book lacks, oldest first. Spans that overlap are joined."""
    rows: Iterable[tuple[str, str | None, str]] = db.execute(
        "SELECT DISTINCT book, first_date, last_date FROM gaps JOIN indices ON id = index_id ORDER BY 1, 2, 3"
    )
    missing: dict[str, list[MissingDays]] = {}
    for book, first, last in rows:
        spans = missing.setdefault(book, [])
        # What came before the store began is told apart from what it lost later.
        if spans and (first or "") <= spans[-1].last and (first is None) == (spans[-1].first is None):
            spans[-1] = spans[-1]._replace(last=max(last, spans[-1].last))
        else:
            spans.append(MissingDays(first, last))
    return missing
