"""`gearing serve` with 1,000 indices: taking in a backlog, answering, streaming, and its memory and disk.

The levels are made up, and shaped like real ones: each is a random walk, with all 17 digits of `unrounded`.
"""

import asyncio
import selectors
import socket
import time
from contextlib import ExitStack, closing
from datetime import date, timedelta
from itertools import islice
from statistics import median
from urllib.parse import urlsplit

import httpx2
import numpy as np
import orjson
from aiokafka import TopicPartition
from confluent_kafka import OFFSET_BEGINNING, Consumer
from confluent_kafka import TopicPartition as ConfluentPartition

from benchmarks.agreement import expect
from benchmarks.processes import resident_mb
from benchmarks.report import Measure
from benchmarks.topics import BULK, new_topic, wait_until
from feeds.kafka.consumer import consuming
from gearing.serving.follower import FETCHING
from publishers.history.database import Database
from publishers.history.store import Store
from tests.support.history import Serve

INDICES = 1000
MINUTES = 540
STORED_LEVELS = 20_000_000
BACKLOG_LEVELS = 2_000_000
TEN_YEARS, WITH_TEN_YEARS = 2500, 10
CLIENTS, BURSTS = 200, 50
_MINUTES_A_COMMIT = 32
"""In filling a store. Runs of levels are then as long as those that a live server packs."""


class Publisher:
    """Gives a made-up book's messages, as a list for each instant. The first indices begin with ten years of closes."""

    def __init__(self, past_days=0):
        self._random = np.random.default_rng(24)
        self._levels, self._seqs = np.full(INDICES, 1000.0), [0] * INDICES
        self._days = (day for day in map(date.fromordinal, range(735_000, 750_000)) if day.weekday() < 5)
        self.levels_sent, self.whole_day = 0, None
        self.instants = self._instants(past_days)

    def _instants(self, past_days):
        for number, day in enumerate(self._days):
            count = WITH_TEN_YEARS if number < past_days else INDICES
            yield self._each("open", day, 0, (_terms(level, day) for level in self._levels[:count].tolist()))
            for minute in range(MINUTES * (number >= past_days)):
                self.levels_sent += INDICES
                yield self._each("level", day, minute + 1, self._moved())
            closes = (
                {"level": round(x, 2), "unrounded": x, "underlying": 1e4, "status": "official"}
                for x in self._levels.tolist()
            )
            self.whole_day = day
            yield self._each("close", day, MINUTES + 30, islice(closes, count))

    def _moved(self):
        self._levels *= 1 + self._random.normal(0, 0.001, INDICES)
        spread = self._levels * self._random.uniform(0, 0.001, (2, INDICES))
        rounded = np.round([self._levels, self._levels + spread[0], self._levels - spread[1], 1e7 / self._levels], 2)
        columns = (self._levels.tolist(), *rounded.tolist(), self._random.integers(1000, 2000, INDICES).tolist())
        for unrounded, level, high, low, price, ticks in zip(*columns, strict=True):
            yield {
                "level": level,
                "unrounded": unrounded,
                "high": high,
                "low": low,
                "ticks": ticks,
                "underlying": price,
                "status": "live",
            }

    def _each(self, type, day, minute, bodies):
        envelope = {"v": 1, "type": type, "book": "bench", "index": "", "seq": 0}
        envelope |= {"ts": f"{day}T{8 + minute // 60:02}:{minute % 60:02}:00Z", "date": str(day)}
        lines = []
        for number, body in enumerate(bodies):
            envelope["index"] = f"INDEX_{number:04}"
            envelope["seq"] = self._seqs[number] = self._seqs[number] + 1
            lines.append(bytes(memoryview(orjson.dumps(envelope | body))))
        return lines


