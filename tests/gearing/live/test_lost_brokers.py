"""Brokers that die, move or come back with too little."""

import asyncio
from contextlib import aclosing

import orjson
import pytest

from engine.errors import GearingError
from engine.storage.journal import Player
from feeds.kafka.subscriber import subscribe
from gearing.kafka.connection import Connection
from gearing.kafka.provision import existing_topics
from gearing.kafka.topics import Topics
from gearing.live.cluster.owner import Owner
from gearing.live.settings import Settings
from gearing.live.store import Store
from publishers.metrics.stats import BookStats
from tests.support.days import assert_published, by_index
from tests.support.kafka import Kafka
from tests.support.servers import free_port, wait_for
from tests.support.service import Service

pytestmark = pytest.mark.servers

MORNING = "2024-01-04T09:10"
IN_BLACKOUT = "2024-01-04T10:18"


async def test_workers_and_watchers_find_the_cluster_at_another_of_their_addresses(day, tmp_path, stack):
    kafka = stack.enter_context(Kafka(tmp_path, settings={"broker.session.timeout.ms": 3000}))
    new_port = free_port()
    addresses = f"{kafka.address},127.0.0.1:{new_port}"
    workers = [stack.enter_context(Service([day], addresses, "g")).wait_until_member() for _ in range(2)]
    async with aclosing(subscribe({"bootstrap_servers": addresses}, "g.levels", "g.latest")) as watching:
        await anext(watching)
        kafka.send("g.ticks", day.between(end=IN_BLACKOUT))
        await anext(watching)
        kafka.kill()
        for worker in workers:
            wait_for(lambda worker=worker: "not in the consumer group" in worker.get("/readyz"), "the loss to show")
        kafka.move(new_port)
        kafka.start(0)
        kafka.send("g.ticks", day.between(IN_BLACKOUT))
        async with asyncio.timeout(90):
            while not any(message["type"] == "close" for message in await anext(watching)):
                pass
    assert_published(stack.enter_context(kafka.desk("g.levels")), day.replayed())
    for worker in workers:
        worker.wait_until(lambda worker=worker: worker.get("/readyz") == "ok\n", "readiness")


def test_a_cluster_of_three_loses_one_broker_and_then_commits(day, tmp_path, stack, caplog):
    """One story, since three brokers take long to start."""
    quick = {"broker.session.timeout.ms": 4000, "broker.heartbeat.interval.ms": 500}
    kafka = stack.enter_context(Kafka(tmp_path, nodes=3, controllers=1, settings=quick))

    def serve(prefix, **settings):
        return stack.enter_context(Service([day], kafka.address, prefix, **settings))

    unsafe = {"cleanup.policy": "compact", "unclean.leader.election.enable": "true"}
    kafka.create("g.state", settings=unsafe, brokers=[1, 2])
    witness = serve("g").wait_until_running()
    assert "g.state: unclean.leader.election.enable=true may lose records" in caplog.text
    assert "g.state: 2 replica(s) may lose records" in caplog.text
    kafka.send("g.ticks", day.between(end=MORNING))
    levels = stack.enter_context(kafka.desk("g.levels"))
    levels.wait_for(index="SX5TS", ts="2024-01-04T08:09:00Z")

    # For some seconds the others still name the dead broker, so a third of all questions go to it.
    kafka.kill(2)
    starting = serve("starting")
    for _ in range(12):
        assert "g.state" in asyncio.run(existing_topics(Connection(kafka.address)))
    starting.wait_until_running().stop()

    admin = kafka.admin()
    wait_for(lambda: len(admin.list_topics(timeout=5).brokers) == 2, "the cluster to notice")
    serve("later").wait_until_running().stop()
    assert len(admin.list_topics(timeout=5).topics["later.state"].partitions[0].replicas) == 3
    assert kafka.settings_of("later.state")["unclean.leader.election.enable"] == "false"

    # Only broker 1 gets these commits. It dies, and broker 2 comes back and leads without them.
    kafka.send("g.ticks", day.between(MORNING, IN_BLACKOUT))
    levels.wait_for(index="SX5DLG", ts="2024-01-04T09:17:00Z")
    kafka.kill(1)
    kafka.start(2)
    kafka.send("g.ticks", day.between(IN_BLACKOUT))
    assert "Kafka has lost commits" in witness.why_it_ended()
    assert "Kafka has lost commits" in serve("g").why_it_ended()  # though it never saw them made
    command = Owner(day.book, Settings(Connection(kafka.address), Topics("g")), BookStats(day.book, False, ()))
    with pytest.raises(GearingError, match="Kafka has lost commits"):
        asyncio.run(command.handle_requests_only(-1))
    numbers = [(message["index"], message["seq"]) for message in levels.read(0.3)]
    assert len(numbers) == len(set(numbers))

    # The journal has kept what the lost commits wrote. Its replay must give the history that went on.
    serve("g", accept_lost_commits=True)
    levels.wait_for(3, type="close")
    store = Store(Connection(kafka.address), Topics("g"), day.book)
    assert by_index(asyncio.run(replayed_journal(store))) == by_index(day.replayed())


async def replayed_journal(store):
    index = (await store.recorded()).journal
    player = Player()
    entries = [entry async for entry in store.entries(index, index.bookmarks[0])]
    return [orjson.dumps(message) for entry in entries for messages in player.play(entry) for message in messages]
