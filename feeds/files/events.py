"""Files of events, merged in time order."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch
from engine.definitions.instants import NEVER_NS
from engine.errors import InputError
from feeds.files.account import FileAccount
from feeds.files.file_argument import FileArgument, file_argument_of
from feeds.files.formats.choice import read_events
from feeds.files.formats.from_python import read_python
from feeds.files.opening import opened
from feeds.files.options import DEFAULTS, ReadOptions
from feeds.files.outcome.findings import Findings
from feeds.files.reading import Reading
from feeds.files.rows import Located
from feeds.files.spool import Spool
from feeds.files.spooling import Spooler
from feeds.ordering.recorded import Lookahead

Progress = Callable[[int, int], None]
"""Told (done, total), in bytes of the files. Reading them is the first half, handing out events the second."""


class EventFiles:
    """Iterating gives batches in time order, without heartbeats. Equal times keep file order, then row order.

    Every row is checked before the first batch comes out, so InputError never follows output. The counts, the accounts
    and `last_ns` are final from then on. The remarks grow with the events that have come out.
    """

    def __init__(
        self, book: Book, paths: Sequence[str | Path], options: ReadOptions = DEFAULTS, progress: Progress | None = None
    ) -> None:
        self._sources = [file_argument_of(path) for path in paths]
        self._total_bytes = sum(source.size for source in self._sources)
        self._progress = progress or (lambda done, total: None)
        self._reading = Reading(book, options)
        self._findings: Findings | None = None
        self.last_ns: int | None = None
        """The time of the last event or heartbeat. Corporate actions and symbols that the book lacks do not count."""
        self.lookahead = Lookahead(book)
        """What the filter must know of the whole input."""
        self.judged_until_ns = NEVER_NS
        """Set it if later events will not be used, so that nothing is remarked of their series."""
        self.must_count = False
        """Set it to refuse files that have rows, none of which counts. A replay does, since it would be flat."""
        self.is_column_elsewhere: Callable[[str], bool] = lambda name: False
        """For a command that reads further files by the same options: whether those have a column of this name."""

    @property
    def book(self) -> Book:
        return self._reading.book

    @property
    def options(self) -> ReadOptions:
        return self._reading.options

    @property
    def reads_standard_input(self) -> bool:
        return any(str(source.path) == "-" for source in self._sources)

    def read_for(self, book: Book) -> None:
        """Has the files read for another book from now on: a linked one, or one with further symbols."""
        self._reading = Reading(book, self.options)
        self._findings = None

    def has_column(self, name: str) -> bool:
        """Whether any of the files has, by header or number. Ask once they have been read."""
        return self._reading.has_column(name)

    @property
    def accounts(self) -> list[FileAccount]:
        """How each file was understood."""
        return self._reading.accounts

    @property
    def remarks(self) -> list[str]:
        """What the user should know of how each file was read, and then of the series that they gave."""
        remarks = [f"{account.name}: {remark}" for account in self.accounts for remark in account.remarks]
        if findings := self._findings:
            for account in self.accounts:
                remarks += [f"{account.name}: {remark}" for remark in findings.missing_splits(account.shown_splits)]
            remarks += findings.remarks(
                [*self.unused_symbols, *chain(*(each.unread_headers for each in self.accounts))]
            )
        return remarks

    def why_skipped(self, reason: str) -> str:
        """For one of the engine's reasons to skip events: the first dates, any pattern and the cure, if known."""
        return self._findings.skipped.why(reason, self.unused_symbols) if self._findings else ""

    @property
    def skipped_count(self) -> int:
        """Bad rows, with `skip_bad`."""
        return sum(account.bad_count for account in self.accounts)

    @property
    def skipped_rows(self) -> list[str]:
        """The first hundred of them, each as "file:line: cause. Fix."."""
        return self._reading.skipped_rows

    @property
    def blank_count(self) -> int:
        """Cells of a series that are blank or marked as missing, as on a holiday."""
        return sum(account.blank_count for account in self.accounts)

    @property
    def unused_symbols(self) -> Counter[str]:
        """Rows of the first thousand symbols that the book does not use."""
        return self._reading.unused_symbols

    def __iter__(self) -> Iterator[Batch]:
        self._reading = Reading(self._reading.book, self._reading.options)
        with SpooledTemporaryFile(1, prefix="gearing-") as file:  # it touches the disk only once it is written to
            spool = Spool(file)
            intake = Spooler(self._reading, spool)
            self._read_into(intake)
            self._reading.check_options_applied(self.is_column_elsewhere)
            intake.check(self.must_count)
            self.last_ns = intake.last_ns
            self.lookahead = intake.lookahead
            self._findings = findings = intake.findings
            book = self._reading.book
            end_ns = book.schedule.settle_ns(book.base_date) if intake.last_ns is None else intake.last_ns
            rows = 0
            for batch in spool.merged():
                findings.follow(batch[: int(np.searchsorted(batch.ts, self.judged_until_ns, "right"))])
                yield _with_unused_symbols_by(end_ns, batch)
                rows += len(batch)
                self._progress(self._total_bytes * (spool.rows + rows) // (2 * spool.rows), self._total_bytes)

    def _read_into(self, intake: Spooler) -> None:
        if sum(str(source.path) == "-" for source in self._sources) > 1:
            raise InputError("standard input can be read only once", fix="Name - once, or save it to a file")
        recordings = None
        if self._reading.options.source:
            from feeds.files.formats.from_recordings import Recordings  # it brings the readers of Avro and Protobuf

            recordings = Recordings(self._reading, self._reading.options.source)
        done_bytes = 0
        for source in self._sources:
            if recordings and recordings.takes(source):
                intake.take_file(source.name, recordings.read(source), may_run_backwards=False)
            else:
                intake.take_file(source.name, self._read(source, done_bytes))
            done_bytes += source.size
        if recordings:
            recordings.note_what_was_skipped()

    def _read(self, source: FileArgument, earlier_bytes: int) -> Iterable[Located]:
        size = source.size

        def progress(done_bytes: float) -> None:
            self._progress(int(earlier_bytes + min(done_bytes, size)) // 2, self._total_bytes)

        with opened(source.path) as file:
            yield from read_events(self._reading, source, file, progress)


def _with_unused_symbols_by(end_ns: int, batch: Batch) -> Batch:
    """Events on symbols that the book does not use stay, to be counted. But none may move the clock past the end."""
    if batch.ts[-1] <= end_ns:
        return batch
    return replace(batch, ts=np.where(batch.symbol < 0, np.minimum(batch.ts, end_ns), batch.ts)).in_time_order()


class _EventTable(EventFiles):
    """A table in memory, read as one file would be."""

    def __init__(self, book: Book, table: Any, options: ReadOptions) -> None:
        super().__init__(book, [], options)
        self._table = table

    def _read_into(self, intake: Spooler) -> None:
        intake.take_file("table", read_python(self._reading, FileArgument(Path("table")), self._table))


def events_from_table(book: Book, table: Any, options: ReadOptions = DEFAULTS) -> EventFiles:
    """From an Arrow table, a pandas or polars DataFrame, or a list of dicts, with the columns of a file."""
    return _EventTable(book, table, options)
