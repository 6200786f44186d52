"""What the events of a run show once they are in order of time, whether they come from files or from topics."""

from collections.abc import Iterable, Iterator

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind
from engine.definitions.jumps import JUMP_FACTOR
from feeds.files.account import ShownSplit
from feeds.files.outcome.hidden_resets import HiddenResets
from feeds.files.outcome.series import Jumps, flat_series, interleaved_series
from feeds.files.outcome.skipped import SkippedRows, near_matches
from feeds.files.outcome.steps import Steps, sizes_of

_JUMP = JUMP_FACTOR - 1
_MOST_SPLITS_NAMED = 10


class Findings:
    """Changes no event, and stops no run: a real crash can look like a fault, so each finding is a remark."""

    def __init__(self, book: Book, is_live: bool = False) -> None:
        """`is_live`: the events are the newest of some topics, and no engine will see them."""
        self._book = book
        self._is_live = is_live
        self._steps = Steps(book, _JUMP, _JUMP)
        self._jumps = Jumps(book, is_live)
        self._base_ns: int | None = book.schedule.settle_ns(book.base_date)
        self._splits: dict[int, list[int]] = {}
        self.skipped = SkippedRows(book)
        self.resets = HiddenResets(book)
        self._steps.tracks["gives_closes"] = self.resets.is_watched & (not is_live)

    def follow(self, batch: Batch) -> None:
        if not len(batch):
            return
        counted = self.skipped.follow(batch)
        batch = batch if self._is_live else counted  # The newest ticks may all be those of the evening.
        if batch.kind.max() >= Kind.SPLIT:
            for row in np.flatnonzero(batch.kind == Kind.SPLIT):
                self._splits.setdefault(int(batch.symbol[row]), []).append(int(batch.ts[row]))
        if self._base_ns is not None and batch.ts[-1] > self._base_ns:
            after_base = int(np.searchsorted(batch.ts, self._base_ns, "right"))
            self._follow_prices(batch[:after_base])
            self._start_from_base_prices(self._base_ns)
            batch = batch[after_base:]
        self._follow_prices(batch)

    def _follow_prices(self, batch: Batch) -> None:
        self.resets.follow_short_bars(batch, self._steps.tracks)
        if len(steps := self._steps.follow(batch)):
            self._jumps.follow(steps[sizes_of(steps) >= _JUMP])
            if not self._is_live:
                self.resets.follow(steps)

    def _start_from_base_prices(self, base_ns: int) -> None:
        book, tracks = self._book, self._steps.tracks
        for name, price in book.base_prices.items():
            track = tracks[book.symbols.ids[name]]
            if not track["count"] or track["ts"] <= book.schedule.action_ns(book.base_date):
                track["price"], track["ts"], track["kind"] = price, base_ns, Kind.CLOSE
        self._base_ns = None

    def missing_splits(self, shown: Iterable[ShownSplit]) -> list[str]:
        """Remarks on the splits that a file's columns show, that lie after the base date, and that no event gives."""
        base_ns = self._book.schedule.settle_ns(self._book.base_date)
        missing = [
            words
            for symbol, before_ns, after_ns, words in sorted(shown, key=lambda split: split.after_ns)
            if base_ns < after_ns <= self._steps.tracks["ts"][symbol]
            and not any(before_ns < ts_ns <= after_ns for ts_ns in self._splits.get(symbol, ()))
        ]
        more = len(missing) - _MOST_SPLITS_NAMED
        return missing[:_MOST_SPLITS_NAMED] + [f"its columns show {more:,} more such splits."] * (more > 0)

    def remarks(self, unused: Iterable[str]) -> Iterator[str]:
        """`unused` has the input's symbols that the book does not use."""
        book, tracks = self._book, self._steps.tracks
        yield from self._jumps.remarks(tracks)
        yield from flat_series(book, tracks)
        keep_one = "Keep one with the source's `where`" if self._is_live else "Keep one with --where COLUMN=VALUE"
        yield from interleaved_series(book, tracks, keep_one)
        yield from self.resets.remarks()
        rename = "rename it in the source's `symbols`" if self._is_live else "spell it alike in the file and the book"
        yield from near_matches(book, tracks, unused, rename)
