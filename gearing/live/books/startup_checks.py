"""Checks a worker's books against the cluster before it joins the group, so that a bad file disturbs no owner."""

import asyncio
import logging
from collections.abc import Collection, Mapping, Sequence

from engine.book.book import Book
from engine.errors import GearingError
from gearing.kafka.provision import TopicsRefusedError, existing_topics, provision
from gearing.kafka.rights import why_unreadable
from gearing.kafka.topics import OUTPUTS, Topics
from gearing.live.books.book_file import AssignedBook
from gearing.live.books.edit_check import recent_state
from gearing.live.books.editions import Standing
from gearing.live.run.intake import prepare_sources
from gearing.live.settings import Settings
from gearing.live.state import BookState

log = logging.getLogger("gearing")


async def admit(books: Sequence[AssignedBook], settings: Settings) -> dict[str, str]:
    """Chooses each book's edition and creates its topics. Returns, by name, why a book cannot run on this worker."""
    faults: dict[str, str] = {}
    saved: dict[str, BookState | None] = {}
    for given in books:
        try:
            saved[given.name] = await recent_state(given.book, settings.connection, settings.topics)
            given.choose(saved[given.name])
        except GearingError as error:
            faults[given.name] = str(error)

    readable = [given for given in books if given.name not in faults]
    missing = await _provision([given.book for given in readable], settings)
    for given in readable:
        fault = await _why_unusable(given.book, missing, settings)
        if fault and given.withdraw_edit(fault):
            given.choose(saved[given.name])
            fault = await _why_unusable(given.book, missing, settings)
        if fault:
            faults[given.name] = fault
        elif given.verdict == Standing.EDIT:
            log.info("%s: the edit is acceptable. It applies when this worker is given the book.", given.name)
    return faults


async def why_edit_is_unusable(book: Book, settings: Settings) -> str | None:
    """Does the same for an applied edit that changes what the book reads. Returns why it cannot run here, if so."""
    if loops := {settings.topics[name] for name in OUTPUTS}.intersection(book.topics):
        return f"topics: {loops.pop()} is one of Gearing's outputs. Name a topic of events."
    return await _why_unusable(book, await _provision([book], settings), settings)


async def _provision(books: Sequence[Book], settings: Settings) -> Mapping[str, str]:
    """Returns the broker's reasons for the topics that it refuses. Raises if every book needs one of them."""
    topics = settings.topics
    needed = topics.settings(books)
    shared = needed.keys() - {topics.control(book) for book in books}
    absent = needed.keys() - await existing_topics(settings.connection)
    refused: Mapping[str, str] = {}
    try:
        await provision(settings.connection, needed, dict.fromkeys(shared, settings.partitions))
    except TopicsRefusedError as error:
        if any(topics[name] in error.reasons for name in OUTPUTS):
            raise
        refused = error.reasons
    _warn_of_new_source_topics(books, absent - refused.keys(), topics)
    return refused


def _warn_of_new_source_topics(books: Sequence[Book], created: Collection[str], topics: Topics) -> None:
    """A source reads what another system writes, so its topic should be there already, unless it is Gearing's own."""
    own = {topics[name] for name in (*OUTPUTS, "ticks")}
    for book in books:
        for topic in dict.fromkeys(source.topic for source in book.sources):
            if topic in created and topic not in own:
                log.warning(
                    "%s: created the topic %s, which a source names, because it did not exist. "
                    "The name may be misspelt: check the source's `topic` against its producer's.",
                    *(book.name, topic),
                )


async def _why_unusable(book: Book, missing: Mapping[str, str], settings: Settings) -> str | None:
    try:
        await asyncio.to_thread(prepare_sources, [book])
    except GearingError as error:
        return str(error)
    own = settings.topics.read_by(book)
    if refused := {topic: missing[topic] for topic in own if topic in missing}:
        return str(TopicsRefusedError(refused, settings.topics.settings([book])))
    return await why_unreadable(settings.connection, own)
