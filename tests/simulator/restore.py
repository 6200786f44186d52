"""One seed's run in which the cluster is lost once or twice, and the book is restored from an earlier backup.

The input is sent again from the time that the restore names, from well before it, or from the start. Live input may
come first. The restore itself is sometimes cut off, and run again.
"""

import asyncio
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest.mock import patch

import orjson
from aiokafka.errors import ProducerFenced

from engine.definitions.instants import DAWN_NS, MINUTE_NS, SECOND_NS, rfc3339
from engine.storage import journal, record_parts
from feeds.kafka.state_and_journal import LostEntries
from gearing.live import state
from gearing.recovery.backing_up import back_up
from gearing.recovery.backup_file import BackupFile
from gearing.recovery.restoring import Restoring
from publishers.kafka import Transaction
from tests.simulator.days import made_up_days
from tests.simulator.run import Run, as_a_desk_has_it, replayed
from tests.simulator.service import SETTINGS
from tests.simulator.world import MadeUpWorld


class _Cluster:
    """What a backup and a restore need of a made-up world, beyond what an owner does."""

    def __init__(self, world, book):
        self._world, self.book, self.topics, self.store = world, book, SETTINGS.topics, self
        self.commits_left = 10**9

    def __getattr__(self, name):
        return getattr(self._world, name)

    async def last_commit(self):
        return await self.committed()

    found = last_commit

    async def oldest_bookmark(self, index):
        return index.bookmarks[0]

    async def entries_from(self, partition, first_entry):
        self.journal.clear()  # Here an entry's number is its place in the list.
        return LostEntries(first_entry, 0)

    def store_of(self, book):
        return self.others[book.name]

    def writing(self, max_batch_bytes):
        self.max_batch_bytes = max_batch_bytes
        return self

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        pass

    def begin(self):
        return Transaction(self.partitions)

    async def commit(self, transaction):
        self.commits_left -= 1
        if self.commits_left < 0:
            raise ProducerFenced
        if transaction.records[self.topics["state"], 0]:
            return await self._world.commit(transaction)
        parts = (
            record_parts.Part.read(self.book.name, *each) for each in transaction.records[self.topics["journal"], 0]
        )
        self.journal.extend(record_parts.join([part]) for part in parts)
        return {}


def backed_up(live, path):
    """Takes a backup of a `Simulated`, and returns its path."""
    asyncio.run(back_up(_Cluster(live.world, live.book), path, live.world.now_ns))
    return path


def restore(live, path, cut_off_after=None, others=None):
    """Moves a `Simulated` to a new, empty world, in which the backup has been restored. Returns the lost world."""
    lost, world = live.world, MadeUpWorld(live.book, SETTINGS.topics, live.world.now_ns)
    world.partitions.update(lost.partitions)
    world.now_s, world.tells_of_ends, world.others = lost.now_s, lost.tells_of_ends, others or {}
    restoring, cluster = Restoring(BackupFile(path), SETTINGS.topics, "made up"), _Cluster(world, live.book)
    if cut_off_after is not None:
        cluster.commits_left = cut_off_after
        try:
            asyncio.run(restoring.run(cluster))
        except ProducerFenced:
            assert (world.saved, world.published) == (None, [])
        cluster.commits_left = 10**9
    if not world.saved:
        asyncio.run(restoring.run(cluster))
    live.world, live.book = world, restoring.book
    live.restart()
    return lost


def without_the_lost(messages):
    """What a desk keeps, which has followed every cluster in turn. It is written apart from the product's ledger."""
    kept = []
    for message in messages:
        if message["type"] == "restored":
            kept = [each for each in kept if each["index"] != message["index"] or each["seq"] <= message["after_seq"]]
        else:
            kept.append(message)
    return kept


