"""A made-up book with a symbol of each role, and plain ways to look at batches."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from pyarrow import parquet

from engine.book.book import Book
from engine.definitions.events import Batch, Kind
from feeds.files import EventFiles, ReadOptions

HOURS = {"calendar": "WEEKDAYS", "timezone": "Europe/Berlin", "open": "09:00", "close": "18:00", "settle": "18:30"}
SHORT = {"method": "stoxx-leverage", "leverage": -1, "base_level": 1000, "rate": "RATE", "borrow_cost": 0}
OIL = {"root": "CL", "schedule": "GHJKMNQUVXZF", "production": {"2024": 1}}
BOOK = Book(
    {
        "name": "test",
        "base_date": "2024-01-03",
        "hours": HOURS,
        "index": [
            *(SHORT | {"id": f"S{number}", "underlying": name} for number, name in enumerate(["ABC", "XYZ", "삼성"])),
            {"id": "OIL", "method": "futures-basket", "base_level": 100, "commodity": [OIL]},
        ],
    }
)
NEW_YORK = Book(
    {
        "name": "new-york",
        "base_date": "2024-01-03",
        "hours": HOURS | {"timezone": "America/New_York", "open": "09:30", "close": "16:00", "settle": "16:30"},
        "base_prices": {"U": 100, "BIG": 110_000},
        "index": [SHORT | {"id": f"S{name}", "underlying": name, "rate": "R"} for name in ("U", "BIG")],
    }
)


def utc(text, nanoseconds=0):
    since_1970 = datetime.fromisoformat(text).replace(tzinfo=UTC) - datetime(1970, 1, 1, tzinfo=UTC)
    return since_1970 // timedelta(microseconds=1) * 1000 + nanoseconds


def winter_settle(day):
    """18:30 in Berlin."""
    return utc(f"{day} 17:30")


def rows_of(batch):
    """(ts, symbol, price, type), with None for a symbol that the book does not use."""
    names = [*BOOK.symbols.names, None]
    columns = zip(batch.ts.tolist(), batch.symbol.tolist(), batch.price.tolist(), batch.kind.tolist(), strict=True)
    return [(ts, names[symbol], price, Kind(kind).name.lower()) for ts, symbol, price, kind in columns]


def save(folder, content, name="events.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(*paths, **options):
    return rows_of(Batch.join(list(EventFiles(BOOK, paths, ReadOptions(**options)))))


def files_of(book, *paths, **options):
    return EventFiles(book, paths, ReadOptions(**options))


def local_rows(files):
    """Of NEW_YORK in January 2024: ("04 09:30:00", symbol, price), with "04 close" for a close at `settle`."""
    batch = Batch.join(list(files))
    rows = []
    for ts, symbol, price, kind in zip(batch.ts.tolist(), batch.symbol, batch.price.tolist(), batch.kind, strict=True):
        time = f"{datetime.fromtimestamp(ts // 10**9, ZoneInfo('America/New_York')):%d %T}"
        time = time.replace("16:30:00", "close") if kind == Kind.CLOSE else time
        rows.append((time, [*NEW_YORK.symbols.names, None][symbol], price))
    return rows


def book_on(base_prices, index=None, hours=None, **keys):
    """In New York, with one leveraged index on each symbol."""
    table = {"method": "daily-leverage", "leverage": 2, "base_level": 1000} | (index or {})
    indices = [table | {"id": f"X{number}", "underlying": symbol} for number, symbol in enumerate(base_prices)]
    document = NEW_YORK.document | {"base_prices": base_prices, "index": indices} | keys
    return Book(document | {"hours": document["hours"] | (hours or {})})


def read_all(book, *paths, **options):
    """The files, once all their events have come out."""
    files = files_of(book, *paths, **options)
    list(files)
    return files


def write_csv(folder, rows):
    return save(folder, "".join(",".join(map(str, row)) + "\n" for row in [rows[0], *(row.values() for row in rows)]))


def write_json(folder, rows):
    return save(folder, "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows))


def write_parquet(folder, rows):
    parquet.write_table(pa.Table.from_pylist(rows), folder / "events.parquet")
    return folder / "events.parquet"


in_each_form = pytest.mark.parametrize("write", [write_csv, write_json, write_parquet])
