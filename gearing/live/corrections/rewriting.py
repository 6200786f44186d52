"""Fetches the stretch of the journal that a restatement needs, and has the engine's history played again on it."""

import asyncio
import pickle
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from tempfile import SpooledTemporaryFile
from typing import IO, Protocol

from msgspec.structs import replace

from engine.definitions.instants import NEVER_NS
from engine.errors import InputError
from engine.restatement.corrections import Request
from engine.restatement.journal_range import Joiner, RangePart
from engine.restatement.replay import Rewritten, restate
from engine.storage.journal import Entry
from gearing.live.run.pipeline import History
from gearing.live.state import Bookmark, JournalIndex

_IN_MEMORY_BYTES = 32 * 2**20


class Journal(Protocol):
    def entries(self, index: JournalIndex, start: Bookmark) -> AsyncIterator[Entry]:
        """The committed entries from a checkpoint on."""


async def rewrite(
    request: Request, journal: Journal, history: History, on_progress: Callable[[], None] = lambda: None
) -> tuple[Rewritten, Bookmark]:
    """What a request would make of the book, which stays as it is, and where the replay started."""
    start, index = _start_of(request, history), history.index
    committed = index.entries - len(history.uncommitted)
    with SpooledTemporaryFile(_IN_MEMORY_BYTES, prefix="gearing-") as file:
        stretch, joiner = _SpooledRange(file), Joiner(start.entry)
        if start.entry < committed:
            async for entry in journal.entries(replace(index, entries=committed), start):
                if stretch.add(joiner.add(entry)):
                    on_progress()
                    await asyncio.sleep(0)
        for entry in history.uncommitted[max(start.entry - committed, 0) :]:
            stretch.add(joiner.add(entry))
        stretch.add(joiner.finish())
        # In a thread, because the group's heartbeats and the worker's other books must go on.
        return await asyncio.to_thread(restate, history.engine, stretch, request, on_progress), start


def _start_of(request: Request, history: History) -> Bookmark:
    book, bookmarks = history.engine.book, history.index.bookmarks
    if unknown := [each.symbol for each in request.corrections if each.symbol not in book.symbols.ids]:
        raise InputError(f"the book {book.name} does not use {unknown[0]}. Check the symbol.")
    late = history.engine.late_input(can_wait=False)
    times_ns = [late.earliest_ns if late else NEVER_NS, *(each.earliest_ns(book) for each in request.corrections)]
    earliest_ns = min(times_ns)
    start = next(
        (mark for mark in reversed(bookmarks) if book.schedule.action_ns(mark.day) < earliest_ns), bookmarks[0]
    )
    for each in reversed(history.carried_out):
        if not each.has_checkpoints and each.start.entry < start.entry < each.entry:
            start = each.start
    return start


class _SpooledRange:
    """Keeps the stretch in a temporary file, so that memory does not grow with the length of the day.

    Only this process ever writes to the file or reads it, which is what makes pickle safe here.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._offsets: list[int] = []

    def add(self, pieces: Iterable[RangePart]) -> bool:
        before = len(self._offsets)
        for piece in pieces:
            self._offsets.append(self._file.tell())
            try:
                pickle.dump(piece, self._file, pickle.HIGHEST_PROTOCOL)
            except OSError as error:
                fix = "Set TMPDIR to a folder with 40 bytes free for each event of the days replayed"
                raise InputError(f"the journal cannot be set aside ({error.strerror})", fix=fix) from None
        return len(self._offsets) > before

    def __iter__(self) -> Iterator[RangePart]:
        for offset in self._offsets:
            self._file.seek(offset)
            yield pickle.load(self._file)
