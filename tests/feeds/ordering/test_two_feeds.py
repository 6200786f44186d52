"""Copies and failover, through a book's live pipeline."""

import random

import orjson
import pytest

from engine.core import Engine
from engine.definitions.events import Batch
from feeds.ordering import copies
from feeds.recordings import RecordedMessages
from tests.support.builders import MONDAY, only
from tests.support.sources import OPEN_MS, Topics, book_with, records

MAIN, BACKUP = {"topic": "a"}, {"topic": "b", "name": "spare", "priority": 2}


def tick(second, price=100, symbol="U", **fields):
    return {"ts": OPEN_MS + round(second * 1000), "symbol": symbol, "price": price} | fields


def minutes(live, index="SHORT"):
    """The price and the count of ticks of each level after the open's."""
    return [(level["underlying"], level["ticks"]) for level in only(live.published, "level", index)[1:]]


def finish(live, second):
    live.send("a", {"ts": OPEN_MS + second * 1000, "type": "heartbeat"})
    live.send("a", {"ts": OPEN_MS + second * 1000 + 1, "type": "heartbeat"})
    live.catch_up()


@pytest.mark.parametrize("book_keys", [{"source": [MAIN, {"topic": "b"}]}, {"topics": ["a", "b"]}])
def test_a_bad_prints_copy_does_not_confirm_it_even_seconds_behind_and_after_a_restart(book_keys):
    live = Topics(book_with(*book_keys.get("source", ()), topics=book_keys.get("topics", []), max_jump=10))
    ticks = [tick(1), tick(2, 1000), tick(3, 101), tick(4, 102)]
    live.send("a", *ticks[:2])
    live.catch_up()
    live.restart()
    live.send("b", *ticks[:2])
    live.send("a", *ticks[2:])
    live.catch_up()
    live.send("b", *ticks[2:])
    finish(live, 60)
    assert minutes(live) == [(102, 3)]
    assert [reject["reason"] for reject in live.rejects] == ["jump"]
    assert live.stats.skipped["copy"] == 4


def test_equal_ticks_count_as_often_as_one_feed_has_them():
    live = Topics(book_with(MAIN, {"topic": "b"}))
    live.send("a", tick(1), tick(1))
    live.send("b", tick(1))
    live.send("b", tick(1), tick(1), tick(1, 101), tick(1, symbol="V"))
    live.send("a", tick(1))
    finish(live, 60)
    assert minutes(live) == [(101, 4)]


def test_a_dividends_copy_is_known_long_after_ticks_are_forgotten(monkeypatch):
    monkeypatch.setattr(copies, "FEWEST_REMEMBERED", 32)
    live = Topics(book_with(MAIN, {"topic": "b"}))
    dividend = {"ts": "2024-01-12", "symbol": "U", "price": 1, "type": "dividend"}
    live.send("a", dividend, *(tick(second) for second in range(1, 600)))
    live.catch_up()
    live.restart()
    live.send("b", dividend, tick(5), tick(590))
    live.commit()
    assert live.stats.skipped["copy"] == 2
    [reject] = live.rejects
    assert (reject["reason"], reject["offset"]) == ("late", 1)
    assert "too long ago to tell whether this is a copy" in reject["detail"]


def test_one_feed_keeps_a_small_state():
    def saved_bytes(book):
        live = Topics(book)
        live.send("a", *(tick(number / 1000) for number in range(1, 20_000)))
        return len(live.pipeline.intake.save())

    assert saved_bytes(book_with(topics=["a"])) == 0
    assert saved_bytes(book_with(MAIN)) < 25 * copies.SAVED_OF_ONE_FEED


def test_a_backup_takes_over_one_symbol_and_hands_it_back(caplog, monkeypatch):
    monkeypatch.setattr("gearing.live.run.failover_log._REPORT_EVERY_S", 0)
    live = Topics(book_with(MAIN, BACKUP, failover_after=20))

    def send_minute(start, main_symbols):
        seconds = range(start + 10, start + 61, 10)
        live.send("a", *(tick(second, 101, symbol) for second in seconds for symbol in main_symbols))
        live.send("b", *(tick(second, 102, symbol) for second in seconds for symbol in "UV"))
        live.catch_up()

    send_minute(0, "UV")
    assert (live.stats.symbols_on_backup, caplog.messages) == ({"spare": 0}, [])
    send_minute(60, "V")
    live.restart()
    assert live.stats.symbols_on_backup == {"spare": 1}
    send_minute(120, "UV")
    live.send("b", tick(125, 102))  # It is from before the main feed came back, and takes nothing over again.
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
    live = Topics(book_with(MAIN, BACKUP))
    live.send("b", tick(1, id="x"), tick(2, 105, id="y"))
    live.restart()
    live.send("a", tick(1, id="x"))
    finish(live, 60)
    assert minutes(live) == [(100, 1)]


