"""Lets a backup feed count for a symbol only while the feeds before it are silent.

Silence is measured between the events' own stamps, never by the wall clock. So the verdict on a backup's event is
the same in a replay, in a backlog and in real time. It can be given only when the earlier feeds have been read up to
that event's time, and until then the event waits here.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.sources import Source
from engine.definitions.events import Batch, Kind, Symbols, is_timed
from engine.definitions.instants import DAWN_NS, MINUTE_NS, NEVER_NS, SECOND_NS
from engine.storage.journal import Events

Mask = NDArray[np.bool_]

DEFAULT_FAILOVER_AFTER_S = 10
_SILENCES_REMEMBERED_NS = 2 * MINUTE_NS
_CLOSES_REMEMBERED = 25


class Feed(NamedTuple):
    """A source, or a topic in Gearing's own shape, as far as failover knows it."""

    name: str
    topic: str
    priority: int = 1
    failover_after_ns: int = 0

    @staticmethod
    def of(book: Book, source: Source) -> "Feed":
        after_s = source.failover_after or book.failover_after or DEFAULT_FAILOVER_AFTER_S
        return Feed(source.label, source.topic, source.priority, min(round(after_s * SECOND_NS), NEVER_NS))


class Heard(Struct, array_like=True):
    """When the feeds of one priority were not silent on one symbol, as spans of time in order."""

    starts_ns: list[int] = []
    ends_ns: list[int] = []
    days_closed: list[int] = []
    """The ordinals of the last trading days for which they gave a close."""

    def add(self, ts_ns: int, longest_pause_ns: int) -> None:
        before = bisect_right(self.starts_ns, ts_ns) - 1
        if before >= 0 and ts_ns - self.ends_ns[before] < longest_pause_ns:
            self.ends_ns[before] = max(self.ends_ns[before], ts_ns)
        else:
            self.starts_ns.insert(before + 1, ts_ns)
            self.ends_ns.insert(before + 1, ts_ns)

    def last_ns(self, ts_ns: int) -> int:
        """The last moment up to this one that lies in a span."""
        before = bisect_right(self.starts_ns, ts_ns) - 1
        return min(self.ends_ns[before], ts_ns) if before >= 0 else DAWN_NS

    def forget_silences(self, before_ns: int) -> None:
        """Older spans become one. A backup's event from that long ago then never counts."""
        old = bisect_right(self.ends_ns, before_ns)
        if old > 1:
            del self.starts_ns[1:old]
            del self.ends_ns[: old - 1]
        del self.days_closed[:-_CLOSES_REMEMBERED]


class Takeover(Struct, array_like=True):
    """The backup that now gives a symbol's prices."""

    feed: Feed
    last_tick_ns: int


class Change(NamedTuple):
    """A backup has taken over a symbol, or has handed it back."""

    feed: Feed
    symbol: str
    is_takeover: bool


class SavedFailover(Struct):
    """The symbols are numbered by a list of names that is saved with it."""

    heard: dict[int, dict[int, Heard]] = {}
    waiting: list[tuple[Feed, Events]] = []
    takeovers: dict[int, Takeover] = {}


