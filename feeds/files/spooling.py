"""Sets the events of each file aside in the spool, and settles what only a whole file or a whole run can show."""

from collections.abc import Iterable
from itertools import combinations
from operator import itemgetter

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
        has_backups = any(feed.is_backup for feed in self.lookahead.feeds) and not reading.options.source
        self._ticking: dict[str, set[int]] | None = {} if has_backups else None
        """By file, the symbols that it has ticks of. It is kept only where a file may be a backup's."""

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
            if self._ticking is not None:
                self._ticking.setdefault(name, set()).update(np.unique(used.symbol[used.kind == Kind.TICK]).tolist())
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
        self._check_for_backups()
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

    def _check_for_backups(self) -> None:
        """A plain file does not say which feed it came from, so a backup's ticks would count beside the primary's."""
        ticking = self._ticking or {}
        files = [(each.first, each.last, each) for each in self._reading.accounts if ticking.get(each.name)]
        spans = sorted(
            ((first.ts_ns, last.ts_ns, each) for first, last, each in files if first and last), key=itemgetter(0)
        )
        for (_, end_ns, earlier), (start_ns, _, later) in combinations(spans, 2):
            if start_ns < end_ns and (shared := ticking[earlier.name] & ticking[later.name]):
                later.remarks.append(
                    f"its ticks of {self._book.symbols.names[min(shared)]} overlap those of {earlier.name}, and both "
                    "count, although the book has a backup feed. If one file is the backup's, replay the feeds' "
                    "recorded messages with --source, so that it counts only while the first is silent."
                )
                return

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
