"""Whether an unread column, or an unread field of a message, tells one symbol's ticks apart."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby, pairwise
from statistics import median
from typing import NamedTuple

from engine.book.book import Book
from feeds.decoding.reasons import shown
from feeds.files.dialect import vocabulary
from feeds.files.dialect.columns import Columns, RowCells, rough_figure
from feeds.files.outcome.steps import OVERNIGHT_NS
from feeds.files.outcome.words import when

_MOST_LABELS = 12
_NARROWEST_GAP = 0.001
_WIDEST_SPREAD = 0.03
_ANOTHER_KIND_OF_PRICE = 0.005
_ENOUGH_FOR_A_USUAL_STEP = 20
_FEWEST_ROUNDS = 4
_EXPIRY = re.compile(
    r"20\d\d[-/.]?(0[1-9]|1[0-2])([-/.]?[0-3]\d)?|(\d\d[- ]?)?[a-z]{3}[- ]?(20)?\d\d"
    r"|[a-z]{1,3}[fghjkmnquvxz]\d\d?|[fghjkmnquvxz]\d\d",
    re.IGNORECASE,
)
"""Such as 202406, 2024-06-21, JUN24 or ESM4."""
_OF_TRADES = ("trade", "order", "sale")
"""A `trade_type` tells trades from each other, and all of them count."""


class Row(NamedTuple):
    """An event beside all the cells of its row. Rows sort by time, and then by their number."""

    ts_ns: int
    number: int
    price: float
    kind: int
    cells: RowCells

    def text(self, column: int) -> str:
        cell = self.cells[column] if column < len(self.cells) else None
        return cell if isinstance(cell, str) else ""


class Suspicion(NamedTuple):
    cause: str
    usual: str
    """The column's value in the rows that are most likely meant."""
    is_certain: bool = False


def suspicion_of(book: Book, symbol: int, columns: Columns, column: int, ticks: Sequence[Row]) -> Suspicion | None:
    """`ticks` are some of one symbol's, in order."""
    if not 2 <= len({row.text(column) for row in ticks}) <= _MOST_LABELS:
        return None
    return _of_series(book, symbol, columns, column, ticks) or _of_kinds(book, symbol, columns, column, ticks)


def _of_series(book: Book, symbol: int, columns: Columns, column: int, ticks: Sequence[Row]) -> Suspicion | None:
    """Two series in turn: whenever the column goes back to an earlier value, so does the price."""
    last_with: dict[str, Row] = {}
    returns = []
    for before, row in pairwise(ticks):
        last_with[before.text(column)] = before
        own = last_with.get(row.text(column), before)
        if own is not before and row.ts_ns - own.ts_ns < OVERNIGHT_NS:
            returns.append((before, row, abs(row.price - own.price) < abs(row.price - before.price) / 3))
    if not returns or not (gap := median(abs(row.price - before.price) for before, row, _ in returns)):
        return None
    size = gap / (abs(ticks[0].price) or 1)
    is_a_contract = columns.has_word(column, vocabulary.CONTRACT_WORDS)
    are_sides = _are_sides(last_with)
    if not is_a_contract:
        # Trades bounce between the bid and the ask too, and a column often says which.
        prices = sorted({row.price for row in ticks})
        is_a_few_steps = gap <= 3.5 * min(higher - lower for lower, higher in pairwise(prices))
        is_about_a_trade = are_sides or columns.is_called(column, vocabulary.ABOUT_A_TRADE)
        is_clear = len(returns) > 2 and 5 * sum(is_near for *_, is_near in returns) >= 4 * len(returns)
        if not is_clear or is_a_few_steps or size < (_WIDEST_SPREAD if is_about_a_trade else _NARROWEST_GAP):
            return None
    before, row, _ = next(each for each in returns if abs(each[1].price - each[0].price) >= gap)
    cause = (
        f"{columns.title(column)} is not read, and tells two series of {book.symbols.names[symbol]} apart: "
        f"{before.price:.12g} for {shown(before.text(column))}, then {row.price:.12g} for "
        f"{shown(row.text(column))} {when(book, symbol, row.ts_ns)}"
    )
    is_certain = is_a_contract or all(map(_EXPIRY.fullmatch, last_with)) or (size > _WIDEST_SPREAD and not are_sides)
    return Suspicion(cause, ticks[0].text(column), is_certain)


