"""Protobuf with a local schema. tests/gearing/live/test_sources.py has the registry."""

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.message_factory import GetMessageClass

from engine.errors import BookError
from feeds.decoding.sources.formats.protobuf_schema import local_file, registered_file
from feeds.decoding.sources.schema_registry import SchemaText
from feeds.decoding.sources.topic_reader import TopicReader
from tests.support.sources import OPEN_MS, Outcome, book_with, records

INSTRUMENT = 'syntax = "proto3"; package md; message Instrument { string code = 1; }'
TRADES = f"""
syntax = "proto3";
package md;
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
import "instrument.proto";
message Wide {{ {" ".join(f"int32 f{number} = {number};" for number in range(1, 500))} }}
message Lot {{
  message Trade {{
    enum Kind {{ TRADE = 0; QUOTE = 1; }}
    Kind kind = 1;
    float price = 2;
    google.protobuf.DoubleValue close = 3;
    repeated int32 conditions = 4;
  }}
  Instrument instrument = 1;
  google.protobuf.Timestamp time = 2;
  repeated Trade trades = 3;
  map<string, string> tags = 4;
  repeated Wide wide = 5;
}}
"""
SOURCE = {"format": "protobuf", "each": "trades", "ts": "time", "symbol": "instrument.code", "price": "price"}


@pytest.fixture(scope="module")
def schema(tmp_path_factory):
    folder = tmp_path_factory.mktemp("protobuf")
    (folder / "instrument.proto").write_text(INSTRUMENT)
    (folder / "trades.proto").write_text(TRADES, "utf-8-sig")
    return folder / "trades.proto"


