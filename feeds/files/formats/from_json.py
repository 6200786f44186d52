"""Events from JSON Lines, or from one JSON document that lists them."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from engine.errors import InputError
from feeds.decoding.fast.byte_access import Bytes
from feeds.decoding.fast.field_scanners import NO_KEY, WHOLE, FieldSpans, key_table, split_json
from feeds.decoding.json_text import PARSER, elements_of, fields_of
from feeds.decoding.reasons import BadEvent
from feeds.files.dialect.columns import RowCells
from feeds.files.dialect.vocabulary import PRICE, SYMBOL, TIME, name_of
from feeds.files.event_rows import ScannedRows
from feeds.files.fast.piece_columns import SplitText
from feeds.files.fast.scanner import Scanned
from feeds.files.file_argument import FileArgument
from feeds.files.formats.keyed import Fields, KeyedRows
from feeds.files.formats.pieces import Piece, in_parallel, pieces_of
from feeds.files.reading import Reading
from feeds.files.rows import SAMPLE_ROWS, Located

MAX_DOCUMENT_BYTES = 64 * 2**20

_DEEPEST_LIST = 6
_STARTS_OVER_SEVERAL_LINES = re.compile(rb"\s*(\[\s*\{?|\{|\[.*,)[ \t\r]*\n")
_BETWEEN_EVENTS = re.compile(r"[\s,\[\]]*")


def read_json(reading: Reading, source: FileArgument, blocks: Iterable[bytes]) -> Iterator[Located]:
    pieces = pieces_of(source.name, blocks, cells_span_lines=False)
    top = next(pieces)
    if _STARTS_OVER_SEVERAL_LINES.match(top.text):
        text = _document(source.name, chain([top], pieces))
        yield from KeyedRows.read_all(reading, source, document_events(source.name, text))
        return
    rows = KeyedRows(reading, source, [fields for _, _, fields in islice(_all_events(top), SAMPLE_ROWS)])
    layout = rows.reader.layout
    # The scanner finds five fields. A ratio matters only in rows that it leaves to Python anyway.
    columns = [column for column in layout.columns if column != layout.ratio]
    field_of = {column: field for field, column in enumerate(columns[:WHOLE])}
    keys = _key_table(rows, field_of)
    scanner = rows.reader.scanner if len(columns) <= WHOLE else None

    def scan(piece: Piece) -> tuple[Scanned, FieldSpans] | None:
        if scanner is None:
            return None
        spans = split_json(piece.text, piece.line_ends(), keys)
        return scanner.scan(SplitText(spans, field_of)), spans

    for piece, result in in_parallel(scan, chain([top], pieces)):
        yield rows.finish(_all_events(piece)) if result is None else _finish(rows, piece, *result)


def _key_table(rows: KeyedRows, columns: Iterable[int]) -> Bytes:
    """A key that the first lines lack may be another spelling of a field's, so Python looks at its line."""
    wanted = [rows.keys[column] for column in columns]
    return key_table(wanted + [NO_KEY] * (WHOLE - len(wanted)), extras=rows.keys)


def _finish(rows: KeyedRows, piece: Piece, scanned: Scanned, spans: FieldSpans) -> Located:
    def line_of(row: int) -> int:
        return piece.first_line + spans.message_of(row)

    wholes = spans.cells(WHOLE)
    others = ((row, line_of(row), wholes.text(row)) for row in scanned.other_rows)

    def cells_in(numbers: list[int]) -> list[RowCells]:
        found = {row: rows.cells(fields) for row, _, fields in _events((row, 0, wholes.text(row)) for row in numbers)}
        return [[] if isinstance(cells := found.get(row, []), BadEvent) else cells for row in numbers]

    def scanned_again(columns: list[int]) -> SplitText:
        field_of = {column: field for field, column in enumerate([rows.reader.layout.times.time, *columns])}
        return SplitText(split_json(piece.text, piece.line_ends(), _key_table(rows, field_of)), field_of)

    return rows.finish(_events(others), scanned, ScannedRows(line_of, cells_in, scanned_again))


def _all_events(piece: Piece) -> Iterator[tuple[int, int, Fields]]:
    return _events((0, line, text) for line, text in enumerate(piece.text.split(b"\n"), piece.first_line))


def _events(texts: Iterable[tuple[int, int, bytes]]) -> Iterator[tuple[int, int, Fields]]:
    for row, line, text in texts:
        if not text.strip(b" \t\r\n\x1a") or text.lstrip().startswith((b"#", b"//")):
            continue
        try:
            yield from ((row, line, _fields(each)) for element in elements_of(text) for each in _unwrapped(element))
        except BadEvent as error:
            yield row, line, error


def _unwrapped(element: Any) -> list[Any]:
    """The rows of a reply such as {"status": "OK", "results": [...]}, however deep its list lies.

    Where it has a list for each symbol, as in {"bars": {"A": [...], "B": [...]}}, each row is given that key.
    """
    lists = dict(_lists_in(element, ()))
    if not lists or len({path[:-1] for path in lists}) > 1:
        return [element]
    (path, first), *others = lists.items()
    if any(rows[0].keys() != first[0].keys() for _, rows in others) or (others and len(path) == 1):
        return [element]
    has_symbols = any(name_of(key) in SYMBOL for key in first[0])
    if has_symbols or (not others and (len(path) == 1 or path[-1] != path[-1].upper())):
        return list(chain(*lists.values()))
    return [{"symbol": at[-1]} | row if isinstance(row, dict) else row for at, rows in lists.items() for row in rows]


def _lists_in(element: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    """Each list of objects, with the keys that lead to it. An object with a time or a price of its own is an event."""
    if not isinstance(element, dict) or len(path) >= _DEEPEST_LIST:
        return
    inner = {key: value for key, value in element.items() if isinstance(value, dict | list)}
    if not inner or any(name_of(key) in (*TIME, *PRICE) for key in element if key not in inner):
        return
    for key, value in inner.items():
        if isinstance(value, dict):
            yield from _lists_in(value, (*path, key))
        elif value and isinstance(value[0], dict):
            yield (*path, key), value


def _fields(element: Any) -> Fields:
    try:
        return fields_of(element)
    except BadEvent as error:
        return error


def _document(name: str, pieces: Iterable[Piece]) -> str:
    content = bytearray()
    for piece in pieces:
        content += piece.text
        if len(content) > MAX_DOCUMENT_BYTES:
            raise InputError(f"{name}: this JSON is over {MAX_DOCUMENT_BYTES >> 20} MiB. Give one event a line.")
    return content.decode(errors="surrogateescape")


def document_events(name: str, text: str) -> Iterator[tuple[int, Fields]]:
    """The objects of a whole text, in a list or one after another, each with its line."""
    text = text.rstrip()
    if text.lstrip().startswith("[") and not text.endswith("]"):
        raise InputError(f"{name}: the list is not closed, so the file may be cut short. Get a whole copy.")
    line = 1
    counted = end = 0
    while (gap := _BETWEEN_EVENTS.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", counted, gap.end())
        counted = gap.end()
        try:
            element, end = PARSER.raw_decode(text, gap.end())
        except (json.JSONDecodeError, RecursionError) as error:
            line = getattr(error, "lineno", line)
            raise InputError(f"{name}:{line}: this is not valid JSON. Correct it, or give one event a line.") from None
        yield from ((line, _fields(each)) for each in _unwrapped(element))
