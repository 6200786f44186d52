"""Works out what a replay must do to the journal's events to have them as they should have come.

The filter's verdicts are reviewed. Late events go back to their own stamps, and rejected ones are taken out. Operators'
corrections are made, the earlier ones as they were made then. Everything else stays where it is.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import UNKNOWN_SYMBOL, Batch, Kind, Rejection, Role, Symbols, Verdict, is_timed
from engine.filtering.cancellations import may_be_cancelled
from engine.methods.day import Quote
from engine.restatement.corrections import Amending, Correction, Recorded, Request
from engine.restatement.journal_range import EventRun, JournalRange, Positioned, renumbered
from engine.restatement.published_replay import PublishedReplay, key_of
from engine.restatement.review import Editions, Review, contents
from engine.storage.journal import ROWS_PER_ENTRY, Amendments


class Reordering:
    """Raises InputError if a correction of the request cannot be met."""

    def __init__(
        self,
        journal_range: JournalRange,
        editions: Editions,
        published: PublishedReplay,
        request: Request,
        start_ns: int,
        clock_ns: int,
        on_progress: Callable[[], None],
    ) -> None:
        """What is stamped up to `start_ns` is already in the state from which the replay starts."""
        self._range = journal_range
        self._editions = editions
        self._published = published
        self._book = editions.newest
        self._start_ns = start_ns
        self._removed = set(published.rejected.tolist())
        self._repriced: dict[int, float] = {}
        self._added: list[Positioned] = []
        earlier = [(n, each.amendments, published.requests[n]) for n, each in published.restatements.items()]
        amended = {position for _, each, _ in earlier if each for position in (*each.removed, *each.repriced)}
        review = partial(Review, journal_range, editions, start_ns, on_progress, published.rejected)
        self.review = review(amended=amended)
        to_match = [each for _, amendments, each in earlier if amendments is None] + [request]
        self._read([one for each in to_match for one in each.corrections])
        self.new_from = ROWS_PER_ENTRY * max((number for number, amendments, _ in earlier if amendments), default=0)
        """The events at later positions have come since the last replay."""
        for number, amendments, each in earlier:
            self._amend(amendments or self._matched(each, number, clock_ns, is_new=False), number)
        self.amendments = self._matched(request, published.next_entry, clock_ns, is_new=True)
        self._amend(self.amendments, published.next_entry)

        added = Positioned.join(self._added)
        if editions.feeds.have_backups and len(added.batch):
            # Rejects that an operator takes in may silence a backup, or be those of one that stood by.
            taken_in = set(contents(added.batch))
            self.review = review(taken_in, self._removed | self._repriced.keys())
            self._amend_successors()
            self._read([])
            refused = [self.review.refuses(content) for content in contents(added.batch)]
            self._removed.update(added.positions[refused].tolist())
        self._removed_positions = np.array(sorted(self._removed), np.int64)
        self._repriced_positions = np.array(sorted(self._repriced), np.int64)
        self._new_prices = np.array([self._repriced[position] for position in self._repriced_positions.tolist()])
        self._moving = Positioned.join([])
        self._move(added)

    # Finding what is named

    def _read(self, corrections: Sequence[Correction]) -> None:
        """Finds the events that these corrections could name, and from when each run has late ones."""
        ids = self._book.symbols.ids
        of_ticks = [each for each in corrections if each.kind == Kind.TICK and each.symbol in ids]
        naming = Batch.of([(each.ts_ns, ids[each.symbol], 0.0, Kind.CANCEL) for each in of_ticks])
        naming = naming.with_idents([each.ident for each in of_ticks])
        parts = []
        self._tied = np.array(sorted(self.review.turns), np.int64)
        self._late_runs: list[tuple[int, int]] = []
        """Each run that has events to go back, as their first stamp and its place. The earliest is last."""
        for place, run in self.review.runs():
            then, now = self._editions.symbols_at(run), self._book.symbols
            parts.append(Positioned.facts_of(run, then, now))
            if of_ticks:
                is_named = may_be_cancelled(renumbered(run.batch.counted(), then, now), naming)
                parts.append(Positioned.of(run, is_named, then, now))
            if (goes_back := self._goes_back(run)).any():
                self._late_runs.append((int(run.batch.stamps[goes_back].min()), place))
        self._late_runs.sort(reverse=True)
        joined = Positioned.join(parts)
        self._named = joined[np.unique(joined.positions, return_index=True)[1]]

    def _nearest(self, symbol: str, ts_ns: int) -> list[int]:
        near = [np.zeros(0, np.int64)]
        for _, run in self.review.runs():
            batch, number = run.batch.counted(), self._editions.symbols_at(run).ids.get(symbol)
            near.append(_around(ts_ns, batch.stamps[(batch.symbol == number) & (batch.kind == Kind.TICK)]))
        return list(_around(ts_ns, np.concatenate(near)).tolist())

    def _matched(self, request: Request, entry: int, clock_ns: int, is_new: bool) -> Amendments:
        """A request knows only the events that came before it."""
        corrections = [
            each for each in request.corrections if is_timed(each.kind) and each.symbol in self._book.symbols.ids
        ]
        if not corrections:
            return Amendments()
        events = [each for each in self._recorded() if each.place < entry * ROWS_PER_ENTRY]
        amending = Amending(self._book, events, clock_ns, entry, self._nearest if is_new else None)
        # A feed's cancellation may have come, and been rejected, before its tick.
        for correction in sorted(corrections, key=lambda each: each.is_feeds_cancel):
            amending.apply(correction)
        return amending.amendments

    def _recorded(self) -> Iterator[Recorded]:
        known, names = Positioned.join([self._named, *self._added]), self._book.symbols.names
        batch, rejected = known.batch, set(self._published.rejected.tolist())
        columns = (known.positions, batch.kind, batch.symbol, batch.stamps, batch.price, batch.idents)
        for place, kind, symbol, stamp_ns, price, ident in zip(*(column.tolist() for column in columns), strict=True):
            if place not in rejected:
                corrected, is_gone = self._repriced.get(place, price), place in self._removed
                yield Recorded(place, Kind(kind), names[symbol], stamp_ns, corrected, ident, price, is_gone)

    def _amend(self, amendments: Amendments, entry: int) -> None:
        self._removed.update(amendments.removed)
        self._repriced.update(amendments.repriced)
        self._amend_successors()
        ids = self._book.symbols.ids
        rows = [(ts_ns, ids.get(name, UNKNOWN_SYMBOL), price, kind) for kind, name, ts_ns, price, _ in amendments.added]
        added = Batch.of(rows).with_idents([ident for *_, ident in amendments.added])
        placed = Positioned(added, entry * ROWS_PER_ENTRY + np.arange(len(added)))
        self._added.append(placed[(added.symbol >= 0) & (added.ts > self._start_ns)])

    def _amend_successors(self) -> None:
        """An operator has corrected a print, whichever feed's duplicate of it counts by now."""
        for position, successor in self.review.successors.items():
            if position in self._removed:
                self._removed.add(successor)
            if position in self._repriced:
                self._repriced.setdefault(successor, self._repriced[position])

    def refusals_of_late_closes(self, rejections: Iterable[Rejection]) -> list[Rejection]:
        """Returns a replay's rejections of the closes that were left to it. No one has been told of them yet."""
        facts = self._named.batch[(self._named.positions > self.new_from) & (self._named.batch.kind == Kind.CLOSE)]
        closes = Batch.join([facts, self._added[-1].batch])
        unreported = [each for each in rejections if key_of(each.event) not in self._published.jumps]
        new = {key_of(closes.fields(row, self._book.symbols)) for row in range(len(closes) if unreported else 0)}
        return [each for each in unreported if key_of(each.event) in new]

    def first_rates(self) -> dict[str, Quote]:
        """Returns the first value of each rate in the range."""
        events = self._as_amended(Positioned.join([self._named, *self._added]))
        is_rate = self._book.symbols.roles[events.batch.symbol] == Role.RATE
        batch, first = events.batch[is_rate & (events.batch.kind <= Kind.CLOSE)], dict[str, Quote]()
        for row in np.argsort(batch.stamps, kind="stable").tolist():
            quote = Quote(float(batch.price[row]), int(batch.stamps[row]), "close" if batch.kind[row] else "tick")
            first.setdefault(self._book.symbols.names[batch.symbol[row]], quote)
        return first

    def _as_amended(self, events: Positioned) -> Positioned:
        price = events.batch.price.copy()
        rows = np.flatnonzero(np.isin(events.positions, self._repriced_positions))
        price[rows] = self._new_prices[np.searchsorted(self._repriced_positions, events.positions[rows])]
        amended = Positioned(replace(events.batch, price=price), events.positions)
        return amended[~np.isin(events.positions, self._removed_positions)]

    # Carrying it out, run by run

    def in_order(self, run: EventRun, symbols: Symbols) -> Batch:
        """Returns the run's events as they should have come. `symbols` are those of the book that is to take them."""
        run = self.review.reviewed(run)
        batch = renumbered(run.batch.counted(), self._editions.symbols_at(run), symbols)
        symbol, price, kind = batch.symbol.copy(), batch.price.copy(), batch.kind.copy()
        is_out = self._goes_back(run) | self._is_in_start(run) | (kind == Kind.REVIEW)
        is_out[run.rows(self._removed_positions)[0]] = True
        # An event that is taken out becomes a tick of no symbol, so that time still passes as it did.
        symbol[is_out] = UNKNOWN_SYMBOL
        kind[is_out] = Kind.TICK
        rows, part = run.rows(self._repriced_positions)
        price[rows] = self._new_prices[part]
        batch = Batch(batch.ts, symbol, price, kind, batch.stamped, details=batch.details)

        # A late event follows the others of its instant, but comes before a heartbeat that closes that instant.
        turns = batch.ts + (kind == Kind.HEARTBEAT)
        late = self.moved_through(int(turns[-1]) - 1, symbols)
        return _inserted(batch, np.searchsorted(turns, late.ts, "right"), late) if len(late) else batch

    def moved_through(self, ts_ns: int, symbols: Symbols) -> Batch:
        """Returns the next of the events that go back, up to this stamp. It reads ahead only as far as they lie."""
        found = []
        while self._late_runs and self._late_runs[-1][0] <= ts_ns:
            run = self._range[self._late_runs.pop()[1]]
            assert isinstance(run, EventRun)
            run = self.review.reviewed(run)
            found.append(Positioned.of(run, self._goes_back(run), self._editions.symbols_at(run), self._book.symbols))
        if found:
            self._move(Positioned.join(found))
        cut = int(np.searchsorted(self._moving.batch.ts, ts_ns, "right"))
        due, self._moving = self._moving.batch[:cut], self._moving[cut:]
        return renumbered(due, self._book.symbols, symbols)

    def _move(self, events: Positioned) -> None:
        events = self._as_amended(events)
        batch = events.batch
        at_stamps = Batch(batch.stamps, batch.symbol, batch.price, batch.kind, details=batch.details)
        turns = events.positions.copy()
        tied = np.flatnonzero(np.isin(turns, self._tied))
        turns[tied] = [self.review.turns[position] for position in turns[tied].tolist()]
        moving = Positioned.join([self._moving, Positioned(at_stamps, turns)])
        self._moving = moving[np.lexsort((moving.positions, moving.batch.ts))]  # Equal stamps keep their order.

    def _is_late(self, run: EventRun) -> NDArray[np.bool_]:
        batch = run.batch
        if batch.stamped is None:
            return np.zeros(len(batch), np.bool_)
        batch = batch.counted()
        is_late: NDArray[np.bool_] = (batch.stamps != batch.ts) & (batch.symbol >= 0)
        is_late &= is_timed(batch.kind) & (batch.kind != Kind.REVIEW)
        return is_late

    def _goes_back(self, run: EventRun) -> NDArray[np.bool_]:
        goes_back = self._is_late(run) & (run.batch.stamps > self._start_ns)
        tied, _ = run.rows(self._tied)
        goes_back[tied] = run.batch.verdicts[tied] == Verdict.COUNTS
        return goes_back

    def _is_in_start(self, run: EventRun) -> NDArray[np.bool_]:
        """Marks the late events that an earlier replay moved to before the start, and so into the starting state.

        Any other from before the start was applied where it came, and stays there.
        """
        is_in_start = np.zeros(len(run.batch), np.bool_)
        rows = np.flatnonzero(self._is_late(run) & (run.batch.stamps <= self._start_ns))
        positions, stamps = run.positions(rows), run.batch.stamps[rows]
        for entry, earlier in self._published.restatements.items() if len(rows) else ():
            is_in_start[rows[(positions < entry * ROWS_PER_ENTRY) & (stamps > earlier.start_ns)]] = True
        return is_in_start


def _around(ts_ns: int, stamps: NDArray[np.int64]) -> NDArray[np.int64]:
    """Returns the last stamp before this time and the first from it on, as far as there are any."""
    known = np.unique(stamps)
    after = int(np.searchsorted(known, ts_ns))
    return known[max(after - 1, 0) : after + 1]


def _inserted(batch: Batch, before_rows: NDArray[np.int64], late: Batch) -> Batch:
    details = {row + int(np.searchsorted(before_rows, row, "right")): each for row, each in batch.details.items()}
    details |= {int(before_rows[row]) + row: each for row, each in late.details.items()}
    return Batch(
        np.insert(batch.ts, before_rows, late.ts),
        np.insert(batch.symbol, before_rows, late.symbol),
        np.insert(batch.price, before_rows, late.price),
        np.insert(batch.kind, before_rows, late.kind),
        None if batch.stamped is None else np.insert(batch.stamped, before_rows, late.ts),
        details=details,
    )
