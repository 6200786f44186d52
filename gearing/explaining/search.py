"""Runs the engine through the input at the speed of `--closes-only`, and keeps the days that may hold the answer."""

from collections import deque
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import Batch
from engine.definitions.instants import DAWN_NS
from engine.messages.types import Halt, Message
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Entry, Events, Player, Restatement
from engine.view import EngineView
from gearing.explaining.day_replay import DayReplay
from gearing.explaining.question import Question, is_held_correction, ns_of


def family(book: Book, id: str) -> list[str]:
    """An index, then those beneath it."""
    ids = [id]
    for each in ids:
        ids += [beneath for beneath in book.underlyings.get(each, ()) if beneath not in ids]
    return ids


class FoundRestatement(NamedTuple):
    message: Message
    origin: DayReplay | Restatement
    """What sent it: the engine in the course of a day, or a replay of history."""
    journal: Sequence[tuple[int, Entry]] = ()
    """For a restated minute: the numbered entries of its trading day, up to the restatement's own."""


class Search:
    """Finds the message asked for. Give it the entries in order from a checkpoint on, with their numbers if known."""

    def __init__(self, question: Question) -> None:
        self.question = question
        self.has_passed = False
        """The engine is beyond the day asked for. Only a later restatement can still matter."""
        self.notices: list[Message] = []
        """Of the index and those beneath it: every message but `open`, `level` and `close`."""
        self.restated: list[FoundRestatement] = []
        self.ends_of_day: list[bytes] = []
        """The engine's state after the day asked for: as it was, and as each replay through that day has left it."""
        self.first_day: date | None = None
        self.shown_before_ns: int | None = None
        """When the index last published before the input starts."""
        self.halt_before: Halt | None = None
        self._player = Player(closes_only=True)
        self._replays: deque[DayReplay] = deque(maxlen=2)
        """The last in which the index published. Two, since the newer one's levels may all come after the time."""
        self._replay: DayReplay | None = None
        self._has_close = False
        self._is_held = False
        self._journals_held: dict[int, list[tuple[int, Entry]]] = {}
        """By its time, the day's entries up to each restatement whose messages a suspension holds back."""
        self._journal_of_day: list[tuple[int, Entry]] = []

    @property
    def engine(self) -> Engine:
        return self._player.engine

    @property
    def view(self) -> EngineView:
        return EngineView(self.engine)

    @property
    def end_ns(self) -> int:
        """How far the input goes, unless the search `has_passed`."""
        return self.view.clock_ns if self._replay else DAWN_NS

    def take(self, entry: Entry, number: int | None = None) -> None:
        if isinstance(entry, Checkpoint):
            self._journal_of_day = []
        if number is not None and not self.has_passed:
            self._journal_of_day.append((number, entry))
        if isinstance(entry, Restatement):
            self._keep_restatement(entry)
        if self.has_passed:
            return
        if isinstance(entry, Events):
            self._run(entry.batch())
            return
        seq = self._seq() if self._replay else 0
        messages = [message for step in self._player.play(entry) for message in step]
        if self._replay:
            self._replay.entries.append(entry)
            self._note(self._replay, messages, seq)
            if not isinstance(entry, Restatement):  # The end of a suspension may send some.
                for each in filter(self._restates, messages):
                    journal = self._journals_held.get(ns_of(each["ts"]), ())
                    self.restated.append(FoundRestatement(each, self._replay, journal))
        elif isinstance(entry, Checkpoint):
            self._start(entry)

    def found(self) -> tuple[Message, DayReplay] | None:
        for replay in reversed(self._replays):
            if last := deque(filter(self.question.admits, replay.messages()), maxlen=1):
                return last[0], replay
        return None

    def _keep_restatement(self, entry: Restatement) -> None:
        day = self.question.day
        if day_after := entry.checkpoints.get(self.question.book.schedule.calendar.shift(day, 1)):
            self.ends_of_day.append(day_after)
        if self._journal_of_day and not self.has_passed and self.question.index in self.view.suspended():
            start = self._journal_of_day[0][1]
            if isinstance(start, Checkpoint) and start.day == day:
                self._journals_held[snapshot.clock_ns_of(entry.state)] = list(self._journal_of_day)
        for message in filter(self._restates, entry.messages):
            is_minute = message.get("scope") == "intraday" and message["date"] == day.isoformat()
            self.restated.append(FoundRestatement(message, entry, list(self._journal_of_day) if is_minute else ()))

    def _start(self, checkpoint: Checkpoint) -> None:
        self._replay, self.first_day = DayReplay(checkpoint), checkpoint.day
        self.halt_before = self.view.halt(self.question.index)
        if (shown := self.view.shown(self.question.index)) and shown.status:
            self.shown_before_ns = shown.ts_ns

    def _run(self, batch: Batch) -> None:
        engine, question = self.engine, self.question
        while self._replay and len(batch):
            replay, seq = self._replay, self._seq()
            step = engine.step(batch, last_day=replay.start.day)
            replay.keep(step.done, engine.book.symbols)
            replay.rejections += step.rejections
            self.restated += [FoundRestatement(each, replay) for each in step.messages if self._restates(each)]
            self._note(replay, step.messages, seq)
            if len(batch := step.rest) and (day := self.view.next_day):
                state = snapshot.save(engine)
                if replay.start.day == question.day:
                    self.ends_of_day.append(state)
                if day > question.day and not self._awaits_a_message():
                    self.has_passed = True
                    return
                self._replay = DayReplay(Checkpoint(day, state))

    def _awaits_a_message(self) -> bool:
        """Returns whether a halt or a release may yet give the close asked for, or a suspension holds word back."""
        id = self.question.index
        awaits_close = self.question.wants_close and not self._has_close and (self._is_held or self.view.halt(id))
        return bool(awaits_close) or id in self.view.suspended()

    def _note(self, replay: DayReplay, messages: list[Message], seq_before: int) -> None:
        question, ids = self.question, family(self.engine.book, self.question.index)
        self.notices += [each for each in messages if each["index"] in ids and each["type"] not in ("open", "close")]
        own = [each for each in messages if each["index"] == question.index]
        for close in filter(question.is_its_close, own):
            self._has_close, self._is_held = close["type"] == "close", close["type"] != "close"
        # Levels are not built here, but they count in `seq`.
        has_levels = self._seq() - seq_before > len(own) and replay.start.day <= question.day
        if (has_levels or any(map(question.admits, own))) and not any(each is replay for each in self._replays):
            self._replays.append(replay)

    def _seq(self) -> int:
        shown = self.view.shown(self.question.index)
        return shown.seq if shown else 0

    def _restates(self, message: Message) -> bool:
        return message["index"] == self.question.index and (
            message["type"] == "restated" or is_held_correction(message)
        )
