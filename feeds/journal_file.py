"""A journal as a file: JSON Lines, with each event on a line of its own in the form that producers send.

    {"journal": 2, "book": "stoxx"}
    {"entry": {"type": "checkpoint", ...}}      also "edit", "restatement" and "suspension"
    {"ts": "2024-01-04T08:00:15Z", "symbol": "SX5GT", "price": 10493.1, "type": "tick"}
    {"end": 3}                                  how many lines came before, so that a cut file is noticed

A late event also has `stamped`: its `ts` is when it applied.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice
from math import nan
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import orjson

from engine.definitions.events import EVENT_TYPES, UNKNOWN_SYMBOL, Batch, Kind, Symbols
from engine.definitions.instants import DAWN_NS, rfc3339_column
from engine.errors import BookError, InputError
from engine.messages.encoding import json_lines
from engine.storage.journal import Checkpoint, Edit, Entry, Events, Restatement, Suspension
from engine.storage.snapshot import recorded_book
from feeds.files.opening import opened, text_lines

FILE_VERSION = 2
_MAX_LINE_BYTES = 2**30
_EVENTS_PER_ENTRY = 100_000
_TYPES = {kind: name for name, kind in EVENT_TYPES.items()}
_Line = tuple[int, dict[str, Any]]


class JournalLines:
    def __init__(self, book_name: str) -> None:
        self._book_name, self._symbols, self._count = book_name, Symbols({}), 0

    def start(self) -> bytes:
        return self._lines([{"journal": FILE_VERSION, "book": self._book_name}])

    def entry(self, entry: Entry) -> bytes:
        if isinstance(entry, Events):
            return self._lines(self._events(entry.batch()))
        self._symbols = _symbols_after(entry, self._symbols)
        return self._lines([{"entry": orjson.Fragment(msgspec.json.encode(entry))}])

    def end(self) -> bytes:
        return self._lines([{"end": self._count}])

    def _lines(self, objects: list[dict[str, Any]]) -> bytes:
        self._count += len(objects)
        return bytes(json_lines(objects))

    def _events(self, batch: Batch) -> list[dict[str, Any]]:
        names = (*self._symbols.names, None)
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
        return events


def _symbols_after(entry: Checkpoint | Edit | Restatement | Suspension, before: Symbols) -> Symbols:
    if isinstance(entry, Restatement | Suspension):
        return before
    return (entry.book if isinstance(entry, Edit) else recorded_book(entry.state)).load().symbols


def journal_among(paths: Sequence[Path]) -> Path | None:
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
    lines = _objects(path)
    _, header = next(lines)
    if header["journal"] not in range(1, FILE_VERSION + 1):
        raise InputError(
            f"{path}:1: this release reads journals up to version {FILE_VERSION}. Use the one that wrote it."
        )
    if header.get("book") != book_name:
        raise InputError(f"{path}:1: this is the journal of {header.get('book')}, not {book_name}. Give that book.")
    symbols, clock_ns = Symbols({}), DAWN_NS
    for are_events, group in groupby(lines, lambda line: "entry" not in line[1]):
        while chunk := list(islice(group, _EVENTS_PER_ENTRY if are_events else 1)):
            try:
                if are_events:
                    batch = _batch(chunk, symbols, clock_ns)
                    entry, clock_ns = Events.of(batch), int(batch.ts[-1])
                    yield entry
                else:
                    other = msgspec.convert(
                        chunk[0][1]["entry"], Checkpoint | Edit | Restatement | Suspension, str_keys=True
                    )
                    symbols = _symbols_after(other, symbols)
                    yield other
            except (KeyError, TypeError, ValueError, AttributeError, BookError, msgspec.MsgspecError):
                raise _damaged(path, chunk[0][0], "this line, or one soon after it, has been altered") from None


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


def _batch(lines: list[_Line], symbols: Symbols, clock_ns: int) -> Batch:
    events = [event for _, event in lines]
    ts = np.array([event["ts"].removesuffix("Z") for event in events], "M8[ns]").view(np.int64)
    stamped = ts.copy()
    for row, event in enumerate(events):
        if "stamped" in event:
            stamped[row] = np.datetime64(event["stamped"].removesuffix("Z"), "ns").astype(np.int64)
    numbers = symbols.ids | {None: UNKNOWN_SYMBOL}
    batch = Batch(
        ts,
        np.array([numbers[event.get("symbol")] for event in events], np.int32),
        np.array([_price(event) for event in events], np.float64),
        np.array([EVENT_TYPES[event["type"]] for event in events], np.uint8),
        details={row: event["details"] for row, event in enumerate(events) if "details" in event},
    )
    if np.any(np.diff(ts, prepend=clock_ns) < 0) or not np.isfinite(batch.price[batch.kind != Kind.CANCEL]).all():
        raise ValueError("not as the service recorded them")
    return replace(batch, stamped=stamped)


def _price(event: dict[str, Any]) -> float:
    """A cancellation that gives none has null."""
    price = event.get("price", 0.0)
    return nan if price is None else float(price)


def _damaged(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}:{line}: {problem}. Export the journal again with `gearing journal`.")
