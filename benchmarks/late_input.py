"""Late input on real Kafka, with 1,000 indices: how soon a correction comes, and what it costs."""

import time
from datetime import UTC, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import orjson

from benchmarks.agreement import expect
from benchmarks.books import stoxx_book, write_book
from benchmarks.live import levels_desk, start_worker
from benchmarks.report import Measure
from benchmarks.topics import BULK, TICKS_PER_ARRAY, loaded_topic, new_topic, wait_until
from benchmarks.workload import MINUTE_US, OPEN_US, SEED, Workload

SHARE_LATE = 0.01
LATE_BY_S = 5
BACK_FILL_S = 20
TICKS_PER_BURST = 200
PUBLISH_EVERY_S = 2
GRACE_S = 0.25


def corrections(bench):
    """The day has had its ticks. A late one then takes a symbol 11% up at minute five, which triggers its -5x index."""
    workload = Workload.at(bench.scale, eventful=False)
    topic, prefix = loaded_topic(bench, workload, TICKS_PER_ARRAY), bench.new_name()
    book = write_book(stoxx_book(workload, topics=[topic], max_jump=50), bench.new_folder())
    prices = list(workload.base_prices.items())
    with levels_desk(bench, prefix) as desk, start_worker(bench, [book], prefix) as worker:
        _wait_for_last_minute(desk, worker, workload)
        seconds = []
        for symbol, price in prices[: bench.runs]:
            time.sleep(5)  # Each is an incident of its own.
            seen, sent = len(desk.read()), time.time()
            bench.kafka.send(topic, [_tick(OPEN_US + 5 * MINUTE_US, symbol, price * 1.11)])
            seconds.append(wait_until(partial(_has_restated, desk, seen), [worker.process], 0) - sent)
        yield Measure(
            f"From a late trigger to its correction at a desk, after {workload.ticks:,} ticks", "s", seconds, at_most=5
        )

        # These ticks fall in the window of that first reset, and each one changes its mean.
        (symbol, price), seen, producer = prices[0], len(desk.read(3)), bench.kafka.producer()
        ts_us, bursts = OPEN_US + 11 * MINUTE_US, 10 * BACK_FILL_S
        for burst in range(bursts):
            ticks = [
                _tick(ts_us + burst * 10**6 + number, symbol, price * (1 + burst / 10_000))
                for number in range(TICKS_PER_BURST)
            ]
            producer.produce(topic, orjson.dumps(ticks))
            producer.flush(10)
            time.sleep(0.1)
        wait_until(lambda: time.sleep(1) or not worker.metric("gearing_late_input_waiting_seconds"), [worker.process])
        restated = [each for each in desk.read(3)[seen:] if each["type"] == "restated"]
        expect(restated, "the back-fill was not taken in")
        most = max(sum(each["index"] == one["index"] for each in restated) for one in restated)
        measure = f"Restatements of an index for a back-fill of {bursts * TICKS_PER_BURST:,} ticks over {BACK_FILL_S} s"
        yield Measure(measure, "messages", [most], at_most=6)


def levels_during_corrections(bench):
    """On the wall clock, with all 1,000 indices on one symbol, which is the most that one tick can move."""
    for days in (0, 20):
        day = _BusyHistory(bench, days)
        with (
            levels_desk(bench, day.prefix) as desk,
            start_worker(bench, [day.book], day.prefix, clock="wall") as worker,
        ):
            watch = partial(day.watch, desk, worker)
            watch(lambda late_s: late_s and late_s[-1] < 1)
            quiet = [max(watch(lambda late_s: len(late_s) > 3000)[0]) for _ in range(bench.runs)]
            row = partial(
                Measure, unit="s", peer="with nothing to correct", theirs=quiet, at_most=1, has_own_target=True
            )
            for what, event in day.corrections():
                before, started = worker.log.count("took in"), time.time()
                bench.kafka.send(day.topic, [event])
                if event.get("type") == "cancel":
                    late_s, _ = watch(lambda late_s: len(late_s) > 5000)
                    expect(worker.log.count("took in") == before, "a harmless cancellation caused a replay")
                else:
                    late_s, messages = watch(lambda _, before=before: worker.log.count("took in") > before)
                    yield Measure(f"From {what} to its correction", "s", [time.time() - started])
                    more_late_s, more = watch(lambda late_s: len(late_s) > 2000)
                    expect(any(each["type"] == "restated" for each in (*messages, *more)), "nothing was restated")
                    late_s += more_late_s
                yield row(f"The latest level beyond the grace, after {what}", ours=[max(late_s)])


