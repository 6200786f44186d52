"""The share of a busy worker's time that goes on counting for metrics.

A difference of 2% between two runs would drown in noise, so the service runs in this process with a timer around each
function that exists only for metrics. Arrays of ticks make everything else cheapest, and so the share largest.
"""

import asyncio
import logging
from contextlib import ExitStack
from time import perf_counter
from unittest.mock import patch

from benchmarks.live import Backlog
from benchmarks.processes import DEADLINE_S
from benchmarks.report import Measure
from benchmarks.topics import TICKS_PER_ARRAY
from engine.view import EngineView
from feeds.book_file import load_book
from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from gearing.live.cluster.worker import Worker
from gearing.live.run.pipeline import Pipeline
from gearing.live.settings import Settings
from publishers.metrics.stats import BookStats

COUNTING = (
    (BookStats, "timed"),
    (BookStats, "committed"),
    (BookStats, "observe"),
    (Pipeline, "count"),
    (EngineView, "frozen"),
)


def measure(bench):
    logging.getLogger("gearing").setLevel(logging.ERROR)  # its notices would break up the table
    backlog = Backlog(bench, 60, TICKS_PER_ARRAY)
    shares = bench.take_turns(share=lambda: asyncio.run(_share(bench, backlog)))["share"]
    yield Measure("Counting for metrics, share of a busy worker", "%", shares, at_most=2)


async def _share(bench, backlog):
    book = load_book(backlog.book)
    seconds = []
    settings = Settings(Connection.from_environment(bench.kafka.address), Topics(bench.new_name()), wall_clock=False)
    worker = Worker([book], settings)
    stats = worker.stats[book.name]
    serving = asyncio.create_task(worker.run())
    try:
        await _until(lambda: stats.running, serving)
        with ExitStack() as patches:
            for owner, name in COUNTING:
                patches.enter_context(patch.object(owner, name, _timed(getattr(owner, name), seconds)))
            began = perf_counter()
            await _until(lambda: stats.published.total() >= len(backlog.expected), serving)
            return 100 * sum(seconds) / (perf_counter() - began)
    finally:
        worker.stop()
        await serving


async def _until(condition, serving):
    async with asyncio.timeout(DEADLINE_S):
        while not condition():
            if serving.done():
                raise RuntimeError("the worker stopped early")
            await asyncio.sleep(0.005)


def _timed(function, seconds):
    def timed(*arguments):
        started = perf_counter()
        result = function(*arguments)
        seconds.append(perf_counter() - started)
        return result

    return timed
