"""Puts a range of the journal through the filter again, now that all of its events are known.

The service judged each event as it came, on a short memory. Here the events are taken in order of their stamps, a
slice of time at once, so memory does not grow with the day. Only the verdicts that change are kept.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.feeds import ANY_TOPIC, Feed, feeds_of
from engine.definitions.events import Batch, Kind, Rejection, Symbols, Verdict, is_timed
from engine.filtering.cancellations import cancel, may_be_cancelled
from engine.filtering.filter import Feeds, Filter, Mask
from engine.filtering.ties import tie_order
from engine.restatement.journal_range import EventRun, JournalRange, Numbered, Positioned, Positions, renumbered
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Edit

EVENTS_PER_SLICE = 250_000
_SECOND_SHIFT = 30
"""A stamp shifted by this counts roughly in seconds. A slice holds whole ones."""
_FINAL = (Verdict.STANDING_BY, Verdict.REPEATED)
"""No later event can overturn these, and what caused them may lie before the range."""

Content = tuple[int, int, float, int]
"""An event's stamp, symbol, price and kind."""


class Editions:
    """Knows which edition of the book numbered the symbols and feeds of each run."""

    def __init__(self, journal_range: JournalRange, newest: Book) -> None:
        self.newest = newest
        self.runs: list[int] = []
        """Where the runs of events are in the range."""
        self._books: list[tuple[int, Book]] = []
        for place, part in enumerate(journal_range):
            match part:
                case EventRun():
                    self.runs.append(place)
                case Numbered(number, Checkpoint(_, state)) if not place:
                    self._add(number, snapshot.recorded_book(state))
                case Numbered(number, Edit(recorded)):
                    self._add(number, recorded)
        feeds = dict.fromkeys(feed for _, book in self._books for feed in _journalled_feeds(book))
        self.feeds = Feeds(list(feeds))
        """Those of all the editions. An event keeps the priority that its feed had when it came."""
        self._number_of: dict[Feed, int] = {feed: number for number, feed in enumerate(feeds)}

    def _add(self, number: int, recorded: snapshot.RecordedBook) -> None:
        newest = self.newest.document, self.newest.restores, self.newest.rules_version
        is_newest = (recorded.document, recorded.restores, recorded.rules_version) == newest
        self._books.append((number, self.newest if is_newest else recorded.load()))

    def _book_at(self, run: EventRun) -> Book:
        return next(book for number, book in reversed(self._books) if number < run.first_entry)

    def symbols_at(self, run: EventRun) -> Symbols:
        return self._book_at(run).symbols

    def in_newest_numbers(self, run: EventRun) -> Batch:
        then = self._book_at(run)
        numbers = np.array([self._number_of[feed] for feed in _journalled_feeds(then)], np.uint16)
        return replace(renumbered(run.batch, then.symbols, self.newest.symbols), feed=numbers[run.batch.feeds])


def _journalled_feeds(book: Book) -> tuple[Feed, ...]:
    """An older release journalled its feeds as one. Any feed may then bring a copy of its events, or cancel them."""
    feeds = feeds_of(book)
    return (Feed("an older release", ANY_TOPIC),) if book.rules_version < 3 and len(feeds) > 1 else feeds


