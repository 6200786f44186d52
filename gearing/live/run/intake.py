"""Takes a book's Kafka records in: decodes them, drops repeats and copies, and hands the events to the sequencer."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Rejection
from engine.definitions.instants import SECOND_NS
from feeds.decoding.decoder import Decoded, Decoder
from feeds.decoding.sources import source_reader
from feeds.decoding.sources.schema_registry import RegistryDown
from feeds.decoding.sources.topic_reader import TopicReader
from feeds.ordering import screening
from feeds.ordering.screening import Screening
from feeds.ordering.sequencer import Mask, Sequencer, Times
from feeds.records import Record, Records
from gearing.kafka.heartbeats import concerns
from gearing.live.run.failover_log import FailoverLog
from publishers.metrics.stats import BookStats

_MILLISECOND_NS = 1_000_000
_TOO_OLD = (
    "another topic had ticks of this symbol at that time, too long ago to tell whether this is a copy of one. "
    "If it is not, take it in with `gearing restate --from-rejects`."
)


def prepare_sources(books: Sequence[Book]) -> None:
    """Loads the kernels that the books' sources need. Raises GearingError for a source that cannot be read here."""
    for book in books:
        for topic in dict.fromkeys(source.topic for source in book.sources):
            TopicReader(book, topic).compile()


