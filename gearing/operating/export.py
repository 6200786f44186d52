"""Which entries `gearing journal` exports: those of the trading days asked for, then what was said of them later."""

from collections.abc import AsyncIterator
from contextlib import aclosing
from datetime import date
from typing import Protocol

from engine.messages.types import Message
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Entry, Player, Restatement
from engine.view import EngineView
from gearing.live.state import Bookmark, BookState, JournalIndex


class Journal(Protocol):
    def entries(self, index: JournalIndex, start: Bookmark) -> AsyncIterator[Entry]: ...


class JournalExport:
    """The entries of some trading days. Raises InputError if the journal has no such day.

    A later restatement of those days is given as if it had come just after them, with only their messages. So is a
    close that a halt, a suspension or a hold had delayed. Without these, a reader would take a superseded close for
    final.
    """

    def __init__(self, journal: Journal, saved: BookState, first: date | None, last: date | None) -> None:
        self._journal = journal
        self._saved = saved
        self._start, self._end = saved.journal.span(first, last)
        marks = saved.journal.bookmarks
        self._days = [
            mark.day for mark in marks[marks.index(self._start) : marks.index(self._end) if self._end else None]
        ]
        self.first_entry = self._start.entry
        self.later_messages: list[Message] = []
        """Filled as the entries are given."""

    async def entries(self) -> AsyncIterator[Entry]:
        async with aclosing(self._journal.entries(self._saved.journal, self._start)) as entries:  # type: ignore[type-var]
            number = self._start.entry
            async for entry in entries:
                if self._end and number == self._end.entry:
                    assert isinstance(entry, Checkpoint)
                    async for later in self._later(entry, entries):
                        yield later
                    return
                number += 1
                yield entry

    async def _later(self, end: Checkpoint, entries: AsyncIterator[Entry]) -> AsyncIterator[Restatement]:
        """Plays on from the end of the days, for only as long as something about them is still to come."""
        player, dates = Player(closes_only=True), {day.isoformat() for day in self._days}
        list(player.play(end))
        now = EngineView(snapshot.restore(self._saved.engine))
        revisions = {
            (id, day): last for id in now.book.indices for day in self._days if (last := now.revision(id, day))
        }
        view = EngineView(player.engine)
        silent = view.halted() | view.suspended()
        while True:
            revisions = {key: last for key, last in revisions.items() if view.revision(*key) < last}
            # A suspended index holds its messages back, and a restatement's among them.
            silent = (silent | {id for id, _ in revisions}) & (view.halted() | view.suspended())
            is_held = any(each.day in self._days for each in view.held_closes())
            if not (revisions or silent or is_held) or (entry := await anext(entries, None)) is None:
                return
            messages = [each for step in player.play(entry) for each in step if each["date"] in dates]
            view = EngineView(player.engine)
            if messages:
                self.later_messages += messages
                yield _as_of(end, entry, messages)

    def remarks(self) -> list[str]:
        """After the export: says what was added to the days asked for."""
        if not self.later_messages:
            return []
        days = ", ".join(sorted({message["date"] for message in self.later_messages}))
        what = "restated" if any(each["type"] == "restated" for each in self.later_messages) else "completed"
        return [
            f"{days}: {what} after the last day asked for. The file ends with those messages, "
            "but not with the input that caused them. For that, leave out --to."
        ]


def _as_of(end: Checkpoint, entry: Entry, messages: list[Message]) -> Restatement:
    """Returns an entry that gives these messages, and leaves the engine as it was at the end of the days."""
    if not isinstance(entry, Restatement):
        return Restatement({"reason": "published later"}, messages, end.state)
    checkpoints = {day: state for day, state in entry.checkpoints.items() if day <= end.day}
    return Restatement(entry.request, messages, end.state, checkpoints=checkpoints)
