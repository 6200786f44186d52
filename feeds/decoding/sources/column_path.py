"""The fast path of sources: good ticks and closes, read from JSON a column at a time.

A message with any event that is not plainly good, plainly skipped or surely bad is left whole to `SourceReader`, which
also words every refusal.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.sources import KEY, TIMESTAMP
from engine.definitions.events import UNKNOWN_SYMBOL, Batch, Kind, Role
from feeds.decoding.fast.column_reader import NO_FAULT, ColumnReader, Names, TextColumns
from feeds.decoding.fast.field_scanners import Cells
from feeds.decoding.fast.path_scanner import PathScanner, ScannedPaths
from feeds.decoding.fast.quotes import read_mids, read_scaled, without_marks
from feeds.decoding.fast.value_parsers import INSTANT, UNREAD, read_idents, read_names, read_numbers, read_times
from feeds.decoding.reasons import REASONS
from feeds.decoding.sources.conditions import Condition
from feeds.decoding.sources.documents import LONGEST_VALUE, FieldPath, index_of
from feeds.decoding.sources.formats.json_messages import parse_json
from feeds.decoding.sources.source_reader import NO_SOURCE, UNUSABLE_QUOTE, UNUSED_SYMBOL, Skipped, SourceReader
from feeds.decoding.sources.times import SourceTimes
from feeds.records import ByteColumn, Record, Records

Mask = NDArray[np.bool_]
Numbers = NDArray[np.int64]
Rows = slice | Numbers

_ALL = slice(None)
_MAX_PATHS = 64
_MAX_REMEMBERED = 1000
_LONGEST_REMEMBERED = 200
_FIRST_PLAIN_MS = 10**12
_END_PLAIN_MS = 4 * 10**12


class SureFaults(NamedTuple):
    """Events that one source is sure to refuse."""

    reader: SourceReader
    message: Numbers
    event: Numbers
    """The place of each among all the scanned events."""
    reasons: NDArray[np.uint8]
    fields_of: Callable[[int], dict[str, Any] | None]
    """Gives what the source's paths find for one of them. None: its message lacks the list of events."""


class PlainEvents(NamedTuple):
    """The events, skips and faults of the messages that need no closer look."""

    batch: Batch
    message: Numbers
    source: NDArray[np.int32]
    skipped: Counter[Skipped]
    faults: list[SureFaults]
    left_to_python: Numbers


class _Fields:
    """Gives the texts at a path for some of the scanned events, whether the path is in the value or in the record."""

    def __init__(self, scanned: ScannedPaths, records: Records, record_of: Numbers | None, rows: Rows = _ALL) -> None:
        self._scanned = scanned
        self._records = records
        self._rows = rows
        self.message = scanned.message[rows]
        self.lacks_list = scanned.lacks_list[rows]
        self._record = self.message if record_of is None else record_of[self.message]

    def cells(self, path: FieldPath) -> tuple[Cells, Mask]:
        """The texts, and which of them are lists or objects.

        A long text makes its message irregular and is left out, since each of many events might share it.
        """
        if path.text == KEY:
            keys = self._records.keys
            edges = np.concatenate(([0], keys.ends)).astype(np.int32)
            cells = Cells(np.frombuffer(keys.data, np.uint8), edges[self._record], edges[self._record + 1])
            is_nested = np.zeros(len(self.message), np.bool_)
        else:
            cells, is_nested = self._scanned.cells(path.steps, path.is_of_message, self._rows)
            if self._scanned.longest_message <= LONGEST_VALUE:
                return cells, is_nested
        is_long = cells.ends - cells.starts > LONGEST_VALUE
        if not is_long.any():
            return cells, is_nested
        self._scanned.is_regular[self.message[is_long]] = False
        return cells._replace(ends=np.where(is_long, cells.starts, cells.ends)), is_nested & ~is_long

    def times(self, path: FieldPath) -> tuple[Numbers, NDArray[np.uint8]]:
        if path.text != TIMESTAMP:
            return read_times(self.cells(path)[0])
        sent_ms = self._records.timestamps[self._record]
        is_plain = (sent_ms >= _FIRST_PLAIN_MS) & (sent_ms < _END_PLAIN_MS)
        return sent_ms * 10**6, np.where(is_plain, INSTANT, UNREAD).astype(np.uint8)

    def found(self, paths: dict[str, FieldPath], row: int) -> dict[str, Any] | None:
        """What `FieldPath.find` would give for one event. A list or an object comes without its contents."""
        if self.lacks_list[row]:
            return None
        fields: dict[str, Any] = {}
        event = np.array([row]) if isinstance(self._rows, slice) else self._rows[row : row + 1]
        for key, path in paths.items():
            if path.is_of_record:
                fields[key] = path.find((), self._records[int(self._record[row])])
            else:
                cells, [is_nested] = self._scanned.cells(path.steps, path.is_of_message, event)
                text = cells.text(0).decode(errors="surrogateescape")
                fields[key] = ([] if text[0] == "[" else {}) if is_nested else text or None
        return fields


