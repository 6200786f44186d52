"""How one file was understood, in words for `gearing check` and `gearing replay`."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind
from engine.definitions.instants import SECOND_NS, to_datetime
from feeds.files.dialect.columns import Columns
from feeds.files.dialect.layout import Layout, Series
from feeds.files.dialect.vocabulary import FIGURES

_SERIES_LISTED = 6


class Sample(NamedTuple):
    """One event, to show."""

    ts_ns: int
    words: str


class ShownSplit(NamedTuple):
    """A split that an unread column shows between two prices. It is remarked on unless an event gives it."""

    symbol: int
    before_ns: int
    after_ns: int
    words: str


@dataclass
class FileAccount:
    """What was read from one file, and what was left out. It is complete once the first batch has come out."""

    name: str
    layout: Layout | None = None
    columns: Columns | None = None
    zone_words: str | None = None
    bar_words: str | None = None
    remarks: list[str] = field(default_factory=list)
    shown_splits: list[ShownSplit] = field(default_factory=list)
    blank_count: int = 0
    filtered_count: int = 0
    unused_count: int = 0
    bad_count: int = 0
    skipped_messages: str | None = None
    """Of a recording: what its sources passed over."""
    kind_counts: list[int] = field(default_factory=lambda: [0] * len(Kind))
    """Of the events on symbols of the book, by kind."""
    first: Sample | None = None
    last: Sample | None = None

    @property
    def names_types(self) -> bool:
        """Whether its first rows say what type of event they are."""
        if self.layout is None or self.columns is None or self.layout.type is None:
            return False
        return bool(self.columns.values[self.layout.type])

    @property
    def unread_headers(self) -> list[str]:
        """Those that may be meant as symbols, where each series has a column of its own."""
        layout, columns = self.layout, self.columns
        if layout is None or columns is None or layout.symbol is not None:
            return []
        return [label for at in layout.unread if not columns.is_called(at, FIGURES) for label in columns.labels[at]]

    def count(self, book: Book, used: Batch) -> None:
        """Takes in events on symbols of the book, as they will be replayed."""
        if not len(used):
            return
        counts = np.bincount(used.kind).tolist() if used.kind.any() else [len(used)]
        for kind, count in enumerate(counts):
            self.kind_counts[kind] += count
        earliest = int(used.ts.argmin())
        latest = len(used) - 1 if used.ts[-1] == used.ts.max() else int(used.ts.argmax())
        if self.first is None or used.ts[earliest] < self.first.ts_ns:
            self.first = _sample(book, used, earliest)
        if self.last is None or used.ts[latest] >= self.last.ts_ns:
            self.last = _sample(book, used, latest)

    def forget_events(self) -> None:
        """Before they are counted again, at other times."""
        self.kind_counts = [0] * len(Kind)
        self.first = self.last = None

    def facts(self) -> Iterator[tuple[str, str]]:
        """Each with its heading."""
        if columns := self._column_words():
            yield "columns", columns
        if self.zone_words:
            yield "zone", self.zone_words
        yield "rows", self._row_words()
        if left_out := self.left_out_words():
            yield "left out", left_out
        if self.first and self.last:
            yield "first", self.first.words
            yield "last", self.last.words

    def line(self) -> str:
        return f"{self.name}: " + "; ".join(f"{heading}: {words}" for heading, words in self.facts())

    def left_out_words(self) -> str:
        is_users = self.layout is None or any(each.is_users for each in self.layout.conditions)
        counts = {
            "on symbols that the book does not use": self.unused_count,
            "not chosen by --where" if is_users else "that are no trades": self.filtered_count,
            "without a value": self.blank_count,
            "bad": self.bad_count,
        }
        return ", ".join(f"{count:,} {why}" for why, count in counts.items() if count)

    def _row_words(self) -> str:
        counted = [(Kind(kind).name.lower().replace("_", " "), count) for kind, count in enumerate(self.kind_counts)]
        events = ", ".join(
            f"{count:,} {name.removesuffix('s') + 's' if count > 1 else name}" for name, count in counted if count
        )
        return f"{self.bar_words}: {events}" if self.bar_words else events or "no events"

    def _column_words(self) -> str | None:
        if self.layout is None or self.columns is None:
            return None
        layout = self.layout
        title = self.columns.title

        def time_words(series: Series) -> str:
            return " + ".join(map(title, series.times.columns))

        def price_words(series: Series) -> str:
            prices = [title(column) for column in (series.price, series.ask) if column is not None]
            words = f"mid of {prices[0]} and {prices[1]}" if len(prices) > 1 else prices[0]
            if series.times != layout.times:
                words += f" (on the dates of column {series.times.time + 1})"
            return f"{series.symbol or 'price'} = {words}"

        parts = [f"time = {time_words(layout.series[0])}"]
        roles = {"symbol": layout.symbol, "contract": layout.contract, "type": layout.type, "id": layout.id}
        parts += [f"{role} = {title(at)}" for role, at in roles.items() if at is not None and self.columns.values[at]]
        parts += [price_words(series) for series in layout.series[:_SERIES_LISTED] if series.price is not None]
        if len(layout.series) > _SERIES_LISTED:
            parts.append(f"and {len(layout.series) - _SERIES_LISTED:,} more series")
        return ", ".join(parts)


def _sample(book: Book, batch: Batch, row: int) -> Sample:
    ts_ns = int(batch.ts[row])
    kind = Kind(batch.kind[row])
    moment = to_datetime(ts_ns, book.schedule.zone)
    schedule = book.schedules[batch.symbol[row]]
    if kind == Kind.CLOSE and ts_ns == schedule.settle_ns(day := schedule.local_date(ts_ns)):
        when = f"close of {day}"
    else:
        time = moment.isoformat(" ", "milliseconds" if ts_ns % SECOND_NS else "seconds")
        when = f"{kind.name.lower()} at {time}"
    price = "" if np.isnan(batch.price[row]) else f" {batch.price[row]:.12g}"
    return Sample(ts_ns, f"{book.symbols.names[batch.symbol[row]]}{price}, {when}")
