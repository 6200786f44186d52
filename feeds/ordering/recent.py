"""What the service's filter remembers of recent input. It is bounded, and knows what it has forgotten."""

from collections import deque
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.feeds import feeds_of, renumbered
from engine.definitions.events import UNKNOWN_SYMBOL, Batch, Kind, Verdict, is_action
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.instants import DAWN_NS, DAY_NS, NEVER_NS
from engine.filtering.filter import Feeds, is_fact
from engine.storage.journal import Events
from engine.storage.versions import StoredFormat
from feeds.ordering import older_memory
from feeds.ordering.older_memory import BeforeUpgrade

Times = NDArray[np.int64]

REMEMBERED = 65_536
"""At least so many of the newest events are kept, and at most twice as many."""
SAVED = 256
"""How many of them a commit holds."""
FACTS_KEPT_NS = 14 * DAY_NS
"""The longest that two trading days can span, with a margin."""
KEPT_PER_SYMBOL = 4
FEWEST_KEPT = 1024
"""These bound the closes, and the newest ticks, that are kept beyond the others."""
_MOST_BATCHES = 1024


class Unmatched(NamedTuple):
    """The cancellations that fit none of the remembered ticks. The journal must be searched for theirs."""

    from_ns: int = NEVER_NS
    events: int = 0


class SavedRecent(Struct, omit_defaults=True):
    """Symbols and feeds are numbered as in the book that is saved with it."""

    events: Events | None = None
    heard_of_forgotten: dict[int, dict[int, int]] = {}
    """By priority, and then by symbol."""
    cancelled_ns: dict[int, int] = {}
    facts_from_ns: int = DAWN_NS
    unmatched_from_ns: int = NEVER_NS
    takeovers: dict[int, tuple[int, int]] = {}
    older: BeforeUpgrade | None = None


_FORMAT = StoredFormat[SavedRecent]("memory of recent input", 2, SavedRecent)


