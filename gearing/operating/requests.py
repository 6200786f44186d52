"""An operator's side of the control topic: signs a request, sends it to the book's owner, and waits for the answer."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from functools import cached_property
from time import time_ns
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from engine.definitions.instants import MINUTE_NS, SECOND_NS, rfc3339
from engine.errors import GearingError, InputError
from engine.messages.types import Message
from engine.restatement.corrections import Request
from engine.storage import snapshot
from feeds.kafka.consumer import consuming
from gearing.kafka.producer import writing
from gearing.kafka.provision import is_subscribed, reached
from gearing.live import control
from gearing.live.books.editions import fingerprint
from gearing.live.cluster.owner import Owner
from gearing.live.control import Answer, AnyRequest, Approval, Statement, SuspendRequest
from gearing.live.corrections.replays import replay
from gearing.live.oversight.clerk import NEED_APPROVAL
from gearing.live.oversight.signatures import Operator
from gearing.live.run.pipeline import REJECT_REASONS, History
from gearing.live.settings import Settings
from gearing.live.state import BookState
from gearing.live.store import Store
from publishers.kafka import BatchTooLargeError
from publishers.metrics.stats import BookStats

LIFE_NS = 15 * MINUTE_NS
LIFE_WHILE_WAITING_NS = 24 * 60 * MINUTE_NS


async def preview(store: Store, saved: BookState, request: Request) -> list[Message]:
    """Returns what the request would restate now, with whatever would be kept back. It writes nothing."""
    corrected, _ = await replay(request, store, History(saved.engine, saved.journal, saved.restatements))
    changes = corrected.restate(snapshot.restore(saved.engine)).changes
    return [{"type": each.type, "index": each.id, "date": each.day.isoformat(), **each.body} for each in changes]


class RunningBook:
    """A book as of its last commit. What an operator is shown, and then signs, is of this edition."""

    def __init__(self, store: Store, saved: BookState) -> None:
        self.store = store
        self.saved = saved
        self.engine = snapshot.restore(saved.engine)
        self.book = self.engine.book
        self._partition = TopicPartition(store.topics.control(self.book), 0)

    @classmethod
    def read(cls, store: Store) -> "RunningBook":
        return cls(store, asyncio.run(reached(store.connection, store.recorded())))

    @cached_property
    def operator(self) -> Operator:
        """Raises GearingError if the book has operators, and this user is none of them."""
        return Operator.from_environment(self.book.control)

    def preview(self, request: Request) -> list[Message]:
        return asyncio.run(reached(self.store.connection, preview(self.store, self.saved, request)))

    def check_worker_can_edit(self) -> None:
        """Only a worker can tell whether it may read an edited book's topics and schema files."""
        if not asyncio.run(reached(self.store.connection, self._has_worker())):
            raise GearingError(
                f"no worker is running {self.book.name}, so nothing was changed. "
                "Start one with `gearing run` and the running book's file, and ask again."
            )
        if not self.saved.epoch:
            raise GearingError(
                f"an older release runs {self.book.name} and cannot take an edit so. Nothing was changed. "
                "Upgrade the workers first, or restart each with the edited file."
            )

    def ask(self, request: AnyRequest, remark: str | None = None, on_sent: Callable[[], None] = lambda: None) -> Answer:
        """The owner does the work between two of its own steps, so nothing races with it.

        If no worker has the book, this process owns it for a moment. Raises InputError if the request is refused.
        """
        return asyncio.run(reached(self.store.connection, self._ask(self.statement(request, remark), on_sent)))

    def statement(self, request: AnyRequest, remark: str | None = None) -> Statement:
        is_verdict, action = isinstance(request, Approval), Statement(request, None).action
        waits = self.book.control.approvals > 1 and action in NEED_APPROVAL and not is_verdict
        expires_ns = time_ns() // SECOND_NS * SECOND_NS + (LIFE_WHILE_WAITING_NS if waits else LIFE_NS)
        place = self.store.topics.prefix, self.book.name, fingerprint(self.book), self.saved.epoch
        return Statement(request, self.operator.name, *place, expires_ns, remark)

    async def _ask(self, statement: Statement, on_sent: Callable[[], None]) -> Answer:
        request = statement.request
        record: control.Record = self.operator.sign(statement)
        if not self.saved.epoch and isinstance(request, Request | SuspendRequest) and await self._has_worker():
            record = request  # which is all that a worker of an older release can read
        offset = await self._send(request.id, control.encode(record))
        on_sent()
        needs_worker = statement.action == "edit" and not (isinstance(request, Approval) and request.rejects)
        async with consuming(self.store.connection.consumer_options) as consumer:
            consumer.assign([self._partition])
            consumer.seek(self._partition, offset)
            while True:
                async for answer in _answers(consumer):
                    if answer.id == request.id and answer.error:
                        raise InputError(f"nothing was changed: {answer.error}")
                    if answer.id == request.id:
                        return answer
                if await self._has_worker():
                    continue
                if needs_worker:
                    raise GearingError(
                        f"no worker is running {self.book.name} any more. The request is sent, and is carried out if "
                        f"one starts before {rfc3339(statement.expires_ns)}. `gearing audit` will show."
                    )
                await self._stand_in(offset)

    async def _send(self, id: str, record: bytes) -> int:
        """Returns the record's offset."""
        connection, topic = self.store.connection, self._partition.topic
        async with writing(connection.options, self.store.topics[f"restate.{id}"], [topic]) as writer:
            too_large = InputError(
                f"nothing was changed: the request takes {len(record):,} bytes, which is more than {topic} allows. "
                "Make it in several smaller steps."
            )
            if len(record) > writer.max_batch_bytes:
                raise too_large
            transaction = writer.begin()
            transaction.add(topic, 0, [(None, record)])
            try:
                return (await writer.commit(transaction))[self._partition]
            except BatchTooLargeError:
                raise too_large from None

    async def _has_worker(self) -> bool:
        return await is_subscribed(self.store.connection, self.store.topics["workers"], self._partition.topic)

    async def _stand_in(self, through_offset: int) -> None:
        """It runs the edition that was committed last, which may be newer than the one that was shown."""
        book = snapshot.recorded_book((await self.store.recorded()).engine).load()
        owner = Owner(book, Settings(self.store.connection, self.store.topics), BookStats(book, False, REJECT_REASONS))
        with suppress(KafkaError):  # fenced by a worker that has just started, and will do it instead
            await owner.handle_requests_only(through_offset)


async def _answers(consumer: Any) -> AsyncIterator[Answer]:
    """Gives those that arrive within a second."""
    with suppress(TimeoutError):
        while True:
            record = await asyncio.wait_for(consumer.getone(), 1.0)
            with suppress(InputError):
                if isinstance(answer := control.decode(record.value), Answer):
                    yield answer
