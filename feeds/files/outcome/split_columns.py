"""A step in the prices that a column beside them explains as a split. Prices that are adjusted for it have no step."""

import math
import re
from itertools import pairwise

import numpy as np

from engine.book.book import Book
from feeds.files.account import ShownSplit
from feeds.files.dialect import vocabulary
from feeds.files.dialect.columns import Columns, RowCells, rough_figure
from feeds.files.dialect.numbers import is_blank
from feeds.files.outcome.steps import OVERNIGHT_NS, Records, sizes_of
from feeds.files.rows import Located

_STEPS_A_PIECE = 50
_DAYS_BETWEEN_CHANGES = 40
_LEAST_UNDER_ANY_HEADER = math.log(1.2)
_LEAST_ADJUSTMENT = math.log(1.09)
"""An adjusted close allows for dividends too, and those are smaller."""
_LEAST_SPLIT = math.log(1.03)
_WIDEST_MOVE = math.log(1.2)
_RATIO = re.compile(r"([\d.]+) ?(?::|/|-?for-?) ?([\d.]+)")


class SplitColumns:
    """Follows one file, or is shown the steps among a source's messages."""

    def __init__(self, book: Book, columns: Columns, unread: list[int], as_what: str = "as FILE:COLUMN") -> None:
        """`as_what` says how the user would choose other prices."""
        self._as_what = as_what
        self._book = book
        self._columns = columns
        self._unread = [column for column in unread if not columns.has_word(column, vocabulary.NO_SPLIT_WORDS)]
        self._named = {column for column in self._unread if columns.has_word(column, vocabulary.SPLIT_WORDS)}
        are_factors = (not columns.has_word(column, vocabulary.PRICE_WORDS) for column in self._named)
        self._least_step = 0 if any(are_factors) else 0.08 if self._named else 0.15 if self._unread else math.inf
        self._before: Located | None = None
        self.found: list[ShownSplit] = []

    def follow(self, piece: Located, first: int, steps: Records) -> None:
        """`first` is the number of the piece's first event."""
        before, self._before = self._before, piece
        sizes = sizes_of(steps)
        steps, sizes = steps[sizes >= self._least_step], sizes[sizes >= self._least_step]
        is_in_reach = steps["last_row"] >= first - (len(before.batch) if before else 0)
        is_overnight = np.abs(steps["ts"] - steps["last_ts"]) >= OVERNIGHT_NS
        places = np.flatnonzero(is_in_reach & is_overnight & (steps["price"] > 0) & (steps["last_price"] > 0))
        steps = steps[np.sort(places[np.argsort(-sizes[places])[:_STEPS_A_PIECE]])]
        if not len(steps) or piece.rows is None:
            return
        rows = np.unique([steps["row"], steps["last_row"]]) - first
        cells = dict(zip(rows[rows >= 0].tolist(), piece.rows.cells_of(rows[rows >= 0].tolist()), strict=True))
        if before and before.rows and len(earlier := rows[rows < 0]):
            cells |= zip(earlier.tolist(), before.rows.cells_of((earlier + len(before.batch)).tolist()), strict=True)
        for symbol, row, ts_ns, price, _, last_row, last_ns, last_price, *_ in steps.tolist():
            sides = (ts_ns, price, cells[row - first]), (last_ns, last_price, cells[last_row - first])
            self.judge(symbol, *(sides if ts_ns < last_ns else sides[::-1]))

    def judge(self, symbol: int, earlier: tuple[int, float, RowCells], later: tuple[int, float, RowCells]) -> None:
        """Takes the time, the price and the cells on each side of a step. Both prices are above zero."""
        fall = math.log(earlier[1] / later[1])
        for column in self._unread:
            old, new = (str(cells[column] or "") if column < len(cells) else "" for *_, cells in (earlier, later))
            size = self._split_in(column, _figure(old), _figure(new), fall)
            if size or (abs(fall) > _LEAST_ADJUSTMENT and old != new and self._speaks_of_a_split(column, new)):
                ratio = f"{math.exp(math.copysign(size, fall)):.4g}" if size else f"about {math.exp(fall):.2g}"
                day = self._book.schedules[symbol].local_date(later[0])
                words = (
                    f"{self._columns.title(column)} is not read, and shows a split of "
                    f"{self._book.symbols.names[symbol]} on {day}, so the step from {earlier[1]:.12g} to "
                    f"{later[1]:.12g} counts as a move. Give a `split` event of {ratio} for that day, or read "
                    f"adjusted prices {self._as_what}."
                )
                self.found.append(ShownSplit(symbol, earlier[0], later[0], words))
                return

    def _speaks_of_a_split(self, column: int, cell: str) -> bool:
        """Whether a cell marks one without giving its ratio, as a flag, a note or half of the ratio does."""
        is_marked = self._columns.has_word(column, ["split", "splits"]) and _figure(cell) != 1
        return (is_marked and cell.casefold() not in ("n", "no", "false")) or bool(re.search("(?i)split|분할", cell))

    def _split_in(self, column: int, old: float, new: float, fall: float) -> float | None:
        """The logarithm of the ratio, without its sign, if the column's two figures account for the fall."""
        is_named = column in self._named
        if not (old > 0 and new > 0) or not (is_named or 1 in (old, new) or self._seldom_changes(column)):
            return None
        change = math.log(new / old)
        # It is a factor, for that day or for all days before it. Or else it is a price that goes on without the step.
        readings = [(abs(change), _LEAST_SPLIT if is_named else _LEAST_UNDER_ANY_HEADER)]
        if is_named and 1 not in (old, new) and self._columns.has_word(column, vocabulary.ADJUSTED_WORDS):
            is_factor = self._columns.has_word(column, ["factor", "계수", "비율"])
            readings = readings if is_factor else [(abs(change + fall), _LEAST_ADJUSTMENT)]
        for size, least in readings:
            if size >= least and abs(abs(fall) - size) < min(size / 2, _WIDEST_MOVE if is_named else _WIDEST_MOVE / 3):
                return size
        return None

    def _seldom_changes(self, column: int) -> bool:
        """Under any header, a cumulative factor or a count of shares stands still for months, and a price does not."""
        values = self._columns.values[column]
        changes = sum(old != new for old, new in pairwise(values))
        return len(values) > 2 and changes <= 1 + len(values) // _DAYS_BETWEEN_CHANGES


def _figure(cell: str) -> float:
    """A day without a split is blank, 0 or 1. A split is a number, or is written as 3:2."""
    if match := _RATIO.fullmatch(cell):
        return rough_figure(match[1]) / (rough_figure(match[2]) or math.nan)
    return 1.0 if is_blank(cell) else rough_figure(cell) or 1.0