def simulate_restore(seed, most_events=100):
    """Returns the service after its run, having checked it."""
    random = Random(seed)
    days = made_up_days(random)
    while len(days.arrivals) > most_events:
        days = made_up_days(random)
    remembered = random.choice([0, 4, 30, 100_000])
    with (
        TemporaryDirectory() as folder,
        patch.multiple("feeds.ordering.recent", REMEMBERED=remembered, SAVED=min(remembered, 10)),
        patch("gearing.recovery.backup_file.BLOCK_BYTES", random.choice([1, 5000, 10**6])),
    ):
        run = _RestoredRun(days, random, Path(folder, "book.backup"))
        live = run.play()
    seen = [orjson.loads(line) for world in (*run.lost, live.world) for line in world.published]
    expected = replayed(live.book, days.arrivals, days.end_ns + 30 * MINUTE_NS)
    assert as_a_desk_has_it(without_the_lost(seen))[:2] == as_a_desk_has_it(expected)[:2]
    check_numbers(seen)
    played = live.replayed_journal()
    assert played[len(played) - len(live.published) :] == live.published
    assert without_the_lost(map(orjson.loads, played)) == without_the_lost(seen)
    assert any(isinstance(journal.decode(entry), journal.Restore) for entry in live.journal)
    assert live.pipeline.engine.late_input() is None
    return live


def check_numbers(messages):
    """`seq` jumps at `restored` and nowhere else, and no revision is used twice."""
    last, revisions = {}, []
    for message in messages:
        before, last[message["index"]] = last.get(message["index"], 0), message["seq"]
        assert message["seq"] > before if message["type"] == "restored" else message["seq"] == before + 1
        if message["type"] == "restated":
            revisions.append((message["index"], message["date"], message["revision"]))
    assert len(revisions) == len(set(revisions))


class _RestoredRun(Run):
    def __init__(self, days, random, path):
        super().__init__(days, random)
        self.lost, self._path, self._sent, self._read_at_backup = [], path, [], 0
        turns = sorted(random.sample(range(len(days.arrivals)), min(random.choice([2, 2, 4]), len(days.arrivals))))
        steps = random.choice([[self._back_up, self._lose], [self._back_up, self._lose, self._lose, self._back_up]])
        self._steps = dict(zip(turns, [*steps, self._back_up, self._lose], strict=False))
        self._put, self._live.put = self._live.put, self._put_and_record

    def _put_and_record(self, topic, value, **fields):
        self._put(topic, value, **fields)
        if topic in self._partitions:
            step = self._steps.get(len(self._sent))
            self._sent.append((self._live.world.now_ns, topic, value, fields))
            if step:
                step()

    def _back_up(self):
        live = self._live
        live.world.loses_next_commit = False
        if self._random.random() < 0.7:
            live.commit()
        backed_up(live, self._path)

    def _lose(self):
        live, random = self._live, self._random
        live.world.loses_next_commit = False
        live.world.now_ns += SECOND_NS // 1000
        from_ns = state.decode(BackupFile(self._path).contents.state).sequencer.watermark_ns
        self.lost.append(restore(live, self._path, random.choice([None, None, 0, 1, 3])))
        world, published = live.world, len(live.published)
        if from_ns > DAWN_NS and random.random() < 0.5:
            self._turns(world.now_ns)
            assert not live.pipeline.sequencer.resending or all(
                each["ts"] <= rfc3339(from_ns) or each["type"] != "level" for each in live.messages[published:]
            )
        # The first that was unread at the backup had been sent no earlier than the time that the book had reached.
        from_ns = random.choice([from_ns, from_ns - random.randrange(300 * MINUTE_NS), DAWN_NS])
        for sent_ns, topic, value, fields in self._sent:
            if sent_ns >= from_ns - live.book.delay_ns:
                self._put(topic, value, **fields)
        # These days have few ticks, so a heartbeat must say that the silence since the last one is no hole.
        self._put(None, {"type": "heartbeat", "ts": rfc3339(world.now_ns - SECOND_NS // 1000)})
