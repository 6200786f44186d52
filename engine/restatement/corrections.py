"""An operator's corrections, and which recorded events each of them names.

A correction changes what it names and nothing more. One that names no event, or several that differ, is refused.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from math import nan
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from engine.book.book import Book
from engine.definitions.events import HASHED_ID_PREFIX, Batch, Kind, is_action
from engine.definitions.instants import rfc3339, to_ns
from engine.errors import InputError
from engine.filtering.cancellations import listed_prices, match, reach_ns
from engine.methods.day import Action
from engine.storage.journal import ROWS_PER_ENTRY, Amendments


class Correction(Struct, frozen=True, omit_defaults=True):
    """One change to the recorded input. What it causes to be published is a restatement."""

    action: Literal["cancel", "replace", "add"]
    kind: Kind
    symbol: str
    ts_ns: int
    price: float | None
    """For `cancel` it is optional, and picks one of several events."""
    ratio: float = 0.0
    was_rejected: bool = False
    """It stands for an event that was rejected as late. Like that event, it may have no effect: it may duplicate one
    that counted, or cancel a tick that is not there."""
    id: str | None = None
    """That event's `id`. For all but a corporate action it is the hashed form."""

    @property
    def ident(self) -> int:
        return int(self.id.removeprefix(HASHED_ID_PREFIX), 16) if self.id and not is_action(self.kind) else 0

    @property
    def is_feeds_cancel(self) -> bool:
        return self.was_rejected and self.action == "cancel"

    def is_duplicate_of(self, price: float, id: object) -> bool:
        """Returns whether it stands for a duplicate of an event that it names. Events with different ids are two."""
        own_id = self.id if is_action(self.kind) else self.ident
        return self.was_rejected and price == (self.price or 0.0) and not (id and own_id and id != own_id)

    def is_of_rate(self, book: Book) -> bool:
        return book.symbols.is_rate(self.symbol)

    def is_dated(self, book: Book) -> bool:
        """Returns whether it may name a day's value, rather than only the events of one stamp."""
        if self.kind == Kind.CLOSE and self.is_of_rate(book):
            return self.has_bare_date(book)
        return self.kind != Kind.TICK

    def has_bare_date(self, book: Book) -> bool:
        schedule = book.schedule_of(self.symbol)
        return self.ts_ns == schedule.settle_ns(schedule.local_date(self.ts_ns))

    def earliest_ns(self, book: Book) -> int:
        """Returns the earliest stamp of an event that it may name."""
        schedule = book.schedule_of(self.symbol)
        if self.is_feeds_cancel and self.id:
            return reach_ns(schedule, self.ts_ns) + 1
        if is_action(self.kind) or not self.is_dated(book):
            return self.ts_ns
        if self.is_of_rate(book):
            return to_ns(datetime.combine(schedule.local_date(self.ts_ns), time.min, schedule.zone))
        return schedule.action_ns(schedule.day_of_close(self.ts_ns) or schedule.local_date(self.ts_ns)) + 1

    def refusal(self, book: Book, cause: str, fix: str) -> InputError:
        schedule = book.schedule_of(self.symbol)
        if is_action(self.kind):
            when = f"on {schedule.ex_date(self.ts_ns)}"
        else:
            when = f"on {schedule.local_date(self.ts_ns)}" if self.is_dated(book) else f"at {rfc3339(self.ts_ns)}"
        return InputError(
            f"cannot {self.action} the {self.kind.name.lower()} of {self.symbol} {when}: {cause}", fix=fix
        )


class Request(Struct, frozen=True, tag="restate", omit_defaults=True):
    """Asks for history to be played again. Whatever late input is waiting is taken in with it."""

    id: str
    reason: str
    corrections: tuple[Correction, ...] = ()
    is_automatic: bool = False
    """The service asks by itself. Published minutes then stand, even the last."""
    rejects_through: dict[int, int] = {}
    """By partition of the rejects topic: the offset up to which its corrections take the rejects in."""


@dataclass(slots=True)
class Recorded:
    """An event that a correction may name."""

    place: int
    kind: Kind
    symbol: str
    stamp_ns: int
    price: float
    ident: int = 0
    first_price: float = nan
    """The price that it came with, if a correction has changed that."""
    is_gone: bool = False


