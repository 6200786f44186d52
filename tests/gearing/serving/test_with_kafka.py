"""`gearing serve` on real Kafka, through what goes wrong: kill -9, a full disk, a lost broker and expired records."""

import random
import resource
import time

import orjson
import pytest
from confluent_kafka import TopicPartition

from gearing.live.books.editions import fingerprint
from tests.publishers.scenes import EVENTS, Scene
from tests.support.builders import TUESDAY, make_book, only, short
from tests.support.days import Day
from tests.support.history import Serve, a_level
from tests.support.kafka import Kafka
from tests.support.servers import wait_for
from tests.support.service import Service
from tests.support.worker import gearing

pytestmark = pytest.mark.servers


def create_topics(kafka, prefix, partitions=1):
    kafka.create(f"{prefix}.levels", partitions)
    kafka.create(f"{prefix}.latest")


def serving(kafka, prefix, folder, *options):
    return Serve("--kafka", kafka.address, "--prefix", prefix, "--data", folder / "data", *options)


def wait_for_levels(server, expected):
    """Nothing lost, doubled or changed."""
    last = {each["index"]: each["seq"] for each in expected}
    wait_for(lambda: {row["index"]: row["seq"] for row in server.rows("latest")} == last, lambda: server.log)
    assert server.rows("levels") == sorted(expected, key=lambda each: (each["date"], each["index"], each["seq"]))


def drop_records(kafka, topic):
    admin = kafka.admin()
    [deleted] = admin.delete_records([TopicPartition(topic, 0, -1)]).values()
    deleted.result(30)


def test_kill_9_and_a_full_disk_lose_and_double_nothing(kafka, prefix, tmp_path):
    create_topics(kafka, prefix, partitions=2)
    producer = kafka.producer(transactional_id=prefix)
    producer.init_transactions(60)
    sent, chance = [], random.Random(24)

    def publish(minutes, commit=True):
        start = len(sent) // 40 + 1
        levels = [
            a_level(f"I{n:02}", seq, chance.uniform(1, 9)) for seq in range(start, start + minutes) for n in range(40)
        ]
        producer.begin_transaction()
        for level in levels:
            producer.produce(f"{prefix}.levels", orjson.dumps(level), partition=int(level["index"][1:]) % 2)
        producer.flush(60)
        producer.commit_transaction(60) if commit else producer.abort_transaction(60)
        sent.extend(levels * commit)

    for _ in range(3):
        with serving(kafka, prefix, tmp_path) as server:
            server.wait_until_ready()
            publish(3, commit=False)
            publish(60)
            time.sleep(chance.uniform(0, 0.05))
    with serving(kafka, prefix, tmp_path) as server:
        wait_for_levels(server, sent)
        # No file may grow or be written beyond its start, which is what a full disk does to a database.
        unlimited = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (4096, resource.RLIM_INFINITY))
        before = list(sent)
        publish(30)
        wait_for(lambda: "The store cannot be written" in server.get("readyz").text, "the fault")
        assert "Make room" in server.rows("latest")[0]["warning"]
        assert server.metric('fault{part="store"}') == 1
        wait_for_levels(server, before)
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, unlimited)
        wait_for_levels(server.wait_until_ready(), sent)
        assert server.rows("books")[0]["missing"] == []
        assert server.stop() == 0


