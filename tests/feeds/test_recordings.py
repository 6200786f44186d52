"""Recorded messages, replayed through a source."""

import base64
import gzip
import io
import json

import fastavro
import orjson
import pytest

from engine.errors import InputError
from feeds.book_file import load_book
from feeds.files import ReadOptions
from gearing.replaying import replay_files
from tests.simulator.service import Simulated
from tests.support.builders import only
from tests.support.servers import ROOT
from tests.support.sources import OPEN_MS, book_with, recorded
from tests.support.worker import gearing

EXAMPLES = ROOT / "examples/sources"
VENDORS = ("binance", "cryptofeed", "databento", "debezium", "korea-investment", "polygon", "refinitiv", "upbit")
AVRO = {"type": "record", "name": "T", "fields": [{"name": "t", "type": "long"}, {"name": "p", "type": "double"}]}


def replayed(book, *paths, source="t", **options):
    replay = replay_files(book, paths, ReadOptions(source=source, **options))
    return [message for messages in replay for message in messages]


def prices(messages):
    return [level["underlying"] for level in only(messages, "level", "SHORT")]


@pytest.mark.parametrize("vendor", VENDORS)
def test_each_vendors_example_gives_the_same_bytes_live_and_in_a_replay(vendor):
    """In each, the price is up 1% in the first minute and down 2% in the second."""
    book = load_book(EXAMPLES / f"{vendor}.toml")
    [recording] = (each for each in EXAMPLES.glob(f"{vendor}.*") if each.suffix != ".toml")
    messages = replayed(book, recording, source="trades")
    assert [level["level"] for level in only(messages, "level")] == [1000, 990, 1020]

    live = Simulated(book)
    for record in recorded(recording, book.sources[0].topic):
        live.put(record.topic, record.value, key=record.key, sent_ms=record.timestamp)
    live.catch_up()
    assert (orjson.dumps(live.messages), live.rejects) == (orjson.dumps(messages), [])


def test_the_command_of_the_examples_says_what_it_skipped():
    done = gearing("replay", "polygon.toml", "polygon.jsonl", "--source", "trades", cwd=EXAMPLES)
    assert orjson.loads(done.stdout.splitlines()[-1])["level"] == 1020
    assert b"3 that no source fits" in done.stderr


def kcat_line(sent_ms, **fields):
    envelope = {"topic": "old", "partition": 0, "offset": 1, "tstype": "create", "ts": sent_ms, "broker": 1, "key": "U"}
    return json.dumps(envelope | fields).encode() + b"\n"


def test_kcats_json_keeps_the_key_and_the_time_and_a_table_may_stand_beside_it(tmp_path):
    book = book_with({"symbol": "@key", "ts": "@timestamp", "price": "p"})
    lines = kcat_line(OPEN_MS, payload='{"p": 101}') + kcat_line(OPEN_MS + 1, payload=None)
    (tmp_path / "ticks.jsonl.gz").write_bytes(gzip.compress(lines))
    (tmp_path / "more.csv").write_text("ts,symbol,price\n2024-01-08T09:01:00Z,U,102\n")
    assert prices(replayed(book, tmp_path / "ticks.jsonl.gz", tmp_path / "more.csv")) == [101, 102]


def test_binary_messages_follow_their_lengths_or_stand_in_base64(tmp_path):
    (tmp_path / "t.avsc").write_text(json.dumps(AVRO))
    source = {"format": "avro", "schema": str(tmp_path / "t.avsc"), "ts": "t", "price": "p"}
    book = book_with(source | {"symbol": "@topic", "symbols": {"t": "U"}})
    fastavro.schemaless_writer(stream := io.BytesIO(), AVRO, {"t": OPEN_MS, "p": 101.0})
    value = stream.getvalue()
    with_length = len(value).to_bytes(4) + value
    path = tmp_path / "ticks.bin"
    for content in (with_length + b"\xff" * 4, kcat_line(OPEN_MS, payload_base64=base64.b64encode(value).decode())):
        path.write_bytes(content)
        assert prices(replayed(book, path)) == [101]
    for content, words in [(with_length[:-1], "cut short"), (value, "cannot be told apart"), (b"", "empty")]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            replayed(book, path)


def test_a_bad_message_names_its_line_and_an_unknown_source_the_others(tmp_path):
    book = book_with({"name": "trades", "price": "p"})
    path = tmp_path / "ticks.jsonl"
    path.write_text(f'{{"ts": {OPEN_MS}, "symbol": "U", "p": 101}}\n\n{{"ts": {OPEN_MS}, "symbol": "U"}}\n', "utf-16")
    with pytest.raises(InputError, match=r"ticks\.jsonl:3: source trades: price = 'p' is missing"):
        replayed(book, path, source="trades")
    assert prices(replayed(book, path, source="trades", skip_bad=True)) == [101]
    with pytest.raises(InputError, match="Did you mean `trades`"):
        replayed(book, path, source="trade")
