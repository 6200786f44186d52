"""Checks a worker's books against the cluster before it joins the group, so that a bad file disturbs no owner."""

import asyncio
import logging
from collections.abc import Collection, Mapping, Sequence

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
    missing = await _provision(readable, settings)
    for given in readable:
        fault = await _why_unusable(given, missing, settings)
        if fault and given.withdraw_edit(fault):
            given.choose(saved[given.name])
            fault = await _why_unusable(given, missing, settings)
        if fault:
            faults[given.name] = fault
        elif given.verdict == Standing.EDIT:
            log.info("%s: the edit is acceptable. It applies when this worker is given the book.", given.name)
    return faults


async def _provision(books: Sequence[AssignedBook], settings: Settings) -> Mapping[str, str]:
    """Returns the broker's reasons for the topics that it refuses. Raises if every book needs one of them."""
    topics = settings.topics
    needed = topics.settings([given.book for given in books])
    shared = needed.keys() - {topics.control(given.book) for given in books}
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


def _warn_of_new_source_topics(books: Sequence[AssignedBook], created: Collection[str], topics: Topics) -> None:
    """A source reads what another system writes, so its topic should be there already, unless it is Gearing's own."""
    own = {topics[name] for name in (*OUTPUTS, "ticks")}
    for given in books:
        for topic in dict.fromkeys(source.topic for source in given.book.sources):
            if topic in created and topic not in own:
                log.warning(
                    "%s: created the topic %s, which a source names, because it did not exist. "
                    "The name may be misspelt: check the source's `topic` against its producer's.",
                    *(given.name, topic),
                )


async def _why_unusable(given: AssignedBook, missing: Mapping[str, str], settings: Settings) -> str | None:
    try:
        await asyncio.to_thread(prepare_sources, [given.book])
    except GearingError as error:
        return str(error)
    own = settings.topics.read_by(given.book)
    if refused := {topic: missing[topic] for topic in own if topic in missing}:
        return str(TopicsRefusedError(refused, settings.topics.settings([given.book])))
    return await why_unreadable(settings.connection, own)
