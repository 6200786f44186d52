"""Says what an edit or a restatement changes, as old and new values. Operators and the audit are given these."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any

import msgspec

from engine.book.book import Book
from engine.book.links import without_timetables
from engine.storage.audit import Change


def of_books(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[Change, ...]:
    """Returns every difference between two books' tables, but for the hours of linked books, which are theirs."""
    old, new = without_timetables(old), without_timetables(new)
    was, now = ({f"index {table['id']}": table for table in book.pop("index")} for book in (old, new))
    changes = [*_differences("", old, new)]
    for place in was | now:
        changes += _differences(place, was.get(place), now.get(place), ": ")
    orders = [[table["id"] for place, table in each.items() if place in was and place in now] for each in (was, now)]
    return (*changes, Change("the order of the indices", *orders)) if orders[0] != orders[1] else tuple(changes)


def beside_tables(old: Book, new: Book) -> tuple[Change, ...]:
    """Returns what differs with no edit of the book itself: the release's rules and holidays, and linked hours."""
    changes = [*_differences("the version of the rules", old.rules_version, new.rules_version)]
    changes += _differences("venue", old.document.get("venue"), new.document.get("venue"))
    was, now = old.schedule.calendar.years, new.schedule.calendar.years
    for year in sorted(was.keys() & now.keys()):
        changes += _differences(f"the trading days of {year}", was[year], now[year])
    return tuple(changes)


def _differences(place: str, old: Any, new: Any, separator: str = ".") -> Iterator[Change]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(f"{place}{separator}{key}" if place else key, old.get(key), new.get(key))
    elif isinstance(old, list) and isinstance(new, list) and any(isinstance(each, dict) for each in (*old, *new)):
        yield from _differences_of_tables(place, old, new)
    else:
        yield Change(place, old, new)


def _differences_of_tables(place: str, old: list[Any], new: list[Any]) -> Iterator[Change]:
    """A list may hold thousands of members, so the entries that both have are left out, unless their order differs."""
    was, now = ([msgspec.json.encode(each, order="sorted") for each in tables] for tables in (old, new))
    kept = set(was) & set(now)
    if [each for each in was if each in kept] != [each for each in now if each in kept]:
        yield Change(place, old, new)
        return
    for number in range(max(len(old), len(new))):
        lost = old[number] if number < len(old) and was[number] not in kept else None
        gained = new[number] if number < len(new) and now[number] not in kept else None
        yield from _differences(f"{place}[{number + 1}]", lost, gained)


def of_restated(restated: Iterable[tuple[str, date | str, Mapping[str, Any]]]) -> tuple[Change, ...]:
    """Takes the index, the trading day and the body of each `restated`."""
    return tuple(
        Change(of_close(id, day) if body["scope"] == "close" else f"last level of {id} on {day}", *_levels(body))
        for id, day, body in restated
    )


def _levels(body: Mapping[str, Any]) -> tuple[float | None, float | None]:
    return body["old_level"], body["level"]


def of_close(id: str, day: date | str) -> str:
    return f"close of {id} on {day}"
