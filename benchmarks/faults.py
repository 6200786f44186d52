"""Kills workers and a broker, edits the books and sends ticks late, and compares what a desk read with a replay.

python -m benchmarks.faults [--seed N] [--kills N] [--edits N] [random|takeover|restart ...]
"""

import argparse
import logging
import operator
import random
import re
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import date, datetime, timedelta
from itertools import cycle
from pathlib import Path

import orjson
from confluent_kafka import KafkaException

from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from gearing.live.books.edit_check import check_against_running
from tests.simulator.run import as_a_desk_has_it
from tests.support.days import Day, wall_clock_book
from tests.support.kafka import Kafka
from tests.support.servers import wait_for
from tests.support.worker import Worker, gearing

PREFIX = "faults"
PARTITIONS = 3
NAMES = ("in-order", "back-filled")
"""The two books have the same indices and events. Each has a topic, named like it."""
SYMBOLS = ("A", "B", "C", "D")
BOOK = """name = "stoxx"
base_date = 2024-01-03
max_jump = 25
[hours]
calendar = "WEEKDAYS"
timezone = "UTC"
open = "09:00"
close = "12:00"
settle = "12:30"
""" + "".join(
    f'[[index]]\nid = "{symbol}{leverage}"\nmethod = "stoxx-leverage"\nunderlying = "{symbol}"\nleverage = {leverage}\n'
    f'base_level = 110\nrate = "RATE"\nborrow_cost = 0.4\ntrigger = 3\n'
    for symbol in SYMBOLS
    for leverage in (-1, -2)
)


def made_up_days(chance):
    """Each a list of events: wild enough for several resets a day and for reverse splits, with bad prints."""
    prices, day = dict.fromkeys(SYMBOLS, 100.0), date(2024, 1, 3)
    while True:
        events, opening = [], datetime(day.year, day.month, day.day, 9)
        for seconds in range(1, 3 * 3600, 4):
            symbol = chance.choice(SYMBOLS)
            prices[symbol] *= 1 + chance.gauss(0, 0.002)
            price = prices[symbol] * (10 if chance.random() < 0.001 else 1)
            events.append({"ts": (opening + timedelta(seconds=seconds)).isoformat(), "symbol": symbol, "price": price})
        finals = prices | {"RATE": chance.uniform(1, 4)}
        yield events + [{"ts": day.isoformat(), "symbol": symbol, "price": price} for symbol, price in finals.items()]
        day += timedelta(days=3 if day.weekday() == 4 else 1)


def with_back_fills(day, chance):
    """Twice a day, up to three minutes of ticks come up to half an hour late, and shuffled."""
    events = list(day)
    for _ in range(2):
        start = chance.randrange(len(events) - 600)
        late = events[start : start + chance.randint(2, 45)]
        del events[start : start + len(late)]
        back_at = start + chance.randint(15, 450)
        events[back_at:back_at] = chance.sample(late, len(late))
    return events


class Feed(threading.Thread):
    """About 1,000 events a second for each book, over three partitions, in whole days, until told to finish."""

    def __init__(self, kafka, seed):
        super().__init__(daemon=True)
        self.events = []
        self.finish = threading.Event()
        self.between_days = threading.Lock()
        """Whoever holds it keeps the feed from beginning a day."""
        self.date = date(2024, 1, 3)
        self._chance = random.Random(seed)
        self._days = made_up_days(random.Random(seed))
        self._producer = kafka.producer(transactional_id="feed", transaction_timeout_ms=120_000)
        self._producer.init_transactions(120)

    def run(self):
        while not self.finish.is_set():
            with self.between_days:
                day = next(self._days)
                self.date = date.fromisoformat(day[0]["ts"][:10])
            disordered = with_back_fills(day, self._chance)
            for start in range(0, len(day), 50):
                self._send({"in-order": day[start : start + 50], "back-filled": disordered[start : start + 50]})
                time.sleep(0.03)
            self.events += day
        self._send(dict.fromkeys(NAMES, [{"ts": self.events[-1]["ts"], "type": "heartbeat"}]))  # noqa: RUF024

    def _send(self, events_by_book):
        producer = self._producer
        while True:
            producer.begin_transaction()
            try:
                for name, events in events_by_book.items():
                    for event in events:
                        partition = sum(event.get("symbol", "").encode()) % PARTITIONS
                        producer.produce(f"{PREFIX}.{name}", orjson.dumps(event), partition=partition)
                producer.commit_transaction()
                return
            except KafkaException as error:
                if not error.args[0].txn_requires_abort():
                    raise
                producer.abort_transaction()


def has_owned(worker):
    return bool(re.search(": (started|resumed from commit)", worker.log))


