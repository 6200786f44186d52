"""`gearing.connect`: the history server's API as Arrow tables, and its stream as messages."""

import logging
import os
import ssl
import time
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date as Date
from datetime import datetime
from typing import Any, Self

import httpx2
import orjson

from engine.errors import GearingError, ServiceError
from engine.messages.types import Message
from feeds.secrets import secret
from gearing.client.tables import table_of
from publishers.history import tables

log = logging.getLogger("gearing.client")

Names = str | Iterable[str] | None
Day = str | Date | None
_LATEST = (*tables.LATEST, "type", "terms", "reset", "halt")
_LEVELS = (*tables.LEVELS, "type")
_CLOSES = (*tables.CLOSES, "seq", "ts")
_NOTICES = tuple(name for name in tables.NOTICES if name not in ("text", "details"))
_SILENCE_S = 30.0
"""A stream says something every ten seconds."""
_RETRY_S = 1.0


def connect(url: str, token: str | None = None, *, ca_file: str | os.PathLike[str] | None = None) -> "Client":
    """Returns a client of `gearing serve`. The token defaults to GEARING_HTTP_TOKEN. Nothing is sent until you ask."""
    return Client(url, token, ca_file)


class Client:
    """Its methods raise GearingError for a request that the server refuses, and ServiceError if there is no answer."""

    def __init__(self, url: str, token: str | None = None, ca_file: str | os.PathLike[str] | None = None) -> None:
        try:
            address = httpx2.URL(url)
        except httpx2.InvalidURL:
            address = httpx2.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise GearingError(
                "this is not the server's address", place="url", fix="Write it as in http://127.0.0.1:8464"
            )
        self.url = str(address.copy_with(userinfo=b"", query=None, fragment=None))
        token = token or address.password or secret("GEARING_HTTP_TOKEN")
        try:
            verify = ssl.create_default_context(cafile=ca_file) if ca_file else True
        except OSError as error:
            raise GearingError(error.strerror, place="ca_file", fix="Name a readable PEM file") from None
        self._http = httpx2.Client(
            base_url=self.url,
            auth=("", token.strip()) if token else None,  # As a password, a token may hold any character.
            verify=verify,
            timeout=_SILENCE_S,
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),  # A firm's proxy cannot reach these.
        )

    def latest(self, index: Names = None, *, book: Names = None, timezone: str | None = None) -> Any:
        """Returns each index's newest state and figures. Where `warning` is not null, they may be old."""
        return self._table("latest", _LATEST, timezone, book=book, index=index)

    def levels(
        self,
        index: Names = None,
        *,
        book: Names = None,
        date: Day = None,
        start: Day = None,
        end: Day = None,
        timezone: str | None = None,
    ) -> Any:
        """Returns the minute levels of one trading day, or from `start` to `end`, both included."""
        return self._table("levels", _LEVELS, timezone, book=book, index=index, **_days(date, start, end))

    def closes(
        self,
        index: Names = None,
        *,
        book: Names = None,
        date: Day = None,
        start: Day = None,
        end: Day = None,
        timezone: str | None = None,
    ) -> Any:
        """Returns one row for each index and day, in its newest revision."""
        return self._table("closes", _CLOSES, timezone, book=book, index=index, **_days(date, start, end))

    def notices(
        self,
        index: Names = None,
        *,
        book: Names = None,
        type: Names = None,
        date: Day = None,
        start: Day = None,
        end: Day = None,
        timezone: str | None = None,
    ) -> Any:
        """Returns every other message, with a column for each field that any of them has."""
        return self._table("notices", _NOTICES, timezone, book=book, index=index, type=type, **_days(date, start, end))

    def stream(self, index: Names = None, *, book: Names = None) -> Generator[Message, None, None]:
        """Gives each index's state, with the type `latest`, and then every message, each once.

        Once it has begun, it waits out any loss of the connection, logs that, and goes on where it was.
        """
        last_id, has_begun, is_lost = "", False, False
        while True:
            try:
                headers = {"Last-Event-ID": last_id} if last_id else {}
                with self._get("stream", {"book": book, "index": index}, headers) as reply:
                    has_begun, is_lost = True, False
                    held = []  # The states count only once they have all come, which the first id shows.
                    for id, message in _events(reply.iter_bytes()):
                        held += [message] if message else []
                        if id:
                            last_id = id
                            yield from held
                            held = []
            except ServiceError as error:
                if not has_begun:
                    raise
                if not is_lost:
                    log.warning("%s Trying again.", error)
                is_lost = True
            time.sleep(_RETRY_S)

    def _table(self, route: str, columns: Sequence[str], timezone: str | None, **parameters: Names) -> Any:
        with self._get(route, parameters) as reply:
            try:
                rows = orjson.loads(reply.read())
            except orjson.JSONDecodeError:
                raise ServiceError(f"{self.url} does not answer as `gearing serve` does. Check the address.") from None
        return table_of(rows, columns, timezone or "UTC")

    @contextmanager
    def _get(self, route: str, parameters: Mapping[str, Names], headers: Mapping[str, str] = {}) -> Iterator[Any]:
        given = {name: names_of(name, value) for name, value in parameters.items() if value is not None}
        try:
            with self._http.stream("GET", f"api/{route}", params=given, headers=headers) as reply:
                if not reply.is_success:
                    raise self._refusal(reply)
                yield reply
        except httpx2.TransportError as error:
            cause = str(error) or type(error).__name__
            raise ServiceError(
                f"{self.url} does not answer ({cause}). Check that `gearing serve` runs there."
            ) from None

    def _refusal(self, reply: Any) -> Exception:
        with suppress(ValueError, LookupError, TypeError):
            if reply.is_client_error:
                return GearingError(orjson.loads(reply.read())["detail"])
        return ServiceError(f"{self.url} answers {reply.status_code} {reply.reason_phrase}. Check the address.")

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"


def names_of(parameter: str, value: str | Iterable[str]) -> list[str]:
    """An empty list would otherwise mean every name."""
    if not (names := [value] if isinstance(value, str) else list(value)):
        raise GearingError("the list is empty", place=parameter, fix="Give a name, or None for all")
    return names


def _days(day: Day, start: Day, end: Day) -> dict[str, Any]:
    days = {"date": day, "from": start, "to": end}
    return {name: each and str(each.date() if isinstance(each, datetime) else each) for name, each in days.items()}


def _events(chunks: Iterable[bytes]) -> Iterator[tuple[str, Message | None]]:
    """Gives each whole event's id and message. Either may be lacking."""
    rest = b""
    for chunk in chunks:
        *events, rest = (rest + chunk).split(b"\n\n")
        for event in events:
            fields = dict(line.partition(b": ")[::2] for line in event.split(b"\n"))
            yield fields.get(b"id", b"").decode(), orjson.loads(fields[b"data"]) if b"data" in fields else None
