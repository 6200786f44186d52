"""Duplicates and failover in a running book. All data is made up."""

import random

import pytest

from engine.definitions.events import Batch, Verdict
from engine.storage import journal
from feeds.ordering import recent
from tests.simulator.days import Arrival
from tests.simulator.run import replayed
from tests.simulator.service import Simulated
from tests.support.builders import MONDAY, only
from tests.support.sources import OPEN_MS, book_with, records

MAIN, BACKUP = {"topic": "a"}, {"topic": "b", "name": "spare", "priority": 2}


def tick(second, price=100, symbol="U", **fields):
    return {"ts": OPEN_MS + round(second * 1000), "symbol": symbol, "price": price} | fields


def minutes(live, index="SHORT"):
    """The price and the count of ticks of each level after the open's."""
    return [(level["underlying"], level["ticks"]) for level in only(live.messages, "level", index)[1:]]


def finish(live, second):
    live.deliver("a", {"ts": OPEN_MS + second * 1000, "type": "heartbeat"})
    live.deliver("a", {"ts": OPEN_MS + second * 1000 + 1, "type": "heartbeat"})
    live.catch_up()


@pytest.mark.parametrize("book_keys", [{"source": [MAIN, {"topic": "b"}]}, {"topics": ["a", "b"]}])
def test_a_bad_prints_copy_does_not_confirm_it_even_seconds_behind_and_after_a_restart(book_keys):
    live = Simulated(book_with(*book_keys.get("source", ()), topics=book_keys.get("topics", []), max_jump=10))
    ticks = [tick(1), tick(2, 1000), tick(3, 101), tick(4, 102)]
    live.deliver("a", *ticks[:2])
    live.catch_up()
    live.commit()
    live.restart()
    live.deliver("b", *ticks[:2])
    live.deliver("a", *ticks[2:])
    live.catch_up()
    live.deliver("b", *ticks[2:])
    finish(live, 60)
    assert minutes(live) == [(102, 3)]
    assert [reject["reason"] for reject in live.rejects] == ["jump"]
    assert live.stats.skipped["copy"] == 4


def test_equal_ticks_count_as_often_as_one_feed_has_them():
    live = Simulated(book_with(MAIN, {"topic": "b"}))
    live.deliver("a", tick(1), tick(1))
    live.deliver("b", tick(1))
    live.deliver("b", tick(1), tick(1), tick(1, 101), tick(1, symbol="V"))
    live.deliver("a", tick(1))
    finish(live, 60)
    assert minutes(live) == [(101, 4)]


def test_a_dividends_copy_is_known_long_after_ticks_are_forgotten_and_their_copies_cost_no_replay(monkeypatch):
    monkeypatch.setattr(recent, "SAVED", 32)
    live = Simulated(book_with(MAIN, {"topic": "b"}))
    dividend = {"ts": "2024-01-12", "symbol": "U", "price": 1, "type": "dividend"}
    live.deliver("a", dividend, *(tick(second) for second in range(1, 600)))
    live.catch_up()
    live.restart()
    live.deliver("b", dividend, tick(5), tick(590))
    live.catch_up()
    assert (live.stats.skipped["copy"], live.rejects, live.replays) == (2, [], 0)
    journalled = Batch.join([each.recorded() for each in map(journal.decode, live.journal) if hasattr(each, "feed")])
    of_b = journalled[journalled.feeds == 2]
    assert of_b.verdicts.tolist() == [Verdict.COPY, Verdict.UNDECIDED, Verdict.COPY]


@pytest.mark.parametrize(("sources", "most_bytes"), [((), 100), ((MAIN, BACKUP), 10_000)])
def test_the_state_holds_little_of_recent_input(sources, most_bytes):
    live = Simulated(book_with(*sources, topics=[] if sources else ["a"]))
    ticks = [tick(number / 1000, **{"id": number} if sources else {}) for number in range(1, 20_000)]
    for topic in "ab"[: len(sources) or 1]:
        live.deliver(topic, ticks)
    live.catch_up()
    assert len(live.pipeline.filter.recent.save()) < most_bytes


