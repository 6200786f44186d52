"""Puts the events of files through the filter. They come in order of time, and all are known beforehand."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from engine.book.book import Book
from engine.book.feeds import Feed, feeds_of
from engine.definitions.events import Batch, Kind, Rejection, Verdict
from engine.filtering.cancellations import cancel, reach_ns
from engine.filtering.filter import Feeds, Filter
from engine.filtering.ties import tie_order


class Lookahead:
    """What the filter must know of all the files before it can judge the first event. It is noted as they are read."""

    def __init__(self, book: Book, has_recordings: bool = False) -> None:
        self.feeds = list(feeds_of(book))
        self.closes: list[Batch] = []
        """They are needed only if the book has a backup."""
        self.cancelling_days: dict[int, int] = {}
        """For each trading day with a cancellation: by the last instant before its open, the last one's stamp."""
        self._book = book
        self._has_backups = any(feed.is_backup for feed in self.feeds)
        source_topics = () if has_recordings else {source.topic for source in book.sources}
        self._files_are_topics = len(book.topics) > 1 or len(source_topics) > 1
        self._feed_of_file: dict[int, int] = {}

    def note(self, batch: Batch, file_number: int) -> Batch:
        """Returns the events with their feed. In a book with several topics, each file stands for a topic."""
        if batch.feed is None and self._files_are_topics:
            if file_number not in self._feed_of_file:
                self._feed_of_file[file_number] = len(self.feeds)
                self.feeds.append(Feed(f"file {file_number}", f"file {file_number}"))
            batch = replace(batch, feed=np.full(len(batch), self._feed_of_file[file_number], np.uint16))
        if batch.kind.any():
            if self._has_backups:
                self.closes.append(batch[batch.kind == Kind.CLOSE])
            cancels = batch[(batch.kind == Kind.CANCEL) & (batch.symbol >= 0)]
            for symbol, ts_ns in zip(cancels.symbol.tolist(), cancels.ts.tolist(), strict=True):
                start_ns = reach_ns(self._book.schedules[symbol], ts_ns)
                self.cancelling_days[start_ns] = max(self.cancelling_days.get(start_ns, ts_ns), ts_ns)
        return batch


class RecordedFilter:
    """Gives the events that count, and keeps account of the others."""

    def __init__(self, book: Book) -> None:
        self.skipped: Counter[str] = Counter()
        """By the name of the verdict."""
        self.first_skipped: dict[str, dict[str, Any]] = {}
        self.unmatched: list[Rejection] = []
        """For the cancellations that fit no tick, or several."""
        self._book = book

    def counted(self, batches: Iterable[Batch], lookahead: Lookahead) -> Iterator[Batch]:
        feeds = Feeds(lookahead.feeds)
        for batch in self._in_lots(self._judged(batches, feeds, lookahead), _merged(lookahead.cancelling_days)):
            if batch.kind.max(initial=0) >= Kind.CANCEL:
                cancelled = cancel(self._book, feeds, batch)
                self.unmatched += (rejection for _, rejection in cancelled.rejections(self._book, batch))
                cancelled.verdicts[batch.kind == Kind.CANCEL] = Verdict.CANCELLED
                batch = replace(batch, verdict=cancelled.verdicts)
            if batch.verdict is not None and batch.verdict.any():
                self.skipped += skipped_among(batch)
                for name in self.skipped.keys() - self.first_skipped.keys():
                    row = int(np.argmax(batch.verdict == Verdict[name.upper()]))
                    self.first_skipped[name] = batch.fields(row, self._book.symbols)
                batch = batch[batch.verdict == Verdict.COUNTS]
            if len(batch):
                yield batch

    def _judged(self, batches: Iterable[Batch], feeds: Feeds, lookahead: Lookahead) -> Iterator[Batch]:
        judge = Filter(self._book, feeds)
        judge.foresee(Batch.join(lookahead.closes))
        for batch in _whole_instants(batches):
            if (order := tie_order(feeds, batch)) is not None:
                batch = batch[order]
            is_plain = batch.ident is None and not feeds.are_several
            yield batch if is_plain else replace(batch, verdict=judge.judge(batch))

    @staticmethod
    def _in_lots(batches: Iterable[Batch], spans: list[tuple[int, int]]) -> Iterator[Batch]:
        """Gives the same events, with those of each span in one batch."""
        held: list[Batch] = []
        for batch in batches:
            while spans and len(batch):
                start, end = np.searchsorted(batch.ts, spans[-1], "right").tolist()
                yield batch[:start]
                held.append(batch[start:end])
                batch = batch[end:]
                if len(batch):
                    yield Batch.join(held)
                    held = []
                    spans.pop()
            yield batch
        yield Batch.join(held)


def skipped_among(batch: Batch) -> Counter[str]:
    """Counts the events that were dropped as duplicates or as a backup's, by the name of their verdict."""
    counts = np.bincount(batch.verdicts, minlength=len(Verdict))
    return Counter({each.name.lower(): int(counts[each]) for each in SKIPPING})


SKIPPING = (Verdict.REPEATED, Verdict.COPY, Verdict.STANDING_BY)


def _merged(days: dict[int, int]) -> list[tuple[int, int]]:
    """Returns the spans newest first. Those of different markets may overlap, and then become one."""
    spans: list[tuple[int, int]] = []
    for start_ns, end_ns in sorted(days.items()):
        if spans and start_ns < spans[-1][1]:
            start_ns, end_ns = spans[-1][0], max(spans.pop()[1], end_ns)
        spans.append((start_ns, end_ns))
    return spans[::-1]


def _whole_instants(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Gives the same events, with no instant cut in two. It moves rows only where one is."""
    held = Batch.join([])
    for batch in filter(len, batches):
        if len(held) and held.ts[-1] == batch.ts[0]:
            cut = int(np.searchsorted(held.ts, batch.ts[0]))
            held, batch = held[:cut], Batch.join([held[cut:], batch])
        yield held
        held = batch
    yield held
