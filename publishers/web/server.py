"""Listens on a port, and runs the routes on uvicorn inside the caller's event loop."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from engine.errors import ServiceError
from publishers.web.app import build_app
from publishers.web.guard import Access
from publishers.web.live import Live

log = logging.getLogger("gearing")

SLOW_CLIENT_S = 10.0
_LAST_REPLIES_S = 2


class Listener:
    """A bound port, with who may use it."""

    def __init__(self, bound: socket.socket, access: Access, tls: ssl.SSLContext | None = None) -> None:
        self.socket, self.access, self.tls = bound, access, tls
        host, port, *_ = bound.getsockname()
        self.url = f"http{'s' * bool(tls)}://{f'[{host}]' if ':' in host else host}:{port}/"


def bind(host: str, port: int) -> socket.socket:
    """Port 0 picks a free one."""
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=2048
        )
    except (OSError, UnicodeError, TypeError) as error:
        raise ServiceError(
            f"the server cannot listen on {host}:{port}: {str(getattr(error, 'strerror', error)).partition(' (')[0]}. "
            "Give a free port with --port, or an address of this machine with --host."
        ) from None


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Signals are the caller's, who has more than this server to stop."""
        yield


def _dropping_slow_clients(live: Live) -> type[asyncio.Protocol]:
    class Protocol(H11Protocol):
        """Cuts a connection whose client has stopped reading. Closing it would wait for that client for ever."""

        _timer: asyncio.TimerHandle | None = None

        def connection_made(self, transport: Any) -> None:
            # asyncio sets this only on sockets that it has made itself. Without it a small reply waits for 40 ms.
            transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            super().connection_made(transport)

        def pause_writing(self) -> None:
            super().pause_writing()
            self._watch()

        def resume_writing(self) -> None:
            super().resume_writing()
            self._unwatch()

        def connection_lost(self, error: Exception | None) -> None:
            super().connection_lost(error)
            self._unwatch()

        def _watch(self) -> None:
            self._timer = self.loop.call_later(
                SLOW_CLIENT_S, self._drop_if_stuck, self.transport.get_write_buffer_size()
            )

        def _unwatch(self) -> None:
            if self._timer:
                self._timer.cancel()

        def _drop_if_stuck(self, unsent_before: int) -> None:
            if self.transport.get_write_buffer_size() < unsent_before:
                self._watch()
                return
            log.warning("dropped the client %s, which has stopped reading", self.client and self.client[0])
            live.counts["dropped_clients"] += 1
            self.transport.abort()

    return Protocol


async def serve(live: Live, listener: Listener, stop: asyncio.Event) -> None:
    """Answers requests until `stop` is set."""
    tls = listener.tls
    config = uvicorn.Config(
        build_app(live, listener.access),
        http=_dropping_slow_clients(live),
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=_LAST_REPLIES_S,
        ssl_context_factory=(lambda *_: tls) if tls else None,
    )
    server = _Server(config)

    async def stop_when_asked() -> None:
        await stop.wait()
        live.stop()
        server.should_exit = True

    stopping = asyncio.create_task(stop_when_asked())
    try:
        await server.serve([listener.socket])
    finally:
        stopping.cancel()
