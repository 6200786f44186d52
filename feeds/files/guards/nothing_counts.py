"""Files that have rows, none of which counts. Their replay would be a flat index that looks like a result."""

from collections import Counter

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Role
from engine.definitions.schedule import Schedule
from engine.errors import InputError
from feeds.files.account import FileAccount
from feeds.files.dialect.spelling import likeness_key
from feeds.files.trading_hours import TradingHours, by_schedule

_SYMBOLS_LISTED = 5


class NothingCountsError(InputError):
    """The files were read, but no row of them bears on the book."""


class Counting:
    """Whether any event of one file counts. It stops looking at the first price that does."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self.has_prices = False
        self.a_price_counts = False
        self.anything_counts = False

    def follow(self, used: Batch) -> None:
        if self.a_price_counts or not len(used):
            return
        is_price = (used.kind <= Kind.CLOSE) & (self._book.symbols.roles[used.symbol] != Role.RATE)
        self.has_prices |= bool(is_price.any())
        self.a_price_counts = self._any_counts(used[is_price])
        self.anything_counts |= self.a_price_counts or not is_price.all()

    def _any_counts(self, prices: Batch) -> bool:
        book = self._book
        # A proxy's ticks count at any hour.
        if np.isin(prices.symbol, [book.symbols.ids.get(symbol, -1) for symbol in book.proxy_symbols]).any():
            return True
        return any(_any_count_by(schedule, prices[rows]) for schedule, rows in by_schedule(book, prices))


def _any_count_by(schedule: Schedule, prices: Batch) -> bool:
    if any(schedule.day_of_close(int(ts_ns)) for ts_ns in np.unique(prices.ts[prices.kind == Kind.CLOSE])):
        return True
    ticks = prices.ts[prices.kind == Kind.TICK]
    return any(len(some) and TradingHours(schedule, some).hold(some).any() for some in (ticks[-1:], ticks))


def why_nothing_counts(book: Book, account: FileAccount, unused: Counter[str]) -> tuple[str, str] | None:
    """The cause and the fix, for a file without an event that counts. None: it has no rows at all."""
    if account.kind_counts[Kind.TICK] and account.first:
        hours = book.schedule.hours
        return (
            f"every tick is outside the book's trading hours, {hours.open} to {hours.close} {hours.timezone} "
            f"(the first row: {account.first.words})",
            "Give --timezone if its times are in another zone, or --midnight date if they stand for dates",
        )
    if account.first:
        cause = f"no close is dated on a trading day (the first: {account.first.words})"
        return cause, "Check the book's calendar, or give --date-order, or --bar-stamp end if the dates end weeks"
    if account.unused_count:
        keys = set(map(likeness_key, book.symbols.names))
        likeliest = sorted(unused, key=lambda symbol: (likeness_key(symbol) not in keys, -unused[symbol]))
        found = ", ".join(likeliest[:_SYMBOLS_LISTED])
        return (
            f"no event matched the book: the input has {found}, and the book uses {_some_symbols(book)}",
            "Rename them in the book, or name a file's series as SYMBOL=FILE",
        )
    if account.skipped_messages:
        return f"no message gave an event ({account.skipped_messages})", "Check the source's `where` and `symbols`"
    if account.bad_count:
        return f"all its rows were left out: {account.left_out_words()}", "Leave out --skip-bad to see why"
    if account.filtered_count and not account.blank_count:
        if account.layout and not any(each.is_users for each in account.layout.conditions):
            column = account.layout.conditions[0].column + 1
            return "it holds no trade", f"Choose other rows with --where {column}=VALUE, or give --ignore {column}"
        return f"all its rows were left out: {account.left_out_words()}", "Check the value that you give to --where"
    if account.blank_count:
        return f"all its rows were left out: {account.left_out_words()}", "Choose another column, as FILE:COLUMN"
    return None


def _some_symbols(book: Book) -> str:
    calendar = book.schedule.calendar
    prices = (symbol for index in book.indices.values() for symbol in index.prices_on(book.base_date, calendar))
    return ", ".join([symbol for symbol in dict.fromkeys(prices) if symbol not in book.indices][:_SYMBOLS_LISTED])