class Recent:
    """The newest events with their verdicts, in order of arrival, and for each symbol how far back they are whole."""

    def __init__(self, book: Book, feeds: Feeds) -> None:
        self.heard = feeds.nothing_heard(book)
        self.heard_of_forgotten = feeds.nothing_heard(book)
        self.cancelled_ns = np.full(len(book.symbols), DAWN_NS)
        """By symbol: the newest cancellation's stamp. Only the journal can tell whether it names a tick up to that."""
        self.last_cancelled_ns = DAWN_NS
        self.facts_from_ns = DAWN_NS
        """Every close that is stamped after this time is remembered."""
        self.unmatched = Unmatched()
        self.takeovers: dict[int, tuple[int, int]] = {}
        """By symbol: the backup that now gives its prices, and the stamp of its last tick."""
        self.older: BeforeUpgrade | None = None
        self._book = book
        self._feeds = feeds
        self._batches: deque[Batch] = deque()
        self._rows = 0
        self._kept = 0
        self._most_kept = max(FEWEST_KEPT, KEPT_PER_SYMBOL * len(book.symbols))
        self._is_joined = False
        self._may_have_duplicates = feeds.are_several

    def newest_ns(self) -> Times:
        """Returns each symbol's newest stamp."""
        newest: Times = self.heard.max(axis=1)
        return newest

    def forgotten_ns(self) -> Times:
        """Returns for each symbol the stamp after which all of its ticks are here."""
        forgotten: Times = self.heard_of_forgotten.max(axis=1)
        return forgotten

    @property
    def events(self) -> Batch:
        """All that is remembered. A change to its verdicts is remembered too."""
        if not self._is_joined:
            events = Batch.join(self._batches)
            is_kept = (events.symbol >= 0) & (events.kind <= Kind.STALE) & (events.verdicts != Verdict.TOO_LATE)
            events = replace(events, verdict=events.verdicts, details={})[is_kept]
            self._batches = deque([events])
            self._rows = len(events)
            self._is_joined = True
        return self._batches[0]

    def add(self, batch: Batch) -> None:
        """Remembers events that have been judged."""
        if len(batch) == 1 and batch.symbol[0] < 0:
            return
        self._feeds.hear(self.heard, batch)
        self._batches.append(batch if batch.verdict is None else replace(batch, verdict=batch.verdict.copy()))
        self._rows += len(batch)
        self._is_joined = False
        self._may_have_duplicates |= batch.ident is not None
        if self._rows > 2 * (REMEMBERED + self._kept):
            self._forget_all_but(REMEMBERED)
        elif len(self._batches) > _MOST_BATCHES:
            self._batches = deque([Batch.join(self._batches)])

    def note_forgotten(self, batch: Batch) -> None:
        """Notes events whose neighbours are forgotten. They still show that their feed was not silent."""
        self._feeds.hear(self.heard_of_forgotten, batch[batch.kind == Kind.TICK])

    def note_cancellations(self, cancels: Batch) -> None:
        np.maximum.at(self.cancelled_ns, cancels.symbol, cancels.stamps)
        self.last_cancelled_ns = int(self.cancelled_ns.max())

    def _forget_all_but(self, count: int) -> None:
        """Also keeps facts, and each symbol's newest ticks: a duplicate of those would otherwise cost a replay."""
        now_ns = max((batch.ts.item(-1) for batch in self._batches if len(batch)), default=DAWN_NS)
        newest_ns = np.append(self.newest_ns(), NEVER_NS)
        facts, newest = [], []
        while self._rows > count:
            batch = self._batches.popleft()
            if (cut := self._rows - count) < len(batch):
                self._batches.appendleft(batch[cut:])
                batch = batch[:cut]
            self._rows -= len(batch)
            facts.append(batch[np.flatnonzero(is_fact(batch.kind))])
            if self._may_have_duplicates:
                is_newest = (batch.stamps == newest_ns[batch.symbol]) & (batch.kind == Kind.TICK)
                newest.append(batch[np.flatnonzero(is_newest)])
                batch = replace(batch, symbol=np.where(is_newest, np.int32(UNKNOWN_SYMBOL), batch.symbol))
            self._feeds.hear(self.heard_of_forgotten, batch)
        ticks = Batch.join(newest)
        self._feeds.hear(self.heard_of_forgotten, ticks[: -self._most_kept])
        kept = Batch.join([self._facts_to_keep(Batch.join(facts), now_ns), ticks[-self._most_kept :]])
        self._batches.appendleft(kept)
        self._kept = len(kept)
        self._rows += len(kept)
        self._is_joined = False

    def _facts_to_keep(self, facts: Batch, now_ns: int) -> Batch:
        """A dividend's copy may come weeks after it, so an action is kept until its ex-date has passed."""
        is_kept = np.maximum(facts.ts, facts.stamps) > now_ns - FACTS_KEPT_NS
        is_close = ~is_action(facts.kind)
        is_needed = ~is_close | self._feeds.are_several | (facts.idents != 0)
        is_kept[np.flatnonzero(is_close)[: -self._most_kept]] = False
        if np.any(is_lost := is_close & is_needed & ~is_kept):
            self._forget_closes_of_day(int(facts.stamps[is_lost].max()))
        return facts[is_needed & is_kept]

    def _forget_closes_of_day(self, stamp_ns: int) -> None:
        schedule = self._book.schedule
        next_day = schedule.calendar.shift(last_trading_day_begun(schedule, stamp_ns), 1)
        self.facts_from_ns = max(self.facts_from_ns, schedule.action_ns(next_day))

    def save(self) -> bytes:
        less = copy(self)
        less._batches = self._batches.copy()
        less.heard_of_forgotten = self.heard_of_forgotten.copy()
        less._forget_all_but(SAVED if self._may_have_duplicates else 0)
        heard = zip(self._feeds.priorities, less.heard_of_forgotten.T, strict=True)
        saved = SavedRecent(
            Events.of(less.events) if len(less.events) else None,
            {priority: _known(stamps) for priority, stamps in heard},
            _known(self.cancelled_ns),
            less.facts_from_ns,
            self.unmatched.from_ns,
            self.takeovers,
            self.older,
        )
        return older_memory.SIGNATURE + _FORMAT.pack(saved)

    def load(self, data: bytes, then: Book, watermark_ns: int, waiting: Batch) -> Batch:
        """Takes up what was saved with the book as it was `then`, while these events waited.

        Returns further events that must wait their turn, which an older release kept here.
        """
        if older_memory.is_older(data):
            return self._load_older(older_memory.read(data, then, waiting, watermark_ns), then, watermark_ns)
        self._take_up(_FORMAT.unpack(data.removeprefix(older_memory.SIGNATURE)), then)
        return Batch.join([])

    def _load_older(self, older: older_memory.Older, then: Book, watermark_ns: int) -> Batch:
        """Whether a tick of the time before the upgrade is a duplicate is left to the journal."""
        undecided_ns = dict.fromkeys(range(len(then.symbols)), watermark_ns)
        self._take_up(
            SavedRecent(
                Events.of(older.facts), older.heard, undecided_ns, takeovers=older.takeovers, older=older.before
            ),
            then,
        )
        return renumbered(older.waiting, then, self._book)

    def _take_up(self, saved: SavedRecent, then: Book) -> None:
        ids = self._book.symbols.ids
        new_ids = {old: ids[name] for old, name in enumerate(then.symbols.names) if name in ids}

        def put(stamps: Times, by_old_id: dict[int, int]) -> None:
            for old in by_old_id.keys() & new_ids.keys():
                stamps[new_ids[old]] = by_old_id[old]

        for priority, by_symbol in saved.heard_of_forgotten.items():
            if priority in self._feeds.priorities:
                put(self.heard_of_forgotten[:, self._feeds.priorities.index(priority)], by_symbol)
        put(self.cancelled_ns, saved.cancelled_ns)
        self.last_cancelled_ns = int(self.cancelled_ns.max(initial=DAWN_NS))
        self.heard = self.heard_of_forgotten.copy()
        self.facts_from_ns = saved.facts_from_ns
        if self._feeds.are_several and not Feeds(feeds_of(then)).are_several and self.heard.max() > DAWN_NS:
            self._forget_closes_of_day(int(self.heard.max()))
        self.unmatched = Unmatched(saved.unmatched_from_ns)
        self.older = saved.older
        backups = {feed[:3]: number for number, feed in enumerate(self._feeds.list) if feed.is_backup}
        for old, (feed, tick_ns) in saved.takeovers.items():
            if old in new_ids and (backup := backups.get(feeds_of(then)[feed][:3])) is not None:
                self.takeovers[new_ids[old]] = backup, tick_ns
        if saved.events:
            self.add(renumbered(saved.events.recorded(), then, self._book))


def _known(stamps: Times) -> dict[int, int]:
    rows = np.flatnonzero(stamps > DAWN_NS)
    return dict(zip(rows.tolist(), stamps[rows].tolist(), strict=True))