class Failover:
    """Knows when each priority was heard on each symbol. Corporate actions have no time of their own, and all pass."""

    def __init__(self, book: Book) -> None:
        self.feeds = [Feed.of(book, source) for source in book.sources]
        self.backups = [feed for feed in self.feeds if feed.priority > 1]
        self.takeovers: dict[int, Takeover] = {}
        """By symbol."""
        self.changes: list[Change] = []
        """Whoever reports them clears the list."""
        self.waiting = 0
        self.standing_by = 0
        """A count of the events that were dropped because an earlier feed was not silent."""
        self._book = book
        self._last_priority = max((feed.priority for feed in self.backups), default=1)
        self._longest_pause_ns = min((feed.failover_after_ns for feed in self.backups), default=0)
        self._heard: dict[int, dict[int, Heard]] = {}
        """By priority, then by symbol."""
        self._waiting: dict[Feed, list[Batch]] = defaultdict(list)
        self._may_hand_back: set[int] = set()

    def screen(self, feed: Feed, batch: Batch, sealed_ns: int) -> Mask:
        """Says which of a feed's next events count now. Of the others, those still in doubt wait for `due`."""
        if feed.priority < self._last_priority:
            self._hear(feed, batch)
        if feed.priority == 1:
            return np.ones(len(batch), np.bool_)
        has_time = is_timed(batch.kind)
        may_count = self._are_in_silence(feed, batch) | ~has_time
        if (is_cancel := batch.kind == Kind.CANCEL).any():
            # It has the stamp of its tick, which the earlier feeds may have brought before they fell silent.
            cancels = batch[is_cancel]
            may_count[is_cancel] |= self._are_in_silence(feed, replace(cancels, ts=np.maximum(cancels.ts, sealed_ns)))
        must_wait = may_count & has_time & (batch.ts > sealed_ns)
        self._wait(feed, batch[must_wait])
        counts: Mask = may_count & ~must_wait
        self.standing_by += int(np.count_nonzero(~may_count))
        self._take_over(feed, batch[counts], sealed_ns)
        return counts

    def due(self, mark_ns: int) -> Iterator[tuple[Feed, Batch]]:
        """The waiting events that count, now that every feed has been read through this time."""
        for feed in sorted(self._waiting, key=lambda each: each.priority):
            batches = self._waiting[feed]
            if not any(batch.ts[0] <= mark_ns for batch in batches):
                continue
            events = Batch.join(batches).in_time_order()
            cut = int(np.searchsorted(events.ts, mark_ns, "right"))
            self._waiting[feed] = [events[cut:]] if cut < len(events) else []
            counted = events[:cut][self._are_in_silence(feed, events[:cut])]
            self.waiting -= cut
            self.standing_by += cut - len(counted)
            self._take_over(feed, counted, DAWN_NS)
            yield feed, counted
        self._hand_back(mark_ns)

    def _wait(self, feed: Feed, batch: Batch) -> None:
        if len(batch):
            self._waiting[feed].append(batch.in_time_order())
            self.waiting += len(batch)

    def _hear(self, feed: Feed, batch: Batch) -> None:
        heard = self._heard.setdefault(feed.priority, {})
        prices = batch[batch.kind <= Kind.CLOSE]
        symbols = prices.symbol.tolist()
        heard.update({symbol: Heard() for symbol in set(symbols) - heard.keys()})
        for symbol, ts_ns in zip(symbols, prices.ts.tolist(), strict=True):
            heard[symbol].add(ts_ns, self._longest_pause_ns)
        for row in np.flatnonzero(prices.kind == Kind.CLOSE).tolist():
            heard[symbols[row]].days_closed.append(self._day_of_close(int(prices.ts[row])))
        self._may_hand_back |= self.takeovers.keys() & symbols

    def _earlier(self, feed: Feed, symbol: int) -> list[Heard]:
        return [
            heard[symbol] for priority, heard in self._heard.items() if priority < feed.priority and symbol in heard
        ]

    def _are_in_silence(self, feed: Feed, batch: Batch) -> Mask:
        symbols = batch.symbol.tolist()
        earlier = {symbol: self._earlier(feed, symbol) for symbol in set(symbols)}
        is_in_silence = np.ones(len(batch), np.bool_)
        for row, (symbol, ts_ns) in enumerate(zip(symbols, batch.ts.tolist(), strict=True)):
            for heard in earlier[symbol]:
                last_ns = heard.last_ns(ts_ns)
                if last_ns > DAWN_NS and ts_ns - last_ns < feed.failover_after_ns:
                    is_in_silence[row] = False
        # The pause before a close says nothing. A feed is silent on a day's close for as long as it has not given it.
        for row in np.flatnonzero(batch.kind == Kind.CLOSE).tolist():
            day = self._day_of_close(int(batch.ts[row]))
            is_in_silence[row] = not any(day in heard.days_closed for heard in earlier[symbols[row]])
        return is_in_silence

    def _day_of_close(self, ts_ns: int) -> int:
        schedule = self._book.schedule
        return (schedule.day_of_close(ts_ns) or schedule.local_date(ts_ns)).toordinal()

    def _take_over(self, feed: Feed, counted: Batch, passed_ns: int) -> None:
        """A backup that runs behind brings ticks of a silence that had ended by `passed_ns`. That is no takeover."""
        ticks = counted[counted.kind == Kind.TICK]
        for symbol, ts_ns in dict(zip(ticks.symbol.tolist(), ticks.ts.tolist(), strict=True)).items():
            if any(heard.last_ns(passed_ns) >= ts_ns for heard in self._earlier(feed, symbol)):
                continue
            takeover = self.takeovers.get(symbol)
            if takeover is None or (takeover.feed.priority != feed.priority and ts_ns > takeover.last_tick_ns):
                takeover = self.takeovers[symbol] = Takeover(feed, ts_ns)
                self.changes.append(Change(feed, self._book.symbols.names[symbol], is_takeover=True))
            takeover.last_tick_ns = max(takeover.last_tick_ns, ts_ns)
            self._may_hand_back.add(symbol)

    def _hand_back(self, mark_ns: int) -> None:
        for symbol in sorted(self._may_hand_back):
            takeover = self.takeovers[symbol]
            earlier = self._earlier(takeover.feed, symbol)
            if any(heard.last_ns(mark_ns) >= takeover.last_tick_ns for heard in earlier):
                del self.takeovers[symbol]
                self.changes.append(Change(takeover.feed, self._book.symbols.names[symbol], is_takeover=False))
            elif any(heard.ends_ns[-1] > mark_ns for heard in earlier):
                continue
            self._may_hand_back.remove(symbol)

    def save(self, sealed_ns: int) -> SavedFailover:
        for by_symbol in self._heard.values():
            for heard in by_symbol.values():
                heard.forget_silences(sealed_ns - _SILENCES_REMEMBERED_NS)
        waiting = [(feed, Events.of(Batch.join(batches))) for feed, batches in self._waiting.items() if batches]
        return SavedFailover(self._heard, waiting, self.takeovers)

    def load(self, saved: SavedFailover, symbols: Symbols) -> None:
        """`symbols` are those of the book as it was then. Its sources may have been edited since."""
        ids = self._book.symbols.ids
        new_ids = {old: ids[name] for old, name in enumerate(symbols.names) if name in ids}
        for priority, heard in saved.heard.items():
            if priority < self._last_priority:
                self._heard[priority] = {new_ids[old]: spans for old, spans in heard.items() if old in new_ids}
        for feed, events in saved.waiting:
            batch = events.batch().renumbered(symbols, self._book.symbols)
            self._wait(feed, batch[batch.symbol >= 0])
        backups = {(feed.name, feed.priority) for feed in self.backups}
        for old, takeover in saved.takeovers.items():
            if old in new_ids and (takeover.feed.name, takeover.feed.priority) in backups:
                self.takeovers[new_ids[old]] = takeover
        self._may_hand_back = set(self.takeovers)
