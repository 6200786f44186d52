"""Finds a book's committed state and journal in Kafka."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from aiokafka import TopicPartition
from msgspec.structs import replace

from engine.book.book import Book
from engine.errors import InputError
from engine.storage.journal import Entry
from feeds.kafka.consumer import DEADLINE_S, consuming
from feeds.kafka.state_and_journal import LostEntries, entries_from, find_state, read_journal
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
            committed = await self._find(consumer)
        if had_run and not committed:
            raise InputError(
                f"{name} has run before, but {topic} no longer holds its state, and starting again would publish its "
                "levels twice. Run `gearing restore`, once more if it was cut off, or start a new history under "
                "another book `name` or --prefix."
            )
        return committed

    async def found(self) -> Committed | None:
        """Returns the last commit, or None if there is none, whether or not the book has run."""
        async with consuming(self.connection.consumer_options) as consumer:
            return await self._find(consumer)

    async def _find(self, consumer: Any) -> Committed | None:
        found = await find_state(consumer, self.topics["state"], self.book.name, self.home)
        return Committed(state.decode(found.data), found.number, found.partition) if found else None

    async def recorded(self) -> BookState:
        return (await self.last_commit()).state

    async def last_commit(self) -> Committed:
        """For a reader beside the service. Raises InputError if there is nothing."""
        has_topic = self.topics["state"] in await existing_topics(self.connection)
        if not has_topic or not (committed := await self.committed()):
            raise InputError(
                f"{self.topics['state']} holds nothing of the book {self.book.name}. "
                "Check --kafka and --prefix against those of `gearing run`."
            )
        return committed

    async def _has_offsets(self, consumer: Any) -> bool:
        async with asyncio.timeout(DEADLINE_S):
            return await consumer.committed(TopicPartition(self.topics.control(self.book), 0)) is not None

    async def oldest_bookmark(self, index: JournalIndex) -> Bookmark:
        """Returns the first from which the topic is sure to hold the journal. Raises InputError if there is none."""
        partition = TopicPartition(self.topics["journal"], index.partition)
        async with consuming(self.connection.consumer_options) as consumer, asyncio.timeout(DEADLINE_S):
            consumer.assign([partition])
            oldest = (await consumer.beginning_offsets([partition]))[partition]
        # A bookmark's offset may lie before its entry, so only a reading tells whether the very first is still there.
        for mark in (index.bookmarks[0], *(mark for mark in index.bookmarks if mark.offset >= oldest)):
            with suppress(InputError):
                async for _ in self.entries(replace(index, entries=mark.entry + 1), mark):
                    pass
                return mark
        fix = "Keep that topic with retention.ms=-1, and try again once the next trading day has opened"
        raise InputError(f"{partition.topic} holds no whole trading day of {self.book.name}", fix=fix)

    async def entries_from(self, partition: int, first_entry: int) -> LostEntries:
        """Marks all that a partition of the journal now holds of this entry and the later ones."""
        async with consuming(self.connection.consumer_options) as consumer:
            return await entries_from(consumer, self.topics["journal"], partition, first_entry)

    async def entries(self, index: JournalIndex, start: Bookmark, end: Bookmark | None = None) -> AsyncIterator[Entry]:
        """From the checkpoint of `start` up to that of `end`, or else to the last entry."""
        numbers = range(start.entry, end.entry if end else index.entries)
        async with consuming(self.connection.consumer_options, max_partition_fetch_bytes=8 << 20) as consumer:
            topic, name = self.topics["journal"], self.book.name
            async for entry in read_journal(consumer, topic, index.partition, name, start.offset, numbers, index.lost):
                yield entry
