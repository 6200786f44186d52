"""Fetches the range of the journal that a correction needs, and plays it again. Nothing here touches a running book."""

import pickle
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Any, Protocol

import numpy as np
from msgspec.structs import replace

from engine.book.book import Book
from engine.book.feeds import feeds_of
from engine.core import Engine
from engine.definitions.events import Rejection, Verdict
from engine.definitions.instants import DAWN_NS, NEVER_NS
from engine.errors import InputError
from engine.restatement.corrections import Request
from engine.restatement.journal_range import EventRun, Joiner, JournalRange, RangePart
from engine.restatement.replay import CorrectedHistory
from engine.restatement.review import Editions, Review
from engine.storage import snapshot
from engine.storage.journal import Entry
from gearing.live.run.pipeline import History
from gearing.live.state import Bookmark, JournalIndex

_IN_MEMORY_BYTES = 32 * 2**20

Progress = Callable[[], None]
"""It is called often, and may raise to end the work."""


class Journal(Protocol):
    def entries(self, index: JournalIndex, start: Bookmark) -> AsyncIterator[Entry]:
        """Gives the committed entries from a checkpoint on."""


async def replay(
    request: Request, journal: Journal, history: History, on_progress: Progress = lambda: None
) -> tuple[CorrectedHistory, Bookmark]:
    """Returns what a request makes of this history, and where the replay started."""
    then = snapshot.restore(history.engine)
    async with _range_from(_earliest_ns(request, then), then.book, journal, history, on_progress) as (parts, start):
        return CorrectedHistory(then, parts, request, on_progress), start


async def match_cancellations(journal: Journal, history: History, on_progress: Progress) -> list[tuple[int, Rejection]]:
    """Returns the cancellations that fit no tick or several, with their positions. It needs no engine."""
    book = snapshot.recorded_book(history.engine).load()
    async with _range_from(NEVER_NS, book, journal, history, on_progress) as (parts, start):
        return Review(parts, Editions(parts, book), _start_ns(book, start), on_progress).unmatched


def _earliest_ns(request: Request, then: Engine) -> int:
    book = then.book
    if unknown := [each.symbol for each in request.corrections if each.symbol not in book.symbols.ids]:
        raise InputError(f"the book {book.name} does not use {unknown[0]}. Check the symbol.")
    late = then.late_input(can_wait=False)
    return min([late.earliest_ns if late else NEVER_NS, *(each.earliest_ns(book) for each in request.corrections)])


def _start_ns(book: Book, start: Bookmark) -> int:
    return book.schedule.action_ns(start.day) if start.entry else DAWN_NS


def _start_before(ts_ns: int, book: Book, history: History) -> Bookmark:
    bookmarks = history.index.bookmarks
    start = next(mark for mark in reversed(bookmarks) if _start_ns(book, mark) < ts_ns or mark is bookmarks[0])
    for each in reversed(history.carried_out):
        if not each.has_checkpoints and each.start.entry < start.entry < each.entry:
            start = each.start
    return start


@asynccontextmanager
async def _range_from(
    earliest_ns: int, book: Book, journal: Journal, history: History, on_progress: Progress
) -> AsyncIterator[tuple[JournalRange, Bookmark]]:
    """Gives the range that reaches back beyond this time and beyond every unmatched cancellation, with its start."""
    index, silence_ns = history.index, max(feed.failover_after_ns for feed in feeds_of(book))
    committed = index.entries - len(history.uncommitted)
    start = _start_before(min(earliest_ns, history.unmatched.from_ns), book, history)
    while True:
        with SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="gearing-") as file:
            parts, joiner = _SpooledRange(file), Joiner(start.entry)
            if start.entry < committed:
                async for entry in journal.entries(replace(index, entries=committed), start):
                    on_progress()
                    parts.add(joiner.add(entry))
            for entry in history.uncommitted[max(start.entry - committed, 0) :]:
                parts.add(joiner.add(entry))
            parts.add(joiner.finish())
            # Whether a backup's tick counts just after the open depends on the main feed's ticks just before it.
            start_ns = _start_ns(book, start)
            if not (start.entry and silence_ns and parts.has_undecided(start_ns, start_ns + silence_ns)):
                yield parts, start
                return
        start = _start_before(start_ns, book, history)


class _SpooledRange(Sequence[RangePart]):
    """Keeps the range in a temporary file, so that memory does not grow with the length of the day.

    Only this process ever writes to the file or reads it, which is what makes pickle safe here.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._offsets: list[int] = []

    def add(self, parts: Iterable[RangePart]) -> None:
        for part in parts:
            self._offsets.append(self._file.tell())
            try:
                pickle.dump(part, self._file, pickle.HIGHEST_PROTOCOL)
            except OSError as error:
                fix = "Set TMPDIR to a folder with 40 bytes free for each event of the days replayed"
                raise InputError(f"the journal cannot be set aside ({error.strerror})", fix=fix) from None

    def has_undecided(self, after_ns: int, through_ns: int) -> bool:
        batches = (part.batch for part in self if isinstance(part, EventRun))
        stamps = (batch.stamps[batch.verdicts == Verdict.UNDECIDED] for batch in batches)
        return any(np.any((each > after_ns) & (each <= through_ns)) for each in stamps)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, place: Any) -> Any:
        self._file.seek(self._offsets[place])
        return pickle.load(self._file)