@pytest.mark.parametrize("second_feed", [{"topic": "b"}, BACKUP])
def test_a_feed_that_runs_further_behind_than_the_memory_reaches_costs_no_replay(second_feed, monkeypatch):
    monkeypatch.setattr(recent, "REMEMBERED", 10)
    live = Simulated(book_with(MAIN, second_feed))
    minutes_of_ticks = [[tick(60 * n, symbol="V"), *(tick(60 * n + each) for each in range(1, 50))] for n in range(6)]
    for ticks in minutes_of_ticks:
        live.deliver("a", ticks)
        live.catch_up()
        live.deliver("b", ticks[:-1])  # Its copy of V's newest tick comes long after that tick.
        live.catch_up()
    assert (live.replays, live.rejects) == (0, [])
    assert not any("doubts" in each for each in live.messages)


def test_the_memory_of_a_busy_feed_is_bounded(monkeypatch):
    monkeypatch.setattr(recent, "REMEMBERED", 100)
    live = Simulated(book_with(MAIN, BACKUP))
    for first in range(1, 2000, 50):
        live.deliver("a", [tick(number) for number in range(first, first + 50)])
        live.catch_up()
        assert len(live.pipeline.filter.recent.events) <= 202
    assert len(live.pipeline.filter.recent.events) >= 100


def test_a_backup_takes_over_one_symbol_and_hands_it_back(caplog, monkeypatch):
    monkeypatch.setattr("gearing.live.run.failover_log._REPORT_EVERY_S", 0)
    live = Simulated(book_with(MAIN, BACKUP, failover_after=20))

    def send_minute(start, main_symbols):
        seconds = range(start + 10, start + 61, 10)
        live.deliver("a", *(tick(second, 101, symbol) for second in seconds for symbol in main_symbols))
        live.deliver("b", *(tick(second, 102, symbol) for second in seconds for symbol in "UV"))
        live.catch_up()

    send_minute(0, "UV")
    assert (live.stats.symbols_on_backup, caplog.messages) == ({"spare": 0}, [])
    send_minute(60, "V")
    live.commit()
    live.restart()
    assert live.stats.symbols_on_backup == {"spare": 1}
    send_minute(120, "UV")
    live.deliver("b", tick(125, 102))  # It is from before the main feed came back, and takes nothing over again.
    finish(live, 180)
    # The main feed's last tick was at 60 s, so the backup's count from 80 s.
    assert minutes(live) == [(101, 6), (102, 5), (101, 6)]
    assert live.pipeline.sequencer.applied_late == 1
    assert minutes(live, "OTHER") == [(101, 6)] * 3
    assert (live.stats.symbols_on_backup, live.rejects) == ({"spare": 0}, [])
    assert caplog.messages == [
        "test: failover: the backup source spare takes over U, after 20 s of silence on the sources before it",
        "test: failover ends: the backup source spare hands back U",
    ]


def test_a_backup_that_is_read_first_does_not_make_the_main_feeds_tick_a_repeat():
    live = Simulated(book_with(MAIN, BACKUP))
    live.deliver("b", tick(1, id="x"), tick(2, 105, id="y"))
    live.commit()
    live.restart()
    live.deliver("a", tick(1, id="x"))
    finish(live, 60)
    assert minutes(live) == [(100, 1)]


def test_a_backups_close_counts_only_for_a_day_that_the_main_feed_did_not_close():
    live = Simulated(book_with(MAIN, BACKUP))
    live.deliver("a", tick(1), {"ts": f"{MONDAY}T11:05:00", "symbol": "U", "price": 101, "type": "close"})
    live.deliver("b", *({"ts": f"{MONDAY}T11:30:00", "symbol": each, "price": 102, "type": "close"} for each in "UV"))
    finish(live, 4 * 3600)
    assert [close["underlying"] for close in only(live.messages, "close")] == [101, 102]


def test_the_ticks_that_wait_count_no_more_once_an_edit_has_removed_their_backup():
    live = Simulated(book_with(MAIN, BACKUP))
    live.deliver("a", tick(1))
    live.catch_up()
    live.deliver("b", tick(30, 103))
    live.commit()
    live.restart(book=book_with(MAIN | {"symbols": {"U.N": "U"}}))
    live.deliver("a", tick(40, 104, "U.N"))
    finish(live, 60)
    assert minutes(live) == [(104, 2)]


