"""Decides which of a book's events count. The verdicts depend on the events alone, and not on when they arrived.

    an event                   does not count if                                                      verdict
    with an id, a tick         its topic has had the same id, symbol, stamp and price                 REPEATED
    with an id, any other      any topic has had the same id, symbol and type for that day            REPEATED
    a backup's close           an earlier feed has a close of that symbol and day                     STANDING_BY
    a backup's tick            an earlier feed has a price of that symbol within `failover_after`     STANDING_BY
    any                        another topic has it at least as often, by type, symbol, stamp, price  COPY
    a tick                     a cancellation names it: see engine.filtering.cancellations            CANCELLED

engine.filtering.ties first orders the ticks that equal feeds bring with one stamp.

Three callers bring events to this rule. feeds.ordering.recorded brings whole files. feeds.ordering.live brings what has
just arrived, with its recent neighbours. engine.restatement.review brings the journal, and so has the last word.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from math import inf

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.feeds import Feed
from engine.definitions.events import Batch, Kind, Verdict, is_action
from engine.definitions.instants import DAWN_NS
from engine.filtering import kernel

Mask = NDArray[np.bool_]
Heard = NDArray[np.int64]
"""By symbol and rank of priority: the stamp of the newest price."""

_IDS_KEPT = timedelta(days=10)
"""For this long after their day. Events come in order of stamps, so an older day has none left to come."""


def is_fact(kind: NDArray[np.uint8]) -> Mask:
    """Returns which kinds are facts of a whole day: closes, disruptions and corporate actions."""
    facts: Mask = (kind == Kind.CLOSE) | ((kind >= Kind.DISRUPTION) & (kind <= Kind.SPIN_OFF))
    return facts


class Feeds:
    """The table of feeds that `Batch.feed` points into, in the form that the kernel takes."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self.list = tuple(feeds)
        self.priorities = sorted({feed.priority for feed in feeds})
        channels = list(dict.fromkeys(feed.channel for feed in feeds))
        self.table = np.array(
            [
                (feed.failover_after_ns, self.priorities.index(feed.priority), channels.index(feed.channel))
                for feed in feeds
            ],
            kernel.FEED,
        )
        self.are_several = len(channels) > 1
        self.have_backups = len(self.priorities) > 1
        self.longest_silence_ns = max(feed.failover_after_ns for feed in feeds)

    def nothing_heard(self, book: Book) -> Heard:
        return np.full((len(book.symbols), len(self.priorities)), DAWN_NS)

    def hear(self, heard: Heard, batch: Batch) -> None:
        """Raises `heard` to the stamps of these events, which may be in any order."""
        stamps, symbol, kind, feed, verdicts = self.columns(batch)
        kernel.hear(stamps, symbol, kind, feed, verdicts, self.table, heard)

    def have_equals_among(self, batch: Batch) -> bool:
        """Returns whether two channels of one priority have brought any of these events."""
        if not self.are_several:
            return False
        used = self.table[np.flatnonzero(np.bincount(batch.feeds[batch.symbol >= 0]))]
        return len(set(used["channel"].tolist())) > len(set(used["rank"].tolist()))

    def are_backups(self, batch: Batch) -> Mask:
        is_backup: Mask = self.table["rank"][batch.feeds] > 0
        return is_backup

    @staticmethod
    def columns(batch: Batch) -> tuple[kernel.Array, ...]:
        """Returns the columns in the one layout that the kernels are compiled for."""
        columns = (batch.stamps, batch.symbol, batch.kind, batch.feeds, batch.verdicts)
        return tuple(np.require(column, None, ["C", "A", "W"]) for column in columns)


