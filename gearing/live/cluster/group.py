"""Shares books among workers. A consumer group assigns partitions, so each book has a control topic with one."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from time import monotonic
from typing import Any

from aiokafka import ConsumerRebalanceListener
from aiokafka.errors import (
    CommitFailedError,
    GroupAuthorizationFailedError,
    IllegalStateError,
    InvalidSessionTimeoutError,
    KafkaError,
)

from engine.errors import GearingError
from feeds.kafka.consumer import DEADLINE_S, consuming
from gearing.kafka.rights import missing_right
from gearing.live.cluster.heartbeats import Heartbeats
from gearing.live.settings import Settings
from publishers.metrics.stats import BookStats

ROLL_CALL_EVERY_S = 1.0
_RETRY_S = 0.2


class Group(ConsumerRebalanceListener):  # type: ignore[misc]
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
        self._consumer: Any = None
        self._has_joined = False
        self._is_settled = False
        """A commit during a rebalance would cost this worker its place, and the group a whole session's wait."""
        self._heard_at = 0.0

    @property
    def is_member(self) -> bool:
        """The broker drops a member that it has not heard from for a session, and cannot say so."""
        session_s = self._settings.session_timeout_ms / 1000
        return self._has_joined and monotonic() - self._heard_at < session_s + 3 * ROLL_CALL_EVERY_S

    async def run(self) -> None:
        """Stays in the group until cancelled, and then leaves it, so that the others take over at once.

        Raises KafkaError or TimeoutError when it has lost the group. It may then be run again.
        """
        timeout_ms = self._settings.session_timeout_ms
        name = self._settings.topics["workers"]
        patience_ms = 2 * timeout_ms + 5000  # a join waits for the other members
        try:
            async with consuming(
                self._settings.connection.consumer_options,
                group_id=name,
                session_timeout_ms=timeout_ms,
                heartbeat_interval_ms=min(timeout_ms // 4, 500),
                request_timeout_ms=patience_ms,
                auto_offset_reset="latest",
            ) as self._consumer:
                self._consumer.subscribe(list(self._wanted), listener=self)
                while True:
                    async with asyncio.timeout(patience_ms / 1000 + ROLL_CALL_EVERY_S):
                        await self._consumer.getmany(timeout_ms=1000 * ROLL_CALL_EVERY_S)
                        await self._call_the_roll()
        except InvalidSessionTimeoutError:
            raise GearingError(
                f"--session-timeout-ms: the broker refuses {timeout_ms}. "
                "Give at least its group.min.session.timeout.ms."
            ) from None
        except GroupAuthorizationFailedError:
            raise GearingError(f"this login may not join the group {name}. Grant it Read on that group.") from None
        finally:
            self._consumer = None
            self._has_joined = self._is_settled = False

    async def _call_the_roll(self) -> None:
        running = [topic for topic in self._wanted if self._is_settled and self._books[topic].owned]
        with suppress(CommitFailedError, IllegalStateError):  # a rebalance has just begun
            await self._heartbeats.write(self._consumer, running)
        await self._heartbeats.read(self._consumer, self._wanted)
        self._heard_at = monotonic()
        for topic in self._books.keys() - self._wanted:
            with suppress(KafkaError):  # the book may have been given up because its topic may not be seen
                await self._heartbeats.read(self._consumer, [topic])

    def on_partitions_revoked(self, revoked: object) -> None:
        self._is_settled = False

    def on_partitions_assigned(self, assigned: list[Any]) -> None:
        self._has_joined = self._is_settled = True
        self._heard_at = monotonic()
        self._consumer.pause(*assigned)  # each book's owner reads its control topic itself
        topics = {each.topic for each in assigned if each.partition == 0} & self._wanted
        self._on_assigned({self._books[topic].book.name for topic in topics})

    def give_up(self, control_topic: str) -> None:
        """Leaves a book to the other workers."""
        self._wanted.discard(control_topic)
        if self._consumer and self._wanted:
            self._consumer.subscribe(list(self._wanted), listener=self)

    async def confirm(self, control_topic: str) -> None:
        """Returns once the broker agrees that this worker has the book.

        A worker that was frozen still believes so, and would fence the true owner. Only a current member can commit.
        The commit also leaves word of the last commit that this worker knows, for whoever has the book next.
        """
        while True:
            try:
                if consumer := self._consumer:
                    async with asyncio.timeout(DEADLINE_S):
                        await self._heartbeats.read(consumer, [control_topic])
                        if self._is_settled:
                            await self._heartbeats.write(consumer, [control_topic])
                            return
            except (KafkaError, TimeoutError) as error:
                if missing_right(error):
                    raise
            await asyncio.sleep(_RETRY_S)
