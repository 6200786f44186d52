"""From the rows of one file to checked events, whatever its format."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from statistics import median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import UNKNOWN_SYMBOL, Batch, Kind, Role, is_action
from engine.definitions.jumps import is_placeholder
from feeds.decoding.amounts import NO_PRICE
from feeds.decoding.checks import PRICE_RANGE, Checker, Event, batch_of, kind_of
from feeds.decoding.fast.column_reader import interleaved
from feeds.decoding.reasons import Ambiguous, BadEvent, shown
from feeds.files.dialect.columns import Columns, RowCells, rough_figure
from feeds.files.dialect.dates import is_bare_date
from feeds.files.dialect.delimited import is_korean
from feeds.files.dialect.headers import Labels
from feeds.files.dialect.layout import Series, find_layout
from feeds.files.dialect.numbers import NumberStyle, is_blank
from feeds.files.dialect.prices import WIDE_QUOTE, PriceStyle
from feeds.files.dialect.spelling import Spelling
from feeds.files.dialect.stamps import Stamps
from feeds.files.event_rows import EventRows, ScannedRows
from feeds.files.fast.scanner import Scanned, Scanner
from feeds.files.file_argument import FileArgument
from feeds.files.reading import Reading

SAMPLE_ROWS = 200
"""How many rows from the top show what a file's columns are."""

_LEFT_OUT = "That row is left out, as is any other like it."
_TIMES_THE_USUAL_SPREAD = 20
_MONTH_CODES = "FGHJKMNQUVXZ"

CellOf = Callable[[int | None], object]


class EventRow(NamedTuple):
    """A row that the fast path left to Python."""

    row: int
    """Its place in its piece of the file."""
    line: int
    cells: RowCells | BadEvent


class Located(NamedTuple):
    """The events of one piece of a file, as every format gives them."""

    batch: Batch
    place_of: Callable[[int], str]
    """For an event's place in the batch, its "file:line"."""
    rows: EventRows | None = None
    """None: the events come from recorded messages, which have no columns."""