class _Read(NamedTuple):
    """One source's share of the scanned events."""

    batch: Batch
    fields: _Fields
    is_good: Mask
    is_unused: Mask
    is_unusable_quote: Mask
    symbols: Names
    reasons: NDArray[np.uint8] | None
    """Of the sure faults, if there may be any."""


class _SourceColumns:
    """Reads the columns of one source."""

    def __init__(self, reader: SourceReader) -> None:
        self.reader = reader
        self.can_read = _has_plain_fields(reader)
        self._plain = ColumnReader(reader.checker, reader.book_symbol, SourceTimes.may_be_time)
        self._remembered = lru_cache(_MAX_REMEMBERED)(_holds)
        # The ids of unknown and of unreadable symbols are -1 and -2.
        self._may_be_negative = np.array([*(role != Role.PRICE for role in reader.checker.roles), False, False])

    def fitting(self, fields: _Fields) -> Mask:
        fits = np.ones(len(fields.message), np.bool_)
        for condition in self.reader.conditions:
            cells, is_nested = fields.cells(condition.path)
            texts, codes = read_names(cells)
            holds = np.array([self._holds(condition, text, False) for text in texts], np.bool_)[codes]
            for code in np.unique(codes[is_nested]).tolist() if is_nested.any() else ():
                holds[is_nested & (codes == code)] = self._holds(condition, texts[code], True)
            fits &= holds
        return fits

    def _holds(self, condition: Condition, text: bytes, is_nested: bool) -> bool:
        return (self._remembered if len(text) <= _LONGEST_REMEMBERED else _holds)(condition, text, is_nested)

    def read(self, fields: _Fields) -> _Read:
        paths = self.reader.paths
        source = self.reader.source
        symbol_cells, is_odd = fields.cells(paths["symbol"])
        symbols = read_names(symbol_cells)
        is_odd = is_odd | fields.lacks_list
        is_unusable_quote = np.zeros(len(is_odd), np.bool_)
        if "bid" in paths:
            may_be_negative = self._may_be_negative[self._plain.symbol_ids(symbols)]
            bids, nested_bids = fields.cells(paths["bid"])
            asks, nested_asks = fields.cells(paths["ask"])
            prices, is_unusable_quote = read_mids(bids, asks, may_be_negative, source.scale)
            is_odd = is_odd | nested_bids | nested_asks
        else:
            price_cells = fields.cells(paths["price"])[0]
            prices = (
                without_marks(read_numbers(price_cells))
                if source.scale == 1
                else read_scaled(price_cells, source.scale)
            )
        columns = TextColumns(*fields.times(paths["ts"]), symbols, prices)
        has_type = np.zeros(len(is_odd), np.bool_)
        if "type" in paths:
            types = fields.cells(paths["type"])[0]
            has_type = types.ends > types.starts
            columns = replace(columns, types=read_names(types))
        if "id" in paths:
            ids, nested_ids = fields.cells(paths["id"])
            columns = replace(columns, ids=read_idents(ids) if ids.ends.any() else None)
            is_odd = is_odd | nested_ids

        batch, is_plain = self._plain.read(columns)
        if source.kind == Kind.CLOSE:
            batch.kind[:] = Kind.CLOSE
        is_used = (batch.symbol >= 0) & ~is_odd
        # A heartbeat or a disruption may have a symbol that no tick could.
        is_unused = (batch.symbol == UNKNOWN_SYMBOL) & ~is_odd & (is_plain | ~has_type)
        is_good = is_plain & is_used
        is_unusable_quote &= is_used
        reasons = None
        if not is_good.all() and not (is_good | is_unused | is_unusable_quote).all():
            times = None if paths["ts"].text == TIMESTAMP else fields.cells(paths["ts"])[0]
            reasons = self._plain.sure_faults(columns, batch, times, None if "bid" in paths else price_cells)
            # Python looks for a reason to skip an event before it looks for faults.
            cannot_be_skipped = is_used & ~np.isnan(prices) if "bid" in paths else is_used
            reasons[~cannot_be_skipped & (is_odd | (symbol_cells.ends > symbol_cells.starts))] = NO_FAULT
            reasons[fields.lacks_list] = REASONS.index("junk")
        return _Read(batch, fields, is_good, is_unused, is_unusable_quote, symbols, reasons)


