"""What a plot keeps of a replay's messages. It stays small for any number of indices and days."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from math import nan
from typing import NamedTuple

from engine.book.book import Book
from engine.messages.types import Message
from engine.methods.leverage.leveraged import Leveraged

MAX_SERIES = 100
MAX_INTRADAY_DAYS = 10
"""A longer replay is drawn from its closes."""
MARKED = ("trigger", "trigger_ignored", "blackout", "reset", "terminated", "split")


class Point(NamedTuple):
    day: date
    ts: datetime
    level: float
    underlying: float


@dataclass
class Series:
    id: str
    levels: list[Point] = field(default_factory=list)
    closes: dict[date, Point] = field(default_factory=dict)
    notices: list[Message] = field(default_factory=list)


class PlotData:
    """Takes a replay's messages as they come, and keeps the points and notices of each index."""

    def __init__(self, book: Book) -> None:
        leveraged_first = sorted(book.indices, key=lambda id: not isinstance(book.indices[id], Leveraged))
        self.series = {id: Series(id) for id in leveraged_first[:MAX_SERIES]}
        self.days: set[date] = set()

    @property
    def is_intraday(self) -> bool:
        return len(self.days) <= MAX_INTRADAY_DAYS and any(series.levels for series in self.series.values())

    def add(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if (series := self.series.get(message["index"])) is None:
                continue
            type = message["type"]
            day = date.fromisoformat(message["date"])
            if type != "restated":
                self.days.add(day)
            if type == "level" and (len(self.days) <= MAX_INTRADAY_DAYS or message["status"] == "terminated"):
                series.levels.append(_point(message))
            elif type == "close" or (type == "restated" and message["scope"] == "close" and day in self.days):
                series.closes[day] = _point(message)
            elif type in MARKED:
                series.notices.append(message)

    def most_eventful(self, count: int) -> list[Series]:
        """Of those that published anything, in the book's order with the leveraged first."""
        drawable = [series for series in self.series.values() if series.levels or series.closes]
        chosen = {series.id for series in sorted(drawable, key=lambda series: not series.notices)[:count]}
        return [series for series in drawable if series.id in chosen]


def _point(message: Message) -> Point:
    level, underlying = (nan if message.get(key) is None else message[key] for key in ("level", "underlying"))
    return Point(date.fromisoformat(message["date"]), datetime.fromisoformat(message["ts"]), level, underlying)
