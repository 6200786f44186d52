"""Decides which edition of a book runs: the one in a worker's file, or the one in the committed state.

The state holds the whole book, so a worker whose file is refused or out of date can still run it.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from hashlib import sha256

import msgspec

from engine.book.book import Book
from engine.book.links import without_timetables
from engine.errors import BookError
from engine.storage import book_edits, snapshot
from gearing.live.deployment import Edition
from gearing.live.state import BookState

MAX_EDITIONS = 200
"""How many are remembered. Each adds about 40 bytes to every commit."""


class Standing(Enum):
    """How a file stands to the book that runs."""

    FIRST = auto()
    SAME = auto()
    EDIT = auto()
    OLDER = auto()
    REFUSED = auto()


@dataclass(frozen=True)
class BookFile:
    """A book as a worker was given it."""

    book: Book
    read_ns: int
    fault: str | None = None
    """Why this file cannot be used here, whatever it changes: a topic that may not be read, for example."""


@dataclass(frozen=True)
class Choice:
    verdict: Standing
    book: Book
    """The one to run."""
    editions: tuple[Edition, ...]
    """What the next commit must remember."""
    reason: str = ""
    """Why the file is not used, if it is not."""


def fingerprint(book: Book) -> str:
    """Comments, spacing, the order of keys and the hours of linked books do not change it."""
    return sha256(msgspec.json.encode(without_timetables(book.document), order="sorted")).hexdigest()[:12]


def choose(file: BookFile, saved: BookState | None, revert_from: Collection[str] = ()) -> Choice:
    """`revert_from` has the fingerprints of running books that an older file may replace."""
    offered = Edition(fingerprint(file.book), file.read_ns)
    if saved is None:
        return Choice(Standing.FIRST, file.book, (offered,))
    editions = saved.deployment.editions
    if editions and editions[-1].fingerprint == offered.fingerprint:
        return Choice(Standing.SAME, file.book, editions)

    engine = snapshot.restore(saved.engine)
    editions = editions or (Edition(fingerprint(engine.book), 0),)
    running = editions[-1]
    if without_timetables(file.book.document) == without_timetables(engine.book.document):
        return Choice(Standing.SAME, file.book, editions)
    if _is_older(offered, editions) and running.fingerprint not in revert_from:
        reason = (
            f"this file is older than the running book, {running.fingerprint}, which stays. Give the worker the newer "
            f"file. To go back on purpose, add --revert-from {running.fingerprint} to `gearing run`."
        )
        return Choice(Standing.OLDER, engine.book, editions, reason)
    if file.fault:
        return Choice(Standing.REFUSED, engine.book, editions, file.fault)
    try:
        book_edits.keep_past_calendar(engine, file.book)
        book_edits.check_edit(engine, file.book)
    except BookError as error:
        return Choice(Standing.REFUSED, engine.book, editions, str(error))
    return Choice(Standing.EDIT, file.book, (*editions, offered)[-MAX_EDITIONS:])


def _is_older(offered: Edition, editions: tuple[Edition, ...]) -> bool:
    was_replaced = any(each.fingerprint == offered.fingerprint for each in editions)
    # A standby's edit may never have run, and yet have been overtaken by a later one.
    was_read_earlier = offered.read_ns < editions[-1].read_ns
    return was_replaced or was_read_earlier
