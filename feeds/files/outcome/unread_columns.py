"""A column that is not read, and yet bears on the prices: it tells series or kinds of row apart, or holds a split.

Reading every cell would be slow. So the prices say where to look: at the top of the file, and around their largest
steps. A file is refused only where the column leaves no doubt, and `--ignore` overrules that.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind
from engine.errors import InputError
from feeds.decoding.reasons import shown
from feeds.files.account import FileAccount
from feeds.files.dialect import vocabulary
from feeds.files.dialect.columns import Columns, rough_figure
from feeds.files.dialect.layout import Layout
from feeds.files.outcome.labels import Row, suspicion_of
from feeds.files.outcome.split_columns import SplitColumns
from feeds.files.outcome.steps import OVERNIGHT_NS, Records, Steps, sizes_of
from feeds.files.outcome.words import when
from feeds.files.rows import Located

_STEP_WITHIN_A_DAY = 0.002
STEP_OVERNIGHT = 0.04
_CLEAR_MOVE = 0.005
_SYMBOLS_AT_THE_TOP = 3
_ROWS_A_WINDOW = 80
_MOST_TURNS_LOOKED_AT = 3
_FEWEST_MOVES = 3
_MOST_COLUMNS = 100
_MOST_CLOSES_KEPT = 500_000
_OF_THE_FUTURE = ("next", "target", "forward", "fwd", "lead", "tomorrow")
"""A researcher's column of the next day's close says so."""


class UnreadColumns:
    """Follows one file, in its own order."""

    def __init__(self, book: Book, account: FileAccount, layout: Layout, columns: Columns) -> None:
        self._book = book
        self._account = account
        self._layout = layout
        self._columns = columns
        unread = layout.unread[:_MOST_COLUMNS]
        self._labels = [column for column in unread if not columns.is_called(column, vocabulary.FIGURES)]
        self._labels_of_closes = [
            each for each in self._labels if columns.values[each] and not columns.has_word(each, vocabulary.PRICE_WORDS)
        ]
        self._rivals = [column for column in unread if not columns.is_called(column, vocabulary.ABOUT_A_BAR)]
        self._steps = Steps(book, _STEP_WITHIN_A_DAY, STEP_OVERNIGHT)
        self._splits = SplitColumns(book, columns, self._labels)
        self._rows: dict[int, dict[int, Row]] = {}
        """By symbol, then by their number in the file."""
        self._closes: list[Batch] = []
        self._largest_step = 0.0
        self._turns = 0

    def follow(self, piece: Located) -> None:
        if not self._rivals or piece.rows is None:
            return
        batch, first = piece.batch, self._steps.rows
        steps = self._steps.follow(batch)
        self._splits.follow(piece, first, steps)
        if batch.kind.any() and self._labels_of_closes and sum(map(len, self._closes)) < _MOST_CLOSES_KEPT:
            self._closes.append(batch[(batch.kind == Kind.CLOSE) & (batch.symbol >= 0)])
        for symbol, row in self._places_to_look(batch, first, steps):
            own = np.flatnonzero((batch.symbol == symbol) & (batch.kind <= Kind.CLOSE))
            start = max(0, int(np.searchsorted(own, row)) - _ROWS_A_WINDOW // 2)
            events = own[start : start + _ROWS_A_WINDOW].tolist()
            for event, cells in zip(events, piece.rows.cells_of(events), strict=True):
                fields = batch.ts.item(event), first + event, batch.price.item(event), batch.kind.item(event)
                self._rows.setdefault(symbol, {})[first + event] = Row(*fields, cells)

    def _places_to_look(self, batch: Batch, first: int, steps: Records) -> Iterator[tuple[int, int]]:
        """Symbols and rows: the top, where the times start again, and each step that is clearly the largest so far."""
        if not self._rows:
            counts = np.bincount(batch.symbol[batch.symbol >= 0])
            yield from ((int(symbol), 0) for symbol in np.argsort(-counts)[:_SYMBOLS_AT_THE_TOP] if counts[symbol])
        for step in steps[steps["turns_back"] > 0][: _MOST_TURNS_LOOKED_AT - self._turns]:
            self._turns += 1
            yield int(step["symbol"]), int(step["row"]) - first
        steps = steps[np.abs(steps["ts"] - steps["last_ts"]) < OVERNIGHT_NS]
        if len(steps) and (sizes := sizes_of(steps)).max() > 1.2 * self._largest_step:
            self._largest_step = float(sizes.max())
            yield int(steps["symbol"][sizes.argmax()]), int(steps["row"][sizes.argmax()]) - first

    def check(self) -> None:
        """Adds remarks to the account. Raises InputError."""
        self._account.shown_splits += self._splits.found
        remarks: dict[int, str] = {}
        for symbol, by_number in self._rows.items():
            rows = sorted(by_number.values(), key=lambda row: row[:2])
            ticks = [row for row in rows if row.kind == Kind.TICK]
            for column in self._labels:
                self._check_names(symbol, column, rows)
                if found := suspicion_of(self._book, symbol, self._columns, column, ticks):
                    fix = self._keep_one(column, found.usual)
                    if found.is_certain:
                        raise InputError(found.cause, place=self._columns.file_name, fix=fix)
                    remarks.setdefault(column, f"{found.cause}. {fix}.")
            if remark := self._of_a_still_price(symbol, ticks) or self._of_a_price_a_day_behind(symbol, rows):
                remarks.setdefault(-1, remark)
        self._check_closes()
        self._account.remarks += list(remarks.values())[:3]

    def _keep_one(self, column: int, value: str) -> str:
        labels = self._columns.labels[column]
        return (
            f"Keep one with --where {shown(f'{labels[-1] if labels else column + 1}={value}')}, or --ignore the column"
        )

    def _check_names(self, symbol: int, column: int, rows: Sequence[Row]) -> None:
        """A column that has the series' own name among others, or names in turn under a header such as `code`."""
        columns, texts = self._columns, [text for row in rows if (text := row.text(column))]
        values = list(dict.fromkeys(texts))
        if self._layout.symbol is not None or len(values) < 2 or columns.is_called(column, vocabulary.ABOUT_A_TRADE):
            return
        own = [value for value in values if value.casefold() == self._book.symbols.names[symbol].casefold()]
        if own or (_take_turns(texts) and columns.is_called(column, vocabulary.MAYBE_SYMBOL)):
            cause = f"it holds several series, such as {shown(values[0])} and {shown(values[1])}"
            raise columns.error(cause, self._keep_one(column, (own or values)[0]), [column])

    def _check_closes(self) -> None:
        """Several series, or ticks whose time of day was not found, give many closes for one date.

        A few repeated dates are corrections, of which the last counts, and are let through.
        """
        if self._account.names_types:
            return
        closes = Batch.join(self._closes)
        closes = closes[np.lexsort((closes.price, closes.ts, closes.symbol))]
        is_same_day = (np.diff(closes.symbol) == 0) & (np.diff(closes.ts) == 0)
        clashes = np.flatnonzero(is_same_day & (np.diff(closes.price) != 0))
        days = len(closes) - int(is_same_day.sum())
        labels = self._labels_of_closes
        if not len(clashes) or len(clashes) < min(days, 2) or 10 * len(clashes) < days:
            return
        row, column = int(clashes[0]), labels[0]
        symbol = int(closes.symbol[row])
        raise self._columns.error(
            f"{self._book.symbols.names[symbol]} has several closes on many dates, such as {closes.price[row]:.12g} "
            f"and {closes.price[row + 1]:.12g} {when(self._book, symbol, int(closes.ts[row]))}, and a column that is "
            "not read may tell them apart",
            f"{self._keep_one(column, self._columns.values[column][0])} to let the last close count. If it holds the "
            "time, name it with --time-column or --clock-column",
            labels[:4],
        )

    def _of_a_still_price(self, symbol: int, ticks: Sequence[Row]) -> str | None:
        """In quote snapshots `close` is the previous close. It stands still all day, while the real price moves."""
        columns, series = self._columns, self._layout.series
        if len(ticks) < 2 or self._steps.tracks["day_moves"][symbol] or len(series) > 1 or series[0].price is None:
            return None
        day = [row for row in ticks if row.ts_ns - ticks[0].ts_ns < OVERNIGHT_NS]
        price = series[0].price
        is_a_close = (
            columns.is_called(price, [*vocabulary.CLOSE, "settle", "settlement"]) and not self._layout.is_price_chosen
        )
        for column in self._rivals if len(day) > 1 else ():
            figures = [rough_figure(row.text(column)) for row in day]
            written = rough_figure(day[0].text(price))
            if not all(math.isclose(each, written, rel_tol=0.25) for each in figures):
                continue
            moves_far = max(figures) > (1 + _CLEAR_MOVE) * min(figures)
            cause = (
                f"{columns.title(price)} never moves within a day: it is {day[0].price:.12g} "
                f"{when(self._book, symbol, day[0].ts_ns)}, while {columns.title(column)} goes from "
                f"{min(figures):.12g} to {max(figures):.12g}. It may be the previous close"
            )
            fix = f"Choose the price with --column or as FILE:COLUMN, or --ignore {columns.title(price)} to read a mid"
            if is_a_close and (moves_far or len(set(figures)) > 2):
                raise InputError(cause, place=columns.file_name, fix=fix)
            if moves_far:
                return f"{cause}. {fix}."
        return None

    def _of_a_price_a_day_behind(self, symbol: int, rows: Sequence[Row]) -> str | None:
        """With one snapshot a day, the previous close does move, but it repeats what another column said a row ago."""
        columns, series = self._columns, self._layout.series
        if len(series) > 1 or (price := series[0].price) is None or self._layout.is_price_chosen:
            return None
        moves = [
            (before, row)
            for before, row in pairwise(rows)
            if row.ts_ns - before.ts_ns >= OVERNIGHT_NS and row.price != before.price
        ]
        rivals = [column for column in self._rivals if not columns.has_word(column, _OF_THE_FUTURE)]
        for column in rivals if len(moves) >= _FEWEST_MOVES else ():
            behind = [
                row for before, row in moves if rough_figure(before.text(column)) == rough_figure(row.text(price))
            ]
            if len(behind) >= 0.8 * len(moves):
                return (
                    f"{columns.title(price)} repeats what {columns.title(column)} was the day before, as with "
                    f"{behind[0].price:.12g} {when(self._book, symbol, behind[0].ts_ns)}. It may be the previous "
                    "close. Choose the price with --column or as FILE:COLUMN."
                )
        return None


def _take_turns(values: Sequence[str]) -> bool:
    return len(list(groupby(values))) > len(set(values))
