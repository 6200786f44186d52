"""`gearing serve`: the history server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from engine.errors import GearingError
from gearing.commands.options import DEFAULT_PREFIX, Prefix

if TYPE_CHECKING:
    from ssl import SSLContext

    from publishers.web.guard import Access

DEFAULT_PORT = 8464
_FILES_HELP = "Messages from `gearing replay --out`, or exported journals. Give these or --kafka."
_KAFKA_HELP = "The brokers, separated by commas. TLS and SASL are set by GEARING_KAFKA_* variables."


def serve(
    context: typer.Context,
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help=_FILES_HELP, show_default=False)] = None,
    kafka: Annotated[str | None, typer.Option(metavar="HOST:PORT", envvar="GEARING_KAFKA", help=_KAFKA_HELP)] = None,
    prefix: Prefix = DEFAULT_PREFIX,
    data: Annotated[
        Path, typer.Option(metavar="DIR", envvar="GEARING_DATA", help="The store's folder, on a local disk.")
    ] = Path("gearing-data"),
    keep_levels_days: Annotated[
        int,
        typer.Option(
            envvar="GEARING_KEEP_LEVELS_DAYS",
            min=0,
            max=100_000,
            help="How many calendar days of minute levels to keep. 0 keeps all. Closes and notices are always kept.",
        ),
    ] = 400,
    fill: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="First take what the store lacks from an exported journal. Repeatable."),
    ] = None,
    end_of_day: Annotated[
        Path | None,
        typer.Option(metavar="DIR", envvar="GEARING_END_OF_DAY", help="Write each book's closes there, a file a day."),
    ] = None,
    port: Annotated[
        int, typer.Option(envvar="GEARING_PORT", min=0, max=65535, help="The port to listen on. 0 picks a free one.")
    ] = DEFAULT_PORT,
    host: Annotated[
        str,
        typer.Option(
            "--host",
            metavar="HOST",
            envvar="GEARING_HOST",
            help="The address to listen on. Any but loopback needs GEARING_HTTP_TOKEN, or --no-login.",
        ),
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", envvar="GEARING_ALLOW_HOST", help="A name by which it is reached. Repeatable."),
    ] = None,
    no_login: Annotated[
        bool, typer.Option("--no-login", envvar="GEARING_NO_LOGIN", help="Your own proxy checks who may ask.")
    ] = False,
    tls_cert: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="GEARING_TLS_CERT", help="Serve HTTPS with this PEM certificate."),
    ] = None,
    tls_key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", envvar="GEARING_TLS_KEY", help="Its key, if that is in a file of its own."),
    ] = None,
) -> None:
    """Keep the published history, and serve it: a board in the browser, an HTTP API and end-of-day files."""
    import asyncio
    import signal
    import sys

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # Loading takes a moment, and a stop in it is a clean one.

    import logging
    import sqlite3
    from contextlib import ExitStack, closing
    from tempfile import TemporaryDirectory

    from engine.errors import ServiceError
    from gearing.commands.logs import start_logging
    from gearing.kafka.connection import Connection
    from gearing.kafka.topics import Topics
    from gearing.serving.server import serve_kafka, serve_recorded
    from gearing.tuning import keep_collections_short
    from publishers.history.database import Database
    from publishers.history.end_of_day import EndOfDay
    from publishers.history.store import Store
    from publishers.web.server import Listener, bind

    _check_source(context, files, kafka)
    connection, topics = None if files else Connection.from_environment(kafka or ""), Topics(prefix)
    access, tls = _access(host, allow_host or [], no_login), _tls(tls_cert, tls_key)
    start_logging()
    log = logging.getLogger("gearing")
    with ExitStack() as stack:
        listener = Listener(stack.enter_context(bind(host, port)), access, tls)
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="gearing-serve-"))) if files else data
        try:
            store = Store(stack.enter_context(closing(Database(folder))))
            store.database.claim(prefix)
            writer = EndOfDay(store, end_of_day) if end_of_day else None
            if files or fill:
                from gearing.serving import loading  # It brings the engine with it, which following Kafka does without.

                loading.load(store, files or [])
                for journal in fill or []:
                    loading.fill(store, journal)
                    log.info("filled the store from %s", journal)
            try:
                while files and writer and writer.write_next() is not None:
                    pass
            except OSError as error:
                fix = "Name a folder that you can write to, with room"
                raise GearingError(error.strerror, place=f"--end-of-day {end_of_day}", fix=fix) from None
        except sqlite3.Error as error:
            fix = "Make room on its disk, or if it is damaged, restore it from a copy"
            raise ServiceError(f"the store in {folder} cannot be used ({error}). {fix}.") from None

        async def run() -> None:
            stop = asyncio.Event()
            for number in (signal.SIGTERM, signal.SIGINT):
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
            log.info("the board is at %s and the API is described at %sdocs", listener.url, listener.url)
            if connection:
                await serve_kafka(store, listener, stop, connection, topics, writer, keep_levels_days)
            else:
                await serve_recorded(store, listener, stop, files or [])

        keep_collections_short()
        asyncio.run(run())
    log.info("stopped")


def _check_source(context: typer.Context, files: list[Path] | None, kafka: str | None) -> None:
    """With files, variables that are set for the service are ignored, but an option that was typed is not."""
    if not files and not kafka:
        raise GearingError("there is nothing to serve. Give --kafka HOST:PORT, or a file from `gearing replay --out`.")
    for name in ("kafka", "data", "keep_levels_days", "fill") if files else ():
        source = context.get_parameter_source(name)
        if source and source.name == "COMMANDLINE":
            fix = "Leave one out. To add a journal to a store, give it as --fill FILE"
            raise GearingError("it is for serving Kafka, not files", place=f"--{name.replace('_', '-')}", fix=fix)


def _access(host: str, names: list[str], no_login: bool) -> "Access":
    from feeds.secrets import secret
    from publishers.web.guard import Access, is_loopback

    token = (secret("GEARING_HTTP_TOKEN") or "").strip() or None
    if not (token or no_login or is_loopback(host)):
        fix = "Set GEARING_HTTP_TOKEN to a long random secret, or give --no-login if your own proxy checks logins"
        raise GearingError("anyone who can reach this address could read every level", place=f"--host {host}", fix=fix)
    names = [name.strip() for each in names for name in each.split(",")]
    if any("/" in name or "*" in name or not name for name in names):
        raise GearingError("this takes a plain name", place="--allow-host", fix="Write it as in board.example.com")
    return Access(token, names, is_loopback(host))


def _tls(certificate: Path | None, key: Path | None) -> "SSLContext | None":
    import ssl

    from feeds.secrets import secret

    if not certificate:
        if key:
            raise GearingError("a key needs its certificate", place="--tls-key", fix="Give --tls-cert too")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, secret("GEARING_TLS_KEY_PASSWORD") or "")
    except OSError as error:
        fix = "Name readable PEM files that belong together, and set GEARING_TLS_KEY_PASSWORD if the key has one"
        raise GearingError(error.strerror, place="--tls-cert, --tls-key", fix=fix) from None
    return context
