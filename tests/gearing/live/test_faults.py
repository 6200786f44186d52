"""Whatever dies, a desk sees each message once, and the same as in an undisturbed replay."""

import os
import random
import signal
from urllib.error import HTTPError

import pytest
from confluent_kafka import TopicPartition

from tests.support.days import Day, assert_published, wall_clock_book
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers

IN_BLACKOUT = "2024-01-04T10:18"


def test_kill_9_in_a_blackout(day, start, desk, send):
    worker = start(day).wait_until_running()
    send(day.between(end=IN_BLACKOUT))
    levels = desk()
    levels.wait_for(index="SX5DLG", ts="2024-01-04T09:17:00Z")
    assert [message["type"] for message in levels.messages if message["index"] == "SX5TS"][-1] == "blackout"
    worker.kill()

    send(day.between(IN_BLACKOUT))
    start(day).wait_for_log("resumed from commit")
    assert_published(levels, day.replayed())


def test_a_standby_takes_over_the_books_of_a_dead_worker(tmp_path, start, desk, send):
    days = [Day(tmp_path, name=name) for name in ("first", "second")]
    dying = start(*days).wait_until_running(2)
    survivor = start(*days).wait_until_running(1)
    dying.wait_for_log(r"owns (first|second)\n")
    send(days[0].between(end=IN_BLACKOUT))
    levels = desk()
    levels.wait_for(2, index="SX5TS", type="blackout")

    dying.kill()
    send(days[0].between(IN_BLACKOUT))
    assert_published(levels, days[0].replayed() + days[1].replayed())
    survivor.wait_for_log("owns first, second")


def test_a_frozen_worker_is_fenced_when_it_wakes(day, start, desk, send):
    frozen = start(day).wait_until_running()
    send(day.between(end="2024-01-04T09:40"))
    levels = desk()
    levels.wait_for(index="SX5TS", ts="2024-01-04T08:39:00Z")
    # Its member of the group is frozen too, and wakes last. Or that would stop the book before it tried to publish.
    [member] = frozen.children()
    os.kill(member, signal.SIGSTOP)
    frozen.freeze()

    successor = start(day).wait_until_running()
    send(day.between("2024-01-04T09:40", IN_BLACKOUT))
    levels.wait_for(index="SX5TS", type="blackout")
    # With its successor frozen in turn, the group cannot settle and take the book from it before it tries to publish.
    successor.freeze()
    frozen.thaw()
    try:
        wait_for(lambda: frozen.metric("gearing_book_running") == 0, "the broker to fence it")
    finally:
        os.kill(member, signal.SIGCONT)
    successor.thaw()
    send(day.between(IN_BLACKOUT))
    assert_published(levels, day.replayed())


def test_input_that_expired_unread_is_an_error_until_accepted(day, start, desk, send, kafka, prefix):
    worker = start(day).wait_until_running()
    morning = day.between(end="2024-01-04T09:10")
    send(morning)
    levels = desk()
    levels.wait_for(index="SX5TS", ts="2024-01-04T08:09:00Z")
    assert worker.stop() == 0
    send(day.between("2024-01-04T09:10"))
    _delete_before(kafka, f"{prefix}.ticks", len(morning) + 2)

    refusing = start(day)
    assert refusing.process.wait(90) == 2
    assert f"offsets {len(morning)} to {len(morning) + 1} expired before they were read" in refusing.log
    start(day, options=["--skip-expired"]).wait_for_log("Going on without them")
    levels.wait_for(3, type="close")


def test_a_book_whose_state_is_lost_does_not_start_again(day, start, kafka, prefix):
    assert start(day).wait_until_running().stop() == 0
    _delete(kafka, f"{prefix}.state")
    refusing = start(day)
    assert refusing.process.wait(90) == 2
    assert "no longer holds its state" in refusing.log


def _delete_before(kafka, topic, offset):
    admin = kafka.admin()
    [deletion] = admin.delete_records([TopicPartition(topic, 0, offset)]).values()
    deletion.result(30)


def test_10_000_indices_and_a_state_of_several_records_survive_a_restart(tmp_path, start, desk, send):
    """With a grace of an hour, every tick is still waiting in the sequencer when the worker stops."""
    chance, opening_ns = random.Random(1), 1704358800 * 10**9  # 2024-01-04 09:00 UTC
    ticks = [
        {
            "ts": opening_ns + row * 250_000 + chance.randrange(250_000),
            "symbol": f"U{row % 10}",
            "price": 99 + chance.random(),
        }
        for row in range(200_000)
    ]
    end = {"ts": "2024-01-04T09:01:00Z", "type": "heartbeat"}
    hours = 'calendar = "WEEKDAYS"\ntimezone = "UTC"\nopen = "09:00"\nclose = "17:00"\nsettle = "18:00"\n'
    rest = "[base_prices]" + wall_clock_book(indices=10_000, underlyings=10).partition("[base_prices]")[2]
    day = Day(
        tmp_path, edit=lambda _: f'name = "stoxx"\nbase_date = 2024-01-03\n[hours]\n{hours}{rest}', events=[*ticks, end]
    )
    worker = start(day, options=["--grace-ms", 3_600_000]).wait_until_running()
    send([ticks[row : row + 1000] for row in range(0, len(ticks), 1000)])
    wait_for(lambda: worker.metric("gearing_state_bytes") > 2_000_000, "a state of three records")
    wait_for(lambda: worker.metric("gearing_waiting_events") == len(ticks), "every tick")
    assert worker.stop() == 0

    start(day)
    send([end])
    assert_published(desk(), day.replayed())


def test_an_input_topic_that_was_made_again_is_not_read_from_the_old_offset(day, start, desk, send, kafka, prefix):
    worker = start(day).wait_until_running()
    send(day.between(end="2024-01-04T09:10"))
    desk().wait_for(index="SX5TS", ts="2024-01-04T08:09:00Z")
    assert worker.stop() == 0
    _delete(kafka, f"{prefix}.ticks")
    kafka.create(f"{prefix}.ticks")
    send(day.between("2024-01-04T09:10"))
    refusing = start(day)
    assert refusing.process.wait(90) == 2
    assert "deleted and made again" in refusing.log


def test_an_open_transaction_on_the_input_is_waited_for_and_named(day, start, desk, send, kafka, prefix):
    worker = start(day).wait_until_running()
    producer = kafka.producer(transactional_id=prefix)
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(f"{prefix}.ticks", b"never committed")
    producer.flush(60)
    send(day.between())
    worker.wait_for_log(f"left a transaction open on {prefix}.ticks/0")
    with pytest.raises(HTTPError, match="503"):
        worker.get("/readyz")
    producer.abort_transaction(60)
    assert_published(desk(), day.replayed())


def test_a_flood_of_malformed_lists_does_not_stop_the_levels(day, start, desk, send):
    worker = start(day).wait_until_running()
    send([[["2024-01-04T09:00:00Z", "SX5GT", 100.5]] * 1000] * 200, compression_type="lz4")
    send(day.between())
    assert_published(desk(), day.replayed())
    rejects = desk("rejects")
    assert [reject["offset"] for reject in rejects.wait_for(200)] == list(range(200))
    worker.wait_for_log(r"rejected \w+.ticks/0 at offset 0 as junk")


def _delete(kafka, topic):
    admin = kafka.admin()
    admin.delete_topics([topic])[topic].result(30)
    wait_for(lambda: topic not in admin.list_topics(timeout=30).topics, "the topic to go")
