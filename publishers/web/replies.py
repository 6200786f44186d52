"""Turns pages of rows into a reply: a JSON list or CSV, with its times in the zone that was asked for."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import lru_cache
from itertools import chain
from typing import Any
from urllib.parse import quote

import orjson
from fastapi import Response
from fastapi.responses import StreamingResponse

from publishers.history import tables
from publishers.history.closes import Row

JSON, CSV = "application/json", "text/csv; charset=utf-8"
_PIECE_BYTES = 1 << 20
_TIME = re.compile(r"(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(\.\d+)?Z")


def in_zone(value: Any, zone: tzinfo, name: str = "") -> Any:
    """Returns a copy with each time in the zone. A time is told by its field's name, so users' text is never one."""
    if isinstance(value, dict):
        return {key: in_zone(each, zone, key) for key, each in value.items()}
    if isinstance(value, list):
        return [in_zone(each, zone, name) for each in value]
    if isinstance(value, str) and (name in ("ts", "breaks") or name.endswith(("_ts", "_at"))):
        return _local(value, zone)
    return value


@lru_cache(maxsize=4096)
def _local(ts: str, zone: tzinfo) -> str:
    if not (found := _TIME.fullmatch(ts)):
        return ts
    local = datetime.fromisoformat(f"{found[1]}Z").astimezone(zone).isoformat()
    return local[:19] + (found[2] or "") + local[19:]


@dataclass(frozen=True)
class Form:
    """How one route's rows are to be sent."""

    is_csv: bool
    zone: tzinfo | None
    columns: tables.Columns
    name: Sequence[str | None]
    """The parts of the name under which CSV is saved."""
    as_cells: Callable[[Row], Row] | None = None

    def of_rows(self, rows: list[Row]) -> Response:
        rows = in_zone(rows, self.zone) if self.zone else rows
        body = tables.header(self.columns) + self._csv(rows) if self.is_csv else orjson.dumps(rows)
        return Response(body, **self._head())

    def of_pages(self, pages: Iterable[list[bytes]]) -> Response:
        """A long reply is streamed. If it fails half way, the connection is cut, which every HTTP client reports."""
        pieces = _gathered(self._as_csv(pages) if self.is_csv else self._as_json(pages))
        first = next(pieces)
        if len(first) < _PIECE_BYTES:
            return Response(first, **self._head())
        return StreamingResponse(chain([first], pieces), **self._head())

    def _as_json(self, pages: Iterable[list[bytes]]) -> Iterator[bytes]:
        yield b"["
        for number, lines in enumerate(filter(None, pages)):
            yield b"," * (number > 0) + (orjson.dumps(self._rows(lines))[1:-1] if self.zone else b",".join(lines))
        yield b"]"

    def _as_csv(self, pages: Iterable[list[bytes]]) -> Iterator[bytes]:
        yield tables.header(self.columns)
        yield from (self._csv(self._rows(lines)) for lines in pages)

    def _rows(self, lines: list[bytes]) -> list[Row]:
        rows = list(map(orjson.loads, lines))
        return in_zone(rows, self.zone) if self.zone else rows

    def _csv(self, rows: list[Row]) -> bytes:
        return tables.csv_lines(map(self.as_cells, rows) if self.as_cells else rows, self.columns)

    def _head(self) -> dict[str, Any]:
        if not self.is_csv:
            return {"media_type": JSON}
        name = re.sub(r'[\x00-\x1f/\\:*?"<>|]', "_", "-".join(filter(None, self.name))[:150]) + ".csv"
        plain = re.sub(r"[^A-Za-z0-9._-]", "_", name)
        saved_as = f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"
        return {"media_type": CSV, "headers": {"Content-Disposition": saved_as}}


def _gathered(parts: Iterable[bytes]) -> Iterator[bytes]:
    """Only the last piece is under `_PIECE_BYTES`."""
    piece = bytearray()
    for part in parts:
        piece += part
        if len(piece) >= _PIECE_BYTES:
            yield bytes(piece)
            piece.clear()
    yield bytes(piece)
