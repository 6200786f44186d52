"""What bad input costs the decoders, beside good input of the same size and format. It needs no Kafka.

python -m benchmarks.bad_input [SCALE]      prints every case, and fuzzes for slow messages
"""

import io
import json
import random
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import fastavro

from benchmarks.report import Measure
from feeds.decoding.decoder import Decoder
from feeds.decoding.sources.topic_reader import TopicReader
from feeds.kafka.inputs import MAX_RECORDS_PER_POLL
from gearing.tuning import keep_collections_short
from tests.support.sources import OPEN_MS, book_with, records

MESSAGE_BYTES = 900_000
FLOOD = 120_000
FUZZED = 60

_TRADE = {
    "type": "record",
    "name": "Trade",
    "fields": [{"name": "ts", "type": "long"}, {"name": "symbol", "type": "string"}, {"name": "price", "type": "long"}],
}
_AVRO = {"type": "record", "name": "Lot", "fields": [{"name": "d", "type": {"type": "array", "items": _TRADE}}]}
_PROTO = """syntax = "proto3";
message Lot { message Trade { fixed64 ts = 1; string symbol = 2; int32 price = 3; } repeated Trade d = 1; }"""
_PATHS = {"ts": "ts", "symbol": "symbol", "price": "price"}


def _json(number, key=b"ts"):
    return b'{"%s":%d,"symbol":"U","price":%d.5}' % (key, OPEN_MS + number, 100 + number % 7)


def _avro(number, symbol="U", price=101):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, _TRADE, {"ts": OPEN_MS + number, "symbol": symbol, "price": price})
    return stream.getvalue()


def _avro_lot(entries):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, "long", len(entries))
    return stream.getvalue() + b"".join(entries) + b"\0"


def _protobuf(number, price=b"\x18\x65"):
    body = b"\x09" + (OPEN_MS + number).to_bytes(8, "little") + b"\x12\x01U" + price
    return b"\x0a%c%b" % (len(body), body)


def _level(number, key=b"ts"):
    fields = b'"v":1,"type":"level","book":"up","index":"U","status":"live","level":1.5,"unrounded":1.51'
    return b'{%s,"%s":%d}' % (fields, key, OPEN_MS + number)


def _in_list(entries):
    return b"[%b]" % b",".join(entries)


_BAD_JSON = {
    "zeros": lambda _: b"0",
    "empty objects": lambda _: b"{}",
    "empty lists": lambda _: b"[]",
    "tiny objects": lambda _: b'{"a":1},0',
    "a misnamed field": lambda number: _json(number, b"time"),
    "a time in another form": lambda number: b'{"ts":"08/01/2024 %d","symbol":"U","price":1}' % number,
    "a nested event": lambda number: b'{"data":%b}' % _json(number),
    "negative prices": lambda number: _json(number).replace(b'e":', b'e":-'),
    "prices of NaN": lambda number: b'{"ts":%d,"symbol":"U","price":NaN}' % (OPEN_MS + number),
    "not JSON": lambda number: b"%d;U;101.5" % (OPEN_MS + number),
}
FORMATS = {
    "Gearing's own JSON": (None, _in_list, _json, _BAD_JSON),
    "vendor JSON": (_PATHS, _in_list, _json, _BAD_JSON),
    "vendor JSON in an envelope": (_PATHS | {"each": "d"}, lambda each: b'{"d":%b}' % _in_list(each), _json, _BAD_JSON),
    "delimited": (
        {"format": "delimited", "delimiter": ",", "ts": 1, "symbol": 2, "price": 3},
        b"\n".join,
        lambda number: b"%d,U,101.5" % (OPEN_MS + number),
        {
            "short lines": lambda _: b"a",
            "lines of junk": lambda _: b"abcd",
            "lines of commas": lambda _: b"," * 1000,
            "no price": lambda number: b"%d,U" % (OPEN_MS + number),
        },
    ),
    "Avro": (
        _PATHS | {"format": "avro", "schema": "lot.avsc", "each": "d"},
        _avro_lot,
        _avro,
        {
            "empty records": lambda _: bytes(3),
            "prices of 0": lambda number: _avro(number, price=0),
            "bytes that do not fit": lambda number: _json(number),
        },
    ),
    "Protobuf": (
        _PATHS | {"format": "protobuf", "schema": "lot.proto", "each": "d"},
        b"".join,
        _protobuf,
        {
            "empty messages": lambda _: b"\x0a\0",
            "tiny messages": lambda _: b"\x0a\x02\x18\x01",
            "no price": lambda number: _protobuf(number, b""),
            "bytes that do not fit": lambda _: b"\xff" * 12,
        },
    ),
    "levels": (
        {"format": "gearing"},
        lambda each: each[0] if len(each) == 1 else _in_list(each),
        _level,
        {"zeros": lambda _: b"0", "empty objects": lambda _: b"{}", "no time": lambda number: _level(number, b"at")},
    ),
}
"""The source, what makes a message of entries, a good entry, and kinds of bad ones."""