def _terms(level, day):
    geared = {
        "underlying_symbol": "U",
        "underlying_ref": 1e7 / level,
        "level_ref": level,
        "leverage": -1.0,
        "carry": 2e-4,
    }
    rates = {
        name: {"value": 3.9, "symbol": name, "ts": f"{day - timedelta(1)}T17:30:00Z"}
        for name in ("rate", "borrow_cost")
    }
    times = {"closes_at": f"{day}T17:00:00Z", "settles_at": f"{day}T17:30:00Z", "breaks": []}
    facts = {"previous_close": level, "days": 1, "rates": rates, "decimals": 2, "publish_every": 60}
    return geared | {"cost": 0.0, "trigger": 50.0, "trigger_price": 1.5e7 / level} | facts | times


def measure(bench):
    peaks_mb = []
    yield from _backlog(bench, peaks_mb)
    publisher, folder, prefix = Publisher(TEN_YEARS), bench.new_folder(), _new_prefix(bench)
    waits = []
    for share in (0.1, 1):
        bytes_a_level = _fill(folder, publisher, max(share * STORED_LEVELS * bench.scale, (MINUTES + 1) * INDICES))
        with _serving(bench, prefix, folder) as server:
            waits.append(_answers(server.wait_until_ready(), publisher.whole_day, bench.runs))
            levels = publisher.levels_sent
            delays = [_stream(bench, server, prefix, publisher) for _ in range(bench.runs * (share == 1))]
            peaks_mb.append(resident_mb(server.process, "VmHWM"))
    for name, samples in waits[1].items():
        yield Measure(
            f"{name}, {levels:,} levels stored",
            "ms",
            samples,
            "a tenth",
            waits[0][name],
            at_most=50,
            has_own_target=True,
        )
    yield Measure(f"From Kafka to {CLIENTS} stream clients, 1,000 levels at once, p99", "ms", delays, at_most=100)
    yield Measure("The history server's peak memory", "MB", [max(peaks_mb)], at_most=300)
    yield Measure("Its disk, with all that it keeps beside the levels", "bytes a level", [bytes_a_level], at_most=100)


def _new_prefix(bench):
    prefix = bench.new_name()
    for name in ("levels", "latest"):
        new_topic(bench, f"{prefix}.{name}")
    return prefix


def _serving(bench, prefix, folder):
    return Serve("--kafka", bench.kafka.address, "--prefix", prefix, "--data", folder, "--keep-levels-days", 0)


def _send(producer, prefix, lines):
    producer.begin_transaction()
    for line in lines:
        producer.produce(f"{prefix}.levels", line)
    expect(producer.flush(60) == 0, "the broker did not take every level")
    committed_at = time.perf_counter()
    producer.commit_transaction(60)
    return committed_at


def _producer(bench, prefix):
    producer = bench.kafka.producer(transactional_id=prefix, **BULK)
    producer.init_transactions(60)
    return producer


def _backlog(bench, peaks_mb):
    prefix, publisher, count = _new_prefix(bench), Publisher(), 0
    producer = _producer(bench, prefix)
    while publisher.levels_sent < max(BACKLOG_LEVELS * bench.scale, 100_000):
        _send(producer, prefix, lines := next(publisher.instants))
        count += len(lines)

    def ours():
        with (
            _serving(bench, prefix, bench.new_folder()) as server,
            httpx2.Client(base_url=server.url, trust_env=False) as http,
        ):
            http.get("healthz")
            started = time.time()
            ended = wait_until(lambda: _stored(http) >= count, [server.process], pause_s=0.1)
            peaks_mb.append(resident_mb(server.process, "VmHWM"))
        return count / (ended - started) / 1000

    topic = f"{prefix}.levels"
    samples = bench.take_turns(
        ours=ours,
        aiokafka=lambda: _rate(count, lambda: asyncio.run(_read_with_aiokafka(bench.kafka.address, topic, count))),
        confluent=lambda: _rate(count, lambda: _read_with_confluent(bench.kafka.address, topic, count)),
    )
    for name, client in (("aiokafka", "aiokafka"), ("confluent", "confluent-kafka")):
        peer = f"{client} and orjson, only reading"
        yield Measure(
            f"Storing a backlog of {count:,} messages", "k a second", samples["ours"], peer, samples[name], at_least=0.5
        )


