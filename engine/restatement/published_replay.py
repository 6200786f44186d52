"""The first reading of a stretch of the journal: what was published, and which events are not in their place."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import msgspec
import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Role, Symbols, is_timed
from engine.messages.ledger import Ledger
from engine.restatement.corrections import Request
from engine.restatement.journal_range import EventRun, JournalRange
from engine.storage.journal import Checkpoint, Edit, Player, Restatement


@dataclass(frozen=True, slots=True)
class Positioned:
    """Some of the journal's events, each with its place. Their symbols are numbered for the newest book."""

    batch: Batch
    places: NDArray[np.int64]

    @classmethod
    def of(cls, span: EventRun, picked: NDArray[np.bool_], then: Symbols, now: Symbols) -> "Positioned":
        rows = np.flatnonzero(picked)
        return cls(renumbered(span.batch[rows], then, now), span.places(rows))

    @classmethod
    def join(cls, parts: list["Positioned"]) -> "Positioned":
        places = np.concatenate([np.zeros(0, np.int64), *(part.places for part in parts)])
        return cls(Batch.join([part.batch for part in parts]), places)

    def without_price_ticks(self, symbols: Symbols) -> "Positioned":
        """What stays are the facts of a whole day, and cancellations. A rate's tick is such a fact."""
        return self[(self.batch.kind != Kind.TICK) | (symbols.roles[self.batch.symbol] == Role.RATE)]

    def __getitem__(self, rows: NDArray[np.bool_] | NDArray[np.int64]) -> "Positioned":
        return Positioned(self.batch[rows], self.places[rows])


def renumbered(batch: Batch, old: Symbols, new: Symbols) -> Batch:
    return batch if old.names == new.names else batch.renumbered(old, new)


class PublishedReplay:
    """Plays the stretch as it was published, and keeps the few events that a replay in order must look at."""

    def __init__(self, stretch: JournalRange, book: Book, on_progress: Callable[[], None]) -> None:
        self._book = book
        self.ledger = Ledger()
        self.restatements: list[tuple[int, Restatement]] = []
        """Each with the number of its entry."""
        self.requests: dict[int, Request] = {}
        """What each of them asked for, by that number."""
        self.next_entry = 0
        self._symbols_from: list[tuple[int, Symbols]] = []
        self._rejected: Counter[tuple[object, ...]] = Counter()
        self.jumps: set[tuple[object, ...]] = set()
        """The keys of the events that were rejected as jumps."""
        player, parts = Player(closes_only=True), []
        for piece in stretch:
            on_progress()
            if isinstance(piece, EventRun):
                parts.append(self._play(player, piece))
                self.next_entry = piece.first_entry + len(piece.first_rows)
                continue
            self.next_entry = piece.number + 1
            for messages in player.play(piece.entry):
                self.ledger.take(messages)
            if not self._symbols_from:
                assert isinstance(piece.entry, Checkpoint)
                self.start = piece.entry
            if isinstance(piece.entry, Edit) or not self._symbols_from:
                self._symbols_from.append((piece.number, player.engine.book.symbols))
            if isinstance(piece.entry, Restatement):
                self.restatements.append((piece.number, piece.entry))
                self.requests[piece.number] = msgspec.convert(piece.entry.request, Request, str_keys=True)
        self.notable = Positioned.join(parts)
        """The late ticks, and every event that is not a price tick, a heartbeat or a corporate action."""
        self.rejected = self._rejected_places()
        """The places of the events that the engine rejected as late. They stay out."""

    def symbols_at(self, span: EventRun) -> Symbols:
        return next(symbols for number, symbols in reversed(self._symbols_from) if number < span.first_entry)

    def revised_start(self) -> bytes:
        """The state before the first trading day, as the last replay that went through it has left it."""
        day: date = self.start.day
        revised = [each.checkpoints[day] for _, each in self.restatements if day in each.checkpoints]
        return revised[-1] if revised else self.start.state

    def _play(self, player: Player, span: EventRun) -> Positioned:
        batch, symbols = span.batch, player.engine.book.symbols
        for step in player.engine.stream(batch):
            self.ledger.take(step.messages)
            self._rejected.update(key_of(each.event) for each in step.rejections if each.reason == "late")
            self.jumps.update(key_of(each.event) for each in step.rejections if each.reason == "jump")
        is_rate = np.append(symbols.roles == Role.RATE, False)
        notable = batch.kind != Kind.TICK
        if is_rate.any():
            notable |= is_rate[batch.symbol]
        if batch.stamped is not None:
            notable |= batch.stamped != batch.ts
        rows = np.flatnonzero(notable)
        notable[rows] = (batch.symbol[rows] >= 0) & is_timed(batch.kind[rows])
        return Positioned.of(span, notable, symbols, self._book.symbols)

    def _rejected_places(self) -> NDArray[np.int64]:
        """Of equal events, those that came last are the ones that were rejected."""
        symbols, places = self._book.symbols, []
        if self._rejected:
            facts = self.notable.without_price_ticks(symbols)
            for row in np.flatnonzero(facts.batch.symbol >= 0)[::-1].tolist():
                key = key_of(facts.batch.fields(row, symbols))
                if self._rejected[key] > 0:
                    self._rejected[key] -= 1
                    places.append(facts.places[row])
        return np.array(places, np.int64)


def key_of(event: dict[str, object]) -> tuple[object, ...]:
    return event["ts"], event["symbol"], event["price"], event["type"]