NearestTicks = Callable[[str, int], Sequence[int]]
"""The stamps of a symbol's ticks just before and after a time."""


class Amending:
    """Works corrections into the events that they could name, one after another, and keeps what has changed."""

    def __init__(
        self, book: Book, events: Sequence[Recorded], clock_ns: int, entry: int, nearest: NearestTicks | None
    ) -> None:
        """`entry` is the number of the request's own entry, in which the events that it adds have their places.

        Without `nearest` nothing is refused. That is for the requests of version 1, which have been carried out.
        """
        self._first_place = entry * ROWS_PER_ENTRY
        self._book = book
        self._clock_ns = clock_ns
        self._nearest = nearest
        self._by_symbol: dict[str, list[Recorded]] = {}
        self._by_stamp: dict[tuple[str, int], list[Recorded]] = {}
        self._by_ident: dict[tuple[str, int], list[Recorded]] = {}
        for event in events:
            self._file(event)
        self.amendments = Amendments()

    def _file(self, event: Recorded) -> None:
        self._by_stamp.setdefault((event.symbol, event.stamp_ns), []).append(event)
        self._by_ident.setdefault((event.symbol, event.ident), []).append(event)
        if self._book.symbols.is_rate(event.symbol) or event.kind != Kind.TICK:
            self._by_symbol.setdefault(event.symbol, []).append(event)

    def apply(self, correction: Correction) -> None:
        ever_named = self._named(correction)
        named = [each for each in ever_named if not each.is_gone]
        if correction.is_feeds_cancel:
            self._cancel_as_a_feed_does(correction, named)
        elif correction.action == "add":
            # The duplicate of an event that has been corrected since must not bring the old value back.
            sent_before = ((price, each.ident) for each in ever_named for price in (each.price, each.first_price))
            if not any(correction.is_duplicate_of(*each) for each in sent_before):
                self._add(correction)
        elif named:
            for event in self._meant(correction, named):
                self._change(event, correction.price if correction.action == "replace" else None)
        elif correction.action == "replace" and correction.kind == Kind.CLOSE and correction.is_dated(self._book):
            self._add(correction)  # The day closed on its last price, or opened on an older rate. That is replaced.
        elif self._nearest:
            raise correction.refusal(self._book, "the journal has no such event", self._where_else(correction))

    def _cancel_as_a_feed_does(self, correction: Correction, at_stamp: list[Recorded]) -> None:
        with_id = self._by_ident.get((correction.symbol, correction.ident), []) if correction.id else []
        ticks = list({each.place: each for each in (*at_stamp, *with_id) if not each.is_gone}.values())
        symbol, price = self._book.symbols.ids[correction.symbol], nan if correction.price is None else correction.price
        rows = [(each.stamp_ns, symbol, each.price, each.kind) for each in ticks]
        batch = Batch.of([*rows, (correction.ts_ns, symbol, price, Kind.CANCEL)])
        batch = batch.with_idents([*(each.ident for each in ticks), correction.ident])
        for row in match(self._book, batch).taken_out.values():
            self._change(ticks[row], None)

    def _named(self, correction: Correction) -> list[Recorded]:
        """Returns the events that a correction names, in order of time, with those that have been taken out."""
        schedule, is_rate = self._book.schedule_of(correction.symbol), correction.is_of_rate(self._book)
        events = self._with_its_stamp(correction)
        if not events and correction.is_dated(self._book):
            day_of = schedule.local_date if is_rate else schedule.day_of_close
            events = self._by_symbol.get(correction.symbol, [])
            events = [each for each in events if is_rate or each.kind == correction.kind]
            events = [each for each in events if day_of(each.stamp_ns) == day_of(correction.ts_ns)]
        picked = correction.price if correction.action == "cancel" else None
        events = [each for each in events if picked in (None, each.price)]
        return sorted(events, key=lambda each: each.stamp_ns)

    def _with_its_stamp(self, correction: Correction) -> list[Recorded]:
        """A close's own stamp names that close alone. So does a time without a type, unless a tick has it too."""
        events = self._by_stamp.get((correction.symbol, correction.ts_ns), [])
        is_dated, is_rate = correction.is_dated(self._book), correction.is_of_rate(self._book)
        is_by_operator = self._nearest and not correction.was_rejected
        if is_dated and (not is_by_operator or correction.has_bare_date(self._book)):
            return []
        of_its_kind = [each for each in events if is_rate or each.kind == correction.kind]
        if not of_its_kind and correction.kind == Kind.TICK and is_by_operator:
            return [each for each in events if each.kind == Kind.CLOSE]
        return of_its_kind

    def _meant(self, correction: Correction, named: list[Recorded]) -> list[Recorded]:
        """Returns those of the named events to change. Duplicates count as one. A rate's date names all of that day."""
        is_dated = correction.is_dated(self._book)
        prices = list(dict.fromkeys(event.price for event in named))
        if len(prices) == 1 or not self._nearest or (is_dated and correction.is_of_rate(self._book)):
            return named
        if is_dated and correction.action == "replace":
            return named[-1:]  # Of a day's closes, this is the one that counts.
        what = "that day has several closes" if is_dated else "several ticks have that time"
        fix = f"Cancel one by giving {'its own time, or ' * is_dated}its price too"
        raise correction.refusal(self._book, f"{what} ({listed_prices(prices)})", fix)

    def _change(self, event: Recorded, price: float | None) -> None:
        if price is None:
            event.is_gone = True
            self.amendments.removed.append(event.place)
        else:
            event.price = price
            self.amendments.repriced[event.place] = price

    def _add(self, correction: Correction) -> None:
        if correction.ts_ns > self._clock_ns:
            if self._nearest:
                fix = "Check the date. A value whose time is still to come is corrected by sending it again"
                raise correction.refusal(self._book, "the book has not reached that time", fix)
            return
        event = (correction.kind, correction.symbol, correction.ts_ns, correction.price or 0.0, correction.ident)
        self._file(Recorded(self._first_place + len(self.amendments.added), *event))
        self.amendments.added.append(event)

    def _where_else(self, correction: Correction) -> str:
        if correction.is_dated(self._book) or not self._nearest:
            return "Check the date and any price. A value whose time is still to come is corrected by sending it again"
        near = " and ".join(map(rfc3339, self._nearest(correction.symbol, correction.ts_ns)))
        return "Give its exact time, and its price or none" + (f". The nearest ticks are at {near}" if near else "")