class RowReader:
    """Reads one file. A format gives it the header and the first rows, and then the file a piece at a time.

    Each piece goes through `scanner`, if there is one, and what that leaves goes through `finish`.
    """

    def __init__(
        self,
        reading: Reading,
        source: FileArgument,
        labels: Labels,
        sample: Sequence[RowCells],
        numbers: NumberStyle | None = None,
        unit: str = "",
        titles: Sequence[str] = (),
    ) -> None:
        """`numbers` is None where the format fixes their spelling. `titles` are the lines above the header.

        `unit` goes before a row's number in messages.
        """
        options = reading.options
        book = reading.book
        self._reading = reading
        self._source = source
        self._place = f"{source.name}:{unit}"
        self._roles = dict(zip(book.symbols.names, map(Role, book.symbols.roles.tolist()), strict=True))
        self._spelling = Spelling(book.symbols, options.symbol_case)
        self._names_in_book: set[bytes] = set()

        self.layout, columns = find_layout(source, labels, sample, self._spelling, options)
        layout = self.layout
        written_symbols = [] if layout.symbol is None else columns.values[layout.symbol]
        symbols = {source.symbol, *(each.symbol for each in layout.series), *written_symbols}
        has_rates = any(self._roles.get(self._spelling.of(symbol)) == Role.RATE for symbol in symbols if symbol)
        self.stamps = Stamps(book.schedule, layout, columns, options, has_rates, titles)
        prices = [value for column in layout.prices for value in columns.values[column]]
        self._prices = PriceStyle(book, options, numbers, prices, is_korean(chain(*labels)))
        self._checker = Checker(book, self.stamps.reader)
        self._may_lack_values = layout.type is None and not columns.is_called(layout.times.time, ["ts"])
        self._renamed: str | None = None
        self._has_placeholders = False
        self._usual_spread = _usual_spread(columns, layout.series[0])
        self.learn(sample)
        self.scanner = self._scanner(columns)
        reading.note_file(source, layout, columns, self.stamps.zone_words)

    def _scanner(self, columns: Columns) -> Scanner | None:
        layout = self.layout
        has_plain_times = not (self.stamps.has_hidden_dates or self.stamps.dates.clocks.has_periods)
        if not layout.prices or layout.contract is not None or layout.times.zone is not None or not has_plain_times:
            return None
        renaming = None
        if self._source.symbol and layout.symbol is not None:
            self._renamed = self._first_symbol_kept(columns, layout.symbol)
            if self._renamed is None:
                return None
            renaming = (self._renamed, self._source.symbol)
        return Scanner(layout, self.stamps, self._prices, self._checker, self._spelling, renaming)

    def _first_symbol_kept(self, columns: Columns, column: int) -> str | None:
        for row, symbol in enumerate(columns.cells[column]):
            if symbol and all(each.keeps(columns.cells[each.column][row]) for each in self.layout.conditions):
                return symbol
        return None

    def finish(
        self, others: Iterable[EventRow], scanned: Scanned | None = None, rows: ScannedRows | None = None
    ) -> Located:
        """A piece's events in row order. `rows` leads back to those that were `scanned`. Raises InputError.

        Pieces must come here in the order of the file.
        """
        others = list(others)
        self.learn([cells for _, _, cells in others if not isinstance(cells, BadEvent)])
        if scanned:
            self._note(scanned)
        events: list[Event] = []
        origins: list[EventRow] = []
        for other in others:
            for outcome in [other.cells] if isinstance(other.cells, BadEvent) else self.events(other.cells):
                if isinstance(outcome, BadEvent):
                    self._reading.refuse(f"{self._place}{other.line}", outcome)
                else:
                    events.append(outcome)
                    origins.append(other)
        if scanned is None or rows is None or self.scanner is None:
            cells = {event: each.cells for event, each in enumerate(origins) if not isinstance(each.cells, BadEvent)}
            by_python = EventRows(lambda: np.arange(len(events)), cells, None, self._number_in, None)
            return Located(batch_of(events), lambda event: f"{self._place}{origins[event].line}", by_python)

        width = len(self.layout.series)
        batch, entries = scanned.batch, None
        if events:
            batch, entries = interleaved(batch, scanned.plain, events, [each.row * width for each in origins])
        elif not scanned.plain.all():
            batch = batch[entries := np.flatnonzero(scanned.plain)]

        def place_of(event: int) -> str:
            return f"{self._place}{rows.line_of((event if entries is None else int(entries[event])) // width)}"

        def row_numbers() -> NDArray[np.int64]:
            return (np.arange(len(batch)) if entries is None else entries) // width

        cells = {each.row: each.cells for each in origins if not isinstance(each.cells, BadEvent)}
        return Located(batch, place_of, EventRows(row_numbers, cells, rows, self._number_in, self.scanner.numbers))

    def _number_in(self, cell: object) -> float:
        """NaN if it holds none. It is only compared with a price, so it need not be spelled as the prices are."""
        try:
            return float(str(self._figure(cell)))
        except BadEvent:
            return rough_figure(str(cell))
        except ValueError:
            return math.nan

    def learn(self, rows: Sequence[RowCells]) -> None:
        """Lets rows show the order of day and month, and the decimal mark, before they are read."""

        def cells_in(columns: Iterable[int]) -> Iterator[object]:
            return (cells[column] for column in columns for cells in rows if column < len(cells))

        self.stamps.dates.learn(cells_in({each.times.time for each in self.layout.series}))
        if self._prices.numbers:
            self._prices.numbers.learn(cells_in(self.layout.prices))

    def _note(self, scanned: Scanned) -> None:
        for name in [name for name in scanned.symbols if name not in self._names_in_book]:
            if self._spelling.is_in_book(text := name.decode(errors="replace")):
                self._names_in_book.add(name)
                try:
                    self._spelling.note(text)
                except Ambiguous as error:
                    self._reading.refuse(self._source.name, error)
        for symbol, count in scanned.unused.items():
            self._reading.count_unused(symbol, count)
        self._reading.account.blank_count += scanned.blank_count
        self._reading.account.filtered_count += scanned.filtered_count

    def events(self, cells: RowCells) -> Iterator[Event | BadEvent]:
        """Those of one row: none if a condition leaves it out, and none for a series that has no value in it."""

        def cell(column: int | None) -> object:
            return None if column is None or column >= len(cells) else cells[column]

        layout = self.layout
        if not all(condition.keeps(cell(condition.column)) for condition in layout.conditions):
            self._reading.account.filtered_count += 1
            return
        for series in layout.series:
            try:
                event = None if self._has_no_value(cell, series) else self._event(cell, series)
            except BadEvent as error:
                if error.reason != "non_positive" or not self._is_on_a_holiday(cell, series):
                    yield error
                    continue
                event = None
            if event:
                yield event
            else:
                self._reading.account.blank_count += 1

    def _has_no_value(self, cell: CellOf, series: Series) -> bool:
        """In a series, or in a publisher's daily rows, a blank is a day without a value. Elsewhere it is a bad row."""
        if cell(self.layout.type) or not is_blank(cell(series.price)):
            return False
        if series.symbol is not None:
            return True
        is_dated = is_bare_date(str(cell(series.times.time))) and not cell(series.times.clock)
        return self._may_lack_values and is_dated

    def _is_on_a_holiday(self, cell: CellOf, series: Series) -> bool:
        """Some publishers fill a day without trading with 0 or -1. The row would not have counted anyway."""
        times, schedule = series.times, self._reading.book.schedule_of(series.symbol or str(cell(self.layout.symbol)))
        ts_ns, is_date = self.stamps.reader.read(
            self.stamps.text(cell(times.time), cell(times.clock), cell(times.zone))
        )
        day = self._reading.book.schedule.local_date(ts_ns)
        return is_date and not cell(self.layout.type) and not schedule.calendar.is_trading(day)

    def _event(self, cell: CellOf, series: Series) -> Event | None:
        """None: a mark for no price, or a quote that has no mid."""
        layout = self.layout
        kind = self._kind(cell(layout.type))
        symbol = series.symbol or self._symbol(cell(layout.symbol), cell(layout.contract))
        price = cell(series.price)
        ratio = cell(layout.ratio)
        if isinstance(symbol, str):
            self._spelling.note(symbol)
            symbol = self._spelling.of(symbol)
            role = self._roles.get(symbol)
            if role is None or role not in PRICE_RANGE or kind in (Kind.HEARTBEAT, Kind.DISRUPTION):
                price = None  # the checks do not look at it
            elif is_action(kind):
                price = self._figure(price)
                ratio = self._figure(ratio)
            elif kind == Kind.CANCEL and is_blank(price):
                price = None
            elif isinstance(price, str) and price in NO_PRICE and kind <= Kind.CLOSE:
                self._remark_on_placeholder(symbol, cell, series, f"{price}, a feed's mark for no price. {_LEFT_OUT}")
                return None
            elif series.ask is None:
                price = self._prices.digits(symbol, role, price)
            elif (price := self._mid(symbol, role, cell, series)) is None:
                return None
        times = series.times
        ts = self.stamps.text(cell(times.time), cell(times.clock), cell(times.zone), is_ex_date=is_action(kind))
        fields = {"ts": ts, "symbol": symbol, "price": price, "type": cell(layout.type), "id": cell(layout.id)}
        event = self._checker.event(fields | {"ratio": ratio})
        if series.ask is not None and event.symbol != UNKNOWN_SYMBOL and kind <= Kind.CLOSE:
            self._check_width(event, cell, series)
        if event.symbol == UNKNOWN_SYMBOL and kind != Kind.HEARTBEAT:
            self._reading.count_unused(str(symbol), 1)
        return event

    def _mid(self, symbol: str, role: Role, cell: CellOf, series: Series) -> str | None:
        """None for a quote that is left out. The first whose side only holds the place is remarked on."""
        bid, ask = cell(series.price), cell(series.ask)
        mid = self._prices.mid(symbol, role, bid, ask)
        if mid is None and self._prices.has_placeholder(symbol, role, bid, ask):
            words = f"a quote of {shown(bid)} to {shown(ask)}, so one side only holds the place. {_LEFT_OUT}"
            self._remark_on_placeholder(symbol, cell, series, words)
        return mid

    def _check_width(self, event: Event, cell: CellOf, series: Series) -> None:
        """A side may hold the place with any figure. It shows in a quote that counts, and is far wider than usual."""
        bid, ask = self._number_in(cell(series.price)), self._number_in(cell(series.ask))
        if self._has_placeholders or not (ask > WIDE_QUOTE * bid > 0 and ask - bid > 1):
            return
        book = self._reading.book
        stretches = book.schedules[event.symbol].session_from(event.ts).stretches
        counts = event.kind == Kind.CLOSE or any(start <= event.ts <= end for start, end in stretches)
        if is_placeholder(ask) or (counts and ask / bid - 1 > _TIMES_THE_USUAL_SPREAD * self._usual_spread):
            words = (
                f"an ask of {shown(cell(series.ask))}, which goes into the mid with a bid of "
                f"{shown(cell(series.price))}. If one only holds the place, make it blank."
            )
            self._remark_on_placeholder(book.symbols.names[event.symbol], cell, series, words)

    def _remark_on_placeholder(self, symbol: str, cell: CellOf, series: Series, what: str) -> None:
        if not self._has_placeholders:
            self._has_placeholders = True
            stamp = " ".join(str(cell(column)) for column in series.times.columns)
            self._reading.account.remarks.append(f"at {shown(stamp)}, {symbol} has {what}")

    def _kind(self, written: object) -> Kind:
        try:
            return kind_of(written)
        except BadEvent as error:
            fix = "If the column means something else, --ignore it, or keep some of its rows with --where"
            raise BadEvent(error.reason, str(error).removesuffix("."), fix) from None

    def _figure(self, written: object) -> object:
        """Of a corporate action, which no scale or sign applies to."""
        numbers = self._prices.numbers
        return numbers.plain(written) if numbers and isinstance(written, str) else written

    def _symbol(self, symbol: object, contract: object) -> object:
        if not symbol or not isinstance(symbol, str):
            return symbol
        if contract:
            symbol += _contract_code(str(contract))
        if self._source.symbol is None:
            return symbol
        self._renamed = self._renamed or symbol
        if symbol != self._renamed:
            cause = f"both {shown(self._renamed)} and {shown(symbol)} would become {self._source.symbol}"
            raise Ambiguous("bad_symbol", cause, "Keep one with --where COLUMN=VALUE")
        return self._source.symbol


def _usual_spread(columns: Columns, series: Series) -> float:
    """Of the first rows, as a fraction of the bid. It is infinite if they have no quote."""
    if series.price is None or series.ask is None:
        return math.inf
    quotes = zip(columns.figures(series.price), columns.figures(series.ask), strict=True)
    return median_low([ask / bid - 1 for bid, ask in quotes if ask >= bid > 0] or [math.inf])


def _contract_code(delivery: str) -> str:
    """2024-02 is G24."""
    if re.fullmatch(rf"[{_MONTH_CODES}]\d\d", delivery):
        return delivery
    if match := re.fullmatch(r"(?:19|20)(\d\d)[-/.]?(0[1-9]|1[0-2])", delivery, re.ASCII):
        return f"{_MONTH_CODES[int(match[2]) - 1]}{match[1]}"
    raise BadEvent("bad_symbol", f"the contract is {shown(delivery)}", "Give its delivery month as 2024-02 or G24")
