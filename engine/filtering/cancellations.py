"""Matches `cancel` events with the ticks that they take out.

A cancellation looks for its tick in widening circles, whether or not that tick counts: on its own channel, then on its
topic or at its priority, and then, unless it is a backup's that stands by, anywhere. The print that it finds is
cancelled on every feed. So one feed's word is enough, and the same word from two feeds counts once.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from math import isnan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.feeds import ANY_TOPIC
from engine.definitions.events import Batch, Kind, Rejection, Verdict
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.instants import SECOND_NS
from engine.definitions.schedule import Schedule
from engine.filtering.filter import Feeds, Mask

MAX_PRICES_LISTED = 5
_MOST_WITH_ID = 100
"""A cancellation considers so many ticks of one day that share its id."""


class Matches(NamedTuple):
    """The rows are those of the batch that was searched."""

    taken_out: dict[int, int]
    """By the row of each cancellation that fits exactly one tick: the row of that tick."""
    refused: dict[int, list[int]]
    """By the row of each other cancellation: the ticks that fit it, which are none or several (up to a few)."""


class Cancelled(NamedTuple):
    """What the cancellations of a batch have done."""

    verdicts: NDArray[np.uint8]
    """With CANCELLED for each tick that they take out. Their own stay as they were."""
    matches: Matches

    def rejections(self, book: Book, batch: Batch) -> list[tuple[list[int], Rejection]]:
        """Returns one for each refusal, with the rows that had a part in it."""
        return [
            (
                [row, *fitting],
                Rejection("unmatched", _why(batch.price[fitting].tolist()), batch.fields(row, book.symbols)),
            )
            for row, fitting in sorted(self.matches.refused.items())
        ]


def may_be_cancelled(batch: Batch, cancels: Batch) -> Mask:
    """Picks out the few ticks that these cancellations may name, and the copies of those ticks."""
    is_tick = (batch.kind == Kind.TICK) & np.isin(batch.symbol, cancels.symbol)
    stamps = cancels.stamps
    if batch.ident is not None and cancels.ident is not None:
        stamps = np.append(stamps, batch.stamps[is_tick & np.isin(batch.ident, cancels.ident[cancels.ident != 0])])
    picked: Mask = is_tick & np.isin(batch.stamps, stamps)
    return picked


def cancel(book: Book, feeds: Feeds, batch: Batch) -> Cancelled:
    """The batch must have been judged, be in order of stamps, and hold every tick that `may_be_cancelled`."""
    verdicts, matches = batch.verdicts.copy(), Matches({}, {})
    is_real = (batch.symbol >= 0) & (verdicts != Verdict.REPEATED) & (verdicts != Verdict.TOO_LATE)
    is_cancel = is_real & (batch.kind == Kind.CANCEL)
    is_tick = is_real & may_be_cancelled(batch, batch[is_cancel])
    channels = feeds.table["channel"][batch.feeds]

    def print_at(row: int) -> tuple[int, int, float]:
        return batch.symbol.item(row), batch.stamps.item(row), batch.price.item(row)

    named: dict[tuple[int, int, float], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for channel in np.unique(channels[is_cancel]).tolist():
        is_left = is_cancel & (channels == channel)
        own, near, far = _circles(feeds, channel)
        for circle in (own, near, far):
            is_left &= (verdicts != Verdict.STANDING_BY) | (circle is not far)
            fits = _fits(book, batch, is_left, [is_tick & (channels == each) for each in circle])
            for row, (ticks, is_sure) in fits.items():
                is_left[row] = False
                if is_sure and len({print_at(tick) for tick in ticks}) == 1:
                    matches.taken_out[row] = ticks[0]
                    named[print_at(ticks[0])][channel].append(ticks[0])
                else:
                    matches.refused[row] = ticks
        matches.refused.update({row: [] for row in np.flatnonzero(is_left & (verdicts == Verdict.COUNTS)).tolist()})

    counted = defaultdict(list)
    for row in np.flatnonzero(is_tick & (verdicts == Verdict.COUNTS)).tolist():
        counted[print_at(row)].append(row)
    for key, by_channel in named.items():
        most: list[int] = max(by_channel.values(), key=len)
        meant = set(most)
        verdicts[sorted(counted[key], key=lambda row: row not in meant)[: len(meant)]] = Verdict.CANCELLED
    return Cancelled(verdicts, matches)


def _circles(feeds: Feeds, channel: int) -> tuple[list[int], list[int], list[int]]:
    """Returns the channels in which a cancellation on this one looks first, second and last."""
    feed_of = dict(zip(feeds.table["channel"].tolist(), feeds.list, strict=True))
    own = feed_of.pop(channel)
    topics = own.topic, ANY_TOPIC
    near = [each for each, feed in feed_of.items() if feed.topic in topics or feed.priority == own.priority]
    return [channel], near, [each for each in feed_of if each not in near]


def _fits(book: Book, batch: Batch, is_cancel: Mask, ticks_by_channel: list[Mask]) -> dict[int, tuple[list[int], bool]]:
    """Returns for each cancellation that fits anything: those ticks, and whether no channel has more than one."""
    fits: dict[int, tuple[list[int], bool]] = {}
    for is_tick in ticks_by_channel if is_cancel.any() else ():
        rows = np.flatnonzero(is_cancel | is_tick)
        found = match(book, batch[rows]) if is_tick.any() else Matches({}, {})
        for row, ticks in (*((row, [tick]) for row, tick in found.taken_out.items()), *found.refused.items()):
            if ticks:
                earlier, is_sure = fits.get(rows.item(row), ([], True))
                fits[rows.item(row)] = earlier + [rows.item(tick) for tick in ticks], is_sure and len(ticks) == 1
    return fits


def match(book: Book, batch: Batch) -> Matches:
    """Finds each cancellation's tick among these events. Equal stamps must be in their order of arrival."""
    is_cancel = (batch.kind == Kind.CANCEL) & (batch.symbol >= 0)

    def events(picked: Mask) -> Iterable[tuple[int, int, int, float, int]]:
        rows = np.flatnonzero(picked)
        columns = (rows, batch.symbol[rows], batch.stamps[rows], batch.price[rows], batch.idents[rows])
        return zip(*(column.tolist() for column in columns), strict=True)

    # By symbol, stamp, id and price, where None stands for any.
    ticks: dict[tuple[int, int | None, int | None, float | None], deque[int]] = defaultdict(deque)
    for row, symbol, stamp_ns, price, ident in events(may_be_cancelled(batch, batch[is_cancel])):
        for stamp_and_id in ((stamp_ns, None), (stamp_ns, ident), *[(None, ident)] * bool(ident)):
            ticks[symbol, *stamp_and_id, None].append(row)
            ticks[symbol, *stamp_and_id, price].append(row)

    matches = Matches({}, {})
    gone: set[int] = set()
    for row, symbol, stamp_ns, price, ident in events(is_cancel):
        picked = None if isnan(price) else price
        # A feed that restarts its counter uses an id twice. The stamp then says which is meant.
        named = ticks.get((symbol, stamp_ns, ident or None, picked), deque())
        if ident and (symbol, stamp_ns, ident, None) not in ticks:
            opened_ns = reach_ns(book.schedules[symbol], stamp_ns)
            with_id = (each for each in ticks.get((symbol, None, ident, None), ()))
            of_that_day = list(islice((n for n in with_id if opened_ns < batch.stamps[n] <= stamp_ns), _MOST_WITH_ID))
            named = deque(each for each in of_that_day if picked in (None, batch.price[each]))
            if not of_that_day:  # A tick that has an id of its own is not the one that another id names.
                named = ticks.get((symbol, stamp_ns, 0, picked), deque())
        while named and named[0] in gone:
            named.popleft()
        fitting = list(islice((each for each in named if each not in gone), MAX_PRICES_LISTED))
        # A feed that corrects a print cancels it, and then sends the right one with the same stamp.
        fitting = [each for each in fitting if each < row] or fitting
        if len(fitting) == 1:
            matches.taken_out[row] = fitting[0]
            gone.add(fitting[0])
        else:
            matches.refused[row] = fitting
    return matches


def reach_ns(schedule: Schedule, stamp_ns: int) -> int:
    """Returns the time after which a cancellation with this stamp can name ticks. It is just before the last open."""
    return _reach_of_second(schedule, stamp_ns // SECOND_NS)


@lru_cache(maxsize=256)
def _reach_of_second(schedule: Schedule, second: int) -> int:
    """An open is at a whole second, so all the stamps of one second have the same reach."""
    return schedule.action_ns(last_trading_day_begun(schedule, second * SECOND_NS - 1))


def listed_prices(prices: list[float]) -> str:
    return ", ".join(f"{price:g}" for price in prices[:MAX_PRICES_LISTED])


def _why(prices: list[float]) -> str:
    if not prices:
        return "no tick fits this cancellation. Give the tick's `id`, or else its `ts`, and its `price` or none."
    return f"several ticks fit this cancellation ({listed_prices(prices)}). Give the `price` or the `id` of one."
