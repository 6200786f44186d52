import random

import msgspec
import numpy as np
import pytest

from engine.definitions.events import Batch, Kind
from engine.definitions.instants import SECOND_NS, rfc3339
from feeds.ordering import sequencer as module
from feeds.ordering.sequencer import SavedSequencer, Sequencer
from tests.support.builders import MONDAY, TUESDAY, instant, make_batch, make_book, short

BOOK = make_book(short(rate="RATE"), short(id="OTHER", underlying="V"))


def at(clock):
    return instant(BOOK, f"{MONDAY}T{clock}")


def events(*rows):
    """A time of day on Monday, or a bare date."""
    return make_batch(BOOK, [(ts if ts.startswith("2024") else f"{MONDAY}T{ts}", *rest) for ts, *rest in rows])


def shown(batch):
    """Each event as (time of day, price), and a heartbeat as its time alone."""
    times = [rfc3339(ts)[11:-1] for ts in batch.ts.tolist()]
    return [
        ts if kind == Kind.HEARTBEAT else (ts, price)
        for ts, price, kind in zip(times, batch.price, batch.kind, strict=True)
    ]


def make(*partitions, wall=False):
    sequencer = Sequencer(BOOK, grace_ns=SECOND_NS)
    sequencer.set_partitions(partitions)
    sequencer.follows_wall = wall
    return sequencer


def reasons(rejected):
    return [(row, rejection.reason) for row, rejection in rejected]


LATER = at("23:00")


def test_partitions_are_merged_up_to_the_slowest_less_grace():
    sequencer = make("a", "b")
    sequencer.add("a", events(("09:00:01", "U", 1), ("09:00:04", "U", 4), ("09:00:30", "U", 30)), LATER)
    assert shown(sequencer.release(LATER)) == []
    sequencer.add("b", events(("09:00:02", "V", 2), ("09:00:04.5", "V", 4.5)), LATER)
    assert shown(sequencer.release(LATER))[:-1] == [("09:00:01", 1), ("09:00:02", 2)]
    assert sequencer.waiting == 3


def test_wall_time_moves_only_partitions_that_have_been_read_to_their_end():
    sequencer = make("idle", "behind", wall=True)
    sequencer.add("behind", events(("09:00:10", "U", 10), ("09:00:20", "U", 20)), at("09:05"))
    sequencer.read_to_end("idle", at("09:05"))
    assert shown(sequencer.release(at("09:05"))) == [("09:00:10", 10), "09:00:18.999999999"]
    sequencer.read_to_end("behind", at("09:05"))
    assert shown(sequencer.release(at("09:06"))) == [("09:00:20", 20), "09:04:59"]


def test_on_the_event_clock_an_idle_partition_is_waited_for_one_grace_and_the_last_instant_stays_open():
    sequencer = make("busy", "idle")
    sequencer.add("busy", events(("09:01", "U", 1)), LATER)
    for partition in ("busy", "idle"):
        sequencer.read_to_end(partition, LATER + SECOND_NS - 1)
    assert shown(sequencer.release(LATER)) == []
    for partition in ("busy", "idle"):
        sequencer.read_to_end(partition, LATER + SECOND_NS)
    assert shown(sequencer.release(LATER + SECOND_NS)) == [("09:01:00", 1)]
    assert sequencer.add("idle", events(("09:01", "V", 2), ("09:01",)), LATER) == []
    assert shown(sequencer.release(LATER + SECOND_NS)) == [("09:01:00", 2), "09:01:00"]
    assert sequencer.applied_late == 0


def test_late_ticks_keep_their_stamps_and_their_order_of_arrival():
    sequencer = make("a")
    rows = ("09:01:00", "U", 1), ("09:02",), ("09:00:30", "U", 2), ("09:01:30", "U", 3), ("09:01:20", "V", 4)
    assert sequencer.add("a", events(*rows, ("09:03",)), LATER) == []
    released = sequencer.release(LATER)
    assert shown(released) == [("09:01:00", 1), *(("09:02:00.000000001", price) for price in (2, 3, 4)), "09:03:00"]
    assert released.stamps[1:4].tolist() == [at("09:00:30"), at("09:01:30"), at("09:01:20")]


def test_a_tick_stamped_with_the_very_instant_that_has_been_released_is_late():
    sequencer = make("a")
    sequencer.add("a", events(("09:01",)), LATER)
    assert shown(sequencer.release(LATER)) == ["09:01:00"]
    sequencer.add("a", events(("09:01", "U", 1), ("09:02",)), LATER)
    assert shown(sequencer.release(LATER)) == [("09:01:00.000000001", 1), "09:02:00"]


def test_a_tick_or_cancellation_is_too_late_from_the_next_open_on_but_a_rate_is_left_to_the_engine():
    sequencer, wednesday = make("a"), LATER + 2 * 86_400 * SECOND_NS
    late = ("10:00", "U", 1), ("10:00", "U", 1, "cancel"), ("10:00", "RATE", 1)
    batch = events((f"{TUESDAY}T08:59:59",), *late, (f"{TUESDAY}T09:00",), *late)
    assert reasons(sequencer.add("a", batch, wednesday)) == [(5, "late"), (6, "late")]


