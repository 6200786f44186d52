"""The server's own metrics and probes."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from http import HTTPStatus
from typing import get_args

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from publishers.text import printable
from publishers.web.live import Live, Part

PREFIX = "gearing_history_"
GAUGES = {
    "current": "1 while the server has all that Kafka has committed.",
    "fault": "1 while a part has failed: reading Kafka, writing the store, or writing end-of-day files.",
    "unread_records": "Records of the levels topic that are not yet stored.",
    "missing_spans": "Spans of days of which Kafka dropped messages, since the store began, before they were read.",
    "stream_clients": "Clients of /api/stream.",
    "store_bytes": "The store's size on disk.",
    "disk_free_bytes": "Room on the store's disk.",
}
COUNTERS = {
    "stored_messages": "Messages stored.",
    "unreadable_records": "Records of the levels topic that were not the service's, and were skipped.",
    "dropped_clients": "Clients that were dropped for reading too slowly.",
    "end_of_day_files": "End-of-day files written.",
}


class _HistoryCollector(Collector):
    def __init__(self, live: Live) -> None:
        self._live = live

    def collect(self) -> Iterator[Metric]:
        live = self._live
        plain = {"current": not live.outage, "unread_records": live.unread, "stream_clients": live.stream_clients}
        with suppress(OSError):
            plain["store_bytes"] = live.database.size()
            plain["disk_free_bytes"] = shutil.disk_usage(live.database.folder).free
        yield from (GaugeMetricFamily(PREFIX + name, GAUGES[name], value) for name, value in plain.items())
        yield from (CounterMetricFamily(PREFIX + name, words, live.counts[name]) for name, words in COUNTERS.items())
        yield _labelled("fault", "part", {part: part in live.faults for part in get_args(Part)})
        lost = {book: sum(days.first is not None for days in spans) for book, spans in live.now.missing.items()}
        yield _labelled("missing_spans", "book", lost)


def _labelled(name: str, label: str, values: dict[str, int]) -> Metric:
    family = GaugeMetricFamily(PREFIX + name, GAUGES[name], labels=[label])
    for text, value in values.items():
        family.add_metric([text], value)
    return family


def routes(live: Live) -> APIRouter:
    router = APIRouter(default_response_class=PlainTextResponse)
    registry = CollectorRegistry()
    registry.register(_HistoryCollector(live))
    ProcessCollector(namespace=PREFIX.removesuffix("_"), registry=registry)

    @router.get("/metrics", summary="The server's own metrics, for Prometheus")
    def metrics() -> PlainTextResponse:
        return PlainTextResponse(generate_latest(registry), media_type="text/plain; version=0.0.4")

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz", summary="Whether the server is alive")
    async def healthz() -> str:
        """It stays 200 without Kafka or room on the disk, since a restart cures neither. It needs no login."""
        return "ok\n"

    @router.head("/readyz", include_in_schema=False)
    @router.get("/readyz", summary="Whether its figures are current")
    async def readyz() -> PlainTextResponse:
        """503, with the cause, while it catches up or cannot read or store. It needs no login."""
        if outage := live.outage:
            return PlainTextResponse(printable(outage) + "\n", HTTPStatus.SERVICE_UNAVAILABLE)
        return PlainTextResponse("ok\n")

    return router
