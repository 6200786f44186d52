"""After a restatement, a book must stand exactly where it would if its input had been right from the start."""

from uuid import uuid4

import orjson
import pytest

from engine.errors import InputError
from engine.restatement.corrections import Request
from feeds.files import ReadOptions
from feeds.lists.corrections import from_file, from_option
from tests.simulator.service import Simulated
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, make_book, short

WEDNESDAY, THURSDAY = "2024-01-10", "2024-01-11"
BASKET = {"id": "BASKET", "method": "equity-basket", "variant": "gross", "base_level": 1000}
BOOK = make_book(
    short(rate="RATE", base_level=105), BASKET | {"member": [{"symbol": name, "shares": 10} for name in ("U", "V")]}
)


def event(ts, symbol, price, type=None):
    return {"ts": ts, "symbol": symbol, "price": price} | ({"type": type} if type else {})


HISTORY = [
    *(event(FRIDAY, symbol, price) for symbol, price in (("U", 100), ("V", 50), ("RATE", 3))),
    event(WEDNESDAY, "V", 2, "dividend"),
    event(f"{MONDAY}T09:30:00", "U", 101),
    event(MONDAY, "U", 102),
    event(f"{TUESDAY}T08:00:00", "RATE", 4),
    event(f"{TUESDAY}T10:00:00", "U", 103),
    event(f"{TUESDAY}T10:00:00", "U", 103.5),
    event(f"{WEDNESDAY}T09:10:00", "U", 104),
    {"ts": f"{WEDNESDAY}T09:20:00", "type": "heartbeat"},
]
FUTURE = [event(f"{WEDNESDAY}T10:00:00", "V", 49), event(THURSDAY, "U", 99), {"ts": THURSDAY, "type": "heartbeat"}]


def edited(row, *instead):
    return [*HISTORY[:row], *instead, *HISTORY[row + 1 :]]


def request(tmp_path, *rows):
    path = tmp_path / "corrections.csv"
    path.write_text("\n".join(["action,ts,symbol,price,type", *rows]))
    return Request(uuid4().hex, "a reason", tuple(from_file(BOOK, path, ReadOptions())))


def run(events):
    live = Simulated(BOOK)
    live.send(events)
    return live


def closes(live):
    """As a desk that applies each restatement has them."""
    messages = [each for each in map(orjson.loads, live.published) if each["type"] in ("close", "restated")]
    final = (each for each in messages if each.get("scope", "close") == "close")
    return {(each["index"], each["date"]): (each["unrounded"], each["status"]) for each in final}


def assert_as_if(live, history):
    right = run(history)
    assert closes(live) == closes(right)
    futures = []
    for each in (live, right):
        before = len(each.published)
        each.send(FUTURE)
        futures.append([orjson.loads(line) | {"seq": None} for line in each.published[before:]])
    assert futures[0] == futures[1]
    assert live.replayed_journal() == live.published


@pytest.mark.parametrize(
    ("correction", "history"),
    [
        (f"replace,{FRIDAY},U,90,", edited(0, event(FRIDAY, "U", 90))),
        (f"cancel,{MONDAY},U,,", edited(5)),
        (f"replace,{MONDAY},U,110,", edited(5, event(MONDAY, "U", 110))),
        (f"replace,{MONDAY},V,51,", edited(5, HISTORY[5], event(MONDAY, "V", 51))),
        (f"replace,{TUESDAY},RATE,9,", edited(6, event(f"{TUESDAY}T08:00:00", "RATE", 9))),
        (f"cancel,{TUESDAY}T10:00:00,U,103.5,", edited(8)),
        (f"replace,{WEDNESDAY}T09:10:00,U,160,", edited(9, event(f"{WEDNESDAY}T09:10:00", "U", 160))),
        (f"add,{MONDAY}T10:00:00,U,155,", edited(4, HISTORY[4], event(f"{MONDAY}T10:00:00", "U", 155))),
        (f"replace,{WEDNESDAY},V,3,dividend", edited(3, event(WEDNESDAY, "V", 3, "dividend"))),
        (f"cancel,{WEDNESDAY},V,,dividend", edited(3)),
        (f"add,{TUESDAY},V,2,split", edited(3, HISTORY[3], event(TUESDAY, "V", 2, "split"))),
        (f"add,{THURSDAY},V,2,split", edited(3, HISTORY[3], event(THURSDAY, "V", 2, "split"))),
    ],
)
def test_each_kind_of_correction(correction, history, tmp_path):
    live = run(HISTORY)
    live.restate(request(tmp_path, correction))
    assert_as_if(live, history)


