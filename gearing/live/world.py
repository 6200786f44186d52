"""All that a book's owner needs from outside itself: Kafka, the clocks and a second thread.

The owner reaches them only through a `World`, so the simulator in the tests can run the same code in a made-up one.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any, TypeVar

from engine.book.book import Book
from feeds.kafka.consumer import consuming
from feeds.kafka.inputs import FETCH_SIZES, Inputs, Place
from feeds.kafka.state_and_journal import find_state
from gearing.kafka.producer import writing
from gearing.kafka.topics import OUTPUTS
from gearing.live import state
from gearing.live.books.startup_checks import why_edit_is_unusable
from gearing.live.settings import Settings
from gearing.live.state import BookState
from gearing.live.store import Store
from publishers.kafka import Writer, key_hash

T = TypeVar("T")


class World:
    """The real one, for one book."""

    monotonic: Callable[[], float] = staticmethod(time.monotonic)
    wall_ns: Callable[[], int] = staticmethod(time.time_ns)

    def __init__(self, book: Book, settings: Settings, poll_ms: int) -> None:
        self.store = Store(settings.connection, settings.topics, book)
        self._book = book
        self._settings = settings
        self._poll_ms = poll_ms

    def writing(self, max_batch_bytes: int) -> AbstractAsyncContextManager[Writer]:
        """Opens the book's one writer, which fences every earlier owner."""
        topics = self._settings.topics
        outputs = [topics.control(self._book), *(topics[name] for name in OUTPUTS)]
        return writing(self._settings.connection.options, topics.owner(self._book), outputs, max_batch_bytes)

    @asynccontextmanager
    async def reading(self, topics: Sequence[str], places: dict[str, Place]) -> AsyncIterator[Inputs]:
        options = self._settings.connection.consumer_options
        async with consuming(options, fetch_max_wait_ms=self._poll_ms, **FETCH_SIZES) as consumer:
            yield Inputs(consumer, topics, places, self._poll_ms)

    async def state_of(self, name: str) -> BookState | None:
        """Returns a recent state of another book, without waiting for any open transaction."""
        async with consuming(self._settings.connection.consumer_options) as consumer:
            topic = self._settings.topics["state"]
            found = await find_state(consumer, topic, name, key_hash(name.encode()), wait=False)
        return state.decode(found.data) if found else None

    def store_of(self, book: Book) -> Store:
        """Returns another book's."""
        return Store(self._settings.connection, self._settings.topics, book)

    async def why_unusable(self, edited: Book) -> str | None:
        """Creates the topics that an edited book needs. Returns why this worker cannot read its input, if it cannot."""
        return await why_edit_is_unusable(edited, self._settings)

    def in_background(self, work: Coroutine[Any, Any, T]) -> Awaitable[T]:
        """Runs it on a thread with an event loop of its own, so that neither its reading nor its sums delay a level."""
        return asyncio.to_thread(asyncio.run, work)
