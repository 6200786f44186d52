"""Shares books among workers. A consumer group assigns partitions, so each book has a control topic with one."""

import asyncio
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from math import inf
from time import monotonic

from aiokafka.errors import GroupAuthorizationFailedError, InvalidSessionTimeoutError, KafkaError

from engine.errors import GearingError
from feeds.kafka.consumer import DEADLINE_S
from gearing.kafka.rights import missing_right
from gearing.live.cluster.heartbeats import Heartbeats
from gearing.live.cluster.member import MemberProcess, patience_s
from gearing.live.settings import Settings
from publishers.metrics.stats import BookStats

ROLL_CALL_EVERY_S = 1.0
_RETRY_S = 0.2


class Group:
    """This worker's place in the group.

    A rebalance revokes everything first, but books keep running through it: those that stay are not disturbed, and
    one that moves is fenced by its new owner.
    """

    def __init__(
        self, settings: Settings, books: Mapping[str, BookStats], on_assigned: Callable[[set[str]], None]
    ) -> None:
        """`books` gives the statistics of each by its control topic. `on_assigned` is given their names."""
        self._settings = settings
        self._books = books
        self._wanted = set(books)
        self._on_assigned = on_assigned
        self._heartbeats = Heartbeats(books)
        self.process = MemberProcess(self._note_assignment)
        """Whoever runs the group closes this, and so leaves at once."""
        self._has_joined = False
        self._has_given_up = asyncio.Event()
        self._held_since: dict[str, float] = {}
        """By control topic: since when the book has been this worker's without a break."""
        self._heard_at = 0.0

    @property
    def is_member(self) -> bool:
        """The broker drops a member that it has not heard from for a session, and cannot say so."""
        session_s = self._settings.session_timeout_ms / 1000
        return self._has_joined and monotonic() - self._heard_at < session_s + 3 * ROLL_CALL_EVERY_S

    async def run(self) -> None:
        """Stays in the group until cancelled, and then leaves it, so that the others take over at once.

        Raises KafkaError, TimeoutError or ConnectionError when it has lost the group. It may then be run again.
        """
        timeout_ms = self._settings.session_timeout_ms
        name = self._settings.topics["workers"]
        connection = self._settings.connection
        await self.process.start()
        self._has_given_up.clear()
        await self.process.call("subscribe", self._wanted)
        stay = self.process.call("stay", connection.brokers, bool(connection.security), name, timeout_ms)
        tasks = [asyncio.create_task(stay), asyncio.create_task(self._call_the_rolls(patience_s(timeout_ms)))]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            next(task for task in tasks if task.done()).result()
        except InvalidSessionTimeoutError:
            raise GearingError(
                f"--session-timeout-ms: the broker refuses {timeout_ms}. "
                "Give at least its group.min.session.timeout.ms."
            ) from None
        except GroupAuthorizationFailedError:
            raise GearingError(f"this login may not join the group {name}. Grant it Read on that group.") from None
        finally:
            self._has_joined = False
            self._held_since = {}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _call_the_rolls(self, deadline_s: float) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(ROLL_CALL_EVERY_S):
                    await self._has_given_up.wait()
            if self._has_given_up.is_set():
                self._has_given_up.clear()
                await self.process.call("subscribe", self._wanted)
            if running := [topic for topic in self._wanted if self._books[topic].owned]:
                await self._write(running, deadline_s)
            if await self._read(self._wanted, deadline_s):
                self._heard_at = monotonic()
            for topic in self._books.keys() - self._wanted:
                with suppress(KafkaError):  # the book may have been given up because its topic may not be seen
                    await self._read([topic], deadline_s)

    async def _write(self, topics: Collection[str], deadline_s: float) -> bool:
        """Returns whether the broker took the notes, which it does only from the member that has these books."""
        return bool(await self.process.call("commit", self._heartbeats.notes(topics), deadline_s=deadline_s))

    async def _read(self, topics: Collection[str], deadline_s: float) -> bool:
        notes = await self.process.call("read", topics, deadline_s=deadline_s)
        self._heartbeats.take(notes or {})
        return notes is not None

    def _note_assignment(self, topics: set[str]) -> None:
        self._has_joined = True
        self._heard_at = monotonic()
        self._held_since = {topic: self._held_since.get(topic, monotonic()) for topic in topics & self._wanted}
        self._on_assigned({self._books[topic].book.name for topic in self._held_since})

    def give_up(self, control_topic: str) -> None:
        """Leaves a book to the other workers."""
        self._wanted.discard(control_topic)
        self._has_given_up.set()

    async def confirm(self, control_topic: str) -> None:
        """Returns once the broker agrees that this worker has the book.

        A worker that was frozen still believes so, and would fence the true owner. Only a current member can commit.
        The commit also leaves word of the last commit that this worker knows, for whoever has the book next.
        """
        while not await self._is_confirmed(control_topic):
            await asyncio.sleep(_RETRY_S)

    async def has_held(self, control_topic: str, since: float) -> bool:
        """Returns whether the book has been this worker's all the while, so that no other worker can have run it."""
        with suppress(KafkaError):
            return await self._is_confirmed(control_topic) and self._held_since.get(control_topic, inf) <= since
        return False

    async def _is_confirmed(self, control_topic: str) -> bool:
        try:
            return await self._read([control_topic], DEADLINE_S) and await self._write([control_topic], DEADLINE_S)
        except (KafkaError, TimeoutError, ConnectionError) as error:
            if missing_right(error):
                raise
            return False
