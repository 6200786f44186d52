"""Starts the parts of the history server, and stops them together."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from gearing.serving.audit import watch_audit
from gearing.serving.follower import follow
from gearing.serving.keeper import Keeper
from gearing.serving.workers import Workers, watch_rejects
from publishers.history.end_of_day import EndOfDay
from publishers.history.store import Store
from publishers.web import server
from publishers.web.live import Live
from publishers.web.server import Listener


async def serve_kafka(
    store: Store,
    listener: Listener,
    stop: asyncio.Event,
    connection: Connection,
    topics: Topics,
    end_of_day: EndOfDay | None = None,
    kept_days: int = 0,
) -> None:
    """Serves what is stored, and follows Kafka whenever it can be reached, until `stop` is set."""
    live = Live(store.database, store.now, f"{topics['levels']} at {connection.brokers}", is_recorded=False)
    keeper = Keeper(store, live, end_of_day, kept_days)
    try:
        workers = Workers(connection, topics, live)
        readers = (
            follow(connection, topics, keeper),
            workers.watch(),
            workers.watch_stopped(),
            watch_rejects(connection, topics, live),
            watch_audit(connection, topics, live),
        )
        async with _beside(readers, stop):
            await server.serve(live, listener, stop)
    finally:
        keeper.close()


async def serve_recorded(store: Store, listener: Listener, stop: asyncio.Event, paths: Sequence[Path]) -> None:
    """Serves what has been loaded from these files, until `stop` is set."""
    live = Live(store.database, store.now, ", ".join(path.name for path in paths), is_recorded=True)
    await server.serve(live, listener, stop)


@asynccontextmanager
async def _beside(work: Sequence[Coroutine[Any, Any, None]], stop: asyncio.Event) -> AsyncIterator[None]:
    """A reader that fails in a way that it does not expect stops the server, which would otherwise show old figures."""
    tasks = [asyncio.create_task(each) for each in work]
    for task in tasks:
        task.add_done_callback(lambda _: stop.set())
    try:
        yield
    finally:
        while running := [
            task for task in tasks if not task.done()
        ]:  # A client that is closing may swallow one cancel.
            for task in running:
                task.cancel()
            await asyncio.wait(running, timeout=3)
    for task in tasks:
        if not task.cancelled():
            task.result()