class ColumnPath:
    """Reads a topic through its first sources, as far as they have their events in the same place."""

    def __init__(self, readers: Sequence[SourceReader], scanner: PathScanner, has_further_sources: bool) -> None:
        self._sources = [_SourceColumns(reader) for reader in readers]
        self._scanner = scanner
        self._has_further_sources = has_further_sources

    @staticmethod
    def of(readers: Sequence[SourceReader]) -> "ColumnPath | None":
        """None if only Python can follow these sources."""
        first = readers[0]
        leading = list(takewhile(lambda reader: reader.source.each == first.source.each, readers))
        tested = [condition.path for reader in leading for condition in reader.conditions]
        read = [path for reader in leading if _has_plain_fields(reader) for path in reader.paths.values()]
        if not read or any(path.is_of_record and path.text != KEY for path in tested):
            return None
        paths = {path.steps for path in (*tested, *read) if not path.is_of_record}
        each = first.each.steps if first.each else ()
        counts_from_the_end = any((index_of(step) or 0) < 0 for steps in (*paths, each) for step in steps)
        enters_the_list = bool(each) and any(steps[: len(each)] == each for steps in paths)
        tests_a_list = any(index_of(path.steps[0]) is not None for path in tested) and not each
        if counts_from_the_end or enters_the_list or tests_a_list or len(paths) > _MAX_PATHS:
            return None
        return ColumnPath(leading, PathScanner(sorted(paths), each), len(leading) < len(readers))

    def compile(self) -> None:
        records = Records.of([Record("", 0, 0, 0, b"A", b"{}")])
        scanned = self._scanner.scan(records.values.data, records.values.ends)
        for source in self._sources:
            if source.can_read:
                source.read(_Fields(scanned, records, None))

    def read(self, json: ByteColumn, records: Records, record_of: Numbers | None = None) -> PlainEvents:
        """`record_of` gives the record of each text in `json`, unless there is one text for each."""
        scanned = self._scanner.scan(json.data, json.ends, may_be_dense=record_of is not None)
        is_left = np.zeros(len(json), np.bool_)
        is_unclaimed = np.ones(len(scanned.message), np.bool_)
        shares: list[tuple[_SourceColumns, Rows, _Read]] = []
        for source in self._sources:
            fits = source.fitting(_Fields(scanned, records, record_of)) & is_unclaimed
            is_unclaimed &= ~fits
            rows: Rows = _ALL if fits.all() else np.flatnonzero(fits)
            if not source.can_read:
                is_left[scanned.message[rows]] = True
            elif fits.any():
                read = source.read(_Fields(scanned, records, record_of, rows))
                if read.reasons is not None:
                    is_judged = read.is_good | read.is_unused | read.is_unusable_quote | (read.reasons != NO_FAULT)
                    is_left[read.fields.message[~is_judged]] = True
                shares.append((source, rows, read))
        is_left |= ~scanned.is_regular
        if self._has_further_sources:
            is_left[scanned.message[is_unclaimed | scanned.lacks_list]] = True

        skipped: Counter[Skipped] = Counter()
        if is_unclaimed.any():
            skipped[Skipped(NO_SOURCE)] = scanned.count_skips(is_unclaimed & ~is_left[scanned.message])
        faults = []
        for source, rows, read in shares:
            _count_skips(skipped, source.reader, read, is_left)
            faults += _sure_faults(source.reader, rows, read, is_left)
        return PlainEvents(*_good_events(shares, is_left), +skipped, faults, np.flatnonzero(is_left))


