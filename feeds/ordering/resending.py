"""Keeps a restored book off the wall clock until the input since its backup has been sent again.

On the wall clock it would at once publish all the time since from its last prices, closes included. So time moves by
the input that is sent again. *Live* input, which was stamped moments before it was sent, shows no time and waits.

    The book joins the wall clock when                                 counting a day from its open to its
    the market has not been open since the backup                      `settle`
    the resent input has paused, within a minute of when it was sent   `settle`
    the resent input has paused, within a minute of the live input     `close`
"""

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from engine.book.book import Book
from engine.definitions.instants import DAWN_NS, MINUTE_NS, NEVER_NS, SECOND_NS
from engine.definitions.trading_time import has_traded_longer, sessions_from

LIVE_WITHIN_NS = 10 * SECOND_NS
LONGEST_HOLE_NS = MINUTE_NS
PAUSE_NS = SECOND_NS

Times = NDArray[np.int64]


class Resending(Struct):
    """It is committed with the sequencer, until the book has joined the wall clock."""

    restored_ns: int
    from_ns: int
    """How far time had come in the backup."""
    first_live_ns: int = NEVER_NS
    last_sent_ns: int = DAWN_NS
    """The wall time at which input was last sent again."""
    caught_up_ns: int = NEVER_NS
    """When that input first came within a minute of the wall clock. Late input may follow, and changes nothing."""

    def times_shown(self, book: Book, reached_ns: Times, sent_ns: Times | int) -> Times:
        """Takes how far each event shows that time has come, and returns the same with none for the live ones."""
        sent = np.broadcast_to(sent_ns, reached_ns.shape)
        is_live = reached_ns > np.maximum(sent - LIVE_WITHIN_NS, self.restored_ns) - book.delay_ns
        self.first_live_ns = int(reached_ns[is_live].min(initial=self.first_live_ns))
        is_resent = ~is_live & (reached_ns > DAWN_NS)
        self.last_sent_ns = int(sent[is_resent].max(initial=self.last_sent_ns))
        is_recent = is_resent & (sent > self.restored_ns) & (reached_ns >= sent - book.delay_ns - LONGEST_HOLE_NS)
        self.caught_up_ns = int(sent[is_recent].min(initial=self.caught_up_ns))
        return np.where(is_live, DAWN_NS, reached_ns)

    def is_over(self, book: Book, watermark_ns: int, wall_ns: int) -> bool:
        if wall_ns - self.last_sent_ns < PAUSE_NS:
            return False
        if self.last_sent_ns == DAWN_NS and watermark_ns == self.from_ns:
            return not _open_between(book, watermark_ns, wall_ns - book.delay_ns)
        # A mirror keeps each record's first time of sending, and a linked book's messages have none that counts.
        sent_ns = min(self.last_sent_ns if self.last_sent_ns > self.restored_ns else wall_ns, self.caught_up_ns)
        if _open_between(book, watermark_ns, sent_ns - book.delay_ns) <= LONGEST_HOLE_NS:
            return True
        has_live = self.first_live_ns < NEVER_NS
        return has_live and not has_traded_longer(book.schedule, watermark_ns, self.first_live_ns, LONGEST_HOLE_NS)


def _open_between(book: Book, first_ns: int, last_ns: int) -> int:
    """Returns how much of this span lies between an open and its `settle`, or enough to exceed the longest hole."""
    total_ns = 0
    for session in sessions_from(book.schedule, first_ns):
        if session.open_ns >= last_ns or total_ns > LONGEST_HOLE_NS:
            break
        total_ns += max(min(session.settle_ns, last_ns) - max(session.open_ns, first_ns), 0)
    return total_ns
