"""Says whether a running book would accept a file. It only reads, so it can be used beside the service."""

import asyncio
from time import time_ns

from engine.book.book import Book
from engine.errors import BookError
from engine.storage import snapshot
from feeds.kafka.consumer import consuming
from feeds.kafka.state_and_journal import find_state
from gearing.kafka.connection import Connection
from gearing.kafka.provision import existing_topics, reached
from gearing.kafka.topics import Topics
from gearing.live import state
from gearing.live.books.editions import BookFile, Standing, choose, edit_request, edited_book
from gearing.live.state import BookState
from publishers.kafka import key_hash


def check_against_running(book: Book, connection: Connection, topics: Topics, reads_its_input: bool = True) -> str:
    """Returns one sentence on what a worker would do with the file. Raises BookError if it would not use it."""
    saved = asyncio.run(reached(connection, recent_state(book, connection, topics)))
    choice = choose(BookFile(book, time_ns()), saved)
    if saved and choice.verdict == Standing.REFUSED and choice.book.control.operators:
        edited_book(edit_request("", "", choice.book, book), snapshot.restore(saved.engine))
        return "The running book would accept this edit from its operators, by `gearing apply` alone."
    match choice.verdict:
        case Standing.FIRST:
            return f"No book named {book.name} has run under the prefix {topics.prefix}, so this file starts a new one."
        case Standing.SAME:
            return f"This file is the running book, {choice.editions[-1].fingerprint}."
        case Standing.EDIT if not reads_its_input:
            return "The running book would accept this edit, but do not restart a worker with it yet."
        case Standing.EDIT:
            return "The running book would accept this edit. Use `gearing apply`, or restart each worker with the file."
        case _:
            raise BookError(choice.reason)


async def recent_state(book: Book, connection: Connection, topics: Topics) -> BookState | None:
    """It does not wait for a dead worker's open transaction, so it may be a few seconds older than the last commit."""
    if topics["state"] not in await existing_topics(connection):
        return None
    async with consuming(connection.consumer_options) as consumer:
        found = await find_state(consumer, topics["state"], book.name, key_hash(book.name.encode()), wait=False)
    return state.decode(found.data) if found else None
