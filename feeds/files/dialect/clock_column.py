"""Which column holds the time of day of a file's bare dates. If it were overlooked, ticks would pass for closes.

In order of precedence, it is:

1. the column that --clock-column names;
2. the column called `time` or the like, unless it holds a label such as EOD;
3. the column of times of day that has such a word in its header, as `cntg_hour` has;
4. a column of times of day next to the dates. One that stands elsewhere may be about something else, so the user is
   asked.
"""

import re
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from feeds.files.dialect import vocabulary
from feeds.files.dialect.clocks import is_clock, packed_width
from feeds.files.dialect.columns import Columns, matching
from feeds.files.dialect.dates import is_time, lacks_clock, rough_seconds

_ROWS_COMPARED = 20
_HHMM = 4
_CODE = re.compile(r"[3-9]\d0000(000?)?|8{6,9}|9{6,9}|8888|9999")
_MOST_CODES = 4
_NEAR_A_PRICE = 0.05


def find_clock(columns: Columns, time: int, beside: list[int], given: str | None) -> int | None:
    """Takes the column, which is one of those `beside` the dates unless the user has `given` it. Raises InputError."""
    if chosen := matching(columns.labels, given):
        return columns.take([columns.only(chosen, "the time of day", "--clock-column")])
    if not columns.mostly(time, lacks_clock):
        return None
    free = [column for column in beside if not _is_something_else(columns, time, column)]
    if named := _called_a_time(columns, time, free):
        return columns.take(named)
    if worded := _with_a_word_for_time(columns, free):
        return columns.take([columns.only(worded, "the time of day", "--clock-column")])

    clocks = [column for column in free if columns.mostly(column, is_clock)] or _packed_clocks(columns, time, free)
    if not clocks:
        return None
    is_next_to_dates = clocks in ([time + 1], [time - 1])
    could_be_a_tenor = not columns.is_headless and packed_width(columns.values[clocks[0]]) == _HHMM
    if could_be_a_tenor or not is_next_to_dates:
        fix = "Name it with --clock-column, or --ignore it"
        raise columns.error("this may be the time of day of its dates", fix, clocks)
    return columns.take(clocks)


def _called_a_time(columns: Columns, time: int, free: list[int]) -> list[int]:
    named = columns.called(vocabulary.CLOCK, free)
    if columns.is_called(time, ["ts"]):  # a whole time by definition, so `time` may mean anything
        return [column for column in named if _holds_clocks(columns, column) and not _is_short(columns, column)]
    return [column for column in named if _holds_clocks(columns, column) or not _is_label(columns, column)]


def _with_a_word_for_time(columns: Columns, free: list[int]) -> list[int]:
    """Of a start and an end, the end."""

    def fits(column: int) -> bool:
        is_about_the_row = not columns.has_word(column, vocabulary.OTHER_TIME_WORDS | vocabulary.COUNT_WORDS)
        if not columns.has_word(column, vocabulary.TIME_WORDS) or not is_about_the_row:
            return False
        never_changes = columns.is_constant(column) and len(columns.values[column]) > 1
        return columns.mostly(column, is_clock) or (_holds_clocks(columns, column) and not never_changes)

    worded = list(filter(fits, free))
    return [column for column in worded if columns.has_word(column, vocabulary.END_WORDS)] or worded


def _packed_clocks(columns: Columns, time: int, free: list[int]) -> list[int]:
    """Digits under an unknown header are times of day if the dates repeat, and if they put each day's rows in order."""
    if not columns.repeats(time):
        return []
    prices = columns.called(vocabulary.PRICE + vocabulary.RARER_PRICE)[:1]

    def fits(column: int) -> bool:
        is_known = columns.is_called(column, vocabulary.FIGURES + vocabulary.SYMBOL + vocabulary.MAYBE_SYMBOL)
        if is_known or columns.has_word(column, vocabulary.COUNT_WORDS) or columns.is_constant(column):
            return False
        is_a_price = columns.has_word(column, vocabulary.PRICE_WORDS)
        if is_a_price or any(columns.is_near(column, price, _NEAR_A_PRICE) for price in prices):
            return False
        rows = [row for row in zip(columns.cells[time], columns.cells[column], strict=True) if all(row)]
        codes = _codes_in(columns, column)
        rows = [row for row in rows if row[1] not in codes]
        if not all(digits.isascii() and digits.isdigit() for _, digits in rows):
            return False
        if packed_width(digits for _, digits in rows) is None:
            return False
        steps = [int(later) - int(earlier) for (day, earlier), (next_day, later) in pairwise(rows) if day == next_day]
        rises = sum(step > 0 for step in steps)
        falls = sum(step < 0 for step in steps)
        return 10 * min(rises, falls) < rises + falls

    numeric = [column for column in free if columns.is_numeric(column)]
    clocks = list(filter(fits, numeric))
    has_a_price_left = len([column for column in columns.free if columns.is_numeric(column)]) > 1
    return ([time + 1] if time + 1 in clocks else clocks) if has_a_price_left else []


def _holds_clocks(columns: Columns, column: int) -> bool:
    codes = _codes_in(columns, column)
    clocks = (value for value in columns.values[column] if value not in codes)
    return columns.mostly(column, is_clock) or packed_width(clocks) is not None


def _codes_in(columns: Columns, column: int) -> set[str]:
    """The few numbers that are no times, such as the 888888 and 999999 that mark a day's summaries."""
    codes = set(filter(_CODE.fullmatch, columns.values[column]))
    return codes if len(codes) <= _MOST_CODES else set()


def _is_something_else(columns: Columns, time: int, column: int) -> bool:
    return _is_length(columns, column) or _is_month(columns, time, column) or _holds_dates(columns, column)


def _holds_dates(columns: Columns, column: int) -> bool:
    """Nine digits are more often a time with thousandths than an epoch number of the last century."""
    return columns.mostly(column, lambda cell: is_time(cell) and not (cell.isdigit() and len(cell) == 9))


def _is_length(columns: Columns, column: int) -> bool:
    """Such as an `interval` of 00:05:00."""
    return columns.has_word(column, vocabulary.LENGTH_WORDS) and columns.is_constant(column)


def _is_month(columns: Columns, time: int, column: int) -> bool:
    """Whether it labels the month or the quarter of each date, as 202401 and 2024Q1 do."""
    rows = [row for row in zip(columns.cells[time], columns.cells[column], strict=True) if all(row)][:_ROWS_COMPARED]

    def labels(date: str, label: str) -> bool:
        if not label.startswith(("19", "20")):
            return False
        months = [datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds) for seconds in rough_seconds(date)]
        return any(re.fullmatch(rf"{month:%Y}[-/ ]?(M?{month:%m}|Q[1-4])", label) for month in months)

    return bool(rows) and all(labels(*row) for row in rows)


def _is_label(columns: Columns, column: int) -> bool:
    """Such as a `time` of 1D or EOD. Digits that change from row to row are times, however they are written."""
    values = columns.values[column]
    has_digits = any(letter.isdigit() for value in values for letter in value)
    return bool(values) and (not has_digits or (columns.is_constant(column) and len(values) > 1))


def _is_short(columns: Columns, column: int) -> bool:
    return columns.mostly(column, lambda cell: cell.isdigit() and len(cell) < 5)
