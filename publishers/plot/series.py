"""What a plot keeps of a replay's messages. It stays small for any number of indices and days."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from math import nan
from typing import NamedTuple

from engine.book.book import Book
from engine.messages.ledger import Ledger
from engine.messages.types import Message
from engine.methods.leverage.leveraged import Leveraged

MAX_SERIES = 100
MAX_INTRADAY_DAYS = 10
"""A longer replay is drawn from its closes."""
_MARKED = frozenset(
    ("trigger", "trigger_ignored", "blackout", "reset", "terminated", "split", "adjustment", "final_value")
)


class Point(NamedTuple):
    day: date
    ts: datetime
    level: float
    underlying: float
    fair_value: float = nan
    """Only while a note's underlying is shut. Otherwise it is the level."""


class Mark(NamedTuple):
    """A notice that holds, at the time of the event behind it."""

    day: date
    ts: datetime
    notice: Message


@dataclass
class Series:
    """One index. Its minutes stand as they were published, and all else as the ledger has it."""

    id: str
    minutes: list[Point] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)
    zeros: list[Message] = field(default_factory=list)
    """The levels that ended the index. Unlike other minutes, they may be withdrawn."""

    def levels(self) -> list[Point]:
        return sorted([*self.minutes, *map(_point, filter(self.ledger.holds, self.zeros))], key=lambda each: each.ts)

    def closes(self) -> list[Point]:
        """Returns the closes by date, with a 0 for a day on which a tick ended the index."""
        return [_point(close) for close in self.ledger.closes()]

    def marks(self) -> list[Mark]:
        """Returns the notices to draw. Of a restatement in the course of a day, that is the step in the line."""
        return [
            Mark(date.fromisoformat(day.date), datetime.fromisoformat(day.happened_at(each) or each["ts"]), each)
            for day in self.ledger
            for each in (*day.notices, *day.restatements)
            if each["type"] in _MARKED or each.get("scope") == "intraday"
        ]

    def pauses(self) -> list[Point]:
        """Returns a blank point wherever levels stopped for a blackout, even one that was withdrawn later."""
        sent = (each for day in self.ledger for each in (*day.notices, *day.withdrawn))
        return [_point(each) for each in sent if each["type"] == "blackout" and "revision" not in each]


class PlotData:
    """Takes a replay's messages as they come, and keeps the points and notices of each index."""

    def __init__(self, book: Book) -> None:
        leveraged_first = sorted(book.indices, key=lambda id: not isinstance(book.indices[id], Leveraged))
        self.series = {id: Series(id) for id in leveraged_first[:MAX_SERIES]}
        self.days: set[date] = set()

    @property
    def is_intraday(self) -> bool:
        return len(self.days) <= MAX_INTRADAY_DAYS and any(series.minutes for series in self.series.values())

    def add(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if (series := self.series.get(message["index"])) is None:
                continue
            type = message["type"]
            day = date.fromisoformat(message["date"])
            if type in ("open", "level", "close", "adjustment"):  # An adjustment comes before its day's open.
                self.days.add(day)
            if type == "level" and message["status"] == "terminated":
                series.zeros.append(message)
            elif type == "level" and len(self.days) <= MAX_INTRADAY_DAYS:
                series.minutes.append(_point(message))
            elif day in self.days and (type in _MARKED or type in ("close", "restated")):
                series.ledger.take([message])

    def most_eventful(self, count: int) -> list[Series]:
        """Returns some of those that published anything, in the book's order with the leveraged first."""
        drawable = [series for series in self.series.values() if series.minutes or series.ledger.closes()]
        chosen = {series.id for series in sorted(drawable, key=lambda series: not series.marks())[:count]}
        return [series for series in drawable if series.id in chosen]


def _point(message: Message) -> Point:
    level, underlying = (nan if message.get(key) is None else message[key] for key in ("level", "underlying"))
    fair_value = nan if message.get("underlying_phase") == "live" else message.get("fair_value", nan)
    day, ts = date.fromisoformat(message["date"]), datetime.fromisoformat(message["ts"])
    return Point(day, ts, level, underlying, fair_value)
