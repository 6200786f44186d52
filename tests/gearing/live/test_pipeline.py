import random
import tomllib
from datetime import date

import orjson
import pytest

from engine.book.book import Book
from engine.core import MESSAGES_PER_STEP
from engine.definitions.events import Batch, Kind
from engine.storage import journal, record_parts
from tests.simulator.service import Simulated
from tests.support.builders import FRIDAY, MONDAY, make_book, short
from tests.support.days import Day, wall_clock_book

KAFKA_MESSAGE_BYTES = 1_000_000


@pytest.mark.parametrize("family", ["stoxx", "hang-seng", "kis", "gsci"])
def test_a_restart_after_any_commit_changes_no_message(family, tmp_path):
    day, chance = Day(tmp_path, family), random.Random(family)
    live, events = Simulated(day.book), day.between()
    while events:
        count = chance.choice([1, 2, 7, 100])
        live.restart(live.send(events[:count]))
        events = events[count:]
    assert live.published == day.replayed()
    assert live.replayed_journal() == live.published


def test_catching_up_on_months_commits_in_bounded_lots_and_survives_a_restart_between_them():
    book = make_book(short(), hours={"publish_every": 10}, base_prices={"U": 100})
    live = Simulated(book)
    live.put(None, {"ts": "2024-03-29", "type": "heartbeat"})
    live.turn()
    sizes = [len(live.published)]
    while live.pipeline.is_behind:
        live.restart()
        sizes.append(len(live.published) - sum(sizes))
    # Twelve weeks of five days, each with an open, two hours of levels and a close.
    assert sum(sizes) == 12 * 5 * (1 + 721 + 1)
    assert max(sizes) < 2 * MESSAGES_PER_STEP
    assert live.replayed_journal() == live.published


def test_state_and_journal_of_10_000_indices_are_cut_to_fit_kafkas_messages():
    document = tomllib.loads(wall_clock_book(indices=10_000, underlyings=1000, publish_every=60))
    book = Book(document | {"base_date": "2024-01-07", "hours": document["hours"] | {"open": "09:00"}})
    live = Simulated(book)
    saved = live.send(
        [{"ts": f"{MONDAY}T09:00:00", "symbol": "U7", "price": 101}, {"ts": f"{MONDAY}T09:00:00", "type": "heartbeat"}]
    )
    assert len(live.published) == 2 * 10_000
    assert len(saved) > KAFKA_MESSAGE_BYTES
    for stored in (saved, *live.journal, random.Random(1).randbytes(3 * KAFKA_MESSAGE_BYTES)):
        records = list(record_parts.cut(book.name, 1, stored))
        assert max(len(key) + len(value) for key, value in records) < KAFKA_MESSAGE_BYTES
        assert record_parts.join(record_parts.Part.read(book.name, *record) for record in records) == stored


def test_after_a_last_heartbeat_a_missing_rate_and_a_late_close_still_act():
    live = Simulated(make_book(short(rate="R"), base_prices={"U": 100}))

    def send_and_wait(*events):
        before = len(live.published)
        live.send(events)
        live.catch_up()
        return [type for line in live.published[before:] if (type := orjson.loads(line)["type"]) != "level"]

    assert send_and_wait({"ts": f"{MONDAY}T09:30:00", "type": "heartbeat"}) == ["halted"]
    assert send_and_wait({"ts": FRIDAY, "symbol": "R", "price": 1}) == ["open"]
    assert send_and_wait({"ts": MONDAY, "type": "heartbeat"}) == ["close"]
    assert send_and_wait({"ts": f"{MONDAY}T11:05:00", "symbol": "U", "price": 90, "type": "close"}) == ["restated"]


def test_a_tick_that_misses_the_close_sets_the_last_price_and_one_that_misses_settle_restates_it():
    live = Simulated(make_book(short(), base_prices={"U": 100}))
    for passed, ts, price in (("11:00:01", "10:59:58", 110), ("12:00:00", "10:59:59", 120)):
        live.send(
            [{"ts": f"{MONDAY}T{passed}", "type": "heartbeat"}, {"ts": f"{MONDAY}T{ts}", "symbol": "U", "price": price}]
        )
    live.send([{"ts": f"{MONDAY}T12:01", "type": "heartbeat"}])
    *_, last_level, close, restated = live.messages
    assert (last_level["level"], close["level"], restated["level"], live.rejects) == (1000, 900, 800, [])


def test_a_busy_commit_journals_every_tick_once_and_no_idle_heartbeat():
    book = make_book(short(), hours={"publish_every": 3600}, base_prices={"U": 100})
    live = Simulated(book)
    live.send([{"ts": f"{MONDAY}T09:00:00", "type": "heartbeat"}])
    prices = [100 + number % 700 / 100 for number in range(45_000)]
    nine_o_clock_ms = book.schedule.session(date.fromisoformat(MONDAY)).open_ns // 10**6
    ticks = [{"ts": nine_o_clock_ms + 10 * row + 1, "symbol": "U", "price": price} for row, price in enumerate(prices)]
    for first in range(0, len(ticks), 5000):
        lot = ticks[first : first + 5000]
        live.put(None, lot, {"ts": lot[-1]["ts"] + 1, "type": "heartbeat"})
        live.turn()
    live.commit()

    entries = [entry.batch() for entry in map(journal.decode, live.journal) if isinstance(entry, journal.Events)]
    busy = Batch.join([batch for batch in entries if len(batch) > 1])
    assert [len(batch) for batch in entries if len(batch) > 1] == [20_000, 20_000, 5001]
    assert busy.price[:-1].tolist() == prices
    assert busy.kind.tolist() == [Kind.TICK] * len(prices) + [Kind.HEARTBEAT]
    assert live.replayed_journal() == live.published
