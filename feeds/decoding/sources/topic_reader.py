"""From the records of one topic to checked events, through the sources that share it."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Rejection
from engine.definitions.instants import SECOND_NS
from feeds.decoding.checks import Event, batch_of
from feeds.decoding.fast.json_pieces import NOT_JSON, Pieces, pieces_of
from feeds.decoding.json_text import MAX_MESSAGE_BYTES, without_runs
from feeds.decoding.reasons import REASONS, BadEvent
from feeds.decoding.refusals import (
    MAX_SHOWN_BYTES,
    Faults,
    Refusals,
    Rejected,
    as_published,
    check_entries,
    fault_or_doubt,
    of_unreadable_batch,
)
from feeds.decoding.sources.column_path import ColumnPath, PlainEvents, SureFaults
from feeds.decoding.sources.documents import Missing, Scopes, index_of
from feeds.decoding.sources.formats import format_of
from feeds.decoding.sources.source_reader import NO_SOURCE, Skipped, SourceReader
from feeds.records import ByteColumn, Record, Records

Numbers = NDArray[np.int64]
Outcome = tuple[SourceReader | None, Event | Skipped | BadEvent, Any]
"""The source that fitted, if any did, what came of it, and the document."""

_EVENT_BITS = 32
"""A fault's place has the number of its part, and in so many low bits that of its event."""


@dataclass
class SourceEvents:
    """What some records held."""

    batch: Batch
    """In order of arrival. It has no event of a symbol that the book does not use."""
    message: Numbers
    """For each row, the index of its record."""
    source: NDArray[np.int32]
    """For each row, the place of its source in the book's list."""
    rejected: Rejected = field(default_factory=list)
    skipped: Counter[Skipped] = field(default_factory=Counter)


class _Lot:
    """Some records, their faults, and the parts in which they are read: whole records, or pieces of JSON."""

    def __init__(self, records: Records, pieces: Pieces | None = None) -> None:
        self.records = records
        self.pieces = pieces
        self.faults = Faults(records.values)

    @cached_property
    def record_of(self) -> Numbers:
        """For each part."""
        return self.pieces.message if self.pieces else np.arange(len(self.records))

    def part(self, number: int) -> Record:
        records = self.records
        row = int(self.record_of[number])
        if self.pieces is None or records.values.is_null[row]:
            return records[row]
        key = records.keys.head(row, MAX_SHOWN_BYTES)
        value = self.pieces.as_message(number)
        return Record(records.topic, records.partition, 0, int(records.timestamps[row]), key, value)


