"""`subscribe`, `gearing watch` and the example, on real Kafka."""

import asyncio
import signal
import subprocess
import sys
from contextlib import aclosing, closing
from functools import partial

import orjson
import pytest

from engine.errors import ServiceError
from feeds.kafka.subscriber import subscribe
from gearing import subscribe as subscribe_as_a_desk
from tests.publishers.scenes import Scene
from tests.support.builders import MONDAY, make_book, short
from tests.support.servers import ROOT, free_port, wait_for
from tests.support.worker import COMMAND, gearing

pytestmark = pytest.mark.servers


class Service:
    """Stands in for a worker, so that a test can hold a transaction open or abort it."""

    def __init__(self, kafka, prefix, name="test"):
        self.scene, self._prefix = Scene(make_book(short(), name=name)), prefix
        self.producer = kafka.producer(transactional_id=f"{prefix}.{name}")
        self.producer.init_transactions(60)

    def write(self, messages, latest=(), partition=0):
        self.producer.begin_transaction()
        for topic, values, place in (("levels", messages, partition), ("latest", latest, 0)):
            for value in values:
                self.producer.produce(f"{self._prefix}.{topic}", orjson.dumps(value), value["index"], partition=place)
        assert self.producer.flush(60) == 0

    def publish_until(self, time):
        self.write(self.scene.until(time), self.scene.latest())
        self.producer.commit_transaction(60)

    def abort_a_wrong_level(self):
        wrong = {"level": 666.0, "seq": 9999}
        self.write([Scene().until("09:00:00")[-1] | wrong], [self.scene.latest()[0] | wrong])
        self.producer.abort_transaction(60)


@pytest.fixture
def service(kafka, prefix):
    kafka.create(f"{prefix}.levels", 2)
    kafka.create(f"{prefix}.latest")
    return Service(kafka, prefix)


def subscription(kafka, prefix):
    return aclosing(subscribe({"bootstrap_servers": kafka.address}, f"{prefix}.levels", f"{prefix}.latest"))


async def seqs_through(stream, last):
    seqs = []
    while last not in seqs:
        seqs += [each["seq"] for each in await asyncio.wait_for(anext(stream), 60) if each["book"] == "test"]
    return seqs


async def test_the_state_comes_first_and_then_only_what_is_committed_after_it(kafka, prefix, service):
    service.publish_until("09:02:00")
    service.publish_until("09:05:00")
    service.abort_a_wrong_level()
    async with subscription(kafka, prefix) as stream:
        assert [(state["type"], state["seq"]) for state in await anext(stream)] == [("latest", 1 + 6)]
        service.abort_a_wrong_level()
        kafka.send(f"{prefix}.levels", [b"junk", {"v": 1}, None])
        service.publish_until("09:08:00")
        assert await seqs_through(stream, 10) == [8, 9, 10]


async def test_no_gap_when_another_books_open_transaction_holds_the_state_back(kafka, prefix, service):
    service.publish_until("09:02:00")
    other = Service(kafka, prefix, "other")
    other.write(other.scene.until("09:00:00"), other.scene.latest(), partition=1)
    service.publish_until("09:05:00")
    async with subscription(kafka, prefix) as stream:
        assert [state["seq"] for state in await anext(stream)] == [4]
        other.producer.commit_transaction(60)
        assert await seqs_through(stream, 7) == [7]
        service.publish_until("09:06:00")
        assert await seqs_through(stream, 8) == [8]


def lines_until(command, words, path, then=lambda: None):
    """Stops the command with Ctrl-C once it has printed the words. `then` runs after its first line."""
    # A shell ignores SIGINT in its background jobs, and their children inherit that.
    heed_interrupts = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with path.open("wb") as out, subprocess.Popen(command, stdout=out, preexec_fn=heed_interrupts) as process:
        try:
            wait_for(path.read_text, "the first line")
            then()
            wait_for(lambda: words in path.read_text(), path.read_text)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
    return path.read_text().splitlines()


