"""Keeps a scrape from holding up a commit.

A scrape of 1,000 indices is some 50 ms of Python on a thread of its own. While that runs, the event loop waits 5 ms for
the interpreter after every call to the network, and a commit makes dozens. So the scrape gives way often.
"""

from collections.abc import Iterable, Iterator
from time import monotonic, sleep
from typing import TypeVar

T = TypeVar("T")

_WORK_S = 0.0005
_PAUSE_S = 0.0015
_PATIENCE_S = 1.0
"""After this long a scrape stops giving way, or a very large book could make it time out."""


class Pace:
    """The pace of one scrape."""

    def __init__(self) -> None:
        self._resumed_at = monotonic()
        self._hurries_at = self._resumed_at + _PATIENCE_S

    def through(self, items: Iterable[T]) -> Iterator[T]:
        """The items, with a pause whenever the work on them has gone on for a moment."""
        for item in items:
            if self._resumed_at + _WORK_S < monotonic() < self._hurries_at:
                sleep(_PAUSE_S)
                self._resumed_at = monotonic()
            yield item


class PacedList(list[T]):
    """A list that keeps a pace for whoever goes through it, as prometheus_client does to write samples out."""

    def __init__(self, pace: Pace) -> None:
        super().__init__()
        self._pace = pace

    def __iter__(self) -> Iterator[T]:
        return self._pace.through(super().__iter__())
