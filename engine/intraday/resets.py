"""Watches each running index for its trigger and its zero floor, and takes it through a reset.

    stage      ends when                            and becomes
    LIVE       the move passes the trigger, at t0   TRIGGERED (it stays LIVE if the close is nearer than `cutoff`)
    TRIGGERED  t0 + wait                            BLACKOUT: nothing is published, and the ticks are gathered
    BLACKOUT   t0 + wait + window                   LIVE, on the references that the reset's style gives
    any        a tick gives a level <= 0            IDLE for good, if the index has a floor

The times come from the reset rule in the index's terms. A rule without a window resets at t0 and stays LIVE. If an
early close cuts into a reset, the reset ends at that close. A note is always in the stage of the index beneath it.

The kernel only tests each tick against one alarm level for each index, and gathers the window. The rules are here.
"""

from collections.abc import Mapping
from enum import IntEnum
from math import inf
from typing import Any

import numpy as np
from msgspec.structs import replace

from engine.book.book import Book
from engine.daily.chain import Chain
from engine.daily.doubts import published_doubts
from engine.daily.market import Market
from engine.definitions.instants import NEVER_NS, SECOND_NS, rfc3339
from engine.definitions.schedule import Session
from engine.intraday.late_ticks import LateTicks
from engine.intraday.note_fields import NoteFields
from engine.intraday.reset_styles import STYLES
from engine.kernel.arrays import KernelArrays
from engine.messages import types
from engine.messages.outbox import Outbox
from engine.methods.leverage.leveraged import Leveraged
from engine.methods.reset_rule import ResetRule
from engine.methods.terms import Geared, Weighted


class Stage(IntEnum):
    """Where an index stands within the trading day. Saved state stores these numbers."""

    IDLE = 0
    LIVE = 1
    TRIGGERED = 2
    BLACKOUT = 3


PROGRESS = np.dtype([("stage", "u1"), ("triggered_ns", "i8")])


