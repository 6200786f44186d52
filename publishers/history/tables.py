"""Rows as CSV that Excel opens rightly: UTF-8 with its mark, and no cell that would run as a formula."""

import csv
import io
from codecs import BOM_UTF8
from collections.abc import Iterable, Sequence
from typing import Any

import orjson

from publishers.history.closes import Row
from publishers.text import csv_text

Columns = Sequence[str]

_BESIDE_A_LEVEL = (
    *("disparity", "fair_value", "fair_disparity", "fx", "underlying_phase", "underlying_ts", "gap_bp", "doubts"),
)
LATEST = (
    *(
        "book",
        "index",
        "name",
        "isin",
        "level",
        "change",
        "status",
        "phase",
        "level_ts",
        "warning",
        "date",
        "seq",
        "ts",
    ),
    *("unrounded", "high", "low", "ticks", "underlying", "trigger_distance", "exposure", "rebalance", *_BESIDE_A_LEVEL),
)
LEVELS = (
    *("book", "index", "date", "ts", "seq", "level", "unrounded", "high", "low", "ticks", "underlying", "status"),
    *(*_BESIDE_A_LEVEL, "holds"),
)
CLOSES = (
    *("book", "index", "date", "name", "isin", "level", "unrounded", "previous_close", "change", "high", "low"),
    *("status", "revision", "underlying_symbol", "underlying", "underlying_date", "fx", "fee", "units", "doubts"),
)
NOTICES = ("book", "index", "date", "ts", "seq", "type", "holds", "text", "details")
BOOKS = (
    *("book", "edition", "running", "lag", "clock", "clock_ts", "indices", "first_date", "last_date", "levels_from"),
    *("missing", "rejects"),
)


def header(columns: Columns) -> bytes:
    return BOM_UTF8 + ",".join(columns).encode() + b"\r\n"


def csv_lines(rows: Iterable[Row], columns: Columns) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue().encode()


def _cell(value: Any) -> Any:
    if value is None or type(value) is float:
        return value
    if isinstance(value, str):
        return csv_text(value)
    return orjson.dumps(value).decode() if value != [] else None
