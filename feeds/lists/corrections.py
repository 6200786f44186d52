"""Reads corrections from options and from a file. They take the forms of events, and pass the same checks."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Literal, cast, get_args

from engine.book.book import Book
from engine.definitions.events import Kind, Role
from engine.errors import InputError
from engine.restatement.corrections import Correction
from feeds.decoding.checks import Checker, Event
from feeds.decoding.reasons import BadEvent, shown
from feeds.files import ReadOptions, Row, Table, read_table
from feeds.files.dialect import vocabulary
from feeds.files.dialect.dates import DateStyle
from feeds.files.dialect.headers import columns_called
from feeds.files.dialect.numbers import is_blank
from feeds.files.dialect.zones import Zones
from feeds.files.file_argument import FileArgument
from feeds.files.options import DEFAULTS
from feeds.files.reading import Reading
from feeds.files.rows import SAMPLE_ROWS, RowReader

Action = Literal["cancel", "replace", "add"]
ACTIONS = get_args(Action)

_ANY_FIGURE = "1"
"""What is cancelled is named by its time, and need not give its figures. This stands in for them in the checks."""


def from_option(book: Book, action: str, text: str) -> Correction:
    """SYMBOL@TIME, or SYMBOL@TIME=PRICE. Raises InputError."""
    place = f"--{action} {text}"
    match = re.fullmatch(r"(.+)@([^=@]+)(?:=(.+))?", text.strip())
    if match is None or not _is_price(match[3] or _ANY_FIGURE):
        raise InputError(f"{place}: write it as SYMBOL@TIME=PRICE, such as SX5GT@2024-01-04T09:30:15=10493.1.")
    symbol, time, price = match.groups()
    try:
        ts = DateStyle(None, zones=Zones(book.schedule.zone, DEFAULTS)).plain(time.strip())
        stand_in = _ANY_FIGURE if action == "cancel" else None
        event = Checker(book).event({"ts": ts, "symbol": symbol, "price": price or stand_in})
    except BadEvent as error:
        raise InputError.without_options(InputError.at(place, error)) from None
    return _correction(book, place, _checked_action(place, action), event, symbol, has_price=price is not None)


def from_file(book: Book, path: Path, reading: ReadOptions) -> Iterator[Correction]:
    """A file of events with one more column, `action`. All of it is checked at once. Raises InputError."""
    table = read_table(path, ["action"], options=reading)
    if not table.rows:
        return iter(())
    labels = _labels(table)
    rows = [[*row.cells, *[""] * (len(labels) - len(row.cells))] for row in table]
    run = Reading(book, replace(reading, ignore=(*reading.ignore, "action")))
    run.start_file(table.name)
    reader = RowReader(run, FileArgument(Path(table.name)), labels, rows[:SAMPLE_ROWS], table.numbers)
    reader.learn(rows)
    run.check_options_applied()
    return iter([each for row, cells in zip(table, rows, strict=True) for each in _of_row(book, reader, row, cells)])


def _labels(table: Table) -> list[list[str]]:
    """With empty columns for the fields that the file leaves out."""
    labels = [[cell] if cell else [] for cell in table.header]
    optional = {"type": vocabulary.TYPE, "ratio": ["ratio"]}
    if all(_action_of(row) == "cancel" for row in table):
        optional["price"] = vocabulary.PRICE
    return labels + [[field] for field, names in optional.items() if not columns_called(labels, names)]


def _of_row(book: Book, reader: RowReader, row: Row, cells: list[str]) -> Iterator[Correction]:
    layout = reader.layout
    action = _checked_action(row.place, _action_of(row))
    has_price = not all(is_blank(cells[column]) for column in layout.prices)
    if action == "cancel":
        for column in (None if has_price else layout.series[0].price, layout.ratio):
            if column is not None and is_blank(cells[column]):
                cells[column] = _ANY_FIGURE
    events = list(reader.events(cells))
    if not events:
        raise InputError("the price is missing", place=row.place, fix="Add it")
    symbol = layout.series[0].symbol if layout.symbol is None else cells[layout.symbol]
    for event in events:
        if isinstance(event, BadEvent):
            raise InputError.at(row.place, event)
        yield _correction(book, row.place, action, event, str(symbol), has_price)


def _action_of(row: Row) -> str:
    return (row.text("action") or "").lower()


def _checked_action(place: str, action: str) -> Action:
    if action not in ACTIONS:
        raise InputError(f"{shown(action)} is not an action", place=place, fix=f"Use one of {', '.join(ACTIONS)}")
    return cast(Action, action)


def _is_price(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _correction(
    book: Book, place: str, action: Action, event: Event, written_symbol: str, has_price: bool
) -> Correction:
    if (venue := book.venue_of.get(written_symbol)) and venue.book_name:
        fix = "Correct that book's input. Its notes here then follow by themselves"
        raise InputError(f"{written_symbol} is an index of the linked book {venue.book_name}", place=place, fix=fix)
    if event.symbol < 0:
        if owner := next((name for name, each in book.linked.items() if written_symbol in each.symbols.ids), None):
            fix = "Give that book's file. Its notes here then follow by themselves"
            raise InputError(f"{written_symbol} is a symbol of the linked book {owner}", place=place, fix=fix)
        raise InputError(f"the book {book.name} does not use {written_symbol}", place=place, fix="Check the symbol")
    symbol = book.symbols.names[event.symbol]
    is_rate, schedule = book.symbols.roles[event.symbol] == Role.RATE, book.schedule_of(symbol)
    if event.kind in (Kind.CLOSE, Kind.DISRUPTION) and not is_rate and not schedule.day_of_close(event.ts):
        day = schedule.local_date(event.ts)
        raise InputError(f"{day} is not a trading day", place=place, fix="Check the date")
    price = event.price if has_price else None
    ratio = (event.details or {}).get("ratio", 0.0)
    return Correction(action, event.kind, symbol, event.ts, price, ratio)