def test_a_later_request_keeps_an_earlier_one_that_reached_further_back(tmp_path):
    live = run(HISTORY)
    live.restate(request(tmp_path, f"replace,{FRIDAY},U,90,"))
    live.restate(request(tmp_path, f"cancel,{WEDNESDAY}T09:10:00,U,,"))
    assert_as_if(live, [event(FRIDAY, "U", 90), *edited(9)[1:]])


def test_a_reverse_split_is_announced_and_withdrawn_with_the_close_that_caused_it(tmp_path):
    live = run(HISTORY)
    # 105 * (1 - 10%) is under 100.
    messages = live.restate(request(tmp_path, f"replace,{MONDAY},U,110,"))
    assert [(each["type"], each["date"]) for each in messages if each["index"] == "SHORT"][:2] == [
        ("restated", MONDAY),
        ("split_announced", MONDAY),
    ]
    [undone, *_] = live.restate(request(tmp_path, f"replace,{MONDAY},U,102,"))
    assert (undone["withdrawn"], undone["revision"]) == (["split_announced"], 2)
    assert_as_if(live, HISTORY)


def test_an_index_that_ended_days_ago_gets_the_closes_that_it_missed(tmp_path):
    live = run(edited(4, event(f"{MONDAY}T09:30:00", "U", 1010)))
    messages = live.restate(request(tmp_path, f"replace,{MONDAY}T09:30:00,U,101,"))
    assert [(each["date"], each["old_status"]) for each in messages if each["index"] == "SHORT"] == [
        (MONDAY, "terminated"),
        (TUESDAY, None),
        (WEDNESDAY, "terminated"),
    ]
    assert_as_if(live, HISTORY)


@pytest.mark.parametrize(
    ("correction", "words"),
    [
        (f"cancel,{MONDAY}T09:30:01,U,,", "no such event. Give its exact time"),
        (f"replace,{MONDAY}T09:30:01,U,5,", "no such event"),
        (f"cancel,{TUESDAY}T10:00:00,U,,", r"several ticks have that time \(103, 103.5\)"),
        (f"replace,{WEDNESDAY},U,5,", "still to come"),
        (f"replace,{MONDAY},W,5,", "corrections.csv:2: the book test does not use W"),
        (f"replace,{MONDAY},U,-5,", "corrections.csv:2: .*-5"),
        (f"replace,{MONDAY},U,,", "corrections.csv:2: .*price"),
        ("replace,2024-01-06,U,5,", "not a trading day"),
        (f"remove,{MONDAY},U,,", "Use one of cancel, replace, add"),
    ],
)
def test_a_correction_that_cannot_be_met_changes_nothing(correction, words, tmp_path):
    live = run(HISTORY)
    with pytest.raises(InputError, match=words):
        live.restate(request(tmp_path, correction))
    assert_as_if(live, HISTORY)


@pytest.mark.parametrize("text", ["U", f"U@{MONDAY}=abc", f"U={MONDAY}"])
def test_a_malformed_option_shows_the_form(text):
    with pytest.raises(InputError, match="SYMBOL@TIME=PRICE"):
        from_option(BOOK, "replace", text)


ACTIONS = [
    event(WEDNESDAY, "V", 2, "dividend"),
    event(WEDNESDAY, "V", 1, "dividend"),
    event(WEDNESDAY, "V", 2, "split"),
]


@pytest.mark.parametrize(
    ("before", "correction", "after"),
    [
        (ACTIONS, f"cancel,{WEDNESDAY},V,1,dividend", [ACTIONS[0], ACTIONS[2]]),
        (ACTIONS[1:], f"replace,{WEDNESDAY},V,2,dividend", [ACTIONS[0], ACTIONS[2]]),
        ([ACTIONS[0], *ACTIONS], f"cancel,{WEDNESDAY},V,2,dividend", ACTIONS),
    ],
)
def test_a_corporate_action_is_corrected_alone_and_in_its_place(before, correction, after, tmp_path):
    live = run(edited(3, *before))
    live.restate(request(tmp_path, correction))
    assert_as_if(live, edited(3, *after))


@pytest.mark.parametrize(
    ("correction", "words"),
    [
        (f"cancel,{WEDNESDAY},V,,dividend", r"there are 2 \(2, 1\)"),
        (f"replace,{WEDNESDAY},V,3,dividend", r"there are 2 \(2, 1\)"),
        (f"replace,{TUESDAY},V,3,split", "the split of V on 2024-01-09: the journal has no such event"),
    ],
)
def test_a_correction_of_an_action_must_name_exactly_one(correction, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run(edited(3, *ACTIONS)).restate(request(tmp_path, correction))


def test_one_id_for_two_ex_dates_names_two_actions():
    twice = [event(day, "V", 2, "dividend") for day in (TUESDAY, WEDNESDAY)]
    assert_as_if(run(edited(3, *(each | {"id": "V-dividend"} for each in twice * 2))), edited(3, *twice))
