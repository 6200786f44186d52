"""Names rejected input in the log, at a rate that no flood can raise."""

import logging
from collections.abc import Callable, Sequence
from time import monotonic

from engine.messages.types import Message

log = logging.getLogger("gearing")

MOST_LINES = 20
"""In a burst. After that, there is one line in LINE_EVERY_S."""
LINE_EVERY_S = 3.0


class RejectLog:
    """One book's. Each line says how many rejects went unlogged before it."""

    def __init__(self, book_name: str, clock: Callable[[], float] = monotonic) -> None:
        self._book_name = book_name
        self._clock = clock
        self._lines_left: float = MOST_LINES
        self._counted_at = clock()
        self._unlogged = 0

    def report(self, rejects: Sequence[Message]) -> None:
        """Takes the rejects of one commit."""
        now = self._clock()
        self._lines_left = min(self._lines_left + (now - self._counted_at) / LINE_EVERY_S, MOST_LINES)
        self._counted_at = now
        logged = rejects[: int(self._lines_left)]
        self._lines_left -= len(logged)
        for reject in logged:
            has_place = reject["topic"] is not None
            what = "{topic}/{partition} at offset {offset}".format_map(reject) if has_place else "an event"
            others = f" ({self._unlogged:,} rejects before this one are not logged.)" if self._unlogged else ""
            log.warning(
                "%s: rejected %s as %s: %s%s", self._book_name, what, reject["reason"], reject["detail"], others
            )
            self._unlogged = 0
        self._unlogged += len(rejects) - len(logged)
