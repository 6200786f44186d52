"""What the files of one run share, and what was left out of them."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property

from engine.book.book import Book
from engine.errors import InputError
from feeds.decoding.reasons import Ambiguous, BadEvent
from feeds.files.account import FileAccount
from feeds.files.dialect.columns import Columns
from feeds.files.dialect.layout import Layout
from feeds.files.dialect.spelling import likeness_key
from feeds.files.dialect.vocabulary import folded
from feeds.files.file_argument import FileArgument
from feeds.files.options import ReadOptions

MAX_LISTED_ROWS = 100
MAX_UNUSED_SYMBOLS = 1000


class Reading:
    """One pass over the files of a run. It holds the book and the options, and keeps an account of each file."""

    def __init__(self, book: Book, options: ReadOptions) -> None:
        self.book = book
        self.options = options
        self.accounts: list[FileAccount] = []
        self.skipped_rows: list[str] = []
        self.unused_symbols: Counter[str] = Counter()
        self._headers: set[str] = set()
        self._named_by_option: tuple[str, set[str]] | None = None
        """The first file that --symbol applied to, and the header of its prices."""
        self._named_by_header: str | None = None

    def start_file(self, name: str) -> None:
        self.accounts.append(FileAccount(name))

    @property
    def account(self) -> FileAccount:
        """That of the file being read."""
        return self.accounts[-1]

    def refuse(self, place: str, error: BadEvent) -> None:
        if isinstance(error, Ambiguous):
            raise InputError.at(place, error) from None
        if not self.options.skip_bad:
            cause = str(error).removesuffix(".")
            raise InputError(cause, place=place, fix="To leave out such rows, give --skip-bad") from None
        self.account.bad_count += 1
        if len(self.skipped_rows) < MAX_LISTED_ROWS:
            self.skipped_rows.append(f"{place}: {error}")

    def count_unused(self, symbol: str, count: int) -> None:
        self.account.unused_count += count
        if (
            symbol in self.unused_symbols
            or len(self.unused_symbols) < MAX_UNUSED_SYMBOLS
            or self._is_like_one_of_the_book(symbol)
        ):
            self.unused_symbols[symbol] += count

    def _is_like_one_of_the_book(self, symbol: str) -> bool:
        """Such a symbol is kept beyond the limit, since a whole market's file has thousands before it."""
        return likeness_key(symbol) in self._likeness_keys and len(self.unused_symbols) < 2 * MAX_UNUSED_SYMBOLS

    @cached_property
    def _likeness_keys(self) -> set[str]:
        return set(map(likeness_key, self.book.symbols.names))

    def note_file(self, source: FileArgument, layout: Layout, columns: Columns, zone_words: str) -> None:
        """Raises InputError if --symbol would give one name to unlike files, such as prices and rates."""
        self.account.layout = layout
        self.account.columns = columns
        self.account.zone_words = zone_words
        self.account.remarks += layout.remarks
        labels = columns.labels
        self._headers |= {folded(label) for at, column in enumerate(labels) for label in (*column, str(at + 1))}
        if not self.options.symbol or source.symbol:
            return
        for series in layout.series:
            if series.symbol is None or series.price is None:
                continue
            if series.symbol.casefold() != self.options.symbol.casefold():
                self._named_by_header = source.name
                continue
            header = set(map(folded, labels[series.price]))
            self._named_by_option = self._named_by_option or (source.name, header)
            if self._named_by_option[1] != header:
                cause = f"--symbol {series.symbol} would name both its series and that of {self._named_by_option[0]}"
                raise InputError(cause, place=source.name, fix="Give each file as SYMBOL=FILE")

    def has_column(self, name: str) -> bool:
        return folded(name) in self._headers

    def check_options_applied(self, is_elsewhere: Callable[[str], bool] = lambda name: False) -> None:
        """An option may be meant for only some of the files. If it fits none, it is a mistake."""
        options = self.options
        if self._named_by_header and not self._named_by_option:
            raise InputError(
                f"its header names another symbol than --symbol {options.symbol}",
                place=self._named_by_header,
                fix="Leave out the option, or rename the series as SYMBOL=FILE",
            )
        columns = [
            *(("--where", condition.partition("=")[0]) for condition in options.where),
            *(("--ignore", name) for name in options.ignore),
            ("--symbol-column", options.symbol_column),
            ("--time-column", options.time_column),
            ("--clock-column", options.clock_column),
            ("--column", options.column),
        ]
        for option, name in columns:
            if name and self._headers and not self.has_column(name) and not is_elsewhere(name):
                fix = "Check it against their headers"
                raise InputError("no file has this column", place=f"{option} {name}", fix=fix)
        for symbol in options.scales():
            if symbol and symbol not in self.book.symbols.ids:
                fix = "Spell it as the book does"
                raise InputError("the book does not use this symbol", place=f"--scale {symbol}", fix=fix)
