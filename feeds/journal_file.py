"""A journal as a file: JSON Lines, with each event on a line of its own in the form that producers send.

    {"journal": 3, "book": "stoxx"}
    {"entry": {"type": "checkpoint", ...}, "number": 0}      any entry that is not a run of events
    {"ts": "2024-01-04T08:00:15Z", "symbol": "SX5GT", "price": 10493.1, "type": "tick", "number": 1}
    {"end": 3}                                               how many lines came before, so that a cut file is noticed

An event has these further fields where they have something to say. All but the first two came with version 3.

    stamped   its own time, if it came late. Its `ts` is then when it applied
    details   the rest of a corporate action, or of a linked book's message
    id        the hash of its `id`
    feed      the name of the topic or source that it came from, unless that is the book's first
    dropped   why it did not count
    number    on the first line of each entry: its number in the journal, by which restatements name events
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from math import nan
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import orjson

from engine.book.feeds import feeds_of
from engine.definitions.events import HASHED_ID_PREFIX, UNKNOWN_SYMBOL, Batch, Kind, Verdict, hashed_id
from engine.definitions.instants import DAWN_NS, rfc3339_column
from engine.errors import BookError, InputError
from engine.messages.encoding import json_lines
from engine.storage.journal import Checkpoint, Edit, Entry, Events
from engine.storage.snapshot import recorded_book
from feeds.files.opening import opened, text_lines

FILE_VERSION = 3
_MAX_LINE_BYTES = 2**30
_EVENTS_PER_RUN = 100_000
_TYPES = {kind: kind.name.lower() for kind in Kind}
_KINDS = {name: kind for kind, name in _TYPES.items()}
_VERDICTS = {verdict.name.lower(): verdict for verdict in Verdict}
_Line = tuple[int, dict[str, Any]]


class _Names:
    """The names of the symbols and feeds that events give by number, in the book that the journal has at this point."""

    def __init__(self) -> None:
        self.symbols: tuple[str, ...] = ()
        self.feeds: tuple[str, ...] = ()

    def follow(self, entry: Entry) -> None:
        if isinstance(entry, Checkpoint | Edit):
            book = (entry.book if isinstance(entry, Edit) else recorded_book(entry.state)).load()
            self.symbols, self.feeds = tuple(book.symbols.names), tuple(feed.name for feed in feeds_of(book))


class JournalLines:
    """Writes the file. Give it the entries in order, from the checkpoint that has the number `first_entry`."""

    def __init__(self, book_name: str, first_entry: int = 0) -> None:
        self._book_name = book_name
        self._number = first_entry
        self._names = _Names()
        self._count = 0

    def start(self) -> bytes:
        return self._lines([{"journal": FILE_VERSION, "book": self._book_name}])

    def entry(self, entry: Entry) -> bytes:
        self._names.follow(entry)
        if isinstance(entry, Events):
            objects = self._events(entry.recorded())
        else:
            objects = [{"entry": orjson.Fragment(msgspec.json.encode(entry))}]
        if objects:
            objects[0]["number"] = self._number
        self._number += 1
        return self._lines(objects)

    def end(self) -> bytes:
        return self._lines([{"end": self._count}])

    def _lines(self, objects: list[dict[str, Any]]) -> bytes:
        self._count += len(objects)
        return bytes(json_lines(objects))

    def _events(self, batch: Batch) -> list[dict[str, Any]]:
        names = (*self._names.symbols, None)
        events: list[dict[str, Any]] = [
            {"ts": ts, "type": "heartbeat"}
            if kind == Kind.HEARTBEAT
            else {"ts": ts, "symbol": names[symbol], "price": price, "type": _TYPES[kind]}
            for ts, symbol, price, kind in zip(
                rfc3339_column(batch.ts), batch.symbol.tolist(), batch.price.tolist(), batch.kind.tolist(), strict=True
            )
        ]
        moved = np.flatnonzero(batch.stamps != batch.ts)
        for row, stamped in zip(moved.tolist(), rfc3339_column(batch.stamps[moved]), strict=True):
            events[row]["stamped"] = stamped
        for row, details in batch.details.items():
            events[row]["details"] = details
        for field, column, written in (
            ("id", batch.idents, hashed_id),
            ("feed", batch.feeds, self._names.feeds.__getitem__),
            ("dropped", batch.verdicts, lambda verdict: Verdict(verdict).name.lower()),
        ):
            rows = np.flatnonzero(column)
            for row, value in zip(rows.tolist(), column[rows].tolist(), strict=True):
                events[row][field] = written(value)
        return events


def journal_among(paths: Sequence[Path]) -> Path | None:
    """Returns the exported journal among these files, if there is one. It must then be the only file."""
    journals = [path for path in paths if _is_journal(path)]
    if journals and len(paths) > 1:
        raise InputError(f"{journals[0]}: a journal holds all of its input. Give it without other files.")
    return journals[0] if journals else None


def _is_journal(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with opened(path) as file:
            # Working out the encoding of a binary file takes long. UTF-16 and UTF-32 only put zeros between letters.
            if b"journal" not in file.head[:4096].replace(b"\0", b""):
                return False
            header = orjson.loads(next(file.utf8_blocks(None))[:1000].lstrip().partition(b"\n")[0])
        return isinstance(header, dict) and header.keys() >= {"journal", "book"} and "ts" not in header
    except (OSError, ValueError, InputError):
        return False  # the reader of event files names the cause


def read_journal(path: Path, book_name: str) -> Iterator[Entry]:
    """Gives the entries, with the events joined into long runs, which play faster. Raises InputError."""
    for _, part in _parts(path, book_name):
        yield Events.of(part) if isinstance(part, Batch) else part


def read_numbered(path: Path, book_name: str) -> Iterator[tuple[int | None, Entry]]:
    """Gives the entries as the service recorded them, each with its number. Before version 3 that is None."""
    for lines, part in _parts(path, book_name):
        if not isinstance(part, Batch):
            yield lines[0][1].get("number"), part
            continue
        starts = [row for row, (_, event) in enumerate(lines) if not row or "number" in event]
        for start, end in pairwise([*starts, len(lines)]):
            yield lines[start][1].get("number"), Events.of(part[start:end])


def _parts(path: Path, book_name: str) -> Iterator[tuple[list[_Line], Batch | Entry]]:
    lines = _objects(path)
    _, header = next(lines)
    if header["journal"] not in range(1, FILE_VERSION + 1):
        raise InputError(
            f"{path}:1: this release reads journals up to version {FILE_VERSION}. Use the one that wrote it."
        )
    if header.get("book") != book_name:
        raise InputError(f"{path}:1: this is the journal of {header.get('book')}, not {book_name}. Give that book.")
    names, clock_ns = _Names(), DAWN_NS
    for run in _runs(lines, is_numbered=header["journal"] >= 3):
        part: Batch | Entry
        try:
            if not all(type(value.get("number", 0)) is int for _, value in run):
                raise ValueError("not an entry's number")
            if "entry" in run[0][1]:
                part = entry = msgspec.convert(run[0][1]["entry"], Entry, str_keys=True)
                if isinstance(entry, Events):
                    raise ValueError("events have lines of their own")
                names.follow(entry)
            else:
                part = _batch(run, names, clock_ns)
                clock_ns = int(part.ts[-1])
        except (KeyError, TypeError, ValueError, OverflowError, AttributeError, BookError, msgspec.MsgspecError):
            raise _damaged(path, run[0][0], "this line, or one soon after it, has been altered") from None
        yield run, part


def _runs(lines: Iterator[_Line], is_numbered: bool) -> Iterator[list[_Line]]:
    """Groups the lines: each that is not an event alone, and events in runs that never cut a numbered entry."""
    run: list[_Line] = []
    for line in lines:
        is_entry = "entry" in line[1]
        if run and (is_entry or (len(run) >= _EVENTS_PER_RUN and ("number" in line[1] or not is_numbered))):
            yield run
            run = []
        if is_entry:
            yield [line]
        else:
            run.append(line)
    if run:
        yield run


def _objects(path: Path) -> Iterator[_Line]:
    count = number = 0
    try:
        with opened(path) as file:
            lines = text_lines(file, _MAX_LINE_BYTES)
            for number, line in enumerate(lines, 1):
                if not line.strip():
                    continue
                value = orjson.loads(line)
                if not isinstance(value, dict):
                    raise _damaged(path, number, "this is not a JSON object")
                if "end" in value:
                    if value["end"] != count or any(rest.strip() for rest in lines):
                        raise _damaged(path, number, "lines have been added or removed")
                    return
                count += 1
                yield number, value
    except orjson.JSONDecodeError:
        raise _damaged(path, number, "this is not JSON") from None
    raise _damaged(path, number, "the file has been cut short")


def _batch(lines: list[_Line], names: _Names, clock_ns: int) -> Batch:
    events = [event for _, event in lines]
    ts = np.array([event["ts"].removesuffix("Z") for event in events], "M8[ns]").view(np.int64)
    stamped = ts.copy()
    for row, event in enumerate(events):
        if "stamped" in event:
            stamped[row] = np.datetime64(event["stamped"].removesuffix("Z"), "ns").astype(np.int64)
    symbols = {name: number for number, name in enumerate(names.symbols)} | {None: UNKNOWN_SYMBOL}
    fields = set().union(*events)

    def optional(field: str, read: Callable[[Any], int], dtype: Any) -> Any:
        if field in fields:
            return np.array([read(event[field]) if field in event else 0 for event in events], dtype)
        return None

    batch = Batch(
        ts,
        np.array([symbols[event.get("symbol")] for event in events], np.int32),
        np.array([_price(event) for event in events], np.float64),
        np.array([_KINDS[event["type"]] for event in events], np.uint8),
        stamped,
        optional("id", lambda text: int(text.removeprefix(HASHED_ID_PREFIX), 16), np.uint64),
        {row: event["details"] for row, event in enumerate(events) if "details" in event},
        optional("feed", names.feeds.index, np.uint16),
        optional("dropped", _VERDICTS.__getitem__, np.uint8),
    )
    is_priced = batch.kind < Kind.CANCEL
    if np.any(np.diff(ts, prepend=clock_ns) < 0) or not np.isfinite(batch.price[is_priced]).all():
        raise ValueError("not as the service recorded them")
    return batch


def _price(event: dict[str, Any]) -> float:
    """Returns an event's price. A cancellation that gives none has null, which stands for NaN."""
    price = event.get("price", 0.0)
    return nan if price is None else float(price)


def _damaged(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}:{line}: {problem}. Export the journal again with `gearing journal`.")
