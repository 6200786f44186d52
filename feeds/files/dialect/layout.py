"""Which column of a file holds what. `find_layout` applies the rules in order of precedence.

1. What the user says: --ignore, --where, the options that name a column, and SYMBOL=FILE:COLUMN.
2. The time: see time_columns.py.
3. `type`, `id` and `ratio`. Where `type` or `action` tells trades from quotes or orders, the trades are kept.
4. The symbol: a column called so, or one with a likely header that holds a symbol of the book. Without one, the file
   holds series, named by the user or by a header that is a symbol of the book. Failing that, a likely header will do,
   or a column of names that tells apart the rows of one time.
5. The price: the column called so; else the mid of a bid and an ask; else the only column of numbers.
6. Bars: see bar_columns.py.

Where a rule leaves two readings, the file is refused, with the option that chooses between them.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from engine.definitions.events import EVENT_TYPES
from feeds.files.dialect import vocabulary
from feeds.files.dialect.bar_columns import BarSigns, Extremes, find_bars
from feeds.files.dialect.columns import Columns, RowCells, matching
from feeds.files.dialect.dates import is_time
from feeds.files.dialect.delimited import check_column_count
from feeds.files.dialect.headers import Labels
from feeds.files.dialect.numbers import NO_VALUE
from feeds.files.dialect.spelling import Spelling
from feeds.files.dialect.time_columns import TimeColumns, find_time, own_dates
from feeds.files.file_argument import FileArgument
from feeds.files.options import ReadOptions

_NEAR_THE_BID = 0.05
_NO_TRADE_WORDS = vocabulary.QUOTE_WORDS | vocabulary.COUNT_WORDS


class Condition(NamedTuple):
    """Only rows that have one of these values in the column are read. The values are in lower case."""

    column: int
    values: frozenset[str]
    is_users: bool = True

    def keeps(self, cell: object) -> bool:
        return str(cell or "").casefold() in self.values


class Series(NamedTuple):
    """One event of each row."""

    times: TimeColumns
    symbol: str | None
    """None: each row has its own, in the layout's symbol column."""
    price: int | None
    ask: int | None = None
    """If there is one, `price` is the bid, and their mid counts."""
    extremes: Extremes | None = None


@dataclass(frozen=True, slots=True)
class Layout:
    """Columns by number from 0. None: the file has no such column."""

    series: tuple[Series, ...]
    symbol: int | None
    contract: int | None
    """A delivery month, where `symbol` has only the commodity."""
    type: int | None
    id: int | None
    ratio: int | None
    conditions: tuple[Condition, ...]
    second_block: int | None
    """Where the dates of a second series start, if it has its own. It may have fewer rows than the first."""
    bars: BarSigns
    unread: tuple[int, ...]
    """The columns that are not read, with the likeliest to tell rows apart first."""
    is_price_chosen: bool
    """Whether the user has named the column of prices."""
    remarks: tuple[str, ...]

    @property
    def times(self) -> TimeColumns:
        """Those of the first series. All series of a file share their zone and their style."""
        return self.series[0].times

    @property
    def prices(self) -> list[int]:
        return [column for each in self.series for column in (each.price, each.ask) if column is not None]

    @property
    def columns(self) -> list[int]:
        """All that are read, the first time first."""
        times = [column for each in self.series for column in each.times.columns]
        single = [
            column for column in (self.symbol, self.contract, self.type, self.id, self.ratio) if column is not None
        ]
        return list(dict.fromkeys([*times, *self.prices, *single, *(each.column for each in self.conditions)]))


def find_layout(
    source: FileArgument, labels: Labels, sample: Sequence[RowCells], spelling: Spelling, options: ReadOptions
) -> tuple[Layout, Columns]:
    """Raises InputError."""
    check_column_count(source.name, len(labels))
    conditions = [
        Condition(column, frozenset([value.strip().casefold()]))
        for name, _, value in (condition.partition("=") for condition in options.where)
        for column in matching(labels, name)[:1]
    ]
    kept = [
        row for row in sample if all(each.column < len(row) and each.keeps(row[each.column]) for each in conditions)
    ]
    columns = Columns(source.name, labels, kept or sample, options.ignore)
    return _LayoutFinder(source, columns, conditions, spelling, options).layout(), columns


