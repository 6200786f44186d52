"""Works out what a replay must do to the journal's events to have them as they should have come.

Late events go back to their own stamps. Cancelled ticks and rejected events are taken out. Operators' corrections are
made, the earlier ones as they were made then. Everything else stays where it is, so the plan is small.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import UNKNOWN_SYMBOL, Batch, Kind, Rejection, Role, Symbols, is_timed
from engine.methods.day import Quote
from engine.restatement import cancellations
from engine.restatement.corrections import Amending, Correction, Recorded, Request
from engine.restatement.journal_range import EventRun, JournalRange
from engine.restatement.published_replay import Positioned, PublishedReplay, key_of, renumbered
from engine.storage.journal import ROWS_PER_PLACE, Amendments


class Reordering:
    """Raises InputError if a correction of the request cannot be met."""

    def __init__(
        self,
        stretch: JournalRange,
        published: PublishedReplay,
        book: Book,
        request: Request,
        start_ns: int,
        clock_ns: int,
    ) -> None:
        """What is stamped up to `start_ns` is already in the state from which the replay starts."""
        self._stretch = stretch
        self._published = published
        self._book = book
        self._start_ns = start_ns
        self._rejected = set(published.rejected.tolist())
        self._removed = set(self._rejected)
        self._repriced: dict[int, float] = {}
        self._added: list[Positioned] = []
        self.rejections: list[Rejection] = []
        """For the cancellations that are new since the last replay, and fit no tick."""

        earlier = [(number, each.amendments, published.requests[number]) for number, each in published.restatements]
        to_match = [each for _, amendments, each in earlier if amendments is None] + [request]
        self._named = self._events_that_may_be_named([one for each in to_match for one in each.corrections])
        self._new_from = ROWS_PER_PLACE * max((number for number, amendments, _ in earlier if amendments), default=0)
        """The events at later places have come since the last replay."""
        self._cancel()
        for number, amendments, each in earlier:
            self._amend(amendments or self._matched(each, number, clock_ns, is_new=False), number)
        self.amendments = self._matched(request, published.next_entry, clock_ns, is_new=True)
        self._amend(self.amendments, published.next_entry)
        self._plan()

    # Finding what is named

    def _events_that_may_be_named(self, corrections: Sequence[Correction]) -> Positioned:
        """The ticks among them take one more reading of the stretch, so it is done only if any are named."""
        notable = self._published.notable
        of_ticks = [each for each in corrections if each.kind == Kind.TICK]
        naming = Batch.of([(each.ts_ns, 0, 0.0, Kind.CANCEL) for each in of_ticks])
        naming = naming.with_idents([each.ident for each in of_ticks])
        naming = Batch.join([naming, notable.batch[notable.batch.kind == Kind.CANCEL]])
        parts = [notable.without_price_ticks(self._book.symbols)]
        if len(naming):
            parts += self._ticks(lambda batch: cancellations.may_be_cancelled(batch, naming))
        joined = Positioned.join(parts)
        _, rows = np.unique(joined.places, return_index=True)
        return joined[rows[joined.batch.symbol[rows] >= 0]]

    def _ticks(self, pick: Callable[[Batch], NDArray[np.bool_]]) -> list[Positioned]:
        spans = (piece for piece in self._stretch if isinstance(piece, EventRun))
        return [
            Positioned.of(span, pick(span.batch), self._published.symbols_at(span), self._book.symbols)
            for span in spans
        ]

    def _nearest(self, symbol: str, ts_ns: int) -> list[int]:
        stamps = [np.zeros(0, np.int64)]
        for span in (piece for piece in self._stretch if isinstance(piece, EventRun)):
            number = self._published.symbols_at(span).ids.get(symbol)
            stamps.append(span.batch.stamps[(span.batch.symbol == number) & (span.batch.kind == Kind.TICK)])
        known = np.unique(np.concatenate(stamps))
        after = int(np.searchsorted(known, ts_ns))
        return list(known[max(after - 1, 0) : after + 1].tolist())

    def _cancel(self) -> None:
        """Every cancellation is matched afresh, since its tick may have come after it."""
        named = self._named
        matches = cancellations.match(self._book, named.batch)
        self._removed.update(named.places[list(matches.taken_out.values())].tolist())
        self.rejections = [rejection for row, rejection in matches.refused if named.places[row] > self._new_from]

    def _matched(self, request: Request, entry: int, clock_ns: int, is_new: bool) -> Amendments:
        """A request knows only the events that came before it."""
        corrections = [
            each for each in request.corrections if is_timed(each.kind) and each.symbol in self._book.symbols.ids
        ]
        if not corrections:
            return Amendments()
        events = [each for each in self._recorded() if each.place < entry * ROWS_PER_PLACE]
        amending = Amending(self._book, events, clock_ns, entry, self._nearest if is_new else None)
        # A feed's cancellation may have come, and been rejected, before its tick.
        for correction in sorted(corrections, key=lambda each: each.is_feeds_cancel):
            amending.apply(correction)
        return amending.amendments

    def _recorded(self) -> Iterator[Recorded]:
        known, names = Positioned.join([self._named, *self._added]), self._book.symbols.names
        batch = known.batch
        columns = (known.places, batch.kind, batch.symbol, batch.stamps, batch.price, batch.idents)
        for place, kind, symbol, stamp_ns, price, ident in zip(*(column.tolist() for column in columns), strict=True):
            if kind <= Kind.DISRUPTION and place not in self._rejected:
                corrected, is_gone = self._repriced.get(place, price), place in self._removed
                yield Recorded(place, Kind(kind), names[symbol], stamp_ns, corrected, ident, price, is_gone)

    def _amend(self, amendments: Amendments, entry: int) -> None:
        self._removed.update(amendments.removed)
        self._repriced.update(amendments.repriced)
        ids = self._book.symbols.ids
        rows = [(ts_ns, ids.get(name, UNKNOWN_SYMBOL), price, kind) for kind, name, ts_ns, price, _ in amendments.added]
        added = Batch.of(rows).with_idents([ident for *_, ident in amendments.added])
        placed = Positioned(added, entry * ROWS_PER_PLACE + np.arange(len(added)))
        self._added.append(placed[(added.symbol >= 0) & (added.ts > self._start_ns)])

    # The plan

    def _plan(self) -> None:
        notable = self._published.notable
        late = notable[notable.batch.stamps != notable.batch.ts]
        goes_back = late.batch.stamps > self._start_ns
        # One that an earlier replay moved to before the start is in the starting state, which that replay revised.
        # Any other from before the start was applied where it came, and stays there.
        is_in_start = np.zeros(len(goes_back), np.bool_)
        for entry, earlier in self._published.restatements:
            is_in_start |= (late.places < entry * ROWS_PER_PLACE) & (late.batch.stamps > earlier.start_ns)
        removed = np.fromiter(self._removed, np.int64, len(self._removed))
        self._taken_out = np.union1d(removed, late.places[goes_back | is_in_start])
        self._repriced_places = np.array(sorted(self._repriced), np.int64)
        self._new_prices = np.array([self._repriced[place] for place in self._repriced_places.tolist()])

        moved = Positioned.join([late[goes_back], *self._added])
        moved = self._as_amended(moved[~np.isin(moved.places, removed)])
        moved = moved[np.lexsort((moved.places, moved.batch.stamps))]  # Equal stamps keep their order of arrival.
        self._moved = replace(moved.batch, ts=moved.batch.stamps, stamped=None, ident=None)
        self._next = 0

    def refusals_of_late_closes(self, rejections: Iterable[Rejection]) -> list[Rejection]:
        """Of a replay's rejections, those of the closes that were left to it. No one has been told of them yet."""
        notable = self._published.notable
        batch = notable.batch[(notable.places > self._new_from) & (notable.batch.kind == Kind.CLOSE)]
        closes = Batch.join([batch[batch.symbol >= 0], self._added[-1].batch])
        unreported = [each for each in rejections if key_of(each.event) not in self._published.jumps]
        new = {key_of(closes.fields(row, self._book.symbols)) for row in range(len(closes) if unreported else 0)}
        return [each for each in unreported if key_of(each.event) in new]

    def _as_amended(self, events: Positioned) -> Positioned:
        price = events.batch.price.copy()
        rows = np.flatnonzero(np.isin(events.places, self._repriced_places))
        price[rows] = self._new_prices[np.searchsorted(self._repriced_places, events.places[rows])]
        return Positioned(replace(events.batch, price=price), events.places)

    def first_rates(self) -> dict[str, Quote]:
        """The first value of each rate in the stretch."""
        events = Positioned.join([self._named, *self._added])
        is_rate = self._book.symbols.roles[events.batch.symbol] == Role.RATE
        counts = is_rate & (events.batch.kind <= Kind.CLOSE) & ~np.isin(events.places, list(self._removed))
        batch, first = self._as_amended(events[counts]).batch, dict[str, Quote]()
        for row in np.argsort(batch.stamps, kind="stable").tolist():
            quote = Quote(float(batch.price[row]), int(batch.stamps[row]), "close" if batch.kind[row] else "tick")
            first.setdefault(self._book.symbols.names[batch.symbol[row]], quote)
        return first

    # Carrying it out, span by span

    def in_order(self, span: EventRun, symbols: Symbols) -> Batch:
        """The span's events as they should have come. `symbols` are those of the book that is to take them."""
        batch = renumbered(span.batch, self._published.symbols_at(span), symbols)
        symbol, price, kind = batch.symbol.copy(), batch.price.copy(), batch.kind.copy()
        # An event that is taken out becomes a tick of no symbol, so that time still passes as it did.
        rows, _ = span.rows(self._taken_out)
        symbol[rows] = UNKNOWN_SYMBOL
        kind[rows] = Kind.TICK
        rows, part = span.rows(self._repriced_places)
        price[rows] = self._new_prices[part]
        batch = replace(batch, symbol=symbol, price=price, kind=kind, ident=None)

        # A late event follows the others of its instant, but comes before a heartbeat that closes that instant.
        turns = batch.ts + (kind == Kind.HEARTBEAT)
        late = self.moved_through(int(turns[-1]) - 1, symbols)
        return _inserted(batch, np.searchsorted(turns, late.ts, "right"), late) if len(late) else batch

    def moved_through(self, ts_ns: int, symbols: Symbols) -> Batch:
        """The next of the events that go back, up to this stamp."""
        first = self._next
        self._next = max(first, int(np.searchsorted(self._moved.ts, ts_ns, "right")))
        return renumbered(self._moved[first : self._next], self._book.symbols, symbols)


def _inserted(batch: Batch, before_rows: NDArray[np.int64], late: Batch) -> Batch:
    """Only corporate actions need their details in a replay, and none of those is late."""
    details = {row + int(np.searchsorted(before_rows, row, "right")): each for row, each in batch.details.items()}
    return Batch(
        np.insert(batch.ts, before_rows, late.ts),
        np.insert(batch.symbol, before_rows, late.symbol),
        np.insert(batch.price, before_rows, late.price),
        np.insert(batch.kind, before_rows, late.kind),
        None if batch.stamped is None else np.insert(batch.stamped, before_rows, late.ts),
        details=details,
    )
