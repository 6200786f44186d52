"""Takes a backup: one committed state, and the journal as far as that state counts it.

It only reads. The journal never changes behind a commit, so the two fit together however far the book goes meanwhile.
"""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from engine.storage import journal
from gearing.live import state
from gearing.live.state import Bookmark, BookState
from gearing.live.store import Store
from gearing.recovery.backup_file import BackupWriter, Contents
from publishers.files import replacing


@dataclass(frozen=True)
class Taken:
    """What a backup holds."""

    saved: BookState
    commit: int
    start: Bookmark
    checksum: str


async def back_up(store: Store, path: Path, now_ns: int) -> Taken:
    """The file appears whole, and on the disk, or an earlier one of that name stays as it was."""
    committed = await store.last_commit()
    saved = committed.state
    start = await store.oldest_bookmark(saved.journal)
    contents = Contents(
        store.book.name, store.topics.prefix, now_ns, committed.number, state.encode(saved), start.entry
    )
    with replacing(path) as file:
        writer = BackupWriter(file, contents)
        async for entry in store.entries(saved.journal, start):
            writer.add(journal.encode(entry))
        checksum = writer.finish()
        file.flush()
        os.fsync(file.fileno())
    _sync_folder(path.parent)
    return Taken(saved, committed.number, start, checksum)


def _sync_folder(folder: Path) -> None:
    """Puts the file's new name on the disk too, where the system allows that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
