import json

import pytest

from engine.errors import InputError
from feeds.decoding.decoder import REASONS, Decoder, parse_time
from feeds.decoding.json_text import MAX_MESSAGE_BYTES
from tests.feeds.files.made_up import BOOK, rows_of, utc, winter_settle

NINE = utc("2024-01-04 08:00:15")
GOOD = {"ts": "2024-01-04T09:00:15+01:00", "symbol": "ABC", "price": 101.5}


def message(**fields):
    return json.dumps({key: value for key, value in (GOOD | fields).items() if value is not ...}).encode()


@pytest.fixture(params=["alone", "in a crowd"])
def decode(request):
    """Python reads a short call, and the kernels a long one. Both must give the same."""
    crowd = [message()] * (10 if request.param == "in a crowd" else 0)

    def decode(payload):
        decoded = Decoder(BOOK).decode([payload, *crowd])
        assert rows_of(decoded.batch[decoded.message > 0]) == [(NINE, "ABC", 101.5, "tick")] * len(crowd)
        assert all(index == 0 for index, _ in decoded.rejected)
        return decoded.batch[decoded.message == 0], [rejection for _, rejection in decoded.rejected]

    return decode


@pytest.mark.parametrize(
    ("ts", "expected"),
    [
        ('"2024-01-04T08:00:15Z"', NINE),
        ('"2024-01-04t08:00:15z"', NINE),
        ('"2024-01-04T02:30:15-05:30"', NINE),
        ('"2024-01-04T09:00:15+0100"', NINE),
        ('"2024-01-04 09:00:15"', NINE),
        ('"2024-07-04T09:00:15"', utc("2024-07-04 07:00:15")),
        ('"2024-03-31T03:00:00"', utc("2024-03-31 01:00")),
        ('"2024-01-04T00:00:00Z"', utc("2024-01-04")),
        ('"2024-02-29T08:00:15.5Z"', utc("2024-02-29 08:00:15.5")),
        ('"2024-01-04T08:00:15.123456789Z"', NINE + 123_456_789),
        ('"1900-01-01T00:00:01Z"', utc("1900-01-01 00:00:01")),
        ("1704355215", NINE),
        ("1704355215123", NINE + 123_000_000),
        ("1704355215123456", NINE + 123_456_000),
        ("1704355215123456789", NINE + 123_456_789),
        ('"1704355215123456789"', NINE + 123_456_789),
        ("1704355215.123456789", NINE + 123_456_789),
        ("1704355215123.5", NINE + 123_500_000),
        ("1.704355215E9", NINE),
        ("800000000", 8 * 10**17),
    ],
)
def test_a_time_loses_nothing(decode, ts, expected):
    batch, _ = decode(f'{{"ts": {ts}, "symbol": "ABC", "price": 2}}'.encode())
    assert rows_of(batch) == [(expected, "ABC", 2.0, "tick")]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"type": "close"}, (NINE, "ABC", 101.5, "close")),
        ({"type": None, "id": None}, (NINE, "ABC", 101.5, "tick")),
        ({"ts": "2024-01-04"}, (winter_settle("2024-01-04"), "ABC", 101.5, "close")),
        ({"ts": "2024-01-04", "type": "tick"}, (winter_settle("2024-01-04"), "ABC", 101.5, "close")),
        ({"type": "heartbeat", "symbol": ..., "price": ...}, (NINE, None, 0.0, "heartbeat")),
        ({"ts": "2024-01-04", "type": "heartbeat"}, (winter_settle("2024-01-04"), None, 0.0, "heartbeat")),
        ({"type": "disruption", "symbol": "CL", "price": ...}, (NINE, "CL", 0.0, "disruption")),
        ({"symbol": "RATE", "price": -0.5}, (NINE, "RATE", -0.5, "tick")),
        ({"symbol": "CLG24", "price": -37.63}, (NINE, "CLG24", -37.63, "tick")),
        ({"symbol": "OTHER", "price": "junk"}, (NINE, None, 0.0, "tick")),
        ({"symbol": "abc"}, (NINE, None, 0.0, "tick")),
        ({"symbol": "CL"}, (NINE, None, 0.0, "tick")),
        ({"symbol": "삼성"}, (NINE, "삼성", 101.5, "tick")),
        ({"price": "101.5"}, (NINE, "ABC", 101.5, "tick")),
        ({"venue": {"price": 1}, "Price": 2, "firm": True}, (NINE, "ABC", 101.5, "tick")),
        ({"ts": "2024-01-04T23:30:00Z", "type": "split"}, (utc("2024-01-05 08:00", -1), "ABC", 101.5, "split")),
    ],
)
def test_what_an_event_means(decode, fields, expected):
    batch, rejections = decode(message(**fields))
    assert (rows_of(batch), rejections) == ([expected], [])


