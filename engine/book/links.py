"""What a book of notes takes from a linked book: its hours, and its messages as events.

Files and the service both turn messages into events here, and the journal records those like any other. Each has the
kind LINKED and the index as its symbol. A plain live level is only a price. Any other has `details`.

An event takes its turn at its message's time. A close, and what follows from one, is stamped with its day's `settle`
even if it was published later, so that a replay puts it where a close that was on time would have been.
"""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from engine.book.book import Book
from engine.book.venues import Venue
from engine.definitions.events import Batch, Kind, Role, Symbols
from engine.definitions.instants import from_rfc3339
from engine.definitions.schedule import Schedule
from engine.errors import BookError

_RESET_TIMES = ("triggered_at", "blackout_at", "resumes_at")
_CLOSE = ("unrounded", "status", "doubts")
_FIELDS_KEPT: Mapping[str, tuple[str, ...]] = {
    "open": ("doubts",),
    "level": ("status", "ticks", "doubts"),
    "close": _CLOSE,
    "provisional_close": _CLOSE,
    "trigger": _RESET_TIMES,
    "blackout": (*_RESET_TIMES, "revision"),
    "reset": (),
    "terminated": (),
    "split": ("factor", "revision"),
    "halted": ("reason", "cure", "suspended"),
    "restated": (*_CLOSE, "scope", "phase", "reset", "reason", "withdrawn", "ts", "old_unrounded"),
}
_PRICE_FIELDS = {"level": "unrounded", "close": "level", "provisional_close": "level", "restated": "level"}
_PRICE_FIELDS |= dict.fromkeys(("reset", "split"), "level_ref")
_IMPLIED_BY_RESTATED = ("trigger", "reset", "terminated")


def linked_table(place: str, linked: Book, indices: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Returns the keys that a linked book gives its `[[venue]]`. `indices` are the tables of the notes' book.

    Only the indices that those name are listed, so that an edit of any other is no edit of the notes' book.
    """
    named = (table.get(key) for table in indices for key in ("underlying", "fx"))
    starts = {}
    for id in (id for id in named if isinstance(id, str) and id in linked.indices):
        if id in linked.notes:
            raise BookError(f"{place}: {id} is a note, and nothing can stand on one. Name its underlying instead.")
        index = linked.indices[id]
        starts[id] = {"base_date": linked.base_date_of(id), "base_level": index.base_level}
        starts[id] |= {"last_date": index.last_date} if index.last_date else {}
    return {"name": linked.name, "indices": starts, **timetable_of(linked.document)}


def timetable_of(document: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the keys of a book that say when its messages are due."""
    return {"hours": document["hours"], "delay": document.get("delay", 0)}


def cut_down(book: Book, ids: Iterable[str]) -> Book:
    """Returns the book with only these indices and those beneath them, so that no other needs input."""
    needed = set(ids)
    for id in reversed(book.indices):
        needed.update(book.underlyings[id] if id in needed else ())
    document = {key: value for key, value in book.document.items() if key != "venue"}
    cut = Book(document | {"index": [table for table in document["index"] if table["id"] in needed]})
    cut.folder, cut.unused_base_prices = book.folder, []
    return cut


def with_symbols_of(book: Book, others: Iterable[Book]) -> Book:
    """Returns a book for reading files that other books read too. Their symbols follow its own, with their own hours.

    No engine can run it. The other books judge their own ticks, so here those count at any hour.
    """
    wide, roles = copy(book), dict(zip(book.symbols.names, map(Role, book.symbols.roles.tolist()), strict=True))
    wide.linked = {}
    for other in others:
        added = [name for name in other.symbols.names if name not in roles and name not in book.indices]
        roles |= {name: Role(other.symbols.roles[other.symbols.ids[name]]) for name in added}
        for schedule in dict.fromkeys(map(other.schedule_of, added)):
            its = tuple(name for name in added if other.schedule_of(name) is schedule)
            venue = Venue(other.name, its, schedule, None, (), 0, {})
            wide.venues, wide.venue_of = (*wide.venues, venue), wide.venue_of | dict.fromkeys(its, venue)
        wide.proxy_symbols = wide.proxy_symbols.union(added)
        wide.count_symbols = wide.count_symbols | other.count_symbols.intersection(added)
    wide.symbols = Symbols(roles)
    return wide


def without_timetables(document: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a book's tables without the hours of its linked books, which change without any edit of its own."""
    if "venue" not in document:
        return dict(document)
    tables = [table | {"hours": None, "delay": None} if table.get("book") else table for table in document["venue"]]
    return {**document, "venue": tables}


def is_followed(type: object) -> bool:
    """Returns whether a linked index's messages of this type matter to its notes."""
    return isinstance(type, str) and type in _FIELDS_KEPT


def linked_events(book: Book, messages: Iterable[Mapping[str, Any]]) -> Batch:
    """Returns the events for those of the messages that the book's notes stand on, in the messages' order."""
    rows: list[tuple[int, int, float, int]] = []
    stamps, details = [], {}
    for message in messages:
        type, venue = message["type"], book.venue_of.get(message["index"])
        if venue is None or venue.book_name != message["book"] or type not in _FIELDS_KEPT:
            continue
        if "revision" in message and type in _IMPLIED_BY_RESTATED:
            continue
        if type == "level" and message["status"] == "terminated":  # Its notice has said as much.
            continue
        if type == "provisional_close" and message["level"] is None:  # What the notes have stands until its release.
            continue
        turn_ns = stamp_ns = from_rfc3339(message["ts"])
        if type != "level" or message["status"] != "live" or not message["ticks"] or "doubts" in message:
            fields = {key: message[key] for key in _FIELDS_KEPT[type] if message.get(key) is not None}
            details[len(rows)] = {"type": type, "date": message["date"], **fields}
        if type != "level":
            turn_ns, stamp_ns = _times_ns(venue.schedule, type, date.fromisoformat(message["date"]), turn_ns)
        price = message.get(_PRICE_FIELDS.get(type, "")) or 0.0
        rows.append((turn_ns, book.symbols.ids[message["index"]], price, Kind.LINKED))
        stamps.append(stamp_ns)
    batch = Batch.of(rows)
    is_any_late = batch.ts.tolist() != stamps
    return replace(batch, stamped=np.array(stamps, np.int64) if is_any_late else None, details=details)


def _times_ns(schedule: Schedule, type: str, day: date, ts_ns: int) -> tuple[int, int]:
    """Returns an event's turn and its stamp."""
    if type not in ("open", "halted"):
        return ts_ns, min(ts_ns, schedule.settle_ns(day))
    # A day is opened just before its instant. So must the notes' be, if their book opens at that same instant.
    ts_ns -= ts_ns == schedule.action_ns(day) + 1
    return ts_ns, ts_ns


def reset_times_ns(fields: Mapping[str, Any]) -> tuple[int, int, int]:
    triggered_ns, blackout_ns, resumes_ns = (from_rfc3339(fields[key]) for key in _RESET_TIMES)
    return triggered_ns, blackout_ns, resumes_ns
