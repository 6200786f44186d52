"""The routes, over real HTTP, on the made-up Monday of tests.publishers.scenes."""

import csv
import io
import socket
from base64 import b64encode
from itertools import islice

import httpx2
import jsonschema
import orjson
import pytest

from publishers.web import server
from publishers.web.guard import Access
from publishers.web.live import BookStatus
from tests.publishers.scenes import EVENTS, Scene
from tests.support.builders import MONDAY, TUESDAY, long, make_book, only, short
from tests.support.history import Served, a_level
from tests.support.servers import wait_for

ODD = "=1+1 <b>\"한국'; --"


@pytest.fixture(scope="module")
def messages():
    scene = Scene(make_book(short(), long(id=ODD, name="2024-01-08T09:00:00Z")), [*EVENTS, (TUESDAY, "U", 193.6)])
    return scene.until(f"{TUESDAY}T10:00") + scene.cancel_tick("09:32:00")


@pytest.fixture(scope="module")
def served(tmp_path_factory, messages):
    with Served(tmp_path_factory.mktemp("store"), messages, is_recorded=True) as served:
        yield served


def cells(reply):
    assert reply.content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))


def events(served, **request):
    """Gives the id and the message of each event of a stream."""
    with httpx2.stream("GET", f"{served.url}api/stream", timeout=30, trust_env=False, **request) as reply:
        assert reply.headers["content-type"].startswith("text/event-stream")
        id = None
        for line in reply.iter_lines():
            name, _, value = line.partition(": ")
            id = value if name == "id" else id
            if name == "data":
                yield id, orjson.loads(value)


def test_levels_are_the_published_messages(served, messages):
    published = only(messages, "level", "SHORT")
    assert served.rows("levels", index="SHORT") == published
    assert served.rows("levels", index="SHORT", date=TUESDAY) == [each for each in published if each["date"] == TUESDAY]
    assert len(served.rows("levels", book="test", to=MONDAY, **{"from": MONDAY})) == 112 + 121
    assert served.rows("levels", date="1999-01-01") == []


def test_closes_are_the_newest_revision_and_notices_say_what_holds(served):
    assert [(row["index"], row["level"], row["revision"]) for row in served.rows("closes")] == [
        (ODD, 2520, 0),
        ("SHORT", 413.33, 1),
    ]
    [first] = served.rows("notices", index="SHORT", type="close")
    assert (first["level"], first["holds"]) == (360, False)
    assert {row["type"] for row in served.rows("notices")} == {"open", "trigger", "blackout", "reset", "restated"}


def test_csv_keeps_names_as_text_and_times_follow_the_zone(served):
    [row] = cells(served.get("api/latest", index=ODD, format="csv", timezone="Asia/Seoul"))
    assert (row["index"], row["name"], row["level_ts"]) == (
        f"'{ODD}",
        "2024-01-08T09:00:00Z",
        f"{TUESDAY}T19:00:00+09:00",
    )
    [state] = served.rows("latest", index=ODD, timezone="America/New_York")
    assert state["terms"]["closes_at"] == f"{TUESDAY}T06:00:00-05:00"
    reply = served.get("api/notices", index="SHORT", type="blackout", format="csv", timezone="Asia/Seoul")
    assert cells(reply)[0]["text"] == "blackout: no levels until 18:35:30"
    saved_as = served.get("api/levels", index=ODD, format="csv").headers["content-disposition"]
    assert saved_as.startswith('attachment; filename="levels-_1_1__b_______') and "%ED%95%9C" in saved_as


@pytest.mark.parametrize("route", ["latest", "levels", "closes", "notices", "books"])
def test_every_reply_is_as_openapi_says_and_the_same_as_csv(served, route):
    document = served.get("openapi.json").json()
    schema = document["paths"][f"/api/{route}"]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    found = served.rows(route, timezone="Asia/Seoul")
    jsonschema.validate(found, schema | {"components": document["components"]})
    assert [row["book"] for row in cells(served.get(f"api/{route}", format="csv"))] == ["test"] * len(found) != []


@pytest.mark.parametrize(
    ("address", "status", "detail"),
    [
        ("levels?index=shrot", 404, "index: there is no index 'shrot'. The nearest are SHORT."),
        ("stream?index=SHORT,LONG", 404, "Repeat `index=` for each name."),
        ("books?book=tset", 404, "book: there is no book 'tset'. The nearest are test."),
        ("closes?date=08/01/2024", 400, "date: '08/01/2024' is not a date. Write a trading day as in 2024-01-08."),
        ("closes?to=", 400, "to: '' is not a date."),
        ("closes?from=2024-02-01&to=2024-01-01", 400, "from: 2024-02-01 is after `to`, 2024-01-01. Swap them."),
        ("closes?date=2024-01-08&to=2024-01-09", 400, "date: it cannot go with `from` or `to`."),
        ("closes?date=2024-01-08&date=2024-01-09", 400, "date: it is given more than once."),
        ("latest?idx=SHORT", 400, "idx: this route has no such parameter. Use book, index, format, timezone."),
        ("latest?format=xls", 400, "format: 'xls' is not a format. Use json or csv."),
        ("latest?timezone=Seoul", 400, "timezone: 'Seoul' is not a time zone."),
        ("latest?timezone=../%00", 400, "is not a time zone."),
        ("notices?type=resets", 400, "type: there is no type 'resets'. The nearest are reset"),
        ("notices?type=level", 400, "Ask /api/levels"),
        ("quotes", 404, "/docs lists the routes."),
    ],
)
def test_a_bad_request_is_told_its_parameter_and_the_fix(served, address, status, detail):
    reply = httpx2.get(f"{served.url}api/{address}", trust_env=False)
    assert reply.status_code == status
    assert detail in reply.json()["detail"]


