"""The newest messages in the order in which they were stored, so that a stream can resume where it stopped.

An event's id is `TAG-POSITION`. The position counts this store's messages. The tag is drawn afresh for each page, so an
id from another server, or from before the store was put back from a copy, is never taken for one of ours.
"""

import secrets
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from publishers.history.lines import packed, unpacked

KEPT_MESSAGES = 1_000_000
_PAGE_MESSAGES = 4000


class EventId(NamedTuple):
    tag: str
    position: int

    def __str__(self) -> str:
        return f"{self.tag}-{self.position}"


START = EventId("0", 0)
"""Comes before any store's first message."""


@dataclass(frozen=True)
class Page:
    first: int
    tag: str
    lines: Sequence[bytes]

    @property
    def end(self) -> EventId:
        return EventId(self.tag, self.first + len(self.lines) - 1)


def pages_of(after: int, lines: Sequence[bytes]) -> list[tuple[Page, bytes]]:
    """Numbers and packs the messages that follow a position. It touches no table, so it can run beside a write."""
    starts = range(0, len(lines), _PAGE_MESSAGES)
    pages = [Page(after + 1 + start, secrets.token_hex(4), lines[start : start + _PAGE_MESSAGES]) for start in starts]
    return [(page, packed(page.lines)) for page in pages]


def append(db: sqlite3.Connection, pages: Sequence[tuple[Page, bytes]]) -> None:
    for page, data in pages:
        db.execute("INSERT INTO log VALUES (?, ?, ?, ?)", (page.end.position, page.first, page.tag, data))
        db.execute("DELETE FROM log WHERE last < ?", (page.end.position - KEPT_MESSAGES,))


def end(db: sqlite3.Connection) -> EventId:
    row = db.execute("SELECT tag, last FROM log ORDER BY last DESC LIMIT 1").fetchone()
    return EventId(*row) if row else START


def page_with(db: sqlite3.Connection, position: int) -> Page | None:
    row = db.execute("SELECT first, tag, lines FROM log WHERE last >= ? ORDER BY last LIMIT 1", (position,)).fetchone()
    return Page(row[0], row[1], unpacked(row[2])) if row and row[0] <= position else None


def can_resume(db: sqlite3.Connection, id: EventId) -> bool:
    """Returns whether the id is this store's, and every message after it is still here."""
    page = page_with(db, max(id.position, 1))
    if id == START:
        return page is not None or end(db) == START
    return page is not None and page.tag == id.tag
