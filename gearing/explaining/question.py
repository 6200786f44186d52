"""Which level is asked for."""

from dataclasses import dataclass
from datetime import date
from difflib import get_close_matches

import numpy as np

from engine.book.book import Book
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.instants import SECOND_NS, rfc3339, to_datetime
from engine.definitions.schedule import Schedule
from engine.errors import InputError
from engine.messages.types import Message
from feeds.decoding.decoder import parse_time

MAX_CHOICES_LISTED = 40


@dataclass(frozen=True)
class Question:
    """An index of a book, and a time."""

    book: Book
    index: str
    at_ns: int
    day: date
    """The last trading day to have opened by then."""
    wants_close: bool
    """Of `day`, even if a halt delayed it."""

    @classmethod
    def of(cls, book: Book, index: str | None, at: str) -> "Question":
        index = _chosen(book, index)
        try:
            at_ns = parse_time(at, book.schedule)
        except InputError as error:
            raise InputError(f"--at: {error}") from None
        day = day_begun(book.schedule, at_ns)
        return cls(book, index, at_ns, day, ":" not in at and at_ns == book.schedule.settle_ns(day))

    def admits(self, message: Message) -> bool:
        """Returns whether a message may be the one asked for. The answer is the last that may."""
        if message["index"] != self.index or not (message["type"] == "level" or _is_a_close(message)):
            return False
        return ns_of(message["ts"]) <= self.at_ns or self.is_its_close(message)

    def is_its_close(self, message: Message) -> bool:
        return self.wants_close and _is_a_close(message) and message["date"] == self.day.isoformat()


def is_held_correction(message: Message) -> bool:
    """Returns whether it is a provisional close that would restate a released one, which stands meanwhile."""
    return message["type"] == "provisional_close" and "correction" in message["held_for"]


def _is_a_close(message: Message) -> bool:
    is_provisional = message["type"] == "provisional_close" and not is_held_correction(message)
    return message["type"] == "close" or (is_provisional and message["level"] is not None)


def day_begun(schedule: Schedule, ts_ns: int) -> date:
    """The last trading day to have opened. For the engine, a day begins one nanosecond before that."""
    return last_trading_day_begun(schedule, ts_ns - 1)


def ns_of(ts: str) -> int:
    """Returns a message's time in nanoseconds."""
    return int(np.datetime64(ts.removesuffix("Z"), "ns").astype(np.int64))


def local(schedule: Schedule, ts: int | str) -> str:
    """Returns a time in the book's zone, written as `--at` takes it."""
    ts_ns = ns_of(ts) if isinstance(ts, str) else ts
    fraction = rfc3339(ts_ns % SECOND_NS).removeprefix("1970-01-01T00:00:00").removesuffix("Z")
    return f"{to_datetime(ts_ns, schedule.zone):%Y-%m-%dT%H:%M:%S}{fraction}"


def _chosen(book: Book, index: str | None) -> str:
    ids = list(book.indices)
    if index is None and len(ids) == 1:
        return ids[0]
    if index is not None and index in book.indices:
        return index
    if owner := next((name for name, linked in book.linked.items() if index in linked.indices), None):
        raise InputError(f"--index: {index} is an index of the linked book {owner}. Give that book's file instead.")
    listed = list(dict.fromkeys([*get_close_matches((index or "")[:100].upper(), ids), *ids]))[:MAX_CHOICES_LISTED]
    more = f" and {len(ids) - len(listed):,} more" if len(ids) > len(listed) else ""
    problem = f"has {len(ids):,} indices" if index is None else f"has no index {index[:100]!r}"
    raise InputError(f"--index: the book {book.name} {problem}. Name one of {', '.join(listed)}{more}.")