class Intake:
    """The first stage of a book's pipeline. What it remembers is committed with the rest of the book's state."""

    def __init__(
        self, book: Book, sequencer: Sequencer, stats: BookStats, wall_clock: bool, saved: bytes = b""
    ) -> None:
        self._book = book
        self._sequencer = sequencer
        self._stats = stats
        self._wall_clock = wall_clock
        self._decoder = Decoder(book)
        self._readers: dict[str, TopicReader | None] = {source.topic: None for source in book.sources}
        """Each is made when its topic first has a record: restating reads none, and needs no registry."""
        self._screening = Screening(book, saved)
        self._failover_log = FailoverLog(book, self._screening.failover, stats)
        if self._screening.failover.backups or len(self._screening):
            sequencer.held_back = self
        if self._screening.compares_topics:
            # Every count starts at 0, or Prometheus would not see its first rise.
            stats.skipped.update(dict.fromkeys((*source_reader.SKIP_REASONS, *screening.SKIP_REASONS), 0))

    def save(self) -> bytes:
        self._screening.sealed_ns = self._sequencer.sealed_ns
        return self._screening.save()

    async def prepare(self, records: Records) -> None:
        """Does in a thread what `take` would have to wait for, so that other books go on. Raises RegistryDown."""
        if records.topic not in self._readers:
            return
        reader = self._readers[records.topic] or await asyncio.to_thread(self._reader_of, records.topic)
        if reader.format.lacks_schemas(records.values):
            try:
                await asyncio.to_thread(reader.format.load_schemas, records.values)
            except RegistryDown:
                self._stats.registry_down = True
                raise
            self._stats.registry_down = False

    def take(self, partition: str, records: Sequence[Any] | Records, wall_ns: int) -> list[tuple[Rejection, Record]]:
        """Takes the next records of one partition. Returns each rejection with the record that it came from."""
        started = perf_counter()
        columns = Records.of(records)
        decoded, sources = self._decode(columns)
        decoded_at = perf_counter()
        self._stats.timed("decode", decoded_at - started)

        rejected = list(decoded.rejected)
        if len(decoded.batch):
            sent_ns = self._sent_ns(decoded, columns, wall_ns)
            refused = self._sequence(partition, columns.topic, decoded.batch, sources, sent_ns)
            rejected += [(int(decoded.message[row]), rejection) for row, rejection in refused]
        rejected.sort(key=lambda pair: pair[0])
        self._stats.timed("sequence", perf_counter() - decoded_at)
        self._stats.consumed_messages += len(columns)
        self._stats.decoded_events += len(decoded.batch)
        return [(rejection, columns[number]) for number, rejection in rejected]

    def __len__(self) -> int:
        """With `due`, this is the sequencer's `HeldBack`."""
        return len(self._screening)

    def due(self, mark_ns: int) -> Batch:
        batch = self._screening.due(mark_ns)
        self._stats.skipped.update(self._screening.take_skipped())
        self._failover_log.report()
        return batch

    def _reader_of(self, topic: str) -> TopicReader:
        reader = self._readers[topic] = self._readers[topic] or TopicReader(self._book, topic)
        return reader

    def _decode(self, records: Records) -> tuple[Decoded, NDArray[np.int32] | None]:
        """The events, and the source of each unless they are in Gearing's own shape."""
        if records.topic not in self._readers:
            return self._for_this_book(self._decoder.decode(records.values), records), None
        events = self._reader_of(records.topic).read(records)
        for skipped, count in events.skipped.items():
            self._stats.skipped[skipped.reason] += count
        return Decoded(events.batch, events.message, events.rejected), events.source

    def _sequence(
        self, partition: str, topic: str, batch: Batch, sources: NDArray[np.int32] | None, sent_ns: Times | int
    ) -> list[tuple[int, Rejection]]:
        """Returns the rejections by row."""
        too_old: list[int] = []

        def admit(batch: Batch, usable: Mask) -> Mask:
            if batch.ident is None and not self._screening.compares_topics:
                return usable
            rows = slice(None) if usable.all() else usable
            counts = usable.copy()
            counts[rows], places = self._screening.admit(topic, batch[rows], None if sources is None else sources[rows])
            if places:
                too_old.extend(np.flatnonzero(usable)[list(places)].tolist())
            self._stats.skipped.update(self._screening.take_skipped())
            return counts

        self._screening.sealed_ns = self._sequencer.sealed_ns
        refused = self._sequencer.add(partition, batch, sent_ns, admit)
        rejected = [(row, _with_skew(rejection, batch, sent_ns, row)) for row, rejection in refused]
        return rejected + [(row, Rejection("late", _TOO_OLD, batch.fields(row, self._book.symbols))) for row in too_old]

    def _sent_ns(self, decoded: Decoded, records: Records, wall_ns: int) -> Times | int:
        """The wall time by which each event had been sent."""
        if not self._wall_clock:
            return wall_ns
        # After a pause the wall clock has moved on. Only the record's own time still shows a future stamp.
        wall_ms = wall_ns // _MILLISECOND_NS
        sent_ms = np.where((records.timestamps <= 0) | (records.timestamps > wall_ms), wall_ms, records.timestamps)
        sent_ns: Times = (sent_ms[decoded.message] + 1) * _MILLISECOND_NS
        return sent_ns

    def _for_this_book(self, decoded: Decoded, records: Records) -> Decoded:
        """Leaves out the heartbeats of a `gearing feed` that sent none of this book's symbols."""
        beats = np.flatnonzero(decoded.batch.kind == Kind.HEARTBEAT)
        foreign = [row for row in beats if not concerns(records.keys[decoded.message[row]], self._book.symbols)]
        if not foreign:
            return decoded
        kept = np.delete(np.arange(len(decoded.batch)), foreign)
        return Decoded(decoded.batch[kept], decoded.message[kept], decoded.rejected)


def _with_skew(rejection: Rejection, batch: Batch, sent_ns: Times | int, row: int) -> Rejection:
    """The size of the skew tells a wrong zone from a wrong clock."""
    if rejection.reason != "future":
        return rejection
    skew_s = (int(batch.ts[row]) - (sent_ns if isinstance(sent_ns, int) else int(sent_ns[row]))) / SECOND_NS
    in_hours = f" ({skew_s / 3600:,.1f} hours)" if skew_s >= 1800 else ""
    cure = "Check the producer's clock and time zone."
    return replace(rejection, detail=f"it is stamped {skew_s:,.1f} s{in_hours} in the future. {cure}")
