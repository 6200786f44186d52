"""Adds to a note's level what it stands on, and its fair value while the underlying's market is shut."""

from collections.abc import Iterator, Mapping
from datetime import date
from itertools import chain

from engine.book.book import Book
from engine.daily.market import Market
from engine.daily.venue_prices import VenuePrices
from engine.definitions.events import Kind
from engine.definitions.instants import SECOND_NS, rfc3339
from engine.definitions.schedule import Schedule, Session
from engine.definitions.trading_time import phase_in
from engine.kernel.arrays import KernelArrays
from engine.messages.outbox import Outbox
from engine.messages.types import Message
from engine.methods.day import Quote
from engine.methods.note import Note
from engine.methods.note_keys import Proxy
from engine.methods.terms import Weighted


def stops_ns(proxy: Proxy, schedule: Schedule, session: Session) -> Iterator[int]:
    """Yields the instants of a venue's day at which a note's prices stop, and its proxy's reference is taken."""
    last_ns = schedule.instant(session.date, proxy.stops_at) if proxy.stops_at else session.close_ns
    return (min(end_ns, max(last_ns, session.open_ns)) for _, end_ns in session.stretches)


class NoteFields:
    """None of these fields enters a level or a close."""

    def __init__(self, book: Book, market: Market, arrays: KernelArrays, outbox: Outbox, prices: VenuePrices) -> None:
        self._book = book
        self._market = market
        self._arrays = arrays
        self._outbox = outbox
        self._prices = prices
        self.notes = {
            id: note
            for id, note in book.notes.items()
            if book.rules_version >= 3 and (note.fx or note.underlying in book.venue_of.keys() | book.lagged_symbols)
        }
        """Those that have any of them."""

    def take_reference(self, id: str, proxy: Proxy, now_ns: int, stale_after: int) -> None:
        """Notes the price of every contract that is fresh, since the note may roll before its venue opens again."""
        quotes = ((each.symbol, self._fresh_tick(each.symbol, now_ns, stale_after)) for each in proxy.contracts)
        self._market.venues.proxy_refs[id] = {symbol: quote for symbol, quote in quotes if quote}

    def proxy_ticks(self, id: str, day: date, now_ns: int, stale_after: int) -> tuple[str, Quote, Quote] | None:
        """Returns the day's contract, its reference and its newest tick. None if they cannot be compared."""
        proxy = self._book.notes[id].proxy
        symbol = proxy.symbol_on(day) if proxy else None
        reference = self._market.venues.proxy_refs.get(id, {}).get(symbol or "")
        newest = self._fresh_tick(symbol, now_ns, stale_after) if symbol else None
        if not (symbol and reference and newest) or self._splits_tonight(id, symbol, now_ns):
            return None
        return symbol, reference, newest

    def _splits_tonight(self, id: str, symbol: str, now_ns: int) -> bool:
        """Returns whether a proxy splits before its venue next opens. Nothing says which of its ticks are after it."""
        venue = self._book.venue_of[self._book.notes[id].underlying]
        session = self._prices.sessions[venue]
        actions = chain(self._market.actions, *(record.actions_of.get(symbol, ()) for record in self._market.records))
        splits = (each for each in actions if each.symbol == symbol and each.kind == Kind.SPLIT)
        ex_dates = (self._book.schedule.ex_date(each.ts_ns) for each in splits)
        return now_ns > session.close_ns and any(
            session.date < day <= venue.schedule.calendar.shift(session.date, 1) for day in ex_dates
        )

    def _fresh_tick(self, symbol: str, now_ns: int, stale_after: int) -> Quote | None:
        price, stamp_ns, _ = self._arrays.newest(symbol)
        is_fresh = self._arrays.is_fresh(symbol, now_ns - stale_after * SECOND_NS)
        return Quote(price, stamp_ns, "tick") if is_fresh else None

    def add_to(self, levels: Mapping[str, Message], session: Session, now_ns: int) -> None:
        """Completes the levels of one instant, which are given by index."""
        for id in self.notes.keys() & levels.keys():
            note, level = self.notes[id], levels[id]
            if venue := self._book.venue_of.get(note.underlying):
                level["underlying_phase"] = phase_in(self._prices.sessions[venue], now_ns)
                level["underlying_ts"] = rfc3339(self._arrays.newest(note.underlying)[1])
            elif note.lag and not self._has_moved(note.underlying, session):
                # The kernel's price is the previous trading day's, and this note may have a newer close than that.
                terms = self._market.today.openings[id].terms
                assert isinstance(terms, Weighted)
                level["underlying"] = terms.holdings[0].price
            if note.fx:
                level["fx"] = self._arrays.price(note.fx)
            if note.proxy and level["status"] != "stale":
                self._add_fair_value(note, note.proxy, level, session, now_ns)

    def _has_moved(self, name: str, session: Session) -> bool:
        return name in self._book.indices or self._arrays.has_ticked(name, session.open_ns)

    def _add_fair_value(self, note: Note, proxy: Proxy, level: Message, session: Session, now_ns: int) -> None:
        fair = level["unrounded"]
        if level["underlying_phase"] != "live":
            ticks = self.proxy_ticks(note.id, session.date, now_ns, session.stale_after)
            if ticks is None:
                return
            _, reference, newest = ticks
            fair = max(0.0, fair * (1 + proxy.beta * (newest.value / reference.value - 1)))
        level["fair_value"] = self._outbox.rounded(note.id, fair)
        fresh_since_ns = max(session.open_ns, now_ns - session.stale_after * SECOND_NS)
        if note.market and fair > 0 and self._arrays.is_fresh(note.market, fresh_since_ns):
            level["fair_disparity"] = 100 * (self._arrays.price(note.market) / fair - 1)
