"""A book's trading hours around given instants, as arrays, for judging a whole column of times at once."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.events import Batch
from engine.definitions.instants import DAWN_NS, DAY_NS
from engine.definitions.schedule import Schedule

Instants = NDArray[np.int64]


def days_around(instants: Instants, is_sorted: bool = False) -> list[date]:
    """The dates on which they fall in any zone, with a day to spare on either side."""
    if is_sorted and len(instants):
        utc_days = np.arange(instants[0] // DAY_NS, instants[-1] // DAY_NS + 2)
        utc_days = utc_days[:-1][np.diff(np.searchsorted(instants, utc_days * DAY_NS)) > 0]
    else:
        utc_days = np.unique(instants // DAY_NS)
    numbers = np.unique([utc_days + shift for shift in (-1, 0, 1, 2)])
    return [date(1970, 1, 1) + timedelta(number) for number in numbers.tolist()]


def by_schedule(book: Book, batch: Batch) -> Iterator[tuple[Schedule, slice | NDArray[np.intp]]]:
    """The rows of the symbols that keep the book's hours, and then those of each venue that has any."""
    if not book.venues:
        yield book.schedule, slice(None)
        return
    for schedule in (book.schedule, *(venue.schedule for venue in book.venues)):
        keeps_it = np.array([each is schedule for each in book.schedules])
        if len(rows := np.flatnonzero(keeps_it[batch.symbol])):
            yield schedule, rows


class TradingHours:
    """The stretches in which ticks count, on the days around some instants."""

    def __init__(
        self, schedule: Schedule, around: Instants, ignore_breaks: bool = False, is_sorted: bool = False
    ) -> None:
        sessions = [
            schedule.session(day) for day in days_around(around, is_sorted) if schedule.calendar.is_trading(day)
        ]
        stretches = [(DAWN_NS, DAWN_NS)]  # so that every instant has a stretch before it
        for session in sessions:
            stretches += [(session.open_ns, session.close_ns)] if ignore_breaks else session.stretches
        self.starts, self.ends = np.array(stretches, np.int64).T

    def end_of_stretch(self, instants: Instants) -> Instants:
        """The end of the last stretch that has begun at each instant."""
        ends: Instants = self.ends[np.searchsorted(self.starts, instants, "right") - 1]
        return ends

    def hold(self, instants: Instants) -> NDArray[np.bool_]:
        return instants <= self.end_of_stretch(instants)
