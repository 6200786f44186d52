"""How workers tell each other that a book is running, and how far it has come.

A book's owner commits a short note every few seconds, as the text beside its offset on the control topic in the
workers' group. Every worker reads the notes of its books. A note that stops changing shows a book that nobody runs, and
the count of commits in it shows a saved state that has gone back in time.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from time import monotonic, time_ns
from typing import Any

import msgspec
from aiokafka import TopicPartition

from feeds.kafka import aiokafka_internals
from publishers.metrics.stats import BookStats


class _Note(msgspec.Struct):
    commits: int
    running_at: int
    """The owner's wall time, or 0 while the book is not running. Only changes count, so clocks need not agree."""


class Heartbeats:
    """Writes and reads the notes with the group's consumer, and keeps each book's statistics in step with them."""

    def __init__(self, books: Mapping[str, BookStats]) -> None:
        """`books` gives the statistics of each by its control topic."""
        self._books = books
        self._running_at: dict[str, int] = {}

    async def write(self, consumer: Any, topics: Collection[str]) -> None:
        """Only a current member that has these books can do this."""
        notes = {}
        for topic in topics:
            stats = self._books[topic]
            note = _Note(stats.commits, time_ns() if stats.running else 0)
            notes[TopicPartition(topic, 0)] = (0, msgspec.json.encode(note).decode())
        if notes:
            await consumer.commit(notes)

    async def read(self, consumer: Any, topics: Collection[str]) -> None:
        notes = await aiokafka_internals.committed_notes(consumer, [TopicPartition(topic, 0) for topic in topics])
        for partition, text in notes.items():
            stats = self._books[partition.topic]
            if not text:  # an owner of an older release writes none, and must not be taken for dead
                stats.seen_running_at = monotonic()
            with suppress(msgspec.DecodeError):
                note = msgspec.json.decode(text, type=_Note)
                stats.commits = max(stats.commits, note.commits)
                if note.running_at not in (0, self._running_at.get(partition.topic)):
                    stats.seen_running_at = monotonic()
                self._running_at[partition.topic] = note.running_at
