"""Who may ask. Every request passes through here before any route sees it."""

import re
from base64 import b64decode
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from hmac import compare_digest
from http import HTTPStatus
from ipaddress import ip_address

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

PROBES = ("/healthz", "/readyz")
# Pages may load nothing from elsewhere, and run no script that is written into them. The charts set styles inline.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; object-src 'none'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
]


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def host_name(text: str) -> str:
    """Returns the name in a `Host` header, without its port, its brackets or its last dot."""
    found = re.fullmatch(r"\[(.*)\](?::\d*)?|([^:]*)(?::\d*)?", text.strip().lower())
    return (found[1] or found[2] or "").removesuffix(".") if found else text.lower()


@dataclass(frozen=True)
class Access:
    token: str | None = field(default=None, repr=False)
    hosts: Collection[str] = ()
    """The names by which the server may be reached, beside those of loopback."""
    is_on_loopback: bool = True

    def allows_host(self, header: str, path: str) -> bool:
        """A web page can point a name of its own at this machine, and would then be let in as a local program is."""
        name = host_name(header)
        if is_loopback(name) or name in map(host_name, self.hosts):
            return True
        return not self.is_on_loopback and (not self.hosts or path in PROBES)  # Probes come by the machine's address.

    def allows_login(self, header: str, path: str) -> bool:
        if self.token is None or path in PROBES:
            return True
        scheme, _, given = header.encode("latin-1").partition(b" ")
        if scheme.lower() == b"basic":
            with suppress(ValueError):
                return compare_digest(b64decode(given).partition(b":")[2], self.token.encode())
        return scheme.lower() == b"bearer" and compare_digest(given.strip(), self.token.encode())


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                # A file may be kept, but must be checked. A figure must never come from a cache.
                has_tag = any(name == b"etag" for name, _ in message["headers"])
                caching = (b"cache-control", b"private, no-cache" if has_tag else b"no-store")
                message["headers"] = [*message["headers"], *_HEADERS, caching]
            await send(message)

        await (self._refusal(scope) or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if not self._access.allows_host(headers.get("host", ""), scope["path"]):
            detail = "Host: this server is not to be reached by that name. Add it with --allow-host."
            return JSONResponse({"detail": detail, "parameter": "Host"}, HTTPStatus.BAD_REQUEST)
        if not self._access.allows_login(headers.get("authorization", ""), scope["path"]):
            detail = "Authorization: give the server's GEARING_HTTP_TOKEN as a bearer token, or as a Basic password."
            asking = {"WWW-Authenticate": 'Basic realm="Gearing", charset="UTF-8"'}
            return JSONResponse({"detail": detail, "parameter": "Authorization"}, HTTPStatus.UNAUTHORIZED, asking)
        return None
