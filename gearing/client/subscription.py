"""`gearing.subscribe`: the published messages straight from Kafka, for `for` and for `async for`."""

import asyncio
import logging
import sys
from collections.abc import AsyncGenerator, Generator
from contextlib import aclosing
from threading import Thread

from engine.messages.types import Message
from feeds.kafka import subscriber
from gearing.client.history import Names, names_of
from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics

log = logging.getLogger("gearing.client")


def subscribe(kafka: str, *, prefix: str = "gearing", index: Names = None, book: Names = None) -> "Subscription":
    """Gives each index's state, with the type `latest`, and then every committed message after it, each once.

    TLS and SASL are set by the GEARING_KAFKA_* variables, as for the command. Nothing is read until you iterate.
    """
    wanted = {
        name: set(names_of(name, value)) for name, value in (("index", index), ("book", book)) if value is not None
    }
    return Subscription(Connection.from_environment(kafka), Topics(prefix), wanted)


class Subscription:
    """Each loop over it joins afresh, and never ends by itself. It raises ServiceError if Kafka cannot be read."""

    def __init__(self, connection: Connection, topics: Topics, wanted: dict[str, set[str]]) -> None:
        self._connection = connection
        self._topics = topics
        self._wanted = wanted

    async def __aiter__(self) -> AsyncGenerator[Message, None]:
        async with aclosing(self._batches()) as batches:
            async for messages in batches:
                for message in messages:
                    yield message

    def __iter__(self) -> Generator[Message, None, None]:
        """Reads on a thread of its own, so that it also works where an event loop already runs, as in a notebook."""
        loop, batches = asyncio.new_event_loop(), self._batches()
        thread = Thread(target=loop.run_forever, name="gearing.subscribe", daemon=True)
        reading: list[asyncio.Future[list[Message]]] = []

        async def read() -> list[Message]:
            reading[:] = [asyncio.ensure_future(anext(batches))]
            return await reading[0]

        async def close() -> None:
            for task in reading:
                task.cancel()
            await asyncio.gather(*reading, return_exceptions=True)
            await batches.aclose()

        thread.start()
        try:
            while True:
                yield from asyncio.run_coroutine_threadsafe(read(), loop).result()
        finally:
            if not sys.is_finalizing():  # At exit, the thread no longer runs.
                asyncio.run_coroutine_threadsafe(close(), loop).result()
                loop.call_soon_threadsafe(loop.stop)
                thread.join()
                loop.close()

    async def _batches(self) -> AsyncGenerator[list[Message], None]:
        options, topics = self._connection.consumer_options, self._topics
        async with aclosing(subscriber.subscribe(options, topics["levels"], topics["latest"])) as published:
            messages = await anext(published)
            for field, names in self._wanted.items():
                for name in sorted(names - {state[field] for state in messages}):
                    log.warning("%s %s: nothing has been published under this name so far.", field, name)
            while True:
                yield [each for each in messages if all(each[field] in names for field, names in self._wanted.items())]
                messages = await anext(published)

    def __repr__(self) -> str:
        return f"Subscription({self._topics['levels']} at {self._connection.brokers})"
