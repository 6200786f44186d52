"""Matches `cancel` events with the ticks that they take out. Files, the service and its replays all use this."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Rejection
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.schedule import Schedule

MAX_PRICES_LISTED = 5


class Matches(NamedTuple):
    """The rows are those of the batch that was searched."""

    taken_out: dict[int, int]
    """By the row of each cancellation that fits exactly one tick: the row of that tick."""
    refused: list[tuple[int, Rejection]]
    """Each with the last row that had a part in it: the cancellation's own, or that of a tick which fits too."""


def may_be_cancelled(batch: Batch, cancels: Batch) -> NDArray[np.bool_]:
    """Picks out the few ticks that are worth showing to `match`."""
    picked = np.isin(batch.stamps, cancels.stamps)
    if batch.ident is not None and cancels.ident is not None:
        picked |= np.isin(batch.ident, cancels.ident[cancels.ident != 0])
    picked &= batch.kind == Kind.TICK
    return picked


def match(book: Book, batch: Batch) -> Matches:
    """The batch must hold every tick that its cancellations could mean, and equal stamps in their order of arrival."""
    is_cancel = (batch.kind == Kind.CANCEL) & (batch.symbol >= 0)
    idents = batch.idents
    by_stamp: dict[tuple[int, int], list[int]] = defaultdict(list)
    by_ident: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row in np.flatnonzero(may_be_cancelled(batch, batch[is_cancel])).tolist():
        by_stamp[int(batch.symbol[row]), int(batch.stamps[row])].append(row)
        by_ident[int(batch.symbol[row]), int(idents[row])].append(row)

    matches = Matches({}, [])
    gone: set[int] = set()
    for row in np.flatnonzero(is_cancel).tolist():
        symbol, stamp_ns, price = int(batch.symbol[row]), int(batch.stamps[row]), float(batch.price[row])
        at_stamp = by_stamp[symbol, stamp_ns]
        with_id = _of_that_day(book, batch, by_ident[symbol, int(idents[row])], stamp_ns) if idents[row] else []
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
            rejection = Rejection("unmatched", _why(batch.price[fitting].tolist()), batch.fields(row, book.symbols))
            matches.refused.append((max([row, *fitting]), rejection))
    return matches


def without_cancelled(book: Book, batch: Batch) -> tuple[Batch, list[Rejection]]:
    """For a batch that holds whole trading days."""
    matches = match(book, batch)
    kept = batch.kind != Kind.CANCEL
    kept[list(matches.taken_out.values())] = False
    return batch[kept], [rejection for _, rejection in matches.refused]


def without_cancelled_at_once(book: Book, batch: Batch) -> Batch:
    """Takes out each tick whose cancellation is on time and beside it, so that no level ever stands on that tick."""
    if batch.kind.max(initial=0) < Kind.CANCEL:
        return batch
    kept = np.ones(len(batch), np.bool_)
    for cancel, tick in match(book, batch).taken_out.items():
        is_on_time = batch.ts[cancel] == batch.stamps[cancel] and batch.ts[tick] == batch.stamps[tick]
        # An id that no tick here has may be that of an earlier one, which only a replay can find.
        if is_on_time and (batch.ident is None or batch.ident[cancel] in (0, batch.ident[tick])):
            kept[[cancel, tick]] = False
    return batch[kept]


def reach_ns(schedule: Schedule, stamp_ns: int) -> int:
    """A cancellation with this stamp can name the ticks after this time, which is just before the last open."""
    return schedule.action_ns(last_trading_day_begun(schedule, stamp_ns - 1))


def listed_prices(prices: list[float]) -> str:
    return ", ".join(f"{price:g}" for price in prices[:MAX_PRICES_LISTED])


def _of_that_day(book: Book, batch: Batch, rows: list[int], stamp_ns: int) -> list[int]:
    """An id names a tick from the last open up to the cancellation's own time."""
    opened_ns = reach_ns(book.schedule, stamp_ns) if rows else 0
    return [row for row in rows if opened_ns < batch.stamps[row] <= stamp_ns]


def _why(prices: list[float]) -> str:
    if not prices:
        return "no tick fits this cancellation. Give the tick's `id`, or else its `ts`, and its `price` or none."
    return f"several ticks fit this cancellation ({listed_prices(prices)}). Give the `price` or the `id` of one."