def _shape(symbol: str) -> str:
    """ZZM24 and CLG25 are both A9, and an ISIN is longer."""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "A", symbol)) + "+" * (len(symbol) > 10)


class _LayoutFinder:
    def __init__(
        self,
        source: FileArgument,
        columns: Columns,
        conditions: list[Condition],
        spelling: Spelling,
        options: ReadOptions,
    ) -> None:
        self._source = source
        self._columns = columns
        self._conditions = conditions
        self._spelling = spelling
        self._options = options
        self._remarks: list[str] = []
        self._time = 0

    def layout(self) -> Layout:
        columns = self._columns
        times = find_time(columns, self._options, self._numbers_that_are_no_times())
        self._time = times.time
        type = self._type_column()
        self._keep_trades_among_orders()
        id = columns.take(columns.called(["id"]))
        ratio = columns.take(columns.called(["ratio"]))
        symbol, contract = self._symbol_columns()
        blocks = [times]
        if symbol is None:
            blocks = own_dates(columns, times)
            series = self._series(blocks)
        else:
            series = [Series(times, None, *self._price_beside_symbols(may_lack=type is not None))]
        bars = [self._bars(each, symbol) for each in series]
        return Layout(
            series=tuple(each._replace(extremes=extremes) for each, (_, extremes) in zip(series, bars, strict=True)),
            symbol=symbol,
            contract=contract,
            type=type,
            id=id if len(series) == 1 else None,
            ratio=ratio,
            conditions=tuple(self._conditions),
            second_block=blocks[1].time if len(blocks) > 1 else None,
            bars=bars[0][0],
            unread=tuple(self._unread(series)),
            is_price_chosen=bool(matching(columns.labels, self._source.column or self._options.column)),
            remarks=tuple(self._remarks),
        )

    def _numbers_that_are_no_times(self) -> list[int]:
        """A price such as 93015, or a stock's code such as 005930, could pass for a time of day."""
        columns = self._columns
        named = matching(columns.labels, self._source.column or self._options.column)
        named += matching(columns.labels, self._options.symbol_column)

        def is_spoken_for(column: int) -> bool:
            codes = (value for value in columns.values[column] if value.isdigit())
            return column in named or any(map(self._spelling.is_in_book, codes))

        unnamed = [column for column in columns.free if not columns.is_called(column, vocabulary.TIME)]
        return [column for column in unnamed if is_spoken_for(column) and columns.is_numeric(column)]

    def _type_column(self) -> int | None:
        columns = self._columns
        if columns.is_headless:
            return columns.take(
                [at for at in columns.free if columns.mostly(at, lambda cell: cell.lower() in EVENT_TYPES)]
            )
        column = columns.take(columns.called(vocabulary.TYPE))
        if column is None:
            return None
        words = {value.casefold() for value in columns.values[column]}
        if not words or words & EVENT_TYPES.keys():
            return column
        if any(each.column == column and not each.values & EVENT_TYPES.keys() for each in self._conditions):
            return None
        if words & (vocabulary.TRADE_TYPES | vocabulary.QUOTE_TYPES) and all(columns.cells[column]):
            self._conditions.append(Condition(column, vocabulary.TRADE_TYPES, is_users=False))
            return None
        names_a_length = len(words) == 1 and any(letter.isdigit() for letter in min(words))  # as "Intraday 5Min"
        return None if names_a_length and columns.called(vocabulary.HIGH) else column

    def _keep_trades_among_orders(self) -> None:
        """The price of an order may lie anywhere in the book."""
        columns = self._columns
        for column in columns.called(["action"]) if columns.called(["side"]) else ():
            letters = {value.casefold() for value in columns.values[column]} - vocabulary.TRADE_TYPES
            if letters <= vocabulary.ORDER_ACTIONS and columns.values[column] and not self._is_chosen(column):
                self._conditions.append(Condition(column, vocabulary.TRADE_TYPES, is_users=False))

    def _is_chosen(self, column: int) -> bool:
        return any(each.column == column for each in self._conditions)

    def _symbol_columns(self) -> tuple[int | None, int | None]:
        columns = self._columns
        if given := matching(columns.labels, self._options.symbol_column):
            return columns.take(given), None
        named = columns.called(vocabulary.SYMBOL)
        if not named and columns.called(["root"]) and columns.called(["contract"]):
            return columns.take(columns.called(["root"])), columns.take(columns.called(["contract"]))
        if columns.is_headless:
            # A column that is mostly empty holds flags or notes.
            words = [at for at in columns.free if columns.is_wordy(at) and columns.is_filled(at)]
            named = words if len(words) == 1 else []
        others = columns.free if columns.is_headless else columns.called(vocabulary.MAYBE_SYMBOL)
        in_book = [column for column in named + others if any(map(self._spelling.is_in_book, columns.values[column]))]
        found = named[:1] if columns.called(["symbol"]) else in_book or named or self._like_the_books_symbols()
        return columns.take(found), None

    def _like_the_books_symbols(self) -> list[int]:
        """Where nothing else names a series, the book's symbols may come after the first rows, among many others."""
        columns = self._columns
        if self._source.symbol or self._options.symbol or any(map(self._book_symbols, columns.free)):
            return []
        shapes = set(map(_shape, self._spelling.names))

        def likeness(column: int) -> int:
            return sum(_shape(value) in shapes for value in set(columns.values[column]))

        likely = columns.called(vocabulary.MAYBE_SYMBOL) or list(filter(self._tells_a_times_rows_apart, columns.free))
        return sorted(likely, key=likeness, reverse=True)[:1] if any(map(likeness, likely)) else likely[:1]

    def _tells_a_times_rows_apart(self, column: int) -> bool:
        """Under any header, symbols are names or codes of one length that tell apart the rows of one time."""
        columns = self._columns
        values, times = columns.values[column], columns.cells[self._time]
        if not columns.is_filled(column) or columns.is_called(column, vocabulary.FIGURES):
            return False
        lengths = {len(name) for name in self._spelling.names if name.isdigit()}
        are_codes = all(value.isdigit() and len(value) in lengths for value in values)
        pairs = set(zip(times, columns.cells[column], strict=True))
        return (are_codes or columns.is_wordy(column)) and len(pairs) == len(times) >= 2 * len(set(times))

    def _price_beside_symbols(self, may_lack: bool) -> tuple[int | None, int | None]:
        """--column may be meant for another file, so it yields to a column called `price`."""
        columns = self._columns
        if self._source.column:
            return columns.named(self._source.column, "FILE:COLUMN"), None
        if self._options.column and not columns.called(["price"]) and matching(columns.labels, self._options.column):
            return columns.named(self._options.column, "--column"), None
        if may_lack and not columns.called(vocabulary.PRICE) and not any(map(columns.is_numeric, columns.free)):
            return None, None
        return self._price_among(columns.free)

    def _series(self, blocks: list[TimeColumns]) -> list[Series]:
        """Each takes the nearest dates on its left."""
        series = []
        for symbol, (price, ask) in self._named_prices().items():
            on_the_left = [times for times in blocks if times.time < price]
            series.append(Series((on_the_left or blocks[:1])[-1], symbol, price, ask))
        return series

    def _named_prices(self) -> dict[str, tuple[int, int | None]]:
        columns = self._columns
        headed = self._headed
        # If its columns name their symbols, the options are meant for another file.
        options_apply = not headed or bool(matching(columns.labels, self._options.column))
        symbol = self._source.symbol or (self._options.symbol if options_apply else None)
        name = self._source.column or (self._options.column if options_apply else None)
        if name:
            own = headed.get(self._spelling.of(symbol or ""), columns.free)
            found = [column for column in matching(columns.labels, name) if column in columns.free]
            if len(found) > 1 and all(name.strip() in columns.labels[column][:-1] for column in found) and symbol:
                return {symbol: self._price_among(found)}  # it names a ticker that stands over several fields
            under_symbol = [column for column in found if column in own]
            column = under_symbol[0] if len(under_symbol) == 1 else columns.named(name, "--column")
            if symbol := symbol or next(iter(self._book_symbols(column)), None):
                return {symbol: (column, None)}
        elif symbol:
            return {symbol: self._price_among(headed.get(self._spelling.of(symbol), columns.free))}
        elif headed:
            return {each: self._price_among(own) for each, own in headed.items()}
        raise columns.error(
            "it has no column of symbols, and no column named after a symbol of the book",
            f"Name its series with --symbol or as SYMBOL=FILE, or give --symbol-column. {self._spelling.examples()}",
        )

    def _price_among(self, among: list[int]) -> tuple[int, int | None]:
        """Another column that merely holds numbers, such as Open or Volume, is never taken for the price."""
        columns = self._columns
        named = columns.called(["price"], among) or sorted(columns.called(vocabulary.PRICE, among))
        if columns.called(vocabulary.CLOSE, named) and columns.called(vocabulary.HIGH, among):
            named = [column for column in named if not columns.is_called(column, ["value"])]  # a bar's turnover
        numeric = list(filter(columns.is_numeric, among))
        if quote := self._quote_among(among, named or columns.called(vocabulary.RARER_PRICE, numeric)):
            self._check_no_trades_beside(*quote, numeric)
            return quote
        numeric = [column for column in numeric if not columns.mostly(column, is_time)] or numeric
        candidates = named or columns.called(vocabulary.RARER_PRICE, numeric) or numeric or among
        if len(candidates) == 1 and (named or not columns.is_called(candidates[0], vocabulary.NOT_PRICE)):
            return candidates[0], None
        cause = "more than one column could be the price" if len(candidates) > 1 else "no column is called the price"
        raise columns.error(cause, "Choose with --column, or as FILE:COLUMN", candidates)

    def _quote_among(self, among: list[int], prices: list[int]) -> tuple[int, int] | None:
        """The bid and the ask, where no column has the prices of trades."""
        columns = self._columns
        bids = columns.called(vocabulary.BID, among)
        asks = columns.called(vocabulary.ASK, among)
        keeps_trades = any(not each.is_users for each in self._conditions)
        has_prices = any(
            value.strip("0.,") and value.lower() not in NO_VALUE for at in prices for value in columns.values[at]
        )
        if len(bids) != 1 or len(asks) != 1 or keeps_trades or has_prices or (prices and not columns.values[bids[0]]):
            return None
        if prices and columns.cells[prices[0]]:
            self._remarks.append(
                f"its first rows have no {columns.title(prices[0])}, so the mid of {columns.title(bids[0])} and "
                f"{columns.title(asks[0])} is read. To read another column, give FILE:COLUMN."
            )
        return bids[0], asks[0]

    def _check_no_trades_beside(self, bid: int, ask: int, numeric: list[int]) -> None:
        """An unknown header may hide the price of trades, which would come before the mid."""
        columns = self._columns
        for column in numeric:
            if columns.is_called(column, vocabulary.FIGURES) or columns.has_word(column, _NO_TRADE_WORDS):
                continue
            if columns.is_near(column, bid, _NEAR_THE_BID):
                fix = "Choose it with --column or as FILE:COLUMN, or --ignore it to read the mid"
                raise columns.error("this may be the price, and so may the mid of the bid and the ask", fix, [column])
        if any(bool(one) != bool(other) for one, other in zip(columns.cells[bid], columns.cells[ask], strict=True)):
            self._remarks.append(
                "rows that have only a bid or only an ask are left out. If an empty side means that it has not "
                "changed, fill it in, or read one side as FILE:COLUMN."
            )

    def _unread(self, series: list[Series]) -> list[int]:
        columns = self._columns
        read = {column for each in series for column in (each.price, each.ask)}
        read |= {each.column for each in self._conditions}
        unread = [at for at in columns.free if at not in read and (columns.values[at] or columns.labels[at])]
        return sorted(unread, key=lambda at: (len(set(columns.values[at])) < 2, not columns.is_wordy(at)))

    def _bars(self, series: Series, symbol: int | None) -> tuple[BarSigns, Extremes | None]:
        """Beside other series, only the columns under the same ticker are looked at."""
        columns = self._columns
        if series.price is None or series.ask is not None:
            return BarSigns.NONE, None
        tickers = self._book_symbols(series.price)
        among = self._headed[tickers[0]] if tickers and len(self._headed) > 1 else columns.free
        return find_bars(columns, series.price, among, symbol, is_called_so=bool(series.times.bar_stamp))

    @cached_property
    def _headed(self) -> dict[str, list[int]]:
        """By symbol of the book, the free columns that have it in their header."""
        headed: dict[str, list[int]] = {}
        for column in self._columns.free:
            for each in dict.fromkeys(self._book_symbols(column)):
                headed.setdefault(each, []).append(column)
        return headed

    def _book_symbols(self, column: int) -> list[str]:
        return [self._spelling.of(label) for label in self._columns.labels[column] if self._spelling.is_in_book(label)]
