"""Decides which edition of a book runs: that in a worker's file, that in the committed state, or an applied one.

The state holds the whole book, so a worker whose file is refused or out of date can still run it.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from hashlib import sha256
from typing import Any

import msgspec

from engine.book.book import Book
from engine.book.links import without_timetables
from engine.core import Engine
from engine.errors import BookError
from engine.storage import book_edits, snapshot
from gearing.live.control import EditRequest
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
    has_operators = bool(engine.book.control.operators)
    if offered.fingerprint in saved.docket.editions_asked_for():
        reason = (
            f"this file has been applied, but is not yet approved or taken up. Until then {running.fingerprint} runs."
        )
        return Choice(Standing.OLDER, engine.book, editions, reason)
    if _is_older(offered, editions) and running.fingerprint not in revert_from:
        way_back = (
            "use `gearing apply`" if has_operators else f"add --revert-from {running.fingerprint} to `gearing run`"
        )
        reason = (
            f"this file is older than the running book, {running.fingerprint}, which stays. Give the worker the newer "
            f"file. To go back on purpose, {way_back}."
        )
        return Choice(Standing.OLDER, engine.book, editions, reason)
    if has_operators:
        reason = (
            f"the running book, {running.fingerprint}, has `operators`, so neither a worker's file nor --revert-from "
            "can edit it. Use `gearing apply`, and give the worker the running book's file or an older one."
        )
        return Choice(Standing.REFUSED, engine.book, editions, reason)
    if file.fault:
        return Choice(Standing.REFUSED, engine.book, editions, file.fault)
    try:
        book_edits.keep_past_calendar(engine, file.book)
        book_edits.check_edit(engine, file.book)
    except BookError as error:
        return Choice(Standing.REFUSED, engine.book, editions, str(error))
    return Choice(Standing.EDIT, file.book, _followed_by(editions, offered))


def applied(edit: EditRequest, saved: BookState, now_ns: int) -> Choice:
    """Returns the choice that carries an accepted edit out. Raises BookError if that is no longer possible."""
    book = edited_book(edit, snapshot.restore(saved.engine))
    edition = Edition(edit.edition, now_ns, was_applied=True)
    return Choice(Standing.EDIT, book, _followed_by(saved.deployment.editions, edition))


def _followed_by(editions: tuple[Edition, ...], newest: Edition) -> tuple[Edition, ...]:
    """However many edits are applied, the last file that a worker brought is remembered: it may start with it again."""
    kept = (*editions, newest)[-MAX_EDITIONS:]
    files = [each for each in editions if not each.was_applied]
    return (*files[-1:], *kept) if all(each.was_applied for each in kept) else kept


def edit_request(id: str, reason: str, running: Book, book: Book) -> EditRequest:
    """Returns the request that makes this book of the running one."""
    # Compared as they are written, since a fingerprint tells 1 from 1.0.
    known = {msgspec.json.encode(table, order="sorted") for table in running.document["index"]}
    tables = book.document["index"]
    brief = [each["id"] if msgspec.json.encode(each, order="sorted") in known else each for each in tables]
    return EditRequest(id, reason, book.document | {"index": brief}, fingerprint(book))


def whole_document(edit: EditRequest, running: Book) -> dict[str, Any]:
    known, tables = {table["id"]: table for table in running.document["index"]}, edit.document.get("index")
    if isinstance(tables, list):
        tables = [known.get(each, each) if isinstance(each, str) else each for each in tables]
    return edit.document | {"index": tables}


def edited_book(edit: EditRequest, engine: Engine) -> Book:
    """Returns the book that a request asks for. Raises BookError, naming the keys, if it is refused."""
    book = Book(whole_document(edit, engine.book))
    if book.name != engine.book.name or fingerprint(book) != edit.edition:
        raise BookError(f"this is not an edit of the running book {engine.book.name}. Run `gearing apply` again.")
    book_edits.keep_past_calendar(engine, book)
    book_edits.check_edit(engine, book)
    return book


def _is_older(offered: Edition, editions: tuple[Edition, ...]) -> bool:
    was_replaced = any(each.fingerprint == offered.fingerprint for each in editions)
    # A standby's edit may never have run, and yet have been overtaken by a later one.
    was_read_earlier = offered.read_ns < editions[-1].read_ns
    return was_replaced or was_read_earlier
