"""A small file in any format as rows of text, for the readers of lists."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple

from engine.errors import InputError
from feeds.decoding.reasons import BadEvent
from feeds.files.dialect.delimited import Record, cells_of, check_column_count, find_delimiter, record_texts
from feeds.files.file_argument import FileArgument
from feeds.files.formats.as_text import text_blocks
from feeds.files.formats.recognition import is_json, is_parquet
from feeds.files.opening import joined, opened, small_text
from feeds.files.options import ReadOptions

MAX_TABLE_BYTES = 32 * 2**20
_MAX_KEYS = 1000


class Records(NamedTuple):
    """The rows that hold anything. Where a format has keys or a schema, those come first, as a row on line 0."""

    rows: list[Record]
    unreadable: dict[int, BadEvent]
    """By line. Such a row is split as it stands, since it may be only a title."""
    delimiter: str | None
    """None: the format has numbers of its own, with a decimal point."""


def read_records(source: FileArgument, options: ReadOptions) -> Records:
    with opened(source.path) as file:
        if is_parquet(file.head):
            return _of_keyed(_parquet_rows(source.name, joined(source.name, file.blocks(), MAX_TABLE_BYTES)))
        text = small_text(source.name, text_blocks(file, source, options), MAX_TABLE_BYTES)
    if is_json(text[:10_000].encode()):
        from feeds.files.formats.from_json import document_events  # it brings Numba, which a CSV list does not need

        return _of_keyed(_checked(source.name, document_events(source.name, text)))
    return _of_delimited(source.name, text)


def _of_delimited(name: str, text: str) -> Records:
    records = Records([], {}, delimiter := find_delimiter(text))
    for line, record in record_texts(text, delimiter):
        try:
            cells = cells_of(record, delimiter)
        except BadEvent as error:
            cells = record.strip().split(delimiter)
            records.unreadable[line] = error
        check_column_count(f"{name}:{line}", len(cells))
        if any(cells):
            records.rows.append(Record(line, cells))
    return records


def _of_keyed(objects: Iterable[tuple[int, Mapping[str, object]]]) -> Records:
    objects = list(objects)
    keys = list(dict.fromkeys(chain.from_iterable(fields for _, fields in objects)))[:_MAX_KEYS]
    rows = [Record(line, [_text(fields.get(key)) for key in keys]) for line, fields in objects]
    return Records([Record(0, keys), *rows] if keys else [], {}, None)


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()


def _checked(
    name: str, objects: Iterable[tuple[int, Mapping[str, object] | BadEvent]]
) -> Iterator[tuple[int, Mapping[str, object]]]:
    for line, fields in objects:
        if isinstance(fields, BadEvent):
            raise InputError.at(f"{name}:{line}", fields)
        yield line, fields


def _parquet_rows(name: str, content: bytes) -> Iterator[tuple[int, Mapping[str, object]]]:
    from feeds.files.formats.from_arrow import text_rows
    from feeds.files.formats.parquet_file import ParquetFile, naming_damage

    with naming_damage(name):
        size = 0
        pieces = ParquetFile(name, content).pieces(256)
        rows = ((piece.schema.names, cells) for piece in pieces for cells in text_rows(piece, range(piece.num_columns)))
        for number, (keys, cells) in enumerate(rows, 1):
            size += sum(len(cell or "") + 1 for cell in cells)
            if size > MAX_TABLE_BYTES:
                raise InputError(f"it is over {MAX_TABLE_BYTES >> 20} MiB", place=name, fix="Check that it is a list")
            yield number, dict(zip(keys, cells, strict=True))
