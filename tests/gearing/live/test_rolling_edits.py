"""Workers that are restarted one by one with another file, on real Kafka."""

import pytest

from engine.errors import BookError
from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from gearing.live.books.edit_check import check_against_running
from gearing.live.books.editions import fingerprint
from publishers.metrics import stats
from tests.support.days import Day, assert_published
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers

NOON = "2024-01-04T12:00"


def closed_on(date, folder):
    return Day(folder, edit=lambda text: text.replace("[hours]\n", f"[hours]\nclosed = [{date}]\n"))


def open_transaction(kafka, prefix):
    """As another book's worker leaves it on the state topic when it dies in mid-commit."""
    dead = kafka.producer(transactional_id=f"{prefix}.dead", transaction_timeout_ms=300_000)
    dead.init_transactions(60)
    dead.begin_transaction()
    dead.produce(f"{prefix}.state", b"never committed", b"other/0")
    dead.flush(60)
    return dead


@pytest.fixture
def check(kafka, prefix):
    return lambda day: check_against_running(day.book, Connection(kafka.address), Topics(prefix))


def test_closing_today_on_every_worker_is_refused_and_stops_nothing(day, tmp_path, serve, send, desk, check):
    other = Day(tmp_path, name="other")
    edited = closed_on("2024-01-04", tmp_path)
    assert "starts a new one" in check(day)
    workers = [serve(day, other).wait_until_running(2), serve(day, other).wait_until_member()]
    send(day.between(end=NOON))
    levels = desk()
    levels.wait_for(2, index="SX5TS", ts="2024-01-04T10:59:00Z")
    with pytest.raises(BookError, match=r"hours\.closed gains 2024-01-04"):
        check(edited)

    for worker in workers:
        worker.stop()
        restarted = serve(edited, other).wait_until_member()
        assert "stoxx: the edit is refused: " in restarted.get("/readyz")
        assert "hours.closed gains 2024-01-04" in restarted.get("/readyz")
    send(day.between(NOON))
    assert_published(levels, day.replayed() + other.replayed())


def test_an_older_file_runs_the_newer_book_unless_told_to_go_back(day, tmp_path, serve, check, caplog):
    newer = closed_on("2024-01-10", tmp_path)
    serve(day).wait_until_running().stop()
    assert "would accept this edit" in check(newer)
    serve(newer).wait_until_running().stop()

    behind = serve(day).wait_until_running()
    assert "this file is older than the running book" in caplog.text
    assert 'gearing_book_file_outdated{book="stoxx"} 1' in behind.get("/metrics")
    assert behind.get("/readyz") == "ok\n"
    behind.stop()
    assert check(newer) == f"This file is the running book, {fingerprint(newer.book)}."
    with pytest.raises(BookError, match=f"--revert-from {fingerprint(newer.book)}"):
        check(day)

    serve(day, revert_from=(fingerprint(newer.book),)).wait_until_running()
    assert "is the running book" in check(day)


def test_a_standby_sees_that_nobody_runs_the_book(day, serve, kafka, prefix, monkeypatch):
    monkeypatch.setattr(stats, "UNOWNED_AFTER_S", 3)
    workers = [serve(day).wait_until_running(), serve(day).wait_until_member()]
    [standby] = wait_for(lambda: [each for each in workers if not each.stats["stoxx"].assigned], "one owner")
    heard_at = standby.stats["stoxx"].seen_running_at
    wait_for(lambda: standby.stats["stoxx"].seen_running_at > heard_at, "word from the owner")

    # The owner keeps its place in the group. But it is fenced, and cannot read its state behind this transaction.
    stuck = open_transaction(kafka, prefix)
    kafka.producer(transactional_id=f"{prefix}.book.stoxx").init_transactions(60)
    kafka.send(f"{prefix}.ticks", day.between(end=NOON))
    for worker in workers:
        wait_for(lambda worker=worker: worker.get("/readyz") == "stoxx: no worker is running it\n", "the news")
        assert 'gearing_book_unowned{book="stoxx"} 1' in worker.get("/metrics")
    stuck.abort_transaction(60)
    wait_for(lambda: standby.get("/readyz") == "ok\n", "the book to run again")


def test_a_check_does_not_wait_for_a_dead_workers_transaction(day, serve, check, kafka, prefix):
    serve(day).wait_until_running().stop()
    open_transaction(kafka, prefix)
    assert "is the running book" in check(day)