def test_watch_joins_in_a_blackout(kafka, prefix, service, tmp_path):
    service.publish_until("09:30:00")
    Service(kafka, prefix, "other").publish_until("09:01:00")
    options = ["--kafka", kafka.address, "--prefix", prefix, "--book", "test", "--timezone", "Europe/Berlin"]
    command = [*COMMAND, "watch", *options, "--recorded"]
    assert lines_until(command, "10:36:00", tmp_path / "out", lambda: service.publish_until("09:36:00")) == [
        f"{MONDAY} 10:25:00+01:00  test  SHORT  latest: 400.00 (BLACKOUT, resumes 10:35:30)",
        f"{MONDAY} 10:35:30+01:00  test  SHORT  reset: new references 400.00 at an underlying of 160.00",
        f"{MONDAY} 10:35:30+01:00  test  SHORT  level: 400.00 (reset)",
        f"{MONDAY} 10:36:00+01:00  test  SHORT  level: 375.00 (live)",
    ]
    once = gearing("watch", *options, "--once", "--index", "SHORT", "--index", "TYPO")
    assert b"latest: 375.00 (NO LEVEL for " in once.stdout
    assert once.stderr == b"gearing: --index TYPO: nothing has been published under this name.\n"


def test_watch_names_what_is_wrong_and_creates_no_topic(kafka, prefix):
    assert b"check --prefix" in gearing("watch", "--kafka", kafka.address, "--prefix", prefix, status=1).stderr
    assert not [topic for topic in kafka.admin().list_topics(timeout=30).topics if topic.startswith(prefix)]
    nobody = f"127.0.0.1:{free_port()}"
    (line,) = gearing("watch", "--kafka", nobody, status=1).stderr.splitlines()
    assert b"Check --kafka" in line
    assert b"not a time zone" in gearing("watch", "--kafka", nobody, "--timezone", "Mars", status=2).stderr


def test_the_example_joins_late_prices_from_the_terms_and_sees_no_aborted_level(kafka, prefix, service):
    service.publish_until("09:05:00")
    command = [sys.executable, ROOT / "examples" / "subscriber.py", kafka.address, prefix]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as example:
        try:
            assert example.stdout.readline() == f"{MONDAY}T09:05:00Z SHORT is live, at 1000.0\n"
            service.abort_a_wrong_level()
            service.publish_until("12:00:00")
            # The minutes outside the blackout, the reset's level, and the notices.
            lines = [example.stdout.readline().rstrip() for _ in range(115 - 10 + 1 + 4)]
            example.send_signal(signal.SIGINT)
            assert example.wait(30) == 0
        finally:
            example.kill()
    for expected in (
        "09:11:00Z SHORT level 900.0, repriced 900.000000",
        f"09:25:30Z SHORT blackout: planned, levels resume at {MONDAY}T09:35:30Z",
        "09:36:00Z SHORT level 375.0, repriced 375.000000",
        "12:00:00Z SHORT close 360.0 (official)",
    ):
        assert f"{MONDAY}T{expected}" in lines


async def test_the_public_subscription_serves_both_kinds_of_loop(kafka, prefix, service):
    other = Service(kafka, prefix, "other")
    for each in (service, other):
        each.publish_until("09:02:00")
    messages = subscribe_as_a_desk(kafka.address, prefix=prefix, book="test", index=["SHORT"])
    with closing(iter(messages)) as plain:  # inside a running event loop, as in a notebook
        async with aclosing(aiter(messages)) as awaited:
            assert [(each["type"], each["seq"]) for each in (next(plain), await anext(awaited))] == [("latest", 4)] * 2
            for each in (other, service):
                each.publish_until("09:04:00")
            got = [next(plain), next(plain), await anext(awaited), await anext(awaited)]
            assert [(each["book"], each["seq"]) for each in got] == [("test", 5), ("test", 6)] * 2
    with pytest.raises(ServiceError, match="has no topic"):
        next(iter(subscribe_as_a_desk(kafka.address, prefix=f"{prefix}-none")))