@pytest.fixture(scope="module")
def lot_of(schema):
    lot_class = GetMessageClass(local_file(schema, schema.read_bytes()).message_types_by_name["Lot"])
    start = {"instrument": {"code": "U"}, "time": {"seconds": OPEN_MS // 1000, "nanos": 7}, "tags": {"venue": "X"}}
    return lambda **fields: lot_class(**start, **fields).SerializeToString()


def test_fields_that_are_left_out_have_their_defaults(schema, lot_of):
    keys = SOURCE | {"schema": str(schema), "message": "Lot"}
    book = book_with(
        keys | {"unless": {"close": ""}, "type": "close", "price": "close"},
        keys | {"where": {"kind": "TRADE", "tags.venue": "X"}, "unless": {"conditions": 37}},
    )
    trades = [{"price": 10493.1}, {"kind": "QUOTE", "price": 1}, {"conditions": [1, 37]}, {"close": {"value": 9.5}}]
    outcome = Outcome(book, records(lot_of(trades=trades), lot_of(wide=[{}] * 1000), b"\x1a\xff\xff\xff\x7f"))
    time = "2024-01-08T09:00:00.000000007Z"
    assert outcome.events == [(time, "U", 10493.1, "tick"), (time, "U", 9.5, "close")]
    assert (outcome.skipped, outcome.reasons) == ({"no_source": 2}, ["too_large", "junk"])


def test_a_long_message_of_wide_types_is_refused_before_it_is_parsed(schema, lot_of):
    book = book_with(SOURCE | {"schema": str(schema), "message": "Lot"})
    [rejection] = Outcome(book, records(lot_of(wide=[{}] * 40_000))).rejections
    assert rejection.reason == "too_large"
    assert f"may have {2**25 // 499:,} bytes, as its schema has a type of 499 fields" in rejection.detail


def test_a_schemas_own_text_is_not_copied_for_each_value(tmp_path):
    (tmp_path / "texts.proto").write_text(
        'syntax = "proto2"; enum E { FIRST = 0; } message L { repeated W w = 1; '
        'message W { optional string s = 1 [default = "none given"]; optional E e = 2 [default = FIRST]; } }'
    )
    reader = TopicReader(book_with(SOURCE | {"schema": str(tmp_path / "texts.proto")}), "t")
    [document] = reader.format.documents(b"\x0a\0" * 2 + b"\x0a\x03\x0a\x01x")
    first, second, third = document["w"]
    assert (first, third["s"]) == ({"s": "none given", "e": "FIRST"}, "x")
    assert first["s"] is second["s"] and first["e"] is second["e"]


def test_a_registrys_framing_names_the_message_of_a_local_schema(schema, lot_of):
    lot = lot_of(trades=[{"price": 2}])
    second_type = b"\0\0\0\0\x07\x02\x02"
    outcome = Outcome(book_with(SOURCE | {"schema": str(schema)}), records(second_type + lot, lot))
    assert outcome.prices == [2]
    assert "Name this topic's in the source's `message`" in outcome.rejections[0].detail


def test_a_wrong_schema_names_its_key(schema, tmp_path):
    (tmp_path / "bad.proto").write_text('syntax = "proto3";\nmessage A { strin a = 1; }')
    for keys, words in [
        ({"schema": str(tmp_path / "bad.proto")}, r"schema: .* is not valid Protobuf \(line 2"),
        ({"schema": str(tmp_path / "none.proto")}, "schema: .* cannot be read"),
        ({"schema": str(schema), "message": "md.Lots"}, "message: .* Did you mean `md.Lot`"),
    ]:
        with pytest.raises(BookError, match=words):
            TopicReader(book_with(SOURCE | keys), "t")


QUOTES = """
syntax = "proto3";
message Status { fixed64 t = 1; string s = 2; double p = 3; }
message Quote { fixed64 t = 1; string s = 2; double p = 3; double ask = 4; optional double rate = 5; int32 venue = 6; }
message Lot {
  map<string, string> tags = 1;
  message Trade { fixed64 t = 1; string s = 2; double p = 3; }
  message Auction { fixed64 t = 1; string s = 2; int32 p = 3; }
}
"""


@pytest.fixture(scope="module")
def quotes(tmp_path_factory):
    """The keys of a source on QUOTES, and a function that writes one of its messages."""
    path = tmp_path_factory.mktemp("protobuf") / "quotes.proto"
    path.write_text(QUOTES)
    file = local_file(path, path.read_bytes())
    compiled = FileDescriptorSet()
    file.CopyToProto(compiled.file.add())
    path.with_suffix(".desc").write_bytes(compiled.SerializeToString())

    def write(name, **fields):
        return GetMessageClass(file.pool.FindMessageTypeByName(name))(t=OPEN_MS, **fields).SerializeToString()

    return {"format": "protobuf", "schema": str(path.with_suffix(".desc")), "ts": "t", "symbol": "s"}, write


def test_a_number_that_was_never_set_is_no_price(quotes):
    """R is a rate, which may be 0 as a future may."""
    keys, write = quotes
    keys = keys | {"message": "Quote", "where": {"venue": 0}}
    [rejection] = Outcome(book_with(keys | {"price": "p"}), records(write("Quote", s="R"))).rejections
    assert "price = 'p' is 0 or missing, which Protobuf writes alike. If 0 is meant, declare" in rejection.detail
    mids = Outcome(book_with(keys | {"bid": "p", "ask": "ask"}), records(write("Quote", s="R", ask=100)))
    assert (mids.events, mids.skipped) == ([], {"unusable_quote": 1})
    assert Outcome(book_with(keys | {"price": "rate"}), records(write("Quote", s="R", rate=0))).prices == [0]


def test_a_record_that_is_framed_as_another_message_is_not_read_as_the_named_one(quotes):
    keys, write = quotes
    framed = [b"\0\0\0\0\x07" + places + write("Quote", s="U", p=2) for places in (b"\0", b"\x02\x02", b"\x02\x08")]
    outcome = Outcome(book_with(keys | {"message": "Quote", "price": "p"}), records(*framed))
    assert (outcome.prices, outcome.skipped) == ([2], {"no_source": 1})
    assert "it names the message [4], which its Protobuf schema lacks" in outcome.rejections[0].detail


@pytest.mark.parametrize("maps_counted", [0, 1])
def test_a_nested_message_after_a_map_is_found_whether_or_not_the_producer_counts_the_map(quotes, maps_counted):
    keys, write = quotes
    framed = [
        b"\0\0\0\0\x07\x04\x04%c" % (2 * (place + maps_counted)) + write(f"Lot.{name}", s="U", p=place + 5)
        for place, name in enumerate(["Trade", "Auction"])
    ]
    assert Outcome(book_with(keys | {"price": "p"}), records(*framed)).prices == [5, 6]


def test_a_registrys_text_may_spell_a_map_out_and_import_whatever_confluent_knows():
    types = "calendar_period color expr fraction interval latlng localized_text month phone_number postal_address"
    imports = [f"google/type/{name}.proto" for name in (*types.split(), "quaternion")]
    text = f"""syntax = "proto3"; {" ".join(f'import "{name}";' for name in imports)}
    import "confluent/types/decimal.proto";
    message T {{
      repeated .T.TagsEntry tags = 1;
      confluent.type.Decimal price = 2;
      message TagsEntry {{ option map_entry = true; string key = 1; string value = 2; }}
    }}"""
    schema = registered_file(SchemaText("protobuf", text, {}))
    message = GetMessageClass(schema.file.message_types_by_name["T"])(tags={"venue": "X"}, price={"scale": 2})
    assert (message.tags["venue"], message.price.scale) == ("X", 2)