def test_a_delayed_book_waits_for_its_feed_whatever_else_is_on_the_partition():
    sequencer = Sequencer(make_book(short(rate="RATE"), short(id="OTHER", underlying="V"), delay=900), SECOND_NS)
    sequencer.set_partitions(["a"])
    sequencer.follows_wall = True
    sequencer.add("a", events(("09:20", "RATE", 3), ("09:20", "UNUSED", 1), ("09:05", "U", 1)), at("09:20"))
    sequencer.read_to_end("a", at("09:20:02"))
    assert shown(sequencer.release(at("09:20:02"))) == [("09:05:00", 1), "09:05:01"]
    assert sequencer.applied_late == 0


def test_a_late_tick_within_grace_takes_its_place():
    sequencer = make("a")
    sequencer.add("a", events(("09:00:02", "U", 2), ("09:00:01", "U", 1), ("09:01",)), LATER)
    assert shown(sequencer.release(LATER)) == [("09:00:01", 1), ("09:00:02", 2), "09:01:00"]


def test_a_future_stamp_moves_no_clock_and_a_small_skew_makes_no_other_tick_late():
    sequencer = make("a", wall=True)
    rows = (
        ("09:00:05.000000001", "U", 9),
        ("09:30",),
        ("09:00:05", "U", 5),
        ("09:00:00", "V", 1),
        ("09:30", "UNUSED", 1),
    )
    batch = events(*rows)
    batch.ts[0] = at("09:00:05") + 1
    assert reasons(sequencer.add("a", batch, at("09:00"))) == [(0, "future"), (1, "future")]
    sequencer.read_to_end("a", at("09:00:02"))
    assert shown(sequencer.release(at("09:00:02"))) == [("09:00:00", 1), "09:00:01"]
    assert (sequencer.applied_late, sequencer.waiting, sequencer.skipped["unused_symbol"]) == (0, 1, 1)


@pytest.mark.parametrize("wall", [True, False])
def test_a_bare_date_of_today_waits_for_settle_and_tomorrows_is_in_the_future(wall):
    sequencer = make("a", wall=wall)
    rejected = sequencer.add("a", events((MONDAY, "RATE", 3), (TUESDAY, "RATE", 4), ("09:10", "U", 1)), at("09:10"))
    assert reasons(rejected) == [(1, "future")]
    sequencer.add("a", events(("11:59",)), at("11:59"))
    assert shown(sequencer.release(at("11:59"))) == [("09:10:00", 1), "11:59:00"]
    sequencer.add("a", events(("12:00",)), at("12:00"))
    assert shown(sequencer.release(at("12:00"))) == [("12:00:00", 3), "12:00:00"]


def test_an_action_days_ahead_goes_through_at_once_with_its_own_date():
    sequencer = make("a")
    sequencer.add("a", events(("09:01",), ("2024-02-01", "U", 2, "split"), ("09:02", "U", 1), ("09:03",)), at("09:03"))
    released = sequencer.release(at("09:03"))
    assert shown(released) == [("09:01:00.000000001", 2), ("09:02:00", 1), "09:03:00"]
    assert rfc3339(int(released.stamps[0]) + 1) == "2024-02-01T09:00:00Z"


def test_only_partitions_that_are_ahead_are_paused_when_too_much_waits(monkeypatch):
    monkeypatch.setattr(module, "MAX_WAITING", 2)
    sequencer = make("ahead", "behind")
    sequencer.add("ahead", events(("09:05", "U", 1), ("09:06", "U", 1)), LATER)
    assert sequencer.partitions_to_pause() == set()
    sequencer.add("behind", events(("09:01", "V", 1)), LATER)
    assert sequencer.partitions_to_pause() == {"ahead"}


@pytest.mark.parametrize("seed", range(20))
def test_a_partition_gives_the_same_events_however_it_is_fetched_saved_and_restored(seed):
    chance, count = random.Random(seed), 300
    ts = [
        at("09:00") + row * SECOND_NS // 4 - chance.choice([0, 0, 0, 1, 3, 20]) * SECOND_NS // 2 for row in range(count)
    ]
    kinds = [Kind.HEARTBEAT if chance.random() < 0.03 else Kind.TICK for _ in ts]
    symbols = [-1 if kind == Kind.HEARTBEAT else BOOK.symbols.ids[chance.choice("UV")] for kind in kinds]
    plain = Batch.join([Batch.of(list(zip(ts, symbols, range(count), kinds, strict=True))), events(("10:00",))])
    ident = np.array([chance.randrange(1000) for _ in range(count + 1)], np.uint64)
    batch = Batch(plain.ts, plain.symbol, plain.price, plain.kind, ident=ident)

    def through(cuts):
        sequencer, released, rejected = make("a"), [], []
        for start, end in zip([0, *cuts], [*cuts, len(batch)], strict=True):
            rejected += [(start + row, why) for row, why in reasons(sequencer.add("a", batch[start:end], LATER))]
            released.append(sequencer.release(LATER))
            saved = msgspec.msgpack.decode(msgspec.msgpack.encode(sequencer.save()), type=SavedSequencer)
            sequencer = make("a")
            sequencer.load(saved, BOOK)
        whole = Batch.join(released)
        assert np.all(np.diff(whole.ts) >= 0)
        assert rejected == []
        return shown(whole[whole.kind == Kind.TICK]), np.count_nonzero(whole.stamps != whole.ts)

    assert through(sorted(chance.sample(range(1, count), 40))) == through([])
    assert all(through([]))