@pytest.mark.parametrize("seed", range(6))
def test_three_feeds_give_the_same_levels_however_they_are_read_and_in_a_replay(seed):
    chance = random.Random(seed)
    book = book_with(MAIN, BACKUP | {"failover_after": 5}, {"topic": "c", "priority": 3}, failover_after=8)
    feeds = {}
    for priority, topic in enumerate("abc"):
        outages = chance.sample(range(20), 10)
        seconds = [second + priority / 10 for second in range(1, 300) if second // 15 not in outages]
        feeds[topic] = [tick(second, 100 + chance.randrange(99) / 100) for second in seconds]

    def counts(event, earlier, after_s):
        return not any(0 <= event["ts"] - other["ts"] < after_s * 1000 for topic in earlier for other in feeds[topic])

    counted = feeds["a"] + [each for each in feeds["b"] if counts(each, "a", 5)]
    counted += [each for each in feeds["c"] if counts(each, "ab", 8)]
    clean = Simulated(book_with(topics=["a"]))
    clean.deliver("a", *sorted(counted, key=lambda event: event["ts"]))
    finish(clean, 300)

    live = Simulated(book)
    unsent = {topic: list(events) for topic, events in feeds.items()}
    live.deliver("unused.ticks", {"ts": OPEN_MS + 299_900, "type": "heartbeat"})
    while topics := [topic for topic, events in unsent.items() if events]:
        topic = chance.choice(topics)
        count = chance.randint(1, 40)
        live.deliver(topic, *unsent[topic][:count])
        del unsent[topic][:count]
        if chance.random() < 0.3:
            live.commit()
            live.restart()
    finish(live, 300)
    assert live.messages == clean.messages

    arrivals = [Arrival(0, topic, event) for topic, events in feeds.items() for event in events]
    assert replayed(book, arrivals, (OPEN_MS + 300_000) * 10**6) == clean.messages


def test_a_future_reject_gives_the_skew():
    live = Simulated(book_with(MAIN))
    live.pipeline.take("a/0", records(tick(9 * 3600), topic="a"), OPEN_MS * 10**6)
    live.commit()
    assert live.rejects[0]["detail"].startswith("it is stamped 32,400.0 s (9.0 hours) in the future.")


def close(price, time="11:00:00"):
    return {"ts": f"{MONDAY}T{time}", "symbol": "U", "price": price, "type": "close"}


@pytest.mark.parametrize(
    ("on_a", "on_b", "expected"),
    [([105], [150, 105], 105), ([105, 106], [105], 106), ([150, 105], [150, 105], 105), ([105], [150], 150)],
)
@pytest.mark.parametrize("together", [True, False])
def test_a_feeds_correction_of_its_own_close_counts_even_if_another_feed_had_it_right(on_a, on_b, expected, together):
    live = Simulated(book_with(topics=["a", "b"]))
    live.deliver("a", tick(1), *map(close, on_a))
    for prices in [on_b] if together else [[each] for each in on_b]:
        live.deliver("b", *map(close, prices))
    finish(live, 4 * 3600)
    assert only(live.messages, "close", "SHORT")[0]["underlying"] == expected


def test_a_backups_close_counts_if_the_main_feed_fails_at_the_very_end():
    live = Simulated(book_with(MAIN, BACKUP))
    live.deliver("a", tick(7198, 101))
    live.deliver("b", close(105))
    finish(live, 4 * 3600)
    assert only(live.messages, "close", "SHORT")[0]["level"] == 950


@pytest.mark.parametrize("main_goes_on", [False, True])
def test_a_print_that_a_backup_cancels_is_cancelled_on_the_main_feed_too(main_goes_on):
    live = Simulated(book_with(MAIN, BACKUP))
    live.deliver("a", tick(2, 160), *[tick(29)] * main_goes_on)
    live.deliver("b", tick(2, 160), tick(30))
    live.catch_up()
    live.deliver("b", tick(2, 160, type="cancel"), tick(31))
    live.catch_up()
    assert only(live.messages, "restated")[0]["withdrawn"] == ["trigger"]


def test_a_backup_that_cancels_its_own_bad_print_leaves_the_main_feeds_tick_of_that_stamp():
    live = Simulated(book_with(MAIN, BACKUP))
    live.deliver("a", tick(2, 105))
    live.deliver("b", tick(2, 160), tick(2, None, type="cancel"))
    finish(live, 60)
    assert (minutes(live), live.rejects) == ([(105, 1)], [])


def test_a_takeover_is_logged_under_the_source_of_the_ticks(caplog):
    closes = BACKUP | {"name": "closes", "where": {"kind": "close"}, "type": "close"}
    live = Simulated(book_with(MAIN, closes, BACKUP))
    live.deliver("b", tick(30))
    live.catch_up()
    assert "the backup source spare takes over U" in caplog.text
