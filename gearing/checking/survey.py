"""What files hold and lack for a book. They are replayed, so that the verdict is the replay's own."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, Role
from engine.definitions.hours_edits import last_trading_day_begun
from engine.definitions.instants import DAWN_NS, NEVER_NS
from engine.definitions.rates import OLD_RATE_DAYS
from engine.errors import HaltError, InputError
from engine.messages.ledger import IndexDay, Ledger
from engine.messages.types import Message
from feeds.files import EventFiles, ReadOptions
from feeds.files.account import FileAccount
from feeds.files.guards.nothing_counts import NothingCountsError
from feeds.journal_file import journal_among
from gearing.checking.faults import nearest
from gearing.checking.needs import base_day_of, first_day, needs_after, needs_on, needs_to_start
from gearing.replaying import EventReplay, Replay, replay_files

SOON_DAYS = 14


@dataclass(frozen=True, slots=True)
class SymbolSurvey:
    """One symbol's ticks and closes."""

    count: int
    first_ns: int
    last_ns: int


@dataclass
class Survey:
    """What a replay of the files has shown."""

    book: Book
    series: dict[str, SymbolSurvey] | None = None
    """None: the input is a journal, which brings its own book."""
    unused: Counter[str] = field(default_factory=Counter)
    last_ns: int | None = None
    remarks: list[str] = field(default_factory=list)
    accounts: list[FileAccount] = field(default_factory=list)
    error: HaltError | InputError | None = None
    """What stopped the replay."""
    closed_days: set[str] = field(default_factory=set)
    unofficial: dict[str, list[str]] = field(default_factory=dict)
    """For each index, the days that closed on a last price."""
    postponed: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    """For each index and commodity, the days on which its roll waited."""
    ended: dict[str, str] = field(default_factory=dict)

    def note(self, day: IndexDay) -> None:
        if (close := day.close) and close["status"] == "last_price":
            self.unofficial.setdefault(day.index, []).append(day.date)
        for root in (root for roll in day.of_type("roll") for root in roll["postponed"]):
            self.postponed.setdefault((day.index, root), []).append(day.date)
        if day.of_type("terminated"):
            self.ended[day.index] = day.date

    @property
    def last_day(self) -> date | None:
        """The last trading day that the input reaches."""
        if self.last_ns is None:
            return None
        return last_trading_day_begun(self.book.schedule, self.last_ns - 1)  # it counts from just before the open

    def warnings(self, day: date) -> Iterator[str]:
        if self.series is not None:
            yield from self._ends_too_early(self.series)
            yield from self._missing(self.series, day)
            yield from self._old_rates(self.series, day)
        for name, book in self.book.linked.items() if self.series is not None else ():
            linked = Survey(book, self.series, self.unused)
            yield from (f"book {name}: {warning}" for warning in linked.warnings(day))
        for (id, root), days in self.postponed.items():
            yield (
                f"index {id}: the roll of {root} waited on {_days(days)}. "
                "Unless it was disrupted, supply the prices of both its contracts."
            )
        for id, days in self.unofficial.items():
            yield f"index {id}: it closed on a last price on {_days(days)}. Supply the official closes."
        for id, last in self.ended.items():
            yield (
                f"index {id}: it reached zero and ended on {last}. Check that day's prices. If they are right, "
                "check whether the index should have reset sooner: see docs/methods/resets.md."
            )

    def _ends_too_early(self, series: dict[str, SymbolSurvey]) -> Iterator[str]:
        local_date = self.book.schedule.local_date
        if series and self.last_ns is not None and local_date(self.last_ns) < self.book.base_date:
            first = local_date(min(each.first_ns for each in series.values()))
            yield (
                f"the files end before the base date, {self.book.base_date}, so they give no level. "
                f"To calculate from their start, set `base_date = {self.book.schedule.calendar.on_or_after(first)}`."
            )

    def _missing(self, series: dict[str, SymbolSurvey], day: date) -> Iterator[str]:
        book = self.book
        lacks: dict[str, str] = {}
        for id, index in book.indices.items():
            base_date = book.base_date_of(id)
            first = book.schedule.session(first_day(book, id))
            for symbol in needs_to_start(book, index) if base_date <= day else ():
                if symbol in book.base_prices or (symbol in series and series[symbol].first_ns < first.open_ns):
                    continue
                what = f"value from before the open of {first.date}" if self._is_rate(symbol) else "base price"
                lacks.setdefault(symbol, f"has no {what}. Supply one dated {base_day_of(book, id, symbol)}")
        for symbol, since in (dict.fromkeys(needs_on(book, day), day) | needs_after(book, day, SOON_DAYS)).items():
            if symbol not in series and symbol not in book.base_prices:
                lacks.setdefault(symbol, f"is needed on {since} and is in no file. Supply it by then")
        for symbol, lack in lacks.items():
            alike = None if symbol in series else nearest(symbol, list(self.unused))
            yield f"{symbol} {lack}." + (f" The files have {alike}, which the book does not use." if alike else "")

    def _old_rates(self, series: dict[str, SymbolSurvey], day: date) -> Iterator[str]:
        for symbol in needs_on(self.book, day):
            if self._is_rate(symbol) and symbol in series:
                newest = self.book.schedule.local_date(series[symbol].last_ns)
                if day - newest > timedelta(OLD_RATE_DAYS):
                    yield f"{symbol} was last given on {newest}, and that value stands on {day}. Supply any newer ones."

    def _is_rate(self, symbol: str) -> bool:
        return bool(self.book.symbols.roles[self.book.symbols.ids[symbol]] == Role.RATE)


