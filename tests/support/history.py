"""The history server for tests: on a thread and fed by the test, or as the command in a process of its own."""

import asyncio
import subprocess
import tempfile
import threading
from time import monotonic

import httpx2
import orjson

from publishers.history.database import Database
from publishers.history.store import Store
from publishers.web import server
from publishers.web.guard import Access
from publishers.web.live import Live
from tests.support.servers import wait_for
from tests.support.worker import COMMAND, Worker


def lines(messages):
    return [orjson.dumps(message) for message in messages]


def rows(pages):
    return [orjson.loads(line) for page in pages for line in page]


def a_level(index, seq, level=1000.0, book="b", day="2024-01-08", **more):
    """A made-up level, at one minute after nine for each `seq`."""
    ts = f"{day}T{9 + seq // 60 % 12:02}:{seq % 60:02}:00Z"
    envelope = {"v": 1, "type": "level", "book": book, "index": index, "seq": seq, "ts": ts, "date": day}
    figures = dict.fromkeys(("level", "unrounded", "high", "low"), level)
    return envelope | figures | {"ticks": 1, "underlying": 100.0, "status": "live"} | more


class _Asking:
    url: str

    def get(self, path, headers=None, **parameters):
        return httpx2.get(self.url + path.lstrip("/"), params=parameters, headers=headers, timeout=30, trust_env=False)

    def rows(self, route, **parameters):
        reply = self.get(f"api/{route}", **parameters)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def metric(self, name):
        samples = (line.rpartition(" ") for line in self.get("metrics").text.splitlines())
        return sum(float(value) for sample, _, value in samples if sample.startswith(f"gearing_history_{name}"))


class Served(_Asking):
    """The real store and routes, without Kafka. Use it as a context manager."""

    def __init__(self, folder, messages=(), access=None, port=0, is_recorded=False):
        self.store = Store(Database(folder))
        self.store.take(lines(messages))
        self.live = Live(self.store.database, self.store.now, "a test", is_recorded)
        self.live.caught_up_at = monotonic() + 3600
        self._listener = server.Listener(server.bind("127.0.0.1", port), access or Access())
        self.url, self.port = self._listener.url, self._listener.socket.getsockname()[1]
        self._loop, self._stop = asyncio.new_event_loop(), asyncio.Event()
        serving = server.serve(self.live, self._listener, self._stop)
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=(serving,), daemon=True)

    def publish(self, messages=(), states=()):
        pages = self.store.take(lines(messages)).pages
        self.store.take_states(states)
        self._loop.call_soon_threadsafe(self.live.publish, self.store.now, pages)
        wait_for(lambda: self.live.now is self.store.now, "the commit to be known")

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(30)
        self._loop.close()
        self.store.database.close()


class Serve(Worker, _Asking):
    """`gearing serve`. Use it as a context manager."""

    get, metric = _Asking.get, _Asking.metric

    def __init__(self, *arguments, command=COMMAND, **options):
        self._log = tempfile.NamedTemporaryFile(suffix=".log")  # noqa: SIM115 (closed on exit)
        words = [*command, "serve", *map(str, arguments), "--port=0"]
        self.process = subprocess.Popen(words, stderr=self._log, stdin=subprocess.DEVNULL, **options)

    @property
    def url(self):
        return self.wait_for_log(r"the board is at (\S+)")

    def wait_until_ready(self):
        wait_for(lambda: self.get("readyz").status_code == 200, lambda: f"the server to be ready:\n{self.log}")
        return self
