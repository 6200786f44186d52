"""The minute clock: starts the indices at the open, and publishes their levels and fires their resets on time."""

import numpy as np

from engine.book.book import Book
from engine.daily.chain import Chain
from engine.daily.doubts import published_doubts
from engine.daily.market import Market
from engine.definitions.instants import NEVER_NS, SECOND_NS
from engine.definitions.schedule import Session
from engine.intraday.late_ticks import LateTicks
from engine.intraday.resets import Resets, Stage
from engine.intraday.side_prices import SidePrices
from engine.intraday.staleness import Staleness
from engine.kernel.arrays import KernelArrays
from engine.kernel.ticks import Array
from engine.messages.outbox import LIVE, STALE, TRIGGERED, Outbox
from engine.messages.types import Message
from engine.methods.terms import Geared, Weighted


class Intraday:
    """Everything that happens between the open and the close, except the arithmetic of a tick."""

    def __init__(self, book: Book, market: Market, chain: Chain, arrays: KernelArrays, outbox: Outbox) -> None:
        self._book = book
        self._market = market
        self._chain = chain
        self._arrays = arrays
        self._outbox = outbox
        self.late_ticks = LateTicks(book, arrays)
        self.resets = Resets(book, market, chain, arrays, outbox, self.late_ticks)
        self.side_prices = SidePrices(book, arrays, outbox)
        self._staleness: Staleness | None = None
        self.published = 0
        """How many of the day's publication times have passed."""
        self.reads_levels_from_ns = NEVER_NS
        """From this time on, levels are worked out even with `closes_only`, so that the engine can go on live."""
        self._times = np.zeros(0, np.int64)
        self._unarmed: list[str] = []

    def start_day(self, session: Session, published: int = 0) -> None:
        self._session = session
        self.published = published
        self._times = self._book.schedule.publication_times(session)
        self._arrays.set_hours(session.stretches)
        self.resets.start_day(session)

    def end_day(self) -> None:
        self._unarmed = []
        self.late_ticks.end_day()
        self.resets.progress["stage"] = Stage.IDLE
        self.resets.refresh()
        self._arrays.stop_all()

    def begin(self, now_ns: int) -> None:
        """Starts the indices that have today's terms and are not running: all at the open, later those that resume."""
        self._count_unbuilt_levels(now_ns)
        stage, arrays = self.resets.progress["stage"], self._arrays
        self.arm_waiting()
        openings = self._market.today.openings
        stopped = self._chain.state.ended.keys() | self._chain.state.halted.keys()
        idle = [arrays.ids[position] for position in np.flatnonzero(stage == Stage.IDLE).tolist()]
        starting = self._unarmed = [id for id in idle if id in openings and id not in stopped]
        if not starting:
            return
        stage[[arrays.position_of[id] for id in starting]] = Stage.LIVE
        has_had_ticks = arrays.nodes["ts"].max() >= self._session.open_ns
        if self._needs_levels or has_had_ticks:
            self.arm_waiting()
        if has_had_ticks and now_ns <= self._session.close_ns:
            for id in starting:
                terms = openings[id].terms
                if isinstance(terms, Geared) and arrays.has_ticked(terms.underlying, self._session.open_ns):
                    self.resets.check(id, now_ns)
        self.refresh()

    def arm_waiting(self) -> None:
        """Puts the terms of the indices that have started into the kernel.

        In years of closes most days have neither a tick nor a level, so this is put off until the kernel is needed.
        """
        if not self._unarmed:
            return
        arrays, openings = self._arrays, self._market.today.openings
        starting = {id: openings[id].terms for id in self._unarmed}
        self._unarmed = []
        # Baskets come first, then the leveraged indices that may stand on them, and then the notes on those.
        weighted = {id: terms for id, terms in starting.items() if isinstance(terms, Weighted)}
        notes = {id: weighted.pop(id) for ids in self._book.notes_on.values() for id in ids if id in weighted}
        if weighted:
            arrays.add_baskets(weighted, self._session.open_ns)
        for id, terms in starting.items():
            if isinstance(terms, Geared):
                self.resets.arm(id, terms)
        if notes:
            arrays.add_baskets(notes, self._session.open_ns)
        arrays.start_counting(list(starting))

    def refresh(self) -> None:
        """Call it after indices have started, or have been restored."""
        self.resets.refresh()
        self._staleness = None

    @property
    def _needs_levels(self) -> bool:
        """A note's `disparity` notices follow from its levels, so these are worked out even if nobody wants them."""
        return not self._outbox.closes_only or self.side_prices.sends_notices

    @property
    def due_ns(self) -> int:
        """When `fire` must next be called."""
        if not len(self.resets.publishing):
            return self.resets.due_ns
        upcoming = self.published
        if not self._needs_levels:
            if self.reads_levels_from_ns == NEVER_NS:
                return self.resets.due_ns
            upcoming = max(upcoming, int(np.searchsorted(self._times, self.reads_levels_from_ns)))
        return min(self.resets.due_ns, int(self._times[upcoming]) if upcoming < len(self._times) else NEVER_NS)

    def fire(self, now_ns: int) -> None:
        """Does what is due at an instant, in the order of cause and effect: resets, levels, blackouts."""
        self._count_unbuilt_levels(now_ns)
        resets = self.resets
        # An index that resets now is not among those that publish: the level of its reset is its only one.
        publishing = resets.publishing
        has_timers = now_ns == resets.due_ns
        blacking_out = resets.due(Stage.TRIGGERED, now_ns) if has_timers else []
        for id in resets.due(Stage.BLACKOUT, now_ns) if has_timers else []:
            resets.reset(id, now_ns)
        if self.published < len(self._times) and self._times[self.published] == now_ns:
            self.published += 1
            self._publish(publishing, now_ns)
        for id in blacking_out:
            resets.black_out(id, now_ns)
        if has_timers:
            resets.refresh()

    def on_alarm(self, ids: list[str], now_ns: int) -> None:
        """The kernel has found these indices at their alarm level."""
        self._count_unbuilt_levels(now_ns)
        for id in ids:
            self.resets.check(id, now_ns)
        self.resets.refresh()

    def pass_instant(self, now_ns: int) -> None:
        """Follows a heartbeat. An index that starts later must not get this instant's level, built or not."""
        self._count_unbuilt_levels(now_ns + 1)

    def _count_unbuilt_levels(self, now_ns: int) -> None:
        """No timer runs for levels that nobody wants. They are counted in bulk before anything else happens."""
        if self.published < len(self._times) and self._times[self.published] < now_ns:
            passed = int(np.searchsorted(self._times, now_ns))
            self._outbox.count_levels(self.resets.publishing, passed - self.published)
            self.published = passed

    def _publish(self, positions: Array, now_ns: int) -> None:
        outbox, session = self._outbox, self._session
        if not self._needs_levels and now_ns < self.reads_levels_from_ns:
            outbox.count_levels(positions, 1)
            return
        self.arm_waiting()
        # A suspended index is read too, so that its next high, low and count of ticks start from here.
        shown = outbox.unsuspended(positions)
        readings = self._arrays.read(positions)[shown]
        positions = positions[shown]

        oldest_fresh_ns = now_ns - session.stale_after * SECOND_NS
        fresh_since_ns = max(session.open_ns, oldest_fresh_ns)
        self._staleness = self._staleness or Staleness(
            self._book, self._arrays, self._market.today, self._market.before
        )
        stale = self._staleness.stale_nodes(fresh_since_ns)
        statuses = np.where(stale[self._arrays.indices["source"][positions]], STALE, LIVE)
        if self.resets.due_ns != NEVER_NS:
            statuses[self.resets.progress["stage"][positions] == Stage.TRIGGERED] = TRIGGERED
        levels = outbox.send_levels(positions, now_ns, session.date, readings, statuses)

        # After the open or a break, some prices tick before others. That is no silence until `stale_after` has passed.
        trading_since_ns = max(start for start, _ in session.stretches if start <= now_ns)
        silent = self._staleness.silent_prices(stale) if trading_since_ns < oldest_fresh_ns else {}
        doubted = silent.keys() | self._chain.doubts.doubted_today()
        if doubted or self.side_prices.is_used:
            by_id: dict[str, Message] = {level["index"]: level for level in levels}
            self.side_prices.add_to(by_id, fresh_since_ns, now_ns, session.date)
            for id in doubted & by_id.keys():
                by_id[id]["doubts"] = published_doubts([*self._chain.doubts.of_day(id), *silent.get(id, ())])
