"""The same ticks in a firm's own shapes, beside Gearing's own shape: live on real Kafka, and without Kafka."""

import io
import json
import time
from functools import partial

import fastavro

from benchmarks.agreement import check_agreement, expect
from benchmarks.books import stoxx_book, write_book
from benchmarks.live import gearing_cost
from benchmarks.replay import replayed_messages
from benchmarks.report import Measure
from benchmarks.topics import BULK, new_topic
from benchmarks.workload import Workload
from feeds.book_file import load_book
from feeds.records import Record, Records
from gearing.live import state
from gearing.live.cluster.warm_up import warm_up
from gearing.live.run.intake import prepare_sources
from gearing.live.run.pipeline import REJECT_REASONS, Pipeline
from publishers.metrics.stats import BookStats
from tests.simulator.service import SETTINGS, WALL_NS

MINUTES = 18
RECORDS_PER_FETCH = 20_000
FETCHES_PER_COMMIT = 10
AVRO_SCHEMA = {
    "type": "record",
    "name": "Trade",
    "fields": [
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "ticker", "type": "string"},
        {"name": "last", "type": "double"},
        {"name": "size", "type": ["null", "int"]},
    ],
}
_PARSED_SCHEMA = fastavro.parse_schema(AVRO_SCHEMA)
_REGISTRY_HEADER = b"\0\0\0\0\1"


def _own(tick):
    return b'{"ts":"%s","symbol":"%s","price":%r}' % (tick["iso"], tick["symbol"], tick["price"])


def _flat(tick):
    return b'{"time":"%s","ticker":"%s","last":%r}' % (tick["iso"], tick["symbol"], tick["price"])


def _nested(tick):
    layout = b'{"kind":"trade","data":{"t":%d,"inst":{"code":"%s"},"p":"%r","q":100}}'
    return layout % (tick["us"], tick["symbol"], tick["price"])


def _avro(tick):
    stream = io.BytesIO()
    fields = {"time": tick["us"], "ticker": tick["symbol"].decode(), "last": tick["price"], "size": 100}
    fastavro.schemaless_writer(stream, _PARSED_SCHEMA, fields)
    return _REGISTRY_HEADER + stream.getvalue()


_FLAT_PATHS = {"ts": "time", "symbol": "ticker", "price": "last"}
SHAPES = {
    "own": (_own, None),
    "flat": (_flat, _FLAT_PATHS),
    "nested": (_nested, {"where": {"kind": "trade"}, "each": "data", "ts": "t", "symbol": "inst.code", "price": "p"}),
    "avro": (_avro, _FLAT_PATHS | {"format": "avro", "schema": "trade.avsc"}),
}
"""How each is written, and the source that reads it."""


def live(bench):
    """From a running worker with a backlog to the last level at a read_committed desk."""
    workload = Workload.at(bench.scale, minutes=MINUTES)
    expected = _expected(bench, workload)
    runs = {}
    for shape in SHAPES:
        topic = new_topic(bench)
        _send(bench, topic, _values(workload, shape))
        runs[shape] = partial(_live_seconds, bench, _book_file(bench, workload, shape, topic), expected)
    runs["own"]()  # warms the broker's JVM, and creates its internal topics
    yield from _rows("Live", workload, bench.take_turns(**runs))


def without_kafka(bench):
    """The processor time of one book's pipeline, in which no cost of fetching hides that of decoding."""
    workload = Workload.at(bench.scale, minutes=MINUTES)
    expected = _expected(bench, workload)
    warm_up()
    runs = {}
    for shape in SHAPES:
        book = load_book(_book_file(bench, workload, shape, "ticks"))
        prepare_sources([book])
        records = Records.of([Record("ticks", 0, 0, 0, None, value) for value in _values(workload, shape)])
        fetches = [records[start : start + RECORDS_PER_FETCH] for start in range(0, len(records), RECORDS_PER_FETCH)]
        runs[shape] = partial(_pipeline_seconds, book, fetches, expected)
    yield from _rows("Without Kafka", workload, bench.take_turns(**runs))


def _rows(setting, workload, seconds):
    rates = {shape: [workload.ticks / each / 1e3 for each in samples] for shape, samples in seconds.items()}
    own = ("Gearing's own shape", rates["own"])
    yield Measure(f"{setting}, flat JSON with other field names", "k ticks/s", rates["flat"], *own, at_least=0.9)
    yield Measure(f"{setting}, nested JSON with a filter", "k ticks/s", rates["nested"], *own, at_least=0.5)
    yield Measure(f"{setting}, Avro", "k ticks/s", rates["avro"], at_least=200)


def _expected(bench, workload):
    return replayed_messages(write_book(stoxx_book(workload), bench.new_folder()), workload)


def _book_file(bench, workload, shape, topic):
    folder = bench.new_folder()
    (folder / "trade.avsc").write_text(json.dumps(AVRO_SCHEMA))
    source = SHAPES[shape][1]
    keys = {"source": [source | {"topic": topic}]} if source else {"topics": [topic]}
    return write_book(stoxx_book(workload, **keys), folder)


def _values(workload, shape):
    write = SHAPES[shape][0]
    names = [name.encode() for name in workload.base_prices]
    for times_us, symbols, prices in workload.columns():
        iso_times = times_us.astype("M8[us]").astype("S").tolist()
        for us, iso, symbol, price in zip(times_us.tolist(), iso_times, symbols.tolist(), prices.tolist(), strict=True):
            yield write({"us": us, "iso": iso + b"Z", "symbol": names[symbol], "price": price})


def _send(bench, topic, values):
    """A tick that the broker did not take shows later, as a level with a wrong count of ticks."""
    producer = bench.kafka.producer(**BULK)
    for number, value in enumerate(values):
        producer.produce(topic, value)
        if number % 10_000 == 0:  # well before the producer's queue is full
            producer.flush(60)
    expect(producer.flush(60) == 0, "the broker did not take every tick")


def _live_seconds(bench, book, expected):
    return gearing_cost(bench, book, expected).seconds


def _pipeline_seconds(book, fetches, expected):
    pipeline = Pipeline(book, SETTINGS, BookStats(book, False, REJECT_REASONS), state.JournalIndex(0))
    pipeline.sequencer.set_partitions(["ticks/0"])
    published = []

    def commit():
        output, saved = pipeline.hand_over({})
        published.extend(output.messages)
        state.encode(saved)

    def advance(wall_ns):
        pipeline.advance(wall_ns)
        while pipeline.is_behind:
            commit()
            pipeline.advance(wall_ns)

    began = time.process_time()
    for number, records in enumerate(fetches, 1):
        pipeline.take("ticks/0", records, WALL_NS)
        advance(WALL_NS)
        if number % FETCHES_PER_COMMIT == 0:
            commit()
    pipeline.sequencer.read_to_end("ticks/0", WALL_NS + 10**10)
    advance(WALL_NS + 10**10)
    commit()
    seconds = time.process_time() - began
    check_agreement("the pipeline", published, expected)
    return seconds
