"""Puts the events of a running book through the filter, as the sequencer releases them.

Events that are on time need almost no memory, since duplicates share their stamp. A late one is judged among its
neighbours, as long as those are remembered. Beyond that this module does not guess:

- A tick whose neighbours are forgotten is UNDECIDED. The engine does not see it, but the journal keeps it.
- An event may overturn the verdict on an earlier one, as a main feed's back-fill or a cancellation does.

Either way the engine gets a REVIEW event, and judges it as it does a late tick. If it could matter, a replay follows,
which puts the whole journal through the filter again. So the memory here only saves replays, and may be small.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.feeds import Feed, feeds_of
from engine.definitions.events import Batch, Kind, Rejection, Role, Verdict, is_action
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.instants import DAWN_NS, NEVER_NS
from engine.filtering.cancellations import cancel, may_be_cancelled, reach_ns
from engine.filtering.filter import Feeds, Filter, Mask, is_fact
from engine.filtering.ties import tie_order
from feeds.ordering.recent import Recent, Unmatched

Times = NDArray[np.int64]


class Change(NamedTuple):
    """A backup has taken over a symbol, or has handed it back."""

    feed: Feed
    symbol: str
    is_takeover: bool


class LiveFilter:
    """What it remembers is committed with the book's state."""

    def __init__(self, book: Book) -> None:
        self.feeds = Feeds(feeds_of(book))
        self.recent = Recent(book, self.feeds)
        self.changes: list[Change] = []
        self.rejections: list[Rejection] = []
        """Whoever reports either of these clears the list."""
        self._book = book
        self._first_ns = book.schedule.action_ns(book.base_date) - 1
        self._keeps_hours = np.array(
            [name not in book.venue_of and name not in book.proxy_symbols for name in book.symbols.names], np.bool_
        ) & (book.symbols.roles != Role.RATE)

    def judge(self, batch: Batch) -> Batch:
        """Returns the events with their verdicts, and with any REVIEW events after those that caused them."""
        recent = self.recent
        is_plain = batch.ident is None and batch.kind.max(initial=0) < Kind.CANCEL and self._has_no_copies(batch)
        if is_plain and (not len(batch) or batch.stamps.min() > recent.last_cancelled_ns):
            recent.add(batch)
            return batch
        if recent.older and len(batch) and batch.ts[0] > recent.older.until_ns:
            recent.older = None
        batch = Batch.join([self._judge_day(*day) for day in self._by_trading_day(batch)])
        if self.feeds.have_backups:
            self._note_takeovers(batch)
        return batch

    def _has_no_copies(self, batch: Batch) -> bool:
        """New ticks of the first feed alone have none. So a restore, which adds a feed, costs no speed later on."""
        if not self.feeds.are_several:
            return True
        if self.feeds.have_backups or not len(batch) or (batch.feed is not None and batch.feed.any()):
            return False
        return not np.any(is_fact(batch.kind)) and bool(batch.stamps.min() > self.recent.heard.max(initial=DAWN_NS))

    def _by_trading_day(self, batch: Batch) -> Iterator[tuple[Batch, date]]:
        """Cuts at each open, since the engine can judge a REVIEW only on the trading day of its cause."""
        schedule = self._book.schedule
        while len(batch):
            # A corporate action that comes before anything else has the earliest turn that there is.
            day = last_trading_day_begun(schedule, max(batch.ts.item(0) - 1, self._first_ns))
            cut = int(np.searchsorted(batch.ts, schedule.action_ns(schedule.calendar.shift(day, 1)), "right"))
            yield batch[:cut], day
            batch = batch[cut:]

    def _judge_day(self, batch: Batch, day: date) -> Batch:
        recent = self.recent
        batch = replace(self._with_ties_in_order(batch), verdict=batch.verdicts.copy())
        assert batch.verdict is not None
        if recent.older:
            self.rejections += recent.older.judge(self._book, self.feeds, batch)
        is_judged = (batch.symbol >= 0) & (batch.kind <= Kind.STALE) & (batch.verdict == Verdict.COUNTS)
        newest_ns = np.maximum(recent.newest_ns(), recent.cancelled_ns)
        looks_back = is_judged & ((batch.kind != Kind.TICK) | (batch.stamps <= newest_ns[batch.symbol]))
        if not looks_back.any():
            batch.verdict[:] = self._verdicts(batch, recent.heard.copy())
            recent.add(batch)
            return batch

        reviews = _Reviews(self._book, self._keeps_hours, day)
        self._set_undecided_aside(batch, np.flatnonzero(looks_back), reviews)
        self._judge_among_neighbours(batch, np.flatnonzero(looks_back), reviews)
        if np.any(is_judged & (batch.kind == Kind.CANCEL)):
            self._cancel(batch, reviews)
        else:
            recent.add(batch)
        # Only a row that looks back can be the cause of a review.
        after = int(np.flatnonzero(looks_back)[-1]) + 1
        events = reviews.events(batch.ts.item(after - 1))
        return Batch.join([batch[:after], events, batch[after:]]) if len(events) else batch

    def _with_ties_in_order(self, batch: Batch) -> Batch:
        """Orders the ticks that are on time. A late one keeps its turn, and `_review_ties` sees to it."""
        if batch.stamped is None:
            order = tie_order(self.feeds, batch)
            return batch if order is None else batch[order]
        rows, on_time = np.arange(len(batch)), np.flatnonzero(batch.stamped == batch.ts)
        if (order := tie_order(self.feeds, batch[on_time])) is None:
            return batch
        rows[on_time] = on_time[order]
        return batch[rows]

    def _review_ties(self, events: Batch, verdicts: NDArray[np.uint8], reviews: "_Reviews") -> None:
        """Asks for a review of the ticks that would count in another order, had they all been on time."""
        by_stamp = np.argsort(events.stamps, kind="stable")
        rows = by_stamp[np.isin(verdicts[by_stamp], (Verdict.COUNTS, Verdict.COPY))]
        ticks = replace(events[rows], verdict=None)
        if (order := tie_order(self.feeds, ticks)) is not None:
            again = self._verdicts(ticks[order], self.feeds.nothing_heard(self._book))
            both = ticks[verdicts[rows] == Verdict.COUNTS], ticks[order][again == Verdict.COUNTS]
            played, right = (each[np.argsort(each.symbol, kind="stable")] for each in both)
            reviews.of_events(played[played.price != right.price] if len(played) == len(right) else played)

    def _verdicts(self, events: Batch, heard: Times) -> NDArray[np.uint8]:
        """Returns the filter's verdicts, for events in any order."""
        judge = Filter(self._book, self.feeds, heard)
        judge.foresee(events)
        if events.stamped is None:
            return judge.judge(events)
        order = np.argsort(events.stamped, kind="stable")
        verdicts = np.empty(len(events), np.uint8)
        verdicts[order] = judge.judge(events[order])
        return verdicts

    def _set_undecided_aside(self, batch: Batch, rows: Times, reviews: "_Reviews") -> None:
        """Of these rows, marks the ones whose neighbours are forgotten."""
        recent, feeds, late = self.recent, self.feeds, batch[rows]
        assert batch.verdict is not None
        # What is older than yesterday is a close or a rate. The engine takes it in by a replay, or rejects it.
        is_recent = late.stamps > reviews.previous_open_ns
        may_be_duplicate = feeds.are_several | (late.idents != 0)
        is_forgotten = is_recent & (late.stamps <= recent.forgotten_ns()[late.symbol])
        is_tick = (late.kind == Kind.TICK) & (
            (is_forgotten & may_be_duplicate) | (is_recent & (late.stamps <= recent.cancelled_ns[late.symbol]))
        )
        is_close = (late.kind == Kind.CLOSE) & is_recent & may_be_duplicate & (late.stamps <= recent.facts_from_ns)
        batch.verdict[rows[is_tick | is_close]] = Verdict.UNDECIDED
        reviews.of_events(late[is_tick | is_close])

        # The price of an earlier feed silences the backups for a while, and their ticks may be forgotten too.
        has_backups = feeds.table["rank"][late.feeds] < len(feeds.priorities) - 1
        silencing = late[has_backups & (late.kind <= Kind.CLOSE) & (is_forgotten | is_tick)]
        reviews.of_spans(silencing.symbol, silencing.stamps, silencing.stamps + feeds.longest_silence_ns - 1)

    def _judge_among_neighbours(self, batch: Batch, rows: Times, reviews: "_Reviews") -> None:
        """Judges the batch together with the remembered events that these of its rows bear on."""
        recent = self.recent
        assert batch.verdict is not None
        is_undecided = batch.verdict == Verdict.UNDECIDED
        recent.note_forgotten(batch[is_undecided])
        looking = batch[rows[~is_undecided[rows]]]
        remembered, symbol_count = recent.events, len(self._book.symbols)
        assert remembered.verdict is not None

        first_ns, has_facts = np.full(symbol_count, NEVER_NS), np.zeros(symbol_count, np.bool_)
        np.minimum.at(first_ns, looking.symbol, looking.stamps)
        first_ns = np.maximum(first_ns, np.maximum(recent.forgotten_ns(), recent.cancelled_ns) + 1)
        is_later = remembered.stamps >= first_ns[remembered.symbol]
        # A symbol's closes are judged all together or not at all. They are heard like ticks, so later ones are needed.
        has_facts[looking.symbol[is_fact(looking.kind)]] = True
        has_facts[remembered.symbol[is_later & (remembered.kind == Kind.CLOSE)]] = True
        is_neighbour = np.where(is_fact(remembered.kind), has_facts[remembered.symbol], is_later)
        neighbours = remembered[is_neighbour]
        heard = recent.heard_of_forgotten.copy()
        self.feeds.hear(heard, remembered[~is_neighbour])

        is_new = ~is_undecided
        repeats = neighbours.verdicts * (neighbours.verdicts == Verdict.REPEATED)
        events = Batch.join([replace(neighbours, verdict=repeats), batch[is_new]])
        events = replace(events, stamped=events.stamps)
        verdicts = self._verdicts(events, heard)
        is_touched = np.isin(events.stamps, looking.stamps) & (events.kind == Kind.TICK)
        self._review_ties(events[is_touched], verdicts[is_touched], reviews)
        again, batch.verdict[is_new] = verdicts[: len(neighbours)], verdicts[len(neighbours) :]
        is_overturned = (again == Verdict.COUNTS) != (neighbours.verdicts == Verdict.COUNTS)
        reviews.of_events(neighbours[is_overturned & ~is_action(neighbours.kind)])
        remembered.verdict[is_neighbour] = again

    def _cancel(self, batch: Batch, reviews: "_Reviews") -> None:
        """Takes a tick out at once if it is on time and beside its cancellation, so that no level ever stands on it."""
        recent, book = self.recent, self._book
        assert batch.verdict is not None
        is_cancel = (batch.kind == Kind.CANCEL) & (batch.symbol >= 0) & (batch.verdict != Verdict.TOO_LATE)
        known = Batch.join([recent.events, batch])
        row_of = np.arange(len(known)) - len(recent.events)
        is_named = may_be_cancelled(known, batch[is_cancel])
        ticks, cancels = known[is_named], np.flatnonzero(known.kind == Kind.CANCEL)
        # An earlier cancellation has a say if it may have taken one of these ticks.
        is_rival = np.isin(known.stamps[cancels], ticks.stamps) | np.isin(known.idents[cancels], ticks.idents)
        is_named[cancels] = is_rival | (row_of[cancels] >= 0)
        rows = np.flatnonzero(is_named)
        rows = rows[np.argsort(known.stamps[rows], kind="stable")]
        events, row_of = known[rows], row_of[rows]
        cancelled = cancel(book, self.feeds, events)
        forgotten_ns = recent.forgotten_ns()
        is_fresh = (row_of >= 0) & (events.stamps == events.ts) & (events.verdicts != Verdict.UNDECIDED)
        is_fresh &= events.stamps > np.maximum(forgotten_ns, recent.cancelled_ns)[events.symbol]
        instants = list(zip(events.symbol.tolist(), events.stamps.tolist(), strict=True))
        not_fresh = {instants[place] for place in np.flatnonzero(~is_fresh & (events.kind == Kind.TICK)).tolist()}
        recent.add(batch)

        at_once, in_doubt, spans = set(), [], []
        is_new = (events.kind == Kind.CANCEL) & (row_of >= 0) & is_cancel[np.maximum(row_of, 0)]
        for place in np.flatnonzero(is_new & (events.verdicts != Verdict.REPEATED)).tolist():
            (symbol, stamp_ns), ident = instants[place], events.idents.item(place)
            tick, verdict = cancelled.matches.taken_out.get(place), Verdict.UNDECIDED
            first_ns = reach_ns(book.schedules[symbol], stamp_ns) + 1 if ident else stamp_ns
            if tick is None or ident not in (0, events.idents[tick]):
                # An id that no tick here has may be that of any forgotten one.
                last_ns = min(stamp_ns, forgotten_ns.item(symbol)) if ident and tick is None else stamp_ns
                spans += [(symbol, first_ns, last_ns)] * (first_ns <= last_ns)
                recent.unmatched = Unmatched(min(recent.unmatched.from_ns, first_ns), recent.unmatched.events + 1)
            elif is_fresh[place] and instants[tick] not in not_fresh:
                verdict = Verdict.CANCELLED
                at_once.add(instants[tick])
                # A forgotten tick may have the same id. The cancellation would then be refused, and this one count.
                in_doubt += [tick] * (instants[tick] != instants[place] and first_ns <= forgotten_ns.item(symbol))
            else:
                spans.append((symbol, instants[tick][1], instants[tick][1]))
            batch.verdict[row_of[place]] = verdict
        taken = np.flatnonzero(cancelled.verdicts == Verdict.CANCELLED).tolist()
        batch.verdict[[row_of[place] for place in taken if instants[place] in at_once]] = Verdict.CANCELLED
        reviews.of_events(events[np.array(in_doubt, np.int64)])
        reviews.of_spans(*np.array(spans, np.int64).reshape(-1, 3).T)
        recent.note_cancellations(batch[is_cancel])

    def _note_takeovers(self, batch: Batch) -> None:
        takeovers, feeds = self.recent.takeovers, self.feeds

        def is_over(symbol: int, feed: int, tick_ns: int) -> bool:
            return bool(self.recent.heard[symbol, : feeds.table["rank"][feed]].max() >= tick_ns)

        ticks = batch[(batch.kind == Kind.TICK) & (batch.verdicts == Verdict.COUNTS) & feeds.are_backups(batch)]
        rows = dict(zip(ticks.symbol.tolist(), range(len(ticks)), strict=True))
        for symbol, row in rows.items():
            feed, tick_ns = ticks.feeds.item(row), ticks.stamps.item(row)
            feed_before, before_ns = takeovers.get(symbol, (None, DAWN_NS))
            # A backup that runs behind brings ticks of a silence that has ended. That is no takeover.
            if symbol < 0 or tick_ns < before_ns or (tick_ns < ticks.ts[row] and is_over(symbol, feed, tick_ns)):
                continue
            if feed_before is None or feeds.list[feed_before].priority != feeds.list[feed].priority:
                self.changes.append(Change(feeds.list[feed], self._book.symbols.names[symbol], is_takeover=True))
                feed_before = feed
            takeovers[symbol] = feed_before, tick_ns
        for symbol in takeovers.keys() & set(batch.symbol.tolist()) if takeovers else ():
            if is_over(symbol, *takeovers[symbol]):
                feed, _ = takeovers.pop(symbol)
                self.changes.append(Change(feeds.list[feed], self._book.symbols.names[symbol], is_takeover=False))