class Filter:
    """Judges events in order of their stamps. It remembers only what reaches from one instant to another."""

    def __init__(self, book: Book, feeds: Feeds, heard: Heard | None = None) -> None:
        self._book = book
        self._feeds = feeds
        self._heard = feeds.nothing_heard(book) if heard is None else heard
        self._first_to_close: dict[tuple[int, date], int] = {}
        """By symbol and day: the rank of the earliest feed that has a close."""
        self._ids: dict[date, set[tuple[int, int, int]]] = defaultdict(set)

    def foresee(self, batch: Batch) -> None:
        """Notes who closes which day. Call it first with all the closes, since a backup's may be the earlier one."""
        if not self._feeds.have_backups:
            return
        closes = batch[(batch.kind == Kind.CLOSE) & (batch.symbol >= 0) & (batch.verdicts != Verdict.TOO_LATE)]
        ranks = self._feeds.table["rank"][closes.feeds]
        for symbol, stamp_ns, rank in zip(closes.symbol.tolist(), closes.stamps.tolist(), ranks.tolist(), strict=True):
            key = symbol, self._day_of(symbol, stamp_ns, Kind.CLOSE)
            self._first_to_close[key] = min(self._first_to_close.get(key, rank), rank)

    def judge(self, batch: Batch) -> NDArray[np.uint8]:
        """Returns the verdicts on the next events, which must be whole instants. One that has a verdict stays out.

        Cancellations are judged like ticks here. They take their ticks out afterwards.
        """
        stamps, symbol, kind, feed, given = Feeds.columns(batch)
        verdicts: NDArray[np.uint8] = given.copy()
        facts = np.flatnonzero(is_fact(kind) & (symbol >= 0)) if kind.any() else np.zeros(0, np.int64)
        if len(facts) and (self._feeds.have_backups or batch.ident is not None):
            self._judge_facts(batch, facts, verdicts)
        price, ident = (np.require(column, None, ["C", "A", "W"]) for column in (batch.price, batch.idents))
        tally = np.empty(kernel.slots_for(len(batch)), kernel.TALLY)
        kernel.judge(stamps, symbol, kind, feed, verdicts, price, ident, self._feeds.table, self._heard, tally)
        closes = facts[kind[facts] == Kind.CLOSE]
        if np.any(verdicts[closes] == Verdict.COPY):
            self._keep_corrections(batch, closes, verdicts)
        return verdicts

    def _judge_facts(self, batch: Batch, rows: NDArray[np.int64], verdicts: NDArray[np.uint8]) -> None:
        """A backup's close that stands by leaves no id behind, or the main feed's own would look like a repeat."""
        ranks = self._feeds.table["rank"][batch.feeds[rows]]
        is_in_question = (verdicts[rows] == Verdict.COUNTS) & ((ranks > 0) | (batch.idents[rows] != 0))
        rows, ranks = rows[is_in_question], ranks[is_in_question]
        columns = (rows, ranks, batch.symbol[rows], batch.stamps[rows], batch.kind[rows], batch.idents[rows])
        for row, rank, symbol, stamp_ns, kind, ident in zip(*(column.tolist() for column in columns), strict=True):
            day = self._day_of(symbol, stamp_ns, kind)
            if kind == Kind.CLOSE and self._first_to_close.get((symbol, day), inf) < rank:
                verdicts[row] = Verdict.STANDING_BY
            elif (ident, symbol, kind) in self._ids_of(day):
                verdicts[row] = Verdict.REPEATED
            elif ident:
                self._ids[day].add((ident, symbol, kind))

    def _ids_of(self, day: date) -> set[tuple[int, int, int]]:
        if day not in self._ids:
            self._ids = defaultdict(set, {each: ids for each, ids in self._ids.items() if each >= day - _IDS_KEPT})
        return self._ids[day]

    def _keep_corrections(self, batch: Batch, rows: NDArray[np.int64], verdicts: NDArray[np.uint8]) -> None:
        """A close is no copy if it puts right a close of that stamp which only its own topic had.

        The last close to come is the one that counts, so without this the wrong one would stand.
        """
        rows = rows[np.isin(verdicts[rows], (Verdict.COUNTS, Verdict.COPY))]
        channels = self._feeds.table["channel"][batch.feeds[rows]]
        columns = (rows, channels, batch.symbol[rows], batch.stamps[rows], batch.price[rows])
        newest: dict[tuple[int, int, int], float] = {}
        brought_by: dict[tuple[int, int, float], set[int]] = defaultdict(set)
        for row, channel, symbol, stamp_ns, price in zip(*(column.tolist() for column in columns), strict=True):
            before = newest.get((symbol, stamp_ns, channel), price)
            if before != price and brought_by[symbol, stamp_ns, before] == {channel}:
                verdicts[row] = Verdict.COUNTS
            newest[symbol, stamp_ns, channel] = price
            brought_by[symbol, stamp_ns, price].add(channel)

    def _day_of(self, symbol: int, stamp_ns: int, kind: int) -> date:
        schedule = self._book.schedules[symbol]
        day = schedule.ex_date(stamp_ns) if is_action(kind) else schedule.day_of_close(stamp_ns)
        return day or schedule.local_date(stamp_ns)
