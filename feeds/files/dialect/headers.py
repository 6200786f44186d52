"""Which rows of a CSV file are its title, its header and its data.

In order of precedence, the header is:

1. the row above the data that names a time, and the most other known columns. Rows of labels above and below it
   belong to it, such as a row of tickers above a row of fields;
2. the row just above the data, if it holds no value;
3. absent.

The data starts at the first two rows that each hold a time and another number, or a mark for none. Between the header
and the data, facts such as the unit and the source are passed over.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from feeds.files.dialect.dates import has_date, is_time
from feeds.files.dialect.delimited import Record, filled_width
from feeds.files.dialect.numbers import NO_VALUE, is_number
from feeds.files.dialect.vocabulary import PRICE, SYMBOL, TIME, name_of, words_of
from feeds.files.dialect.zones import zone_word_in

Labels = Sequence[Sequence[str]]
"""For each column, what the header rows call it."""

_MAX_TITLE_ROWS = 100
_MAX_ROWS_BELOW = 3


class Header(NamedTuple):
    labels: Labels
    rows: Sequence[Record]
    first_data_line: int


def names_of(labels: Sequence[str]) -> set[str]:
    """What one column is called. "Gmt time" and "Local time" are also called `time`."""
    names = {name_of(label) for label in labels}
    for label in labels:
        words = words_of(label)
        if len(words) > 1 and {"time", "timestamp", "date", "datetime"} & set(words):
            names.add("".join(word for word in words if word != "local" and not zone_word_in(word)))
    return names


def columns_called(labels: Labels, names: Sequence[str]) -> list[int]:
    """In the order of the names."""
    called = [names_of(column) for column in labels]
    return list(dict.fromkeys(column for name in names for column, own in enumerate(called) if name in own))


def find_header(records: Sequence[Record], time_column: str | None, is_symbol: Callable[[str], bool]) -> Header | None:
    """None: nothing near the top looks like a header or like data."""
    time_names = (*TIME, name_of(time_column)) if time_column and not time_column.isdigit() else TIME
    top = records[:_MAX_TITLE_ROWS]
    first_data = next((at for at in range(len(top)) if _starts_data(records, at)), len(top))
    named = [at for at in range(first_data) if _names_a_time(top[at].cells, time_names)]
    if not named and first_data == len(top):
        return None
    if named:
        anchor = max(named, key=lambda at: len(_called(records[at].cells, TIME + SYMBOL + PRICE)))
        header = _header_around(records, anchor, _called(records[anchor].cells, time_names)[0], is_symbol)
        between = [record for record in top[:first_data] if record.line >= header.first_data_line]
        has_facts = first_data < len(top) and _are_facts(between, is_symbol)
        return header._replace(first_data_line=records[first_data].line) if has_facts else header
    time = next(at for at, cell in enumerate(records[first_data].cells) if is_time(cell))
    rows_of_labels = [at for at in range(first_data) if _holds_only_labels(top[at].cells)]
    # Over a column of dates, the header's first cell is often empty, and a fact's never is.
    for anchor in [at for at in rows_of_labels if not "".join(top[at].cells[time : time + 1])][:1]:
        if any(not _holds_only_labels(cells) for _, cells in top[anchor:first_data]):
            header = _header_around(records[:first_data], anchor, time, is_symbol)
            if _are_facts([each for each in top[:first_data] if each.line >= header.first_data_line], is_symbol):
                return header._replace(first_data_line=records[first_data].line)
    for anchor in rows_of_labels[-1:] + rows_of_labels[:1]:
        if anchor == first_data - 1 or _are_facts(top[anchor + 1 : first_data], is_symbol):
            header = _header_around(records[:first_data], anchor, time, is_symbol)
            return header._replace(first_data_line=records[first_data].line)
    # Without a header, a row with a number in it is data, however bad: it must not pass for a title.
    first = next(record for record in records if len(record.cells) > 1 and any(map(is_value, record.cells)))
    widths = sorted(len(record.cells) for record in records[first_data:])
    return Header([[]] * widths[len(widths) // 2], [], first.line)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_time(cell)


def _holds_only_labels(cells: Sequence[str]) -> bool:
    return filled_width(cells) > 1 and not any(map(is_value, cells))


def _are_facts(records: Sequence[Record], is_symbol: Callable[[str], bool]) -> bool:
    """Whether rows such as "Unit, Points" and "Decimals, 2" describe the series. A bad row must not pass for one."""

    def is_fact(cells: Sequence[str]) -> bool:
        is_named = not cells[0] or (
            cells[0][0].isalpha() and cells[0].lower() not in NO_VALUE and not is_time(cells[0])
        )
        could_be_a_row = any(map(is_symbol, cells)) or any(map(str.isdigit, cells[0]))
        return is_named and not (could_be_a_row and any(map(is_number, cells)))

    has_words = any(cell and not is_number(cell) for _, cells in records for cell in cells[1:])
    is_a_list = len({cells[0] for _, cells in records}) > 1
    return (has_words or is_a_list) and all(is_fact(cells) for _, cells in records)


def _called(cells: Sequence[str], names: Sequence[str]) -> list[int]:
    return columns_called([[cell] for cell in cells], names)


def _names_a_time(cells: Sequence[str], time_names: Sequence[str]) -> bool:
    return len(cells) > 1 and bool(_called(cells, time_names)) and not any(map(is_time, cells))


def _starts_data(records: Sequence[Record], at: int) -> bool:
    """A title may hold a time and another number too, but a header follows it."""

    def is_data(cells: Sequence[str]) -> bool:
        values = [cell for cell in cells if is_value(cell) or (cell and cell.lower() in NO_VALUE)]
        # A fact may give a date for each series, as the time of its last update.
        is_a_fact = not is_value(cells[0]) and all(has_date(cell) and not is_number(cell) for cell in values)
        return len(values) > 1 and any(map(is_time, cells)) and not is_a_fact

    return all(is_data(cells) for _, cells in records[at : at + 2])


def _header_around(records: Sequence[Record], anchor: int, time: int, is_symbol: Callable[[str], bool]) -> Header:
    """Some publishers stack several header rows: ticker over field, field over ticker, or region over index."""
    cells = records[anchor].cells
    first = last = anchor

    def holds_labels(row: Sequence[str]) -> bool:
        return 1 < filled_width(row) <= len(cells) and time < len(row) and not any(map(is_time, row))

    def names_series(row: Sequence[str]) -> bool:
        return filled_width(row) <= len(cells) and any(map(is_symbol, row)) and not any(map(is_time, row))

    if not _called(cells, SYMBOL):
        while first and holds_labels(records[first - 1].cells):
            first -= 1
        if first and names_series(records[first - 1].cells):
            first -= 1
        filled = [cell for cell in cells if cell]
        tells_columns_apart = len(set(filled)) == len(filled) and filled_width(cells) > 1
        if tells_columns_apart and not any(names_series(row) for _, row in records[first:anchor]):
            first = anchor  # the rows above it are titles
        for _, row in records[anchor + 1 : anchor + 1 + _MAX_ROWS_BELOW]:
            if not holds_labels(row) or row[time] or any(map(is_number, row)):
                break
            last += 1

    rows = records[first : last + 1]
    stacked = [_spread(row, cells) for _, row in records[first:anchor]] + [row for _, row in records[anchor : last + 1]]
    labels = [[row[at] for row in stacked if at < len(row) and row[at]] for at in range(len(cells))]
    return Header(labels, rows, rows[-1].line + 1 + "".join(rows[-1].cells).count("\n"))


def _spread(upper: Sequence[str], fields: Sequence[str]) -> list[str]:
    """A ticker is written once above several fields. It stands over them all, up to the next gap or ticker."""
    spread: list[str] = []
    for at, field in enumerate(fields):
        own = upper[at] if at < len(upper) else ""
        spread.append(own or (spread[-1] if spread and field else ""))
    return spread
