"""Messages to a file: JSON Lines as they are, or CSV and Parquet as a table."""

import csv
import io
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import orjson

from engine.errors import GearingError
from engine.messages.encoding import json_lines
from engine.messages.types import Message
from publishers.text import csv_text

Write = Callable[[Sequence[Message]], object]

COLUMNS = (
    *("ts", "date", "book", "index", "seq", "type"),
    *("level", "unrounded", "high", "low", "ticks", "underlying", "status"),
)
"""A table's columns, before `details`: a message's other fields, as JSON."""
_KNOWN = {"v", *COLUMNS}


def _details(message: Message) -> str | None:
    if message.keys() <= _KNOWN:
        return None
    return orjson.dumps({key: value for key, value in message.items() if key not in _KNOWN}).decode()


def to_table(messages: Sequence[Message]) -> Any:
    """A pyarrow Table."""
    import pyarrow as pa

    stored = {"ts": pa.timestamp("ns", "UTC"), "date": pa.date32()}
    given = dict.fromkeys(("level", "unrounded", "high", "low", "underlying"), pa.float64())
    given |= dict.fromkeys(("seq", "ticks"), pa.int64())
    columns = {}
    for name in COLUMNS:
        column = pa.array([message.get(name) for message in messages], given.get(name, pa.string()))
        columns[name] = column.cast(stored[name]) if name in stored else column
    return pa.table({**columns, "details": pa.array([_details(message) for message in messages], pa.string())})


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Writes beside `path` and renames at the end, so that a failed run leaves an earlier file as it was."""
    if path.is_dir():
        raise GearingError(f"{path}: this is a folder. Name a file.")
    # Not the process's id: in a container each run has the same one, and would meet what a killed run had left.
    unfinished = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        file = unfinished.open("xb")
    except OSError as error:
        raise GearingError(f"{path}: {error.strerror}. Name a file in a folder that you can write to.") from None
    try:
        with file:
            yield file
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


@contextmanager
def message_file(path: Path) -> Iterator[Write]:
    suffix = path.suffix.lower()
    if suffix not in (".jsonl", ".csv", ".parquet"):
        raise GearingError(f"--out {path}: end the name in .jsonl, .csv or .parquet.")
    with replacing(path) as file:
        if suffix == ".jsonl":
            yield lambda messages: file.write(json_lines(messages))
        elif suffix == ".csv":
            file.write(_csv([(*COLUMNS, "details")]))
            yield lambda messages: file.write(_csv([(*map(each.get, COLUMNS), _details(each)) for each in messages]))
        else:
            import pyarrow.parquet

            with pyarrow.parquet.ParquetWriter(file, to_table([]).schema) as writer:
                yield lambda messages: messages and writer.write_table(to_table(messages))


def _csv(rows: Sequence[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [csv_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue().encode()
