"""Tells the operator when a backup feed takes over and when it hands back."""

import logging
from collections import Counter
from itertools import groupby
from time import monotonic

from engine.book.book import Book
from engine.definitions.instants import SECOND_NS
from feeds.ordering.live import Change, LiveFilter
from publishers.metrics.stats import BookStats
from publishers.text import some_of

log = logging.getLogger("gearing")

_REPORT_EVERY_S = 1.0
_SYMBOLS_NAMED = 10


class FailoverLog:
    """A feed that fails takes many symbols with it, one by one. So the changes are gathered into few lines."""

    def __init__(self, book: Book, filter: LiveFilter, stats: BookStats) -> None:
        self._book = book
        self._filter = filter
        self._stats = stats
        self._next_report_at = 0.0
        self._measure()

    def report(self) -> None:
        if not self._filter.changes or monotonic() < self._next_report_at:
            return
        self._next_report_at = monotonic() + _REPORT_EVERY_S
        # Takeovers come first, but a symbol that is on a backup now must end with its takeover.
        changes = sorted(self._filter.changes, key=lambda change: (self._turn(change), change.feed))
        self._filter.changes = []
        for (feed, is_takeover), group in groupby(changes, lambda change: (change.feed, change.is_takeover)):
            symbols = some_of(list(dict.fromkeys(change.symbol for change in group)), _SYMBOLS_NAMED)
            if is_takeover:
                log.warning(
                    "%s: failover: the backup source %s takes over %s, after %g s of silence on the sources before it",
                    *(self._book.name, feed.name, symbols, feed.failover_after_ns / SECOND_NS),
                )
            else:
                log.warning(
                    "%s: failover ends: the backup source %s hands back %s", self._book.name, feed.name, symbols
                )
        self._measure()

    def _turn(self, change: Change) -> int:
        if not change.is_takeover:
            return 1
        return 2 if self._book.symbols.ids[change.symbol] in self._filter.recent.takeovers else 0

    def _measure(self) -> None:
        feeds = self._filter.feeds.list
        counts = Counter(feed for feed, _ in self._filter.recent.takeovers.values())
        self._stats.symbols_on_backup = {feed.name: counts[n] for n, feed in enumerate(feeds) if feed.is_backup}
