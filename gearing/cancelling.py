"""Applies the `cancel` events of recorded files, by holding back each trading day that has any until its end."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Rejection
from engine.restatement.cancellations import reach_ns, without_cancelled


def without_cancelled_ticks(
    book: Book, batches: Iterable[Batch], cancels_ns: Callable[[], Sequence[int]], rejections: list[Rejection]
) -> Iterator[Batch]:
    """`cancels_ns` is asked once the first batch has come, since the files have been read to their ends by then."""
    days: list[tuple[int, int]] | None = None
    held: list[Batch] = []
    for batch in batches:
        if days is None:
            days = _spans(book, cancels_ns())
        while days and len(batch):
            start, end = np.searchsorted(batch.ts, days[-1], "right").tolist()
            if start:
                yield batch[:start]
            held.append(batch[start:end])
            batch = batch[end:]
            if len(batch):
                yield _cleared(book, held, rejections)
                days.pop()
        if len(batch):
            yield batch
    yield _cleared(book, held, rejections)


def _spans(book: Book, cancels_ns: Sequence[int]) -> list[tuple[int, int]]:
    """For each such day, newest first: the last instant before its open, and the time of its last cancellation."""
    ends = {reach_ns(book.schedule, ts_ns): ts_ns for ts_ns in sorted(set(cancels_ns))}
    return sorted(ends.items(), reverse=True)


def _cleared(book: Book, held: list[Batch], rejections: list[Rejection]) -> Batch:
    batch, refused = without_cancelled(book, Batch.join(held))
    rejections += refused
    held.clear()
    return batch