class _BusyHistory:
    """A book that opened two minutes ago, and its ticks of today and of so many days before."""

    def __init__(self, bench, days):
        self.prefix, self.topic, self._days = bench.new_name(), new_topic(bench), days
        self._bench, self._ticks = bench, Workload.at(bench.scale).ticks_per_hour
        now = datetime.now(UTC)
        zone = f"Etc/GMT{now.hour - 12:+}"  # It is about noon there.
        self._open = (now - timedelta(minutes=2)).astimezone(ZoneInfo(zone)).replace(second=0, microsecond=0)
        times = (self._open + timedelta(minutes=minutes) for minutes in (0, 60, 70))
        hours = {"calendar": "ALL-DAYS", "timezone": zone, "publish_every": 3600, "stale_after": 3600}
        hours |= {key: f"{time:%H:%M}" for key, time in zip(("open", "close", "settle"), times, strict=True)}
        hours["change"] = [{"from": self._open.date(), "publish_every": PUBLISH_EVERY_S}]
        workload = Workload.at(bench.scale, symbols=1)
        [(self._symbol, self._price)] = workload.base_prices.items()
        keys = {"topics": [self.topic], "hours": hours, "base_date": self._open.date() - timedelta(days + 1)}
        self.book = write_book(stoxx_book(workload, per_underlying=1000, max_jump=50, **keys), bench.new_folder())
        producer, random = bench.kafka.producer(**BULK), np.random.default_rng(SEED)
        for days_ago in range(days, -1, -1):
            count = self._ticks // (days + 1)
            stamps = self._us(days_ago) + np.linspace(1, MINUTE_US, count).astype(np.int64)
            prices = (self._price * (1 + random.normal(0, 0.001, count))).round(2)
            for first in range(0, count, TICKS_PER_ARRAY):
                rows = zip(*(each[first : first + TICKS_PER_ARRAY].tolist() for each in (stamps, prices)), strict=True)
                producer.produce(self.topic, orjson.dumps([_tick(ts_us, self._symbol, price) for ts_us, price in rows]))
                if first % (1000 * TICKS_PER_ARRAY) == 0:
                    producer.flush(60)
        expect(producer.flush(60) == 0, "the broker did not take every tick")

    def _us(self, days_ago):
        return round((self._open - timedelta(days_ago)).timestamp()) * 10**6

    def corrections(self):
        after = f"after {self._ticks:,} ticks"
        if self._days:
            close = {"ts": str(self._open.date() - timedelta(self._days)), "symbol": self._symbol}
            return [(f"a close {self._days} days old, {after}", close | {"price": round(self._price * 1.01, 2)})]
        cancel = {"ts": self._us(0) + 1, "symbol": self._symbol, "type": "cancel"}
        trigger = _tick(self._us(0) + MINUTE_US // 2, self._symbol, self._price * 1.11)
        return [(f"a harmless cancellation, {after}", cancel), (f"a late trigger, {after}", trigger)]

    def watch(self, desk, worker, is_enough):
        """Returns how late each level came until then, and all the messages. Ticks go on meanwhile."""
        late_s, messages, producer = [], [], self._bench.kafka.producer()

        def look():
            producer.produce(self.topic, orjson.dumps(_tick(time.time() * 10**6, self._symbol, self._price)))
            new, now = desk.read(0.02), time.time()
            levels = (each for each in new if each["type"] == "level")
            late_s.extend(now - datetime.fromisoformat(each["ts"]).timestamp() - GRACE_S for each in levels)
            messages.extend(each for each in new if each["type"] != "level")
            new.clear()
            return is_enough(late_s)

        wait_until(look, [worker.process], 0)
        producer.flush(10)
        return late_s, messages


def late_ticks(bench):
    workload = Workload.at(bench.scale, eventful=False)
    topics = {
        "clean": _topic_with_late_ticks(bench, workload, 0),
        "late": _topic_with_late_ticks(bench, workload, SHARE_LATE),
    }
    rates = bench.take_turns(**{name: partial(_rate, bench, workload, topic) for name, topic in topics.items()})
    measure = f"Live, {TICKS_PER_ARRAY} ticks a message, {SHARE_LATE:.0%} of them {LATE_BY_S} s late"
    yield Measure(measure, "k ticks/s", rates["late"], "none late", rates["clean"], at_least=0.95)


def _topic_with_late_ticks(bench, workload, share):
    topic, producer = new_topic(bench), bench.kafka.producer(**BULK)
    lines = workload.file(".jsonl").read_bytes().splitlines()
    turns = np.arange(len(lines), dtype=np.float64)
    is_late = np.random.default_rng(SEED).random(len(lines)) < share
    is_late[-workload.ticks // 100 :] = False  # The last ticks are those that end the last minute.
    turns[is_late] += LATE_BY_S * workload.ticks_per_hour / 3600
    order = np.argsort(turns, kind="stable")
    for number, first in enumerate(range(0, len(lines), TICKS_PER_ARRAY)):
        rows = order[first : first + TICKS_PER_ARRAY].tolist()
        producer.produce(topic, b"[" + b",".join([lines[row] for row in rows]) + b"]")
        if number % 1000 == 0:
            producer.flush(60)
    expect(producer.flush(60) == 0, "the broker did not take every tick")
    return topic


def _rate(bench, workload, topic):
    prefix = bench.new_name()
    book = write_book(stoxx_book(workload, topics=[topic]), bench.new_folder())
    with levels_desk(bench, prefix) as desk, start_worker(bench, [book], prefix) as worker:
        began = wait_until(lambda: ": started" in worker.log, [worker.process])
        ended = _wait_for_last_minute(desk, worker, workload)
        expect("took in" not in worker.log, "a harmless late tick caused a replay")
    return workload.ticks / (ended - began) / 1e3


def _wait_for_last_minute(desk, worker, workload):
    count = 10 * workload.symbols * (workload.minutes + 2)
    return wait_until(lambda: len(desk.read(0.01)) >= count, [worker.process], pause_s=0)


def _has_restated(desk, seen):
    return any(each["type"] == "restated" for each in desk.read(0.01)[seen:])


def _tick(ts_us, symbol, price):
    return {"ts": int(ts_us), "symbol": symbol, "price": round(price, 2)}
