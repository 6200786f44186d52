"""The feeds of a book: where an event came from, as far as that decides whether it counts."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.book.book import Book
from engine.definitions.events import UNKNOWN_SYMBOL, Batch
from engine.definitions.instants import DAY_NS, SECOND_NS

DEFAULT_FAILOVER_AFTER_S = 10
DEFAULT_TOPIC = ""
"""Stands for `<prefix>.ticks`, whose name a book does not know."""
ANY_TOPIC = "*"
"""Stands for whichever topic brought an event that an older release has journalled."""
_LONGEST_SILENCE_NS = 3650 * DAY_NS


class Feed(NamedTuple):
    """A source, or a topic in Gearing's own shape."""

    name: str
    topic: str
    priority: int = 1
    failover_after_ns: int = 0
    """For how long the feeds before it must have been silent. It is 0 for all but a backup."""
    cluster: int = 0
    """How many restores came before it. A topic of a new cluster is another topic, and may repeat the lost one."""

    @property
    def is_backup(self) -> bool:
        return self.priority > 1

    @property
    def channel(self) -> tuple[str, int, int]:
        """Trades and their cancellations may be two sources of one topic. They are one channel."""
        return self.topic, self.priority, self.cluster


def feeds_of(book: Book) -> tuple[Feed, ...]:
    """Returns the topics in Gearing's own shape, the sources, and the same for each lost cluster.

    `Batch.feed` has places in this list.
    """
    feeds = [Feed(topic or "ticks", topic) for topic in book.topics or (DEFAULT_TOPIC,)]
    for source in book.sources:
        after_s = source.failover_after or book.failover_after or DEFAULT_FAILOVER_AFTER_S
        after_ns = round(min(after_s * SECOND_NS, _LONGEST_SILENCE_NS)) if source.priority > 1 else 0
        feeds.append(Feed(source.label, source.topic, source.priority, after_ns))
    # An exported journal names each event's feed, so no two may share a name. Sources keep theirs if they can.
    seen: Counter[str] = Counter()
    for number in [*range(first_source(book), len(feeds)), *range(first_source(book))]:
        name = feeds[number].name
        seen[name] += 1
        if seen[name] > 1:
            feeds[number] = feeds[number]._replace(name=f"{name} ({seen[name]})")
    lost = (
        feed._replace(name=f"{feed.name} (before restore {cluster + 1})", cluster=cluster)
        for cluster in range(book.restores)
        for feed in feeds
    )
    return (*(feed._replace(cluster=book.restores) for feed in feeds), *lost)


def first_source(book: Book) -> int:
    """Returns the place of the book's first source among its feeds."""
    return len(book.topics) or 1


def renumbered(batch: Batch, old: Book, new: Book) -> Batch:
    """Returns the events with the symbols and feeds of an edited book. A removed backup's are of no symbol."""
    batch, was, now = batch.renumbered(old.symbols, new.symbols), feeds_of(old), feeds_of(new)
    if was == now:
        return batch

    def successor(feed: Feed) -> int:
        likeness = [
            (each.topic == feed.topic, each.priority == feed.priority, each.name.startswith(feed.name), -len(each.name))
            for each in now
        ]
        best = max((place for place, each in enumerate(now) if each.cluster == feed.cluster), key=likeness.__getitem__)
        return best if likeness[best][0] or not feed.is_backup else -1

    numbers = np.array([successor(feed) for feed in was])[batch.feeds]
    symbol = np.where(numbers < 0, np.int32(UNKNOWN_SYMBOL), batch.symbol)
    return replace(batch, symbol=symbol, feed=np.maximum(numbers, 0).astype(np.uint16))
