"""Reads back what `gearing replay --out` wrote: JSON Lines, CSV or Parquet. Each message is given as a line of JSON."""

import csv
from collections.abc import Generator, Iterable, Iterator, Mapping
from datetime import date, datetime
from itertools import chain
from pathlib import Path
from typing import Any

import orjson

from engine.definitions.instants import rfc3339
from engine.errors import InputError
from engine.messages.encoding import json_bytes
from engine.messages.types import BODIES, MESSAGE_VERSION
from feeds.files.opening import opened, text_lines

NOT_A_MESSAGE = "Give a file as `gearing replay BOOK FILE --out messages.jsonl` writes it, not saved again elsewhere"
_MAX_LINE_BYTES = 64 << 20
_ENVELOPE = ("type", "book", "index", "seq", "ts", "date")
_NUMBERS = {"seq": int, "ticks": int} | dict.fromkeys(("level", "unrounded", "high", "low", "underlying"), float)
_OF_A_LEVEL = ("level", "unrounded", "high", "low", "ticks", "underlying", "status")
_COLUMNS = {*_ENVELOPE, *_OF_A_LEVEL, "details"}

Numbered = tuple[int, bytes]


def read_messages(path: Path) -> Generator[Numbered, None, None]:
    """Gives each with the number of its line or row. The caller checks that a line of JSON is a message."""
    with opened(path) as file:
        if file.head.startswith(b"PAR1"):
            numbered = _of_rows(path, _parquet_rows(path))
        else:
            lines = ((number, line) for number, line in enumerate(text_lines(file, _MAX_LINE_BYTES), 1) if line.strip())
            first = [each for each in [next(lines, None)] if each]
            if first and not first[0][1].lstrip().startswith(b"{"):
                numbered = _of_rows(path, _csv_rows(path, chain(first, lines)))
            else:
                numbered = ((number, line.strip()) for number, line in chain(first, lines))
        if not (start := next(numbered, None)):
            raise InputError("it holds no message", place=str(path), fix=NOT_A_MESSAGE)
        yield start
        yield from numbered


def _check_columns(path: Path, names: Iterable[str]) -> None:
    if missing := sorted(_COLUMNS - set(names)):
        cause = f"it is not a table of messages, since it has no column `{missing[0]}` between commas"
        raise InputError(cause, place=str(path), fix=NOT_A_MESSAGE)


def _csv_rows(path: Path, lines: Iterator[Numbered]) -> Iterator[tuple[int, Mapping[str, Any]]]:
    number = 0

    def texts() -> Iterator[str]:
        nonlocal number
        for number, line in lines:  # noqa: B007 (the rows below are numbered by it)
            yield line.decode() + "\n"

    csv.field_size_limit(max(csv.field_size_limit(), _MAX_LINE_BYTES))  # A large basket's holdings are one cell.
    try:
        rows = csv.reader(texts())
        _check_columns(path, names := next(rows))
        for cells in filter(any, rows):
            yield number, {name: _value_of(name, text) for name, text in zip(names, cells, strict=True)}
    except (ValueError, csv.Error):
        raise InputError("this row is not as it was written", place=f"{path}:{number}", fix=NOT_A_MESSAGE) from None


def _value_of(name: str, text: str) -> Any:
    if not text:
        return None
    if name in _NUMBERS:
        return _NUMBERS[name](text)
    # The apostrophe that keeps a spreadsheet from running a name as a formula is not part of the name.
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


def _parquet_rows(path: Path) -> Iterator[tuple[int, Mapping[str, Any]]]:
    import pyarrow as pa
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path)
        _check_columns(path, file.schema_arrow.names)
        number = 0
        for batch in file.iter_batches(20_000):
            instants = batch["ts"].cast(pa.timestamp("ns", "UTC")).cast(pa.int64()).to_pylist()
            for row, ts_ns in zip(batch.drop_columns(["ts"]).to_pylist(), instants, strict=True):
                yield (number := number + 1), row | {"ts": ts_ns and rfc3339(ts_ns)}
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"this Parquet file cannot be read ({error})", place=str(path), fix=NOT_A_MESSAGE) from None


def _of_rows(path: Path, rows: Iterator[tuple[int, Mapping[str, Any]]]) -> Iterator[Numbered]:
    for number, row in rows:
        try:
            message = _message_of(row)
        except (ValueError, TypeError):
            raise InputError("this row is not as it was written", place=f"{path}:{number}", fix=NOT_A_MESSAGE) from None
        yield number, json_bytes(message)


def _message_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """An empty cell is a null where the message's type has that field, and else no field at all."""
    fields = BODIES[row["type"]].__annotations__ if row["type"] in BODIES else ()
    if not str(row["ts"]).endswith("Z") or datetime.fromisoformat(row["ts"]).tzinfo is None:
        raise ValueError("a spreadsheet has rewritten the time")
    envelope = {name: row[name] for name in _ENVELOPE} | {"date": date.fromisoformat(str(row["date"])).isoformat()}
    body = {name: row[name] for name in _OF_A_LEVEL if row[name] is not None or name in fields}
    return {"v": MESSAGE_VERSION, **envelope, **body, **orjson.loads(row["details"] or "{}")}
