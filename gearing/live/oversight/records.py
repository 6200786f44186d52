"""What was done to a book and what waits, as plain dicts. The commands and the board show these."""

from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import date
from typing import Any, Protocol

import msgspec

from engine.book.book import Book
from engine.book.control import THE_SERVICE
from engine.definitions.instants import rfc3339
from engine.restatement.corrections import Correction, Request
from engine.storage import changes, snapshot
from engine.storage.audit import Action, Audit, Change
from engine.storage.journal import Checkpoint, Edit, Entry, Restatement, Suspension
from engine.view import EngineView, Provisional
from gearing.live.books.editions import whole_document
from gearing.live.control import EditRequest, Statement, SuspendRequest, digest_of
from gearing.live.docket import Waiting
from gearing.live.state import Bookmark, BookState, JournalIndex

Record = dict[str, Any]


class Journal(Protocol):
    def entries(self, index: JournalIndex, start: Bookmark, end: Bookmark | None = None) -> AsyncIterator[Entry]: ...


async def audit_records(
    journal: Journal, index: JournalIndex, start: Bookmark, end: Bookmark | None = None
) -> AsyncIterator[Record]:
    """Gives the records between two places in the journal, each under the trading day that had opened last.

    An edit, suspension or restatement that no record follows is of an older release, and is told as far as it is known.
    """
    day, older = start.day, None
    book: Checkpoint | Edit | None = None
    async for entry in journal.entries(index, start, end):
        if isinstance(entry, Audit):
            if entry.changes or (entry.action, entry.by) != ("edit", THE_SERVICE):  # Else it was only book-keeping.
                yield _record(entry, day)
        elif older:
            yield _older_record(*older)
        older = (entry, book, day) if isinstance(entry, Edit | Suspension | Restatement) else None
        book = entry if isinstance(entry, Checkpoint | Edit) else book
        day = entry.day if isinstance(entry, Checkpoint) else day
    if older:
        yield _older_record(*older)


def _record(audit: Audit, day: date) -> Record:
    return {
        "action": audit.action,
        "outcome": audit.outcome,
        "by": audit.by,
        "approved_by": audit.approved_by,
        "verified": audit.verified,
        "at": rfc3339(audit.at_ns),
        "date": day.isoformat(),
        "reason": audit.reason,
        "refusal": audit.refusal,
        "request": audit.request,
        "changes": msgspec.to_builtins(list(audit.changes)),
    }


def _older_record(entry: Edit | Suspension | Restatement, before: Checkpoint | Edit | None, day: date) -> Record:
    action: Action
    if isinstance(entry, Edit):
        old = snapshot.recorded_book(before.state) if isinstance(before, Checkpoint) else (before or entry).book
        action, reason, changed = "edit", None, changes.of_books(old.document, entry.book.document)
    elif isinstance(entry, Suspension):
        action, reason = "resume" if entry.reason is None else "suspend", entry.reason
        changed = tuple(Change(id, None, "suspended" if reason else "publishing") for id in entry.indices)
    else:
        restated = ((each["index"], each["date"], each) for each in entry.messages if each["type"] == "restated")
        action, reason, changed = "restate", entry.request.get("reason"), changes.of_restated(restated)
    return _record(Audit(action, 0, None, reason, changed), day) | {"at": None}


def waiting_in(saved: BookState) -> list[Record]:
    """Returns the requests that wait for a second operator, and then the held closes."""
    view = EngineView(snapshot.restore(saved.engine))
    requests = (_waiting_request(each, view.book) for each in saved.docket.waiting.values())
    return [*requests, *map(held_close, view.held_closes())]


def _waiting_request(waiting: Waiting, book: Book) -> Record:
    statement = waiting.statement
    return {
        "id": statement.request.id,
        "action": statement.action,
        "by": statement.by,
        "verified": True,
        "at": rfc3339(waiting.at_ns),
        "expires": rfc3339(statement.expires_ns),
        "reason": statement.reason,
        "changes": msgspec.to_builtins(list(asked_in(statement, book))),
    }


def held_close(close: Provisional) -> Record:
    known = {"id": f"{close.day}/{close.id}", "action": "release", "date": close.day.isoformat(), "index": close.id}
    return known | close.body | ({} if close.published is None else {"old_level": close.published})


def asked_in(statement: Statement, book: Book) -> tuple[Change, ...]:
    """Returns what a request asks for, as far as that can be said without carrying it out."""
    match request := statement.request:
        case EditRequest():
            return changes.of_books(book.document, whole_document(request, book))
        case Request():
            return tuple(_corrections(request.corrections))
        case SuspendRequest(reason=None):
            return tuple(Change(id, "suspended", "publishing") for id in request.indices or ("every index",))
    return ()


def _corrections(corrections: Sequence[Correction]) -> Iterator[Change]:
    for each in corrections:
        if not each.was_rejected:
            what = f"{each.action} {each.kind.name.lower()} of {each.symbol} at {rfc3339(each.ts_ns)}"
            yield Change(what, each.price) if each.action == "cancel" else Change(what, None, each.price)
    if count := sum(each.was_rejected for each in corrections):
        yield Change("events that were rejected as late, taken in", None, count)


def changes_of_release(closes: Sequence[Provisional]) -> list[Change]:
    return [Change(changes.of_close(each.id, each.day), each.published, each.body["level"]) for each in closes]


def digest_of_closes(closes: Sequence[Provisional]) -> str:
    """It covers all that a release would publish of them. The provider's close may come meanwhile, and is no part."""
    return digest_of([(each.id, each.day, each.body | {"provider_close": None}) for each in closes])
