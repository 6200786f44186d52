"""A stand-in for gearing.live.world: topics are lists, a commit is one assignment, and time passes when told to."""

import asyncio
from collections import defaultdict
from contextlib import asynccontextmanager
from itertools import groupby

import orjson
from aiokafka import TopicPartition
from aiokafka.errors import ProducerFenced

from engine.storage import journal, record_parts
from feeds.kafka.inputs import Place, name_of
from feeds.records import Record, Records
from gearing.live import state
from gearing.live.store import Committed
from publishers.kafka import Transaction


class MadeUpWorld:
    """It outlives the owners, as a cluster does. It serves as its own store and writer."""

    home = 0

    def __init__(self, book, topics, wall_ns):
        self.now_s, self.now_ns = 0.0, wall_ns
        self.partitions = defaultdict(lambda: 1)
        self.records = defaultdict(list)
        self.published, self.rejects, self.journal, self.saved, self.commits = [], [], [], None, 0
        self.published_ns = []
        """The wall time of each published message's commit."""
        self.records_per_poll = 10**9
        self.tells_of_ends = False
        """Whether a partition that has been read to its end says so, which lets idle ones stop holding time back."""
        self.loses_next_commit = False
        self.background_may_finish = asyncio.Event()
        self.background_may_finish.set()
        self.background_jobs = 0
        self.others = {}
        """By name, the worlds of linked books."""
        self._book, self._topics = book, topics

    def monotonic(self):
        return self.now_s

    def wall_ns(self):
        return self.now_ns

    def append(self, topic, value, partition=0, key=None, sent_ms=None):
        records = self.records[TopicPartition(topic, partition)]
        sent_ms = self.now_ns // 10**6 if sent_ms is None else sent_ms
        records.append(Record(topic, partition, len(records), sent_ms, key, value))

    async def in_background(self, work):
        """The work sees the book as it was at its start, and its result comes when the test lets it."""
        self.background_jobs += 1
        try:
            result = await work
            await self.background_may_finish.wait()
            return result
        finally:
            self.background_jobs -= 1

    async def why_unusable(self, edited):
        return None

    @asynccontextmanager
    async def reading(self, topics, places):
        self.inputs = _Inputs(self, topics, places)
        yield self.inputs

    # The store

    @property
    def store(self):
        return self

    async def committed(self):
        return self.saved and Committed(state.decode(self.saved), self.commits, 0)

    async def state_of(self, name):
        saved = self.others[name].saved if name in self.others else None
        return saved and state.decode(saved)

    async def entries(self, index, start, end=None):
        for entry in self.journal[start.entry : end.entry if end else index.entries]:
            yield journal.decode(entry)

    # The writer

    @asynccontextmanager
    async def writing(self, max_batch_bytes):
        self.max_batch_bytes = max_batch_bytes
        yield self

    async def begin_with_offsets(self, offsets, group):
        return Transaction(self.partitions)

    async def commit(self, transaction):
        if self.loses_next_commit:
            self.loses_next_commit = False
            raise ProducerFenced

        def records(topic):
            return transaction.records[topic, 0]

        def whole(topic):
            parts = (record_parts.Part.read(self._book.name, *record) for record in records(topic))
            return [record_parts.join(group) for _, group in groupby(parts, lambda part: part.number)]

        topics = self._topics
        self.published += (value for _, value in records(topics["levels"]))
        self.published_ns += [self.now_ns] * len(records(topics["levels"]))
        self.rejects += (orjson.loads(value) for _, value in records(topics["rejects"]))
        self.journal += whole(topics["journal"])
        [self.saved] = whole(topics["state"])
        self.commits += 1
        for _, value in records(topics.control(self._book)):
            self.append(topics.control(self._book), value)
        return {}


class _Inputs:
    def __init__(self, world, topics, places):
        self.places, self.lag, self.has_backlog = places, {}, False
        self._world = world
        self._partitions = [TopicPartition(topic, n) for topic in topics for n in range(world.partitions[topic])]

    @property
    def offsets(self):
        return {each: self.places[name_of(each)].offset for each in self._partitions}

    def unread(self, partition):
        return len(self._world.records[partition]) - self.places[name_of(partition)].offset

    @property
    def has_unread(self):
        return any(self.unread(each) > 0 for each in self._partitions)

    async def assign(self, *_):
        for each in self._partitions:
            place = self.places.setdefault(name_of(each), Place(0))
            place.offset = min(place.offset, len(self._world.records[each]))  # A sample of state has its own.
        return []

    async def poll(self, paused):
        await asyncio.sleep(0)
        taken = {}
        for each in self._partitions:
            place = self.places[name_of(each)]
            records = self._world.records[each][place.offset : place.offset + self._world.records_per_poll]
            if records and name_of(each) not in paused:
                taken[each] = Records.of(records)
                place.offset += len(records)
        return taken

    def read_to_end(self):
        if self._world.tells_of_ends:
            yield from ((name_of(each), self._world.now_ns) for each in self._partitions if not self.unread(each))

    def blocked(self):
        return []

    async def has_new_partitions(self):
        return False
