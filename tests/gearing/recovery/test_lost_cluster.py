"""The commands as an operator runs them, on real Kafka."""

import asyncio
import csv
from contextlib import ExitStack
from time import time_ns
from unittest.mock import patch

import orjson
import pytest
from confluent_kafka import TopicPartition

from engine.errors import InputError
from engine.messages.ledger import Ledger
from gearing.kafka.connection import Connection
from gearing.kafka.provision import provision
from gearing.kafka.topics import Topics
from gearing.live.settings import Settings
from gearing.live.store import Store
from gearing.live.world import World
from gearing.recovery.backing_up import back_up
from gearing.recovery.backup_file import BackupFile
from gearing.recovery.restoring import Restoring
from tests.simulator.restore import check_numbers
from tests.support.days import Day
from tests.support.history import Serve
from tests.support.kafka import Kafka
from tests.support.servers import wait_for
from tests.support.service import Service
from tests.support.worker import gearing

pytestmark = pytest.mark.servers

DAY = "2024-01-04"
LISTED = """
[[index]]
id = "LISTED"
method = "note"
underlying = "SX5TS"
base_level = 10000
base_date = 2024-01-04
fee = 1
"""
NEXT_DAY = [
    {"ts": "2024-01-05T09:30:00", "symbol": "SX5GT", "price": 14_500},
    {"ts": "2024-01-05", "symbol": "SX5GT", "price": 14_000},
]


def until(day, start, end):
    return [*day.between(start and f"{DAY}T{start}", f"{DAY}T{end}"), {"ts": f"{DAY}T{end}", "type": "heartbeat"}]


def closes_of(messages):
    return {(each["index"], each["date"]): each["unrounded"] for each in Ledger(messages).closes()}


def test_a_cluster_that_is_lost_in_a_blackout_is_restored_on_another(kafka, prefix, tmp_path):
    """SX5T2S averages its reset from 09:34 to 09:44, and SX5TS from 10:14 to 10:24. A tick counted twice would show."""
    events = Day(tmp_path).events + NEXT_DAY
    day = Day(tmp_path, events=events)
    bad_print = {"ts": f"{DAY}T09:36:01", "symbol": "SX5GT", "price": day.between(end=f"{DAY}T09:36")[-1]["price"] + 99}
    later_bad_print = bad_print | {"ts": f"{DAY}T09:38:01"}
    sent = sorted([*day.between(end=f"{DAY}T10:00"), bad_print, later_bad_print], key=lambda each: each["ts"])
    backup, files = tmp_path / "stoxx.backup", tmp_path / "files"

    def options(cluster):
        return "--kafka", cluster.address, "--prefix", prefix

    def cancel(cluster, tick):
        gearing("restate", day.book_path, *options(cluster), "--reason=bad", f"--cancel=SX5GT@{tick['ts']}", "--yes")

    def history(cluster):
        return Serve(*options(cluster), "--data", tmp_path / "data", "--end-of-day", files)

    (tmp_path / "lost").mkdir()
    with Kafka(tmp_path / "lost") as lost, ExitStack() as stack:
        with Service([day], lost.address, prefix) as service:
            service.wait_until_running()
            lost.send(f"{prefix}.ticks", [*sent, {"ts": f"{DAY}T10:00", "type": "heartbeat"}])
            old_desk = stack.enter_context(lost.desk(f"{prefix}.levels"))
            old_desk.wait_for(index="SX5T2S", type="reset")
        day = Day(tmp_path, edit=lambda text: text + LISTED, events=events)
        server = stack.enter_context(history(lost))
        stack.enter_context(Service([day], lost.address, prefix)).wait_until_running()
        cancel(lost, bad_print)
        lost.send(f"{prefix}.ticks", until(day, "10:00", "10:17"))
        old_desk.wait_for(index="SX5TS", type="blackout")
        gearing("backup", day.book_path, *options(lost), "--out", backup)
        cancel(lost, later_bad_print)
        lost.send(f"{prefix}.ticks", until(day, "10:17", "10:21"))
        old_desk.wait_for(index="SX5T2S", type="level", ts=f"{DAY}T09:21:00Z")
        wait_for(lambda: len(server.rows("notices", index="SX5T2S", type="restated")) == 2, "the history")
        before = old_desk.read()

    said = gearing("restore", backup, *options(kafka), "--partitions=2", "--reason=drill").stderr.decode()
    assert f"send its input from {DAY}T09:17:00Z on again, to {prefix}.ticks" in said
    refusal = gearing("restore", backup, *options(kafka), status=2).stderr.decode()
    assert f"{prefix}.state already has the book stoxx, and nothing was changed" in refusal
    kafka.send(f"{prefix}.ticks", sent + day.between(f"{DAY}T10:00"))
    with Service([day], kafka.address, prefix), kafka.desk(f"{prefix}.levels") as desk, history(kafka) as server:
        desk.wait_for(index="LISTED", type="close", date="2024-01-05")
        cancel(kafka, later_bad_print)
        expected = closes_of(map(orjson.loads, day.replayed()))
        wait_for(lambda: closes_of(before + desk.read()) == expected, "the closes of a replay")
        check_numbers(before + desk.messages)

        def served():
            return {(each["index"], each["date"]): each["unrounded"] for each in server.rows("closes")}

        def written():
            rows = (row for path in sorted(files.glob("*.csv")) for row in csv.DictReader(path.open()))
            return {(row["index"], row["date"]): float(row["unrounded"]) for row in rows}

        wait_for(lambda: served() == written() == expected, lambda: server.log)
        times = [each["ts"] for each in server.rows("levels", index="SX5T2S", date=DAY)]
        assert times == sorted(set(times))
        assert "missing" not in server.log
        assert f"SX5T2S: the restore withdraws a restatement of {DAY}" in server.log

    gearing("journal", day.book_path, *options(kafka), "--out", tmp_path / "journal.jsonl")
    replayed = gearing("replay", day.book_path, tmp_path / "journal.jsonl").stdout.splitlines()
    after_seq = {each["index"]: each["after_seq"] for each in desk.messages if each["type"] == "restored"}
    kept = [orjson.dumps(each) for each in before if each["seq"] <= after_seq[each["index"]]]
    assert sorted(replayed) == sorted(kept + desk.values)