def _stored(http):
    return float(http.get("metrics").text.partition("\ngearing_history_stored_messages_total ")[2].split()[0])


def _rate(count, work):
    started = time.perf_counter()
    work()
    return count / (time.perf_counter() - started) / 1000


async def _read_with_aiokafka(address, topic, count):
    async with consuming({"bootstrap_servers": address}, auto_offset_reset="earliest", **FETCHING) as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        while count > 0:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                for record in records:
                    orjson.loads(record.value)
                count -= len(records)


def _read_with_confluent(address, topic, count):
    settings = {
        "bootstrap.servers": address,
        "group.id": "bench",
        "enable.auto.commit": False,
        "fetch.queue.backoff.ms": 10,
    }
    with closing(Consumer(settings | {"isolation.level": "read_committed"})) as consumer:
        consumer.assign([ConfluentPartition(topic, 0, OFFSET_BEGINNING)])
        while count > 0:
            for record in (records := consumer.consume(min(count, 10_000), 0.1)):
                orjson.loads(record.value())
            count -= len(records)


def _fill(folder, publisher, levels):
    """Writes straight to the store, and returns the bytes that it then takes for each level."""
    with closing(Database(folder)) as database:
        store = Store(database)
        while publisher.levels_sent < levels:
            store.take([line for lines in islice(publisher.instants, _MINUTES_A_COMMIT) for line in lines])
    return database.size() / publisher.levels_sent


def _answers(server, day, runs):
    """Each sample is the median of 20 requests, each for another index where that can be."""
    requests = {
        "/api/latest": (lambda n: "latest", INDICES),
        "One index's day": (lambda n: f"levels?index=INDEX_{n * 37 % INDICES:04}&date={day}", MINUTES),
        "Ten years of its closes": (lambda n: f"closes?index=INDEX_{n % WITH_TEN_YEARS:04}", TEN_YEARS),
    }
    with httpx2.Client(base_url=f"{server.url}api/", trust_env=False) as http:

        def wait_ms(address, least):
            started = time.perf_counter()
            reply = http.get(address)
            waited = time.perf_counter() - started
            expect(len(reply.json()) >= least, f"{address} gave too few rows")
            return 1000 * waited

        return {
            name: [median(wait_ms(address(20 * run + n), least) for n in range(20)) for run in range(runs)]
            for name, (address, least) in requests.items()
        }


def _stream(bench, server, prefix, publisher):
    """From the start of a commit until each client has the last byte of it. Every client takes every index."""
    producer, delays, buffer = _producer(bench, prefix), [], bytearray(1 << 20)
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        for _ in range(CLIENTS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(server.url).port)))
            client.sendall(b"GET /api/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
            tail = b""
            while not tail.endswith(b"}\n\n\r\n") or b"\nid: " not in tail:  # Only the last of the states has an id.
                expect(piece := client.recv(1 << 20), "a client got no states")
                tail = (tail + piece)[-8000:]
            selector.register(client, selectors.EVENT_READ)
        for lines in islice(publisher.instants, max(round(BURSTS * bench.scale), 10)):
            time.sleep(0.2)
            last, least = lines[-1] + b"\n\n\r\n", sum(map(len, lines))
            waiting = {key.fileobj: (0, b"") for key in selector.get_map().values()}
            committed_at = _send(producer, prefix, lines)
            while waiting:
                expect(ready := selector.select(60), "a client got nothing for a minute")
                for key, _ in ready:
                    size = key.fileobj.recv_into(buffer)
                    expect(size, "a client was dropped")
                    got, tail = waiting.pop(key.fileobj)
                    got, tail = got + size, (tail + buffer[max(size - len(last), 0) : size])[-len(last) :]
                    if tail == last and got >= least:
                        delays.append(time.perf_counter() - committed_at)
                    else:
                        waiting[key.fileobj] = got, tail
    return 1000 * float(np.percentile(delays, 99))