def test_a_lost_broker_shows_and_a_replaced_topic_is_read_again(prefix, tmp_path):
    scene = Scene(make_book(short()), [*EVENTS, (TUESDAY, "U", 176)])
    with Kafka(tmp_path) as kafka, serving(kafka, prefix, tmp_path) as server:
        wait_for(lambda: "has no topic" in server.get("readyz").text, "the word on the topics")
        create_topics(kafka, prefix)
        kafka.send(f"{prefix}.levels", sent := scene.until("09:30"))
        wait_for(lambda: server.metric("stored_messages_total") == len(sent), "the messages")
        kafka.kill()
        wait_for(lambda: "cannot be read" in server.rows("latest")[0]["warning"], "the warning")
        assert (server.get("readyz").status_code, server.rows("levels")) == (503, only(sent, "level"))
        kafka.start(0)
        kafka.send(f"{prefix}.levels", [b"junk", *(more := scene.until("10:00"))])
        wait_for_levels(server.wait_until_ready(), only(sent := sent + more, "level"))
        assert server.metric("unreadable_records_total") == 1
        server.stop()

        admin = kafka.admin()
        admin.delete_topics([f"{prefix}.levels"])[f"{prefix}.levels"].result(30)
        wait_for(lambda: f"{prefix}.levels" not in admin.list_topics(timeout=5).topics, "the topic to go")
        kafka.create(f"{prefix}.levels")
        kafka.send(f"{prefix}.levels", sent[-5:] + (more := scene.until(f"{TUESDAY}T10:00")))
        with serving(kafka, prefix, tmp_path) as again:
            wait_for_levels(again, only(sent + more, "level"))
            assert "read from its start" in again.log


def test_beside_the_service(kafka, prefix, tmp_path):
    """Two servers follow a real worker. One is down while Kafka drops messages, and is filled from the journal."""
    day, files, behind = Day(tmp_path), tmp_path / "files", tmp_path / "behind"
    with (
        Service([day], kafka.address, prefix) as service,
        serving(kafka, prefix, tmp_path, "--end-of-day", files) as server,
    ):
        service.wait_until_running()
        kafka.send(f"{prefix}.ticks", [*day.between(None, "2024-01-04T10:20"), b"junk"])
        with serving(kafka, prefix, behind) as other:
            wait_for(lambda: "blackout" in [row["phase"] for row in other.rows("latest")], "the blackout")
        [book] = wait_for(
            lambda: [each for each in server.rows("books") if each["rejects"] and each["running"]], "a reject"
        )
        assert (book["edition"], book["clock"], book["rejects"][0]["reason"]) == (
            fingerprint(day.book),
            "event",
            "junk",
        )

        kafka.send(f"{prefix}.ticks", day.between("2024-01-04T10:20"))
        wait_for(lambda: (files / "stoxx-2024-01-04-r0.csv").exists(), "the end-of-day file")
        live = ["--kafka", kafka.address, "--prefix", prefix]
        gearing("restate", day.book_path, *live, "--reason", "r", "--replace", "SX5GT@2024-01-04=14000", "--yes")
        wait_for(lambda: (files / "stoxx-2024-01-04-r1.csv").exists(), "its revision")
        assert (files / "stoxx-2024-01-04-r1.csv").read_bytes() == server.get("api/closes", format="csv").content
        [record] = wait_for(
            lambda: server.get("board/audit").json().get("stoxx", {}).get("records"), lambda: server.log
        )
        assert (record["action"], record["reason"]) == ("restate", "r")
        with kafka.desk(f"{prefix}.levels") as desk, kafka.desk(f"{prefix}.latest") as states:
            desk.wait_for(3, type="restated")
            assert server.rows("levels", index="SX5TS") == only(desk.messages, "level", "SX5TS")
            [row] = server.rows("latest", index="SX5TS")
            assert states.wait_for(index="SX5TS", seq=row["seq"])[-1].items() <= row.items()

        service.stop()
        kafka.send(f"{prefix}.ticks", day.between(None, "2024-01-04T09:01")[-3:])
        wait_for(lambda: [(each["running"], each["lag"]) for each in server.rows("books")] == [(False, 3)], "the stop")

        drop_records(kafka, f"{prefix}.levels")
        with serving(kafka, prefix, behind) as other:
            other.wait_for_log("stoxx: messages of 2024-01-04 are missing.*--fill")
            assert other.rows("books")[0]["missing"] == [{"from": "2024-01-04", "to": "2024-01-04"}]
            assert (other.rows("closes"), other.metric("missing_spans")) == ([], 1)
        gearing("journal", day.book_path, *live, "--out", tmp_path / "journal.jsonl.gz")
        with serving(kafka, prefix, behind, "--fill", tmp_path / "journal.jsonl.gz") as other:
            assert other.wait_until_ready().rows("books")[0]["missing"] == []
            for route in ("levels", "closes", "notices"):
                assert other.rows(route) == server.rows(route)
