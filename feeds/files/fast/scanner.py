"""Reads the plain rows of a piece by its file's layout: conditions, several series, quotes and scales included."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import UNKNOWN_SYMBOL, Batch, Role
from feeds.decoding.checks import Checker
from feeds.decoding.fast.byte_access import Bytes
from feeds.decoding.fast.column_reader import ColumnReader, Names, TextColumns
from feeds.decoding.fast.field_scanners import Cells
from feeds.decoding.fast.quotes import without_marks
from feeds.decoding.fast.value_parsers import UNREAD, read_idents, read_names, read_numbers, read_times
from feeds.decoding.reasons import BadEvent
from feeds.files.dialect.dates import is_bare_date
from feeds.files.dialect.delimited import trimmed
from feeds.files.dialect.layout import Layout, Series
from feeds.files.dialect.numbers import is_blank
from feeds.files.dialect.prices import Floats, PriceStyle, mids_of
from feeds.files.dialect.spelling import Spelling
from feeds.files.dialect.stamps import Stamps
from feeds.files.dialect.time_columns import TimeColumns
from feeds.files.fast.piece_columns import PieceColumns
from feeds.files.fast.respelling import as_rfc3339, without_groups

Mask = NDArray[np.bool_]
Times = tuple[NDArray[np.int64], Bytes]


@dataclass(frozen=True, slots=True)
class Scanned:
    """A piece of a file after the fast path."""

    batch: Batch
    """For each row, an entry for each series."""
    plain: Mask
    """Which entries are events that are good as they stand."""
    other_rows: list[int]
    """The rows that are left to Python."""
    symbols: list[bytes] = field(default_factory=list)
    """As the rows that are kept spell them."""
    unused: Counter[str] = field(default_factory=Counter)
    blank_count: int = 0
    filtered_count: int = 0


class Scanner:
    """The fast path of one file. Several threads may be in `scan` at once."""

    def __init__(
        self,
        layout: Layout,
        stamps: Stamps,
        prices: PriceStyle,
        checker: Checker,
        spelling: Spelling,
        renaming: tuple[str, str] | None,
    ) -> None:
        """`renaming` is the symbol that the rows have, and the one that the user gives them."""
        self._layout = layout
        self._stamps = stamps
        self._prices = prices
        self._spelling = spelling
        self._renaming = renaming
        self._roles = dict(zip(checker.symbols.names, checker.roles, strict=True))
        self._reader = ColumnReader(checker, spelling.of)

    def scan(self, piece: PieceColumns) -> Scanned:
        layout = self._layout
        times = {each: self._times(piece, each) for each in dict.fromkeys(each.times for each in layout.series)}
        types = None if layout.type is None or piece.is_empty(layout.type) else piece.names(layout.type)
        ids = None if layout.id is None or piece.is_empty(layout.id) else read_idents(piece.texts(layout.id))

        batches, plains, blanks, names = [], [], [], []
        for series in layout.series:
            ns, forms = times[series.times]
            symbols = self._symbols(piece, series, len(ns))
            prices = self._amounts(piece, series, symbols)
            batch, plain = self._reader.read(TextColumns(ns, forms, symbols, prices, types, ids))
            blank = None
            if series.symbol is not None and (unread := np.isnan(prices)).any():
                plain &= ~unread  # a blank is no event, even on a symbol that the book does not use
                blank = self._blanks(piece, series, unread & (forms != UNREAD)) if types is None else None
            batches.append(batch)
            plains.append(plain)
            blanks.append(blank)
            names.append(symbols)
        return self._gathered(piece, batches, plains, blanks, names)

    def _gathered(
        self,
        piece: PieceColumns,
        batches: list[Batch],
        plains: list[Mask],
        blanks: list[Mask | None],
        names: list[Names],
    ) -> Scanned:
        """A row is done only if each of its series is, so that Python never reads a part of one."""
        settled = [plain if blank is None else plain | blank for plain, blank in zip(plains, blanks, strict=True)]
        done = np.logical_and.reduce(settled) if len(settled) > 1 else settled[0]
        symbols = list(names[0][0])
        filtered_count = 0
        left = ~done
        if self._layout.conditions:
            kept, dropped = self._judged(piece)
            done = done & kept
            left = ~(done | dropped)
            filtered_count = int(np.count_nonzero(dropped))
            symbols = [symbols[code] for code in np.flatnonzero(np.bincount(names[0][1][kept])).tolist()]

        unused: Counter[str] = Counter()
        if len(plains) > 1 or self._layout.conditions:
            plains = [plain & done for plain in plains]
        for batch, plain, (texts, codes) in zip(batches, plains, names, strict=True):
            if batch.symbol.min(initial=0) <= UNKNOWN_SYMBOL:
                counts = np.bincount(codes[plain & (batch.symbol == UNKNOWN_SYMBOL)])
                for code in np.flatnonzero(counts).tolist():
                    unused[self._spelling.of(texts[code].decode())] += int(counts[code])
        blank_count = sum(int(np.count_nonzero(blank & done)) for blank in blanks if blank is not None)
        batch, plain = (batches[0], plains[0]) if len(batches) == 1 else _row_by_row(batches, plains)
        return Scanned(batch, plain, np.flatnonzero(left).tolist(), symbols, unused, blank_count, filtered_count)

    def _judged(self, piece: PieceColumns) -> tuple[Mask, Mask]:
        """The rows that the conditions surely keep, and those that they surely leave out."""
        regular = piece.are_regular()
        kept = regular.copy()
        dropped = np.zeros_like(regular)
        for condition in self._layout.conditions:
            names, codes = piece.names(condition.column)
            keeps = np.array([condition.keeps(trimmed(name.decode(errors="surrogateescape"))) for name in names], bool)
            is_clear = np.array([b'"' not in name for name in names], bool)  # in CSV, two of them stand for one
            kept &= (keeps & is_clear).take(codes)
            dropped |= (~keeps & is_clear).take(codes)
        return kept, dropped & regular

    def _times(self, piece: PieceColumns, columns: TimeColumns) -> Times:
        if columns.clock is None:
            ns, forms = piece.times(columns.time)
        else:
            ns, forms = _side_by_side(piece.texts(columns.time), piece.texts(columns.clock))
        if not forms.all():
            rows = np.flatnonzero(forms == UNREAD) if forms.any() else slice(None)
            stamps = _some(piece.texts(columns.time), rows)
            clocks = None if columns.clock is None else _some(piece.texts(columns.clock), rows)
            respelled = as_rfc3339(stamps, clocks, self._date_of, self._stamps.dates.clocks.packed_width)
            ns[rows], forms[rows] = read_times(respelled)
        if columns != self._layout.times:
            forms[~piece.are_regular()] = UNREAD
        return ns, forms

    def _date_of(self, written: bytes) -> bytes:
        text = written.decode(errors="replace")
        try:
            return self._stamps.dates.plain(text).encode() if is_bare_date(text) else b""
        except BadEvent:
            return b""

    def _symbols(self, piece: PieceColumns, series: Series, rows: int) -> Names:
        if series.symbol is not None or self._layout.symbol is None:
            return [(series.symbol or "").encode(errors="replace")], np.zeros(rows, np.int32)
        names, codes = piece.names(self._layout.symbol)
        if self._renaming:
            old, new = (name.encode(errors="replace") for name in self._renaming)
            names = [new if name == old else b"" for name in names]
        return names, codes

    def _amounts(self, piece: PieceColumns, series: Series, symbols: Names) -> Floats:
        sides = [without_marks(self.numbers(piece, at)) for at in (series.price, series.ask) if at is not None]
        if self._prices.changes_amounts:
            spelled = [self._spelling.of(name.decode(errors="replace")) for name in symbols[0]]
            known: list[tuple[str, Role | None]] = [(symbol, self._roles.get(symbol)) for symbol in spelled]
            sides = [self._prices.of_column(side, known, symbols[1]) for side in sides]
        if self._prices.doubts_signs:
            sides = [np.where(side < 0, np.nan, side) for side in sides]
        return sides[0] if len(sides) == 1 else mids_of(*sides)

    def numbers(self, piece: PieceColumns, column: int) -> Floats:
        """As they are written, in the file's style. NaN where Python must read the cell."""
        style = self._prices.numbers
        if style is None:
            return piece.numbers(column, ".")
        mark = style.mark
        numbers = piece.numbers(column, mark)
        if len(rows := np.flatnonzero(np.isnan(numbers))):
            apostrophes = not self._prices.may_have_fractions
            plain = without_groups(_some(piece.texts(column), rows), mark, style.parts_thousands, apostrophes)
            numbers[rows] = read_numbers(plain)
        return numbers

    def _blanks(self, piece: PieceColumns, series: Series, among: Mask) -> Mask:
        blank = np.zeros_like(among)
        rows = np.flatnonzero(among)
        for column in (series.price, series.ask):
            if column is not None:
                blank[rows] |= _fitting(_some(piece.texts(column), rows), lambda name: is_blank(name.decode("latin-1")))
        return blank


