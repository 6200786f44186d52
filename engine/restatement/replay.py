"""The one way in which history changes: go back to a checkpoint, play the events in order, publish the differences.

Late ticks, late closes and rates, the end of a halt, cancellations and an operator's corrections all come here.

1. engine.restatement.published_replay plays the journal as it was published, which shows what desks have.
2. engine.restatement.review has the filter judge its events again.
3. engine.restatement.reordering works out which events go back to their stamps, and which are taken out or changed.
4. This module plays the events so, in a new engine, and then those that the live engine has had meanwhile.
5. engine.restatement.differences publishes what differs, and the new engine takes the place of the live one.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date

import msgspec
import numpy as np

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import Batch, Rejection, is_action
from engine.definitions.instants import DAWN_NS, NEVER_NS, SECOND_NS
from engine.messages.ledger import Ledger
from engine.messages.types import Message
from engine.messages.waiting import HeldMessage, Suspensions
from engine.methods.day import Action
from engine.methods.leverage.resetting import Resetting
from engine.restatement.corrections import Correction, Request, corrected_actions
from engine.restatement.differences import Differences, Histories
from engine.restatement.journal_range import EventRun, JournalRange, Numbered, renumbered
from engine.restatement.published_replay import PublishedReplay
from engine.restatement.reordering import Reordering
from engine.restatement.review import Editions
from engine.storage import snapshot
from engine.storage.book_edits import adopt, with_hindsight
from engine.storage.journal import Checkpoint, Edit, Restatement

BeforeStep = Callable[[Engine, Batch], None]


@dataclass(frozen=True)
class Restated:
    engine: Engine
    """The one to go on with."""
    entry: Restatement
    """For the journal. It holds the messages to publish."""
    changes: list[HeldMessage]
    """Each `restated` as it was calculated, though a suspension or a held close may keep it back."""


class CorrectedHistory:
    """A replay that has reached the end of its range. Making one is the long part, and touches no live engine."""

    def __init__(
        self,
        then: Engine,
        journal_range: JournalRange,
        request: Request,
        on_progress: Callable[[], None] = lambda: None,
        before_step: BeforeStep = lambda engine, batch: None,
    ) -> None:
        """`then` is the engine at the end of the range. Raises InputError if a correction cannot be met.

        The range must start before everything that the request names, and before all late input that is waiting.
        """
        self._request = request
        self._symbols = then.book.symbols
        published = self._published = PublishedReplay(journal_range, then.book, on_progress)
        replay = self._replay = _CorrectedReplay(then, published, request, before_step)
        editions = Editions(journal_range, then.book)
        reordering = Reordering(
            journal_range, editions, published, request, replay.start_ns, then.clock_ns, on_progress
        )
        replay.play(journal_range, reordering, on_progress)
        replay.engine.correct_late_input(then.chain_state.late.correcting)
        self._histories = Histories(published.ledger, Ledger(replay.take_messages()))
        replay.engine.held_closes.is_on = False
        self._amendments = reordering.amendments
        self.unmatched = [each for each in reordering.review.unmatched if each[0] > reordering.new_from]
        """For the cancellations since the last replay that fit no tick or several, each with its position."""
        self.rejections: list[Rejection] = reordering.refusals_of_late_closes(replay.jumps)

    def catch_up(self, batch: Batch) -> None:
        """Plays events that the live engine has had since, just as it had them. No day may open or close among them."""
        self._replay.step(renumbered(batch, self._symbols, self._replay.engine.book.symbols))
        self._histories.take(corrected=self._replay.take_messages())

    def restate(self, live: Engine, published_since: Iterable[Message] = ()) -> Restated:
        """Compares the two histories once this one has caught up. `live` stays as it is."""
        published, replay, request = self._published, self._replay, self._request
        assert replay.engine.clock_ns == live.clock_ns, "the corrected engine has not caught up"
        # What is held back goes out before anything that is sent now.
        self._histories.take(published=[*published_since, *live.outbox.held_messages()])
        engine = snapshot.restore(snapshot.save(replay.engine), live.outbox.closes_only, live.book)
        differences = Differences(live, engine, request.reason, minutes_stand=request.is_automatic)
        engine.held_closes.operator_restates = not request.is_automatic
        differences.publish(self._histories, replay.first_day)
        engine.held_closes.operator_restates = False
        engine.held_closes.follow_underlyings(engine.clock_ns)
        # The events that it added are among its amendments, and there may be many.
        kept = tuple(each for each in request.corrections if is_action(each.kind) or not each.was_rejected)
        entry = Restatement(
            msgspec.to_builtins(msgspec.structs.replace(request, corrections=kept), str_keys=True),
            engine.take_messages(),
            snapshot.save(engine),
            self._amendments,
            replay.checkpoints,
            replay.start_ns,
            published.next_entry,
        )
        sent = engine.outbox.shown["seq"].sum() - live.outbox.shown["seq"].sum()
        assert sent == len(entry.messages), "`seq` would have a gap"
        return Restated(engine, entry, engine.take_restated())


def restate(
    live: Engine, journal_range: JournalRange, request: Request, before_step: BeforeStep = lambda engine, batch: None
) -> Restated:
    """Does it all at once, for an engine that stands still at the end of the range."""
    return CorrectedHistory(live, journal_range, request, before_step=before_step).restate(live)


class _CorrectedReplay:
    """A new engine, which sees every event on time. It builds no minute levels, and no index of it is suspended."""

    def __init__(self, live: Engine, published: PublishedReplay, request: Request, before_step: BeforeStep) -> None:
        self._before_step = before_step
        self._live = live
        self._messages: list[Message] = []
        self.checkpoints: dict[date, bytes] = {}
        self.jumps: list[Rejection] = []
        engine = snapshot.restore(published.revised_start(), closes_only=True)
        engine.outbox.suspensions = Suspensions()
        engine.chain_state.late.clear()
        self.engine = engine
        self._adopt(engine.book)
        is_first_checkpoint = engine.session is None
        self.first_day = date.min if is_first_checkpoint else published.start.day
        self.start_ns = DAWN_NS if is_first_checkpoint else engine.book.schedule.action_ns(published.start.day)

        # An action may have come days before the replay starts, so it is corrected where it waits in the engine: just
        # before its ex-date opens, or at its request's own place in the journal if that comes first.
        self._new_entry = published.next_entry
        self._superseded: list[Action] = []
        opened_ns = DAWN_NS if is_first_checkpoint else engine.book.schedule.action_ns(engine.market.today.date)
        self._action_corrections: list[tuple[int, Correction]] = [
            (number, correction)
            for number, each in (*published.requests.items(), (self._new_entry, request))
            for correction in each.corrections
            if is_action(correction.kind) and correction.ts_ns > opened_ns
        ]

    def play(self, journal_range: JournalRange, reordering: Reordering, on_progress: Callable[[], None]) -> None:
        # A rate that an index waited for may be dated after the open that lacked it. It then serves that open too.
        known = self.engine.market.rates.keys() | self.engine.book.base_prices.keys()
        first_rates = {symbol: quote for symbol, quote in reordering.first_rates().items() if symbol not in known}
        self.engine.market.first_rates = first_rates
        for number, part in enumerate(journal_range):
            on_progress()
            match part:
                case EventRun():
                    self.step(reordering.in_order(part, self.engine.book.symbols))
                case Numbered(_, Checkpoint() as checkpoint) if number or self.engine.session:
                    self._before_open(checkpoint, reordering, is_start=not number)
                case Numbered(_, Edit() as edit):
                    self._adopt(edit.book.load())
                case Numbered(entry, _):
                    self._correct_actions(through_entry=entry)
        self.step(reordering.moved_through(NEVER_NS, self.engine.book.symbols))
        self._correct_actions(through_entry=self._new_entry)
        self.engine.market.first_rates = {}

    def take_messages(self) -> list[Message]:
        messages, self._messages = self._messages, []
        return messages

    def _before_open(self, checkpoint: Checkpoint, reordering: Reordering, is_start: bool) -> None:
        engine = self.engine
        action_ns = engine.book.schedule.action_ns(checkpoint.day)
        if not is_start:
            snapshot.recorded_book(checkpoint.state).update_calendars(engine.book)
            self.step(reordering.moved_through(action_ns, engine.book.symbols))
            self.checkpoints[checkpoint.day] = snapshot.save(engine)
        self._correct_actions(through_ns=action_ns)

    def _correct_actions(self, through_entry: int = 0, through_ns: int = DAWN_NS) -> None:
        engine, waiting = self.engine, []
        for number, correction in self._action_corrections:
            if number <= through_entry or correction.ts_ns <= through_ns:
                is_new, before = number == self._new_entry, engine.market.actions
                engine.market.actions = corrected_actions(engine.book, before, correction, is_new, self._superseded)
                self._superseded += set(before).difference(engine.market.actions)
            else:
                waiting.append((number, correction))
        self._action_corrections = waiting

    def _adopt(self, book: Book) -> None:
        book = with_hindsight(book, self._live.book)
        if book is not self.engine.book:
            self.engine = adopt(self.engine, book)
            self._messages += self.engine.take_messages()
        self.engine.intraday.reads_levels_from_ns = _last_levels_from_ns(self._live)

    def step(self, batch: Batch) -> None:
        # A venue's corporate action takes effect at that venue's open, which may be at any time of the book's day.
        for ts_ns in sorted({correction.ts_ns for _, correction in self._action_corrections}):
            if (cut := int(np.searchsorted(batch.ts, ts_ns))) < len(batch):
                self._step(batch[:cut])
                self._correct_actions(through_ns=ts_ns)
                batch = batch[cut:]
        self._step(batch)

    def _step(self, batch: Batch) -> None:
        self._before_step(self.engine, batch)
        for step in self.engine.stream(batch):
            self._messages += step.messages
            self.jumps += [each for each in step.rejections if each.reason == "jump"]


def _last_levels_from_ns(live: Engine) -> int:
    """From when the corrected engine must work out levels, to know each index's last one and the range since.

    That last level may lie before a break and a blackout.
    """
    if live.session is None or live.market.today.settled:
        return NEVER_NS
    session = live.session
    rules = {index.reset_rule for index in live.book.indices.values() if isinstance(index, Resetting)}
    silence_s = max((rule.window for rule in rules), default=0) + 2 * session.publish_every
    breaks_ns = sum(end - start for start, end in session.breaks)
    return min(live.clock_ns, session.close_ns) - silence_s * SECOND_NS - breaks_ns
