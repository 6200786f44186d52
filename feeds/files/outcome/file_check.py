"""What one file shows only as a whole: when its bars count, whether its dates are in order, and what it left unread."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind
from feeds.files.account import FileAccount
from feeds.files.bars import Bars
from feeds.files.dialect.bar_columns import BarSigns
from feeds.files.options import ReadOptions
from feeds.files.outcome.findings import Findings
from feeds.files.outcome.steps import OVERNIGHT_NS
from feeds.files.outcome.timeline import Timeline
from feeds.files.outcome.unread_columns import UnreadColumns
from feeds.files.rows import Located

Move = Callable[[Batch], Batch]
"""Gives events their right times."""

_ROWS_THAT_SHOW_DAYS = 1000
_NARROWEST_RANGE = 0.002
"""Most bars of a minute are narrower, and hide next to nothing. To keep them all would double the memory."""
_LEEWAY = 1.02
"""A settlement price may lie just outside the range of the trades."""


class FileCheck:
    """Follows the pieces of one file, from the first that has events."""

    def __init__(self, book: Book, account: FileAccount, options: ReadOptions, findings: Findings) -> None:
        self._book = book
        self._account = account
        self._resets = findings.resets
        self._timeline = Timeline(book)
        self._ranges: list[tuple[Batch, Batch]] = []
        self._unread: UnreadColumns | None = None
        self._bars: Bars | None = None
        if (layout := account.layout) and account.columns:
            self._unread = UnreadColumns(book, account, layout, account.columns)
            may_be_bars = layout.bars is not BarSigns.NONE or options.bar_stamp or options.bar_length
            if may_be_bars and not account.names_types:
                self._bars = Bars(book, account.name, layout.bars, layout.times.bar_stamp, options)

    def follow(self, piece: Located, used: Batch) -> None:
        """`used` are the piece's events on symbols of the book."""
        self._timeline.follow(used)
        if self._unread:
            self._unread.follow(piece)
        if self._bars:
            self._bars.follow(used)
        if (layout := self._account.layout) and layout.series[0].extremes and self._resets.is_watched.any():
            if _are_daily(used):
                self._keep_ranges(piece, 0.0)
            elif layout.bars in (BarSigns.CLEAR, BarSigns.FIGURES_ALONE):
                self._keep_ranges(piece, _NARROWEST_RANGE)

    def _keep_ranges(self, piece: Located, narrowest: float) -> None:
        """Reads the lows and highs of the symbols on which an index has a trigger."""
        assert self._account.layout and piece.rows
        batch, symbols = piece.batch, self._book.symbols
        is_watched = np.append(self._resets.is_watched, False)[batch.symbol] & (batch.kind <= Kind.CLOSE)
        for series in self._account.layout.series:
            is_own = batch.symbol == symbols.ids.get(series.symbol, -1) if series.symbol else True
            if series.extremes and len(rows := np.flatnonzero(is_watched & is_own)):
                high, low, close = piece.rows.numbers(list(series.extremes))[:, rows]
                is_a_bar = (low > 0) & (low <= _LEEWAY * close) & (close <= _LEEWAY * high)
                is_a_bar &= high - low >= narrowest * close
                bars = batch[rows[is_a_bar]]
                lows, highs = (replace(bars, price=each[is_a_bar] / close[is_a_bar]) for each in (low, high))
                self._ranges.append((lows, highs))

    def finish(self) -> Move | None:
        """Adds remarks to the account. Gives what moves the file's events, if they must move. Raises InputError."""
        account = self._account
        if self._unread:
            self._unread.check()
        self._timeline.check_days_and_months(account)
        moves = [self._timeline.evenings_moved(account)]
        for timing in self._bars.timings() if self._bars else ():
            account.bar_words = account.bar_words or timing.words
            account.remarks += [timing.remark] if timing.remark else []
            moves.append(timing.move)

        def move(batch: Batch) -> Batch:
            for each in filter(None, moves):
                batch = each(batch)
            return batch

        if self._ranges:
            self._resets.take_ranges(*(move(Batch.join(side)) for side in zip(*self._ranges, strict=True)))
        return move if any(moves) else None


def _are_daily(used: Batch) -> bool:
    """Whether the rows are closes, or may yet turn out to be daily bars with a time of day."""
    top = used[:_ROWS_THAT_SHOW_DAYS]
    return bool(
        top.kind.any() or (len(top) and (np.abs(np.diff(top.ts[top.symbol == top.symbol[0]])) > OVERNIGHT_NS).all())
    )
