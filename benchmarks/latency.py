"""Latency on the wall clock: 1,000 indices under a steady load, while their metrics are scraped.

The first release takes its turn under the same load.

Levels come every second, so that there are many boundaries to time and triggers often meet one, and then every minute.
Notes that link the same book run on a second worker, and are timed from their indices' levels to their own.
One loop both sends and listens, and sends arrays that were written beforehand, to leave the cores to what is measured.
"""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial
from math import ceil
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.agreement import expect
from benchmarks.books import stoxx_book, write_book
from benchmarks.live import levels_desk, start_worker
from benchmarks.released import COMMIT, RELEASED_GEARING, released_environment
from benchmarks.report import Measure
from benchmarks.topics import new_topic
from benchmarks.workload import SEED, Workload
from gearing.live.settings import Settings

TICKS_PER_S = 50_000
SEND_EVERY_S = 0.005
SCRAPE_EVERY_S = 4.7
"""About the 5 s of deploy/prometheus, but out of step with the boundaries."""
SHORT_GRACE_MS = 10
BOUNDARIES = 300
"""No more: five minutes after the first trigger, its index would black out and leave the boundaries short."""
WARM_UP_S = 5
WARM_UP_TRANSACTIONS = 3000
RELEASED = f"commit {COMMIT}"
PATIENCE_S = 15
RISES = (1.11, 1.135, 1.18)
"""Each triggers one more of an underlying's indices: -5x, -4x, -3x."""


class Session(NamedTuple):
    """What one worker's stay under the load gave."""

    delays_ms: dict[str, list[float]]
    """By the type of message."""
    late: float


