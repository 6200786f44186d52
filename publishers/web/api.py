"""The routes under /api. Their docstrings are what /docs shows."""

import asyncio
import re
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, tzinfo
from functools import partial
from http import HTTPStatus
from typing import Annotated

import orjson
from fastapi import APIRouter, Depends, Header, Query, Response
from fastapi.responses import StreamingResponse

from engine.messages.ledger import body_of
from engine.messages.sentences import describe
from engine.messages.types import MESSAGE_TYPES
from publishers.history import log, queries, tables
from publishers.history.closes import Row
from publishers.history.figures import index_of_note, latest_row
from publishers.history.lines import Key
from publishers.history.store import Snapshot
from publishers.web import shapes
from publishers.web.events import EventPage, Filter
from publishers.web.live import BookStatus, Live
from publishers.web.parameters import (
    Books,
    Day,
    FirstDay,
    Format,
    Indices,
    LastDay,
    RefusedError,
    Zone,
    check_known,
    check_names,
    is_csv,
    keys_of,
    selection_of,
    shown,
    zone_of,
)
from publishers.web.replies import Form, in_zone

KEEP_ALIVE_S = 10.0
_PIECE_BYTES = 64 << 10
Types = Annotated[
    list[str], Query(description="Only these types, such as `reset`. `close` gives closes as first sent.")
]
LastEventId = Annotated[
    str | None, Header(alias="Last-Event-ID", description="The `id` of the last event that you got.")
]


def routes(live: Live) -> APIRouter:
    router = APIRouter(prefix="/api", dependencies=[Depends(check_names)], default_response_class=Response)

    @router.get("/latest", summary="Each index's newest state", responses=shapes.replies(shapes.Latest))
    def latest(book: Books = [], index: Indices = [], format: Format = "json", timezone: Zone = None) -> Response:
        """The state of the `latest` topic, the last level's fields, and the figures that a desk hedges by."""
        now = live.now
        form = Form(is_csv(format), zone_of(timezone), tables.LATEST, ["latest"])
        return form.of_rows(_latest_rows(live, now, keys_of(now, book, index, live.books)))

    @router.get("/levels", summary="Minute levels", responses=shapes.replies(shapes.Level))
    def levels(
        book: Books = [],
        index: Indices = [],
        date: Day = None,
        first: FirstDay = None,
        to: LastDay = None,
        format: Format = "json",
        timezone: Zone = None,
    ) -> Response:
        """`level` messages as they were published, by day and then by index. Without dates, all that are kept."""
        selection = selection_of(now := live.now, keys_of(now, book, index, live.books), date, first, to)
        form = Form(is_csv(format), zone_of(timezone), tables.LEVELS, ["levels", *index[:1], date or first, to])
        return form.of_pages(queries.levels_of(live.database, selection))

    @router.get("/closes", summary="Closes, in their newest revision", responses=shapes.replies(shapes.Close))
    def closes(
        book: Books = [],
        index: Indices = [],
        date: Day = None,
        first: FirstDay = None,
        to: LastDay = None,
        format: Format = "json",
        timezone: Zone = None,
    ) -> Response:
        """One row for each index and day. An index that a tick ended has a 0 for that day."""
        selection = selection_of(now := live.now, keys_of(now, book, index, live.books), date, first, to)
        form = Form(is_csv(format), zone_of(timezone), tables.CLOSES, ["closes", *index[:1], date or first, to])
        return form.of_pages(queries.closes(live.database, selection))

    @router.get("/notices", summary="Every other message", responses=shapes.replies(shapes.Notice))
    def notices(
        book: Books = [],
        index: Indices = [],
        type: Types = [],
        date: Day = None,
        first: FirstDay = None,
        to: LastDay = None,
        format: Format = "json",
        timezone: Zone = None,
    ) -> Response:
        """Opens, triggers, resets, restatements and the rest. One that no longer holds has `"holds": false`."""
        selection = selection_of(now := live.now, keys_of(now, book, index, live.books), date, first, to)
        if "level" in type:
            raise RefusedError("type", "levels are not notices", "Ask /api/levels for them")
        if set(type) - set(MESSAGE_TYPES):
            check_known("type", type, {*MESSAGE_TYPES, *queries.notice_types(live.database)}, HTTPStatus.BAD_REQUEST)
        zone, name = zone_of(timezone), ["notices", *index[:1], date or first, to]
        form = Form(is_csv(format), zone, tables.NOTICES, name, partial(_notice_cells, zone or UTC))
        return form.of_pages(queries.notices(live.database, selection, type))

    @router.get("/books", summary="Each book and its worker", responses=shapes.replies(shapes.Book))
    def books(book: Books = [], index: Indices = [], format: Format = "json", timezone: Zone = None) -> Response:
        """Its edition, whether a worker runs it, its lag, its recent rejects, and the days that the store lacks."""
        now = live.now
        names = {name for name, _ in keys_of(now, book, index, live.books)} | set(() if index else book or live.books)
        form = Form(is_csv(format), zone_of(timezone), tables.BOOKS, ["books"])
        return form.of_rows(_book_rows(live, now, sorted(names)))

    @router.get("/stream", summary="The states, then every message", responses=shapes.replies(None))
    def stream(book: Books = [], index: Indices = [], timezone: Zone = None, last_id: LastEventId = None) -> Response:
        """Server-sent events, each with one JSON object. The first are the rows of /api/latest.

        With `Last-Event-ID` it goes on after that event, with none lost or doubled. If this server cannot promise
        that, it answers 410. A client that does not read for ten seconds is dropped, and may resume.
        """
        now, zone = live.now, zone_of(timezone)
        keys = keys_of(now, book, index, live.books)
        if last_id:
            opening, start = b": resumed\n\n", _resumed_from(live, last_id)
        else:
            opening, start = _state_events(_latest_rows(live, now, keys), now.end, zone), now.end
        events = _events(live, opening, start, _filter_of(book, index), zone)
        return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})

    return router


