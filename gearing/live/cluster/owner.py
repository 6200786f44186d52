"""A worker's ownership of one book: fence, recover, then read, step and commit until stopped or fenced.

Nothing is retried in place. After any error the ownership ends, and the next begins from the last committed state.
"""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date
from time import monotonic, perf_counter

from aiokafka import TopicPartition

from engine.book.book import Book
from engine.definitions.instants import rfc3339
from engine.errors import GearingError
from engine.view import EngineView
from feeds.kafka.consumer import DEADLINE_S, consuming
from feeds.kafka.inputs import Place, name_of
from feeds.kafka.state_and_journal import entries_from
from gearing.checking import warnings_ahead
from gearing.live.books.book_file import AssignedBook
from gearing.live.books.linked_hours import HoursWatch, with_running_hours
from gearing.live.cluster.heartbeats import Heartbeats
from gearing.live.corrections.corrector import Corrector
from gearing.live.deployment import Deployment
from gearing.live.oversight.clerk import Clerk
from gearing.live.run.committer import AfterCommit, Committer
from gearing.live.run.pipeline import Pipeline
from gearing.live.settings import Settings
from gearing.live.state import BookState, JournalIndex
from gearing.live.world import World
from publishers.kafka import Writer
from publishers.metrics.stats import BookStats

log = logging.getLogger("gearing")

_CHORES_EVERY_S = 1.0
_KEYED_OUTPUTS = ("levels", "latest", "rejects")