class Load:
    """Arrays of ticks that go round the symbols, with a mark where the time goes."""

    def __init__(self, base_prices):
        self._base_prices = base_prices
        self._symbols = list(base_prices)
        self._random = np.random.default_rng(SEED)
        self._rises = 0
        self._ticks = {symbol: self._near(symbol, price) for symbol, price in base_prices.items()}
        self.sent = 0

    def _near(self, symbol, price):
        prices = price * (1 + self._random.normal(0, 0.0002, 16))
        return [f'{{"ts":"@","symbol":"{symbol}","price":{each:.2f}}}' for each in prices]

    def trigger_one(self):
        step, number = divmod(self._rises, len(self._symbols))
        symbol = self._symbols[number]
        self._ticks[symbol] = self._near(symbol, self._base_prices[symbol] * RISES[step])
        self._rises += 1

    def next_message(self):
        ticks = list(self._ticks.values())
        first = self.sent
        self.sent += round(TICKS_PER_S * SEND_EVERY_S)
        body = ",".join([ticks[n % len(ticks)][n // len(ticks) % 16] for n in range(first, self.sent)])
        return f"[{body}]".replace("@", datetime.now(UTC).isoformat())


def with_default_grace(bench):
    return _measure(bench, Settings.grace_ms)


def with_short_grace(bench):
    return _measure(bench, SHORT_GRACE_MS)


def of_linked_notes(bench):
    count = max(round(BOUNDARIES * min(bench.scale, 1)), 10)
    _warm_broker(bench)
    arrivals = _linked_session(bench, count)
    indices, behind = (sorted(each) for each in zip(*((index, note - index) for index, note in arrivals), strict=True))
    measure, peer = "The last linked note, after the last index's level", "that level, after its boundary"
    yield Measure(f"{measure}: median", "ms", behind, peer, indices)
    p99s = [_p99(behind)], peer, [_p99(indices)]
    yield Measure(f"{measure}: p99 of {count}", "ms", *p99s, at_most=100, has_own_target=True)


def _linked_session(bench, boundaries):
    """Milliseconds from each boundary to the last level of the indices, and to that of a note on every tenth."""
    workload, prefix, folder = Workload.at(bench.scale), bench.new_name(), bench.new_folder()
    topic = new_topic(bench, f"{prefix}.ticks")
    indices = stoxx_book(workload, **_trading_now(1))
    note = {"method": "note", "base_level": 10_000, "fee": 0}
    notes = {key: indices[key] for key in ("base_date", "hours")} | {"name": "notes", "topics": [new_topic(bench)]}
    notes["venue"] = [{"book": write_book(indices, folder).name}]
    notes["index"] = [note | {"id": f"on {each['id']}", "underlying": each["id"]} for each in indices["index"][::10]]
    with (
        levels_desk(bench, prefix) as desk,
        start_worker(bench, [folder / notes["venue"][0]["book"]], prefix, clock="wall") as first,
        start_worker(bench, [write_book(notes, folder)], prefix, clock="wall") as second,
    ):
        for worker in (first, second):
            worker.wait_until_running()
        producer = bench.kafka.producer(linger_ms=0)
        producer.produce(topic, b"[]")
        producer.flush(30)
        sizes = {book["name"]: len(book["index"]) for book in (indices, notes)}
        return _drive_linked(Load(workload.base_prices), producer, topic, desk, boundaries, sizes)


def _drive_linked(load, producer, topic, desk, boundaries, sizes):
    next_send = time.time()
    first = ceil(next_send) + WARM_UP_S
    counts, levels, arrivals = Counter(), {}, {}
    while (first + boundaries - 1, "notes") not in arrivals:
        expect(time.time() < first + boundaries + PATIENCE_S, "the notes' levels did not all arrive")
        while next_send <= time.time():
            producer.produce(topic, load.next_message())
            producer.poll(0)
            next_send += SEND_EVERY_S
        messages = desk.read(0.002)
        arrived = time.time()
        for message in (each for each in messages if each["type"] == "level"):
            key = (message["ts"], message["book"])
            counts[key] += 1
            if counts[key] == sizes[message["book"]]:
                arrivals[_seconds(message), message["book"]] = (arrived - _seconds(message)) * 1e3
            if message["book"] != "notes":
                levels[f"on {message['index']}", message["ts"][-3:]] = message["unrounded"]
            elif _seconds(message) >= first:
                its_level = levels.get((message["index"], message["ts"][-3:]))
                expect(message["underlying"] == its_level, f"{message['index']} is not on its index's level")
        for kept in (desk.messages, desk.values, desk.keys):
            kept.clear()
    return [tuple(arrivals[first + second, name] for name in sizes) for second in range(boundaries)]


def _measure(bench, grace_ms):
    count = max(round(BOUNDARIES * min(bench.scale, 1)), 10)
    _warm_broker(bench)
    builds = {"ours": {}, "released": {"command": RELEASED_GEARING, "env": released_environment()}}

    def sessions(**timing):
        return bench.take_turns(
            **{name: partial(_session, bench, build, grace_ms, count, **timing) for name, build in builds.items()}
        )

    dense = sessions(publish_every=1, trigger_every_s=1)
    yield from _rows("The last of 1,000 levels", grace_ms, dense, "level", 50)
    yield from _rows("A trigger, levels every second", grace_ms, dense, "trigger", 25)
    usual = sessions(publish_every=60, trigger_every_s=0.3)
    yield from _rows("A trigger, levels every minute", grace_ms, usual, "trigger", 25)
    ours, released = ([sum(each.late for each in dense[name] + usual[name])] for name in builds)
    yield Measure(f"Late or rejected ticks, grace of {grace_ms} ms", "ticks", ours)
    yield Measure(f"Late or rejected ticks, grace of {grace_ms} ms, {RELEASED}", "ticks", released)


def _rows(what, grace_ms, sessions, type, target_ms):
    ours, released = (
        sorted(delay - grace_ms for session in each for delay in session.delays_ms[type]) for each in sessions.values()
    )
    measure = f"{what}, beyond a grace of {grace_ms} ms"
    yield Measure(f"{measure}: median", "ms", ours, RELEASED, released)
    p99s = [_p99(ours)], RELEASED, [_p99(released)]
    yield Measure(f"{measure}: p99 of {len(ours)}", "ms", *p99s, at_most=target_ms, has_own_target=True)


def _p99(in_order):
    return in_order[ceil(0.99 * len(in_order)) - 1]


def _warm_broker(bench):
    """A broker that has just started still compiles its code for transactions. One in service has long done so."""
    topics = [new_topic(bench), new_topic(bench)]
    producer = bench.kafka.producer(transactional_id=bench.new_name(), linger_ms=1)
    producer.init_transactions(60)
    with bench.kafka.desk(topics[0]) as desk:
        for number in range(WARM_UP_TRANSACTIONS):
            producer.begin_transaction()
            for topic in topics * (500 if number % 10 == 0 else 1):
                producer.produce(topic, b"{}", b"key")
            producer.commit_transaction(60)
            desk.read(0)


def _session(bench, build, grace_ms, triggers, publish_every, trigger_every_s):
    workload = Workload.at(bench.scale)
    prefix = bench.new_name()
    topic = new_topic(bench, f"{prefix}.ticks")
    document = stoxx_book(workload, **_trading_now(publish_every))
    book = write_book(document, bench.new_folder())
    with (
        levels_desk(bench, prefix) as desk,
        start_worker(bench, [book], prefix, "--grace-ms", grace_ms, clock="wall", **build) as worker,
    ):
        worker.wait_until_running()
        load = Load(workload.base_prices)
        producer = bench.kafka.producer(linger_ms=0)
        producer.produce(topic, b"[]")  # connecting takes longer than grace, and would make the first ticks late
        producer.flush(30)
        with _scraping(worker):
            delays = _drive(load, producer, topic, desk, triggers, trigger_every_s, document)
        expect(producer.flush(30) == 0, "the broker did not take every tick")
        time.sleep(1)
        decoded = worker.metric("gearing_decoded_events_total")
        expect(decoded == load.sent, f"{decoded:,.0f} of {load.sent:,} ticks were read")
        late = worker.metric("gearing_late_events_total") + worker.metric("gearing_rejected_events_total")
    return Session(delays, late)


@contextmanager
def _scraping(worker):
    """Reads /metrics as Prometheus would, for as long as the block runs."""
    done = threading.Event()

    def scrape():
        while not done.wait(SCRAPE_EVERY_S):
            expect("gearing_index_phase" in worker.get(), "a scrape showed no index")

    with ThreadPoolExecutor(1) as threads:
        scraping = threads.submit(scrape)
        try:
            yield
        finally:
            done.set()
        scraping.result()


def _trading_now(publish_every):
    """A fresh book publishes every boundary since its open, so it opens this minute, in a zone where it is midday."""
    zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+}"
    now = datetime.now(ZoneInfo(zone))
    hours = {"calendar": "ALL-DAYS", "timezone": zone, "open": f"{now:%H:%M}", "close": "20:00", "settle": "20:00"}
    return {"base_date": now.date() - timedelta(1), "hours": hours | {"publish_every": publish_every}}


def _drive(load, producer, topic, desk, triggers, trigger_every_s, document):
    """Milliseconds from each boundary to its last level, and from each trigger tick's stamp to its notice."""
    next_send = time.time()
    first = ceil(next_send) + WARM_UP_S
    trigger_times = (
        first + (np.arange(triggers) + np.random.default_rng(SEED).random(triggers)) * trigger_every_s
    ).tolist()
    indices = len(document["index"])
    seconds = triggers * trigger_every_s
    boundaries = int(seconds // document["hours"]["publish_every"])
    delays = {"level": [], "trigger": []}
    levels_at = Counter()
    while len(delays["level"]) < boundaries or len(delays["trigger"]) < triggers:
        now = time.time()
        if now > first + seconds + PATIENCE_S:
            counts = {name: len(each) for name, each in delays.items()}
            expect(False, f"of {boundaries} boundaries and {triggers} triggers, only these arrived: {counts}")
        while next_send <= now:
            if trigger_times and trigger_times[0] <= next_send:
                trigger_times.pop(0)
                load.trigger_one()
            producer.produce(topic, load.next_message())
            producer.poll(0)
            next_send += SEND_EVERY_S
        messages = desk.read(0.002)
        arrived = time.time()
        for message in messages:
            if message["type"] == "trigger":
                delays["trigger"].append((arrived - _seconds(message)) * 1e3)
            elif message["type"] == "level":
                levels_at[message["ts"]] += 1
                if levels_at[message["ts"]] == indices and first <= _seconds(message) < first + seconds:
                    delays["level"].append((arrived - _seconds(message)) * 1e3)
        # A desk that kept everything would pause for the garbage collector, and that would count against Gearing.
        for kept in (desk.messages, desk.values, desk.keys):
            kept.clear()
    return delays


def _seconds(message):
    return datetime.fromisoformat(message["ts"]).timestamp()
