"""Previews a restatement, asks a book's owner for that or for a suspension, and waits for the answer."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from engine.book.book import Book
from engine.errors import InputError
from engine.messages.types import Message
from engine.restatement.corrections import Request
from engine.storage import snapshot
from feeds.kafka.consumer import consuming
from gearing.kafka.producer import writing
from gearing.kafka.provision import is_subscribed
from gearing.live import control
from gearing.live.cluster.owner import Owner
from gearing.live.control import Answer, SuspendRequest
from gearing.live.corrections.replays import replay
from gearing.live.run.pipeline import REJECT_REASONS, History
from gearing.live.settings import Settings
from gearing.live.state import BookState
from gearing.live.store import Store
from publishers.metrics.stats import BookStats


async def preview(store: Store, saved: BookState, request: Request) -> list[Message]:
    """The messages that the request would publish now. It writes nothing."""
    corrected, _ = await replay(request, store, History(saved.engine, saved.journal, saved.restatements))
    return corrected.restate(snapshot.restore(saved.engine)).entry.messages


async def submit(
    store: Store, recorded: Book, request: Request | SuspendRequest, on_sent: Callable[[], None]
) -> Answer:
    """The owner does the work between two of its own steps, so nothing races with it.

    If no worker has the book, this process owns it for a moment. Raises InputError if the request is refused.
    """
    connection, topics = store.connection, store.topics
    partition = TopicPartition(topics.control(store.book), 0)
    async with writing(connection.options, topics[f"restate.{request.id}"], [partition.topic]) as writer:
        transaction = writer.begin()
        transaction.add(partition.topic, 0, [(None, control.encode(request))])
        offset = (await writer.commit(transaction))[partition]
    on_sent()

    async with consuming(connection.consumer_options) as consumer:
        consumer.assign([partition])
        consumer.seek(partition, offset)
        while True:
            async for answer in _answers(consumer):
                if answer.id == request.id and answer.error:
                    raise InputError(f"nothing was changed: {answer.error}")
                if answer.id == request.id:
                    return answer
            if not await is_subscribed(connection, topics["workers"], partition.topic):
                owner = Owner(recorded, Settings(connection, topics), BookStats(recorded, False, REJECT_REASONS))
                with suppress(KafkaError):  # fenced by a worker that has just started, and will do it instead
                    await owner.handle_requests_only(offset)


async def _answers(consumer: Any) -> AsyncIterator[Answer]:
    """Those that arrive within a second."""
    with suppress(TimeoutError):
        while True:
            record = await asyncio.wait_for(consumer.getone(), 1.0)
            with suppress(InputError):
                if isinstance(answer := control.decode(record.value), Answer):
                    yield answer
