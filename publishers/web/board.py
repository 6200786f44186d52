"""What the board's pages ask for. These routes change with the board, and are no part of the API."""

import asyncio
from datetime import UTC, tzinfo
from time import monotonic, time
from typing import Any

import orjson
from fastapi import APIRouter, Response

from engine.messages.ledger import IndexDay
from engine.messages.sentences import DOUBT_WORDS, describe
from engine.messages.types import Message
from publishers.history import gaps, levels, queries
from publishers.history.closes import Row, StoredDay, ledger_of
from publishers.history.figures import index_of_note, latest_row, overdue_at
from publishers.history.lines import level_head
from publishers.history.store import Snapshot
from publishers.web.live import Live
from publishers.web.parameters import Books, Indices, Zone, day_of, keys_of, zone_of
from publishers.web.replies import JSON

PULSE_S = 1.0
"""The board hears from the server this often even if nothing changes, so that it notices silence."""
_TREND_POINTS = 48
_MOST_TRENDS = 100
_NEWEST_NOTICES = 30
_NOT_SHOWN = ("v", "type", "terms", "unrounded", "ticks", "high", "low")
_OF_THE_TERMS = ("decimals", "leverage", "trigger", "closes_at", "settles_at")
_CHARTED = ("ts", "level", "status", "underlying", "fair_value", "disparity")


def routes(live: Live) -> APIRouter:
    router = APIRouter(prefix="/board", include_in_schema=False)

    @router.get("/changes")
    async def changes(run: str = "", version: int = -1) -> Response:
        """Gives the rows that have changed since a version. If none has, it first waits a moment for one."""
        since = version if run == live.run else -1
        if since == live.now.version and not live.is_stopping:
            await live.wait(PULSE_S)
        now = live.now
        rows = await asyncio.to_thread(_rows_since, now, since) if since != now.version else []
        versions = {"run": live.run, "version": now.version, "news_version": now.news_version}
        return _reply(versions | {"is_whole": since < 0, "rows": rows, "server": _server(live)})

    @router.get("/trends")
    def trends(book: Books = [], index: Indices = []) -> Response:
        """Gives a few levels of each pair's newest day."""
        found = (live.now.series.get(key) for key in list(zip(book, index, strict=False))[:_MOST_TRENDS])
        db = live.database.reader
        return _reply([_trend(levels.of_day(db, each.id, each.state["date"])) if each else [] for each in found])

    @router.get("/notices")
    def notices(timezone: Zone = None) -> Response:
        zone = zone_of(timezone) or UTC
        found = queries.newest_notices(live.database, _NEWEST_NOTICES)
        return _reply([_told(notice, zone) for notice in sorted(found, key=lambda each: each["ts"], reverse=True)])

    @router.get("/audit")
    async def audit() -> Response:
        live.audit_asked_at = monotonic()
        return _reply(live.audit)

    @router.get("/day")
    def day(book: str, index: str, date: str | None = None, timezone: Zone = None) -> Response:
        now, db, zone = live.now, live.database.reader, zone_of(timezone) or UTC
        [key] = keys_of(now, [book], [index])
        id, state = now.series[key].id, now.series[key].state
        days = queries.days_of(live.database, id)
        chosen = day_of("date", date) if date else days[-1] if days else state["date"]
        stored = StoredDay.load(db, id, key, chosen)
        ledger = ledger_of(key, chosen, stored.messages)
        held = [level for line in levels.of_day(db, id, chosen) if ledger.holds(level := orjson.loads(line))]
        kept_from = queries.spans(live.database).get(book, {}).get("levels_from")
        return _reply(
            {
                "date": chosen,
                "days": days,
                "opening": ledger.opening,
                "terms": ledger.terms or (state["terms"] if chosen == state["date"] else None),
                "close": stored.row(),
                "high": stored.high,
                "low": stored.low,
                "levels": {name: [level.get(name) for level in held] for name in _CHARTED},
                "marks": _marks(ledger),
                "notices": [_told(queries.marked(each, ledger), zone) for each in stored.messages],
                "is_missing": any(gap.covers(chosen) for gap in gaps.of_index(db, id)),
                "has_expired": bool(kept_from and chosen < kept_from),
            }
        )

    return router


def _reply(value: Any) -> Response:
    return Response(orjson.dumps(value), media_type=JSON)


def _server(live: Live) -> dict[str, Any]:
    return {
        "now": time(),
        "source": live.source,
        "is_recorded": live.is_recorded,
        "outage": live.outage,
        "faults": live.faults,
        "unread": live.unread,
        "books": live.books,
        "missing": {book: [[days.first, days.last] for days in spans] for book, spans in live.now.missing.items()},
        "doubt_words": DOUBT_WORDS,
    }


def _rows_since(now: Snapshot, version: int) -> list[Row]:
    rows = []
    for series in now.series.values():
        state = series.state
        key = index_of_note(state)
        index = now.series.get(key) if key else None
        if series.version > version or (index and index.version > version):  # A note's figures move with its index.
            terms = state["terms"] or {}
            row = latest_row(state, now.series) | {name: terms.get(name) for name in _OF_THE_TERMS}
            row |= {"is_note": bool(key), "is_beyond_limit": state["beyond_limit"], "overdue_at": overdue_at(state)}
            if index:
                row |= {"of": key} | {name: (index.state["terms"] or {}).get(name) for name in ("leverage", "trigger")}
                row["reset"] = row["reset"] or index.state["reset"]
            if state["phase"] == "break":
                row["breaks"] = terms.get("breaks")
            rows.append({name: value for name, value in row.items() if value is not None and name not in _NOT_SHOWN})
    return rows


def _trend(lines: list[bytes]) -> list[float]:
    step = -(-len(lines) // _TREND_POINTS) or 1
    return [level_head(line).level for line in lines[::-step][::-1]]


def _told(notice: Message, zone: tzinfo) -> dict[str, Any]:
    told = {name: notice[name] for name in ("book", "index", "date", "ts", "type")}
    words = describe(notice, zone).partition(": ")[2]
    return told | {"words": words, "holds": notice.get("holds", True), "is_sent_again": "revision" in notice}


def _marks(day: IndexDay) -> list[dict[str, Any]]:
    """Returns the notices that have a place on the day's chart. One that was withdrawn and sent again shows once."""
    notices = [(each, True) for each in day.notices] + [(each, False) for each in day.retracted]
    return [
        {"type": notice["type"], "at": at, "holds": holds}
        | {name: notice[name] for name in ("resumes_at", "trigger_price") if name in notice}
        for notice, holds in notices
        if notice["type"] in ("trigger", "trigger_ignored", "blackout", "reset", "terminated", "halted")
        if (at := day.happened_at(notice))
    ]
