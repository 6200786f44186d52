"""Ordinary incidents of a trading day, on real Kafka. None may leave a wrong level that looks good.

Each incident has a book and a topic of its own, and one worker runs them all on the wall clock. Times are in seconds
from the moment at which the books are written. Resets take 40 seconds, and all prices are made up.
"""

import time
import uuid
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from tests.simulator.run import as_a_desk_has_it
from tests.support.builders import only
from tests.support.servers import wait_for
from tests.support.worker import Worker, gearing

pytestmark = pytest.mark.servers

SOON_S, LATER_S = 12, 3600
SHORT = (
    'method = "stoxx-leverage"\nunderlying = "U"\nleverage = -1\nborrow_cost = 0\nreset = { wait = 20, window = 20 }\n'
)
PLAIN = f"{SHORT}rate = 0\n"
BOOKS = {
    # The name, then the book's own keys, the index's keys, and when the market closes.
    "cutoff": ("", PLAIN, SOON_S),
    "resumed": ("", PLAIN, SOON_S),
    "history": ("", PLAIN, LATER_S),
    "halted": ("", f'{SHORT}rate = "R"\n', SOON_S),
    "old": ("", PLAIN, LATER_S),
    "delayed": ("delay = 900\n", PLAIN, LATER_S),
    "hedge": ("", 'method = "fx-hedge"\nunderlying = "U"\nspot = "S"\nforward = "F"\n', LATER_S),
    "close": ("max_jump = 10\n", PLAIN, SOON_S),
    "manual": ("self_correct = false\n", PLAIN, LATER_S),
}


class Market:
    def __init__(self, folder, kafka):
        self._kafka = kafka
        self.prefix = f"t{uuid.uuid4().hex[:10]}"
        self.options = "--kafka", kafka.address, "--prefix", self.prefix
        self.paths = {name: folder / f"{name}.toml" for name in BOOKS}
        for name in BOOKS:
            kafka.create(f"{self.prefix}.in.{name}")
        self._zero = datetime.now(UTC).replace(microsecond=0)
        self._hours_east = 12 - self._zero.hour  # In that zone it is about noon, whenever the test runs.
        for name, (keys, index, close_s) in BOOKS.items():
            times = {"open": -1800, "close": close_s, "settle": close_s + 2}
            self.paths[name].write_text(
                f'name = "{name}"\nbase_date = {self.day(-5 if name in ("history", "manual") else -1)}\n{keys}'
                f'topics = ["{self.prefix}.in.{name}"]\n'
                f'[hours]\ncalendar = "ALL-DAYS"\ntimezone = "Etc/GMT{-self._hours_east:+}"\n'
                + "".join(f'{key} = "{self._local(seconds):%H:%M:%S}"\n' for key, seconds in times.items())
                + f"publish_every = {600 if name in ('history', 'manual') else 2}\n"
                + f'[base_prices]\nU = 100\nS = 1\nF = 1\n[[index]]\nid = "{name}"\nbase_level = 1000\n{index}'
            )

    def _local(self, seconds):
        return self._zero + timedelta(hours=self._hours_east, seconds=seconds)

    def day(self, days_from_today):
        return str(self._local(0).date() + timedelta(days=days_from_today))

    def event(self, seconds, price, symbol="U", **more):
        return {"ts": (self._zero + timedelta(seconds=seconds)).isoformat(), "symbol": symbol, "price": price} | more

    def now_s(self):
        return time.time() - self._zero.timestamp()

    def send(self, name, *events):
        self._kafka.send(f"{self.prefix}.in.{name}", events)

    def closes(self, name):
        known = as_a_desk_has_it([each for each in self.levels.read() if each["book"] == name])[0]
        return [known[key] for key in sorted(known)]

    def wait_for_closes(self, name, expected):
        wait_for(lambda: self.closes(name) == expected, lambda: f"{expected}, but there are {self.closes(name)}", 60)


