"""One `gearing run` process: it owns whichever of its books the group assigns to it."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import ceil
from time import monotonic

from aiokafka import errors

from engine.book.book import Book
from engine.errors import BookError, GearingError, ServiceError
from engine.messages.types import Message
from gearing.kafka.provision import cause_of, existing_topics, reached
from gearing.kafka.rights import causes, missing_right, why_unreadable
from gearing.kafka.topics import OUTPUTS
from gearing.live.books.book_file import AssignedBook
from gearing.live.books.startup_checks import admit
from gearing.live.cluster.group import Group
from gearing.live.cluster.owner import Owner
from gearing.live.cluster.warm_up import warm_up
from gearing.live.run.pipeline import REJECT_REASONS
from gearing.live.settings import Settings
from publishers.kafka import BatchTooLargeError
from publishers.metrics.stats import BookStats
from publishers.mqtt import MqttPublisher

log = logging.getLogger("gearing")

STOP_DEADLINE_S = 5.0
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 2.0
_REJOIN_S = 0.2
_FENCED = (errors.ProducerFenced, errors.InvalidProducerEpoch)
_TAKEN = "its transaction timed out, or another worker has taken the book over"
_TIMED_OUT = "this worker still has the book, but its transaction timed out or a command has written for the book"
_PASSING = (errors.KafkaError, TimeoutError, ConnectionError)
"""Failures that waiting may cure."""


class Worker:
    """It checks its books, joins the group, and runs an `Owner` for each book that it is assigned.

    A failure that may pass starts the book again from its last commit. One that needs an operator leaves the book to
    the other workers.
    """

    def __init__(self, books: Sequence[Book], settings: Settings, mqtt: MqttPublisher | None = None) -> None:
        _check_apart(books, settings)
        self._settings = settings
        self._mqtt = mqtt
        self.stats = {book.name: BookStats(book, settings.wall_clock, REJECT_REASONS) for book in books}
        self._books = {book.name: AssignedBook(book, settings, self.stats[book.name]) for book in books}
        by_control_topic = {settings.topics.control(book): self.stats[book.name] for book in books}
        self.group = Group(settings, by_control_topic, self._assign)
        self._stop = asyncio.Event()
        self._ownerships: dict[str, tuple[asyncio.Task[None], asyncio.Event]] = {}
        self._ending: set[asyncio.Task[None]] = set()
        self._last_failure: GearingError | None = None
        # Each book polls by itself, and every poll costs time even when the market is quiet.
        self._poll_ms = min(10 * ceil(len(books) / 4), 100)

    def stop(self) -> None:
        self._stop.set()

    async def run(self, on_loaded: Callable[[], None] = lambda: None) -> None:
        """Until `stop`. Raises GearingError once no book is left that can run.

        It calls `on_loaded` once it has the compiled code, and before it takes a book.
        """
        tasks = [asyncio.create_task(self._join(on_loaded)), asyncio.create_task(self._stop.wait())]
        if self._mqtt:
            tasks.append(asyncio.create_task(self._mqtt.run()))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            self._stop.set()
            await asyncio.gather(
                *self._ending, *(self._end(name, *self._ownerships.pop(name)) for name in list(self._ownerships))
            )
            if self._mqtt:
                await self._mqtt.drain(2.0)
            await asyncio.gather(*map(_cancel, tasks))
            await self.group.process.close()
        if self._last_failure:
            raise self._last_failure

    async def _join(self, on_loaded: Callable[[], None]) -> None:
        # A wrong address or login is the operator's to mend. Once a broker has answered, failures are waited out.
        await reached(self._settings.connection, existing_topics(self._settings.connection))
        await self._admit()
        log.info("loading the compiled code; the first start after an install takes longer")
        await self.group.process.start()
        # Before joining: a book must not wait for a member that is compiling.
        await asyncio.to_thread(warm_up)
        on_loaded()
        while True:
            try:
                await self.group.run()
            except _PASSING as error:
                log.warning("lost the group (%s); joining again", cause_of(error))
                if missing_right(error):
                    await self._give_up_unreadable()
                await asyncio.sleep(_REJOIN_S)

    async def _admit(self) -> None:
        while True:
            try:
                faults = await admit(list(self._books.values()), self._settings)
                break
            except _PASSING as error:
                if refusal := missing_right(error):
                    raise GearingError(_grant(refusal)) from None
                log.warning("cannot check the books yet (%s); trying again", cause_of(error))
                await asyncio.sleep(10 * _FIRST_RETRY_S)
        unusable = {name: stats.refusal for name, stats in self.stats.items() if stats.refusal} | faults
        if len(unusable) == len(self._books):
            raise GearingError("\n".join(f"{name}: {reason}" for name, reason in unusable.items()))
        for name, fault in faults.items():
            self._give_up(self._books[name], fault)

    def _assign(self, names: set[str]) -> None:
        if self._stop.is_set():
            return
        log.info("owns %s", ", ".join(sorted(names)) or "no book: standing by")
        for name in self._ownerships.keys() - names:
            ending = asyncio.create_task(self._end(name, *self._ownerships.pop(name)))
            self._ending.add(ending)
            ending.add_done_callback(self._ending.discard)
        for name in names - self._ownerships.keys():
            stop = asyncio.Event()
            self._ownerships[name] = asyncio.create_task(self._keep(self._books[name], stop, set(self._ending))), stop

    async def _end(self, name: str, task: asyncio.Task[None], stop: asyncio.Event) -> None:
        """Lets a running book make its last commit."""
        stop.set()
        await asyncio.wait([task], timeout=STOP_DEADLINE_S if self.stats[name].running else 0)
        await _cancel(task)

    async def _keep(self, given: AssignedBook, stop: asyncio.Event, earlier: set[asyncio.Task[None]]) -> None:
        """One ownership after another. Whatever goes wrong stays with this book."""
        if earlier:
            await asyncio.wait(earlier)
        stats = given.stats
        stats.assigned = True
        pause_s = _FIRST_RETRY_S
        try:
            while not (stop.is_set() or stats.fault):
                started = monotonic()
                try:
                    await self._own(given, stop)
                except Exception as error:
                    if stop.is_set():
                        return
                    stats.failures += 1
                    await self._handle_failure(given, error, started)
                    pause_s = _FIRST_RETRY_S if monotonic() - started > 30 else min(2 * pause_s, _LONGEST_RETRY_S)
                    await asyncio.sleep(pause_s)
        finally:
            stats.assigned = False
            if self._mqtt and not self._stop.is_set():
                self._mqtt.release(given.name)

    async def _own(self, given: AssignedBook, stop: asyncio.Event) -> None:
        await self.group.confirm(self._settings.topics.control(given.book))
        owner = Owner(given.book, self._settings, given.stats, self._after_commit, self._poll_ms, given)
        try:
            await owner.run(stop)
        except BatchTooLargeError as error:
            given.shrink_batches(error)

    async def _handle_failure(self, given: AssignedBook, error: Exception, started: float) -> None:
        if refusal := missing_right(error):
            fault = await self._why_unreadable(given) or _grant(refusal)
        elif isinstance(error, GearingError):
            fault = str(error)
        elif any(isinstance(each, _FENCED) for each in causes(error)):
            # The broker gives the same answer to a transaction that it has ended for taking too long.
            has_held = await self.group.has_held(self._settings.topics.control(given.book), started)
            log.warning("%s: %s; nothing uncommitted was published", given.name, _TIMED_OUT if has_held else _TAKEN)
            return
        else:
            _log_failure(given.name, error)
            return
        if not given.withdraw_edit(fault):
            self._give_up(given, fault)

    async def _why_unreadable(self, given: AssignedBook) -> str | None:
        with suppress(*_PASSING):
            return await why_unreadable(self._settings.connection, self._settings.topics.read_by(given.book))
        return None

    async def _give_up_unreadable(self) -> None:
        for given in self._books.values():
            if not given.stats.fault and (fault := await self._why_unreadable(given)):
                self._give_up(given, fault)

    def _after_commit(self, messages: Sequence[Message], latest: Sequence[Message]) -> None:
        if self._mqtt:
            self._mqtt.offer(messages, latest)

    def _give_up(self, given: AssignedBook, fault: str) -> None:
        given.stats.fault = fault
        self.group.give_up(self._settings.topics.control(given.book))
        if all(stats.fault for stats in self.stats.values()):
            self._last_failure = GearingError(f"{given.name}: {fault}")
            self.stop()
        else:
            log.error("%s: %s The other books go on.", given.name, fault)


async def _cancel(task: asyncio.Task[object]) -> None:
    while not task.done():  # aiokafka swallows a cancellation here and there
        task.cancel()
        await asyncio.wait([task], timeout=3.0)


def _grant(refusal: BaseException) -> str:
    return f"{refusal}. Grant this login what docs/guides/operations.md lists."


def _log_failure(name: str, error: Exception) -> None:
    if isinstance(error, (*_PASSING, ServiceError)):
        log.warning("%s: %s; resuming from the last commit", name, cause_of(error))
    else:
        log.error("%s: failed; resuming from the last commit", name, exc_info=error)


def _check_apart(books: Sequence[Book], settings: Settings) -> None:
    names: set[str] = set()
    ids: dict[str, str] = {}
    for book in books:
        if book.name in names:
            raise BookError(f"two books are named {book.name}. Give each its own `name`.")
        names.add(book.name)
        own = {settings.topics[name] for name in OUTPUTS}
        if loops := own.intersection(book.topics):
            raise BookError(f"{book.name}: topics: {loops.pop()} is one of Gearing's outputs. Name a topic of events.")
        for id in book.indices:
            if (other := ids.setdefault(id, book.name)) != book.name:
                log.warning("%s and %s both have an index %s, and will share its key in `latest`", other, book.name, id)
