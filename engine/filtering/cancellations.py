"""Matches `cancel` events with the ticks that they take out.

A cancellation means a tick of its own topic, whether or not that tick counts. The print that it names is then
cancelled on every topic: one feed's word is enough, and the same word from two feeds counts once. A cancellation that
fits nothing on its own topic may name any tick that counts.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Rejection, Verdict
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.schedule import Schedule
from engine.filtering.filter import Feeds, Mask

MAX_PRICES_LISTED = 5


class Matches(NamedTuple):
    """The rows are those of the batch that was searched."""

    taken_out: dict[int, int]
    """By the row of each cancellation that fits exactly one tick: the row of that tick."""
    refused: dict[int, list[int]]
    """By the row of each other cancellation: the ticks that fit it, which are none or several."""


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

    def content(row: int) -> tuple[int, int, str]:
        return batch.symbol.item(row), batch.stamps.item(row), repr(batch.price.item(row))

    def match_among(picked: Mask) -> Matches:
        rows = np.flatnonzero(picked)
        found = match(book, batch[rows])
        return Matches(
            {rows.item(row): rows.item(tick) for row, tick in found.taken_out.items()},
            {rows.item(row): rows[fitting].tolist() for row, fitting in found.refused.items()},
        )

    named: dict[tuple[int, int, str], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for channel in np.unique(channels[is_cancel]).tolist():
        own = match_among((is_cancel | is_tick) & (channels == channel))
        matches.taken_out.update(own.taken_out)
        matches.refused.update({row: fitting for row, fitting in own.refused.items() if fitting})
        for tick in own.taken_out.values():
            named[content(tick)][channel].append(tick)
    counted = defaultdict(list)
    for row in np.flatnonzero(is_tick & (verdicts == Verdict.COUNTS)).tolist():
        counted[content(row)].append(row)
    for key, by_channel in named.items():
        ticks = max(by_channel.values(), key=len)
        verdicts[sorted(counted[key], key=lambda row: row not in ticks)[: len(ticks)]] = Verdict.CANCELLED

    is_left = is_cancel & (verdicts == Verdict.COUNTS)
    is_left[[*matches.taken_out, *matches.refused]] = False
    if is_left.any():
        heeded = {(content(row), channels.item(row)) for row in matches.taken_out}
        for row in np.flatnonzero(is_left).tolist():
            others = (each for each in set(feeds.table["channel"].tolist()) if each != channels[row])
            is_left[row] = not any((content(row), other) in heeded for other in others)
        rest = match_among(is_left | (is_tick & (verdicts == Verdict.COUNTS)))
        verdicts[list(rest.taken_out.values())] = Verdict.CANCELLED
        matches.taken_out.update(rest.taken_out)
        matches.refused.update(rest.refused)
    return Cancelled(verdicts, matches)


def match(book: Book, batch: Batch) -> Matches:
    """Finds each cancellation's tick among these events. Equal stamps must be in their order of arrival."""
    is_cancel = (batch.kind == Kind.CANCEL) & (batch.symbol >= 0)
    idents = batch.idents
    by_stamp: dict[tuple[int, int], list[int]] = defaultdict(list)
    by_ident: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row in np.flatnonzero(may_be_cancelled(batch, batch[is_cancel])).tolist():
        by_stamp[int(batch.symbol[row]), int(batch.stamps[row])].append(row)
        by_ident[int(batch.symbol[row]), int(idents[row])].append(row)

    matches = Matches({}, {})
    gone: set[int] = set()
    for row in np.flatnonzero(is_cancel).tolist():
        symbol, stamp_ns, price = int(batch.symbol[row]), int(batch.stamps[row]), float(batch.price[row])
        at_stamp = by_stamp[symbol, stamp_ns]
        with_id = by_ident[symbol, int(idents[row])] if idents[row] else []
        opened_ns = reach_ns(book.schedules[symbol], stamp_ns) if with_id else 0
        with_id = [each for each in with_id if opened_ns < batch.stamps[each] <= stamp_ns]
        # A feed that restarts its counter uses an id twice. The stamp then says which is meant.
        named = [each for each in with_id if each in at_stamp] or with_id
        # A tick that has an id of its own is not the one that another id names.
        named = named or [each for each in at_stamp if not (idents[row] and idents[each])]
        fitting = [each for each in named if each not in gone and (np.isnan(price) or batch.price[each] == price)]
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
    return schedule.action_ns(last_trading_day_begun(schedule, stamp_ns - 1))


def listed_prices(prices: list[float]) -> str:
    return ", ".join(f"{price:g}" for price in prices[:MAX_PRICES_LISTED])


def _why(prices: list[float]) -> str:
    if not prices:
        return "no tick fits this cancellation. Give the tick's `id`, or else its `ts`, and its `price` or none."
    return f"several ticks fit this cancellation ({listed_prices(prices)}). Give the `price` or the `id` of one."
