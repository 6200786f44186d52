"""Keeps a book's idea of its linked books' hours the same as those books' own.

The file of a linked book gives its hours only until that book has run. From then on its committed state does, so an
early close or a new holiday reaches the notes however it was made, and whichever worker has them.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from engine.book.book import Book
from engine.book.links import timetable_of
from engine.storage import snapshot
from gearing.live.state import BookState

log = logging.getLogger("gearing")

LOOK_EVERY_S = 60.0
_SOONEST_AGAIN_S = 5.0

StateOf = Callable[[str], Awaitable[BookState | None]]
"""Gives the recent state of the book with this name, or None if it has never run."""


async def with_running_hours(book: Book, state_of: StateOf) -> Book:
    """Returns the book with the hours that its linked books run on. It is the same object if it has them already."""
    tables: list[Mapping[str, Any]] = book.document.get("venue", [])
    followed = []
    for table in tables:
        saved = await state_of(table["name"]) if table.get("book") else None
        followed.append({**table, **timetable_of(snapshot.recorded_book(saved.engine).document)} if saved else table)
    if followed == tables:
        return book
    edited = Book(book.document | {"venue": followed}, book.schedule.calendar.years)
    edited.folder = book.folder
    return edited


class HoursWatch:
    """Looks at the linked books now and then, beside the owner's loop, and at once if their messages give cause."""

    def __init__(self, book: Book, state_of: StateOf, now_s: float) -> None:
        self._book = book
        self._state_of = state_of
        self._looked_at = now_s
        self._look: asyncio.Task[Book] | None = None
        self._has_cause = False

    def finds_edit(self, now_s: float, has_cause: bool) -> bool:
        """Returns whether the hours have been edited. The owner then starts again, and so takes them up."""
        self._has_cause |= has_cause
        if self._look and self._look.done():
            look, self._look = self._look, None
            if error := look.exception():
                log.warning(
                    "%s: the hours of its linked books cannot be read (%r); trying again", self._book.name, error
                )
                return False
            return look.result() is not self._book
        if self._look is None and now_s - self._looked_at >= (_SOONEST_AGAIN_S if self._has_cause else LOOK_EVERY_S):
            self._looked_at, self._has_cause = now_s, False
            self._look = asyncio.create_task(with_running_hours(self._book, self._state_of))
        return False

    def abandon(self) -> None:
        if self._look and not self._look.cancel():
            self._look.exception()  # Otherwise asyncio would log it.
