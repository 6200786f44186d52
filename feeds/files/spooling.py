"""Sets the events of each file aside in the spool, and settles what only a whole file or a whole run can show."""

from collections.abc import Iterable

import numpy as np

from engine.book.evening_closes import with_evening_closes_moved
from engine.definitions.events import Batch, Kind, is_timed
from feeds.files.guards.gaps import GapGuard
from feeds.files.guards.nothing_counts import Counting, NothingCountsError, why_nothing_counts
from feeds.files.guards.units import UnitGuard
from feeds.files.outcome.file_check import FileCheck, Move
from feeds.files.outcome.findings import Findings
from feeds.files.reading import Reading
from feeds.files.rows import Located
from feeds.files.spool import Spool
from feeds.files.trading_hours import Instants
from feeds.ordering.recorded import Lookahead


class Spooler:
    """Takes the files of one run in turn. `check` then judges them together."""

    def __init__(self, reading: Reading, spool: Spool) -> None:
        self._reading = reading
        self._book = reading.book
        self._spool = spool
        self._gaps = GapGuard(reading.book)
        self._units = UnitGuard(reading.book, reading.options)
        self._countings: list[Counting] = []
        self.findings = Findings(reading.book)
        """The files give it their bars' ranges. It is for the caller to have it follow the merged events."""
        self.last_ns: int | None = None
        self.lookahead = Lookahead(reading.book, has_recordings=bool(reading.options.source))

    def take_file(self, name: str, pieces: Iterable[Located], may_run_backwards: bool = True) -> None:
        """Raises InputError."""
        self._reading.start_file(name)
        self._countings.append(Counting(self._book))
        first_run = self._spool.run_count
        last_ns_before = self.last_ns
        direction = _Direction()
        check = None
        for piece in pieces:
            if not len(piece.batch):
                continue
            direction.follow(piece.batch)
            self._gaps.follow(piece.batch, piece.place_of)
            batch = self._without_heartbeats(with_evening_closes_moved(self._book, piece.batch))
            used = self._count(batch)
            self._units.follow(used)
            check = check or FileCheck(self._book, self._reading.account, self._reading.options, self.findings)
            check.follow(piece, used)
            self._spool.add(self.lookahead.note(batch, len(self._countings)))
        self._units.end_file(name)
        if check and (move := check.finish()):
            self._move(move, first_run, last_ns_before)
        if may_run_backwards and direction.is_newest_first:
            self._spool.reverse_from(first_run)

    def check(self, must_count: bool) -> None:
        """Raises InputError."""
        self._units.check()
        self._check_counting(must_count)
        if not self._reading.options.fill_gap:
            self._gaps.check()

    def _without_heartbeats(self, batch: Batch) -> Batch:
        if batch.kind.max() < Kind.HEARTBEAT:
            return batch
        self._reach(batch.ts[batch.kind == Kind.HEARTBEAT])
        return batch[batch.kind != Kind.HEARTBEAT]

    def _count(self, batch: Batch) -> Batch:
        """Gives the events that are on symbols of the book."""
        used = batch if batch.symbol.min(initial=0) >= 0 else batch[batch.symbol >= 0]
        self._reach(used.ts if used.kind.max(initial=0) <= Kind.CLOSE else used.ts[is_timed(used.kind)])
        self._reading.account.count(self._book, used)
        self._countings[-1].follow(used)
        return used

    def _reach(self, instants: Instants) -> None:
        if len(instants):
            last_ns = int(instants.max())
            self.last_ns = last_ns if self.last_ns is None else max(self.last_ns, last_ns)

    def _move(self, move: Move, first_run: int, last_ns_before: int | None) -> None:
        """Gives the events of the file just read other times, and counts them again."""

        def moved(batch: Batch) -> Batch:
            batch = move(batch)
            self._count(batch)
            return batch

        self.last_ns = last_ns_before
        self._countings[-1] = Counting(self._book)
        self._reading.account.forget_events()
        self._spool.rewrite_from(first_run, moved)

    def _check_counting(self, must_count: bool) -> None:
        """Rates alone do not make a run count if it has prices too."""
        countings = self._countings
        has_prices = any(each.has_prices for each in countings)
        run_counts = any(each.a_price_counts if has_prices else each.anything_counts for each in countings)
        files = sorted(zip(self._reading.accounts, countings, strict=True), key=lambda file: not file[1].has_prices)
        for account, counting in files:
            counts = counting.anything_counts and run_counts
            why = None if counts else why_nothing_counts(self._book, account, self._reading.unused_symbols)
            if why and must_count and not run_counts:
                raise NothingCountsError(why[0], place=account.name, fix=why[1])
            if why and must_count and not account.unused_count and not account.skipped_messages:
                account.remarks.append(f"none of its rows counts, since {why[0]}. {why[1]}.")


class _Direction:
    """Whether a file runs newest first. Then so do its equal times, and the top one is the last price."""

    def __init__(self) -> None:
        self._rises = False
        self._falls = False
        self._last_ns: dict[Kind, int] = {}

    @property
    def is_newest_first(self) -> bool:
        return self._falls and not self._rises

    def follow(self, batch: Batch) -> None:
        # Each kind is followed alone: a bare date may stand before or after the ticks of its day.
        for kind in (Kind.TICK, Kind.CLOSE):
            if not self._rises and len(times := batch.ts[batch.kind == kind]):
                steps = np.diff(times, prepend=self._last_ns.get(kind, times[0]))
                self._rises = bool((steps > 0).any())
                self._falls |= bool((steps < 0).any())
                self._last_ns[kind] = int(times[-1])
