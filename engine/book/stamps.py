"""Moves the stamps that a book's hours gave to events, when an edit changes those hours."""

from dataclasses import replace

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, is_action
from engine.definitions.instants import NEVER_NS

_WRITTEN_WITH_A_TIME = (Kind.TICK, Kind.HEARTBEAT, Kind.CANCEL)


def on_new_hours(batch: Batch, old: Book, new: Book, earliest_ns: int, latest_ns: int = NEVER_NS) -> Batch:
    """Returns events that the engine has not seen yet, with the stamps that the new hours would have given them.

    A close that is written with a date alone stands at `settle`, and a corporate action just before the open. One that
    moves takes its turn at its new stamp, or as near to it as `earliest_ns` and `latest_ns` allow. The events' symbols
    are numbered for the new book.
    """
    if all(old.document.get(key) == new.document.get(key) for key in ("hours", "venue")):
        return batch
    turns = batch.ts.copy()
    stamps = batch.stamps.copy()
    is_dated = (batch.symbol >= 0) & ~np.isin(batch.kind, _WRITTEN_WITH_A_TIME) & (batch.kind <= Kind.STALE)
    for row in np.flatnonzero(is_dated).tolist():
        was, now = (book.schedule_of(new.symbols.names[batch.symbol[row]]) for book in (old, new))
        stamp_ns = int(stamps[row])
        day = was.local_date(stamp_ns)
        if is_action(batch.kind[row]):
            stamps[row] = now.action_ns(was.ex_date(stamp_ns))
        elif stamp_ns == was.settle_ns(day) != now.settle_ns(day):
            stamps[row] = now.settle_ns(day)
            turns[row] = min(max(now.settle_ns(day), earliest_ns), latest_ns)
    return replace(batch, ts=turns, stamped=stamps).in_time_order()