def corrected_actions(
    book: Book, actions: list[Action], correction: Correction, is_new: bool, superseded: Sequence[Action]
) -> list[Action]:
    """Returns the waiting corporate actions after one correction. They keep their order, which decides their effect.

    Only a new correction is refused. An earlier one has been carried out, and is merely done again.
    `superseded` are the actions that earlier corrections took out, which a rejected duplicate must not bring back.
    """
    named = (correction.kind, correction.symbol, correction.ts_ns)
    rows = [row for row, each in enumerate(actions) if (each.kind, each.symbol, each.ts_ns) == named]
    price, ratio = correction.price or 0.0, correction.ratio
    if correction.action == "add":
        alike = (each for each in (*actions, *superseded) if (each.kind, each.symbol, each.ts_ns) == named)
        if any(each.ratio == ratio and correction.is_duplicate_of(each.amount, each.id) for each in alike):
            return actions
        return [*actions, Action(*named, price, ratio, correction.id)]
    if correction.action == "cancel" and correction.price is not None:
        rows = [row for row in rows if actions[row].amount == correction.price]
    amounts = list(dict.fromkeys(actions[row].amount for row in rows))
    if is_new and not rows:
        raise correction.refusal(book, "the journal has no such event", "Check the ex-date and any price, or use `add`")
    if is_new and len(rows) > 1 and (len(amounts) > 1 or correction.action == "replace"):
        fix = "Cancel one by giving its price too, and add any that takes its place"
        raise correction.refusal(book, f"there are {len(rows)} ({listed_prices(amounts)})", fix)
    if not rows:
        return actions if correction.action == "cancel" else [*actions, Action(*named, price, ratio)]
    row = rows[-1]
    instead = [replace(actions[row], amount=price, ratio=ratio)] if correction.action == "replace" else []
    return [*actions[:row], *instead, *actions[row + 1 :]]
