"""Keeps the prices of the venues' symbols, and writes into each day's record what the notes take from them."""

from datetime import date, timedelta
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from engine.book.book import Book
from engine.book.venues import Venue
from engine.daily.market import MAX_DAYS_KEPT, Market
from engine.daily.venue_history import Link, VenueHistory
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.instants import SECOND_NS
from engine.definitions.schedule import Session
from engine.definitions.trading_time import day_due, has_traded_longer
from engine.kernel.arrays import KernelArrays
from engine.methods.day import DayRecord, Mark, Quote, VenueClose, VenueFacts

_HISTORY_KEPT = timedelta(45)
"""Longer than a close may be late, so that a day's second close can be told from its first."""


class VenuePrices:
    """The kernel takes a venue's ticks, and knows only the newest. This reads that one whenever it comes to matter.

    A note's method never looks here. It reads `VenueFacts` in the day's record, which `refresh` works out again
    when a close or a split changes. So a note's day stays a pure function of its record, and can be done again.
    """

    def __init__(self, book: Book, market: Market, arrays: KernelArrays) -> None:
        self._book = book
        self._market = market
        self._arrays = arrays
        known = market.venues.histories
        self.histories = market.venues.histories = {
            symbol: known.get(symbol) or VenueHistory(link=Link() if venue.book_name else None)
            for symbol, venue in book.venue_of.items()
        }
        self.sessions: dict[Venue, Session] = {}
        """The trading day that each venue has last opened."""
        self._lags: dict[str, set[int]] = {symbol: set() for symbol in book.venue_of}
        for note in book.notes.values():
            for symbol, lag in note.lags().items():
                self._lags.get(symbol, set()).add(lag)
        self._publication_times = lru_cache(2 * len(book.venues))(
            lambda venue, session: venue.schedule.publication_times(session)
        )

    def day_of(self, symbol: str) -> date:
        return self.sessions[self._book.venue_of[symbol]].date

    # The newest price

    def history(self, symbol: str) -> VenueHistory:
        """Returns the symbol's history, with the newest tick that the kernel has applied."""
        history, newest = self.histories[symbol], self.newest(symbol)
        if newest and newest is not history.newest:
            history.newest = history.last_ticks[self.day_of(symbol)] = newest
            history.ticked_ns = newest.ts_ns
            history.ticks_seen = self._arrays.newest(symbol)[2]
        return history

    def newest(self, symbol: str) -> Quote | None:
        """Returns the symbol's newest price, and changes nothing."""
        history, (price, stamp_ns, ticks) = self.histories[symbol], self._arrays.newest(symbol)
        return history.newest if ticks == history.ticks_seen else Quote(price, stamp_ns, "tick", self.day_of(symbol))

    def offer(self, symbol: str, quote: Quote, now_ns: int) -> bool:
        """Moves the notes to a price that is no tick of the feed, unless a newer one stands. Returns whether it did."""
        history = self.history(symbol)
        newest = history.newest
        if newest and newest.source != "book" and (quote.day, quote.ts_ns) < (newest.day, newest.ts_ns):
            return False
        history.newest = quote
        self._arrays.move(symbol, history.value_on(quote, self.day_of(symbol)), now_ns, quote.ts_ns)
        history.ticks_seen = self._arrays.newest(symbol)[2]
        return True

    def rescale(self, symbol: str) -> None:
        """Gives the kernel the newest price after the splits that now hold. The notes on it must then start again."""
        history = self.history(symbol)
        if history.newest:
            price = history.value_on(history.newest, self.day_of(symbol))
            self._arrays.set_price(symbol, price)
            self._arrays.expect_price(symbol, price)

    def is_stale(self, symbol: str, now_ns: int) -> bool:
        """Returns whether the price is stale. A shut market is no fault, so it ages only while its venue trades."""
        venue, link = self._book.venue_of[symbol], self.histories[symbol].link
        _, stamp_ns, _ = self._arrays.newest(symbol)
        if link:
            return link.is_stale or stamp_ns < self._last_level_due_ns(venue, symbol, now_ns)
        limit_ns = self.sessions[venue].stale_after * SECOND_NS
        return not self._arrays.is_fresh(symbol, stamp_ns) or has_traded_longer(
            venue.schedule, stamp_ns, now_ns, limit_ns
        )

    def has_just_started(self, symbol: str, now_ns: int) -> bool:
        """Returns whether the symbol's venue has opened or ended a break within its `stale_after`."""
        session = self.sessions[self._book.venue_of[symbol]]
        return any(0 <= now_ns - start_ns <= session.stale_after * SECOND_NS for start_ns, _ in session.stretches)

    def _last_level_due_ns(self, venue: Venue, symbol: str, now_ns: int) -> int:
        """Returns the time of the newest level that a linked book should have published by now, or else 0."""
        session = self.sessions[venue]
        if (behind_ns := venue.delay_ns - self._book.delay_ns) > 0:  # Nothing waits for such a book's levels.
            now_ns -= behind_ns + (session.publish_every + session.stale_after) * SECOND_NS
        if now_ns < session.open_ns:
            session = venue.schedule.session(last_trading_day_begun(venue.schedule, now_ns - 1))
        if session.date <= venue.indices[symbol].base_date:
            return 0
        times = self._publication_times(venue, session)
        return int(times[np.searchsorted(times, now_ns, "right") - 1])

    # The book's days

    def open_day(self) -> None:
        today = self._market.today
        for symbol in self.histories:
            today.venues[symbol] = VenueFacts(self.day_of(symbol), first=self.history(symbol).newest)
            self.refresh(symbol)

    def mark(self, symbol: str) -> None:
        """Notes the price that stands as the book stops trading, by which `redemption` is judged."""
        today, history = self._market.today, self.history(symbol)
        has_ticked = history.ticked_ns > self._book.schedule.session(self._market.before.date).close_ns
        today.venues[symbol] = replace(today.venues[symbol], last=history.newest, has_ticked=has_ticked)
        self.refresh(symbol)

    def settle_day(self, now_ns: int) -> None:
        """Fixes the prices that stand in for the closes that have not come."""
        today = self._market.today
        self.take_base_prices(now_ns)
        for symbol, venue in self._book.venue_of.items():
            history = self.history(symbol)
            due = {lag: day_due(venue.schedule, today.date, lag) for lag in sorted(self._lags[symbol])}
            stand_ins = {lag: price for lag, day in due.items() if (price := history.last_price(day))}
            today.venues[symbol] = replace(today.venues[symbol], stand_ins=stand_ins)
            self.refresh(symbol)
            oldest = self._market.records[0].date - _HISTORY_KEPT
            history.forget_before(oldest, self._book.schedule.settle_ns(oldest))

    def take_base_prices(self, now_ns: int) -> None:
        """Files the closes that the book gives, or that a linked index starts from."""
        book = self._book
        settled = {record.date for record in self._market.records if record.settled}
        for id, note in book.notes.items():
            for symbol, lag in note.lags().items() if book.base_date_of(id) in settled else ():
                if venue := book.venue_of.get(symbol):
                    due, start = day_due(venue.schedule, book.base_date_of(id), lag), venue.indices.get(symbol)
                    given = {}
                    if start and due <= start.base_date:
                        given = dict.fromkeys((due, start.base_date), start.base_level)
                    elif symbol in book.base_prices:
                        given = {
                            day_due(venue.schedule, book.base_date, max(self._lags[symbol])): book.base_prices[symbol]
                        }
                    for day, price in given.items():
                        self._file_base(symbol, day, price, now_ns)

    def _file_base(self, symbol: str, day: date, price: float, now_ns: int) -> None:
        history = self.history(symbol)
        if day in history.closes:
            return
        stamp_ns = min(self._book.schedule_of(symbol).settle_ns(day), now_ns)
        history.closes[day] = Quote(price, stamp_ns, "book", day)
        self.offer(symbol, history.closes[day], now_ns)

    def refresh(self, symbol: str) -> bool:
        """Works the symbol's facts out again for every day that is kept. Returns whether notes must be revised."""
        history, has_changed = self.histories[symbol], False
        records = self._market.records
        for before, record in zip([None, *records], records, strict=False):
            old = record.venues.get(symbol)
            if old is None or before is None:  # The oldest day has none before it, and is never done again.
                continue
            facts = old if record.settled else replace(old, day=self.day_of(symbol))
            previous = before.venues.get(symbol, facts)
            facts = replace(
                facts,
                scale=history.scale(previous.day, facts.day),
                opening=self._opening(history, facts, record),
                closes=self._closes(symbol, facts, record) if record.settled else {},
                has_ended=bool(history.link and history.link.ended_ns <= self._book.schedule.settle_ns(record.date)),
            )
            old_mark = record.marks.pop(symbol, None)
            if facts.last and not history.is_void(facts.last.ts_ns):
                record.marks[symbol] = Mark(history.value_on(facts.last, facts.day), facts.has_ticked)
            record.venues[symbol] = facts
            is_same = (facts, record.marks.get(symbol)) == (old, old_mark)
            has_changed |= not is_same and (record.settled or facts.scale != old.scale)
        return has_changed

    def _opening(self, history: VenueHistory, facts: VenueFacts, record: DayRecord) -> float | None:
        """Returns the newest price at the book's open, had every close come on time."""
        open_ns = self._book.schedule.action_ns(record.date)
        earlier = [close for close in history.closes.values() if close.ts_ns <= open_ns or close.source == "book"]
        if link := history.link:
            earlier = [replace(each, value=link.unrounded.get(each.day or date.min, each.value)) for each in earlier]
        # Of equal times the first counts, so a close that has been restated takes the place of the one that stood.
        prices = [*earlier, *filter(None, [facts.first])]
        newest = max(prices, key=lambda quote: (quote.day, quote.source != "book", quote.ts_ns), default=None)
        return history.value_on(newest, facts.day) if newest else None

    def _closes(self, symbol: str, facts: VenueFacts, record: DayRecord) -> dict[int, VenueClose]:
        history, schedule, closes = self.histories[symbol], self._book.schedule_of(symbol), {}
        for lag in sorted(self._lags[symbol]):
            due, stand_in = day_due(schedule, record.date, lag), facts.stand_ins.get(lag)
            newest = max((day for day in history.closes if day <= due), default=None)
            is_newer = newest and (stand_in is None or newest >= (stand_in.day or newest))
            if (link := history.link) and link.ended_on and link.ended_on <= due:
                # The index may have ended after the note's `settle`. No close of that day will come but this.
                closes[lag] = VenueClose(due, 0.0, True, Quote(0.0, link.ended_ns, "close", due))
            elif price := history.closes[newest] if newest and is_newer else stand_in:
                is_official = price.day == due and price.source != "tick"
                doubts = history.doubts.get(price.day or due, ())
                if history.link:  # A note shares the doubts of its index's day, whichever close it takes.
                    doubts += history.link.doubts_at_open.get(facts.day, ())
                closes[lag] = VenueClose(due, history.value_on(price, facts.day), is_official, price, doubts)
        return closes

    # How far back the engine can go by itself

    def days_to_keep(self) -> int:
        """Returns how many of the book's days must be kept, since a close that they took may still come on time."""
        records = self._market.records
        count = 2
        while count < min(len(records), MAX_DAYS_KEPT) and any(
            day_due(venue.schedule, records[-count].date, 0) >= session.date for venue, session in self.sessions.items()
        ):
            count += 1
        return count

    def has_missed_open(self, stamp_ns: int) -> bool:
        """Returns whether an event belongs before the book's last open, and so in the checkpoint that was taken then.

        The service then replays even what the engine can take by itself, or a later replay would start without it.
        """
        return len(self._market.records) > 1 and stamp_ns <= self._book.schedule.action_ns(self._market.today.date)

    def reaches(self, symbol: str, day: date) -> bool:
        """Returns whether every day of the book that stands on this day of the venue is still kept."""
        oldest = self._market.records[0].date
        has_started = any(self._book.base_date_of(id) <= oldest for id in self._book.dependents[symbol])
        return not has_started or day_due(self._book.schedule_of(symbol), oldest, 0) < day
