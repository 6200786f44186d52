"""The minute clock: starts the indices at the open, and publishes their levels and fires their resets on time."""

from math import isnan

import numpy as np

from engine.book.book import Book
from engine.daily.chain import Chain
from engine.daily.doubts import published_doubts
from engine.daily.market import Market
from engine.daily.venue_prices import VenuePrices
from engine.definitions.instants import NEVER_NS, SECOND_NS
from engine.definitions.schedule import Session
from engine.intraday.late_ticks import LateTicks
from engine.intraday.linked_notes import LinkedNotes
from engine.intraday.note_fields import NoteFields
from engine.intraday.resets import Resets, Stage
from engine.intraday.side_prices import SidePrices
from engine.intraday.staleness import Staleness
from engine.kernel.arrays import KernelArrays
from engine.kernel.ticks import Array
from engine.messages.outbox import LIVE, STALE, STATUSES, TRIGGERED, Outbox
from engine.messages.types import Message, Status
from engine.methods.day import Mark
from engine.methods.leverage.leveraged import Leveraged
from engine.methods.terms import Geared, Weighted


class Intraday:
    """Everything that happens between the open and the close, except the arithmetic of a tick."""

    def __init__(
        self, book: Book, market: Market, chain: Chain, arrays: KernelArrays, outbox: Outbox, prices: VenuePrices
    ) -> None:
        self._venue_prices = prices
        self._book = book
        self._market = market
        self._chain = chain
        self._arrays = arrays
        self._outbox = outbox
        self.late_ticks = LateTicks(book, arrays)
        self.note_fields = NoteFields(book, market, arrays, outbox, prices)
        self.resets = Resets(book, market, chain, arrays, outbox, self.late_ticks, self.note_fields)
        self.linked_notes = LinkedNotes(book, market, arrays, outbox, self.resets)
        redeemable = (note for note in book.notes.values() if note.redemption and book.rules_version >= 3)
        self._marked = list(
            dict.fromkeys(name for note in redeemable for name in note.lags() if name not in book.venue_of)
        )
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
        self.linked_notes.start_day(session)

    def end_day(self) -> None:
        for name in self._marked:
            self._mark(name)
        self._unarmed = []
        self.late_ticks.end_day()
        self.resets.progress["stage"] = Stage.IDLE
        self.resets.refresh()
        self._arrays.stop_all()

    def _mark(self, name: str) -> None:
        """Notes the price that stood at `close`, by which a note's `redemption` is judged."""
        arrays, price, source = self._arrays, None, name
        if name not in self._book.indices:
            price = arrays.price(name)
        elif self.resets.stage(name) != Stage.IDLE and name not in self._unarmed:
            index = self._book.indices[name]
            price, source = max(arrays.level(name), 0.0), index.underlying if isinstance(index, Leveraged) else name
        if price is not None and not isnan(price):
            self._market.today.marks[name] = Mark(price, arrays.has_ticked(source, self._session.open_ns))

    def stop(self, ids: list[str]) -> None:
        """Stops notes that have halted or ended while they were running."""
        self.arm_waiting()
        for id in ids:
            self.resets.set_stage(id, Stage.IDLE)
        self.resets.refresh()

    def restart(self, ids: list[str], now_ns: int) -> None:
        """Puts the notes on the terms that the day's record now has, and starts any that are not running."""
        self.arm_waiting()
        terms = {id: self._market.today.openings[id].terms for id in ids if self.resets.stage(id) != Stage.IDLE}
        if running := {id: each for id, each in terms.items() if isinstance(each, Weighted)}:
            self._arrays.change_terms(running, self._session.open_ns)
        self.begin(now_ns)
        self.arm_waiting()
        self.follow_links(now_ns)

    def follow_links(self, now_ns: int) -> None:
        """Call it after a linked index has changed its stage."""
        self._count_unbuilt_levels(now_ns)
        self.linked_notes.refresh(now_ns)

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
        self.refresh(now_ns)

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

    def refresh(self, now_ns: int) -> None:
        """Call it after indices have started, or have been restored."""
        self.linked_notes.refresh(now_ns)
        self.resets.refresh()
        self._staleness = None

    @property
    def _needs_levels(self) -> bool:
        """A note's `disparity` notices follow from its levels, so these are worked out even if nobody wants them."""
        return not self._outbox.closes_only or self.side_prices.sends_notices

    @property
    def due_ns(self) -> int:
        """When `fire` must next be called."""
        timers_ns = min(self.resets.due_ns, self.linked_notes.due_ns)
        if not len(self.resets.publishing):
            return timers_ns
        upcoming = self.published
        if not self._needs_levels:
            if self.reads_levels_from_ns == NEVER_NS:
                return timers_ns
            upcoming = max(upcoming, int(np.searchsorted(self._times, self.reads_levels_from_ns)))
        return min(timers_ns, int(self._times[upcoming]) if upcoming < len(self._times) else NEVER_NS)

    def fire(self, now_ns: int) -> None:
        """Does what is due at an instant, in the order of cause and effect: resets, levels, blackouts."""
        self._count_unbuilt_levels(now_ns)
        resets = self.resets
        has_links_due = now_ns >= self.linked_notes.due_ns
        if has_links_due:
            self.arm_waiting()
        done = [self._arrays.position_of[id] for id in self.linked_notes.before_levels(now_ns)] if has_links_due else []
        # An index that resets now is not among those that publish: the level of its reset is its only one.
        publishing = np.setdiff1d(resets.publishing, done) if done else resets.publishing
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
        if has_links_due:
            self.linked_notes.after_levels(now_ns)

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

    def status(self, id: str, now_ns: int) -> Status | None:
        """Returns the status that a level of a running index would have now."""
        return STATUSES[int(self._statuses(np.array([self._arrays.position_of[id]]), now_ns)[2][0])]

    def _statuses(self, positions: Array, now_ns: int) -> tuple[Staleness, Array, Array]:
        """Returns what judges staleness today, which nodes are stale, and the status of each of these indices."""
        session, market = self._session, self._market
        self._staleness = self._staleness or Staleness(self._book, self._arrays, market.today, market.before)
        on_venues = {symbol: self._venue_prices.is_stale(symbol, now_ns) for symbol in self._book.venue_of}
        stale = self._staleness.stale_nodes(max(session.open_ns, now_ns - session.stale_after * SECOND_NS), on_venues)
        statuses = np.where(stale[self._arrays.indices["source"][positions]], STALE, LIVE)
        if self.resets.due_ns != NEVER_NS or self._book.notes_on_linked:
            statuses[self.resets.progress["stage"][positions] == Stage.TRIGGERED] = TRIGGERED
            # The status `triggered` does not say whether an index is stale. A linked note cannot know, so no note asks.
            for id in self._book.notes_on if self._book.rules_version >= 3 else ():
                stale[self._arrays.node_of[id]] &= self.resets.stage(id) != Stage.TRIGGERED
        for symbol in self._book.notes_on_linked:  # Nor is an index silent whose market has only just started.
            stale[self._arrays.node_of[symbol]] &= not self._venue_prices.has_just_started(symbol, now_ns)
        return self._staleness, stale, statuses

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
        staleness, stale, statuses = self._statuses(positions, now_ns)
        levels = outbox.send_levels(positions, now_ns, session.date, readings, statuses)

        # After the open or a break, some prices tick before others. That is no silence until `stale_after` has passed.
        trading_since_ns = max(start for start, _ in session.stretches if start <= now_ns)
        silent = staleness.silent_prices(stale) if trading_since_ns < oldest_fresh_ns else {}
        doubted = silent.keys() | self._chain.doubts.doubted_today()
        if doubted or self.side_prices.is_used or self.note_fields.notes:
            by_id: dict[str, Message] = {level["index"]: level for level in levels}
            self.note_fields.add_to(by_id, session, now_ns)
            self.side_prices.add_to(by_id, fresh_since_ns, now_ns, session.date)
            for id in doubted & by_id.keys():
                by_id[id]["doubts"] = published_doubts([*self._chain.doubts.of_day(id), *silent.get(id, ())])