class Fleet:
    """Two workers that share two books. Each has its own copy of the files, as on two machines."""

    def __init__(self, folder, stack, kafka):
        self._folder = folder
        self._stack = stack
        self._kafka = kafka
        self._last_early_close = date.min
        self.editions = [BOOK]
        """Each text that the books have had, oldest first."""
        self._files = [self.books(place, BOOK) for place in range(2)]
        self.workers = [self._start(0).wait_until_running(2), self._start(1)]

    def books(self, place, text):
        folder = self._folder / f"files-{place}"
        folder.mkdir(exist_ok=True)
        texts = {name: text.replace('"stoxx"', f'"{name}"\ntopics = ["{PREFIX}.{name}"]') for name in NAMES}
        return [Day(folder, name=name, edit=lambda _, name=name: texts[name]) for name in NAMES]

    def _start(self, place):
        paths = [book.book_path for book in self._files[place]]
        options = ["--partitions", PARTITIONS]
        return self._stack.enter_context(Worker(paths, self._kafka.address, PREFIX, *options, session_timeout_ms=2000))

    def kill(self, place):
        self._check_alive(place)
        self.workers[place].kill()
        self.workers[place] = self._start(place)

    def _check_alive(self, place):
        assert self.workers[place].process.poll() is None, f"a worker ended by itself:\n{self.workers[place].log}"

    def _restart(self, place):
        self._check_alive(place)
        self.workers[place].stop()
        self.workers[place] = self._start(place)
        return self.workers[place]

    def roll_out_early_close(self, feed):
        """An edit that changes levels. The feed waits, or the day might have passed before the edit arrives."""
        with feed.between_days:
            day = self._last_early_close = max(feed.date, self._last_early_close) + timedelta(weeks=1)
            self.editions.append(f'{self.editions[-1]}[[hours.day]]\ndate = {day}\nclose = "11:00"\n')
            for place in range(2):
                self._files[place] = self.books(place, self.editions[-1])
                self._restart(place).wait_for_log("owns ")
            wait_for(self._runs_newest_edition, "the edit to run", 180)

    def _runs_newest_edition(self):
        connection = Connection(self._kafka.address)
        verdicts = (check_against_running(each.book, connection, Topics(PREFIX)) for each in self._files[0])
        return all("is the running book" in verdict for verdict in verdicts)

    def give_older_files(self, place):
        self._files[place] = self.books(place, self.editions[-2])
        self._restart(place).wait_for_log("older than the running book")

    def roll_out_refused_edit(self):
        """Of one book. Both workers keep the bad file until the next edit."""
        for place in range(2):
            path = self._files[place][0].book_path
            path.write_text(path.read_text().replace("leverage = -2", "leverage = -3"))
            self._restart(place).wait_for_log("the edit is refused")


