"""Opens the memory of recent input that older releases saved, so that a duplicate is still known after an upgrade."""

from dataclasses import replace
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.feeds import Feed, feeds_of
from engine.definitions.events import Batch, Kind, Rejection, Verdict, is_action
from engine.definitions.instants import DAY_NS, MINUTE_NS
from engine.filtering.filter import Feeds, Filter, is_fact
from engine.storage.journal import Events
from engine.storage.versions import StoredFormat

Hashes = NDArray[np.uint64]

SIGNATURE = b"gearing screening\n"
"""The first release saved a bare array of hashes, which may start with any byte, but not with all of these."""
_KEPT_NS = 4 * DAY_NS
_BEFORE = (
    "it is from before the upgrade, when the journal did not say which ticks were a backup's. "
    "Take it in with `gearing restate --from-rejects`, and cancel any ticks of a backup that it replaces."
)
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class BeforeUpgrade(Struct):
    """What is known of the events that came before the upgrade. The journal does not say which feed gave them."""

    watermark_ns: int
    hashes: bytes
    """Of those with an id, in either release's form."""
    newest_ns: int
    """No tick among them is stamped later."""

    @property
    def until_ns(self) -> int:
        return self.newest_ns + _KEPT_NS

    def judge(self, book: Book, feeds: Feeds, batch: Batch) -> list[Rejection]:
        """Marks repeats. It also rejects a main feed's back-fill, since nobody can tell which ticks that replaces."""
        assert batch.verdict is not None
        if batch.ident is not None:
            may_be_older = is_fact(batch.kind) | (batch.stamps <= self.newest_ns)
            rows = np.flatnonzero(may_be_older & (batch.ident != 0) & (batch.symbol >= 0))
            is_known = np.isin(_hashes(book, batch[rows]), np.frombuffer(self.hashes, "<u8")).any(axis=0)
            batch.verdict[rows[is_known & (batch.verdict[rows] == Verdict.COUNTS)]] = Verdict.REPEATED
        if not feeds.have_backups:
            return []
        is_late = (batch.stamps <= self.watermark_ns) & (batch.kind == Kind.TICK)
        is_late &= ~feeds.are_backups(batch) & (batch.verdict == Verdict.COUNTS) & (batch.symbol >= 0)
        batch.verdict[is_late] = Verdict.TOO_LATE
        return [Rejection("late", _BEFORE, batch.fields(row, book.symbols)) for row in np.flatnonzero(is_late).tolist()]


class Older(NamedTuple):
    before: BeforeUpgrade
    facts: Batch
    heard: dict[int, dict[int, int]]
    takeovers: dict[int, tuple[int, int]]
    waiting: Batch
    """A backup's events that had no verdict yet."""


class _Topic(Struct):
    events: Events


class _Failover(Struct):
    heard: dict[int, dict[int, tuple[list[int], list[int], list[int]]]] = {}
    """The starts and the ends of the spans in which a priority was heard, and the days that it closed."""
    waiting: list[tuple[Feed, Events]] = []
    takeovers: dict[int, tuple[Feed, int]] = {}


class _Version1(Struct):
    ids: bytes
    copies: dict[str, _Topic] = {}
    failover: _Failover | None = None


def is_older(data: bytes) -> bool:
    return not data.startswith(SIGNATURE) or data.startswith(SIGNATURE + b"\x01")


def read(data: bytes, book: Book, waiting: Batch, watermark_ns: int) -> Older:
    """`waiting` had passed that release's filter already, so its events must not look like repeats of themselves."""
    saved = _Version1(data)
    if data.startswith(SIGNATURE):
        saved = StoredFormat[_Version1]("memory of recent input", 1, _Version1).unpack(data.removeprefix(SIGNATURE))
    failover, feeds = saved.failover or _Failover(), feeds_of(book)

    def number_of(topic: str, priority: int | None = None) -> int:
        fitting = (n for n, feed in enumerate(feeds) if feed.topic == topic and priority in (None, feed.priority))
        return max(fitting, default=0)

    def of_feed(events: Events, number: int) -> Batch:
        return replace(events.recorded(), feed=np.full(len(events.kind), number, np.uint16))

    facts = Batch.join([of_feed(each.events, number_of(topic)) for topic, each in saved.copies.items()])
    facts = facts[is_fact(facts.kind)].in_time_order()
    judge = Filter(book, Feeds(feeds))
    judge.foresee(facts)
    facts = replace(facts, verdict=judge.judge(facts), stamped=facts.ts, ts=np.minimum(facts.ts, watermark_ns))
    ids = np.setdiff1d(np.frombuffer(saved.ids, "<u8"), _hashes(book, waiting[waiting.symbol >= 0]))
    return Older(
        BeforeUpgrade(watermark_ns, ids.astype("<u8").tobytes(), int(waiting.ts.max(initial=watermark_ns + 1))),
        facts,
        {
            priority: {symbol: min(ends[-1], watermark_ns) for symbol, (_, ends, _) in spans.items() if ends}
            for priority, spans in failover.heard.items()
        },
        {symbol: (number_of(*feed[1:3]), tick_ns) for symbol, (feed, tick_ns) in failover.takeovers.items()},
        Batch.join([of_feed(events, number_of(*feed[1:3])) for feed, events in failover.waiting]),
    )


def _hashes(book: Book, batch: Batch) -> Hashes:
    """Returns two rows: each event's hash in the first release, and in the second."""
    names = (blake2b(book.symbols.names[symbol].encode(), digest_size=8).digest() for symbol in batch.symbol.tolist())
    symbols, schedule = np.frombuffer(b"".join(names), "<u8"), book.schedule
    days = (batch.stamps - (schedule.action_ns(book.base_date) - 60 * MINUTE_NS)) // DAY_NS
    first = np.where(batch.kind == Kind.CANCEL, np.uint64(0), batch.idents ^ symbols ^ days.astype(np.uint64) * _SPREAD)

    when, price = batch.stamps.copy(), batch.price.copy()
    for row in np.flatnonzero((batch.kind != Kind.TICK) & (batch.kind != Kind.CANCEL)).tolist():
        ts_ns = when.item(row)
        day = schedule.ex_date(ts_ns) if is_action(batch.kind[row]) else schedule.day_of_close(ts_ns)
        when[row], price[row] = (day or schedule.local_date(ts_ns)).toordinal(), 0
    price_bits = np.where(np.isnan(price), np.nan, price + 0.0).view(np.uint64)
    second: Any = np.zeros(len(batch), np.uint64)
    for column in (batch.idents, symbols, batch.kind, when, price_bits):
        second = (second ^ column.astype(np.uint64)) * _SPREAD
        second = (second ^ second >> np.uint64(32)) * _SPREAD
        second ^= second >> np.uint64(29)
    return np.stack([first, second])