def test_an_action_keeps_its_ratio_and_id(decode):
    batch, _ = decode(message(ts="2024-01-05", type="rights", ratio=0.25, id=7))
    assert rows_of(batch) == [(utc("2024-01-05 08:00", -1), "ABC", 101.5, "rights")]
    assert batch.details == {0: {"ratio": 0.25, "id": "7"}}


@pytest.mark.parametrize(("id", "expected"), [("a", 0xAF63DC4C8601EC8C), ("foobar", 0x85944171F73967E8)])
def test_an_id_hashes_to_the_published_fnv_1a_value(decode, id, expected):
    assert decode(message(id=id))[0].ident.tolist() == [expected]


def test_a_number_and_its_digits_are_one_id(decode):
    assert decode(message(id=12))[0].ident.tolist() == decode(message(id="12"))[0].ident.tolist() != [0]


BAD = [
    (None, "empty"),
    (b" \n", "empty"),
    (b"\xff\xfe", "junk"),
    (b"42", "junk"),
    (message()[:-1], "junk"),
    (message() + b"x", "junk"),
    (b"[" + message() + b",]", "junk"),
    (message().replace(b"101.5", b"0101.5"), "junk"),
    (message().replace(b"}", b', "price": 7}'), "junk"),
    (b"[" * 100_000, "too_large"),
    (message(extra=json.loads("[" * 40 + "]" * 40)), "too_large"),
    (b" " * (MAX_MESSAGE_BYTES + 1), "too_large"),
    *((message(ts=ts), "bad_ts") for ts in (..., True, 0, -1704355215, 45295, 10**19, "soon", "03/04/2024")),
    *((message(ts=f"{day}T09:00:15Z"), "bad_ts") for day in ("2023-02-29", "2024-13-01", "1899-12-31", "2100-01-01")),
    *((message(ts=f"2024-01-04T{time}"), "bad_ts") for time in ("24:00:00Z", "09:00:60Z", "09:00:15+25:00")),
    (message(ts="2024-03-31T02:30:00"), "bad_ts"),
    (message(ts="2024-10-27T02:30:00"), "bad_ts"),
    (message(ts=202401040900), "bad_ts"),
    *((message(type=type), "bad_type") for type in ("trade", 1, [])),
    *((message(symbol=symbol), "bad_symbol") for symbol in (..., "", True, "A" * 201, "\ud800")),
    (message(type="disruption"), "bad_symbol"),
    (message(type="dividend", symbol="RATE"), "bad_symbol"),
    *((message(price=price), "bad_price") for price in (..., None, True, "1,5", "1_0", [1])),
    *((message(price=price), "non_finite") for price in (float("nan"), float("-inf"), 10**400)),
    *((message(price=price), "non_positive") for price in (0, -1)),
    *((message(price=price), "out_of_range") for price in (2e15, 1e-16)),
    (message(type="split", price=0), "non_positive"),
    (message(type="spin_off"), "bad_ratio"),
    (message(type="rights", ratio=-1), "non_positive"),
    (message(id=False), "bad_id"),
]


@pytest.mark.parametrize(("payload", "reason"), BAD, ids=[f"{reason}-{at}" for at, (_, reason) in enumerate(BAD)])
def test_a_bad_message_is_rejected_with_its_reason(decode, payload, reason):
    batch, rejections = decode(payload)
    assert (len(batch), [rejection.reason for rejection in rejections]) == (0, [reason])


def test_the_cases_above_cover_every_reason():
    assert {reason for _, reason in BAD} == set(REASONS)


def test_a_bad_element_spares_its_neighbours():
    elements = [message(price=1), message(price=-2), message(price=3)]
    with_nan = [message(price=4), message(price=float("nan")), b"7", message(price=5, type="dividend", id="d")]
    decoded = Decoder(BOOK).decode([b"[%b]" % b",".join(elements), None, b"[%b]" % b",".join(with_nan), message()])
    assert decoded.batch.price.tolist() == [1, 3, 4, 5, 101.5]
    assert decoded.message.tolist() == [0, 0, 2, 2, 3]
    assert decoded.batch.details == {3: {"id": "d"}}
    reasons = [(index, rejection.reason) for index, rejection in decoded.rejected]
    assert reasons == [(0, "non_positive"), (1, "empty"), (2, "non_finite"), (2, "junk")]
    assert decoded.rejected[0][1].event == GOOD | {"price": -2}


def test_no_payloads_give_no_events():
    decoded = Decoder(BOOK).decode([])
    assert (len(decoded.batch), len(decoded.message), decoded.rejected) == (0, 0, [])


def test_an_option_takes_a_time_as_an_event_does():
    assert parse_time("2024-01-04 09:00", BOOK.schedule) == utc("2024-01-04 08:00")
    assert parse_time("2024-01-04", BOOK.schedule) == winter_settle("2024-01-04")
    with pytest.raises(InputError, match="'noon' is not a time"):
        parse_time("noon", BOOK.schedule)
