"""Packing must give every bit back, whatever the numbers."""

import msgspec
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from engine.definitions.events import Batch
from engine.errors import InputError
from engine.storage import journal
from engine.storage.packed_columns import PackedFloats, PackedIntegers

INT64 = st.integers(-(2**63), 2**63 - 1)
SHORT_DECIMALS = st.builds(lambda digits, places: digits / 10**places, st.integers(-(10**9), 10**9), st.integers(0, 9))


def through_storage(packed):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(packed), type=type(packed)).unpacked()


@given(st.lists(INT64) | st.lists(st.integers(-300, 70_000)))
@example([-(2**63), 2**63 - 1])
def test_integers_come_back(numbers):
    assert through_storage(PackedIntegers.of(np.array(numbers, np.int64))).tolist() == numbers


def test_narrow_integers_come_back_though_their_difference_overflows():
    numbers = [-(2**31), 2**31 - 1, -1]
    assert through_storage(PackedIntegers.of(np.array(numbers, np.int32))).tolist() == numbers


@given(st.lists(SHORT_DECIMALS), st.lists(st.floats() | SHORT_DECIMALS, max_size=2), st.sampled_from([0, 100]))
@example([], [-0.0], 100)
@example([], [2.0**63 / 100], 0)
def test_floats_come_back_to_the_bit(usual, odd, plain_rows_before):
    numbers = np.array([1.25] * plain_rows_before + usual + odd, np.float64)
    assert through_storage(PackedFloats.of(numbers)).tobytes() == numbers.tobytes()


def test_prices_in_cents_are_stored_as_their_digits():
    # Above the lowest, 10493.10 is 0 cents, and 10495.67 is 257: a low byte of 1 and a high byte of 1.
    packed = PackedFloats.of(np.array([10493.1, 10495.67]))
    assert packed == PackedFloats(2, PackedIntegers(2, 1_049_310, [b"\0\1", b"\0\1"]))


def many_events(count=journal.FEWEST_EVENTS_PACKED):
    random = np.random.default_rng(1)
    ts = 1_704_700_000 * 10**9 + random.integers(0, 10**6, count).cumsum()
    symbol = random.integers(-1, 300, count, np.int32)
    price = random.uniform(90, 110, count).round(2)
    stamped = ts - (np.arange(count) % 100 == 7)
    ident = random.integers(0, 2**64, count, np.uint64)
    return journal.Events.of(Batch(ts, symbol, price, np.zeros(count, np.uint8), stamped, ident, {3: {"ratio": 2.0}}))


@pytest.mark.parametrize("count", [journal.FEWEST_EVENTS_PACKED - 1, journal.FEWEST_EVENTS_PACKED])
def test_an_entry_comes_back_whether_it_is_packed_or_not(count):
    entry = many_events(count)
    stored = journal.encode(entry)
    assert (b"packed events" in stored) == (count == journal.FEWEST_EVENTS_PACKED)
    assert journal.decode(stored) == entry


@pytest.mark.parametrize(
    "damage",
    [
        {"symbol": [1000, 0, [b"cut short"]]},
        {"symbol": [1000, 0, [bytes(1000)] * 9]},
        {"symbol": [5, 0, []]},
        {"symbol": [1000, 2**63, []]},
        {"first_ns": 2**63},
        {"price": [400, [1000, 0, []]]},
    ],
)
def test_damage_is_named(damage):
    stored = journal.encode(many_events())
    fields = msgspec.msgpack.decode(stored[1:]) | damage
    with pytest.raises(InputError, match="the journal entry is damaged"):
        journal.decode(stored[:1] + msgspec.msgpack.encode(fields))
