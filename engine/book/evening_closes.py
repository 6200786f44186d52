"""Gives a close to the right day in a market that opens on the evening before."""

from dataclasses import replace

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Role


def with_evening_closes_moved(book: Book, batch: Batch) -> Batch:
    """A close stamped after that evening's open is the previous day's, since the new day has only just begun.

    It is stamped again with the last instant before the open, so that it takes its turn before the new day does.
    """
    schedules = {book.schedule, *(venue.schedule for venue in book.venue_of.values())}
    if not any(schedule.ever_opens_overnight for schedule in schedules):
        return batch
    rows = np.flatnonzero(batch.kind == Kind.CLOSE)
    rows = rows[batch.symbol[rows] >= 0]
    rows = rows[book.symbols.roles[batch.symbol[rows]] != Role.RATE]
    if not len(rows):
        return batch
    ts = batch.ts.copy()
    for schedule in (each for each in schedules if each.ever_opens_overnight):
        its_rows = rows
        if len(schedules) > 1:
            its_rows = rows[np.array([each is schedule for each in book.schedules])[batch.symbol[rows]]]
        stamps, place = np.unique(batch.ts[its_rows], return_inverse=True)
        for number, ts_ns in enumerate(stamps.tolist()):
            session = schedule.session_from(ts_ns)
            if ts_ns >= session.open_ns and schedule.local_date(ts_ns) < session.date:
                stamps[number] = session.open_ns - 1
        ts[its_rows] = stamps[place]
    return replace(batch, ts=ts)
