"""The book's inputs, day by day: closing prices, rates, corporate actions and disruptions."""

from collections.abc import Container, Iterable, Iterator
from datetime import date

from msgspec import Struct, field
from msgspec.structs import replace

from engine.book.book import Book
from engine.daily.venue_history import VenueState
from engine.definitions.schedule import Session
from engine.methods.day import Action, DayRecord, Quote

MAX_DAYS_KEPT = 22
"""While an index is halted the days that it misses are kept, up to this many, so that it can catch up."""


class Market(Struct):
    """It keeps two days' records, and more while an index is halted or a venue's close may still change one."""

    records: list[DayRecord] = []
    """The last is the trading day under way, or the one that settled last."""
    rates: dict[str, Quote] = {}
    """The newest value of each."""
    actions: list[Action] = []
    """Those whose ex-date is still to come."""
    trading_day_rates: dict[str, Quote] = {}
    """For each rate whose newest value is dated on a day since the last trading day: the value before it."""
    lagged: dict[str, Quote] = {}
    """The newest close of each symbol that a note takes a day late, per share of today."""
    first_rates: dict[str, Quote] = {}
    """During a replay: the first value that a rate will have. It serves the days that would open without one."""
    venues: VenueState = field(default_factory=VenueState)

    @property
    def today(self) -> DayRecord:
        return self.records[-1]

    @property
    def before(self) -> DayRecord:
        return self.records[-2]

    def take_rate(self, symbol: str, quote: Quote, is_of_trading_day: bool) -> Quote:
        """Returns the quote as it is kept."""
        newest = self.rates.get(symbol)
        if newest:
            quote = replace(quote, previous=newest.previous if newest.ts_ns == quote.ts_ns else newest.value)
        if is_of_trading_day:
            self.trading_day_rates.pop(symbol, None)
        elif newest:
            self.trading_day_rates.setdefault(symbol, newest)
        self.rates[symbol] = quote
        return quote

    def open_day(self, session: Session, on_venues: Container[str]) -> None:
        """The actions of the symbols in `on_venues` wait for their own market's open."""

        def is_due(action: Action) -> bool:
            return action.ts_ns < session.open_ns and action.symbol not in on_venues

        due = [action for action in self.actions if is_due(action)]
        self.actions = [action for action in self.actions if not is_due(action)]
        record = DayRecord(session.date, self.first_rates | self.rates, due, trading_day_rates=self.trading_day_rates)
        self.records.append(record)
        self.lagged = {symbol: record.after_splits(symbol, quote) for symbol, quote in self.lagged.items()}
        record.lagged = dict(self.lagged)
        self.trading_day_rates = {}

    def carried_prices(self, book: Book) -> Iterator[tuple[str, Quote]]:
        """The previous closes, per share of today."""
        indices, today = book.indices, self.today
        for symbol, quote in self.before.prices.items():
            if symbol not in indices:
                ratio = today.split_ratio(symbol)
                yield symbol, quote if ratio == 1 else replace(quote, value=quote.value / ratio)

    def settle_day(self, book: Book, session: Session, last_ticks: Iterable[tuple[str, float, int]]) -> None:
        """Each symbol closes at its official close, or else its last price."""
        prices = dict(self.carried_prices(book))
        prices |= {symbol: Quote(price, ts_ns, "tick", session.date) for symbol, price, ts_ns in last_ticks}
        if session.date == book.base_date:
            for symbol, quote in base_quotes(book):
                if quote.day:
                    prices[symbol] = quote
                    if symbol in book.lagged_symbols:
                        self._take_lagged_base_price(symbol, quote, session)
                elif symbol not in self.rates or book.schedule.local_date(self.rates[symbol].ts_ns) < session.date:
                    self.rates[symbol] = quote
        self.today.prices = prices | self.today.prices
        self.today.settled = True

    def _take_lagged_base_price(self, symbol: str, quote: Quote, session: Session) -> None:
        """It is the base date's close. If there is no earlier one, the note's base value was made from it too."""
        self.today.lagged.setdefault(symbol, quote)
        if symbol not in self.lagged or self.lagged[symbol].ts_ns < session.open_ns:
            self.lagged[symbol] = quote

    def forget_old_days(self, any_halted: bool, needed: int) -> None:
        del self.records[: -MAX_DAYS_KEPT if any_halted else -needed]
        if not any_halted:
            self.records[0].openings = {}

    def fill_rate(self, symbol: str, quote: Quote) -> None:
        """For the days that opened without it."""
        for record in self.records:
            record.rates.setdefault(symbol, quote)

    def fill_lagged(self, symbol: str, quote: Quote) -> None:
        """For the days that opened without any close of it."""
        for record in self.records:
            quote = record.after_splits(symbol, quote)
            record.lagged.setdefault(symbol, quote)
        self.lagged.setdefault(symbol, quote)

    def fill_price(self, symbol: str, quote: Quote, since: date, or_older: bool) -> bool:
        """For the days from `since` that settled without it, or (`or_older`) on an older price. False if none did."""

        def lacks(record: DayRecord) -> bool:
            known = record.prices.get(symbol)
            return known is None or (or_older and (known.day or since) < since)

        lacking = [record for record in self.records if record.settled and record.date >= since and lacks(record)]
        for record in lacking:
            if record.date > since:
                quote = replace(quote, value=quote.value / record.split_ratio(symbol))
            record.prices[symbol] = quote
        return bool(lacking)


def base_quotes(book: Book) -> Iterator[tuple[str, Quote]]:
    """The book's `base_prices`, but for those of venues. Only prices have a `day`."""
    for symbol, value in book.base_prices.items():
        if symbol in book.venue_of or symbol in book.proxy_symbols:
            continue
        day = None if book.symbols.is_rate(symbol) else book.base_date
        yield symbol, Quote(value, book.schedule.settle_ns(book.base_date), "book", day)
