"""Events from delimited text."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, count, islice
from statistics import median_low

from engine.errors import InputError
from feeds.decoding.fast.field_scanners import IGNORED, TS, WHOLE, Cells, split_csv
from feeds.decoding.reasons import BadEvent, shown
from feeds.files.dialect.dates import is_time
from feeds.files.dialect.delimited import (
    Record,
    cells_of,
    check_column_count,
    filled_width,
    find_delimiter,
    is_comment,
    is_korean,
    loose_cells_of,
    record_texts,
    sample_records,
)
from feeds.files.dialect.headers import Labels, find_header, is_value
from feeds.files.dialect.numbers import NumberStyle
from feeds.files.dialect.spelling import Spelling
from feeds.files.event_rows import ScannedRows
from feeds.files.fast.piece_columns import SplitText
from feeds.files.fast.scanner import Scanned
from feeds.files.file_argument import FileArgument
from feeds.files.formats.dates_across import row_of_dates, turned
from feeds.files.formats.pieces import Piece, in_parallel, pieces_of
from feeds.files.opening import joined
from feeds.files.options import ReadOptions
from feeds.files.reading import Reading
from feeds.files.rows import SAMPLE_ROWS, EventRow, Located, RowReader

MAX_TURNED_BYTES = 32 * 2**20
_MAX_NOTE_LINES = 100
_PROSE = re.compile(r"[^\W\d_][.,:)]? +\S|^[*※]")


def read_csv(reading: Reading, source: FileArgument, blocks: Iterable[bytes]) -> Iterator[Located]:
    pieces = pieces_of(source.name, blocks, cells_span_lines=True)
    top = next(pieces)
    text = top.text.decode(errors="surrogateescape")
    delimiter = find_delimiter(text)
    records = list(islice(sample_records(text, delimiter), SAMPLE_ROWS))
    for line, cells in records:
        check_column_count(f"{source.name}:{line}", len(cells))
    if (across := row_of_dates(records)) is not None:
        whole = joined(source.name, (piece.text for piece in chain([top], pieces)), MAX_TURNED_BYTES)
        records = list(sample_records(whole.decode(errors="surrogateescape"), delimiter))
        yield _read_turned(reading, source, records[across:], delimiter)
        return
    file = _CsvFile(reading, source, records, delimiter)
    data = _without_notes(chain([top.from_line(file.header.first_data_line)], pieces), delimiter)
    for piece, scanned in in_parallel(file.scan, data):
        yield file.finish(piece, scanned)


def _read_turned(reading: Reading, source: FileArgument, records: list[Record], delimiter: str) -> Located:
    labels, rows = turned(records)
    numbers = _number_style(reading.options, labels, delimiter)
    reader = RowReader(reading, source, labels, [cells for _, cells in rows[:SAMPLE_ROWS]], numbers, unit="column ")
    reading.account.remarks.append("its dates run across the columns, so each row is read as a series.")
    return reader.finish(EventRow(0, column, cells) for column, cells in rows)


def _number_style(options: ReadOptions, labels: Labels, delimiter: str) -> NumberStyle:
    decimal = options.decimal or ("point" if is_korean(chain(*labels)) else None)
    return NumberStyle(decimal, point_is_usual=delimiter == ",")


def _is_note(cells: list[str]) -> bool:
    """Words without a time or a number in any cell, such as a disclaimer."""
    return not any(map(is_value, cells)) and any(_PROSE.search(cell) for cell in cells)


def _without_notes(pieces: Iterator[Piece], delimiter: str) -> Iterator[Piece]:
    """Leaves out the notes under the last row. Anywhere else such a line is a bad row."""
    last = next(pieces)
    for piece in pieces:
        yield last
        last = piece
    tail_start = last.first_line + max(0, last.lines - _MAX_NOTE_LINES)
    tail = last.text.rsplit(b"\n", _MAX_NOTE_LINES + 1)[-min(last.lines, _MAX_NOTE_LINES) - 1 :]
    end_line = None
    texts = list(record_texts(b"\n".join(tail).decode(errors="replace"), delimiter))
    records = ((line, cells) for line, text in reversed(texts) for _, cells in sample_records(text, delimiter))
    for line, cells in records:
        if not _is_note(cells):
            break
        end_line = tail_start + line - 1
    yield last if end_line is None else last.before_line(end_line)


class _CsvFile:
    """One file's delimiter, header and reader."""

    def __init__(self, reading: Reading, source: FileArgument, records: list[Record], delimiter: str) -> None:
        self._delimiter = delimiter
        is_symbol = Spelling(reading.book.symbols, reading.options.symbol_case).is_in_book
        header = find_header(records, reading.options.time_column, is_symbol)
        if header is None:
            line, cells = records[0] if records else (1, [])
            raise InputError(
                f"{shown(delimiter.join(cells))} is not a header with a time, "
                "and no row near it holds a time and a price",
                place=f"{source.name}:{line}",
                fix="Start the file with ts,symbol,price, or give --time-column",
            )
        self.header = header
        self._header_rows = [record.cells for record in header.rows]
        sample = [cells for line, cells in records if line >= header.first_data_line and not is_comment(cells)]
        while sample and _is_note(sample[-1]):
            sample.pop()
        numbers = _number_style(reading.options, header.labels, delimiter)
        titles = [
            " ".join(cells)
            for line, cells in records
            if line < header.first_data_line and cells not in self._header_rows
        ]
        self._reader = RowReader(reading, source, header.labels, sample, numbers, titles=titles)

        layout = self._reader.layout
        self._field_of = dict(zip(layout.columns, (field for field in count(TS) if field != WHOLE), strict=False))
        self._fields = [self._field_of.get(column, IGNORED) for column in range(len(header.labels))]
        # A row may leave off the empty cells at its end. One that is shorter than that may have lost a cell in the
        # middle, so that another column stands where the price should.
        usual_width = min(median_low([*map(filled_width, sample)] or [0]), len(header.labels))
        if layout.second_block is not None:
            usual_width = min(usual_width, layout.second_block - 1)
        optional = (layout.type, layout.id, layout.ratio)
        self._least_width = max((column + 1 for column in range(usual_width) if column not in optional), default=0)

    def scan(self, piece: Piece) -> tuple[Scanned, Cells] | None:
        scanner = self._reader.scanner
        has_room_for_its_cells = piece.lines * len(self._field_of) <= 4 * len(piece.text)
        if scanner is None or not piece.lines or not has_room_for_its_cells:
            return None
        spans = split_csv(piece.text, piece.lines, self._delimiter, self._fields, self._least_width)
        return scanner.scan(SplitText(spans, self._field_of)), spans.cells(WHOLE)

    def finish(self, piece: Piece, result: tuple[Scanned, Cells] | None) -> Located:
        if result is None:
            texts = record_texts(piece.text.decode(errors="surrogateescape"), self._delimiter)
            return self._reader.finish(self._rows((0, piece.first_line + line - 1, text) for line, text in texts))
        scanned, wholes = result
        line_ends = None if len(wholes.starts) == piece.lines else piece.line_ends()  # a quoted cell may span lines

        def line_of(row: int) -> int:
            return piece.first_line + (
                row if line_ends is None else int(line_ends.searchsorted(wholes.starts[row], "right"))
            )

        def cells_in(rows: list[int]) -> list[list[str]]:
            texts = (wholes.text(row).decode(errors="surrogateescape") for row in rows)
            return [loose_cells_of(text, self._delimiter) for text in texts]

        others = ((row, line_of(row), wholes.text(row).decode(errors="surrogateescape")) for row in scanned.other_rows)
        rows = ScannedRows(line_of, cells_in, partial(self._scanned_again, piece))
        return self._reader.finish(self._rows(others), scanned, rows)

    def _scanned_again(self, piece: Piece, columns: list[int]) -> SplitText:
        field_of = {column: field for field, column in enumerate([self._reader.layout.times.time, *columns])}
        fields = [field_of.get(column, IGNORED) for column in range(len(self._fields))]
        return SplitText(split_csv(piece.text, piece.lines, self._delimiter, fields, self._least_width), field_of)

    def _rows(self, records: Iterable[tuple[int, int, str]]) -> Iterator[EventRow]:
        for row, line, text in records:
            try:
                cells = cells_of(text, self._delimiter)
                if self._is_data(cells):
                    self._check_width(cells)
                    yield EventRow(row, line, cells)
            except BadEvent as error:
                if not text.startswith("#"):
                    yield EventRow(row, line, error)

    def _is_data(self, cells: list[str]) -> bool:
        """Files joined end to end repeat their header."""
        time = self._reader.layout.times.time
        if is_comment(cells):
            return time < len(cells) and is_time(cells[time])
        return any(cells) and cells not in self._header_rows

    def _check_width(self, cells: list[str]) -> None:
        width = len(self._fields)
        if filled_width(cells) > width:
            fix = f"Put quotes around a cell that holds {self._delimiter!r}"
            raise BadEvent("junk", f"it has {filled_width(cells)} cells in place of {width}", fix)
        if len(cells) < self._least_width:
            cause = f"{shown(self._delimiter.join(cells))} has {len(cells)} of {width} cells"
            raise BadEvent("junk", cause, "Complete or remove the row")
