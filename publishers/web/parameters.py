"""Checks a request's parameters. Each refusal names the parameter and the fix."""

import datetime
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from difflib import get_close_matches
from http import HTTPStatus
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import Query, Request

from engine.definitions.instants import zone_named
from publishers.history.lines import Key
from publishers.history.queries import Selection
from publishers.history.store import Snapshot
from publishers.text import some_of

_LONGEST_SHOWN = 80
_REPEATABLE = ("book", "index", "type")
_DAY = {"format": "date"}

Books = Annotated[list[str], Query(description="Only these books. Repeat it for several.")]
Indices = Annotated[list[str], Query(description="Only these indices or notes. Repeat it for several.")]
Day = Annotated[str | None, Query(description="One trading day, such as 2024-01-08.", json_schema_extra=_DAY)]
FirstDay = Annotated[str | None, Query(alias="from", description="The first trading day.", json_schema_extra=_DAY)]
LastDay = Annotated[str | None, Query(description="The last trading day, which is included.", json_schema_extra=_DAY)]
Format = Annotated[str, Query(description="CSV is UTF-8, for Excel.", json_schema_extra={"enum": ["json", "csv"]})]
Zone = Annotated[str | None, Query(description="The zone of times, such as Asia/Seoul. The default is UTC.")]


class RefusedError(Exception):
    """A request that the client must change."""

    def __init__(self, parameter: str, cause: str, fix: str, status: int = HTTPStatus.BAD_REQUEST, **more: Any) -> None:
        super().__init__(f"{parameter}: {cause}. {fix}.")
        self.status = status
        self.body = {"detail": str(self), "parameter": parameter, **more}


def shown(value: str) -> str:
    return repr(value[:_LONGEST_SHOWN]) + "..." * (len(value) > _LONGEST_SHOWN)


def nearest(name: str, known: Iterable[str]) -> list[str]:
    """Returns the names that were most likely meant, whatever their case."""
    folded = {each.casefold(): each for each in sorted(known)}
    wanted = name[:_LONGEST_SHOWN].casefold()
    found = [*get_close_matches(wanted, folded, 3, 0.5), *(each for each in folded if wanted and wanted in each)]
    return [folded[each] for each in dict.fromkeys(found or folded)][:5]


async def check_names(request: Request) -> None:
    """A misspelt parameter would otherwise be ignored, and the reply would silently hold more than was asked for."""
    taken = [each.alias for each in request.scope["route"].dependant.query_params]
    for name in request.query_params:
        if name not in taken and name != "_":  # Spreadsheets add that one to get past a cache.
            fix = f"Use {', '.join(taken)}" if taken else "Leave it out"
            raise RefusedError(name[:_LONGEST_SHOWN], "this route has no such parameter", fix)
        if name not in _REPEATABLE and len(request.query_params.getlist(name)) > 1:
            raise RefusedError(name, "it is given more than once", "Give one value")


def check_known(parameter: str, names: Sequence[str], known: Collection[str], status: int = 404) -> None:
    for name in names:
        if name not in known:
            near = nearest(name, known)
            fix = f"The nearest are {some_of(near, 5)}" if near else "Nothing has been published yet: ask again later"
            fix = f"Repeat `{parameter}=` for each name" if "," in name and name.split(",")[0] in known else fix
            raise RefusedError(parameter, f"there is no {parameter} {shown(name)}", fix, status, nearest=near)


def keys_of(now: Snapshot, books: Sequence[str], indices: Sequence[str], more_books: Iterable[str] = ()) -> list[Key]:
    """Returns the indices that were asked for, in order of book and id."""
    keys: Collection[Key] = now.series
    if books:
        check_known("book", books, {book for book, _ in keys}.union(more_books))
        keys = [key for key in keys if key[0] in books]
    if indices:
        wanted = set(indices)
        found = [key for key in keys if key[1] in wanted]
        if wanted - {index for _, index in found}:
            check_known("index", indices, {index for _, index in keys})
        keys = found
    return sorted(keys)


def selection_of(now: Snapshot, keys: Sequence[Key], day: str | None, first: str | None, last: str | None) -> Selection:
    if day is not None and (first is not None or last is not None):
        raise RefusedError("date", "it cannot go with `from` or `to`", "Give one day as `date`, or a span as the two")
    if day is not None:
        first = last = day_of("date", day)
    start = "" if first is None else day_of("from", first)
    end = "9999-12-31" if last is None else day_of("to", last)
    if start > end:
        raise RefusedError("from", f"{start} is after `to`, {end}", "Swap them")
    return Selection({key: now.series[key].id for key in keys}, start, end)


def day_of(parameter: str, text: str) -> str:
    with suppress(ValueError):
        return datetime.date.fromisoformat(text).isoformat()
    raise RefusedError(parameter, f"{shown(text)} is not a date", "Write a trading day as in 2024-01-08")


def zone_of(name: str | None) -> ZoneInfo | None:
    if name is None or (zone := zone_named(name)):
        return None if name is None else zone
    raise RefusedError("timezone", f"{shown(name)} is not a time zone", "Use a name such as Asia/Seoul or UTC")


def is_csv(format: str) -> bool:
    if format.lower() not in ("json", "csv"):
        raise RefusedError("format", f"{shown(format)} is not a format", "Use json or csv")
    return format.lower() == "csv"