@pytest.fixture(scope="module")
def market(kafka, tmp_path_factory):
    """The worker has come up to the present on what came in time, and the late input has been sent after that."""
    market = Market(tmp_path_factory.mktemp("incidents"), kafka)
    event, official = market.event, market.event(SOON_S + 1, 176, type="close")
    market.send("cutoff", event(-70, 101), event(-20, 160))
    market.send("resumed", event(-700, 101), event(-20, 120))
    market.send("halted", event(-600, 160), event(-20, 120))
    market.send("close", event(-1, 100.05))
    with Worker(market.paths.values(), kafka.address, market.prefix, clock="wall", session_timeout_ms=20_000) as worker:
        worker.wait_until_running(len(BOOKS))
        with kafka.desk(f"{market.prefix}.levels") as market.levels, kafka.desk(f"{market.prefix}.rejects") as rejects:
            market.worker, market.rejects = worker, rejects
            market.levels.wait_for(book="cutoff", type="trigger_ignored")
            market.levels.wait_for(book="resumed", underlying=120)
            market.levels.wait_for(book="halted", type="halted")
            for name in ("history", "manual"):
                market.levels.wait_for(4, book=name, type="close")
            for name in ("old", "delayed", "hedge"):
                market.levels.wait_for(400, book=name, type="level")

            market.send("cutoff", event(-50, 120), event(-35, 160))
            market.send("resumed", event(-600, 160), event(-570, 160), event(-500, 130))
            market.send("halted", {"ts": market.day(-1), "symbol": "R", "price": 0})
            market.send("old", event(market.now_s() - 900, 110))
            market.send("delayed", event(market.now_s() - 898, 110))
            market.send("hedge", *(event(market.now_s(), 1.01, symbol) for symbol in "SF"))
            time.sleep(max(SOON_S - 3 - market.now_s(), 0))  # Sooner, these would be stamped in the future.
            for name in ("cutoff", "resumed", "halted"):
                market.send(name, official)
            market.send("close", official | {"price": 1000.5})
            yield market


@pytest.mark.parametrize("name", ["cutoff", "resumed", "halted"])
def test_a_trigger_in_a_back_fill_or_during_a_halt_gives_its_reset(market, name):
    """The index resets to 400 at 160, and the close of 176 is 10% above that. Without the reset it would be 240."""
    market.wait_for_closes(name, [(approx(360), "official")])
    assert only([each for each in market.levels.messages if each["book"] == name], "reset")
    assert [each for each in market.rejects.read() if each["book"] == name] == []


def test_the_end_of_a_halt_is_logged_and_the_journal_replays_to_the_byte(market, tmp_path):
    market.worker.wait_for_log("halted: halted is no longer halted")
    market.wait_for_closes("halted", [(approx(360), "official")])
    gearing("journal", market.paths["halted"], *market.options, "--out", tmp_path / "journal.jsonl")
    published = [value for value in market.levels.values if b'"book":"halted"' in value]
    assert gearing("replay", market.paths["halted"], tmp_path / "journal.jsonl").stdout.splitlines() == published


def test_closes_that_are_fed_after_the_worker_has_run_their_days_restate_them(market, tmp_path):
    rows = [f"{market.day(number - 5)},U,{100 * 1.1**number}\n" for number in range(1, 5)]
    (tmp_path / "closes.csv").write_text("ts,symbol,price\n" + "".join(rows))
    gearing("feed", market.paths["history"], tmp_path / "closes.csv", *market.options)
    market.wait_for_closes("history", [(approx(1000 * 0.9**number), "official") for number in range(1, 5)])


@pytest.mark.parametrize(("name", "status"), [("old", "stale"), ("delayed", "live")])
def test_a_feed_that_is_15_minutes_old_is_stale_unless_the_book_says_that_it_is_delayed(market, name, status):
    level = market.levels.wait_for(book=name, underlying=110)[0]
    assert (level["level"], level["status"]) == (900, status)


def test_a_hedge_whose_underlying_is_dead_is_stale_while_spot_ticks(market):
    level = market.levels.wait_for(book="hedge", doubts=[{"symbol": "U", "reason": "silent"}])[0]
    assert level["status"] == "stale"


def test_a_close_of_ten_times_the_last_tick_is_rejected(market):
    (reject,) = market.rejects.wait_for(book="close")
    assert (reject["reason"], reject["event"]["type"]) == ("jump", "close")
    market.wait_for_closes("close", [(approx(999.5), "last_price")])


def test_an_operator_takes_in_what_waits_and_what_was_rejected(market):
    tick = market.event(-86_400 - 600, 160)
    market.send("manual", tick, {"ts": market.day(-1), "symbol": "U", "price": 176})
    assert market.rejects.wait_for(book="manual")[0]["reason"] == "late"
    market.worker.wait_for_log("manual: late input of U.* waits for `gearing restate --from-rejects`")
    assert market.closes("manual")[-1] == (1000, "last_price")

    done = gearing("restate", market.paths["manual"], *market.options, "--from-rejects", "--yes")
    assert b"not yet taken in: 1" in done.stderr
    market.wait_for_closes("manual", [(1000, "last_price")] * 3 + [(approx(360), "official")])
    again = gearing("restate", market.paths["manual"], *market.options, "--from-rejects", input=b"n\n")
    assert b"not yet taken in: 0" in again.stderr and b"No close changes" in again.stdout
