"""One seed's run: made-up days go through the real owner while it is killed, edited and suspended. Then the checks."""

from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from unittest.mock import patch

import orjson
from aiokafka.errors import ProducerFenced

from engine.book.book import Book
from engine.definitions.instants import MINUTE_NS, SECOND_NS
from engine.restatement.corrections import Request
from feeds.files import ReadOptions
from gearing.live.control import SuspendRequest
from gearing.replaying import replay_files
from tests.simulator.days import made_up_days
from tests.simulator.service import Simulated
from tests.support.builders import short


def simulate(seed):
    """Returns the service after its run, having checked it."""
    random = Random(seed)
    days = made_up_days(random)
    # With so short a memory, a handful of events shows what a busy feed shows after minutes.
    remembered = random.choice([0, 4, 30, 100_000])
    with (
        patch.multiple("feeds.ordering.recent", REMEMBERED=remembered, SAVED=min(remembered, 10)),
        patch("engine.restatement.review.EVENTS_PER_SLICE", random.choice([20, 100_000])),
        patch("engine.restatement.journal_range.EVENTS_PER_RUN", random.choice([20, 100_000])),
        patch("gearing.live.corrections.corrector.TAIL_PLAYED_AT_THE_SWAP", random.choice([1, 100_000])),
    ):
        live = Run(days, random).play()
    check(live, replayed(live.book, days.arrivals, days.end_ns + 30 * MINUTE_NS))
    return live


class Run:
    def __init__(self, days, random):
        self._days, self._random = days, random
        self._partitions = {topic: random.choice([1, 2]) for topic in "abc"}
        self._live = Simulated(Book(days.document), wall_ns=days.arrivals[0].at_ns, partitions=self._partitions)
        self._requests = 0

    def play(self):
        live, random = self._live, self._random
        share_read_at_once = random.choice([0.3, 0.9, 1])
        for arrival in self._days.arrivals:
            # A worker that is busy or down reads a backlog later.
            self._pass_time(arrival.at_ns, works=random.random() < share_read_at_once)
            partition = ord(arrival.event["symbol"][-1]) % self._partitions[arrival.topic]
            live.put(arrival.topic, arrival.event, partition=partition)
            if random.random() < 0.08:
                random.choice([self._kill, self._kill, self._lose_a_commit, self._edit, self._suspend, self._restate])()
        self._pass_time(self._days.end_ns - SECOND_NS, works=True)
        live.world.loses_next_commit = False
        live.work()
        live.world.now_ns = self._days.end_ns + 30 * MINUTE_NS + SECOND_NS
        live.work()
        live.ask(SuspendRequest("resume", (), None))
        if not live.book.self_correct:
            self._restate()
        for _ in range(3):
            live.world.now_s += 100
            live.wait(2)
        live.commit()
        return live

    def _pass_time(self, until_ns, works):
        """What has arrived is read within a moment. A correction may then be under way for many turns."""
        world, random = self._live.world, self._random
        if works:
            self._turns(min(until_ns, world.now_ns + SECOND_NS // 2))
            self._turns(until_ns)
        world.now_s += max(until_ns - world.now_ns, 0) / SECOND_NS
        world.now_ns = max(until_ns, world.now_ns)
        world.records_per_poll = random.choice([1, 3, 1000])

    def _turns(self, until_ns):
        live, world = self._live, self._live.world
        (world.background_may_finish.set if self._random.random() < 0.5 else world.background_may_finish.clear)()
        try:
            live.turn(max(until_ns - world.now_ns, 0) / SECOND_NS)
            for _ in range(10_000):
                if not (live.pipeline.is_behind or world.inputs.has_unread):
                    return
                if live.pipeline.awaits_replay:
                    world.background_may_finish.set()
                live.turn()
            raise AssertionError("the owner does not come to rest")
        except ProducerFenced:
            live.restart()

    def _kill(self):
        self._live.world.loses_next_commit = False
        self._live.restart()

    def _lose_a_commit(self):
        self._live.world.loses_next_commit = True

    def _edit(self):
        """Lists an index that starts next year, on a new symbol. It comes first, so every symbol is numbered anew."""
        document = self._live.book.document
        id = f"LISTED {len(document['index'])}"
        listed = short(id=id, underlying=f"under {id}", base_date="2025-06-02")
        self._live.world.loses_next_commit = False
        self._live.restart(book=Book(document | {"index": [listed, *document["index"]]}))

    def _suspend(self):
        self._requests += 1
        reason = self._random.choice(["made up", None])
        self._live.ask(
            SuspendRequest(str(self._requests), (self._random.choice(list(self._live.book.indices)),), reason)
        )

    def _restate(self):
        self._requests += 1
        self._live.ask(Request(str(self._requests), "made up"))


def replayed(book, arrivals, until_ns):
    """What `gearing replay` makes of one file for each topic."""
    with TemporaryDirectory() as folder:
        paths = []
        for topic in sorted({arrival.topic for arrival in arrivals}):
            path = Path(folder, f"{topic}.jsonl")
            path.write_bytes(b"\n".join(orjson.dumps(each.event) for each in arrivals if each.topic == topic))
            paths.append(Path(f"{topic}={path}") if book.sources else path)
        options = ReadOptions(source="a" if book.sources else None, fill_gap=True)
        return [message for messages in replay_files(book, paths, options, until_ns=until_ns) for message in messages]


def check(live, expected):
    """The closes and notices end as the replay's, `seq` has no gap, and the journal replays to the byte."""
    messages = live.messages
    (closes, notices, terms), (right_closes, right_notices, right_terms) = map(as_a_desk_has_it, (messages, expected))
    assert [each for each in live.rejects if each["reason"] == "late"] == []
    assert closes == right_closes
    assert notices == right_notices
    today = max((day for _, day in right_terms), default=None)
    assert {key: each for key, each in terms.items() if key[1] == today and any(each.values())} == {
        key: each for key, each in right_terms.items() if key[1] == today
    }
    for id in live.book.indices:
        numbers = [each["seq"] for each in messages if each["index"] == id]
        assert numbers == list(range(1, len(numbers) + 1))
    assert live.replayed_journal() == live.published
    answered = [answer.id for answer in live.answers() if not answer.error]
    assert len(answered) == len(set(answered))
    assert live.pipeline.engine.late_input() is None


def as_a_desk_has_it(messages):
    """The closes and the notices that hold, and the newest terms. It is written apart from the product's ledger."""
    closes, notices, terms = {}, {}, {}
    for message in messages:
        key, type = (message["index"], message["date"]), message["type"]
        if type == "close" or message.get("scope") == "close":
            closes[key] = (message["unrounded"], message["status"])
        if type == "restated":
            notices[key] = [each for each in notices.get(key, []) if each["type"] not in message["withdrawn"]]
        elif type not in ("open", "level", "close", "provisional_close", "halted", "disparity"):
            body = {name: value for name, value in message.items() if name not in ("seq", "ts", "revision")}
            notices.setdefault(key, []).append(body)
        if type in ("open", "reset") or message.get("scope") == "intraday":
            shown = (message["terms"] or {}) if type == "restated" else message
            terms[key] = {
                name: shown.get(name) for name in ("underlying_ref", "level_ref", "carry", "offset", "holdings")
            }
    for key, held in notices.items():
        if any(each["type"] == "terminated" for each in held) and closes.get(key, (None,))[0] is None:
            closes[key] = (0.0, "ended by a tick")
    closes = {key: close for key, close in closes.items() if close[0] is not None}
    notices = {key: sorted(held, key=lambda each: each["type"]) for key, held in notices.items() if held}
    return closes, notices, terms
