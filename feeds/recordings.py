"""Reads files of recorded messages through a book's sources, to the events that the service would have had."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from engine.book.book import Book
from engine.book.feeds import first_source
from engine.book.validation import choose_from
from engine.definitions.events import Batch
from engine.errors import InputError
from feeds.decoding.reasons import BadEvent
from feeds.decoding.sources.recorded_records import recorded_records
from feeds.decoding.sources.source_reader import NO_SOURCE, UNUSABLE_QUOTE, UNUSED_SYMBOL, Skipped
from feeds.decoding.sources.topic_reader import TopicReader
from feeds.records import Record, Records

Refuse = Callable[[str, BadEvent], None]
"""Told the place of a bad message. It may raise."""

SKIP_WORDS = {
    NO_SOURCE: "that no source fits",
    UNUSED_SYMBOL: "on symbols that the book does not use",
    UNUSABLE_QUOTE: "marks for no price, or quotes that are crossed or lack a side",
}
_CURES = {
    NO_SOURCE: "If such messages hold prices, add a source for them, or check `where`",
    UNUSED_SYMBOL: "If one is meant, rename it in the source's `symbols`",
    UNUSABLE_QUOTE: "If most are, check which fields `bid` and `ask` name",
}

_RECORDS_AT_ONCE = 10_000
_BYTES_AT_ONCE = 4 * 2**20
_MAX_UNUSED_SYMBOLS = 1000
_TABLE_SUFFIXES = {".parquet", ".xlsx", ".xlsm", ".xls", ".ods"}
_TEXT_TABLE_SUFFIXES = {".csv", ".tsv"}


class RecordedMessages:
    """The recordings of one run. Naming a source picks its topic, and all the sources of that topic then read."""

    def __init__(self, book: Book, source_name: str) -> None:
        self.unused_symbols: Counter[str] = Counter()
        self._book = book
        self._topics = {source.topic: source.topic for source in book.sources}
        self._topics |= {source.label: source.topic for source in book.sources}
        if source_name not in self._topics:
            labels = dict.fromkeys(source.label for source in book.sources)
            cure = choose_from(source_name, labels) if labels else "Add a [[source]] table to it"
            raise InputError(f"--source {source_name}: the book has no such source. {cure}.")
        self._topic = self._topics[source_name]
        self._readers: dict[str, TopicReader] = {}
        self._skipped: Counter[str] = Counter()
        self._first_skipped: dict[str, str] = {}
        """By reason, the place of the first message."""

    def takes(self, named_as: str | None, suffixes: Sequence[str]) -> bool:
        """Whether a file is a recording. Tables of rates or closes may stand beside one, and are read as ever."""
        if named_as is not None:
            return named_as in self._topics
        is_delimited = any(each.topic == self._topic and each.format == "delimited" for each in self._book.sources)
        tables = _TABLE_SUFFIXES if is_delimited else _TABLE_SUFFIXES | _TEXT_TABLE_SUFFIXES
        return not tables.intersection(suffix.lower() for suffix in suffixes)

    def read(self, name: str, blocks: Iterable[bytes], refuse: Refuse, source: str | None = None) -> Iterator[Batch]:
        """Gives the events of one file, each with its feed."""
        topic = self._topic if source is None else self._topics[source]
        is_text = self._reader_of(topic).format.is_text
        lots: dict[str, list[tuple[int, Record]]] = {}
        size = count = 0
        for line, record in recorded_records(name, blocks, is_text):
            if isinstance(record, BadEvent):
                refuse(f"{name}:{line}", record)
                continue
            its_topic = record.topic if self._topics.get(record.topic) == record.topic else topic
            lots.setdefault(its_topic, []).append((line, record._replace(topic=its_topic)))
            size += len(record.value or b"")
            count += 1
            if count == _RECORDS_AT_ONCE or size > _BYTES_AT_ONCE:
                yield from self._read_lots(name, lots, refuse)
                lots = {}
                size = count = 0
        yield from self._read_lots(name, lots, refuse)

    def remarks(self) -> Iterator[str]:
        for reason, count in (+self._skipped).items():
            first = f" The first is at {self._first_skipped[reason]}." if reason in self._first_skipped else ""
            yield f"skipped in the recorded messages: {count:,} {SKIP_WORDS[reason]}.{first} {_CURES[reason]}."

    def _reader_of(self, topic: str) -> TopicReader:
        if topic not in self._readers:
            self._readers[topic] = TopicReader(self._book, topic, folds_floods=False)
        return self._readers[topic]

    def _read_lots(self, name: str, lots: dict[str, list[tuple[int, Record]]], refuse: Refuse) -> Iterator[Batch]:
        for topic, lot in lots.items():
            events = self._reader_of(topic).read(Records.of([record for _, record in lot]))
            for number, rejection in events.rejected:
                hint = " A recording has one whole message on each line." if "not JSON" in rejection.detail else ""
                refuse(f"{name}:{lot[number][0]}", BadEvent(rejection.reason, rejection.detail + hint))
            for (reason, symbol), count in events.skipped.items():
                if count and not self._skipped[reason]:
                    self._note_first(reason, name, self._reader_of(topic), lot)
                self._skipped[reason] += count
                if symbol and (symbol in self.unused_symbols or len(self.unused_symbols) < _MAX_UNUSED_SYMBOLS):
                    self.unused_symbols[symbol] += count
            yield replace(events.batch, feed=(events.source + first_source(self._book)).astype(np.uint16))

    def _note_first(self, reason: str, name: str, reader: TopicReader, lot: list[tuple[int, Record]]) -> None:
        for line, record in lot:
            if any(isinstance(each, Skipped) and each.reason == reason for _, each, _ in reader.outcomes(record)):
                self._first_skipped[reason] = f"{name}:{line}"
                return