def random_faults(folder, stack, options):
    seed, kills = options.seed, options.kills
    chance = random.Random(seed)
    kafka = stack.enter_context(Kafka(folder, nodes=3))
    fleet = Fleet(folder, stack, kafka)
    workers = fleet.workers
    desk = stack.enter_context(kafka.desk(f"{PREFIX}.levels"))
    feed = Feed(kafka, seed)
    feed.start()
    desk.wait_for(len(NAMES), index="A-2", type="open")  # an index without a past would take any edit
    edits = cycle(
        [
            lambda: fleet.roll_out_early_close(feed),
            lambda: fleet.give_older_files(chance.randrange(2)),
            fleet.roll_out_refused_edit,
        ]
    )
    edits_before = Counter(chance.choices(range(1, kills + 1), k=options.edits))
    lost_broker = chance.randrange(3)
    owners_killed = 0
    for kill in range(1, kills + 1):
        for _ in range(edits_before[kill]):
            next(edits)()
        # Most kills hit a worker that is committing; the rest hit one that is starting or recovering.
        victim = chance.randrange(2)
        if chance.random() < 0.8:
            wait_for(lambda victim=victim: desk.read() and has_owned(workers[victim]), "an owner", 180)
        time.sleep(chance.uniform(0, 1.5))
        owners_killed += has_owned(workers[victim])
        fleet.kill(victim)
        if kill == max(kills // 2, 1):
            # The new worker is about to ask its first questions, and the other brokers still name the dead one.
            workers[victim].wait_for_log("metrics on")
            kafka.kill(lost_broker)
            workers[victim].wait_for_log("owns ")
        print(f"kill {kill}: the desk has {len(desk.read()):,} messages", file=sys.stderr)
    feed.finish.set()
    feed.join()

    in_order, back_filled = fleet.books("last", fleet.editions[-1])
    faults = {
        in_order.name: check_in_order(in_order, feed.events, desk),
        back_filled.name: check_back_filled(back_filled, feed.events, desk, kafka),
    }
    notices = Counter(message["type"] for message in desk.messages)
    print(
        f"seed {seed}: {kills} kills ({owners_killed} after recovery), {options.edits} rolling edits, broker "
        f"{lost_broker} of 3 lost for good; {len(feed.events):,} events a book, {len(desk.values):,} messages, "
        f"{notices['reset']:,} resets, {notices['split']} splits, {notices['restated']:,} restated"
    )
    for name, counts in faults.items():
        print(f"  {name}: " + ", ".join(f"{count} {fault}" for fault, count in counts.items()))
    return not any(count for counts in faults.values() for count in counts.values())


def lines_of(book, desk):
    return [line for line, message in zip(desk.values, desk.messages, strict=True) if message["book"] == book.name]


def check_in_order(book, events, desk):
    """Every byte must be that of an undisturbed replay."""
    expected = book.replayed(events)
    desk.wait_for(len(expected), timeout_s=300, book=book.name)
    desk.read(3)
    return compare(expected, lines_of(book, desk))


def check_back_filled(book, events, desk, kafka):
    """Published minutes stand, so every byte must be the journal's, and the closes those of an undisturbed replay."""
    closes, *_ = as_a_desk_has_it(map(orjson.loads, book.replayed(events)))

    def wrong_closes():
        held, *_ = as_a_desk_has_it(message for message in desk.read(1) if message["book"] == book.name)
        return sum(held.get(key) != closes.get(key) for key in held.keys() | closes.keys())

    desk.wait_for(len(book.book.indices), timeout_s=300, book=book.name, type="close", date=events[-1]["ts"])
    with suppress(AssertionError):  # the count below tells
        wait_for(lambda: not wrong_closes(), "the last restatements", 30)
    journal = book.book_path.with_name("journal.jsonl")
    gearing("journal", book.book_path, "--kafka", kafka.address, "--prefix", PREFIX, "--out", journal)
    wrong = wrong_closes()
    replayed = gearing("replay", book.book_path, journal).stdout.splitlines()
    return compare(replayed, lines_of(book, desk)) | {"wrong closes": wrong}


def compare(expected, read, is_same=operator.eq):
    def key(line):
        message = orjson.loads(line)
        return message["book"], message["index"], message["seq"]

    wanted, keys, newest, disordered = {key(line): line for line in expected}, list(map(key, read)), {}, 0
    for book, index, seq in keys:
        disordered += seq != newest.get((book, index), 0) + 1
        newest[book, index] = seq
    return {
        "lost": len(wanted.keys() - keys),
        "doubled": len(keys) - len(set(keys)),
        "changed": sum(
            each not in wanted or not is_same(wanted[each], line) for each, line in zip(keys, read, strict=True)
        ),
        "out of order": disordered,
    }


def takeover(folder, stack, *_):
    """From kill -9 to the next level at a desk, with the default session timeout and 1,000 indices."""
    kafka, book = stack.enter_context(Kafka(folder)), folder / "book.toml"
    book.write_text(wall_clock_book(indices=1000, underlyings=100))

    def start():
        return stack.enter_context(Worker([book], kafka.address, PREFIX, clock="wall", session_timeout_ms=6000))

    owner, seconds = start().wait_until_running(), []
    desk = stack.enter_context(kafka.desk(f"{PREFIX}.levels"))
    for _ in range(5):
        standby = start()
        standby.wait_for_log("owns ")
        time.sleep(3)
        if "owns no book" not in standby.log:
            owner, standby = standby, owner
        owner.kill()
        killed = time.monotonic()
        desk.read(1)
        desk.read(1)
        count = len(desk.messages)
        wait_for(lambda count=count: len(desk.read()) > count, "the next level")
        seconds.append(time.monotonic() - killed)
        owner = standby
    print(f"takeover: median {statistics.median(seconds):.1f} s, from {min(seconds):.1f} to {max(seconds):.1f} s")
    return max(seconds) < 15


def restart(folder, stack, *_):
    """From being given the book to being ready to read, as the journal grows."""
    kafka, book = stack.enter_context(Kafka(folder)), folder / "book.toml"
    book.write_text(BOOK)
    opening_ns, sent, medians = int(datetime.fromisoformat("2024-01-04T09:00Z").timestamp()) * 10**9, 0, []
    for events in (100_000, 1_000_000, 10_000_000):
        with Worker([book], kafka.address, PREFIX).wait_until_running() as worker:
            kafka.send(
                f"{PREFIX}.ticks", [{"ts": "2024-01-03", "symbol": each, "price": 100} for each in (*SYMBOLS, "RATE")]
            )
            for start in range(sent, events, 100_000):
                ticks = [
                    {"ts": opening_ns + row * 10**6, "symbol": SYMBOLS[row % 4], "price": 100 + row % 97 / 100}
                    for row in range(start, start + 100_000)
                ]
                kafka.send(f"{PREFIX}.ticks", [ticks[row : row + 1000] for row in range(0, len(ticks), 1000)])
            new = events - sent
            wait_for(lambda new=new: worker.metric("gearing_applied_ticks_total") >= new, "the ticks", 300)
            worker.stop()
        sent, seconds = events, []
        for _ in range(5):
            with Worker([book], kafka.address, PREFIX).wait_until_running() as worker:
                seconds.append(worker.metric("gearing_step_duration_seconds_sum", step="recovery"))
                worker.stop()
        medians.append(statistics.median(seconds))
        print(f"recovery with {events:,} events journalled: median {medians[-1]:.2f} s, at most {max(seconds):.2f} s")
    return 0 < medians[-1] < 2 * medians[0]


def main():
    parts = {"random": random_faults, "takeover": takeover, "restart": restart}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--edits", type=int, default=3, help="in turn: an early close, an older file, a refused edit")
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    options = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    passed = True
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
            passed &= parts[name](Path(folder), stack, options)
    return not passed


if __name__ == "__main__":
    sys.exit(main())
