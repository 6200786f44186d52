"""Puts the routes and the pages together. Every script comes from this package or an installed one, never a CDN."""

from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from publishers.web import api, board, monitoring, shapes
from publishers.web.guard import Access, Guard
from publishers.web.live import Live
from publishers.web.parameters import RefusedError

_STATIC = Path(__file__).with_name("static")
_PAGES = {"/": "board.html", "/docs": "docs.html"}
_OF_PACKAGES = {
    "plotly.min.js": ("plotly", "package_data"),
    "swagger-ui-bundle.js": ("fastapi_swagger", "resources"),
    "swagger-ui.css": ("fastapi_swagger", "resources"),
}
_ABOUT = """Levels, closes and notices, as Gearing published them. Every route only reads.

A reply is a JSON list of objects, or CSV with `format=csv`. A long one is streamed, and never cut short.
A field that has nothing to say is left out. If the server has a token, give it as a bearer token or a Basic password.
"""


def build_app(live: Live, access: Access) -> ASGIApp:
    app = FastAPI(title="Gearing", version=version("gearing"), description=_ABOUT, docs_url=None, redoc_url=None)
    app.include_router(api.routes(live), tags=["History"])
    app.include_router(monitoring.routes(live), tags=["Monitoring"])
    app.include_router(board.routes(live))
    files = StaticFiles(directory=_STATIC)
    paths = {address: _STATIC / name for address, name in _PAGES.items()}
    paths |= {
        f"/libraries/{name}": _folder_of(package) / folder / name for name, (package, folder) in _OF_PACKAGES.items()
    }
    for address, path in paths.items():
        app.add_api_route(address, _sending(files, path), methods=["GET", "HEAD"], include_in_schema=False)
    app.mount("/static", files)
    for kind in (RefusedError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refusal)
    _describe(app, access)
    return Guard(app, access)


def _folder_of(package: str) -> Path:
    """Finds a package without importing it: only its files are needed."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"{package} is not installed. Install gearing again, with its dependencies.")
    return Path(spec.origin).parent


def _sending(files: StaticFiles, path: Path) -> Callable[[Request], Response]:
    def send(request: Request) -> Response:
        return files.file_response(path, path.stat(), request.scope)

    return send


async def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        error = RefusedError(str(first["loc"][-1]), first["msg"], "Correct it, or reload the page")
    if isinstance(error, RefusedError):
        return JSONResponse(error.body, error.status)
    assert isinstance(error, HTTPException)
    fix = "This server only reads: use GET." if error.status_code == 405 else "/docs lists the routes."
    return JSONResponse({"detail": f"{error.detail}. {fix}"}, error.status_code, error.headers)


def _describe(app: FastAPI, access: Access) -> None:
    """Adds the rows' schemas to the OpenAPI document, which FastAPI keeps once it is made."""
    document: dict[str, Any] = app.openapi()
    document["components"] = {"schemas": shapes.components()}
    document["servers"] = [{"url": ".", "description": "this server"}]  # It may be under a path of a firm's proxy.
    if access.token:
        schemes = {name: {"type": "http", "scheme": name} for name in ("bearer", "basic")}
        document["components"]["securitySchemes"] = schemes
        document["security"] = [{name: []} for name in schemes]