def long_message(wrap, entry, size):
    return wrap([entry(number) for number in range(size // (len(entry(0)) + 1))])


def flood(wrap, entry, messages):
    alone = (lambda each: each[0]) if wrap is _in_list else wrap
    return [alone([entry(number)]) for number in range(messages)]


def reader_of(source, folder):
    """Returns the function that reads records through this source, or in Gearing's own shape."""
    (folder / "lot.avsc").write_text(json.dumps(_AVRO))
    (folder / "lot.proto").write_text(_PROTO)
    if source and "schema" in source:
        source = source | {"schema": str(folder / source["schema"])}
    return TopicReader(book_with(source), "t").read if source else Decoder(book_with()).decode


def _stopwatch(read):
    """Returns a function that reads some values, and gives the processor time and the count of good events."""

    def timed(values):
        lots = [records(*values[at : at + MAX_RECORDS_PER_POLL]) for at in range(0, len(values), MAX_RECORDS_PER_POLL)]
        began = time.process_time()
        events = sum(len(read(lot).batch) for lot in lots)
        return time.process_time() - began, events

    timed([b"[0]" * 100] * 1100)  # loads the kernels, and spends the rejections that a burst may list singly
    return timed


def fuzzed(chance, good, size):
    """Repeats a stretch of a good message, with a few bytes changed, until the message is long."""
    start = chance.randrange(len(good))
    end = chance.randrange(start, min(start + chance.choice([2, 8, 60]), len(good))) + 1
    stretch = bytearray(good[start:end])
    for _ in range(chance.randrange(3)):
        stretch[chance.randrange(len(stretch))] = chance.choice(b'{}[]",:\\0 \n\0\x02\x0a\xff')
    return good[:start] + bytes(stretch) * (size // len(stretch)) + good[end:]


def costs(scale=1.0):
    """Yields the format, the case, and the seconds of the bad input and of good input of its size."""
    keep_collections_short()
    size, messages = int(MESSAGE_BYTES * scale), int(FLOOD * scale)
    for name, (source, wrap, good, kinds) in FORMATS.items():
        with TemporaryDirectory() as folder:
            timed = _stopwatch(reader_of(source, Path(folder)))
        plenty = flood(wrap, good, messages)
        timed(plenty[:100])
        flood_s, events = timed(plenty)
        assert events == messages
        per_byte_s = flood_s / sum(map(len, plenty))
        long_s = per_byte_s * size if name == "levels" else timed([long_message(wrap, good, size)])[0]
        for kind, entry in kinds.items():
            yield name, f"one message of {kind}", timed([long_message(wrap, entry, size)])[0], long_s
            bad = flood(wrap, entry, min(messages, 8 * size // len(entry(0))))
            yield (
                name,
                f"a flood of {kind}",
                timed(bad)[0],
                max(flood_s * len(bad) / messages, per_byte_s * sum(map(len, bad))),
            )
        chance = random.Random(name)
        sample = wrap([good(0)] if name == "levels" else [good(0), good(1)])
        values = (fuzzed(chance, sample, size) for _ in range(max(int(FUZZED * scale), 3)))
        seconds, slowest = max((timed([value])[0], value) for value in values)
        yield name, f"the slowest fuzzed message, {slowest[size // 2 :][:24]!r}", seconds, long_s


def decoding(bench):
    """The dearest long message and the dearest flood of each format."""
    dearest = {}
    for name, case, bad_s, good_s in costs(bench.scale):
        sort = "a flood of bad messages" if "flood" in case else "one long bad message"
        dearest[name, sort] = max(dearest.get((name, sort), (0, 0)), (bad_s, good_s))
    for (name, sort), (bad_s, good_s) in dearest.items():
        yield Measure(f"{name}, {sort}", "ms", [1e3 * bad_s], "Good input", [1e3 * good_s])


if __name__ == "__main__":
    for name, case, bad_s, good_s in costs(float(sys.argv[1]) if sys.argv[1:] else 1.0):
        print(f"{1e3 * bad_s:8.1f} ms, {bad_s / good_s:5.1f} times good input: {name}, {case}", flush=True)