def test_a_long_reply_is_whole(tmp_path):
    many = [a_level(index, seq) for index in "ABC" for seq in range(1, 4001)]
    with Served(tmp_path, many) as served:
        reply = served.get("api/levels")
        assert (reply.headers["transfer-encoding"], reply.json()) == ("chunked", many)


def test_old_figures_carry_a_warning(tmp_path):
    with Served(tmp_path, Scene().until("09:12")) as served:

        def warning():
            return served.rows("latest", index="SHORT")[0].get("warning")

        assert warning() == "A level or the close is overdue."  # by the wall clock, years later
        served.live.books = {"test": BookStatus(running=True, clock="event")}
        assert warning() is None
        served.live.books = {"test": BookStatus(running=False, clock="event")}
        assert warning() == "No worker is running this book."
        served.live.set_fault("kafka", "Kafka is gone.")
        assert (warning(), served.get("readyz").status_code, served.get("healthz").status_code) == (
            "Kafka is gone.",
            503,
            200,
        )


def test_a_linked_note_has_the_warning_of_its_index(tmp_path):
    messages = Scene().until("09:12")
    link = {
        "note": {"underlying_symbol": "SHORT", "underlying_ref": 1000.0, "lag": 0},
        "underlying_book": "test",
        "book": "notes",
    }
    opening = next(each for each in messages if each["type"] == "open")
    with Served(tmp_path, [*messages, opening | link | {"index": "NOTE"}]) as served:
        served.live.books = {"notes": BookStatus(running=True, clock="event"), "test": BookStatus(running=False)}
        assert (
            served.rows("latest", book="notes")[0]["warning"] == "Its index, in test: No worker is running this book."
        )


def test_the_probes_answer_head(tmp_path):
    with Served(tmp_path) as served:
        for probe in ("healthz", "readyz"):
            assert httpx2.head(served.url + probe, trust_env=False).status_code == 200


def test_a_stream_gives_the_states_then_every_message_and_resumes_after_a_restart(tmp_path):
    scene = Scene()
    with Served(tmp_path, scene.until("09:12")) as served:
        whole, narrow = events(served), events(served, params={"index": "SHORT", "timezone": "Asia/Seoul"})
        assert [(state["type"], state["level"]) for _, state in islice(whole, 2)] == [("latest", 1200), ("latest", 900)]
        assert next(narrow)[1]["index"] == "SHORT"
        served.publish(sent := scene.until("09:40"))
        *before, (last_id, last) = islice(whole, 7)
        assert next(narrow)[1]["ts"] == f"{MONDAY}T18:13:00+09:00"
        assert [each["seq"] for _, each in islice(narrow, 20)] == list(range(16, 36))
    with Served(tmp_path, later := scene.until("10:00")) as served:
        resumed = events(served, headers={"Last-Event-ID": last_id})
        served.publish(latest := scene.until("12:00"))
        expected = [*sent, *later, *latest]
        after = [message for _, message in islice(resumed, len(expected) - 7)]
        assert [*(message for _, message in before), last, *after] == expected
        for id, status in (("junk", 400), ("0123abcd-30", 410)):
            reply = served.get("api/stream", {"Last-Event-ID": id})
            assert (reply.status_code, reply.json()["parameter"]) == (status, "Last-Event-ID")


def test_a_client_that_stops_reading_is_dropped_and_holds_nobody_up(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "SLOW_CLIENT_S", 1.0)
    with Served(tmp_path, [a_level("A", 1)]) as served, socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        stuck.connect(("127.0.0.1", served.port))
        stuck.sendall(b"GET /api/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        wait_for(lambda: served.live.stream_clients == 1, "the client")
        reader = events(served)
        next(reader)
        for seq in range(2, 82):
            served.publish([a_level("A", seq, padding="x" * 100_000)])
            assert next(reader)[1]["seq"] == seq
        wait_for(
            lambda: (served.metric("dropped_clients_total"), served.metric("stream_clients")) == (1, 1), "the drop"
        )


def test_only_known_hosts_and_the_token_are_let_in(tmp_path):
    with Served(tmp_path, access=Access("비밀 token", ["Board.Example.com"])) as served:
        bearer = {"Authorization": "Bearer 비밀 token".encode()}
        basic = {"Authorization": b"Basic " + b64encode("anyone:비밀 token".encode())}
        for path in ("", "docs", "openapi.json", "metrics", "api/latest", "static/main.js", "board/changes"):
            asked = (None, {"Authorization": "Bearer wrong"}, {"Authorization": "Basic ???"}, bearer, basic)
            assert [served.get(path, headers).status_code for headers in asked] == [401, 401, 401, 200, 200]
        assert [served.get(path).status_code for path in ("healthz", "readyz")] == [200, 200]
        hosts = ("board.example.com:8464", "[::1]:1", "localhost", "other.example.com", "localhost.example.com")
        assert [served.get("healthz", {"Host": host}).status_code for host in hosts] == [200, 200, 200, 400, 400]


def test_off_loopback_hosts_are_checked_once_any_is_named():
    assert Access(is_on_loopback=False).allows_host("other.example.com", "/")
    named = Access(hosts=["board.example.com"], is_on_loopback=False)
    assert [named.allows_host("other.example.com", path) for path in ("/", "/readyz")] == [False, True]
