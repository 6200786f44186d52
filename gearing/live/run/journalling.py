"""Gathers a book's next journal entries, and keeps the index of where each trading day starts."""

from datetime import date

from engine.definitions.events import Batch, Kind, is_timed
from engine.storage.journal import Checkpoint, Entry, Events, without_idle_heartbeats
from gearing.live.state import Bookmark, JournalIndex

_EVENTS_PER_ENTRY = 20_000
"""Once this many wait they become an entry, before the commit, while they are still in the processor's cache."""
_MAX_EVENTS_PER_ENTRY = 100_000


class Journalling:
    """Events wait here until they are many, or until another entry or a commit comes."""

    def __init__(self, index: JournalIndex) -> None:
        self.index = index
        self._entries: list[Entry] = []
        self._events: list[Batch] = []
        self._event_count = 0

    def record(self, batch: Batch) -> None:
        if not len(batch):
            return
        # A heartbeat that another timed event follows is idle. So memory stays flat while nothing but time passes.
        if self._events and self._events[-1].kind[-1] == Kind.HEARTBEAT and is_timed(batch.kind[0]):
            self._event_count -= 1
            if len(rest := self._events.pop()[:-1]):
                self._events.append(rest)
        if self._event_count >= _EVENTS_PER_ENTRY:
            self._write_events()
        self._events.append(batch)
        self._event_count += len(batch)

    def checkpoint(self, day: date, state: bytes) -> None:
        self._write_events()
        self.index.bookmarks.append(Bookmark(day, self.index.entries, self.index.offset))
        self.write(Checkpoint(day, state))

    def write(self, entry: Entry) -> None:
        self._write_events()
        self._entries.append(entry)
        self.index.entries += 1

    def uncommitted(self) -> list[Entry]:
        self._write_events()
        return self._entries

    def take(self) -> list[Entry]:
        entries = self.uncommitted()
        self._entries = []
        return entries

    def _write_events(self) -> None:
        batch = without_idle_heartbeats(Batch.join(self._events))
        self._events = []
        self._event_count = 0
        for start in range(0, len(batch), _MAX_EVENTS_PER_ENTRY):
            self.write(Events.of(batch[start : start + _MAX_EVENTS_PER_ENTRY]))


def is_lone_heartbeat(batch: Batch) -> bool:
    return len(batch) == 1 and bool(batch.kind[0] == Kind.HEARTBEAT)
