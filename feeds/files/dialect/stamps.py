"""What the times of one file mean: their spelling, their zone, and whether a midnight stands for a date."""

from collections.abc import Sequence
from datetime import date, time

import numpy as np

from engine.definitions.events import EVENT_TYPES, is_action
from engine.definitions.instants import DAY_NS, to_datetime
from engine.definitions.schedule import Schedule
from engine.errors import InputError
from feeds.decoding.reasons import BadEvent, shown
from feeds.decoding.timestamps import TimeReader
from feeds.files.dialect import vocabulary
from feeds.files.dialect.bar_columns import BarSigns
from feeds.files.dialect.clocks import ClockStyle, is_zero_clock
from feeds.files.dialect.columns import Columns
from feeds.files.dialect.dates import DateStyle, clock_in, is_bare_date, is_epoch, is_exact, is_midnight
from feeds.files.dialect.layout import Layout
from feeds.files.dialect.zones import Zones, zone_word_in_titles
from feeds.files.options import ReadOptions
from feeds.files.trading_hours import TradingHours


class Stamps:
    """Turns the cells that give a row's time into one text, which `reader` reads as the live service would."""

    def __init__(
        self,
        schedule: Schedule,
        layout: Layout,
        columns: Columns,
        options: ReadOptions,
        has_rates: bool,
        titles: Sequence[str],
    ) -> None:
        times = layout.times
        self._zones = Zones(schedule.zone, options)
        self._zone_word = times.zone_word or zone_word_in_titles(titles)
        try:
            zone = self._zones.of_header(self._zone_word) if self._zone_word else self._zones.default
        except BadEvent as error:
            raise InputError.at(columns.file_name, error) from None
        if times.clock is None:
            clocks = [clock for value in columns.values[times.time] if (clock := clock_in(value))]
        else:
            clocks = columns.values[times.clock]
        self.dates = DateStyle(options.date_order, ClockStyle(clocks), self._zones)
        self.dates.learn(columns.values[times.time])
        self.reader = TimeReader(schedule, zone, self._zones.fold)
        self._local_zones = list(dict.fromkeys([zone, self._zones.default, schedule.zone]))

        sample = _timed_rows(layout, columns)
        self.has_midnights = bool(sample) and all(self._is_any_midnight(*cells) for cells in sample)
        """Whether all times at the top of the file are midnights."""
        if options.midnight:
            self.midnight_is_date = options.midnight == "date"
        else:
            self.midnight_is_date = self.has_midnights and self._midnights_are_dates(sample, layout, columns, has_rates)
        self.reader.midnight_is_date = self.midnight_is_date
        self.zone_words = self._zone_in_words(layout, columns, options, sample)

    @property
    def has_hidden_dates(self) -> bool:
        """Whether a time may be a date although it does not read 00:00:00, as a local midnight written in UTC."""
        return self.midnight_is_date and self.has_midnights

    def text(self, stamp: object, clock: object = None, zone_word: object = None, is_ex_date: bool = False) -> object:
        """Raises BadEvent."""
        if not isinstance(stamp, str):
            return stamp
        text = self.dates.plain(stamp, str(zone_word or ""))
        if clock:
            day = text[:10] if is_midnight(text) else text
            text = self.dates.plain(f"{day} {clock}", str(zone_word or ""))
        if (self.has_hidden_dates or is_ex_date) and not is_midnight(text):
            return str(self._hidden_date(text) or text)
        return text

    def _hidden_date(self, text: str) -> date | None:
        """The day that begins at this instant: in the file's zone, in the book's or, for an epoch number, in UTC."""
        ns, is_date = self.reader.read(text)
        if is_date or ns % 1000:
            return None
        if is_epoch(text) and ns % DAY_NS == 0:
            return to_datetime(ns).date()
        moments = (to_datetime(ns, zone) for zone in self._local_zones)
        return next((moment.date() for moment in moments if moment.time() == time.min), None)

    def _is_any_midnight(self, stamp: str, clock: str) -> bool:
        if is_zero_clock(clock) if clock else is_midnight(stamp):
            return True
        try:
            return self._hidden_date(self._as_written(stamp, clock)) is not None
        except BadEvent:
            return False

    def _as_written(self, stamp: str, clock: str) -> str:
        return self.dates.plain(f"{self.dates.plain(stamp)[:10]} {clock}" if clock else stamp)

    def _midnights_are_dates(
        self, sample: Sequence[tuple[str, str]], layout: Layout, columns: Columns, has_rates: bool
    ) -> bool:
        """They are, unless they could be ticks. Under Gearing's own header, `ts`, a time means what it says."""
        is_called_date = columns.is_called(layout.times.time, vocabulary.DATE)
        if len(set(sample)) == 1:
            return is_called_date and layout.times.clock is None and is_midnight(sample[0][0])
        if is_called_date or layout.times.clock is not None or layout.bars is BarSigns.CLEAR:
            return True
        is_called_ts = columns.is_called(layout.times.time, ["ts"])
        is_written_out = all(is_midnight(stamp) for stamp, _ in sample)
        could_be_ticks = has_rates or self._any_in_trading_hours(sample)
        if is_called_ts and not is_written_out:
            return not could_be_ticks
        if not is_called_ts and not could_be_ticks:
            return True
        raise InputError(
            f"its times are all midnight, as in {shown(min(sample)[0])}",
            place=columns.file_name,
            fix="Give --midnight date if they are daily closes, or --midnight time if they are ticks",
        )

    def _any_in_trading_hours(self, sample: Sequence[tuple[str, str]]) -> bool:
        try:
            instants = np.array([self.reader.read(self._as_written(*cells)).ns for cells in sample], np.int64)
        except BadEvent:
            return True
        return bool(TradingHours(self.reader.schedule, instants).hold(instants).any())

    def _zone_in_words(
        self, layout: Layout, columns: Columns, options: ReadOptions, sample: Sequence[tuple[str, str]]
    ) -> str:
        if not sample or self.has_hidden_dates:
            return "none needed for dates"
        if all(is_epoch(stamp) for stamp, _ in sample):
            return "none needed for epoch numbers"
        if layout.times.zone is not None or all(is_exact(f"{stamp} {clock}".strip()) for stamp, clock in sample):
            return "as each row says"
        origin = "its header" if self._zone_word else "--timezone" if options.timezone else "the book"
        return f"{self.reader.zone}, from {origin}"


def _timed_rows(layout: Layout, columns: Columns) -> list[tuple[str, str]]:
    """The time and the time of day of the first rows, without bare dates and without ex-dates."""
    blanks = [""] * len(columns.cells[layout.times.time])
    clocks, types = (blanks if at is None else columns.cells[at] for at in (layout.times.clock, layout.type))
    rows = zip(columns.cells[layout.times.time], clocks, types, strict=True)
    return [
        (stamp, clock)
        for stamp, clock, type in rows
        if stamp and (clock or not is_bare_date(stamp)) and not is_action(EVENT_TYPES.get(type.lower(), 0))
    ]
