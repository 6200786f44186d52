"""HTTP for operators: /metrics, /healthz and /readyz. It runs on its own thread, so a stuck engine still answers."""

import socket
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from threading import Thread
from time import monotonic
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from engine.errors import ServiceError
from publishers.metrics.collector import GearingCollector
from publishers.metrics.stats import BookStats
from publishers.mqtt import MqttPublisher
from publishers.text import printable

STALLED_AFTER_S = 60.0

Page = Callable[[], tuple[HTTPStatus, bytes]]


@contextmanager
def serve_metrics(
    host: str, port: int, books: Sequence[BookStats], is_member: Callable[[], bool], mqtt: MqttPublisher | None
) -> Iterator[int]:
    """Gives the bound port. Port 0 picks a free one."""
    registry = CollectorRegistry()
    registry.register(GearingCollector(books, is_member, mqtt))
    ProcessCollector(namespace="gearing", registry=registry)
    pages: dict[str, Page] = {
        "/metrics": lambda: (HTTPStatus.OK, generate_latest(registry)),
        "/healthz": lambda: _probe_reply(_unhealthy(books)),
        "/readyz": lambda: _probe_reply(_unready(books, is_member())),
    }
    try:
        server = _Server(host, port, pages)
    except (OSError, OverflowError, UnicodeError) as error:
        raise ServiceError(
            f"the metrics cannot be served on {host}:{port}: {getattr(error, 'strerror', None) or error}. "
            "Give a free port with --metrics-port, or an address of this machine with --metrics-host."
        ) from None
    with server:
        Thread(target=server.serve_forever, args=(0.1,), name="metrics", daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def _stalls(books: Sequence[BookStats]) -> list[str]:
    idle_s = {stats.book.name: monotonic() - stats.progressed_at for stats in books if stats.assigned}
    return [f"{name}: no progress for {age:.0f} s" for name, age in idle_s.items() if age > STALLED_AFTER_S]


def _unhealthy(books: Sequence[BookStats]) -> list[str]:
    """Only when every book has stalled: a restart for the sake of one would interrupt the others."""
    stalls = _stalls(books)
    return stalls if len(stalls) == sum(stats.assigned for stats in books) else []


def _unready(books: Sequence[BookStats], is_member: bool) -> list[str]:
    of_books = [f"{stats.book.name}: {problem}" for stats in books for problem in _problems(stats)]
    return ["not in the consumer group"] * (not is_member) + of_books + _stalls(books)


def _problems(stats: BookStats) -> Iterator[str]:
    if stats.refusal:
        yield f"the edit is refused: {stats.refusal}"
    if stats.fault:
        yield f"this worker cannot run it: {stats.fault}"
    if stats.is_unowned:
        yield "no worker is running it"
    elif stats.assigned and not stats.running:
        yield "not running"
    if stats.running:
        yield from (f"an open transaction blocks {partition}" for partition in stats.blocked)


def _probe_reply(problems: list[str]) -> tuple[HTTPStatus, bytes]:
    status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
    return status, printable("\n".join(problems or ["ok"]) + "\n").encode()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, pages: Mapping[str, Page]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.pages = pages
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        page = self.server.pages.get(self.path.partition("?")[0])
        status, body = page() if page else (HTTPStatus.NOT_FOUND, f"Try {', '.join(self.server.pages)}.\n".encode())
        try:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)
        except OSError:
            self.close_connection = True  # the scraper gave up

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each scrape would drown the service's log."""
