"""A read-only view of an engine. It is the only way in which code outside this package looks into one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from engine.book.book import Book
from engine.core import Engine
from engine.daily.late_input import Correcting, Pending
from engine.definitions.schedule import Session
from engine.definitions.trading_time import phase_at
from engine.intraday.reset_styles import STYLES
from engine.intraday.resets import Stage
from engine.kernel import ticks
from engine.messages import types
from engine.messages.outbox import STATUSES, suspension_halt
from engine.messages.waiting import HeldClose
from engine.methods.day import Day, Opening, Quote
from engine.methods.reset_rule import ResetRule

__all__ = [
    "Correcting",
    "Counts",
    "EngineView",
    "FrozenView",
    "Pending",
    "Provisional",
    "Shown",
    "Tick",
    "reset_price_words",
]


class Shown(NamedTuple):
    """An index's last published level or close. `status` is None before the first."""

    seq: int
    """The number of the index's last message, of any type."""
    ts_ns: int
    level: float
    unrounded: float
    status: types.Status | None


class Tick(NamedTuple):
    symbol: str
    price: float
    ts_ns: int


class Provisional(NamedTuple):
    """A held close."""

    id: str
    day: date
    body: dict[str, Any]
    """That of its `provisional_close`."""
    published: float | None
    """The level of the close that it corrects, if one is out."""


class Counts(NamedTuple):
    """What an engine has done since it was made or restored."""

    applied_ticks: int
    level_updates: int
    skipped: Mapping[str, int]


@dataclass(frozen=True, slots=True)
class FrozenView:
    """A copy of where a book stood, which another thread may read while the engine goes on.

    Taking it copies a few arrays. Whatever costs Python time for each index is left to the reader. The sequences are
    in the order of `book.indices`.
    """

    book: Book
    clock_ns: int
    session: Session
    day: date
    phases: list[types.Phase]
    resetting: Mapping[str, tuple[int, int, int]]
    """For each index between its trigger and its reset: when it triggered, when levels stop, and when they resume."""
    prices: ticks.Array
    """The last price of what moves each index."""
    priced_ns: ticks.Array
    openings: Mapping[str, Opening[Any]]
    rates: Mapping[str, Quote]
    closing_prices: Mapping[str, Quote]
    """From `settle` until the next open: the closes of the providers' levels that indices are compared with."""
    _shown: ticks.Array
    proxy_ns: Mapping[str, int] = field(default_factory=dict)
    """By note, the stamp of its proxy's newest tick. A note whose contract of the day has had none is left out."""
    held_since_ns: tuple[int, ...] = ()
    """For each held close, the engine's time when it was first held."""

    @property
    def venue_phases(self) -> list[types.VenuePhase]:
        """In the order of `book.venues`."""
        return [phase_at(venue.schedule, self.clock_ns) for venue in self.book.venues]

    def shown(self) -> list[Shown]:
        return _as_shown(self._shown)


