"""Finds a book's committed state and journal in Kafka."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

from aiokafka import TopicPartition

from engine.book.book import Book
from engine.errors import InputError
from engine.storage.journal import Entry
from feeds.kafka.consumer import DEADLINE_S, consuming
from feeds.kafka.state_and_journal import find_state, read_journal
from gearing.kafka.connection import Connection
from gearing.kafka.provision import existing_topics
from gearing.kafka.topics import Topics
from gearing.live import state
from gearing.live.state import Bookmark, BookState, JournalIndex
from publishers.kafka import key_hash


@dataclass(frozen=True)
class Committed:
    state: BookState
    number: int
    """How many commits the book has had."""
    partition: int


@dataclass(frozen=True)
class Store:
    connection: Connection
    topics: Topics
    book: Book

    @property
    def home(self) -> int:
        """Modulo their count: the partition of a new book's state and journal."""
        return key_hash(self.book.name.encode())

    async def committed(self) -> Committed | None:
        """None for a book that has never run."""
        topic, name = self.topics["state"], self.book.name
        async with consuming(self.connection.consumer_options, group_id=self.topics.owner(self.book)) as consumer:
            had_run = await self._has_offsets(consumer)
            found = await find_state(consumer, topic, name, self.home)
        if found:
            return Committed(state.decode(found.data), found.number, found.partition)
        if had_run:
            raise InputError(
                f"{name} has run before, but {topic} no longer holds its state, and starting again would publish its "
                "levels twice. Restore the topic, or start a new history under another book `name` or --prefix."
            )
        return None

    async def recorded(self) -> BookState:
        """For a reader beside the service. Raises InputError if there is nothing."""
        has_topic = self.topics["state"] in await existing_topics(self.connection)
        if not has_topic or not (committed := await self.committed()):
            raise InputError(
                f"{self.topics['state']} holds nothing of the book {self.book.name}. "
                "Check --kafka and --prefix against those of `gearing run`."
            )
        return committed.state

    async def _has_offsets(self, consumer: Any) -> bool:
        async with asyncio.timeout(DEADLINE_S):
            return await consumer.committed(TopicPartition(self.topics.control(self.book), 0)) is not None

    async def entries(self, index: JournalIndex, start: Bookmark, end: Bookmark | None = None) -> AsyncIterator[Entry]:
        """From the checkpoint of `start` up to that of `end`, or else to the last entry."""
        numbers = range(start.entry, end.entry if end else index.entries)
        async with consuming(self.connection.consumer_options, max_partition_fetch_bytes=8 << 20) as consumer:
            topic, name = self.topics["journal"], self.book.name
            async for entry in read_journal(consumer, topic, index.partition, name, start.offset, numbers, index.lost):
                yield entry
