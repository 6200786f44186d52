"""What is asked of a registry, with a stand-in that answers as Confluent's API describes.

tests/gearing/live/test_sources.py has a real one, which knows neither contexts nor the serialized form.
"""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.type import money_pb2

from feeds.decoding.sources.topic_reader import TopicReader
from tests.support.sources import Outcome, book_with, records

AVRO = {"format": "avro", "ts": "@timestamp", "symbol": "@key", "price": "p"}


@pytest.fixture
def registry(monkeypatch):
    """Takes `answer(id, query)`, which gives a schema's fields or None. Returns the list of the ids asked for."""
    asked, answers = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            asked.append(int(url.path.rpartition("/")[2]))
            found = answers[0](asked[-1], dict(parse_qsl(url.query)))
            body = json.dumps(found or {"error_code": 40403, "message": "Schema not found"}).encode()
            self.send_response(200 if found else 404)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("GEARING_SCHEMA_REGISTRY", f"http://127.0.0.1:{server.server_port}")
        yield lambda answer: answers.append(answer) or asked
        server.shutdown()


def avro_of(*names):
    return {
        "schema": json.dumps({"type": "record", "name": "T", "fields": [{"name": n, "type": "int"} for n in names]})
    }


def framed(id, body):
    return b"\0" + id.to_bytes(4) + body


def prices(source, *values):
    return Outcome(book_with(source), records(*values, key=b"U")).prices


def test_the_topics_subject_picks_the_context_in_which_an_id_counts(registry):
    registry(lambda _, query: avro_of("size", "p") if query.get("subject") == "t-value" else avro_of("p", "size"))
    assert prices(AVRO, framed(1, b"\x02\x0e")) == [7]


def test_a_schema_under_a_subject_of_another_name_is_still_found(registry):
    registry(lambda _, query: None if query else avro_of("p"))
    assert prices(AVRO, framed(1, b"\x0e")) == [7]


def test_a_protobuf_schema_is_asked_for_in_its_compiled_form(registry):
    file = FileDescriptorProto.FromString(money_pb2.DESCRIPTOR.serialized_pb)
    file.package = "own"
    forms = {"serialized": base64.b64encode(file.SerializeToString()).decode(), None: "text that protoc refuses"}
    registry(lambda _, query: {"schemaType": "PROTOBUF", "schema": forms[query.get("format")]})
    assert prices(AVRO | {"format": "protobuf", "price": "units"}, framed(1, b"\0\x10\x07")) == [7]


def test_junk_that_names_many_schemas_asks_few_questions_and_hides_no_new_schema(registry):
    asked = registry(lambda id, _: avro_of("p") if id < 10 else None)
    reader = TopicReader(book_with(AVRO), "t")
    for lot in (1, 2):
        junk = [framed(lot * 10**6 + number, b"") for number in range(3000)]
        events = reader.read(records(*junk, framed(lot, b"\x0e"), key=b"U"))
        assert events.batch.price.tolist() == [7]
        assert sum(rejection.count for _, rejection in events.rejected) == 3000
    assert len(set(asked)) == 2 + 21
