"""Books with sources, for tests that send a firm's own messages."""

from collections import Counter

import orjson

from engine.definitions.events import Kind
from engine.definitions.instants import rfc3339
from feeds.decoding.refusals import MAX_SHOWN_BYTES
from feeds.decoding.sources.recorded_records import recorded_records
from feeds.decoding.sources.topic_reader import TopicReader
from feeds.records import Record, Records
from tests.support.builders import make_book, short

OPEN_MS = 1_704_704_400_000
"""09:00 UTC on Monday 8 January 2024, when the builders' book opens."""


def book_with(*sources, **keys):
    """A -1x index on each of U and V, and the rate R. A source's topic is `t` unless it says otherwise."""
    indices = short(), short(id="OTHER", underlying="V", rate="R")
    tables = [{"topic": "t"} | source for source in sources]
    return make_book(*indices, source=tables, base_prices={"U": 100, "V": 100, "R": 0}, **keys)


def records(*values, topic="t", key=None, sent_ms=OPEN_MS):
    """A value that is not bytes or None is written as JSON."""
    encoded = (value if value is None or isinstance(value, bytes) else orjson.dumps(value) for value in values)
    return Records.of([Record(topic, 0, offset, sent_ms, key, value) for offset, value in enumerate(encoded)])


def recorded(path, topic="t"):
    """The records of an example's recording."""
    lot = (record for _, record in recorded_records(path.name, [path.read_bytes()], is_text=True))
    return Records.of([each._replace(topic=topic, timestamp=max(each.timestamp, 0) or OPEN_MS) for each in lot])


class Outcome:
    """What a topic's sources make of some records. The fast path must agree with Python's, or this fails."""

    def __init__(self, book, lot, reader=None):
        reader = reader or TopicReader(book, lot.topic, folds_floods=False)
        read = reader.read(lot)
        assert _compared(read, lot) == _compared(reader.read_one_by_one(lot), lot)
        self.batch = read.batch
        columns = (column.tolist() for column in (read.batch.ts, read.batch.symbol, read.batch.price, read.batch.kind))
        self.events = [
            (rfc3339(ts), book.symbols.names[symbol] if symbol >= 0 else None, price, Kind(kind).name.lower())
            for ts, symbol, price, kind in zip(*columns, strict=True)
        ]
        self.prices = read.batch.price.tolist()
        self.times = [event[0] for event in self.events]
        self.rejections = [rejection for _, rejection in read.rejected]
        self.reasons = [rejection.reason for rejection in self.rejections]
        self.skipped = Counter()
        for skipped, count in read.skipped.items():
            self.skipped[skipped.reason] += count


def _compared(read, lot):
    """Of a long message, the fast path's rejection shows less."""
    is_short = lot.values.sizes <= MAX_SHOWN_BYTES
    rejected = [(row, repr(each) if is_short[row] else (each.reason, each.count)) for row, each in read.rejected]
    batch = read.batch
    idents = [0] * len(batch) if batch.ident is None else batch.ident.tolist()
    columns = [column.tolist() for column in (batch.ts, batch.symbol, batch.kind, read.message, read.source)]
    return columns, [repr(price + 0) for price in batch.price.tolist()], idents, rejected, +read.skipped


def read(source, *values, **record_fields):
    return Outcome(book_with(source), records(*values, **record_fields))
