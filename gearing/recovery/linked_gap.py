"""Gives restored notes the messages of a linked book that lie between their backup and that book's later one.

The lost cluster had those messages, and the linked book will not send them again. Its journal gives them to the byte.
The opposite case, in which the linked book repeats what the notes have had, is for feeds.ordering.links.
"""

from collections.abc import AsyncIterator, Mapping

from msgspec.structs import replace

from engine.book.book import Book
from engine.errors import InputError
from engine.messages.types import Message
from engine.storage import journal, snapshot
from feeds.ordering.links import Heard, Links
from feeds.ordering.sequencer import Sequencer
from gearing.live.state import BookState
from gearing.live.world import World


async def with_linked_gap_filled(saved: BookState, book: Book, world: World) -> BookState:
    """Returns the state with those messages waiting for their turn. Raises InputError if a linked book is absent."""
    links, sequencer = Links(book, saved.links), Sequencer(book, 0)
    if not links:
        return saved
    sequencer.load(saved.sequencer, book)
    for venue in (venue for venue in book.venues if venue.book_name):
        if not (linked := await world.state_of(venue.name)):
            raise InputError(
                f"{book.name} has notes on the book {venue.name}, which is not here, and nothing was changed",
                fix=f"Restore {venue.name} first",
            )
        async for messages in _missed(linked, {symbol: links.heard[symbol] for symbol in venue.symbols}, world):
            sequencer.add_linked(links.take_messages(messages))
    return replace(saved, sequencer=sequencer.save(saved.sequencer.recent), links=links.heard)


async def _missed(linked: BookState, heard: Mapping[str, Heard], world: World) -> AsyncIterator[list[Message]]:
    """Gives what a book sent after these indices were last heard of and before its own newest restore."""
    if not linked.restored_ns:  # It has started afresh here, and so sends everything.
        return
    book, index = snapshot.recorded_book(linked.engine).load(), linked.journal
    since_ns = min(each.through_ns for each in heard.values())
    earlier = [mark for mark in index.bookmarks if book.schedule.action_ns(mark.day) < since_ns]
    player = journal.Player()
    if snapshot.clock_ns_of(linked.engine) < since_ns:
        return
    async for entry in world.store_of(book).entries(index, (earlier or index.bookmarks[:1])[-1]):
        if isinstance(entry, journal.Restore) and entry.at_ns == linked.restored_ns[-1]:
            return
        for messages in player.play(entry):
            yield [each for each in messages if each["index"] in heard and each["seq"] > heard[each["index"]].seq]
