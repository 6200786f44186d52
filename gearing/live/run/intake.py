"""Takes a book's Kafka records in: decodes them, and hands the events with their feeds to the sequencer."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from engine.book.book import Book
from engine.book.feeds import first_source
from engine.definitions.events import Batch, Kind, Rejection
from engine.definitions.instants import SECOND_NS
from feeds.decoding.decoder import Decoded, Decoder
from feeds.decoding.refusals import MAX_REJECTIONS, Refusals, Rejected
from feeds.decoding.sources import source_reader
from feeds.decoding.sources.schema_registry import RegistryDown
from feeds.decoding.sources.topic_reader import TopicReader
from feeds.ordering.sequencer import CLOCK_SKEW_NS, Sequencer, Times
from feeds.records import Record, Records
from gearing.kafka.heartbeats import concerns
from publishers.metrics.stats import BookStats

_MILLISECOND_NS = 1_000_000
_LONG_READ_BYTES = 1 << 15
"""Python's slowest formats take a tenth of a second for so much. More is decoded in a thread."""


class _Read(NamedTuple):
    """What decoding made of some records."""

    records: Records
    decoded: Decoded
    skipped: Counter[str]
    seconds: float


def prepare_sources(books: Sequence[Book]) -> None:
    """Loads the kernels that the books' sources need. Raises GearingError for a source that cannot be read here."""
    for book in books:
        for topic in dict.fromkeys(source.topic for source in book.sources):
            TopicReader(book, topic).compile()


class Intake:
    """The first stage of a book's pipeline. It has nothing that a commit must hold."""

    def __init__(self, book: Book, sequencer: Sequencer, stats: BookStats, wall_clock: bool) -> None:
        self._book = book
        self._sequencer = sequencer
        self._stats = stats
        self._wall_clock = wall_clock
        self._decoder = Decoder(book)
        self._readers: dict[str, TopicReader | None] = {source.topic: None for source in book.sources}
        """Each is made when its topic first has a record: restating reads none, and needs no registry."""
        self._prepared: _Read | None = None
        self._future_ticks = Refusals()
        if book.sources:  # Every count starts at 0, or Prometheus would not see its first rise.
            stats.skipped.update(dict.fromkeys(source_reader.SKIP_REASONS, 0))

    async def prepare(self, records: Records) -> None:
        """Does in a thread what `take` would have to wait for, so that other books go on. Raises RegistryDown."""
        if records.topic in self._readers:
            await self._load_schemas(records)
        if len(records.values.data) + len(records) > _LONG_READ_BYTES:
            self._prepared = await asyncio.to_thread(self._read, records)

    async def _load_schemas(self, records: Records) -> None:
        reader = self._readers[records.topic] or await asyncio.to_thread(self._reader_of, records.topic)
        if reader.format.lacks_schemas(records.values):
            try:
                await asyncio.to_thread(reader.format.load_schemas, records.values)
            except RegistryDown:
                self._stats.registry_down = True
                raise
            self._stats.registry_down = False

    def take(self, partition: str, records: Sequence[Any] | Records, wall_ns: int) -> list[tuple[Rejection, Record]]:
        """Takes the next records of one partition. Returns each rejection with the place of its record."""
        columns = Records.of(records)
        read = self._prepared if self._prepared and self._prepared.records is columns else self._read(columns)
        self._prepared = None
        self._stats.timed("decode", read.seconds)
        self._stats.skipped.update(read.skipped)
        self._stats.consumed_messages += len(columns)
        self._stats.decoded_events += len(read.decoded.batch)
        if reader := self._readers.get(columns.topic):
            self._sequencer.set_resolution(partition, reader.resolution_ns)

        started = perf_counter()
        rejected = read.decoded.rejected + self._sequence(partition, read.decoded, columns, wall_ns)
        rejected.sort(key=lambda pair: pair[0])
        self._stats.timed("sequence", perf_counter() - started)
        return [(rejection, columns.place_of(number)) for number, rejection in rejected]

    def _sequence(self, partition: str, decoded: Decoded, records: Records, wall_ns: int) -> Rejected:
        batch, messages = decoded.batch, decoded.message
        if not len(batch):
            return []
        sent_ns = self._sent_ns(decoded, records, wall_ns)
        rejected = []
        is_ahead = batch.ts > sent_ns + CLOCK_SKEW_NS
        if np.count_nonzero(is_ahead) > MAX_REJECTIONS:  # A wrong zone gives a flood, which is counted in bulk.
            is_future = is_ahead & (batch.kind == Kind.TICK) & (batch.symbol >= 0)
            rejected = self._refuse_future(decoded, np.flatnonzero(is_future), sent_ns, records)
            batch, messages = batch[~is_future], messages[~is_future]
            sent_ns = sent_ns if isinstance(sent_ns, int) else sent_ns[~is_future]
        for row, rejection in self._sequencer.add(partition, batch, sent_ns) if len(batch) else ():
            if rejection.reason == "future":
                rejection = replace(rejection, detail=_skew_in_words(batch, sent_ns, row))
            rejected.append((int(messages[row]), rejection))
        return rejected

    def _refuse_future(self, decoded: Decoded, rows: Times, sent_ns: Times | int, records: Records) -> Rejected:
        def explain(number: int) -> Rejection:
            row = int(rows[number])
            fields = decoded.batch.fields(row, self._book.symbols)
            return Rejection("future", _skew_in_words(decoded.batch, sent_ns, row), fields)

        return self._future_ticks.settle(decoded.message[rows], np.zeros_like(rows), explain, records.offsets)

    def _reader_of(self, topic: str) -> TopicReader:
        reader = self._readers[topic] = self._readers[topic] or TopicReader(self._book, topic)
        return reader

    def _read(self, records: Records) -> _Read:
        """It may run in a thread, so it leaves the statistics alone."""
        started = perf_counter()
        skipped: Counter[str] = Counter()
        return _Read(records, self._decode(records, skipped), skipped, perf_counter() - started)

    def _decode(self, records: Records, skipped: Counter[str]) -> Decoded:
        """Returns the events, each with its feed. It adds to `skipped`."""
        book = self._book
        if records.topic not in self._readers:
            decoded = self._for_this_book(self._decoder.decode(records), records)
            if records.topic not in book.topics[1:]:
                return decoded
            feed = np.full(len(decoded.batch), book.topics.index(records.topic), np.uint16)
            return replace(decoded, batch=replace(decoded.batch, feed=feed))
        events = self._reader_of(records.topic).read(records)
        for skip, count in events.skipped.items():
            skipped[skip.reason] += count
        feed = (events.source + first_source(book)).astype(np.uint16)
        return Decoded(replace(events.batch, feed=feed), events.message, events.rejected)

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


def _skew_in_words(batch: Batch, sent_ns: Times | int, row: int) -> str:
    """The size of the skew tells a wrong zone from a wrong clock."""
    skew_s = (int(batch.ts[row]) - (sent_ns if isinstance(sent_ns, int) else int(sent_ns[row]))) / SECOND_NS
    in_hours = f" ({skew_s / 3600:,.1f} hours)" if skew_s >= 1800 else ""
    cure = "Check the producer's clock and time zone."
    return f"it is stamped {skew_s:,.1f} s{in_hours} in the future. {cure}"
