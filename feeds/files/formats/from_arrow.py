"""Events from Parquet files and Arrow tables."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from operator import add
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from engine.definitions.instants import DAY_NS
from feeds.decoding.fast.byte_access import Bytes
from feeds.decoding.fast.column_reader import Names
from feeds.decoding.fast.field_scanners import Cells
from feeds.decoding.fast.value_parsers import (
    DATE,
    INSTANT,
    LOCAL,
    UNREAD,
    read_names,
    read_numbers,
    read_times,
)
from feeds.decoding.timestamps import END_NS
from feeds.files.event_rows import ScannedRows
from feeds.files.fast.piece_columns import PieceColumns
from feeds.files.fast.scanner import Scanned
from feeds.files.file_argument import FileArgument
from feeds.files.formats.parquet_file import ParquetFile, naming_damage
from feeds.files.formats.pieces import in_parallel, peeked, read_ahead
from feeds.files.opening import Opened
from feeds.files.reading import Reading
from feeds.files.rows import SAMPLE_ROWS, EventRow, Located, RowReader

ROWS_A_PIECE = 65_536

_MOST_UNREAD_COLUMNS = 100
_UNIT_NS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_PLAIN_FROM_NS, _PLAIN_TO_NS = -68 * 365 * DAY_NS, END_NS - 366 * DAY_NS
"""The edges of the allowed years are left to Python."""


def read_parquet(
    reading: Reading, source: FileArgument, file: Opened, progress: Callable[[float], None]
) -> Iterator[Located]:
    """`progress` is told the share of rows read."""
    # Parquet keeps its index at the end, so a pipe must be read whole.
    content = source.path if file.is_direct and source.size else b"".join(file.blocks())
    with naming_damage(source.name):
        table = ParquetFile(source.name, content)
        with closing(read_ahead(table.pieces(ROWS_A_PIECE))) as pieces:
            for number, batch in enumerate(read_arrow(reading, source, pieces), 1):
                progress(min(1.0, number * ROWS_A_PIECE / max(table.row_count, 1)))
                yield batch


def read_arrow(reading: Reading, source: FileArgument, pieces: Iterable[Any]) -> Iterator[Located]:
    """From record batches."""
    top, pieces = peeked(piece for piece in pieces if len(piece))
    if top is None:
        return
    sample = text_rows(top.slice(0, SAMPLE_ROWS), range(top.num_columns))
    reader = RowReader(reading, source, [[name] for name in top.schema.names], sample, unit="row ")
    wanted = [*reader.layout.columns, *reader.layout.unread[:_MOST_UNREAD_COLUMNS]]

    def scan(piece: Any) -> Scanned | None:
        # A typed midnight would pass for an instant on the fast path.
        if reader.scanner is None or reader.stamps.midnight_is_date:
            return None
        return reader.scanner.scan(_ArrowColumns(piece))

    first_row = 1
    for piece, scanned in in_parallel(scan, pieces):
        rows = scanned.other_rows if scanned else list(range(len(piece)))
        texts = text_rows(piece, wanted, rows) if rows else []
        others = (EventRow(row, first_row + row, cells) for row, cells in zip(rows, texts, strict=True))
        yield reader.finish(others, scanned, _rows_of(piece, first_row))
        first_row += len(piece)


def _rows_of(piece: Any, first_row: int) -> ScannedRows:
    cells_of = partial(text_rows, piece, range(piece.num_columns))
    return ScannedRows(partial(add, first_row), cells_of, lambda columns: _ArrowColumns(piece))


class _ArrowColumns(PieceColumns):
    """One record batch. Typed columns are read from their own memory."""

    def __init__(self, piece: Any) -> None:
        self._piece = piece

    def texts(self, column: int) -> Cells:
        return _cells(self._piece.column(column))

    def are_regular(self) -> NDArray[np.bool_]:
        return np.ones(len(self._piece), np.bool_)

    def times(self, column: int) -> tuple[NDArray[np.int64], Bytes]:
        return _times(self._piece.column(column))

    def numbers(self, column: int, decimal_mark: str | None) -> NDArray[np.float64]:
        return _numbers(self._piece.column(column))

    def names(self, column: int) -> Names:
        return _names(self._piece.column(column))

    def is_empty(self, column: int) -> bool:
        return bool(self._piece.column(column).null_count == len(self._piece))


def _as_text(column: Any) -> Any:
    """Floats get their shortest digits, so a 32-bit 10493.1 is 10493.1 and not 10493.099609375."""
    if pa.types.is_dictionary(column.type):
        return _as_text(column.dictionary).take(column.indices)
    try:
        return column if column.type == pa.string() else column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        # The tab makes it unfit even for a symbol or an id, so the checks refuse it wherever it is used.
        return pa.array([f"column\tof {column.type}"] * len(column), pa.string())


def text_rows(piece: Any, wanted: Iterable[int], rows: list[int] | None = None) -> list[tuple[str | None, ...]]:
    columns: list[list[str | None]] = [[None] * len(piece if rows is None else rows)] * piece.num_columns
    for at in wanted:
        column = piece.column(at)
        column = column.cast(pa.string()) if pa.types.is_string_view(column.type) else column
        raw = _as_text(column if rows is None else column.take(rows)).view(pa.binary()).to_pylist()
        columns[at] = [None if text is None else text.decode(errors="surrogateescape").strip() for text in raw]
    return list(zip(*columns, strict=True))


def _cells(column: Any) -> Cells:
    """A null is an empty text."""
    column = _as_text(column)
    column = column.fill_null("") if column.null_count else column
    _, offsets, data = column.buffers()
    edges = np.frombuffer(offsets, np.int32)[column.offset : column.offset + len(column) + 1].copy()
    return Cells(np.frombuffer(memoryview(data or b"").toreadonly(), np.uint8), edges[:-1], edges[1:])


def _values(column: Any, kind: type) -> NDArray[Any]:
    """A fixed-width column's own memory, with 0 for a null. `to_numpy` would import pandas where it is installed."""
    values: NDArray[Any] = np.frombuffer(column.buffers()[1], kind)[column.offset : column.offset + len(column)]
    return np.where(_is_valid(column), values, 0) if column.null_count else values