class Review:
    """The range as the filter now judges it. What is stamped up to `start_ns` stays as it was judged."""

    def __init__(
        self,
        journal_range: JournalRange,
        editions: Editions,
        start_ns: int,
        on_progress: Callable[[], None],
        rejected: Positions | None = None,
        taken_in: Collection[Content] = (),
        amended: Collection[int] = (),
    ) -> None:
        """Events that were `rejected` have no say, unless an operator has `taken_in` one of that content.

        Operators have `amended` the events at these positions.
        """
        self._range = journal_range
        self._editions = editions
        self._book = editions.newest
        self._start_ns = start_ns
        self._on_progress = on_progress
        self._rejected = np.zeros(0, np.int64) if rejected is None else np.sort(rejected)
        self._taken_in = taken_in
        self._amended = np.array(sorted(amended), np.int64)
        self.turns: dict[int, int] = {}
        """For each tick of a tie that the journal has in another order: the position by which it is to be sorted."""
        self.successors: dict[int, int] = {}
        """For each amended event that no longer counts: the position of the duplicate that counts in its place."""
        self._changed = [np.zeros(0, np.int64)]
        self._counting: dict[Content, bool] = {}
        self.unmatched: list[tuple[int, Rejection]] = []
        """For each cancellation that fits no tick or several, with the last position that had a part in that."""
        if not self._is_one_plain_feed():
            self._judge()
        self._changed_positions = np.sort(np.concatenate(self._changed))

    def reviewed(self, run: EventRun) -> EventRun:
        """Returns the run with the verdicts that now hold. Any that drops an event stands for all that do."""
        rows, _ = run.rows(self._changed_positions)
        if not len(rows):
            return run
        verdicts = run.batch.verdicts.copy()
        verdicts[rows] = np.where(verdicts[rows] == Verdict.COUNTS, Verdict.CANCELLED, Verdict.COUNTS)
        return replace(run, batch=replace(run.batch, verdict=verdicts))

    def runs(self) -> Iterator[tuple[int, EventRun]]:
        """Gives each reviewed run with its place in the range."""
        for place in self._editions.runs:
            yield place, self.reviewed(self._run_at(place))

    def refuses(self, content: Content) -> bool:
        """Returns whether an event that was taken in does not count on any of the feeds that brought it."""
        return not self._counting.get(content, True)

    def _run_at(self, place: int) -> EventRun:
        self._on_progress()
        run = self._range[place]
        assert isinstance(run, EventRun)
        return run

    def _is_one_plain_feed(self) -> bool:
        """Returns whether the filter can have nothing to say, which spares most books a reading of the range."""
        channels = set()
        for place in self._editions.runs:
            batch = self._editions.in_newest_numbers(self._run_at(place))
            if batch.ident is not None or batch.verdict is not None or np.any(batch.kind == Kind.CANCEL):
                return False
            feeds = np.flatnonzero(np.bincount(batch.feeds[batch.symbol >= 0]))
            channels.update(self._editions.feeds.table["channel"][feeds].tolist())
        return len(channels) <= 1

    def _judge(self) -> None:
        feeds = self._editions.feeds
        judge = Filter(self._book, feeds)
        sizes: dict[int, int] = defaultdict(int)
        places: dict[int, list[int]] = defaultdict(list)
        cancels = []
        for place in self._editions.runs:
            batch = self._judged_of(self._run_at(place)).batch
            judge.foresee(_unjudged(batch[batch.kind == Kind.CLOSE]))
            cancels.append(batch[batch.kind == Kind.CANCEL])
            seconds, counts = np.unique(batch.stamps >> _SECOND_SHIFT, return_counts=True)
            for second, count in zip(seconds.tolist(), counts.tolist(), strict=True):
                sizes[second] += count
                places[second].append(place)

        all_cancels, in_question = Batch.join(cancels), []
        for events in self._slices(sizes, places):
            order = tie_order(feeds, _unjudged(events.batch))
            events = events if order is None else events[order]
            verdicts = judge.judge(_unjudged(events.batch))
            if order is not None:
                self._note_ties(events, verdicts, order)
            waits = (events.batch.kind == Kind.CANCEL) | may_be_cancelled(events.batch, all_cancels)
            in_question.append((events[waits], verdicts[waits]))
            self._keep_changes(events, verdicts, ~waits)
            self._find_successors(events, verdicts)
        if len(all_cancels):
            events = Positioned.join([events for events, _ in in_question])
            judged = replace(events.batch, verdict=np.concatenate([verdicts for _, verdicts in in_question]))
            cancelled = cancel(self._book, feeds, judged)
            self._keep_changes(events, cancelled.verdicts, judged.kind != Kind.CANCEL)
            for rows, rejection in cancelled.rejections(self._book, judged):
                if judged.stamps[rows[0]] > self._start_ns:
                    self.unmatched.append((int(events.positions[rows].max()), rejection))

    def _judged_of(self, run: EventRun, first_ns: int | None = None, last_ns: int = 0) -> Positioned:
        """Returns the run's events that the filter judges here. Corporate actions may have come long before."""
        batch = self._editions.in_newest_numbers(run)
        verdicts = batch.verdicts.copy()
        verdicts[run.rows(self._rejected)[0]] = Verdict.TOO_LATE
        is_judged = (batch.symbol >= 0) & (batch.kind <= Kind.STALE) & is_timed(batch.kind)
        if first_ns is not None:
            is_judged &= (batch.stamps >= first_ns) & (batch.stamps <= last_ns)
        late = np.flatnonzero(verdicts == Verdict.TOO_LATE)
        is_judged[late] &= np.array([content in self._taken_in for content in contents(batch[late])], np.bool_)
        rows = np.flatnonzero(is_judged)
        return Positioned(replace(batch, verdict=verdicts, details={})[rows], run.positions(rows))

    def _slices(self, sizes: dict[int, int], places: dict[int, list[int]]) -> Iterator[Positioned]:
        """Gives all the judged events in order of their stamps. Equal stamps keep their order of arrival."""
        seconds, first, size = sorted(sizes), 0, 0
        for last, second in enumerate(seconds):
            size += sizes[second]
            if size >= EVENTS_PER_SLICE or last == len(seconds) - 1:
                span = seconds[first] << _SECOND_SHIFT, (second + 1 << _SECOND_SHIFT) - 1
                runs = sorted({place for each in seconds[first : last + 1] for place in places[each]})
                events = Positioned.join([self._judged_of(self._run_at(place), *span) for place in runs])
                yield events if events.batch.stamped is None else events[np.argsort(events.batch.stamps, kind="stable")]
                first, size = last + 1, 0

    def _note_ties(self, events: Positioned, verdicts: NDArray[np.uint8], order: NDArray[np.int64]) -> None:
        batch = events.batch
        is_tied = np.isin(batch.stamps, batch.stamps[order != np.arange(len(order))]) & (batch.stamps > self._start_ns)
        ticks = events[is_tied & (batch.kind == Kind.TICK) & (verdicts == Verdict.COUNTS)]
        ties = defaultdict(list)
        for (stamp_ns, symbol, *_), position in zip(contents(ticks.batch), ticks.positions.tolist(), strict=True):
            ties[stamp_ns, symbol].append(position)
        for positions in ties.values():
            if positions != sorted(positions):
                self.turns.update(zip(positions, sorted(positions), strict=True))

    def _find_successors(self, events: Positioned, verdicts: NDArray[np.uint8]) -> None:
        is_amended, counts = np.isin(events.positions, self._amended), verdicts == Verdict.COUNTS
        lost = events[is_amended & ~counts]
        others = events[counts & ~is_amended & np.isin(events.batch.stamps, lost.batch.stamps)]
        by_content = defaultdict(list)
        for content, position in zip(contents(others.batch), others.positions.tolist(), strict=True):
            by_content[content].append(position)
        for content, position in zip(contents(lost.batch), lost.positions.tolist(), strict=True):
            if by_content[content]:
                self.successors[position] = by_content[content].pop(0)

    def _keep_changes(self, events: Positioned, verdicts: NDArray[np.uint8], is_settled: Mask) -> None:
        batch, counts = events.batch, verdicts == Verdict.COUNTS
        is_taken_in = is_settled & (batch.verdicts == Verdict.TOO_LATE)
        for content, each in zip(contents(batch[is_taken_in]), counts[is_taken_in].tolist(), strict=True):
            self._counting[content] = self._counting.get(content, False) or each
        is_changed = is_settled & ~is_taken_in & (counts != (batch.verdicts == Verdict.COUNTS))
        self._changed.append(events.positions[is_changed & (batch.stamps > self._start_ns)])


def _unjudged(batch: Batch) -> Batch:
    return replace(batch, verdict=batch.verdicts * np.isin(batch.verdicts, _FINAL))


def contents(batch: Batch) -> Iterator[Content]:
    return zip(*(column.tolist() for column in (batch.stamps, batch.symbol, batch.price, batch.kind)), strict=True)
