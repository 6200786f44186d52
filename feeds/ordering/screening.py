"""Decides which of a book's decoded events count: not a backup's while it stands by, not a repeat, and not a copy.

The order matters. A backup's event that is dropped must leave no trace, or the main feed's own would look like a
repeat of it.
"""

from collections import Counter
from collections.abc import Collection

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Role, Symbols
from engine.definitions.instants import DAWN_NS
from engine.storage.versions import StoredFormat
from feeds.ordering.copies import Copies, SavedTopic
from feeds.ordering.failover import Failover, Feed, SavedFailover
from feeds.ordering.repeats import RecentIds

Mask = NDArray[np.bool_]

REPEATED = "repeated"
COPY = "copy"
STANDING_BY = "standing_by"
SKIP_REASONS = (REPEATED, COPY, STANDING_BY)


class SavedScreening(Struct):
    ids: bytes
    older_hashes: int = 0
    symbols: list[str] = []
    """The names of the symbols that the next two fields have as numbers."""
    copies: dict[str, SavedTopic] = {}
    failover: SavedFailover | None = None


_FORMAT = StoredFormat[SavedScreening]("memory of recent input", 1, SavedScreening)
_SIGNATURE = b"gearing screening\n"
"""Release 0.1 saved a bare array of hashes, which may start with any byte, but not with all of these."""


class Screening:
    """What it remembers is committed with the book's state, so a copy is also known after a restart."""

    def __init__(self, book: Book, saved: bytes = b"") -> None:
        self.failover = Failover(book)
        self.sealed_ns = DAWN_NS
        """Every topic has been read through this time."""
        self._book = book
        self._named_topics = {*book.topics, *(source.topic for source in book.sources)}
        self.compares_topics = bool(book.sources) or len(book.topics) > 1
        # A topic's trades and their cancellations are screened as one feed, so that they keep their order.
        # That feed is known by the name of the trades' source.
        unnamed = [feed._replace(name="") for feed in self.failover.feeds]
        ticks_first = sorted(range(len(unnamed)), key=lambda number: book.sources[number].type not in (None, "tick"))
        alike = [next(number for number in ticks_first if unnamed[number] == feed) for feed in unnamed]
        self._first_alike = np.array(alike, np.int32)
        self._copies = Copies(book.symbols)
        self._skipped: Counter[str] = Counter()
        state = _opened(saved)
        self._ids = RecentIds(book, state.ids, state.older_hashes)
        symbols_then = Symbols(dict.fromkeys(state.symbols, Role.PRICE))
        if self.compares_topics:
            self._copies.load(state.copies, symbols_then)
        if state.failover:
            self.failover.load(state.failover, symbols_then)

    def admit(self, topic: str, batch: Batch, sources: NDArray[np.int32] | None) -> tuple[Mask, Collection[int]]:
        """Which events count now, and the rows of the ticks that are too old to be told from a copy.

        Each event must be of one of the book's symbols. `sources` has the place of its source in the book's list, and
        is None for a topic in Gearing's own shape.
        """
        counts = np.ones(len(batch), np.bool_)
        if self.failover.backups and sources is None:
            self.failover.screen(Feed(topic, topic), batch, self.sealed_ns)
        elif self.failover.backups and sources is not None:
            alike = self._first_alike[sources]
            for number in np.unique(alike).tolist():
                rows = np.flatnonzero(alike == number)
                counts[rows] = self.failover.screen(self.failover.feeds[number], batch[rows], self.sealed_ns)
        too_old = self._drop_doubles(topic, batch, counts)
        return counts, too_old

    def __len__(self) -> int:
        """How many events of backups wait for their verdict."""
        return self.failover.waiting

    def due(self, mark_ns: int) -> Batch:
        """The waiting events that count, now that every topic has been read through this time."""
        batches = []
        for feed, batch in self.failover.due(mark_ns):
            counts = np.ones(len(batch), np.bool_)
            # The earlier feeds were silent then, so what they have forgotten can hold no copy of these.
            counts[list(self._drop_doubles(feed.topic, batch, counts))] = True
            batches.append(batch[counts])
        return Batch.join(batches)

    def take_skipped(self) -> Counter[str]:
        """The counts by reason since the last call."""
        skipped = self._skipped + Counter({STANDING_BY: self.failover.standing_by})
        self._skipped = Counter()
        self.failover.standing_by = 0
        return skipped

    def save(self) -> bytes:
        state = SavedScreening(self._ids.save(), self._ids.older_hashes)
        if self.compares_topics or self.failover.waiting:
            state.symbols = list(self._book.symbols.names)
            state.copies = self._copies.save(self.sealed_ns, expects_second_feed=len(self._named_topics) > 1)
            state.failover = self.failover.save(self.sealed_ns)
        return _SIGNATURE + _FORMAT.pack(state) if state.ids or state.symbols else b""

    def _drop_doubles(self, topic: str, batch: Batch, counts: Mask) -> Collection[int]:
        """Clears `counts` for repeats, copies and ticks that are too old. Returns the rows of the last."""
        if batch.ident is not None:
            is_new = self._ids.are_new(batch if counts.all() else batch[counts])
            self._skipped[REPEATED] += len(is_new) - int(np.count_nonzero(is_new))
            counts[counts] = is_new
        if not self.compares_topics:
            return ()
        verdict = self._copies.judge(topic, batch if counts.all() else batch[counts], self.sealed_ns)
        is_dropped = verdict.is_copy | verdict.is_too_old
        if not is_dropped.any():
            return ()
        rows = np.flatnonzero(counts)
        counts[rows[is_dropped]] = False
        self._skipped[COPY] += int(np.count_nonzero(verdict.is_copy))
        too_old: list[int] = rows[verdict.is_too_old].tolist()
        return too_old


def _opened(saved: bytes) -> SavedScreening:
    if saved.startswith(_SIGNATURE):
        return _FORMAT.unpack(saved.removeprefix(_SIGNATURE))
    return SavedScreening(saved, older_hashes=len(saved) // 8)
