"""One book's service without Kafka: the real owner, driven a turn at a time."""

import asyncio
import weakref
from contextlib import AsyncExitStack
from dataclasses import replace

import orjson
from aiokafka import TopicPartition

from engine.book.links import without_timetables
from engine.errors import InputError
from engine.storage import journal
from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from gearing.live import control
from gearing.live.cluster.owner import Owner
from gearing.live.run.pipeline import REJECT_REASONS
from gearing.live.settings import Settings
from publishers.metrics.stats import BookStats
from tests.simulator.world import MadeUpWorld

SETTINGS = Settings(Connection("unused:1"), Topics("unused"), wall_clock=False)
WALL_NS = 4_000_000_000 * 10**9
"""Later than any made-up event."""


def _of_the_world(name):
    return property(lambda self: getattr(self.world, name), lambda self, value: setattr(self.world, name, value))


def _close(loop):
    loop.set_exception_handler(lambda *_: None)  # A test may end while a correction is under way.
    loop.close()


class Simulated:
    """On the event clock, unless `wall_ns` starts a wall clock. `saved` is a committed state to carry on from."""

    published, rejects, journal = map(_of_the_world, ("published", "rejects", "journal"))

    def __init__(self, book, saved=None, wall_ns=None, partitions=()):
        self._settings = replace(SETTINGS, wall_clock=wall_ns is not None)
        self.world = MadeUpWorld(book, SETTINGS.topics, wall_ns or WALL_NS)
        self.world.partitions.update(partitions)
        self.world.tells_of_ends = wall_ns is not None
        self.book = book
        self._loop, self._ownership = asyncio.new_event_loop(), AsyncExitStack()
        self._run = self._loop.run_until_complete
        weakref.finalize(self, _close, self._loop)
        self.restart(saved)

    def restart(self, saved=None, book=None):
        """Kills the owner, and starts another from the last commit, or from `saved`. A `book` is an edit."""
        book = book or self.book
        self.start_with_file(book, saved)
        assert without_timetables(self.pipeline.book.document) == without_timetables(book.document), self.stats.refusal
        self.book = book

    def start_with_file(self, book, saved=None, **settings):
        """The same for a worker whose file may not be the one that runs."""
        self._run(self._ownership.aclose())
        self.world.saved = saved or self.world.saved
        self.stats = BookStats(book, self._settings.wall_clock, REJECT_REASONS)
        self._owner = Owner(book, replace(self._settings, **settings), self.stats, world=self.world)
        self._run(self._ownership.enter_async_context(self._owner.running()))

    @property
    def pipeline(self):
        return self._owner.pipeline

    @property
    def is_outdated(self):
        return self._owner.is_outdated

    # Input

    def put(self, topic, *values, **record_fields):
        """Writes to a topic, or with None to the book's first. A value that is not bytes or None is written as JSON."""
        for value in values:
            encoded = value if value is None or isinstance(value, bytes) else orjson.dumps(value)
            self.world.append(topic or SETTINGS.topics.inputs(self.book)[0], encoded, **record_fields)

    def deliver(self, topic, *values, **record_fields):
        """Has the owner read these values, with no time passing."""
        self.put(topic, *values, **record_fields)
        self.work()

    def send(self, events, correct=True, topic=None):
        """Returns the state committed after them. Without `correct`, late input waits as long as the engine lets it."""
        self.deliver(topic, *events)
        if correct:
            self.wait(100)
        return self.commit()

    def ask(self, request):
        """Writes an operator's request to the control topic."""
        self.put(SETTINGS.topics.control(self.book), control.encode(request))

    def answers(self):
        records = self.world.records[TopicPartition(SETTINGS.topics.control(self.book), 0)]
        return [each for record in records if isinstance(each := control.decode(record.value), control.Answer)]

    def restate(self, request):
        """Returns the messages that the request gave. Raises InputError if it is refused."""
        self.commit()
        before = len(self.published)
        self.ask(request)
        self.work()
        self.commit()
        if error := self.answers()[-1].error:
            raise InputError(error)
        self.restart()
        return self.messages[before:]

    # Time

    def turn(self, seconds=0.0):
        """One round of the owner, after this much time. Only a wall clock moves with it."""
        self.world.now_s += seconds
        self.world.now_ns += round(seconds * 10**9) * self._settings.wall_clock
        self._run(self._owner.turn())

    def work(self):
        """Turns until the input is read and no correction is under way."""
        world = self.world
        world.background_may_finish.set()
        for _ in range(10_000):
            self.turn()
            if not (self.pipeline.is_behind or world.inputs.has_unread or self._owner.is_correcting):
                return
        raise AssertionError("the owner does not come to rest")

    def wait(self, seconds):
        """Lets late input have its turn: the owner notices it, and takes it in once it has been quiet."""
        for part in (0.1, seconds):
            self.turn(part)
            self.work()

    def catch_up(self):
        """Every topic has been read to its end, and the grace has passed."""
        self.work()
        self.world.now_ns += 10**10
        told, self.world.tells_of_ends = self.world.tells_of_ends, True
        self.work()
        self.world.tells_of_ends = told
        self.wait(100)
        self.commit()

    def commit(self):
        self._run(self._owner.commit())
        return self.world.saved

    # What came of it

    @property
    def messages(self):
        return [orjson.loads(line) for line in self.world.published]

    @property
    def replays(self):
        return sum(isinstance(journal.decode(entry), journal.Restatement) for entry in self.journal)

    def entries(self, *span):
        return self.world.entries(*span)

    def replayed_journal(self):
        player = journal.Player()
        played = (messages for entry in self.journal for messages in player.play(journal.decode(entry)))
        return [orjson.dumps(message) for messages in played for message in messages]
