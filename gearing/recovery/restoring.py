"""Puts a backup on a cluster or a prefix that does not have its book.

1. It takes the book's transactional id, as an owner would, and marks the book as having run. From then on a worker
   refuses to start the book afresh.
2. It copies the journal, a block to a transaction. Nothing reads a journal that no state points to.
3. One last transaction holds the state, the journal's record of the restore, and the notice `restored`.

So a restore that is cut off has published nothing, and the next one passes over what it left in the journal.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from uuid import uuid4

from aiokafka import TopicPartition
from msgspec.structs import replace

from engine.book.book import Book
from engine.definitions.instants import DAWN_NS, rfc3339
from engine.errors import InputError
from engine.latest import Latest
from engine.messages.encoding import json_bytes
from engine.messages.types import Message
from engine.storage import journal, record_parts, snapshot
from engine.storage.audit import Audit, Change
from feeds.ordering.resending import Resending
from gearing.kafka.topics import Topics
from gearing.live import state
from gearing.live.state import Bookmark, BookState, JournalIndex
from gearing.live.world import World
from gearing.recovery.backup_file import BackupFile
from gearing.recovery.linked_gap import with_linked_gap_filled
from publishers.kafka import MAX_BATCH_BYTES, Transaction, Writer


@dataclass(frozen=True)
class Restoring:
    """One restore of one backup."""

    backup: BackupFile
    topics: Topics
    by: str
    reason: str | None = None

    @property
    def saved(self) -> BookState:
        return state.decode(self.backup.contents.state)

    @property
    def book(self) -> Book:
        return snapshot.recorded_book(self.saved.engine).load()

    async def check(self, world: World) -> None:
        """Raises InputError if the restore may not be made. It writes nothing, and disturbs no owner."""
        contents = self.backup.contents
        if world.wall_ns() < contents.taken_ns:
            raise InputError(
                f"this machine's clock is before {rfc3339(contents.taken_ns)}, when the backup was taken",
                fix="Set the clock: the restored book's `seq` is taken from it",
            )
        if found := await world.store.found():
            waiting = found.state.sequencer.resending
            since = f". It has been restored, and waits for {input_needed(found.state)}" if waiting else ""
            raise InputError(
                f"{self.topics['state']} already has the book {contents.book}, and nothing was changed{since}",
                fix="Restore to an empty cluster, or under another --prefix",
            )

    async def run(self, world: World) -> None:
        await self.check(world)
        book = self.book
        saved = await with_linked_gap_filled(self.saved, book, world)
        async with world.writing(MAX_BATCH_BYTES) as writer:
            await self.check(world)  # A worker may have started the book before it was fenced.
            control = {TopicPartition(self.topics.control(book), 0): 0}
            await writer.commit(await writer.begin_with_offsets(control, self.topics.owner(book)))
            saved = await self._copy_journal(saved, world, writer)
            await writer.commit(self._last_transaction(saved, world, writer))

    async def _copy_journal(self, saved: BookState, world: World, writer: Writer) -> BookState:
        """Returns the state with the journal's new places."""
        topic, old = self.topics["journal"], saved.journal
        partition = world.store.home % writer.partitions[topic]
        left_over = await world.store.entries_from(partition, 0)
        index = JournalIndex(partition, self.backup.contents.first_entry, left_over.end_offset, lost=[left_over])
        offsets = dict.fromkeys((mark.entry for mark in old.bookmarks), index.offset)
        for entries in self.backup.entries():
            offsets |= {entry: index.offset for entry in offsets if entry >= index.entries}
            transaction = writer.begin()
            self._add_entries(transaction, index, entries, writer)
            index.offset = (await writer.commit(transaction)).get((topic, partition), index.offset)
        if index.entries != old.entries:
            cause = f"this backup is damaged: its journal has {index.entries:,} entries of {old.entries:,}"
            raise InputError(cause, place=str(self.backup.path), fix="Use an earlier backup")

        def moved(mark: Bookmark) -> Bookmark:
            return replace(mark, offset=offsets[mark.entry])

        index.bookmarks, index.matched_entries = list(map(moved, old.bookmarks)), old.matched_entries
        carried_out = [replace(each, start=moved(each.start)) for each in saved.restatements]
        return replace(saved, journal=index, restatements=carried_out)

    def _add_entries(self, to: Transaction, index: JournalIndex, entries: Iterable[bytes], writer: Writer) -> None:
        for entry in entries:
            records = record_parts.cut(self.backup.contents.book, index.entries, entry, writer.max_batch_bytes)
            to.add(self.topics["journal"], index.partition, records)
            index.entries += 1

    def _last_transaction(self, saved: BookState, world: World, writer: Writer) -> Transaction:
        contents, topics, now_ns = self.backup.contents, self.topics, world.wall_ns()
        engine = snapshot.restore(saved.engine)
        restore = journal.Restore(now_ns)
        restore.apply_to(engine)
        changes = (
            Change("backup", None, f"commit {contents.commit} of {rfc3339(contents.taken_ns)}"),
            Change("checksum", None, self.backup.checksum),
            Change("prefix", contents.prefix, topics.prefix),
        )
        audit = Audit("restore", now_ns, self.by, self.reason, changes)

        transaction = writer.begin()
        self._add_entries(transaction, saved.journal, [journal.encode(restore), journal.encode(audit)], writer)
        transaction.add_by_key(topics["levels"], _keyed(engine.take_messages()))
        transaction.add_by_key(topics["latest"], _keyed(Latest().messages(engine, engine.book.indices)))
        spread = {name: writer.partitions[topics[name]] for name in saved.deployment.partitions}
        saved = replace(
            _awaiting_input(saved, now_ns),
            engine=snapshot.save(engine),
            deployment=replace(saved.deployment, partitions=spread),
            epoch=uuid4().hex,
        )
        records = record_parts.cut(contents.book, contents.commit + 1, state.encode(saved), writer.max_batch_bytes)
        transaction.add(topics["state"], world.store.home % writer.partitions[topics["state"]], records)
        return transaction


def _awaiting_input(saved: BookState, now_ns: int) -> BookState:
    """Forgets the lost cluster's topics. Whatever had been read from them stays, and so is never needed again."""
    watermark_ns = saved.sequencer.watermark_ns
    resending = Resending(now_ns, watermark_ns) if watermark_ns > DAWN_NS else None
    sequencer = replace(saved.sequencer, partitions={}, follows_wall=False, resending=resending)
    restored_ns = (*saved.restored_ns, now_ns)
    return replace(saved, sequencer=sequencer, places={}, rejects_taken_in={}, restored_ns=restored_ns)


def input_needed(saved: BookState) -> str:
    """Returns in words which input a book that goes on from this state has not had."""
    if saved.sequencer.watermark_ns == DAWN_NS:
        return "all of its input"
    return f"its input from {rfc3339(saved.sequencer.watermark_ns // 10**9 * 10**9)} on"


def _keyed(messages: Iterable[Message]) -> list[tuple[bytes, bytes]]:
    return [(message["index"].encode(), json_bytes(message)) for message in messages]