def test_a_backups_close_counts_only_for_a_day_that_the_main_feed_did_not_close():
    live = Topics(book_with(MAIN, BACKUP))
    live.send("a", tick(1), {"ts": f"{MONDAY}T11:05:00", "symbol": "U", "price": 101, "type": "close"})
    live.send("b", *({"ts": f"{MONDAY}T11:30:00", "symbol": each, "price": 102, "type": "close"} for each in "UV"))
    finish(live, 4 * 3600)
    assert [close["underlying"] for close in only(live.published, "close")] == [101, 102]


def test_the_sources_of_a_running_book_may_be_edited_while_a_backups_ticks_wait():
    live = Topics(book_with(MAIN, BACKUP))
    live.send("a", tick(1))
    live.catch_up()
    live.send("b", tick(30, 103))
    live.restart(book_with(MAIN | {"symbols": {"U.N": "U"}}))
    live.send("a", tick(40, 104, "U.N"))
    finish(live, 60)
    assert minutes(live) == [(104, 3)]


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
    clean = Topics(book_with(topics=["a"]))
    clean.send("a", *sorted(counted, key=lambda event: event["ts"]))
    finish(clean, 300)

    live = Topics(book)
    unsent = {topic: list(events) for topic, events in feeds.items()}
    live.send("unused.ticks", {"ts": OPEN_MS + 299_900, "type": "heartbeat"})
    while topics := [topic for topic, events in unsent.items() if events]:
        topic = chance.choice(topics)
        count = chance.randint(1, 40)
        live.send(topic, *unsent[topic][:count])
        del unsent[topic][:count]
        if chance.random() < 0.3:
            live.restart()
    finish(live, 300)
    assert live.published == clean.published

    recorded = RecordedMessages(book, "a")
    files = {topic: b"\n".join(map(orjson.dumps, events)) for topic, events in feeds.items()}
    batches = [batch for topic in "cab" for batch in recorded.read(topic, [files[topic]], None, topic)]
    events = Batch.join([*batches, *recorded.finish(), Batch.heartbeat((OPEN_MS + 300_000) * 10**6)])
    assert Engine(book).step(events.in_time_order()).messages == clean.published


def test_a_future_reject_gives_the_skew():
    live = Topics(book_with(MAIN))
    live.pipeline.take("a", records(tick(9 * 3600), topic="a"), OPEN_MS * 10**6)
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
    live = Topics(book_with(topics=["a", "b"]))
    live.send("a", tick(1), *map(close, on_a))
    for prices in [on_b] if together else [[each] for each in on_b]:
        live.send("b", *map(close, prices))
    finish(live, 4 * 3600)
    assert only(live.published, "close", "SHORT")[0]["underlying"] == expected


def test_a_backups_close_counts_if_the_main_feed_fails_at_the_very_end():
    live = Topics(book_with(MAIN, BACKUP))
    live.send("a", tick(7198, 101))
    live.send("b", close(105))
    finish(live, 4 * 3600)
    assert only(live.published, "close", "SHORT")[0]["level"] == 950


@pytest.mark.parametrize(("main_goes_on", "late_inputs"), [(False, 1), (True, 0)])
def test_a_backup_cancels_a_tick_of_the_main_feed_once_that_has_fallen_silent(main_goes_on, late_inputs):
    live = Topics(book_with(MAIN, BACKUP))
    live.send("a", tick(2, 120), *[tick(29)] * main_goes_on)
    live.send("b", tick(2, 120), tick(30))
    live.catch_up()
    live.send("b", tick(2, 120, type="cancel"), tick(31))
    live.catch_up()
    assert live.pipeline.engine.chain_state.late.events == late_inputs


def test_a_takeover_is_logged_under_the_source_of_the_ticks(caplog):
    closes = BACKUP | {"name": "closes", "where": {"kind": "close"}, "type": "close"}
    live = Topics(book_with(MAIN, closes, BACKUP))
    live.send("b", tick(30))
    live.catch_up()
    assert "the backup source spare takes over U" in caplog.text