def _latest_rows(live: Live, now: Snapshot, keys: Sequence[Key]) -> list[Row]:
    rows = []
    for key in keys:
        rows.append(row := latest_row(state := now.series[key].state, now.series))
        if warning := live.warning(state):
            row["warning"] = warning
        elif (of := index_of_note(state)) and of in now.series and (warning := live.warning(now.series[of].state)):
            row["warning"] = f"Its index, in {of[0]}: {warning}"  # The hedging figures come from there.
    return rows


def _notice_cells(zone: tzinfo, notice: Row) -> Row:
    details = {name: value for name, value in body_of(notice).items() if name != "holds"}
    details |= {"revision": notice["revision"]} if "revision" in notice else {}
    return notice | {"text": describe(notice, zone), "details": details}


def _book_rows(live: Live, now: Snapshot, names: Sequence[str]) -> list[Row]:
    spans, sizes = queries.spans(live.database), Counter(book for book, _ in now.series)
    rows = []
    for name in names:
        status = live.books.get(name, BookStatus())
        rows.append(
            {"book": name}
            | {field: getattr(status, field) for field in ("edition", "running", "lag", "clock", "clock_ts")}
            | {"indices": sizes[name], "first_date": None, "last_date": None, "levels_from": None}
            | spans.get(name, {})
            | {"missing": [{"from": days.first, "to": days.last} for days in now.missing.get(name, ())]}
            | {"rejects": list(live.rejects.get(name, ()))}
        )
    return rows


def _filter_of(books: Sequence[str], indices: Sequence[str]) -> Filter | None:
    """It goes by name, so that a book's stream has the indices that are added to it later."""
    of_books, of_indices = set(books), set(indices)
    if not (books or indices):
        return None
    return lambda key: (not of_books or key[0] in of_books) and (not of_indices or key[1] in of_indices)


def _resumed_from(live: Live, text: str) -> log.EventId:
    if not (found := re.fullmatch(r"(\w{1,16})-([0-9]{1,15})", text.strip())):
        raise RefusedError("Last-Event-ID", f"{shown(text)} is not an event's id", "Send the last `id` that you got")
    id = log.EventId(found[1], int(found[2]))
    if not log.can_resume(live.database.reader, id):
        cause = f"this id is another server's, or more than {log.KEPT_MESSAGES:,} messages old"
        fix = "Connect without it, and fetch what you missed from /api/levels, /api/closes and /api/notices"
        raise RefusedError("Last-Event-ID", cause, fix, HTTPStatus.GONE)
    return id


def _state_events(rows: list[Row], end: log.EventId, zone: tzinfo | None) -> bytes:
    """Only the last has an id, so a client that is cut off among them gets them all again."""
    lines = [b"data: %s\n" % orjson.dumps(in_zone(row, zone) if zone else row) for row in rows] or [b""]
    lines[-1] = f"id: {end}\n".encode() + lines[-1]
    return b"\n".join(lines) + b"\n"


async def _events(
    live: Live, opening: bytes, last: log.EventId, is_wanted: Filter | None, zone: tzinfo | None
) -> AsyncIterator[bytes]:
    """Each client reads the log at its own pace, so a slow one costs the others nothing and holds no queue."""
    clock = asyncio.get_running_loop().time
    live.stream_clients += 1
    try:
        # The states are a megabyte for each thousand indices. The sender keeps its last piece until the next comes.
        for start in range(0, len(opening), _PIECE_BYTES):
            yield opening[start : start + _PIECE_BYTES]
        del opening
        sent_at = clock()
        while not live.is_stopping:
            if last.position >= live.now.end.position:
                await live.wait(KEEP_ALIVE_S / 2)
            elif page := live.recent_page_with(last.position + 1) or await _stored_page(live, last.position + 1):
                events, last = page.after(last.position, is_wanted), page.page.end
                if events:
                    yield _events_in_zone(events, zone) if zone else events
                    sent_at = clock()
            else:
                live.counts["dropped_clients"] += 1
                return
            if clock() - sent_at >= KEEP_ALIVE_S:
                # A client of a quiet index is told how far it has come, so that its id does not grow too old.
                yield b": alive\n" + (f"id: {last}\n\n".encode() if is_wanted else b"\n")
                sent_at = clock()
    finally:
        live.stream_clients -= 1


async def _stored_page(live: Live, position: int) -> EventPage | None:
    page = await asyncio.to_thread(lambda: log.page_with(live.database.reader, position))
    return EventPage(page) if page else None


def _events_in_zone(events: bytes, zone: tzinfo) -> bytes:
    return re.sub(
        rb"(?m)^data: (.*)", lambda found: b"data: " + orjson.dumps(in_zone(orjson.loads(found[1]), zone)), events
    )