def _sure_faults(reader: SourceReader, rows: Rows, read: _Read, is_left: Mask) -> list[SureFaults]:
    if read.reasons is None:
        return []
    sure = np.flatnonzero((read.reasons != NO_FAULT) & ~is_left[read.fields.message])
    events = sure if isinstance(rows, slice) else rows[sure]

    def fields_of(number: int) -> dict[str, Any] | None:
        return read.fields.found(reader.paths, int(sure[number]))

    return [SureFaults(reader, read.fields.message[sure], events, read.reasons[sure], fields_of)]


def _has_plain_fields(reader: SourceReader) -> bool:
    source = reader.source
    if source.kind not in (Kind.TICK, Kind.CLOSE) or source.time_format or "date" in reader.paths or reader.replaces:
        return False
    of_record = {(key, path.text) for key, path in reader.paths.items() if path.is_of_record}
    return of_record <= {("symbol", KEY), ("ts", TIMESTAMP), ("id", KEY)}


def _holds(condition: Condition, text: bytes, is_nested: bool) -> bool:
    return condition.holds_for(parse_json(text) if is_nested else text.decode(errors="surrogateescape"))


def _count_skips(skipped: Counter[Skipped], reader: SourceReader, read: _Read, is_left: Mask) -> None:
    if not (read.is_unused.any() or read.is_unusable_quote.any()):
        return
    is_settled = ~is_left[read.fields.message]
    skipped[Skipped(UNUSABLE_QUOTE)] += int(np.count_nonzero(read.is_unusable_quote & is_settled))
    names, codes = read.symbols
    counts = np.bincount(codes[read.is_unused & is_settled])
    for code in np.flatnonzero(counts).tolist():
        symbol = reader.book_symbol(names[code].decode(errors="surrogateescape"))
        skipped[Skipped(UNUSED_SYMBOL, symbol)] += int(counts[code])


def _good_events(
    shares: Sequence[tuple[_SourceColumns, Rows, _Read]], is_left: Mask
) -> tuple[Batch, NDArray[np.int64], NDArray[np.int32]]:
    """The events in order of arrival, with the record and the source of each."""
    batches = []
    messages = [np.zeros(0, np.int64)]
    sources = [np.zeros(0, np.int32)]
    places = []
    for source, rows, read in shares:
        is_kept = read.is_good & ~is_left[read.fields.message] if is_left.any() else read.is_good
        kept = _ALL if is_kept.all() else is_kept
        batches.append(read.batch[kept])
        messages.append(read.fields.message[kept])
        sources.append(np.full(len(batches[-1]), source.reader.number, np.int32))
        if not isinstance(rows, slice):
            places.append(rows[kept])
    order = np.argsort(np.concatenate(places)) if len(shares) > 1 else _ALL
    return Batch.join(batches)[order], np.concatenate(messages)[order], np.concatenate(sources)[order]
