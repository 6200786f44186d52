"""Times, dates and lists as the findings write them."""

from collections.abc import Sequence

from engine.book.book import Book
from engine.definitions.instants import to_datetime

_LISTED = 3


def when(book: Book, symbol: int, ts_ns: int) -> str:
    """Such as "on 2024-01-04" for a close at `settle`, and "at 2024-01-04 09:30:15" for any other time."""
    schedule = book.schedules[symbol]
    day = schedule.local_date(ts_ns)
    return f"on {day}" if ts_ns == schedule.settle_ns(day) else f"at {to_datetime(ts_ns, book.schedule.zone):%F %T}"


def some(items: Sequence[object]) -> str:
    """Such as "A, B, C and 4 more"."""
    words = [str(item) for item in items[:_LISTED]]
    if len(items) > _LISTED:
        words.append(f"{len(items) - _LISTED:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