def survey_files(
    book: Book, paths: Sequence[Path], reading: ReadOptions, progress: Callable[[int, int], None] | None = None
) -> Survey:
    """Raises InputError if a file cannot be read. A halt, or a run in which nothing counts, is part of the survey."""
    survey = Survey(book)
    if journal_among(paths):
        _follow(replay_files(book, paths, reading, closes_only=True), survey)
        return survey
    files = _CountedFiles(book, paths, reading, progress)
    _follow(EventReplay(book, files, closes_only=True), survey)
    survey.series = files.all_series()
    survey.unused = files.unused_symbols
    survey.last_ns = files.last_ns
    survey.accounts = files.accounts
    return survey


def _follow(replay: Replay, survey: Survey) -> None:
    ledger = Ledger()
    try:
        for messages in replay:
            survey.closed_days.update(each["date"] for each in messages if each["type"] == "close")
            ledger.take(filter(_may_need_a_warning, messages))
    except NothingCountsError as error:
        survey.error = error
        return
    except HaltError as error:
        survey.error = error
    for day in ledger:
        survey.note(day)
    shown_as_warnings = set(survey.book.warnings())
    survey.remarks = [remark for remark in replay.remarks() if remark not in shown_as_warnings]


def _may_need_a_warning(message: Message) -> bool:
    """Leaves out official closes and opens, which are nearly all of a long history and would fill the memory."""
    return message["type"] in ("roll", "terminated", "restated") or message.get("status") == "last_price"


class _CountedFiles(EventFiles):
    """Counts in the replay's own pass: standard input can be read only once.

    Each linked book reads a copy of it. Only this reading is counted, since it knows the symbols of them all.
    """

    def __init__(
        self, book: Book, paths: Sequence[Path], reading: ReadOptions, progress: Callable[[int, int], None] | None
    ) -> None:
        super().__init__(book, paths, reading, progress)
        self._original = self
        self._batches: Iterator[Batch] | None = None
        self._series: dict[str, SymbolSurvey] = {}

    def __iter__(self) -> Iterator[Batch]:
        if self is not self._original:
            return super().__iter__()
        self._batches = self._batches or self._counted(super().__iter__())
        return (batch for batch in self._batches)  # Closing this one leaves the other open.

    def all_series(self) -> dict[str, SymbolSurvey]:
        for _ in self:  # those that a halt left unread
            pass
        return self._series

    def _counted(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        names = self.book.symbols.names
        counts = np.zeros(len(names), np.int64)
        first_ns, last_ns = np.full_like(counts, NEVER_NS), np.full_like(counts, DAWN_NS)
        for batch in batches:
            priced = (batch.symbol >= 0) & (batch.kind <= Kind.CLOSE)
            symbols, times = batch.symbol[priced], batch.ts[priced]
            counts += np.bincount(symbols, minlength=len(names))
            np.minimum.at(first_ns, symbols, times)
            np.maximum.at(last_ns, symbols, times)
            yield batch
        rows = zip(names, counts.tolist(), first_ns.tolist(), last_ns.tolist(), strict=True)
        self._series = {name: SymbolSurvey(*figures) for name, *figures in rows if figures[0]}


def _days(days: list[str]) -> str:
    return days[0] if len(days) == 1 else f"{len(days):,} trading days from {days[0]} to {days[-1]}"