def test_a_restore_that_is_cut_off_publishes_nothing_and_can_be_run_again(kafka, prefix, tmp_path):
    day, path = Day(tmp_path), tmp_path / "stoxx.backup"
    day = Day(tmp_path, events=day.events + NEXT_DAY)
    connection, topics = Connection.from_environment(kafka.address), Topics(f"{prefix}-new")
    store, world = Store(connection, Topics(prefix), day.book), World(day.book, Settings(connection, topics), 10)
    with Service([day], kafka.address, prefix) as service:
        service.wait_until_running()
        kafka.send(f"{prefix}.ticks", day.between(end=f"{DAY}T12:00"))
        with kafka.desk(f"{prefix}.levels") as desk:
            desk.wait_for(index="SX5TS", type="reset")
            kafka.send(f"{prefix}.ticks", day.between(f"{DAY}T12:00"))
            desk.wait_for(index="SX5TS", type="close", date="2024-01-05")
    with patch("gearing.recovery.backup_file.BLOCK_BYTES", 1):
        taken = asyncio.run(back_up(store, path, time_ns()))
    asyncio.run(provision(connection, topics.settings([day.book]), {}))
    restoring = Restoring(BackupFile(path), topics, "a test")

    def cut_short(entries=restoring.backup.entries):
        yield from list(entries())[:3]
        raise KeyboardInterrupt

    with patch.object(restoring.backup, "entries", cut_short), pytest.raises(KeyboardInterrupt):
        asyncio.run(restoring.run(world))
    with pytest.raises(InputError, match="`gearing restore`, once more if it was cut off"):
        asyncio.run(world.store.committed())
    asyncio.run(restoring.run(world))
    with kafka.desk(topics["levels"]) as desk:
        desk.wait_for(len(day.book.indices))
        assert [each["type"] for each in desk.read(0.2)] == ["restored"] * len(day.book.indices)

    async def journal_from(store, bookmark):
        index = (await store.recorded()).journal
        return [entry async for entry in store.entries(index, index.bookmarks[bookmark])]

    for bookmark in range(len(taken.saved.journal.bookmarks)):
        assert asyncio.run(journal_from(world.store, bookmark))[:-2] == asyncio.run(journal_from(store, bookmark))

    # Where Kafka has dropped the journal's start, the rest is still worth having.
    admin, last = kafka.admin(), asyncio.run(world.store.recorded()).journal.bookmarks[-1]
    [deleted] = admin.delete_records([TopicPartition(topics["journal"], 0, last.offset)]).values()
    deleted.result(30)
    assert asyncio.run(back_up(world.store, path, time_ns())).start == last
    assert BackupFile(path).contents.first_entry == last.entry
