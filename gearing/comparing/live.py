"""Gets a running book's own closes from its journal in Kafka. It only reads, so it is safe beside a worker."""

import asyncio
from contextlib import aclosing
from datetime import date

from engine.messages.types import Message
from engine.storage.journal import Player
from gearing.kafka.provision import reaching
from gearing.live.store import Store


def published_since(store: Store, first_day: date) -> list[Message]:
    """Returns all that the book has published from a trading day on, but its opens and levels."""
    return asyncio.run(_played(store, first_day))


async def _played(store: Store, first_day: date) -> list[Message]:
    player, messages = Player(closes_only=True), list[Message]()
    async with reaching(store.connection):
        journal = (await store.recorded()).journal
        start = next((mark for mark in reversed(journal.bookmarks) if mark.day <= first_day), journal.bookmarks[0])
        async with aclosing(store.entries(journal, start)) as entries:  # type: ignore[type-var]
            async for entry in entries:
                messages += (each for step in player.play(entry) for each in step if each["type"] != "open")
    return messages
