"""What the opens and closes of a book's indices have in common on one trading day.

Years of history are mostly this work, and a book's indices share their hours and most of their rates. So each part is
worked out for the first index that needs it. The messages of a day then share those parts, and must not be changed.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from engine.book.book import Book
from engine.daily.doubts import rate_doubts
from engine.daily.input_warnings import InputWarnings
from engine.definitions.instants import rfc3339
from engine.definitions.rates import Fixing
from engine.definitions.schedule import Schedule, Session
from engine.messages import types
from engine.methods.day import Day, Doubt


class SharedRates(NamedTuple):
    published: dict[str, types.Fixing]
    doubts: tuple[Doubt, ...]


class SharedDay:
    def __init__(self, day: Day, schedule: Schedule, warnings: InputWarnings) -> None:
        self.day = day
        self._schedule = schedule
        self._warnings = warnings
        self._timetables: dict[int, types.Timetable] = {}
        self._rates: dict[tuple[tuple[str, Fixing], ...], SharedRates] = {}

    @cached_property
    def settle_ns(self) -> int:
        return self._schedule.settle_ns(self.day.date)

    def timetable(self, decimals: int) -> types.Timetable:
        if decimals not in self._timetables:
            self._timetables[decimals] = timetable(self._schedule.session(self.day.date), decimals)
        return self._timetables[decimals]

    def rates(self, fixings: Mapping[str, Fixing]) -> SharedRates:
        key = tuple(fixings.items())
        shared = self._rates.get(key)
        if shared is None:
            self._warnings.check_rates(self.day.date, fixings)
            published = {name: types.Fixing(value=each.value, symbol=each.symbol, ts=each.ts) for name, each in key}
            shared = self._rates[key] = SharedRates(published, tuple(rate_doubts(fixings)))
        return shared


def particulars(book: Book) -> dict[str, dict[str, str]]:
    """By index, the fields of its `open` that spare readers the book's file. An index that has none is left out."""
    found = {}
    for id, index in book.indices.items() if book.rules_version >= 3 else ():
        venue = book.venue_of.get(getattr(index, "underlying", ""))
        fields = {"name": index.name, "isin": index.isin, "underlying_book": venue.book_name if venue else None}
        if given := {key: value for key, value in fields.items() if value}:
            found[id] = given
    return found


def timetable(session: Session, decimals: int) -> types.Timetable:
    return types.Timetable(
        decimals=decimals,
        publish_every=session.publish_every,
        closes_at=rfc3339(session.close_ns),
        settles_at=rfc3339(session.settle_ns),
        breaks=[[rfc3339(start), rfc3339(end)] for start, end in session.breaks],
    )