class _Reviews:
    """Gathers what may count otherwise. For each symbol the engine needs only the extremes of its stamps and prices."""

    def __init__(self, book: Book, keeps_hours: Mask, day: date) -> None:
        schedule = book.schedule
        self._session = schedule.session(day)
        self.previous_open_ns = schedule.action_ns(schedule.calendar.shift(day, -1))
        self._keeps_hours = keeps_hours
        self._first_ns, self._last_ns = (np.full(len(keeps_hours), each) for each in (NEVER_NS, DAWN_NS))
        self._low, self._high = (np.full(len(keeps_hours), nan) for _ in range(2))
        self._first_close_ns: dict[int, int] = {}

    def of_events(self, events: Batch) -> None:
        ticks, closes = events[events.kind == Kind.TICK], events[is_fact(events.kind)]
        ticks = ticks[self.of_spans(ticks.symbol, ticks.stamps, ticks.stamps)]
        np.fmin.at(self._low, ticks.symbol, ticks.price)
        np.fmax.at(self._high, ticks.symbol, ticks.price)
        for symbol, stamp_ns in zip(closes.symbol.tolist(), closes.stamps.tolist(), strict=True):
            self._first_close_ns[symbol] = min(self._first_close_ns.get(symbol, NEVER_NS), stamp_ns)

    def of_spans(self, symbols: NDArray[np.integer], first_ns: Times, last_ns: Times) -> Mask:
        """Notes that ticks in these spans may be taken out. Returns which spans can hold a tick that counts."""
        in_hours = (first_ns <= self._session.close_ns) & (last_ns >= self._session.open_ns)
        matters: Mask = in_hours | ~self._keeps_hours[symbols]
        first_ns = np.where(self._keeps_hours[symbols], np.maximum(first_ns, self._session.open_ns), first_ns)
        np.minimum.at(self._first_ns, symbols[matters], first_ns[matters])
        np.maximum.at(self._last_ns, symbols[matters], last_ns[matters])
        return matters

    def events(self, turn_ns: int) -> Batch:
        symbols = np.flatnonzero(self._first_ns < NEVER_NS)
        closes = self._first_close_ns
        stamps = np.concatenate(
            [np.array(list(closes.values()), np.int64), self._first_ns[symbols], self._last_ns[symbols]]
        )
        return Batch(
            np.full(len(stamps), turn_ns),
            np.concatenate([np.array(list(closes), np.int32), symbols, symbols]).astype(np.int32),
            np.concatenate([np.full(len(closes), nan), self._low[symbols], self._high[symbols]]),
            np.full(len(stamps), Kind.REVIEW, np.uint8),
            np.minimum(stamps, turn_ns),
            details={row: {"close": True} for row in range(len(closes))},
        )