def _of_kinds(book: Book, symbol: int, columns: Columns, column: int, ticks: Sequence[Row]) -> Suspicion | None:
    """Among the trades stand rows with another price, such as the day's high. Their label or their size shows it."""
    counts = Counter(row.text(column) for row in ticks)
    if _are_sides(counts):
        return None
    words = {value: vocabulary.folded(value) for value in counts}
    trades = [value for value in counts if words[value] in vocabulary.TRADE_TYPES]
    usual = (trades or [counts.most_common(1)[0][0]])[0]
    sizes = columns.called(vocabulary.QUANTITY)[:1] if counts[usual] > 1 else []

    def has_size(row: Row) -> bool:
        return any(rough_figure(row.text(size)) > 0 for size in sizes)

    usual_have_sizes = all(has_size(row) for row in ticks if row.text(column) == usual)
    is_called_a_kind = columns.has_word(column, vocabulary.KIND_WORDS) and not columns.has_word(column, _OF_TRADES)
    apart = _ANOTHER_KIND_OF_PRICE * abs(ticks[0].price)
    if len(ticks) >= _ENOUGH_FOR_A_USUAL_STEP:
        apart = max(apart, 5 * median(abs(row.price - before.price) for before, row in pairwise(ticks)))
    traded = [row.price for row in ticks if row.text(column) == usual]
    lowest, highest = min(traded), max(traded)
    are_quotes = not columns.is_called(column, vocabulary.ABOUT_A_TRADE) and (
        _come_in_rounds(ticks, column) or (is_called_a_kind and _lie_on_both_sides(ticks, column))
    )
    for value in (each for each in counts if each != usual):
        steps = [(before, row) for before, row in pairwise(ticks) if row.text(column) == value]
        moved = [row for before, row in steps if row.price != before.price]
        far = [row for before, row in steps if abs(row.price - before.price) > apart]
        is_named = words[value] in vocabulary.OTHER_PRICES or (trades and words[value] in vocabulary.QUOTE_TYPES)
        lacks_size = usual_have_sizes and not any(has_size(row) for _, row in steps)
        # An odd lot may have a size of 0 too, but it lies among the other trades.
        is_a_summary = lacks_size and (far or not any(lowest < row.price < highest for _, row in steps))
        if moved and (is_named or is_a_summary or are_quotes or (is_called_a_kind and 2 * len(far) > len(steps))):
            row = (far or moved)[0]
            cause = (
                f"{columns.title(column)} is not read, and may tell trades from other prices, such as the day's high: "
                f"{book.symbols.names[symbol]} is {row.price:.12g} for {shown(value)} {when(book, symbol, row.ts_ns)}, "
                "and that counts as a trade"
            )
            return Suspicion(cause, usual)
    return None


def _come_in_rounds(ticks: Sequence[Row], column: int) -> bool:
    """Whether each time has one row of every label, as a snapshot of a bid, an ask and a last price has."""
    rounds = [sorted(row.text(column) for row in rows) for _, rows in groupby(ticks, lambda row: row.ts_ns)]
    labels = sorted({row.text(column) for row in ticks})
    return rounds.count(labels) >= max(_FEWEST_ROUNDS, 0.8 * len(rounds))


def _lie_on_both_sides(ticks: Sequence[Row], column: int) -> bool:
    """Whether, of three labels or more, one is reached by steps up and another by steps down, as an ask and a bid."""
    rises: dict[str, list[bool]] = {}
    for before, row in pairwise(ticks):
        if before.text(column) != row.text(column) and before.price != row.price:
            rises.setdefault(row.text(column), []).append(row.price > before.price)
    shares = [sum(each) / len(each) for each in rises.values() if len(each) >= 2 * _FEWEST_ROUNDS]
    return len(shares) > 2 and min(shares) < 0.15 and max(shares) > 0.85


def _are_sides(values: Iterable[str]) -> bool:
    return {value.casefold().removesuffix(".0") for value in values} <= vocabulary.SIDES