class Resets:
    """The stage of every index, and the timers of those that are resetting."""

    def __init__(
        self,
        book: Book,
        market: Market,
        chain: Chain,
        arrays: KernelArrays,
        outbox: Outbox,
        late_ticks: LateTicks,
        note_fields: NoteFields,
    ) -> None:
        self._book = book
        self._market = market
        self._chain = chain
        self._arrays = arrays
        self._outbox = outbox
        self._late_ticks = late_ticks
        self._note_fields = note_fields
        self._linked_times = {id: (0, 0, 0) for ids in book.notes_on_linked.values() for id in ids}
        """For each note on a linked index, the times of that index's last reset: see engine.intraday.linked_notes."""
        self._leader_of = {
            note: id for id, notes in book.notes_on.items() if isinstance(book.indices[id], Leveraged) for note in notes
        }
        """For each note on a leveraged index, that index."""
        self._followers, self._leaders = (
            np.array([arrays.position_of[id] for id in ids], np.int64)
            for ids in (self._leader_of.keys(), self._leader_of.values())
        )
        self.progress = np.zeros(len(arrays.ids), PROGRESS)
        self.refresh()

    def start_day(self, session: Session) -> None:
        self._session = session

    def refresh(self) -> None:
        """Works out who publishes and which timers run. Call it after stages have changed."""
        self._late_ticks.note_new_alarms()
        stage = self.progress["stage"]
        if len(self._followers):
            running = stage[self._followers] != Stage.IDLE
            self.progress[self._followers[running]] = self.progress[self._leaders[running]]
        self.publishing = np.flatnonzero((stage == Stage.LIVE.value) | (stage == Stage.TRIGGERED.value))
        self._timers: dict[str, int] = {}
        for position in np.flatnonzero(stage >= Stage.TRIGGERED.value).tolist():
            if (id := self._arrays.ids[position]) not in self._leader_of and id not in self._linked_times:
                _, blackout_ns, reset_ns = self.times_ns(id)
                self._timers[id] = blackout_ns if stage[position] == Stage.TRIGGERED else reset_ns
        self.due_ns = min(self._timers.values(), default=NEVER_NS)

    def due(self, stage: Stage, now_ns: int) -> list[str]:
        """The indices whose time in this stage is up."""
        return [id for id, due_ns in self._timers.items() if due_ns == now_ns and self.stage(id) == stage]

    def has_reset_due(self, now_ns: int) -> bool:
        return now_ns == self.due_ns and bool(self.due(Stage.BLACKOUT, now_ns))

    def stage(self, id: str) -> Stage:
        return Stage(self.progress["stage"][self._arrays.position_of[id]])

    def times_ns(self, id: str) -> tuple[int, int, int]:
        """When a resetting index triggered, when its levels stop, and when they resume."""
        if id in self._linked_times:
            return self._linked_times[id]
        triggered_ns = int(self.progress["triggered_ns"][self._arrays.position_of[id]])
        rule, close_ns = self._rule(self._leader_of.get(id, id)), self._session.close_ns
        return triggered_ns, min(rule.blackout_ns(triggered_ns), close_ns), min(rule.reset_ns(triggered_ns), close_ns)

    def times(self, id: str) -> types.ResetTimes:
        return reset_times(self.times_ns(id))

    def follow(self, id: str, stage: Stage, times_ns: tuple[int, int, int] | None) -> None:
        """Puts a running note in the stage of its linked index."""
        if self.stage(id) != Stage.IDLE:
            self.set_stage(id, stage)
            self._linked_times[id] = times_ns or (0, 0, 0)

    def arm(self, id: str, terms: Geared) -> None:
        """Puts the terms into the kernel, with an alarm at the trigger or the floor, whichever comes first."""
        self._arrays.set_geared(id, terms)
        self._watch(id, terms)

    def _watch(self, id: str, terms: Geared) -> None:
        if terms.trigger_price is not None:
            self._arrays.set_alarm(id, max(terms.level_at(terms.trigger_price), _floor(terms)))
        elif terms.has_floor:
            self._arrays.set_alarm(id, 0.0)

    def check(self, id: str, now_ns: int) -> None:
        """Tests the floor and the trigger, at the last price."""
        terms = self._terms(id)
        price = self._arrays.price(terms.underlying)
        is_at_floor = terms.has_floor and self._arrays.level(id) <= 0
        if terms.is_beyond_trigger(price) and (not is_at_floor or self._resets_before_floor(id, now_ns)):
            self._trigger(id, terms, price, now_ns)
        elif is_at_floor:
            self._terminate(id, price, now_ns)

    def watch_again(self, now_ns: int) -> None:
        """The close has moved later, so an index whose trigger was ignored may have time for a reset after all."""
        for id in [id for id in self._arrays.ids if id in self._market.today.reset_or_ended]:
            if self.stage(id) == Stage.LIVE and not self._is_past_cutoff(id, now_ns):
                self._watch(id, self._terms(id))
                self.check(id, now_ns)
        self.refresh()

    def _resets_before_floor(self, id: str, now_ns: int) -> bool:
        return STYLES[self._rule(id).price].precedes_floor and not self._is_past_cutoff(id, now_ns)

    def _is_past_cutoff(self, id: str, now_ns: int) -> bool:
        return self._session.close_ns - now_ns < self._rule(id).cutoff * SECOND_NS

    def _trigger(self, id: str, terms: Geared, price: float, now_ns: int) -> None:
        assert terms.trigger is not None and terms.trigger_price is not None
        self._arrays.set_alarm(id, _floor(terms))
        self._note_reset_or_ending(id, now_ns)
        move = types.TriggerMove(
            underlying=price,
            move=100 * (price / terms.underlying_ref - 1),
            trigger=terms.trigger,
            trigger_price=terms.trigger_price,
        )
        if self._is_past_cutoff(id, now_ns):
            closes_at = rfc3339(self._session.close_ns)
            self._send(id, "trigger_ignored", now_ns, types.TriggerIgnored(**move, closes_at=closes_at))
            return
        self.progress[self._arrays.position_of[id]] = (Stage.TRIGGERED, now_ns)
        self._send(id, "trigger", now_ns, types.Trigger(**move, **self.times(id)))
        if not self._rule(id).window:
            self._reset_at_once(id, now_ns)

    def black_out(self, id: str, now_ns: int) -> None:
        self.set_stage(id, Stage.BLACKOUT)
        self._arrays.open_window(id, self._arrays.price(self._terms(id).underlying))
        for each in (id, *self._running_notes(id)):
            self._send(each, "blackout", now_ns, self.times(id))

    def _reset_at_once(self, id: str, now_ns: int) -> None:
        highs = {each: self._arrays.high(each) for each in (id, *self._running_notes(id))}
        if self._take_new_references(id, now_ns):
            for each, high in highs.items():
                self._arrays.set_range(each, high)
            self.check(id, now_ns)

    def reset(self, id: str, now_ns: int) -> None:
        """Ends a blackout. Its level is the new reference, and stands for all the ticks of the window."""
        terms = self._take_new_references(id, now_ns)
        if terms is None:
            return
        if self._arrays.level(id) > 0:
            self.send_reset_level(id, now_ns, terms.level_ref, terms.underlying_ref)
            for note, note_terms in self._running_notes(id).items():
                value = note_terms.level(lambda name: terms.level_ref if name == id else self._arrays.price(name))
                self.send_reset_level(note, now_ns, value, terms.level_ref)
        self.check(id, now_ns)

    def _take_new_references(self, id: str, now_ns: int) -> Geared | None:
        """Returns the new terms, or None if the index cannot go on from them."""
        old = self._terms(id)
        price, window = self._arrays.price(old.underlying), self._arrays.window(id)
        terms = old.after_reset(*STYLES[self._rule(id).price].references(old, window, price))
        if terms.level_ref <= 0:
            self._terminate(id, price, now_ns)
            return None
        self._note_reset_or_ending(id, now_ns)
        openings = self._market.today.openings
        openings[id] = replace(openings[id], terms=terms)
        if not terms.is_in_range():  # A basket may have averaged zero. The chain then halts the index.
            self._stop(id)
            self._chain.advance([id, *self._book.notes_on.get(id, ())], now_ns)
            return None
        self.set_stage(id, Stage.LIVE)
        self.arm(id, terms)
        if notes := self._running_notes(id):
            self._arrays.add_baskets(notes, self._session.open_ns)
        self._send(id, "reset", now_ns, types.Reset(**terms.published(), ticks_averaged=window.ticks))
        return terms

    def _terminate(self, id: str, price: float, now_ns: int) -> None:
        notes = self._running_notes(id)
        self._stop(id)
        self._note_reset_or_ending(id, now_ns)
        self._end(id, price, now_ns)
        for note in notes:
            self.end_note(note, now_ns)

    def end_note(self, id: str, now_ns: int) -> None:
        """Ends a note with the index beneath it."""
        self.set_stage(id, Stage.IDLE)
        self._end(id, 0.0, now_ns)
        for notice in self._book.notes[id].redemption_at(0.0, self._market.today.openings[id].memory):
            self._send(id, notice.type, now_ns, notice.fields)

    def _end(self, id: str, underlying: float, now_ns: int) -> None:
        self._chain.state.ended[id] = self._session.date
        self._send(id, "terminated", now_ns, types.Terminated(underlying=underlying))
        zero = {"level": 0.0, "unrounded": 0.0, "low": 0.0, "underlying": underlying}
        self._send_level(id, now_ns, "terminated", zero)

    def _stop(self, id: str) -> None:
        for each in (id, *self._running_notes(id)):
            self.set_stage(each, Stage.IDLE)
        self._arrays.set_alarm(id, -inf)

    def _note_reset_or_ending(self, id: str, now_ns: int) -> None:
        self._market.today.reset_or_ended.add(id)
        self._late_ticks.note_reset_or_ending(self._terms(id).underlying, now_ns)

    def _running_notes(self, id: str) -> dict[str, Weighted]:
        running = (note for note in self._book.notes_on.get(id, ()) if self.stage(note) != Stage.IDLE)
        return {note: self._arrays.baskets.terms[note] for note in running}

    def send_reset_level(self, id: str, now_ns: int, level: float, underlying: float) -> None:
        rounded = self._outbox.rounded(id, level)
        shown = {"level": rounded, "unrounded": level, "high": rounded, "low": rounded, "underlying": underlying}
        self._send_level(id, now_ns, "reset", shown)

    def _terms(self, id: str) -> Geared:
        terms = self._market.today.openings[id].terms
        assert isinstance(terms, Geared)
        return terms

    def _rule(self, id: str) -> ResetRule:
        rule = self._terms(id).reset
        assert rule is not None
        return rule

    def set_stage(self, id: str, stage: Stage) -> None:
        self.progress["stage"][self._arrays.position_of[id]] = stage

    def _send_level(self, id: str, now_ns: int, status: types.LevelStatus, instead: dict[str, Any]) -> None:
        """Sends a level off the minute grid. `instead` has the fields that do not come from the kernel."""
        reading = self._arrays.read(np.array([self._arrays.position_of[id]]))
        body = dict(zip(reading.dtype.names or (), reading.item(), strict=True)) | instead | {"status": status}
        self._note_fields.add_to({id: body}, self._session, now_ns)
        if doubts := self._chain.doubts.of_day(id):
            body["doubts"] = published_doubts(doubts)
        self._send(id, "level", now_ns, body)
        self._outbox.show(id, now_ns, body)

    def _send(self, id: str, type: types.MessageType, now_ns: int, body: Mapping[str, object]) -> None:
        self._outbox.send(id, type, now_ns, self._session.date, body)


def reset_times(times_ns: tuple[int, int, int]) -> types.ResetTimes:
    triggered_at, blackout_at, resumes_at = map(rfc3339, times_ns)
    return types.ResetTimes(triggered_at=triggered_at, blackout_at=blackout_at, resumes_at=resumes_at)


def _floor(terms: Geared) -> float:
    return 0.0 if terms.has_floor else -inf
