"""Takes a book's Kafka records in: decodes them, and hands the events with their feeds to the sequencer."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from engine.book.book import Book
from engine.book.feeds import first_source
from engine.definitions.events import Batch, Kind, Rejection
from engine.definitions.instants import SECOND_NS
from feeds.decoding.decoder import Decoded, Decoder
from feeds.decoding.sources import source_reader
from feeds.decoding.sources.schema_registry import RegistryDown
from feeds.decoding.sources.topic_reader import TopicReader
from feeds.ordering.sequencer import Sequencer, Times
from feeds.records import Record, Records
from gearing.kafka.heartbeats import concerns
from publishers.metrics.stats import BookStats

_MILLISECOND_NS = 1_000_000


def prepare_sources(books: Sequence[Book]) -> None:
    """Loads the kernels that the books' sources need. Raises GearingError for a source that cannot be read here."""
    for book in books:
        for topic in dict.fromkeys(source.topic for source in book.sources):
            TopicReader(book, topic).compile()


class Intake:
    """The first stage of a book's pipeline. It remembers nothing."""

    def __init__(self, book: Book, sequencer: Sequencer, stats: BookStats, wall_clock: bool) -> None:
        self._book = book
        self._sequencer = sequencer
        self._stats = stats
        self._wall_clock = wall_clock
        self._decoder = Decoder(book)
        self._readers: dict[str, TopicReader | None] = {source.topic: None for source in book.sources}
        """Each is made when its topic first has a record: restating reads none, and needs no registry."""
        if book.sources:  # Every count starts at 0, or Prometheus would not see its first rise.
            stats.skipped.update(dict.fromkeys(source_reader.SKIP_REASONS, 0))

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
        decoded = self._decode(columns)
        decoded_at = perf_counter()
        self._stats.timed("decode", decoded_at - started)

        rejected = list(decoded.rejected)
        if len(decoded.batch):
            sent_ns = self._sent_ns(decoded, columns, wall_ns)
            for row, rejection in self._sequencer.add(partition, decoded.batch, sent_ns):
                rejected.append((int(decoded.message[row]), _with_skew(rejection, decoded.batch, sent_ns, row)))
        rejected.sort(key=lambda pair: pair[0])
        self._stats.timed("sequence", perf_counter() - decoded_at)
        self._stats.consumed_messages += len(columns)
        self._stats.decoded_events += len(decoded.batch)
        return [(rejection, columns[number]) for number, rejection in rejected]

    def _reader_of(self, topic: str) -> TopicReader:
        reader = self._readers[topic] = self._readers[topic] or TopicReader(self._book, topic)
        return reader

    def _decode(self, records: Records) -> Decoded:
        """Returns the events, each with its feed."""
        book = self._book
        if records.topic not in self._readers:
            decoded = self._for_this_book(self._decoder.decode(records), records)
            if records.topic not in book.topics[1:]:
                return decoded
            feed = np.full(len(decoded.batch), book.topics.index(records.topic), np.uint16)
            return replace(decoded, batch=replace(decoded.batch, feed=feed))
        events = self._reader_of(records.topic).read(records)
        for skipped, count in events.skipped.items():
            self._stats.skipped[skipped.reason] += count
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


def _with_skew(rejection: Rejection, batch: Batch, sent_ns: Times | int, row: int) -> Rejection:
    """The size of the skew tells a wrong zone from a wrong clock."""
    if rejection.reason != "future":
        return rejection
    skew_s = (int(batch.ts[row]) - (sent_ns if isinstance(sent_ns, int) else int(sent_ns[row]))) / SECOND_NS
    in_hours = f" ({skew_s / 3600:,.1f} hours)" if skew_s >= 1800 else ""
    cure = "Check the producer's clock and time zone."
    return replace(rejection, detail=f"it is stamped {skew_s:,.1f} s{in_hours} in the future. {cure}")
