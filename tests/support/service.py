"""A worker on a thread of the test's own process. It starts in a moment, where `gearing run` takes seconds."""

import asyncio
import threading
from contextlib import ExitStack

from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from gearing.live.cluster.worker import Worker
from gearing.live.settings import Settings
from publishers.metrics.server import serve_metrics
from tests.support.prometheus import get
from tests.support.servers import wait_for


class Service:
    """Runs these days' books on the event clock. Use it as a context manager. Its log goes to `caplog`."""

    def __init__(self, days, address, prefix, **settings):
        settings = {"wall_clock": False, "session_timeout_ms": 2000} | settings
        connection = Connection.from_environment(address)
        self.worker = Worker([day.book for day in days], Settings(connection, Topics(prefix), **settings))
        self.stats = self.worker.stats
        self.error = None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._stack = ExitStack()

    def _run(self):
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            try:
                runner.run(self.worker.run())
            except Exception as error:
                self.error = error

    def wait_until(self, condition, what):
        def holds():
            assert self._thread.is_alive(), self.error
            return condition()

        wait_for(holds, what)
        return self

    def wait_until_running(self, books=1):
        return self.wait_until(lambda: sum(each.running for each in self.stats.values()) >= books, "running books")

    def wait_until_member(self):
        return self.wait_until(lambda: self.worker.group.is_member, "a place in the group")

    def why_it_ended(self):
        self._thread.join(90)
        assert not self._thread.is_alive()
        return str(self.error)

    def get(self, path):
        """The text of a page of its metrics server."""
        return get(f"http://127.0.0.1:{self._port}{path}")[1]

    def stop(self):
        if self._thread.is_alive() and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self.worker.stop)
        self._thread.join(90)

    def __enter__(self):
        serving = serve_metrics("127.0.0.1", 0, list(self.stats.values()), lambda: self.worker.group.is_member, None)
        self._port = self._stack.enter_context(serving)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._stack.close()
