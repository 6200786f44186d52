"""Sources on real Kafka and a real schema registry. Avro and Protobuf are written by confluent-kafka's serializers."""

import json
from datetime import datetime

import orjson
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf.message_factory import GetMessageClass

from engine.errors import GearingError
from feeds.decoding.sources.formats.protobuf_schema import local_file
from feeds.decoding.sources.schema_registry import RegistryDown
from feeds.decoding.sources.topic_reader import TopicReader
from tests.support.days import Day, assert_published
from tests.support.registry import PASSWORD, Registry
from tests.support.servers import wait_for
from tests.support.sources import OPEN_MS, Outcome, book_with, records
from tests.support.worker import gearing

pytestmark = pytest.mark.servers

SOURCES = """
[[source]]
topic = "PREFIX.json"
each = "data"
where = { kind = "quote" }
ts = "@timestamp"
symbol = "@key"
bid = "b"
ask = "a"
scale = 0.01

[[source]]
topic = "PREFIX.avro"
format = "avro"
ts = "time"
symbol = "ric"
price = "last"
symbols = { ".SX5GT" = "SX5GT" }

[[source]]
topic = "PREFIX.protobuf"
format = "protobuf"
where = { kind = "TRADE" }
ts = "time"
symbol = "code"
price = "price"

[[source]]
topic = "PREFIX.protobuf"
format = "protobuf"
where = { kind = "CLOSE" }
type = "close"
ts = "day"
symbol = "code"
price = "price"

[[source]]
topic = "PREFIX.delimited"
format = "delimited"
delimiter = "^"
header = "|"
count = "header.3"
symbol = 1
ts = 2
time_format = "%H%M%S"
price = 3
"""
PROTO = b"""
syntax = "proto3";
import "google/protobuf/timestamp.proto";
message Status { string text = 1; }
message Price {
  enum Kind { TRADE = 0; CLOSE = 1; }
  Kind kind = 1;
  string code = 2;
  double price = 3;
  google.protobuf.Timestamp time = 4;
  string day = 5;
}
"""
FORMATS = ("json", "avro", "protobuf", "delimited")
PATHS = {"ts": "t", "symbol": "i.code", "price": "p"}


