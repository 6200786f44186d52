"""`gearing run`: the service."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gearing.commands.options import DEFAULT_PREFIX, Kafka, Prefix


class Clock(StrEnum):
    WALL = "wall"
    EVENT = "event"


def run(
    books: Annotated[list[Path], typer.Argument(metavar="BOOK...", help="One or more books.", show_default=False)],
    kafka: Kafka,
    prefix: Prefix = DEFAULT_PREFIX,
    clock: Annotated[
        Clock, typer.Option(envvar="GEARING_CLOCK", help="Give `event` for recorded ticks: time then follows them.")
    ] = Clock.WALL,
    grace_ms: Annotated[
        int,
        typer.Option(envvar="GEARING_GRACE_MS", min=0, max=3_600_000, help="How long each level waits for late ticks."),
    ] = 250,
    metrics_port: Annotated[
        int,
        typer.Option(
            envvar="GEARING_METRICS_PORT", min=0, max=65535, help="The port of the metrics. 0 picks a free one."
        ),
    ] = 9464,
    metrics_host: Annotated[
        str, typer.Option(metavar="HOST", envvar="GEARING_METRICS_HOST", help="The address of the metrics.")
    ] = "127.0.0.1",
    mqtt: Annotated[
        str | None,
        typer.Option(metavar="URL", envvar="GEARING_MQTT", help="Also publish to mqtt:// or mqtts://HOST:PORT."),
    ] = None,
    partitions: Annotated[
        int,
        typer.Option(
            envvar="GEARING_PARTITIONS", min=1, max=1000, help="The partitions of each topic that it creates."
        ),
    ] = 1,
    session_timeout_ms: Annotated[
        int,
        typer.Option(
            envvar="GEARING_SESSION_TIMEOUT_MS",
            min=500,
            help="How long until another worker takes over from a dead one.",
        ),
    ] = 6000,
    skip_expired: Annotated[
        bool,
        typer.Option("--skip-expired", envvar="GEARING_SKIP_EXPIRED", help="Go on although input has been lost."),
    ] = False,
    fill_gap: Annotated[
        bool,
        typer.Option("--fill-gap", envvar="GEARING_FILL_GAP", help="Start a new book although its history is missing."),
    ] = False,
    revert_from: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FINGERPRINT",
            envvar="GEARING_REVERT_FROM",
            help="Let an older file replace this running book. `gearing check --kafka` shows its fingerprint.",
        ),
    ] = None,
    accept_lost_commits: Annotated[
        bool,
        typer.Option(
            "--accept-lost-commits",
            envvar="GEARING_ACCEPT_LOST_COMMITS",
            help="Go on from an older state, although messages may be published twice.",
        ),
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", envvar="GEARING_VERBOSE", help="Log the Kafka client's retries too.")
    ] = False,
) -> None:
    """Run the service: read ticks from Kafka and publish levels. Start it twice to have a standby."""
    import asyncio
    import signal
    import sys

    # Loading takes a moment, and a stop in it is as clean as any other.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))

    import logging
    from functools import partial

    from feeds.book_file import load_book
    from gearing.commands.logs import start_logging
    from gearing.kafka.connection import Connection
    from gearing.kafka.environment import secret, tls_context
    from gearing.kafka.topics import Topics
    from gearing.live.cluster.worker import Worker
    from gearing.live.settings import Settings
    from gearing.tuning import keep_collections_short
    from publishers.metrics.server import serve_metrics
    from publishers.mqtt import MqttPublisher

    start_logging(verbose=verbose)
    # While one book decodes in a thread, the others wait this long for the interpreter after each system call.
    sys.setswitchinterval(0.0005)
    log = logging.getLogger("gearing")
    settings = Settings(
        Connection.from_environment(kafka),
        Topics(prefix),
        wall_clock=clock == Clock.WALL,
        grace_ms=grace_ms,
        session_timeout_ms=session_timeout_ms,
        partitions=partitions,
        skip_expired=skip_expired,
        fill_gap=fill_gap,
        revert_from=tuple(revert_from or ()),
        accept_lost_commits=accept_lost_commits,
    )
    publisher = MqttPublisher(mqtt, prefix, partial(tls_context, "GEARING_MQTT"), secret) if mqtt else None
    worker = Worker([load_book(path) for path in books], settings, publisher)

    async def serve() -> None:
        for signal_number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(signal_number, worker.stop)
        await worker.run(on_loaded=keep_collections_short)

    stats = list(worker.stats.values())
    with serve_metrics(metrics_host, metrics_port, stats, lambda: worker.group.is_member, publisher) as port:
        log.info("metrics on http://%s:%d/metrics", metrics_host, port)
        asyncio.run(serve())
    log.info("stopped")
