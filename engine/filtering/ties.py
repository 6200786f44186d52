"""Orders the ticks that equal feeds bring for one symbol with one stamp, whichever feed was read first.

Nothing shows their true order, and yet it decides the last price, and whether a jump is confirmed. So each feed keeps
its own order, and the feed with the most of them comes first: if it has them all, the others are only copies. Between
feeds with equally many, the lower prices come first.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import Batch, Kind
from engine.filtering import kernel
from engine.filtering.filter import Feeds


def tie_order(feeds: Feeds, batch: Batch) -> NDArray[np.int64] | None:
    """Returns the rows in that order, or None if they are in it. They must be whole instants in order of stamps."""
    if batch.feed is None or not feeds.have_equals_among(batch):
        return None
    stamps, symbol, kind, feed, verdicts = Feeds.columns(batch)
    is_tied, tally = np.zeros(len(batch), np.bool_), np.empty(kernel.slots_for(len(batch)), kernel.TALLY)
    price = np.require(batch.price, None, ["C", "A", "W"])
    kernel.find_ties(stamps, symbol, kind, feed, verdicts, price, feeds.table, tally, is_tied)
    rows = np.flatnonzero(is_tied)
    if not len(rows):
        return None

    ties: dict[tuple[int, int, int], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    of_feeds = feeds.table[feed[rows]]
    columns = (rows, stamps[rows], symbol[rows], of_feeds["rank"], of_feeds["channel"])
    for row, stamp_ns, number, rank, channel in zip(*(column.tolist() for column in columns), strict=True):
        ties[stamp_ns, number, rank][channel].append(row)
    idents, order = batch.idents, np.arange(len(batch))

    def precedence(own: list[int]) -> tuple[int, list[float]]:
        ticks = (row for row in own if kind.item(row) == Kind.TICK)
        # A tick that is sent again with its id is there only once.
        once = dict.fromkeys((price.item(row), idents.item(row) or -1 - row) for row in ticks)
        return -len(once), [each for each, _ in once]

    for by_channel in ties.values():
        tied = [row for own in sorted(by_channel.values(), key=precedence) for row in own]
        order[sorted(tied)] = tied
    return None if np.array_equal(order[rows], rows) else order
