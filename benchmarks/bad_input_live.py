"""How late levels get while bad input comes, on real Kafka and the wall clock, with a second worker standing by."""

import threading
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from functools import partial

from benchmarks.agreement import expect
from benchmarks.bad_input import FORMATS, flood, long_message
from benchmarks.books import write_book
from benchmarks.live import levels_desk
from benchmarks.report import Measure
from benchmarks.topics import BULK
from tests.support.worker import Worker

LARGEST_BYTES = 20 << 20
FLOOD = 1_200_000
MOST_LATE_S = 2
SETTLING_S = 3


def lateness(bench):
    """Two workers share three books that publish every second, so the one with bad input has a neighbour."""
    for name in ("Gearing's own JSON", "vendor JSON"):
        source, wrap, _, kinds = FORMATS[name]
        messages = int(FLOOD * bench.scale)
        cases = {
            "one message of 15 MB of zeros": ([long_message(wrap, kinds["zeros"], int(15e6 * bench.scale))], 1),
            "15 messages of 900 kB of zeros": ([long_message(wrap, kinds["zeros"], int(9e5 * bench.scale))] * 15, 15),
            f"{messages:,} ticks with a misnamed field": (flood(wrap, kinds["a misnamed field"], messages), messages),
        }
        with ExitStack() as stack:
            scene = _Scene(bench, stack, source)
            for case, (values, faults) in cases.items():
                own, other = zip(*(scene.lateness_s(values, faults) for _ in range(bench.runs)), strict=True)
                yield Measure(
                    f"The latest level, with {case}, as {name}",
                    "s",
                    list(own),
                    "The other books",
                    list(other),
                    at_most=MOST_LATE_S,
                    has_own_target=True,
                )


class _Scene:
    def __init__(self, bench, stack, source):
        self._kafka = kafka = bench.kafka
        prefix = bench.new_name()
        self._topic = f"{prefix}.bad"
        kafka.create(self._topic, settings={"max.message.bytes": str(LARGEST_BYTES)})
        keys = {"source": [source | {"topic": self._topic}]} if source else {"topics": [self._topic]}
        books = [write_book(_book(*each), bench.new_folder()) for each in (("a", keys), ("b", {}), ("c", {}))]
        self._levels = stack.enter_context(levels_desk(bench, prefix))
        worker = partial(Worker, books, kafka.address, prefix, clock="wall", session_timeout_ms=6000)
        self._workers = [stack.enter_context(worker()).wait_until_running(3), stack.enter_context(worker())]
        self._workers[1].wait_until_running()
        self._rejects = stack.enter_context(kafka.desk(f"{prefix}.rejects"))
        time.sleep(SETTLING_S)

    def lateness_s(self, values, faults):
        """Returns how far each book's newest level fell behind the clock, until every fault was accounted for."""
        assignments = [worker.log.count("owns") for worker in self._workers]
        due = self._rejected() + faults
        sender = threading.Thread(target=self._send, args=[values])
        sender.start()
        worst = dict.fromkeys("abc", 0.0)
        give_up_at = end = time.time() + 300
        while (now := time.time()) < end:
            recent = [each for each in self._levels.read(0.05)[-100:] if each["type"] == "level"]
            for id, ts in {each["index"]: each["ts"] for each in recent}.items():
                worst[id] = max(worst[id], now - datetime.fromisoformat(ts).timestamp() - 1)
            if end == give_up_at and self._rejected() >= due:
                end = now + SETTLING_S
        sender.join()
        expect(self._rejected() == due, "the rejects do not account for every bad event")
        expect(assignments == [worker.log.count("owns") for worker in self._workers], "a book has changed hands")
        return worst["a"], max(worst["b"], worst["c"])

    def _rejected(self):
        return sum(reject.get("count", 1) for reject in self._rejects.read(0))

    def _send(self, values):
        producer = self._kafka.producer(**BULK, message_max_bytes=LARGEST_BYTES, queue_buffering_max_messages=2 * FLOOD)
        for value in values:
            producer.produce(self._topic, value)
        producer.flush(60)


def _book(name, keys):
    """Its zone is chosen so that it is now between 12:00 and 13:00 there."""
    now = datetime.now(UTC)
    hours_ahead = 12 - now.hour
    local = now + timedelta(hours=hours_ahead)
    opening = f"{local - timedelta(minutes=1):%H:%M}"
    hours = {"calendar": "ALL-DAYS", "timezone": f"Etc/GMT{-hours_ahead:+}", "open": opening, "close": "20:00"}
    return keys | {
        "name": name,
        "base_date": str(local.date() - timedelta(days=1)),
        "hours": hours | {"settle": "21:00", "publish_every": 1},
        "base_prices": {"U": 100},
        "index": [{"id": name, "method": "daily-leverage", "underlying": "U", "leverage": -1, "base_level": 1000}],
    }