def _is_valid(column: Any) -> NDArray[np.bool_]:
    bits = np.unpackbits(np.frombuffer(column.buffers()[0], np.uint8), bitorder="little")
    return bits[column.offset : column.offset + len(column)].view(np.bool_)


def _names(column: Any) -> Names:
    if not pa.types.is_dictionary(column.type) or column.type.index_type != pa.int32():
        return read_names(_cells(column))
    names, name_of_entry = read_names(_cells(column.dictionary))
    entries = _values(column.indices, np.int32)
    if column.null_count:
        entries = np.where(_is_valid(column.indices), entries, len(name_of_entry))
    return [*names, b""], np.append(name_of_entry, np.int32(len(names))).take(entries)


def _numbers(column: Any) -> NDArray[np.float64]:
    if column.type != pa.float64():
        return read_numbers(_cells(column))
    values = _values(column, np.float64)
    return np.where(_is_valid(column), values, np.nan) if column.null_count else values


def _times(column: Any) -> tuple[NDArray[np.int64], Bytes]:
    if pa.types.is_timestamp(column.type):
        counts, unit_ns = _values(column, np.int64), _UNIT_NS[column.type.unit]
        form, first_ns = INSTANT if column.type.tz else LOCAL, _PLAIN_FROM_NS
    elif pa.types.is_date32(column.type):
        counts, unit_ns, form, first_ns = _values(column, np.int32).astype(np.int64), DAY_NS, DATE, _PLAIN_FROM_NS
    elif column.type == pa.int64():
        # Epoch numbers since 2001 in the unit of the largest. Any other row goes to Python.
        counts, form, first_ns = _values(column, np.int64), INSTANT, 10**18
        unit_ns = next((unit for unit in _UNIT_NS.values() if int(counts.max()) * unit < END_NS), 1)
    else:
        return read_times(_cells(column))
    readable = (counts >= first_ns // unit_ns) & (counts <= _PLAIN_TO_NS // unit_ns)
    if column.null_count:
        readable &= _is_valid(column)
    return counts * unit_ns, np.where(readable, np.uint8(form), np.uint8(UNREAD))
