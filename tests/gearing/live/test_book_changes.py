import pytest

from gearing.live.books.editions import fingerprint
from tests.support.days import Day, assert_published
from tests.support.worker import gearing

pytestmark = pytest.mark.servers

NOON = "2024-01-04T12:00"
NEW_INDEX = """
[[index]]
id = "NEW"
method = "stoxx-leverage"
underlying = "ANOTHER"
leverage = -3
base_date = 2024-01-04
base_level = 1000
rate = [{ value = 1 }, { from = 2024-01-05, symbol = "ESTR" }]
borrow_cost = 0.2
"""
NEXT_DAY = [
    {"ts": "2024-01-04", "symbol": "ANOTHER", "price": 50},
    {"ts": "2024-01-05T09:30:00+01:00", "symbol": "ANOTHER", "price": 51},
    {"ts": "2024-01-05", "symbol": "SX5GT", "price": 14_000},
]


def test_a_new_index_carries_on_and_the_journal_holds_both_books(day, tmp_path, start, desk, send, cluster_options):
    worker = start(day).wait_until_running()
    send(day.between(end=NOON))
    levels = desk()
    levels.wait_for(index="SX5TS", ts="2024-01-04T10:59:00Z")
    assert worker.stop() == 0

    edited = Day(tmp_path, edit=lambda text: text + NEW_INDEX, events=day.events + NEXT_DAY)
    send(edited.between(NOON))
    start(edited)
    assert_published(levels, edited.replayed())
    assert levels.wait_for(index="NEW", type="close")[0]["date"] == "2024-01-05"

    journal = tmp_path / "journal.jsonl.gz"
    gearing("journal", day.book_path, *cluster_options, "--out", journal)
    assert gearing("replay", day.book_path, journal).stdout.splitlines() == levels.values

    journal = tmp_path / "one-day.jsonl"
    for date in ("2024-01-04", "2024-01-05"):
        journal.write_bytes(gearing("journal", day.book_path, *cluster_options, "--from", date, "--to", date).stdout)
        that_day = [line for line in levels.values if f'"date":"{date}"'.encode() in line]
        assert gearing("replay", day.book_path, journal).stdout.splitlines() == that_day
    error = gearing("journal", day.book_path, *cluster_options, "--from", "2024-02-01", status=2).stderr.decode()
    assert "Choose days from 2024-01-03 to 2024-01-05" in error


def test_an_edit_of_the_past_is_refused_and_every_book_goes_on(day, tmp_path, start, desk, send):
    other = Day(tmp_path, name="other")
    worker = start(day, other).wait_until_running(2)
    send(day.between(end=NOON))
    levels = desk()
    levels.wait_for(2, index="SX5TS", ts="2024-01-04T10:59:00Z")
    assert worker.stop() == 0

    edited = Day(tmp_path, edit=lambda text: text.replace("leverage = -1", "leverage = -1.5"))
    alone = start(edited)
    assert alone.process.wait(90) == 2
    assert "index SX5TS: leverage was -1.0 and is now -1.5" in alone.log
    assert "owns " not in alone.log  # it never joined the group, so it disturbed no owner

    worker = start(edited, other).wait_until_running(2)
    assert "the edit is refused, and the book stays as it was" in worker.log
    assert "stoxx: the edit is refused: " in worker.why_unready()
    assert "leverage was -1.0 and is now -1.5" in worker.why_unready()
    assert worker.metric("gearing_book_edit_refused", book="stoxx") == 1
    send(day.between(NOON))
    assert_published(levels, day.replayed() + other.replayed())


def test_a_topic_that_leaves_the_book_and_comes_back_is_not_read_twice(tmp_path, start, desk, send, prefix):
    def day_reading(*topics):
        return Day(tmp_path, edit=lambda text: f"topics = {[f'{prefix}.{topic}' for topic in topics]}\n{text}")

    worker = start(day_reading("ticks", "more")).wait_until_running()
    send([b"read once"], "more")
    rejects = desk("rejects")
    rejects.wait_for(event="read once")
    assert worker.stop() == 0
    worker = start(day_reading("ticks"))
    worker.wait_for_log("the book differs from the one that ran last")
    assert worker.stop() == 0
    running = fingerprint(day_reading("ticks").book)
    start(day_reading("ticks", "more"), options=["--revert-from", running])
    send([b"new"], "more")
    rejects.wait_for(event="new")
    assert [reject["event"] for reject in rejects.messages] == ["read once", "new"]