def avro_record(name, **fields):
    return json.dumps({"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]})


@pytest.fixture(scope="module")
def registry(tmp_path_factory, request):
    with Registry(tmp_path_factory.mktemp("registry")) as registry:
        request.getfixturevalue("kafka")  # The two start side by side.
        yield registry.wait_until_up()


@pytest.fixture
def environment(registry, monkeypatch):
    for name, value in registry.environment.items():
        monkeypatch.setenv(name, value)


class Dealer:
    """Deals a day's ticks out over the four formats in turn."""

    def __init__(self, kafka, registry, prefix, folder):
        self._producer = kafka.producer()
        self._prefix = prefix
        self._client = registry.client
        self._price = GetMessageClass(local_file(folder / "price.proto", PROTO).message_types_by_name["Price"])
        self._protobuf = ProtobufSerializer(self._price, registry.client, {})
        self.use_avro_fields()

    def use_avro_fields(self, **first):
        time = {"type": "long", "logicalType": "timestamp-millis"}
        self._avro = AvroSerializer(self._client, avro_record("Tick", **first, time=time, ric="string", last="double"))

    def send(self, events):
        for number, event in enumerate(events):
            format = FORMATS[number % 4] if event["type"] == "tick" else "protobuf"
            topic = f"{self._prefix}.{format}"
            moment = datetime.fromisoformat(event["ts"])
            value = self._value(format, SerializationContext(topic, MessageField.VALUE), event, moment)
            self._producer.produce(topic, value, event["symbol"], timestamp=int(moment.timestamp() * 1000))
        assert self._producer.flush(60) == 0

    def _value(self, format, context, event, moment):
        symbol, price = event["symbol"], event["price"]
        if format == "json":
            cents = round(price * 100)
            return orjson.dumps({"kind": "quote", "data": [{"b": cents - 3, "a": str(cents + 3)}, {"b": 2, "a": 1}]})
        if format == "avro":
            return self._avro({"venue": "X", "time": moment, "ric": f".{symbol}", "last": price}, context)
        if format == "delimited":
            return f"0|TICK|002|OTHER^{moment:%H%M%S}^1^{symbol}^{moment:%H%M%S}^{price}"
        when = {"time": moment} if event["type"] == "tick" else {"kind": "CLOSE", "day": event["ts"]}
        return self._protobuf(self._price(code=symbol, price=price, **when), context)


def test_a_day_in_four_formats_gives_its_replay_through_a_kill_and_a_registry_that_is_down(
    registry, kafka, prefix, tmp_path, start, desk, send, cluster_options
):
    day = Day(tmp_path, edit=lambda text: text + SOURCES.replace("PREFIX", prefix))
    # The records are dated 2024, so the broker's usual retention would delete them at its next round.
    for name in (*FORMATS, "ticks"):
        kafka.create(f"{prefix}.{name}", settings={"retention.ms": "-1"})
    dealer = Dealer(kafka, registry, prefix, tmp_path)
    *afternoon, heartbeat = day.between("2024-01-04T10:16:00")
    dealer.send(day.between(end="2024-01-04T10:16:00"))
    first = start(day, env=registry.environment)
    levels = desk()
    levels.wait_for(type="blackout", index="SX5TS")
    first.kill()

    dealer.use_avro_fields(venue="string")
    dealer.send(afternoon)
    send([heartbeat])
    registry.is_down = True
    try:
        second = start(day, env=registry.environment)
        second.wait_for_log("the schema registry at https://127.0.0.1:.* cannot be used .* time stands still", 2)
        wait_for(lambda: second.metric("gearing_schema_registry_down") == 1, "the metric")
        assert max(message["ts"] for message in levels.read(0.2)) <= "2024-01-04T09:16:00Z"
    finally:
        registry.is_down = False
    assert_published(levels, day.replayed())
    assert desk("rejects").read(0.3) == []
    assert second.metric("gearing_schema_registry_down") == 0
    assert PASSWORD not in second.log

    day.book_path.write_text(day.text.replace('price = "last"', 'price = "px"').replace(".delimited", ".none"))
    report = gearing("check", day.book_path, *cluster_options, env=registry.environment).stdout.decode()
    assert "-> close SX5GT 14603.41 at 2024-01-04T17:30:00Z" in report
    assert "price = 'px' is missing or empty. The event has: venue, time, ric, last." in report
    assert 'price = "last"' in report
    assert f"the topic {prefix}.none does not exist" in report
    assert f"{prefix}.none" not in kafka.admin().list_topics(timeout=30).topics


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


def test_schemas_that_refer_to_others_and_schemas_that_cannot_be_used(registry, environment, prefix):
    def register(subject, text, format, **references):
        used = [SchemaReference(name.replace("_", "."), f"{prefix}-{each}", 1) for name, each in references.items()]
        return registry.client.register_schema(f"{prefix}-{subject}", Schema(text, format, used))

    register("avro-part", avro_record("Instrument", code="string"), "AVRO")
    avro = register("avro", avro_record("T", t="long", i="Instrument", p="int"), "AVRO", Instrument="avro-part")
    endless = register("endless", avro_record("E", a={"type": "array", "items": "null"}), "AVRO")
    register("proto-part", 'syntax = "proto3"; message Instrument { string code = 1; }', "PROTOBUF")
    text = 'syntax = "proto3"; import "i.proto"; message T { fixed64 t = 1; Instrument i = 2; int32 p = 3; }'
    protobuf = register("proto", text, "PROTOBUF", i_proto="proto-part")

    avro_tick = framed(avro, b"\x80\xea\xe6\x84\x9dc\x02U\x0e")
    protobuf_tick = framed(protobuf, b"\0\x09" + OPEN_MS.to_bytes(8, "little") + b"\x12\x03\x0a\x01U\x18\x07")
    lot = records(avro_tick, protobuf_tick, framed(endless, b"\xfe\xff\xff\xff\x0f"), framed(999_999, b""), b"{}")
    for format in ("protobuf", "avro"):
        outcome = Outcome(book_with(PATHS | {"format": format}), lot)
        assert outcome.events == [("2024-01-08T09:00:00Z", "U", 7, "tick")]
    causes = ["is for protobuf, not avro", "values that take no bytes", "is not in the registry", "start with a zero"]
    assert [cause in each.detail for cause, each in zip(causes, outcome.rejections, strict=True)] == [True] * 4


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("_PASSWORD", "wrong", "HTTP status 401"), ("_CA_FILE", "", "CERTIFICATE_VERIFY_FAILED"), ("", "{}/x", "404")],
)
def test_a_wrong_login_certificate_or_path_rejects_nothing(registry, environment, monkeypatch, name, value, cause):
    monkeypatch.setenv(f"GEARING_SCHEMA_REGISTRY{name}", value.format(registry.environment["GEARING_SCHEMA_REGISTRY"]))
    with pytest.raises(RegistryDown, match=cause):
        TopicReader(book_with(PATHS | {"format": "avro"}), "t").read(records(framed(999_999, b"")))


def test_a_login_in_the_url_is_used_and_never_shown(registry, monkeypatch):
    book = book_with(PATHS | {"format": "avro"})
    with pytest.raises(GearingError, match=r"source t: its schema is not given\. Set GEARING_SCHEMA_REGISTRY"):
        TopicReader(book, "t")
    address = registry.environment["GEARING_SCHEMA_REGISTRY"]
    monkeypatch.setenv("GEARING_SCHEMA_REGISTRY", address.replace("//", "//reader:p%40ss%20word%3A1@"))
    monkeypatch.setenv("GEARING_SCHEMA_REGISTRY_CA_FILE", registry.environment["GEARING_SCHEMA_REGISTRY_CA_FILE"])
    [rejection] = Outcome(book, records(framed(999_999, b""))).rejections
    assert f"is not in the registry at {address}. " in rejection.detail


def test_a_schema_with_a_map_and_a_nested_message_as_confluents_serializer_registers_it(
    registry, environment, prefix, tmp_path
):
    text = b"""syntax = "proto3";
    message Lot {
      map<string, string> tags = 1;
      message Trade { fixed64 t = 1; double p = 2; map<string, string> i = 3; }
    }"""
    trade = GetMessageClass(local_file(tmp_path / "lot.proto", text).pool.FindMessageTypeByName("Lot.Trade"))
    write = ProtobufSerializer(trade, registry.client, {})
    value = write(trade(t=OPEN_MS, p=7, i={"code": "U"}), SerializationContext(prefix, MessageField.VALUE))
    book = book_with(PATHS | {"format": "protobuf", "topic": prefix})
    assert Outcome(book, records(value, topic=prefix)).events == [("2024-01-08T09:00:00Z", "U", 7, "tick")]
