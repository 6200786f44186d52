"""The way back from an event to its row, for the cells that were not read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feeds.files.dialect.columns import RowCells
from feeds.files.dialect.prices import Floats
from feeds.files.fast.piece_columns import PieceColumns

Rows = NDArray[np.int64]

_ROWS_AT_ONCE = 1000


class ScannedRows(NamedTuple):
    """How a format gets back to the rows of a piece, of which the fast path has read only some columns."""

    line_of: Callable[[int], int]
    cells_of: Callable[[list[int]], Sequence[RowCells]]
    columns: Callable[[list[int]], PieceColumns]
    """Scans the piece again, for the first time and at most three other columns."""


@dataclass(frozen=True)
class EventRows:
    """Fetches the cells that were not read. Nothing is done until it is asked for."""

    row_numbers: Callable[[], Rows]
    """For each event, its row in the piece."""
    read_by_python: Mapping[int, RowCells]
    scanned: ScannedRows | None
    number_of: Callable[[object], float]
    numbers_of: Callable[[PieceColumns, int], Floats] | None

    def cells_of(self, events: list[int]) -> list[RowCells]:
        rows: list[int] = self.row_numbers()[events].tolist()
        others = [row for row in rows if row not in self.read_by_python]
        fetched = dict(zip(others, self.scanned.cells_of(others), strict=True)) if self.scanned and others else {}
        return [fetched[row] if row in fetched else self.read_by_python[row] for row in rows]

    def numbers(self, columns: list[int]) -> Floats:
        """By column, then by event. NaN where a cell holds no number."""
        rows = self.row_numbers()
        if self.scanned and self.numbers_of:
            piece = self.scanned.columns(list(dict.fromkeys(columns)))
            numbers = np.array([self.numbers_of(piece, column) for column in columns])
            self._read_the_rest(self.scanned, numbers, columns, np.unique(rows[np.isnan(numbers).any(axis=0)[rows]]))
        else:
            numbers = np.empty((len(columns), len(rows)))
        for row, cells in self.read_by_python.items():
            numbers[:, row] = self._numbers_in(cells, columns)
        return numbers[:, rows]

    def _read_the_rest(self, scanned: ScannedRows, numbers: Floats, columns: list[int], left: Rows) -> None:
        """The fast path knows only how the prices are spelled, such as without decimals. Python reads other spellings.

        It gives up after a long stretch in which it finds no more, since the columns are then blank.
        """
        left = left[~np.isin(left, list(self.read_by_python))]
        for start in range(0, len(left), _ROWS_AT_ONCE):
            rows = left[start : start + _ROWS_AT_ONCE]
            found = np.array([self._numbers_in(cells, columns) for cells in scanned.cells_of(rows.tolist())]).T
            numbers[:, rows] = found
            if np.isnan(found).any(axis=0).all():
                return

    def _numbers_in(self, cells: RowCells, columns: list[int]) -> list[float]:
        return [self.number_of(cells[column] if column < len(cells) else None) for column in columns]
