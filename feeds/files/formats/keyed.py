"""Rows that name their own fields: JSON objects and Python dicts."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice

from engine.errors import InputError
from feeds.decoding.reasons import BadEvent, shown
from feeds.files.dialect import headers, vocabulary
from feeds.files.dialect.columns import RowCells
from feeds.files.dialect.dates import is_time
from feeds.files.dialect.delimited import check_column_count
from feeds.files.dialect.vocabulary import folded
from feeds.files.event_rows import ScannedRows
from feeds.files.fast.scanner import Scanned
from feeds.files.file_argument import FileArgument
from feeds.files.reading import Reading
from feeds.files.rows import SAMPLE_ROWS, EventRow, Located, RowReader

Fields = Mapping[str, object] | BadEvent

_ROWS_A_PIECE = 50_000
_MAX_KEYS = 5000


class KeyedRows:
    """The keys of the first rows serve as a header."""

    def __init__(self, reading: Reading, source: FileArgument, sample: Sequence[Fields], unit: str = "") -> None:
        good = [fields for fields in sample if not isinstance(fields, BadEvent)]
        check_column_count(source.name, max(map(len, good), default=0))
        keys = {folded(key): key for key in reversed([*islice(dict.fromkeys(chain(*good)), _MAX_KEYS)])}
        self.keys = list(reversed(keys.values()))
        _check_not_nested(source, good)
        self.keys += _keys_to_expect(reading, source, self.keys)
        self._columns = {folded(key): column for column, key in enumerate(self.keys)}
        rows = [cells for cells in map(self.cells, good) if not isinstance(cells, BadEvent)]
        self.reader = RowReader(reading, source, [[key] for key in self.keys], rows, unit=unit)

    @classmethod
    def read_all(
        cls, reading: Reading, source: FileArgument, rows: Iterator[tuple[int, Fields]], unit: str = ""
    ) -> Iterator[Located]:
        """From (line, fields), without a fast path."""
        piece = list(islice(rows, _ROWS_A_PIECE))
        keyed = cls(reading, source, [fields for _, fields in piece[:SAMPLE_ROWS]], unit)
        while piece:
            yield keyed.finish((0, line, fields) for line, fields in piece)
            piece = list(islice(rows, _ROWS_A_PIECE))

    def finish(
        self, others: Iterable[tuple[int, int, Fields]], scanned: Scanned | None = None, rows: ScannedRows | None = None
    ) -> Located:
        return self.reader.finish(
            (EventRow(row, line, self.cells(fields)) for row, line, fields in others), scanned, rows
        )

    def cells(self, fields: Fields) -> RowCells | BadEvent:
        if isinstance(fields, BadEvent):
            return fields
        cells: list[object] = [None] * len(self.keys)
        for key, value in fields.items():
            column = self._columns.get(folded(key))
            # Beside `id`, a key such as `ID` is an extra field.
            if column is not None and (key == self.keys[column] or self.keys[column] not in fields):
                cells[column] = value.strip() if isinstance(value, str) else value
        return cells


def _check_not_nested(source: FileArgument, sample: Sequence[Mapping[str, object]]) -> None:
    """Raises InputError if no row has a time of its own, and what it holds lies deeper."""
    nested = [key for fields in sample[:1] for key, value in fields.items() if isinstance(value, dict | list)]
    values = (value for fields in sample for value in fields.values())
    if nested and not any(isinstance(value, str) and is_time(value) for value in values):
        raise InputError(
            f"its objects have no time of their own, and their fields are nested inside {shown(nested[0])}",
            place=source.name,
            fix="Give a list of flat objects, or read the messages through a [[source]] of the book, with --source",
        )


def _keys_to_expect(reading: Reading, source: FileArgument, keys: Sequence[str]) -> list[str]:
    """The first rows may all be ticks, or all heartbeats: later ones can have more of an event's fields."""
    options = reading.options
    labels = [[key] for key in keys]

    def lacks(names: Sequence[str], option: str | None = None) -> bool:
        return not headers.columns_called(labels, [*names, folded(option)] if option else names)

    expected = [key for key, names in (("type", vocabulary.TYPE), ("id", ["id"]), ("ratio", ["ratio"])) if lacks(names)]
    if not keys:
        return ["ts", "symbol", "price", *expected]
    if all(vocabulary.name_of(key) in (*vocabulary.TIME, *vocabulary.TYPE, "id") for key in keys):
        return ["symbol", "price", *expected]
    if (
        not lacks(["symbol"])
        and lacks(vocabulary.PRICE, source.column or options.column)
        and not lacks(vocabulary.TYPE)
    ):
        return ["price", *expected]
    return expected