class EngineView:
    """Answers from the engine as it stands now. It never shows a level that was not published, except in `price`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @property
    def book(self) -> Book:
        return self._engine.book

    @property
    def clock_ns(self) -> int:
        """The time of the newest event."""
        return self._engine.clock_ns

    @property
    def session(self) -> Session | None:
        """The trading day under way, or else the next. None before the first event."""
        return self._engine.session

    @property
    def next_day(self) -> date | None:
        """Between one day's settle and the next open: the day that will open."""
        return self._engine.next_day

    @property
    def correcting(self) -> Correcting:
        return self._engine.chain_state.late.correcting

    @property
    def is_under_correction(self) -> bool:
        return self._engine.chain_state.late.under_correction is not None

    def days(self) -> list[Day]:
        """The trading days whose facts the engine still holds, oldest first."""
        return [self._engine.chain.day(*pair) for pair in pairwise(self._engine.market.records)]

    def counts(self) -> Counts:
        tally = self._engine.arrays.tally
        return Counts(int(tally[ticks.APPLIED]), int(tally[ticks.UPDATES]), self._engine.skipped)

    def phases(self) -> list[types.Phase]:
        """The phase of each index, in the order of `book.indices`."""
        engine, session = self._engine, self._engine.session
        if session is None:
            return ["waiting"] * len(self.book.indices)
        running: types.Phase = "live"
        if engine.clock_ns > session.close_ns:
            running = "closed"
        elif session.in_break(engine.clock_ns):
            running = "break"
        by_stage: tuple[types.Phase, ...] = ("closed", running, "triggered", "blackout")
        stages = engine.intraday.resets.progress["stage"]
        phases = [by_stage[stage] for stage in stages.tolist()]
        for position in np.flatnonzero(stages == Stage.IDLE).tolist():
            phases[position] = self._idle_phase(engine.arrays.ids[position], session.date)
        for id in engine.outbox.suspensions.reasons:
            phases[self.book.position_of[id]] = "halted"
        return phases

    def _idle_phase(self, id: str, day: date) -> types.Phase:
        state = self._engine.chain_state
        if id in state.ended or day > (self.book.indices[id].last_date or day):
            return "ended"
        if id in state.halted:
            return "halted"
        return "waiting" if day <= self.book.base_date_of(id) else "closed"

    def shown(self, id: str) -> Shown | None:
        """None if the book has no such index."""
        position = self._engine.arrays.position_of.get(id)
        return None if position is None else _as_shown(self._engine.outbox.shown[position : position + 1])[0]

    def shown_at(self, positions: Sequence[int]) -> list[Shown]:
        return _as_shown(self._engine.outbox.shown.take(positions))

    def all_shown(self) -> list[Shown]:
        return _as_shown(self._engine.outbox.shown)

    def halt(self, id: str) -> types.Halt | None:
        if (reason := self._engine.outbox.suspensions.reasons.get(id)) is not None:
            return suspension_halt(reason)
        halt = self._engine.chain_state.halted.get(id)
        return halt.published() if halt else None

    def halted(self) -> set[str]:
        """The indices that cannot calculate. A suspended index still does."""
        return set(self._engine.chain_state.halted)

    def suspended(self) -> set[str]:
        return set(self._engine.outbox.suspensions.reasons)

    def gathered_until_ns(self) -> int | None:
        """When the late closes that are being gathered take effect, if there are any."""
        state = self._engine.chain_state
        return (
            min(state.redo_ns, self._engine.session.open_ns - 1)
            if state.closes_to_redo and self._engine.session
            else None
        )

    def revision(self, id: str, day: date) -> int:
        """How often that day of the index has been restated."""
        return self._engine.chain_state.revisions.get(id, {}).get(day.isoformat(), 0)

    def price(self, name: str) -> float:
        """The last price of a symbol, or the unrounded level of an index that others stand on."""
        return self._engine.arrays.price(name)

    def last_tick(self, symbol: str, since_ns: int) -> Tick | None:
        arrays = self._engine.arrays
        if not arrays.has_ticked(symbol, since_ns):
            return None
        return Tick(symbol, arrays.price(symbol), arrays.last_tick_ns(symbol))

    def venue_price(self, symbol: str) -> Quote | None:
        """The newest price of a venue's symbol as it came, with its day. `price` has it after any split since."""
        return self._engine.venue_prices.newest(symbol)

    def proxy_prices(self, id: str, ts_ns: int) -> tuple[Tick, Tick] | None:
        """`F_ref` and `F` for a note's level of this time. None if it has no fair value while its venue is shut."""
        engine, day = self._engine, self._engine.market.today.date
        found = engine.intraday.note_fields.proxy_ticks(id, day, ts_ns, self.book.schedule.session(day).stale_after)
        if found is None:
            return None
        symbol, reference, newest = found
        return Tick(symbol, reference.value, reference.ts_ns), Tick(symbol, newest.value, newest.ts_ns)

    def held_ticks(self) -> list[Tick]:
        """The ticks beyond `max_jump` that wait for their symbol's next one."""
        return [Tick(*held) for held in self._engine.arrays.held()]

    def frozen(self) -> FrozenView | None:
        """None before the book's first event."""
        engine = self._engine
        if engine.session is None:
            return None
        resets, arrays, today = engine.intraday.resets, engine.arrays, engine.market.today
        resetting = [arrays.ids[position] for position in np.flatnonzero(resets.progress["stage"] >= Stage.TRIGGERED)]
        sources = arrays.indices["source"]
        return FrozenView(
            book=engine.book,
            clock_ns=engine.clock_ns,
            session=engine.session,
            day=today.date,
            phases=self.phases(),
            resetting={id: resets.times_ns(id) for id in resetting},
            prices=arrays.nodes["value"][sources],
            priced_ns=arrays.nodes["stamp"][sources],
            openings=today.openings.copy(),
            rates=engine.market.rates.copy(),
            closing_prices=self._providers_closes(),
            _shown=engine.outbox.shown.copy(),
            proxy_ns=self._proxy_ns(engine.session.date),
            held_since_ns=tuple(held.since_ns for held in engine.outbox.suspensions.held_closes()),
        )

    def held_closes(self) -> list[Provisional]:
        """All that wait, by trading day and then in the book's order."""
        held = self._engine.outbox.suspensions.held_closes()
        return self._as_provisional(sorted(held, key=lambda each: (each.day, self.book.position_of[each.id])))

    def releasable(self, day: date, ids: Sequence[str] = ()) -> list[Provisional]:
        """The held closes of a day that can go out together: of these indices and their notes, or else all."""
        return self._as_provisional(self._engine.held_closes.on_day(day, ids))

    def _as_provisional(self, closes: Sequence[HeldClose]) -> list[Provisional]:
        body_of = self._engine.held_closes.provisional
        return [
            Provisional(each.id, each.day, body_of(each), (each.replaces or {}).get("old_level")) for each in closes
        ]

    def _proxy_ns(self, day: date) -> dict[str, int]:
        contracts = ((id, note.proxy.symbol_on(day)) for id, note in self.book.notes.items() if note.proxy)
        newest = ((id, self._engine.arrays.newest(symbol)) for id, symbol in contracts if symbol)
        return {id: stamp_ns for id, (_, stamp_ns, count) in newest if count}

    def _providers_closes(self) -> dict[str, Quote]:
        today = self._engine.market.today
        symbols = (index.compare_with for index in self.book.indices.values()) if today.settled else ()
        return {symbol: today.prices[symbol] for symbol in symbols if symbol and today.has_official_close(symbol)}


def reset_price_words(rule: ResetRule) -> str:
    """What a reset by this rule takes as its new reference price."""
    return STYLES[rule.price].words


def _as_shown(rows: ticks.Array) -> list[Shown]:
    return [Shown(seq, ts, level, unrounded, STATUSES[status]) for seq, ts, level, unrounded, status in rows.tolist()]
