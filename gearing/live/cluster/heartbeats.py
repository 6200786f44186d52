"""How workers tell each other that a book is running, and how far it has come.

A book's owner commits a short note every few seconds, as the text beside its offset on the control topic in the
workers' group. Every worker reads the notes of its books. A note that stops changing shows a book that nobody runs, and
the count of commits in it shows a saved state that has gone back in time.
"""

from collections.abc import Collection, Mapping
from time import monotonic, time_ns
from typing import Any

from aiokafka import TopicPartition

from engine.book.book import Book
from feeds.kafka import aiokafka_internals
from gearing.kafka.book_notes import BookNote
from gearing.live.books.editions import fingerprint
from publishers.metrics.stats import BookStats


class Heartbeats:
    """Makes the notes of this worker's books, and keeps each book's statistics in step with the notes that are read."""

    def __init__(self, books: Mapping[str, BookStats]) -> None:
        """`books` gives the statistics of each by its control topic."""
        self._books = books
        self._running_at: dict[str, int] = {}
        self._editions: dict[str, tuple[Book, str]] = {}

    def notes(self, topics: Collection[str]) -> dict[str, str]:
        """Returns the text to commit for each control topic. Only a current member that has the book may commit it."""
        return {topic: self._note(self._books[topic]).text() for topic in topics}

    def _note(self, stats: BookStats) -> BookNote:
        book = stats.book
        if not stats.running:  # Which edition will run is not yet decided.
            return BookNote(stats.commits, 0, book.name)
        if book.name not in self._editions or self._editions[book.name][0] is not book:
            self._editions[book.name] = book, fingerprint(book)
        return BookNote(
            stats.commits,
            time_ns(),
            book.name,
            edition=self._editions[book.name][1],
            lag=sum(stats.lag.values()),
            wall_clock=stats.wall_clock,
            clock_ns=stats.view.clock_ns if stats.view and stats.view.clock_ns > 0 else None,
            delay_ns=book.delay_ns,
        )

    def take(self, notes: Mapping[str, str]) -> None:
        """Takes the text that was read for each control topic."""
        for topic, text in notes.items():
            stats = self._books[topic]
            if not text:  # an owner of an older release writes none, and must not be taken for dead
                stats.seen_running_at = monotonic()
            if note := BookNote.read(text):
                stats.commits = max(stats.commits, note.commits)
                if note.running_at not in (0, self._running_at.get(topic)):
                    stats.seen_running_at = monotonic()
                self._running_at[topic] = note.running_at

    async def read(self, consumer: Any, topics: Collection[str]) -> None:
        notes = await aiokafka_internals.committed_notes(consumer, [TopicPartition(topic, 0) for topic in topics])
        self.take({partition.topic: text for partition, text in notes.items()})
