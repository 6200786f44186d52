"""Reads history from the store, a page at a time.

No statement stays open between two pages. So a slow client holds no lock, and cannot make the write-ahead log grow.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import orjson

from engine.messages.encoding import json_bytes
from engine.messages.ledger import IndexDay
from engine.messages.types import Message
from publishers.history import levels
from publishers.history.closes import ledger_of, messages_of
from publishers.history.database import Database
from publishers.history.lines import Key

Pages = Iterator[list[bytes]]
"""Rows as lines of JSON. They are in the order of date, book, index and `seq`."""
_PAGE_ROWS = 4000
_AMONG = "IN (SELECT value FROM json_each(?))"


@dataclass(frozen=True)
class Selection:
    ids: Mapping[Key, int]
    first: str = ""
    last: str = "9999"


def _windows(database: Database, selection: Selection) -> Iterator[tuple[str, str, str]]:
    """Cuts a selection into spans of days that fill about one page. Each is given as the parameters of a query."""
    books = orjson.dumps(list({book for book, _ in selection.ids})).decode()
    query = f"SELECT DISTINCT date FROM book_days WHERE book {_AMONG} AND date BETWEEN ? AND ? ORDER BY date"
    days = [day for (day,) in database.reader.execute(query, (books, selection.first, selection.last))]
    ids = orjson.dumps(list(selection.ids.values())).decode()
    step = max(_PAGE_ROWS // max(len(selection.ids), 1), 1)
    for start in range(0, len(days), step):
        yield ids, days[start], days[min(start + step, len(days)) - 1]


def _rows(database: Database, selection: Selection, query: str) -> Iterator[list[tuple[Any, ...]]]:
    """Runs a query whose rows start with the date and the index's number, and gives them with its key in that place."""
    keys = {id: key for key, id in selection.ids.items()}
    for window in _windows(database, selection):
        rows = database.reader.execute(f"{query} index_id {_AMONG} AND date BETWEEN ? AND ?", window)
        yield sorted((day, keys[id], *rest) for day, id, *rest in rows)


def closes(database: Database, selection: Selection) -> Pages:
    for rows in _rows(database, selection, "SELECT date, index_id, close FROM days WHERE close NOT NULL AND"):
        yield [close for _, _, close in rows]


def levels_of(database: Database, selection: Selection) -> Pages:
    """Gives the levels as they were published. The 0 of an ending that was withdrawn also has `"holds": false`."""
    for rows in _rows(database, selection, "SELECT date, index_id FROM days WHERE"):
        for day, key in rows:
            lines = levels.of_day(database.reader, selection.ids[key], day)
            if endings := [place for place, line in enumerate(lines) if b'"terminated"' in line]:
                ledger = ledger_of(key, day, messages_of(database.reader, selection.ids[key], day))
                for place in endings:
                    lines[place] = json_bytes(marked(orjson.loads(lines[place]), ledger))
            yield lines


def notices(database: Database, selection: Selection, types: Collection[str] = ()) -> Pages:
    """Gives messages of these types, or else all but levels and closes. One that no longer holds is marked."""
    for rows in _rows(database, selection, "SELECT date, index_id, seq, type, line FROM messages WHERE"):
        page = []
        for (day, key), group in groupby(rows, lambda row: row[:2]):
            own = [row[3:] for row in group]
            wanted = [line for type, line in own if (type in types if types else type != "close")]
            if wanted and any(type == "restated" for type, _ in own):
                ledger = ledger_of(key, day, (orjson.loads(line) for _, line in own))
                wanted = [json_bytes(marked(orjson.loads(line), ledger)) for line in wanted]
            page += wanted
        yield page


def marked(message: Message, day: IndexDay) -> Message:
    return message if day.holds(message) else message | {"holds": False}


def newest_notices(database: Database, count: int) -> list[Message]:
    """Returns the newest messages that are not routine, newest first."""
    db = database.reader
    query = (
        "SELECT index_id, line FROM messages WHERE type NOT IN ('open', 'close') ORDER BY date DESC, rowid DESC LIMIT ?"
    )
    found = []
    for id, line in db.execute(query, (count,)).fetchall():
        notice = orjson.loads(line)
        day = ledger_of((notice["book"], notice["index"]), notice["date"], messages_of(db, id, notice["date"]))
        found.append(marked(notice, day))
    return found


def notice_types(database: Database) -> set[str]:
    query = "SELECT DISTINCT type FROM messages WHERE type NOT IN ('open', 'close')"
    return {type for (type,) in database.reader.execute(query)}


def days_of(database: Database, index_id: int) -> list[str]:
    query = "SELECT date FROM days WHERE index_id = ? ORDER BY date"
    return [day for (day,) in database.reader.execute(query, (index_id,))]


def spans(database: Database) -> dict[str, dict[str, str | None]]:
    """Returns each book's first and last trading day, and the first whose levels are kept."""
    query = "SELECT book, min(date), max(date), min(iif(has_levels, date, NULL)) FROM book_days GROUP BY book"
    names = ("first_date", "last_date", "levels_from")
    return {book: dict(zip(names, days, strict=True)) for book, *days in database.reader.execute(query)}
