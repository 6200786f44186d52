"""The first reading of a range of the journal: what was published, and what the engine rejected."""

from collections import Counter
from collections.abc import Callable
from datetime import date

import msgspec
import numpy as np

from engine.book.book import Book
from engine.messages.ledger import Ledger
from engine.restatement.corrections import Request
from engine.restatement.journal_range import EventRun, JournalRange, Positioned, Positions
from engine.storage.journal import Checkpoint, Player, Restatement


class PublishedReplay:
    """Plays the range as it was published, which shows what desks have."""

    def __init__(self, journal_range: JournalRange, book: Book, on_progress: Callable[[], None]) -> None:
        self._book = book
        self.ledger = Ledger()
        self.restatements: dict[int, Restatement] = {}
        """By the number of the first entry that its replay did not take in."""
        self.requests: dict[int, Request] = {}
        """What each of them asked for, by that number."""
        self.next_entry = 0
        self._rejected: Counter[tuple[object, ...]] = Counter()
        self.jumps: set[tuple[object, ...]] = set()
        """The keys of the events that were rejected as jumps."""
        player, facts = Player(closes_only=True), []
        for place, part in enumerate(journal_range):
            on_progress()
            if isinstance(part, EventRun):
                facts.append(self._play(player, part))
                self.next_entry = part.next_entry
                continue
            self.next_entry = part.number + 1
            for messages in player.play(part.entry):
                self.ledger.take(messages)
            if not place:
                assert isinstance(part.entry, Checkpoint)
                self.start = part.entry
            if isinstance(part.entry, Restatement):
                number = part.entry.as_of_entry or part.number
                self.restatements[number] = part.entry
                self.requests[number] = msgspec.convert(part.entry.request, Request, str_keys=True)
        self.rejected = self._rejected_positions(Positioned.join(facts))
        """The positions of the events that the engine rejected as late. They stay out."""

    def revised_start(self) -> bytes:
        """Returns the state before the first trading day, as the last replay that went through it has left it."""
        day: date = self.start.day
        revised = [each.checkpoints[day] for each in self.restatements.values() if day in each.checkpoints]
        return revised[-1] if revised else self.start.state

    def _play(self, player: Player, run: EventRun) -> Positioned:
        for step in player.engine.stream(run.batch.counted()):
            self.ledger.take(step.messages)
            self._rejected.update(key_of(each.event) for each in step.rejections if each.reason == "late")
            self.jumps.update(key_of(each.event) for each in step.rejections if each.reason == "jump")
        return Positioned.facts_of(run, player.engine.book.symbols, self._book.symbols)

    def _rejected_positions(self, facts: Positioned) -> Positions:
        """Of equal events, those that came last are the ones that were rejected."""
        positions = []
        for row in reversed(range(len(facts.batch) if self._rejected else 0)):
            key = key_of(facts.batch.fields(row, self._book.symbols))
            if self._rejected[key] > 0:
                self._rejected[key] -= 1
                positions.append(facts.positions[row])
        return np.array(positions, np.int64)


def key_of(event: dict[str, object]) -> tuple[object, ...]:
    return event["ts"], event["symbol"], event["price"], event["type"]
