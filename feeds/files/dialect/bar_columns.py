"""Whether the columns of a file are those of bars, and which hold the high and the low.

The usual headers settle it. Under any others the figures do: three columns beside the price that behave as an open, a
high and a low.
"""

import math
from enum import Enum, auto
from itertools import pairwise, permutations
from typing import NamedTuple

from feeds.files.dialect import vocabulary
from feeds.files.dialect.columns import Columns

_NEIGHBOURS_TRIED = 6
_WIDEST_RANGE_IN_STEPS = 8
"""A bar's range is a few times the step from one close to the next. Unrelated series lie much further apart."""
_LONGER_RANGES = ("52", "week", "year", "limit")
_WORDS = ("open", "high", "low")


class BarSigns(Enum):
    """How clearly the columns show that the rows are bars."""

    NONE = auto()
    CLOSE_ALONE = auto()
    FIGURES_ALONE = auto()
    CLEAR = auto()


class Extremes(NamedTuple):
    """The columns of a bar's high and low, and of the close that lies between them."""

    high: int
    low: int
    close: int


def find_bars(
    columns: Columns, price: int, among: list[int], symbol: int | None, is_called_so: bool
) -> tuple[BarSigns, Extremes | None]:
    """Looks `among` some columns. `is_called_so`: the header of the time calls it a start or an end."""
    if columns.is_called(price, vocabulary.OPEN):
        return BarSigns.NONE, None
    is_close = columns.has_word(price, vocabulary.CLOSE_WORDS) or columns.is_called(price, vocabulary.CLOSE)
    signs = BarSigns.CLEAR if is_called_so else BarSigns.CLOSE_ALONE if is_close else BarSigns.NONE
    opens, highs, lows = (columns.called(names, among) for names in (vocabulary.OPEN, vocabulary.HIGH, vocabulary.LOW))
    if highs and lows:
        # An adjusted close does not lie between the raw high and low.
        closes = columns.called(vocabulary.CLOSE, among) if len(highs) == 1 else []
        extremes = Extremes(_nearest(highs, price), _nearest(lows, price), (closes or [price])[0])
        return (BarSigns.CLEAR if is_close or (opens and _varies(columns, opens[0], price)) else signs), extremes
    if opens and is_close:
        signs = BarSigns.CLEAR
    if highs or lows:
        return signs, Extremes((highs or [price])[0], (lows or [price])[0], price)
    neighbours = _neighbours(columns, price, among)
    for trio in permutations(neighbours, 3):
        rows = _bars_in(columns, (*trio, price))
        if not rows:
            continue
        extremes = Extremes(trio[1], trio[2], price)
        if columns.is_headless and trio == (price - 3, price - 2, price - 1):
            return BarSigns.CLEAR, extremes
        if all(columns.has_word(column, [word]) for column, word in zip(trio, _WORDS, strict=True)):
            return (BarSigns.CLEAR if is_close or _varies(columns, trio[0], price) else signs), extremes
        if _varies(columns, trio[0], price) and not _are_in_order(trio, price) and _move_as_bars(columns, rows, symbol):
            return (signs if signs is BarSigns.CLEAR else BarSigns.FIGURES_ALONE), extremes
    for high, low in permutations(neighbours, 2):  # Without an open, the figures alone could be those of a quote.
        is_worded = columns.has_word(high, ["high", "max"]) and columns.has_word(low, ["low", "min"])
        rows = _bars_in(columns, (price, high, low, price)) if is_worded else []
        if rows and _move_as_bars(columns, rows, symbol):
            highs_so_far = [row[1] for row in rows if row[1] > 0]  # The day's high, beside each tick, never falls.
            are_bars = sorted(highs_so_far) not in (highs_so_far, highs_so_far[::-1]) and _varies(columns, high, price)
            signs = BarSigns.FIGURES_ALONE if are_bars and signs is not BarSigns.CLEAR else signs
            return signs, Extremes(high, low, price)
    return signs, None


def _nearest(among: list[int], price: int) -> int:
    return min(among, key=lambda column: abs(column - price))


def _neighbours(columns: Columns, price: int, among: list[int]) -> list[int]:
    """The nearest columns of numbers that are of the price's size, without those of quotes and a year's range."""
    if len(among) < 3:
        return []
    size = next((figure for figure in columns.figures(price) if figure > 0), math.nan)

    def fits(column: int) -> bool:
        names = "".join(map(vocabulary.folded, columns.labels[column]))
        is_quote = any(word in names for word in ("bid", "ask", "offer", "호가"))
        if (is_quote and not columns.has_word(column, _WORDS)) or any(word in names for word in _LONGER_RANGES):
            return False
        return column != price and any(size / 3 < figure < size * 3 for figure in columns.figures(column))

    near = sorted(among, key=lambda column: abs(column - price))[: 3 * _NEIGHBOURS_TRIED]
    return sorted(list(filter(fits, near))[:_NEIGHBOURS_TRIED])


def _bars_in(columns: Columns, open_high_low_close: tuple[int, ...]) -> list[tuple[float, ...]]:
    """The figures of the first rows, or none if a row is no bar."""
    rows = list(zip(*map(columns.figures, open_high_low_close), strict=True))
    filled = [row for row in rows if all(figure > 0 for figure in row)]
    are_bars = all(low <= first <= high and low <= last <= high for first, high, low, last in filled)
    return rows if are_bars and any(high > low for _, high, low, _ in filled) else []


def _varies(columns: Columns, opens: int, price: int) -> bool:
    """Beside each tick, brokers give the open of the day. That of a bar changes from row to row."""
    return 4 * len(set(columns.values[opens])) > 3 + len(set(columns.values[price]))


def _are_in_order(open_high_low: tuple[int, ...], price: int) -> bool:
    """Whether the lowest and the highest stand at the two ends, as in a yield curve or a ladder of quotes."""
    _, high, low = open_high_low
    return {high, low} == {min(*open_high_low, price), max(*open_high_low, price)}


def _move_as_bars(columns: Columns, rows: list[tuple[float, ...]], symbol: int | None) -> bool:
    names = [""] * len(rows) if symbol is None else columns.cells[symbol]
    rows = [row for row, name in zip(rows, names, strict=False) if name == names[0] and sum(row) > 0]
    if all(math.isclose(first, (high + low) / 2) for first, high, low, _ in rows):
        return False  # it is the mid of a quote
    steps = sum(abs(later[3] - earlier[3]) for earlier, later in pairwise(rows))
    narrowest = min((high - low for _, high, low, _ in rows if high > low), default=math.inf)
    return narrowest * (len(rows) - 1) < _WIDEST_RANGE_IN_STEPS * steps