class TopicReader:
    """No bytes make it raise, and a bad event spares its neighbours.

    feeds.decoding.refusals has the bounds that keep bad input cheap. It raises RegistryDown when it cannot have a
    schema. The records are then still to be read.
    """

    def __init__(self, book: Book, topic: str, folds_floods: bool = True) -> None:
        """Raises GearingError if the format lacks its library, its registry or its schema file."""
        self.readers = [
            SourceReader(book, source, number) for number, source in enumerate(book.sources) if source.topic == topic
        ]
        self.format = format_of(book, [reader.source for reader in self.readers])
        self._list_is_one_message = any(map(_starts_with_an_index, self.readers))
        has_fast_path = self.format.has_json_form and not self._list_is_one_message
        self._columns = ColumnPath.of(self.readers) if has_fast_path else None
        self._refusals = Refusals(folds_floods)
        self._is_whole: dict[int, bool] = {}
        """By the number of each source that has had a tick: whether all were stamped in whole seconds."""

    @property
    def resolution_ns(self) -> int:
        """How long after its stamp a tick may have happened, because a source cuts its stamps to whole seconds.

        A source's `time_format` may say so. Otherwise its ticks show it, until one has a fraction of a second.
        """
        return max(*(reader.source.resolution_ns for reader in self.readers), SECOND_NS * any(self._is_whole.values()))

    def _note_resolution(self, events: SourceEvents) -> None:
        for reader in self.readers:
            if self._is_whole.get(reader.number, True):
                stamps_ns = events.batch.ts[(events.source == reader.number) & (events.batch.kind == Kind.TICK)]
                if len(stamps_ns):
                    self._is_whole[reader.number] = not (stamps_ns % SECOND_NS).any()

    def compile(self) -> None:
        """Loads the kernels now, so that the first ticks do not wait for them."""
        self.format.compile()
        if self._columns:
            self._columns.compile()
            pieces_of(ByteColumn.of([b"{}"]))

    def read(self, records: Records) -> SourceEvents:
        if rejected := of_unreadable_batch(records):
            return SourceEvents(batch_of([]), np.zeros(0, np.int64), np.zeros(0, np.int32), rejected)
        self.format.load_schemas(records.values)
        if self._columns is None:
            return self.read_one_by_one(records)
        lot = _Lot(records)
        plain = self._columns.read(json := self.format.as_json(records.values), records)
        if self.format.is_json and (len(plain.left_to_python) or len(records.values.data) > MAX_MESSAGE_BYTES):
            lot = _Lot(records, pieces := pieces_of(records.values, may_have_header=True))
            plain = self._columns.read(pieces.texts, records, pieces.message)
            is_junk = pieces.sorts == NOT_JSON
        else:
            is_junk = json.is_null
        events = SourceEvents(plain.batch, plain.message, plain.source, skipped=plain.skipped)
        if len(left := self._note_sure_faults(lot, plain, is_junk)):
            events = _merged(events, self._read_parts(lot, left.tolist()))
        return self._finished(lot, events)

    def read_one_by_one(self, records: Records) -> SourceEvents:
        """Reads without the fast path, which must give the same. The records' schemas must have been loaded."""
        lot = _Lot(records)
        return self._finished(lot, self._read_parts(lot, range(len(records)), records))

    def _finished(self, lot: _Lot, events: SourceEvents) -> SourceEvents:
        """Takes events that are numbered by part."""
        if lot.pieces:
            events.message = lot.record_of[events.message]
        if lot.faults.given_up:
            kept = lot.faults.are_spared(events.message)
            events = SourceEvents(events.batch[kept], events.message[kept], events.source[kept], [], events.skipped)
        events.rejected = self._refusals.of(lot.faults, lot.records.offsets)
        self._note_resolution(events)
        return events

    def _note_sure_faults(self, lot: _Lot, plain: PlainEvents, is_junk: NDArray[np.bool_]) -> Numbers:
        """`is_junk` marks the parts that are not of the format at all. Returns those that Python must still read."""
        for sure in plain.faults:
            places = sure.message << _EVENT_BITS | sure.event
            lot.faults.add_many(lot.record_of[sure.message], places, sure.reasons, partial(self._explain, lot, sure))
        left = plain.left_to_python
        if not len(left):
            return left
        is_junk = is_junk[left] & ~lot.records.values.is_null[lot.record_of[left]]
        junk = left[is_junk]
        reasons = np.full(len(junk), REASONS.index("junk"))
        lot.faults.add_many(
            lot.record_of[junk], junk << _EVENT_BITS, reasons, lambda number: self._explain_junk(lot, junk[number])
        )
        return left[~is_junk]

    def _read_parts(self, lot: _Lot, numbers: Sequence[int], parts: Iterable[Record] | None = None) -> SourceEvents:
        """Reads in Python. The events are numbered by part."""
        events = []
        part_numbers = []
        sources = []
        skipped: Counter[Skipped] = Counter()
        faults = lot.faults
        at_hand = iter(parts) if parts else None
        for number, row in zip(numbers, lot.record_of[numbers].tolist(), strict=True):
            if row in faults.given_up:
                continue
            for reader, outcome, document in self.outcomes(next(at_hand) if at_hand else lot.part(number)):
                if isinstance(outcome, BadEvent):
                    explain = partial(self._rejection, reader, outcome.detached(), document, lot, row)
                    faults.add(row, number << _EVENT_BITS, outcome.reason, explain)
                    if row in faults.given_up:
                        break
                    continue
                faults.note_good(row)
                if isinstance(outcome, Skipped):
                    skipped[outcome] += 1
                elif reader:
                    events.append(outcome)
                    part_numbers.append(number)
                    sources.append(reader.number)
        return SourceEvents(
            batch_of(events), np.array(part_numbers, np.int64), np.array(sources, np.int32), [], skipped
        )

    def outcomes(self, record: Record) -> Iterator[Outcome]:
        """What becomes of each event of a record."""
        try:
            # A record without a value is a tombstone, which says only that its key was deleted.
            documents = [] if record.value is None else self.format.documents(record.value)
        except BadEvent as error:
            yield None, error, None
            return
        is_empty = True
        for message in (each for document in documents for each in self._messages_in(document, record)):
            is_empty = False
            if isinstance(message, BadEvent):
                yield None, message, None
                continue
            try:
                events = self._events_in(message, record)
            except BadEvent as error:
                yield None, error, message
                continue
            for reader, scopes in events:
                try:
                    if reader and reader.replaces:
                        yield from ((reader, each, scopes[0]) for each in reader.read_replacement(scopes, record))
                    else:
                        yield reader, reader.read(scopes, record) if reader else Skipped(NO_SOURCE), scopes[0]
                except BadEvent as error:
                    yield reader, error, scopes[0]
        if is_empty:
            yield None, Skipped(NO_SOURCE), None

    def _messages_in(self, document: Any, record: Record) -> Sequence[Any]:
        """A fault of the whole document is given in their place."""
        if not isinstance(document, list):
            return [document]
        if not self._list_is_one_message:
            messages = without_runs(document)
        elif not self.readers[0].each and all(isinstance(row, list) for row in document):
            messages = document
        else:
            return [document]
        try:
            check_entries(len(messages), len(record.value or b""))
        except BadEvent as error:
            return [error]
        return messages

    def _events_in(self, message: Any, record: Record) -> Sequence[tuple[SourceReader | None, Scopes]]:
        """Each event with the source that reads it. The first source that fits any says where the events are."""
        whole: Scopes = (message,)
        lacking_list = None
        for position, reader in enumerate(self.readers):
            if reader.each is None:
                if reader.fits(whole, record):
                    return [(reader, whole)]
                continue
            events = reader.each.events_in(message)
            if events is None:
                if lacking_list is None and reader.fits(whole, record):
                    lacking_list = reader.each
                continue
            check_entries(len(events), len(record.value or b""))
            if any(reader.fits(scopes, record) for scopes in events):
                peers = [peer for peer in self.readers[position:] if peer.source.each == reader.source.each]
                return [(next((peer for peer in peers if peer.fits(each, record)), None), each) for each in events]
        if lacking_list:
            raise Missing("each", lacking_list, whole)
        return [(None, whole)]

    def _explain(self, lot: _Lot, sure: SureFaults, number: int) -> Rejection:
        """Words a sure fault. Python parses its part only if that is short, and can then say what the event has."""
        part = int(sure.message[number])
        row = int(lot.record_of[part])
        record = lot.part(part)
        fields = sure.fields_of(number)
        reader = None if fields is None else sure.reader
        try:
            if fields is None:
                assert sure.reader.each
                raise Missing("each", sure.reader.each, ())
            sure.reader.judge(fields, (), record)
        except BadEvent as error:
            if len(record.value or b"") <= MAX_SHOWN_BYTES:
                earlier = number - int(sure.message.searchsorted(part))
                alike = (each for each in self.outcomes(record) if each[0] is reader and isinstance(each[1], BadEvent))
                for _, fuller, document in islice(alike, earlier, None):
                    return self._rejection(reader, fuller, document, lot, row)
            return self._rejection(reader, error, None, lot, row)
        return self._rejection(reader, None, None, lot, row)

    def _explain_junk(self, lot: _Lot, piece: int) -> Rejection:
        error = (lot.pieces and lot.pieces.fault_of(piece)) or next(self.outcomes(lot.part(piece)))[1]
        return self._rejection(None, error, None, lot, int(lot.record_of[piece]))

    def _rejection(self, reader: SourceReader | None, outcome: object, document: Any, lot: _Lot, row: int) -> Rejection:
        error = fault_or_doubt(outcome)
        label = (reader or self.readers[0]).source.label
        shown = as_published(document) or lot.records.values.head(row, MAX_SHOWN_BYTES)
        return Rejection(error.reason, f"source {label}: {error}", shown)


def check_schema_files(book: Book) -> None:
    """Raises BookError if a source names a schema file that cannot be used."""
    for source in book.sources:
        if source.schema:
            format_of(book, [source])


def _starts_with_an_index(reader: SourceReader) -> bool:
    """Then a message that is a list holds fields, and not further messages."""
    if reader.source.format == "delimited":
        return False
    paths = [reader.each] if reader.each else reader.paths.values()
    return any(index_of(path.steps[0]) is not None for path in paths)


def _merged(plain: SourceEvents, others: SourceEvents) -> SourceEvents:
    message = np.concatenate((plain.message, others.message))
    order = np.argsort(message, kind="stable")
    return SourceEvents(
        Batch.join([plain.batch, others.batch])[order],
        message[order],
        np.concatenate((plain.source, others.source))[order],
        [],
        plain.skipped + others.skipped,
    )