class Owner:
    """Runs one book from its last commit until it is stopped or something fails. It is used once."""

    def __init__(
        self,
        book: Book,
        settings: Settings,
        stats: BookStats,
        after_commit: AfterCommit = lambda *_: None,
        poll_ms: int = 10,
        given: AssignedBook | None = None,
        world: World | None = None,
    ) -> None:
        """A worker passes `given`, with what it has learnt in its earlier ownerships of the book."""
        self._given = given or AssignedBook(book, settings, stats)
        self._book = book
        self._settings = settings
        self._stats = stats
        self._after_commit = after_commit
        self._topics = settings.topics
        self._world = world or World(book, settings, poll_ms)
        self._chores_at = 0.0
        self._silent_books: set[str] = set()
        self.is_outdated = False
        """Whether an edit has been accepted, here or in a linked book's hours. The next ownership takes it up."""
        self._control = self._topics.control(book)
        self._warned_for: date | None = None

    async def run(self, stop: asyncio.Event) -> None:
        async with self.running():
            while not (stop.is_set() or self.is_outdated):
                await self.turn()
            await self.commit()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Takes the book over. Within this, each `turn` moves it on."""
        async with self._recovered(reads_input=True):
            book = self._book
            how = f"resumed from commit {commits}" if (commits := self._committer.commits) else "started"
            self.pipeline.advance(self._world.wall_ns())
            await self.commit()
            self._given.note_committed()
            log.info("%s: %s", book.name, how)
            if self.pipeline.was_edited:
                log.warning("%s: the book differs from the one that ran last, and takes its place", book.name)
            if self.pipeline.sequencer.resending:
                log.warning(
                    "%s: it has been restored, so time waits for its input from %s on. Send that again, up to where "
                    "the live input starts. To publish that time from the last prices instead, add --fill-gap.",
                    *(book.name, rfc3339(self.pipeline.sequencer.watermark_ns)),
                )
            elif self.pipeline.waits_for_history:
                log.warning(
                    "%s: the base date, %s, is long past, so time moves by events until they are recent. "
                    "Feed the history since then, or give the book a recent `base_date`.",
                    *(book.name, book.base_date),
                )
            self._stats.running = True
            try:
                yield
            finally:
                self._stats.running = False
                self._stats.seen_running_at = monotonic()

    async def handle_requests_only(self, through_offset: int) -> None:
        """Carries out the requests on the control topic, and reads no input."""
        async with consuming(self._settings.connection.consumer_options, group_id=self._topics["workers"]) as consumer:
            async with asyncio.timeout(DEADLINE_S):  # so that lost commits stop this process as they stop a worker
                await Heartbeats({self._control: self._stats}).read(consumer, [self._control])
        async with self._recovered(reads_input=False):
            while self._inputs.offsets[TopicPartition(self._control, 0)] <= through_offset:
                for records in (await self._inputs.poll(set())).values():
                    self._clerk.handle(records)
            while self._corrector.is_busy:
                await self._corrector.work(has_backlog=False, takes_late_input=False)
                await self._corrector.wait()
            await self.commit()

    @asynccontextmanager
    async def _recovered(self, reads_input: bool) -> AsyncIterator[None]:
        started = perf_counter()
        # Fencing comes before reading, so that no earlier owner can commit after the state has been read.
        async with self._world.writing(self._given.max_batch_bytes) as writer:
            places = await self._resume(writer, takes_edit=reads_input)
            read = self._topics.read_by(self._book) if reads_input else [self._control]
            async with self._world.reading(read, places) as self._inputs:
                await self._assign()
                self._stats.timed("recovery", perf_counter() - started)
                try:
                    yield
                finally:
                    self._hours_watch.abandon()
                    self._corrector.abandon()
                    await self._committer.abandon()

    async def _resume(self, writer: Writer, takes_edit: bool) -> dict[str, Place]:
        """Builds the book's pipeline from its last commit. Returns how far its input had been read."""
        topics = self._topics
        known_commits = self._stats.commits  # before reading: a later owner may add to them meanwhile
        committed = await self._world.store.committed()
        self._given.check_commits(committed.number if committed else 0, known_commits)
        saved = committed.state if committed else None
        if committed and committed.number < known_commits:
            await self._disown_later_entries(committed.state.journal)
        choice, refusal = self._given.choose(saved), None
        edit = saved.docket.edit if saved and takes_edit else None
        if saved and edit:
            try:
                choice = await self._given.take_up(edit, saved, self._world.why_unusable)
            except GearingError as error:
                refusal = str(error)
        self._book = self._stats.book = await with_running_hours(choice.book, self._world.state_of)
        self._hours_watch = HoursWatch(self._book, self._world.state_of, self._world.monotonic())
        deployment = Deployment(choice.editions, self._pin_partitions(writer, saved))
        home = {name: self._world.store.home % writer.partitions[topics[name]] for name in ("state", "journal")}
        self.pipeline = Pipeline(self._book, self._settings, self._stats, saved or JournalIndex(home["journal"]))
        self._committer = Committer(
            self.pipeline,
            writer,
            topics,
            self._stats,
            self._after_commit,
            state_partition=committed.partition if committed else home["state"],
            commits=max(committed.number if committed else 0, known_commits),
            deployment=deployment,
            clock=self._world.monotonic,
        )
        self._clerk = Clerk(self.pipeline, self._committer, topics.prefix, self._world.wall_ns)
        self._clerk.note_start(edit is not None, refusal)
        self._corrector = Corrector(self.pipeline, self._committer, self._clerk, self._world)
        return saved.places if saved else {}

    async def _disown_later_entries(self, index: JournalIndex) -> None:
        """The journal may still hold what the lost commits wrote, and a replay must not take that for the new."""
        async with consuming(self._settings.connection.consumer_options) as consumer:
            index.lost.append(await entries_from(consumer, self._topics["journal"], index.partition, index.entries))

    def _pin_partitions(self, writer: Writer, saved: BookState | None) -> dict[str, int]:
        """A key that moved to a new partition would be read out of order, and leave an old `latest` behind."""
        earlier = saved.deployment.partitions if saved else {}
        pinned = {}
        for name in _KEYED_OUTPUTS:
            existing = writer.partitions[self._topics[name]]
            pinned[name] = min(earlier.get(name, existing), existing)
            writer.partitions[self._topics[name]] = pinned[name]
        return pinned

    async def _assign(self) -> None:
        for loss in await self._inputs.assign(self._settings.skip_expired):
            log.error("%s: %s. Going on without them, as --skip-expired asks.", self._book.name, loss)
        partitions, inputs = self._inputs.offsets, self._topics.inputs(self._book)
        self.pipeline.links.set_partitions(name_of(each) for each in partitions if each.topic == self._topics["levels"])
        if names := [name_of(each) for each in partitions if each.topic in inputs]:
            self.pipeline.sequencer.set_partitions(names)

    async def turn(self) -> None:
        """Reads what has come, steps the engine, corrects and commits, each as far as it is due."""
        pipeline, committer, inputs = self.pipeline, self._committer, self._inputs
        if self._corrector.holds_book_up:
            await self._corrector.wait()
        elif pipeline.is_behind:
            await asyncio.sleep(0)
        else:
            await self._read()
        pipeline.advance(self._world.wall_ns())
        await self._corrector.work(inputs.has_backlog)
        if committer.is_due(inputs.has_backlog):
            await committer.begin(inputs)
        # In a backlog, reading goes on during a commit. Otherwise nothing must get in a commit's way.
        if not (inputs.has_backlog and committer.is_under_way):
            await committer.finish()
        if self._world.monotonic() >= self._chores_at:
            self._chores_at = self._world.monotonic() + _CHORES_EVERY_S
            await self._do_chores()
        self._note_progress()

    @property
    def is_correcting(self) -> bool:
        return self._corrector.is_busy

    async def _read(self) -> None:
        pipeline = self.pipeline
        started = perf_counter()
        fetched = await self._inputs.poll(pipeline.sequencer.partitions_to_pause())
        if fetched:
            self._stats.timed("consume", perf_counter() - started)
        requests = []
        for partition, records in fetched.items():
            if partition.topic == self._control:
                requests += records
            if partition.topic == self._topics["levels"] and pipeline.links:
                pipeline.take_linked(records)
            if partition.topic in self._topics.inputs(self._book):
                await pipeline.intake.prepare(records)
                pipeline.take(name_of(partition), records, self._world.wall_ns())
        for name, wall_ns in self._inputs.read_to_end():
            pipeline.sequencer.read_to_end(name, wall_ns)
            pipeline.links.read_to_end(name, wall_ns)
        if requests:
            self._clerk.handle(requests)
            self.is_outdated |= pipeline.docket.editing is not None

    def _note_progress(self) -> None:
        self._stats.progressed_at = monotonic()

    async def commit(self) -> None:
        await self._committer.begin(self._inputs)
        await self._committer.finish()

    async def _do_chores(self) -> None:
        engine = self.pipeline.engine
        self.pipeline.count()
        self._stats.lag = {place: lag for place, lag in self._inputs.lag.items() if place[0] != self._control}
        if not (self.pipeline.output.messages or self._committer.is_under_way):
            self._stats.observe(engine)
        self._committer.note_phases()
        self._clerk.drop_lapsed()
        for warning in engine.take_warnings():
            log.warning("%s: %s", self._book.name, warning)
        blocked = self._inputs.blocked()
        for name in set(blocked) - set(self._stats.blocked):
            log.warning("%s: time stands still: a producer has left a transaction open on %s", self._book.name, name)
        self._stats.blocked = blocked
        session = EngineView(engine).session
        if session and session.date != self._warned_for:
            self._warned_for = session.date
            warnings = warnings_ahead(self._book, max(self._warned_for, self._book.base_date))
            self._stats.gaps = len(warnings)
            for warning in warnings:
                log.warning("%s: %s", self._book.name, warning)
        if self.pipeline.links:
            self._watch_links()
        if await self._inputs.has_new_partitions():
            await self._assign()

    def _watch_links(self) -> None:
        links, name = self.pipeline.links, self._book.name
        silent = links.silent_books()
        for other in sorted(silent - self._silent_books):
            log.warning("%s: the linked book %s is silent, so its notes go on as stale. Is it running?", name, other)
        for other in sorted(self._silent_books - silent):
            log.info("%s: the linked book %s is heard again", name, other)
        has_cause, links.has_new_hours = links.has_new_hours or bool(silent - self._silent_books), False
        self._silent_books = silent
        self.is_outdated |= self._hours_watch.finds_edit(self._world.monotonic(), has_cause)
