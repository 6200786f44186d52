"""Reads a book from its TOML file, with the member lists and the linked books that it names."""

import json
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from engine.book.book import Book
from engine.book.links import cut_down, linked_table
from engine.book.validation import MAX_NESTING
from engine.book.venues import MAX_VENUES
from engine.errors import BookError, InputError
from feeds.files.opening import opened, small_text
from feeds.lists.members import read_members

MAX_BOOK_BYTES = 32 * 2**20

_SYNTAX_FIXES = {
    "Invalid value": 'Put text and times of day in straight quotes ("09:00"), and write numbers as 1234.5',
    "overwrite": "Give each key once in its table",
    "twice": "Give each table once, and start each index with [[index]]",
    "Unescaped": "Write a path with / or in single quotes",
    "Expected newline": "Write one `key = value` a line, numbers as 1234.5 and dates as 2024-01-03",
    "Illegal character": "Close the quotes on this line",
    "Unclosed": "Close the bracket, and part its entries with commas",
}


def load_book(path: str | Path) -> Book:
    """Raises BookError naming the file, the line or key, and the cure."""
    return _load(Path(path), {})


def _load(path: Path, loaded: dict[Path, Book | None]) -> Book:
    """`loaded` has the books met so far, so that each is read once. Those that are still being read are None."""
    loaded[path.resolve()] = None
    try:
        document = _parse(path)
        _share_changes(document, path)
        for table in _tables_with_members(document):
            _inline_members(table, path)
    except InputError as error:
        raise BookError.without_options(error) from None
    try:
        linked = _link(document, path, loaded)
        book = loaded[path.resolve()] = Book(document)
    except BookError as error:
        raise BookError.at(str(path), error) from None
    book.folder = str(path.parent)
    needed = (venue for venue in book.venues if venue.book_name and venue.symbols)
    book.linked = {venue.name: cut_down(linked[venue.name], venue.symbols) for venue in needed}
    return book


def _link(document: dict[str, Any], path: Path, loaded: dict[Path, Book | None]) -> dict[str, Book]:
    """Fills in each [[venue]] that names a book, so that state and journal hold its hours. Returns those by name."""
    linked: dict[str, Book] = {}
    for number, table in enumerate(_tables(document.get("venue"))[:MAX_VENUES], 1):
        if not isinstance(table.get("book"), str):
            continue
        place, file = f"venue[{number}].book", path.parent / table["book"].replace("\0", "")
        if others := [key for key in table if key != "book"]:
            raise BookError(f"venue[{number}].{others[0][:100]}: a linked book gives that itself. Keep only `book`.")
        if not os.path.isfile(file):  # noqa: PTH113 (`is_file` raises for a name that is too long)
            fix = "Give the path of its TOML file, from this book's folder"
            raise BookError(f"there is no file {str(file)[:300]}", place=place, fix=fix)
        if loaded.get(file.resolve(), True) is None:
            circle = [each.name for each, book in loaded.items() if book is None]
            chain = " -> ".join([*circle[circle.index(file.resolve().name) :], file.name])
            raise BookError(f"{place}: the links go in a circle, {chain}. Remove one of them.")
        if sum(book is None for book in loaded.values()) > MAX_NESTING:
            raise BookError(f"{place}: more than {MAX_NESTING} books link one to the next. Link each index's own book.")
        try:
            other = loaded.get(file.resolve()) or _load(file, loaded)
        except BookError as error:
            raise BookError.at(place, error) from None
        if other.name == document.get("name") or linked.setdefault(other.name, other) is not other:
            raise BookError(f"{place}: another of these books is called {other.name} too. Give each its own `name`.")
        table |= linked_table(place, other, _tables(document.get("index")))
    return linked


def _parse(path: Path) -> dict[str, Any]:
    with opened(path) as file:
        text = small_text(file.name, file.utf8_blocks(None), MAX_BOOK_BYTES)
    # The parser takes quadratic time over a key with thousands of dots.
    if match := re.search(rf"^[ \t\[]*+(?:[\w\"' -]++\.){{{4 * MAX_NESTING}}}", text, re.MULTILINE):
        raise BookError(f"{path}:{text.count(chr(10), 0, match.start()) + 1}: this key is nested too deep. Shorten it.")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise BookError(f"{path}: it is nested too deep. Compare it with the books of `gearing init`.") from None
    except ValueError as error:
        raise BookError(_syntax_message(path, text, str(error))) from None
    if not document:
        raise BookError(f"{path}: the book is empty. Start from a ready one: `gearing init stoxx`.")
    return document


def _syntax_message(path: Path, text: str, error: str) -> str:
    if {".csv", ".jsonl", ".json", ".parquet", ".xlsx", ".xls"} & set(path.suffixes):
        return f"{path}: this is not a book. Give the TOML book first, then the files of events."
    problem, _, place = error.partition(" (at ")
    line = match[1] if (match := re.match(r"line (\d+)", place)) else text.rstrip().count("\n") + 1
    cures = (cure for words, cure in _SYNTAX_FIXES.items() if words in problem)
    cure = next(cures, "Compare it with the books of `gearing init`")
    return f"{path}:{line}: this is not valid TOML ({problem[:1].lower()}{problem[1:200]}). {cure}."


def _tables(value: object) -> list[dict[str, Any]]:
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def _baskets(document: dict[str, Any]) -> list[dict[str, Any]]:
    return [index for index in _tables(document.get("index")) if index.get("method") == "equity-basket"]


def _share_changes(document: dict[str, Any], book: Path) -> None:
    """Gives each [[change]] of the book to the baskets that it lists in `baskets`, in date order among their own.

    Unlike an [[index.change]], such a table means the same wherever it stands, so it can be appended to any book.
    """
    if not _tables(document.get("change")):
        return
    baskets = {str(basket.get("id")): basket for basket in _baskets(document)}
    for number, change in enumerate(document.pop("change"), 1):
        ids = change.pop("baskets", None) if isinstance(change, dict) else None
        if not isinstance(ids, list) or not ids or not all(str(id) in baskets for id in ids):
            fix = f"List some of the book's equity baskets, as in baskets = {json.dumps(list(baskets)[:5] or ['ID'])}"
            raise BookError(
                "this must name the baskets that change", place=f"{book}: change[{number}].baskets", fix=fix
            )
        for id in dict.fromkeys(map(str, ids)):
            own = baskets[id].setdefault("change", [])
            if isinstance(own, list):  # anything else is the book's to refuse
                earlier = [each for each in _tables(own) if str(each.get("from")) <= str(change.get("from"))]
                own.insert(len(earlier), dict(change))


def _tables_with_members(document: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for basket in _baskets(document):
        yield from (basket, *_tables(basket.get("change")))


def _inline_members(table: dict[str, Any], book: Path) -> None:
    """State and journal store the document, so the members go into it: a later edit of the file cannot alter them."""
    if "members" in table and "member" in table:
        raise BookError(f"{book}: members: `member` is given too. List the members in the file or in the book.")
    key = "members" if "members" in table else "member"
    if isinstance(table.get(key), str):
        table["member"] = read_members(book.parent / table.pop(key), are_entering="method" in table)
