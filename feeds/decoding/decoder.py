"""From Kafka payloads in Gearing's own shape to checked events."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import orjson
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Rejection
from engine.definitions.schedule import Schedule
from feeds.decoding.checks import FIELDS, Checker, Event, batch_of
from feeds.decoding.fast.column_reader import NO_FAULT, ColumnReader, TextColumns, interleaved
from feeds.decoding.fast.field_scanners import PRICE, TS, WHOLE, key_table, split_json
from feeds.decoding.fast.json_pieces import NO_FIELDS, NOT_JSON, pieces_of
from feeds.decoding.json_text import MAX_MESSAGE_BYTES, elements_of, fields_of, without_runs
from feeds.decoding.reasons import REASONS, BadEvent
from feeds.decoding.refusals import (
    MAX_SHOWN_BYTES,
    Faults,
    Refusals,
    Rejected,
    as_published,
    fault_or_doubt,
    of_unreadable_batch,
)
from feeds.decoding.timestamps import TimeReader
from feeds.records import ByteColumn, Records

__all__ = ["REASONS", "Decoded", "Decoder", "parse_time"]

Numbers = NDArray[np.int64]

_KEYS = key_table(FIELDS)
_FEW_BYTES = 200
"""Up to two events or so, Python is done before the columns would be set up."""


@dataclass(frozen=True, slots=True)
class Decoded:
    """What some payloads held."""

    batch: Batch
    """In order of arrival."""
    message: Numbers
    """For each row, the index of its payload."""
    rejected: Rejected


class _Scan:
    """A row for each object of some payloads. If any payload is irregular, the rows are those of their pieces."""

    def __init__(self, texts: ByteColumn) -> None:
        self.texts = texts
        self.pieces = None
        self.split = split_json(texts.data, texts.ends, _KEYS)
        if not self.split.are_regular().all() or len(texts.data) > MAX_MESSAGE_BYTES:
            self.pieces = pieces_of(texts)
            self.split = split_json(self.pieces.texts.data, self.pieces.texts.ends, _KEYS)
            self.messages = self.pieces.message
        elif self.split.rows == len(texts):  # Every payload has a row, so as many rows as payloads means one each.
            self.messages = np.arange(len(texts))
        else:
            self.messages = self.split.messages()

    @cached_property
    def is_regular(self) -> NDArray[np.bool_]:
        return self.split.are_regular()

    def text_of(self, row: int) -> bytes:
        return self.pieces.as_message(row) if self.pieces else self.split.cells(WHOLE).text(row)


class Decoder:
    """A payload is one JSON object or a list of them. No bytes make it raise, and a bad event spares its neighbours.

    feeds.decoding.refusals has the bounds that keep bad input cheap.
    """

    def __init__(self, book: Book) -> None:
        self._checker = Checker(book)
        self._plain = ColumnReader(self._checker)
        self._refusals = Refusals()

    def compile(self) -> None:
        """Loads the kernels now, so that the first ticks do not wait for them."""
        self.decode([b'{"ts": "2024-01-04T09:00:00Z", "symbol": "A", "price": 1, "id": 1}', b"[0]"] * 5)

    def decode(self, payloads: Sequence[bytes | None] | ByteColumn | Records) -> Decoded:
        """Given whole records, a rejection that stands for several of them names the last one's offset."""
        offsets = None
        if isinstance(payloads, Records):
            if rejected := of_unreadable_batch(payloads):
                return Decoded(batch_of([]), np.zeros(0, np.int64), rejected)
            offsets = payloads.offsets
            payloads = payloads.values
        texts = payloads if isinstance(payloads, ByteColumn) else ByteColumn.of(payloads)
        faults = Faults(texts)
        batch, messages = self._read(texts, faults)
        if faults.given_up:
            is_spared = faults.are_spared(messages)
            batch, messages = batch[is_spared], messages[is_spared]
        return Decoded(batch, messages, self._refusals.of(faults, offsets))

    def _read(self, texts: ByteColumn, faults: Faults) -> tuple[Batch, Numbers]:
        """Returns the good events, and the message of each."""
        if len(texts.data) <= _FEW_BYTES:
            events, rows = self._check(((row, row, text or b"") for row, text in enumerate(texts)), texts, faults)
            return batch_of(events), np.array(rows, np.int64)
        scan = _Scan(texts)
        columns = TextColumns.of(scan.split)
        batch, is_plain = self._plain.read(columns)
        if np.count_nonzero(is_plain) == len(is_plain):
            return batch, scan.messages

        reasons = self._plain.sure_faults(columns, batch, scan.split.cells(TS), scan.split.cells(PRICE))
        if scan.pieces:
            reasons[~scan.is_regular] = NO_FAULT
            reasons[np.isin(scan.pieces.sorts, (NO_FIELDS, NOT_JSON))] = REASONS.index("junk")
        sure = np.flatnonzero(~is_plain & (reasons != NO_FAULT))
        faults.add_many(scan.messages[sure], sure, reasons[sure], lambda number: self._explain(scan, sure[number]))
        left = np.flatnonzero(~is_plain & (reasons == NO_FAULT))
        numbered = zip(left.tolist(), scan.messages[left].tolist(), strict=True)
        wanted = ((row, message, scan.text_of(row)) for row, message in numbered if message not in faults.given_up)
        events, rows = self._check(wanted, texts, faults)
        batch, all_rows = interleaved(batch, is_plain, events, rows)
        return batch, scan.messages[all_rows]

    def _check(
        self, rows: Iterable[tuple[int, int, bytes]], texts: ByteColumn, faults: Faults
    ) -> tuple[list[Event], list[int]]:
        """Reads (row, message, JSON text) in Python. Returns the good events, and the row of each."""
        events = []
        event_rows = []
        for row, message, text in rows:
            for number, outcome in self._outcomes(text):
                if isinstance(outcome, BadEvent):
                    faults.add(message, row, outcome.reason, partial(_rejection, outcome, text, number, texts, message))
                    if message in faults.given_up:
                        break
                else:
                    faults.note_good(message)
                    events.append(outcome)
                    event_rows.append(row)
        return events, event_rows

    def _outcomes(self, text: bytes) -> Iterator[tuple[int | None, Event | BadEvent]]:
        """What becomes of each entry of a text, with its number. A fault of the whole text has none."""
        try:
            elements = without_runs(elements_of(text))
        except BadEvent as error:
            yield None, error.detached()
            return
        for number, element in enumerate(elements):
            try:
                yield number, self._checker.event(fields_of(element))
            except BadEvent as error:
                yield number, error.detached()

    def _explain(self, scan: _Scan, row: int) -> Rejection:
        """Words a sure fault, without parsing a long text."""
        text = scan.text_of(row)
        number: int | None = 0
        error: object = None
        if scan.is_regular[row]:
            cells = {key: scan.split.cells(field).text(row) for field, key in enumerate(FIELDS)}
            try:
                self._checker.event({key: cell.decode(errors="surrogateescape") for key, cell in cells.items()})
            except BadEvent as raised:
                error = raised
        elif not (error := scan.pieces and scan.pieces.fault_of(row)):
            number, error = next(self._outcomes(text))
        return _rejection(fault_or_doubt(error), text, number, scan.texts, int(scan.messages[row]))


def _rejection(error: BadEvent, text: bytes, element: int | None, texts: ByteColumn, message: int) -> Rejection:
    """It shows the event with its numbers as numbers, if that is a small object, and else the message's start."""
    fields = None
    if element is not None and error.reason != "too_large" and len(text) <= MAX_SHOWN_BYTES:
        with suppress(orjson.JSONDecodeError):
            value = orjson.loads(text)
            fields = as_published(without_runs(value)[element] if isinstance(value, list) else value)
    return Rejection(error.reason, str(error), fields or texts.head(message, MAX_SHOWN_BYTES))


def parse_time(text: str, schedule: Schedule) -> int:
    """A time as an event would give it: a bare date is that day's `settle`. Raises InputError."""
    return TimeReader(schedule).read(text.strip()).ns
