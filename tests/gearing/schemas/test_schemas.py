"""Real output against the shipped schemas, made strict so that a field they do not describe fails too."""

import json
import re
import tomllib
from functools import cache

import pytest
from jsonschema import Draft202012Validator

from engine.book.book import Book
from engine.definitions.events import EVENT_TYPES
from engine.messages.types import MESSAGE_TYPES, PHASES
from feeds.decoding.decoder import Decoder
from gearing import ready
from gearing.live.run.pipeline import REJECT_REASONS
from gearing.schemas import schema
from gearing.schemas.from_types import GENERATED
from tests.publishers.scenes import EVENTS, Scene
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, Live, long, make_book, short
from tests.support.servers import ROOT

MEMBERS = [{"symbol": "U", "shares": 1}, {"symbol": "V", "shares": 2}]
BASKET = {"id": "B", "method": "equity-basket", "base_level": 50, "member": MEMBERS}


def strict(name):
    Draft202012Validator.check_schema(schema(name))
    return Draft202012Validator(schema(name) | {"unevaluatedProperties": False})


def ready_scene(name):
    """Its sample, then a week and a half of unchanged prices: long enough for a roll."""
    events = [
        (each["ts"], each["symbol"], each["price"], each.get("type", "tick")) for each in ready.sample_events(name)
    ]
    return Scene(Book(tomllib.loads(ready.book_text(name))), events), ["2024-01-04T12:30", "2024-01-12T19:00"]


@cache
def output():
    """A message of each shape, and states."""
    late_close = (f"{MONDAY}T13:00", "U", 177, "close")
    rights = (TUESDAY, "U", 90, "rights", {"ratio": 0.5})
    day = ["09:22:00", "09:30:00", "11:10:00", "12:00:00", "14:00:00", "2024-01-23T10:00"]
    changing = BASKET | {"change": [{"from": TUESDAY, "remove": ["V"]}]}
    scenes = [
        (Scene(make_book(short(), long(rate="R")), [*EVENTS, late_close]), [f"{FRIDAY}T10:00", *day]),
        (Scene(make_book(short(base_level=50), short(id="S", base_level=50, reverse_split="rebase"))), day),
        (Scene(events=[EVENTS[0], (f"{MONDAY}T10:50", "U", 160), (f"{MONDAY}T10:55", "U", 201)]), day),
        (Scene(make_book(changing), [(FRIDAY, "V", 5), *EVENTS, rights]), day),
        *map(ready_scene, ready.NAMES),
    ]
    shapes, states = {}, []
    note = {"id": "N", "method": "note", "underlying": "SHORT", "base_level": 1000, "fee": 1, "market": "U"}
    note |= {"disparity_limit": 2, "redemption": {"fall": 50}}
    scenes.append((Scene(make_book(short(reset={"wait": 0}, compare_with="U"), note)), day))
    edited = Scene()
    edited.until("09:05:00")
    edited.engine.hours_moved(edited.engine.session)
    edited.engine.suspend(["LONG"], "a test")
    scenes += [(edited, day), (Scene(make_book(BASKET), []), day)]
    for scene, times in scenes:
        for time in times:
            for message in scene.until(time):
                shapes[message["type"], message.get("status"), *message, *map(type, message.values())] = message
            states += scene.latest()
    return json.loads(json.dumps([list(shapes.values()), states]))


def test_every_type_of_message():
    messages, validator = output()[0], strict("message")
    scene = Scene()
    scene.until(f"{TUESDAY}T09:05")
    scene.engine.go_on_from_backup(1_800_000_000 * 10**9)
    holding = Live(make_book(short(), base_prices={"U": 100}, control={"hold_close": "always"}))
    holding.engine.correct_late_input("by itself")
    messages = [*messages, *scene.engine.take_messages(), *holding.feed((MONDAY, "U", 90), (MONDAY,))]
    assert {each["type"] for each in messages} | {"adjustment", "final_value"} == {*MESSAGE_TYPES}
    assert {*MESSAGE_TYPES} == {*schema("message")["properties"]["type"]["enum"]}
    for message in messages:
        validator.validate(message)


def test_restatements_of_a_close_and_of_the_day_under_way():
    scene = Scene()
    scene.until(f"{TUESDAY}T09:05")
    messages = scene.cancel_tick("09:28:00")
    assert [message.get("scope", message["type"]) for message in messages] == ["close", "reset", "intraday"]
    for message in messages:
        strict("message").validate(message)


def test_every_phase_of_latest():
    states, validator = output()[1], strict("latest")
    assert {state["phase"] for state in states} == set(PHASES)
    for state in states:
        validator.validate(state)


def test_a_message_that_lacks_a_field_or_has_a_wrong_type_is_invalid():
    validator = Draft202012Validator(schema("message"))
    for message in {each["type"]: each for each in output()[0]}.values():
        first_own_field = list(message)[7]
        assert not validator.is_valid({key: value for key, value in message.items() if key != first_own_field})
        assert not validator.is_valid(message | {first_own_field: True})


@pytest.mark.parametrize("name", GENERATED)
def test_the_shipped_schema_is_that_of_the_types(name):
    assert schema(name) == GENERATED[name](), "run `python -m gearing.schemas.from_types`"


def test_the_files_agree_on_what_they_share():
    assert schema("latest")["$defs"].items() <= schema("message")["$defs"].items()
    assert set(schema("reject")["properties"]["reason"]["enum"]) == set(REJECT_REASONS)
    assert set(schema("event")["$defs"]["event"]["properties"]["type"]["enum"]) == set(EVENT_TYPES)


TICK = {"ts": "2024-01-08T09:00:15+01:00", "symbol": "U", "price": 100.5}


@pytest.mark.parametrize(
    ("event", "valid"),
    [
        (TICK, True),
        ([TICK, TICK | {"id": "a", "venue": "X"}], True),
        (TICK | {"ts": 1704704415123, "id": 7}, True),
        (TICK | {"ts": MONDAY, "type": "close"}, True),
        ({"ts": "2024-01-08T09:00", "type": "heartbeat"}, True),
        (TICK | {"type": "rights", "ratio": 0.5}, True),
        (TICK | {"type": "rights"}, False),
        (TICK | {"type": "split", "price": 0}, False),
        (TICK | {"type": "trade"}, False),
        (TICK | {"ts": "yesterday"}, False),
        (TICK | {"price": None}, False),
        ({"ts": MONDAY, "symbol": "U"}, False),
        ({"ts": MONDAY, "price": 1}, False),
        ([], True),
    ],
)
def test_the_event_schema_and_the_decoder_agree(event, valid):
    assert Draft202012Validator(schema("event")).is_valid(event) == valid
    assert (not Decoder(make_book(BASKET)).decode([json.dumps(event).encode()]).rejected) == valid


def test_the_reference_names_every_field_and_its_examples_are_valid():
    text = (ROOT / "docs/reference/messages.md").read_text()
    fields = {key for each in (*output()[0], *output()[1]) for key in each}
    assert {*fields, *MESSAGE_TYPES, *PHASES, *REJECT_REASONS, *EVENT_TYPES} - set(
        re.findall(r"`(\w+)`", text)
    ) == set()
    examples = [
        json.loads(line)
        for block in re.findall(r"```json\n(.*?)```", text, re.S)
        for line in re.split(r"\n(?=\{)", block)
    ]
    assert len(examples) >= 3
    for example in examples:
        (strict("message") if "v" in example else Draft202012Validator(schema("event"))).validate(example)