def _side_by_side(dates: Cells, clocks: Cells) -> Times:
    """Reads 2024-01-04,09:30:15 where it stands, as one time with the delimiter for its T. Other rows stay unread."""
    follows = (clocks.starts - dates.ends == 1) & (dates.ends - dates.starts == len("2024-01-04"))
    if dates.data is not clocks.data or not follows.any():
        return np.empty(len(follows), np.int64), np.full(len(follows), UNREAD, np.uint8)
    delimiter = chr(dates.data[dates.ends[follows.argmax()]])
    return read_times(Cells(dates.data, dates.starts, np.where(follows, clocks.ends, dates.starts)), delimiter)


def _some(cells: Cells, rows: NDArray[np.intp] | slice) -> Cells:
    return Cells(cells.data, cells.starts[rows], cells.ends[rows])


def _fitting(cells: Cells, test: Callable[[bytes], bool]) -> Mask:
    names, codes = read_names(cells)
    return np.array([test(name) for name in names], bool).take(codes)


def _row_by_row(batches: list[Batch], plains: list[Mask]) -> tuple[Batch, Mask]:
    """The entries of several series in the order of the file: a row's series, then the next row's."""
    ts, symbol, price, kind = (
        np.stack([getattr(batch, name) for batch in batches], axis=1).ravel()
        for name in ("ts", "symbol", "price", "kind")
    )
    return Batch(ts, symbol, price, kind), np.stack(plains, axis=1).ravel()
