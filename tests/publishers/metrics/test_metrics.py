import re
import socket

import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from engine.definitions.instants import SECOND_NS
from engine.errors import ServiceError
from publishers.metrics.collector import COUNTERS, GAUGES, HISTOGRAMS, GearingCollector
from publishers.metrics.overdue import overdue_s
from publishers.metrics.server import serve_metrics
from publishers.metrics.stats import BookStats
from publishers.mqtt import MqttPublisher
from tests.publishers.scenes import EVENTS, Scene
from tests.publishers.venue_scene import venue_scene
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, long, make_batch, make_book, short
from tests.support.prometheus import get, promtool
from tests.support.servers import ROOT


def owner_at(time, scene=None, wall_clock=True):
    scene = scene or Scene()
    stats = BookStats(scene.book, wall_clock, ("junk",))
    stats.assigned = stats.running = True
    stats.committed(scene.until(time), scene.ns(time))
    stats.observe(scene.engine)
    return stats


def exposition(stats, now, mqtt=None):
    registry = CollectorRegistry()
    registry.register(GearingCollector([stats], lambda: True, mqtt, lambda: Scene(stats.book).ns(now)))
    return generate_latest(registry).decode()


def scrape(stats, now):
    """Values by name and label values, the book's left out."""
    return {
        (each.name.removeprefix("gearing_"), *(v for k, v in each.labels.items() if k != "book")): each.value
        for family in text_string_to_metric_families(exposition(stats, now))
        for each in family.samples
    }


def test_a_live_index():
    seen = scrape(owner_at("09:12:00"), "09:12:10")
    assert seen["index_phase", "SHORT", "live"] == 1
    assert (seen["index_level", "SHORT"], seen["index_level", "LONG"]) == (900, 1200)
    assert seen["index_trigger_distance_ratio", "SHORT"] == pytest.approx(0.50 - 0.10)
    assert seen["index_trigger_distance_ratio", "LONG"] == pytest.approx(0.25 + 0.10)
    assert seen["index_price_age_seconds", "SHORT"] == 100
    assert seen["index_published_timestamp_seconds", "SHORT"] == Scene().ns("09:12:00") / SECOND_NS
    assert seen["published_messages_total", "level"] == 2 * 13
    assert seen["published_messages_total", "reset"] == 0


def test_a_blackout_shows_the_last_published_level_and_when_levels_resume():
    seen = scrape(owner_at("09:33:00"), "09:33:00")
    assert seen["index_phase", "SHORT", "blackout"] == 1
    assert seen["index_level", "SHORT"] == 400  # at 170 the engine has 300
    assert seen["index_resumes_timestamp_seconds", "SHORT"] == Scene().ns("09:35:30") / SECOND_NS
    assert ("index_trigger_distance_ratio", "SHORT") not in seen


def test_after_a_reset_the_trigger_is_measured_from_the_average():
    seen = scrape(owner_at("09:40:00"), "09:40:00")
    assert seen["index_trigger_distance_ratio", "SHORT"] == pytest.approx(0.5 - 10 / 160)


def test_what_the_engine_does_after_a_commit_is_not_seen():
    scene = Scene()
    stats = owner_at("09:12:00", scene)
    before = scrape(stats, "09:40:00")
    scene.until("09:40:00")
    after = scrape(stats, "09:40:00")
    assert {key for key in before | after if before.get(key) != after.get(key)} <= {("book_progress_age_seconds",)}


@pytest.mark.parametrize(("events", "official"), [(EVENTS, 1), (EVENTS[:-1], 0)])
def test_whether_the_close_was_official(events, official):
    assert scrape(owner_at("12:00:00", Scene(events=events)), "13:00:00")["index_close_official", "SHORT"] == official


@pytest.mark.parametrize(("wall_clock", "hours"), [(True, 3 * 24), (False, 3 * 24 - 2)])
def test_ages_follow_the_books_clock(wall_clock, hours):
    scene = Scene(make_book(short(rate="R")), [(FRIDAY, "R", 3), *EVENTS])
    seen = scrape(owner_at("10:00:00", scene, wall_clock), "12:00:00")
    assert seen["rate_age_seconds", "R"] == seen["index_rate_age_seconds", "SHORT"] == hours * 3600


def test_a_halted_index_has_a_phase_and_no_level():
    seen = scrape(owner_at("09:05:00", Scene(make_book(short(rate="R")))), "09:05:00")
    assert [key for key in seen if key[0].startswith("index_")] == [("index_phase", "SHORT", "halted")]


def test_a_former_owner_shows_no_index():
    stats = owner_at("09:12:00")
    stats.assigned = stats.running = False
    assert not [key for key in scrape(stats, "09:12:00") if key[0].startswith("index_")]


def test_the_delay_is_counted_once_for_each_minute():
    scene = Scene()
    stats = BookStats(scene.book, True, ())
    stats.committed(scene.until("09:01:00"), scene.ns("09:01:00.250"))
    seen = scrape(stats, "09:02:00")
    assert [seen["publication_delay_seconds_bucket", le] for le in ("0.2", "0.3", "60.0", "300.0")] == [0, 1, 1, 2]
    assert seen[("publication_delay_seconds_sum",)] == pytest.approx(60.25 + 0.25)


def test_step_times_fall_in_their_buckets():
    stats = BookStats(Scene().book, True, ())
    for seconds in (0.001, 0.002, 99):
        stats.timed("commit", seconds)
    seen = scrape(stats, "09:00:00")
    buckets = [seen["step_duration_seconds_bucket", le, "commit"] for le in ("0.0003", "0.001", "30.0", "+Inf")]
    assert buckets == [0, 1, 2, 3]
    assert seen["step_duration_seconds_sum", "commit"] == pytest.approx(99.003)


NOTE = {"id": "NOTE", "method": "note", "underlying": "U", "fee": 0, "base_level": 100, "market": "M"}
NOTE |= {"disparity_limit": 3, "compare_with": "P"}
WITH_SIDE_PRICES = sorted(
    [
        *EVENTS,
        (f"{MONDAY}T09:29:00", "M", 153),
        (f"{MONDAY}T09:29:00", "P", 125),
        (f"{MONDAY}T11:40:00", "P", 160, "close"),
    ],
    key=lambda event: event[0],
)


def test_a_note_is_held_against_its_market_and_its_provider_while_their_prices_are_fresh():
    def at(time):
        seen = scrape(owner_at(time, Scene(make_book(NOTE), WITH_SIDE_PRICES)), time)
        assert seen["note_disparity_limit_ratio", "NOTE"] == 0.03
        return seen.get(("note_disparity_ratio", "NOTE")), seen.get(("index_provider_gap_bp", "NOTE"))

    assert at("09:30:00") == pytest.approx((153 / 150 - 1, 2000))
    assert at("10:30:00") == (None, None)
    assert at("12:00:00") == (None, pytest.approx(1000))  # 176 against 160


def test_a_message_counts_once_for_each_reason_to_doubt_it():
    stats = BookStats(Scene().book, False, ())
    doubts = [
        {"symbol": symbol, "reason": reason}
        for symbol, reason in zip("ABC", ("silent", "silent", "rate_jump"), strict=True)
    ]
    stats.committed([{"type": "open", "doubts": doubts}, {"type": "open"}], 0)
    seen = scrape(stats, "09:00:00")
    assert [seen["doubted_messages_total", reason] for reason in ("silent", "rate_jump", "far_close")] == [1, 1, 0]


def test_a_delayed_book_is_measured_against_the_clock_that_it_runs_on():
    scene = Scene(make_book(short(), delay=900))
    stats = BookStats(scene.book, True, ())
    stats.assigned = stats.running = True
    scene.until("09:11:00")
    stats.committed(scene.until("09:12:00"), scene.ns("09:27:00.250"))
    stats.observe(scene.engine)
    seen = scrape(stats, "09:27:10")
    assert (seen[("book_overdue_seconds",)], seen["index_price_age_seconds", "SHORT"]) == (0, 100)
    assert seen[("publication_delay_seconds_sum",)] == pytest.approx(0.25)
    assert overdue_s(stats, scene.ns("09:28:45")) == 45


SHORT_ALONE = make_book(short())
WITH_BREAK = make_book(long(), hours={"breaks": [["10:00", "10:30"]]})
WITH_HOLIDAY = make_book(long(), hours={"closed": [TUESDAY]})


@pytest.mark.parametrize(
    ("book", "stuck_at", "now", "late_s"),
    [
        (SHORT_ALONE, "09:12:00", "09:12:59", 0),
        (SHORT_ALONE, "09:12:00", "09:13:45", 45),
        (SHORT_ALONE, "08:00:00", "09:00:40", 40),
        (SHORT_ALONE, "09:22:00", "09:23:40", 40),  # triggered, and still publishing
        (SHORT_ALONE, "09:25:10", "09:35:29", 0),  # the blackout is known from the trigger on
        (SHORT_ALONE, "09:26:00", "09:35:29", 0),
        (SHORT_ALONE, "09:26:00", "09:36:10", 40),
        (make_book(short(), long()), "09:26:00", "09:27:40", 40),  # one index's blackout excuses no other
        (WITH_BREAK, "10:00:00", "10:29:00", 0),
        (WITH_BREAK, "10:00:00", "10:30:40", 40),
        (SHORT_ALONE, "11:00:00", "11:59:00", 0),
        (SHORT_ALONE, "11:00:00", "12:00:40", 40),  # the close
        (SHORT_ALONE, "12:00:00", f"{TUESDAY}T08:59:00", 0),
        (WITH_HOLIDAY, "12:00:00", f"{TUESDAY}T10:00:00", 0),
        (WITH_HOLIDAY, "12:00:00", "2024-01-10T09:00:40", 40),
        (make_book(short(rate="R")), "09:12:00", "10:00:00", 0),  # halted
        (make_book(long(base_date=MONDAY)), "09:12:00", "13:00:00", 0),  # not started
    ],
)
def test_how_late_a_stuck_engine_is(book, stuck_at, now, late_s):
    assert overdue_s(owner_at(stuck_at, Scene(book)), Scene(book).ns(now)) == late_s


def test_a_tick_on_the_minute_does_not_count_as_that_minutes_level():
    scene = Scene()
    stats = owner_at("09:05:30", scene)
    scene.engine.step(make_batch(scene.book, [(f"{MONDAY}T09:06:00", "U", 101)]))
    stats.observe(scene.engine)
    assert overdue_s(stats, scene.ns("09:06:40")) == 40


@pytest.mark.parametrize(("now", "late_s"), [("09:05:50", None), ("09:06:40", 40), ("15:00:00", None)])
def test_a_worker_that_never_reached_kafka_knows_that_levels_are_due(now, late_s):
    stats = BookStats(SHORT_ALONE, True, ())
    stats.started_ns = Scene().ns("09:05:30")
    assert overdue_s(stats, Scene().ns(now)) == late_s


@pytest.mark.servers
def test_every_metric_is_exported_and_passes_promtool_whatever_the_names():
    name = 'a"b\\c,d{}é'
    book = make_book(short(id=name, rate="R"), long(), NOTE, name=name)
    mqtt, exported = MqttPublisher("mqtt://127.0.0.1", "p", lambda _: None, lambda _: None), set()
    for time in ("09:30:00", "12:00:00"):
        stats = owner_at(time, Scene(book, [(FRIDAY, "R", 3), *WITH_SIDE_PRICES]))
        stats.lag = {("ticks", 0): 5}
        stats.symbols_on_backup = {"backup": 0}
        promtool("check", "metrics", text=(text := exposition(stats, time, mqtt)))
        families = list(text_string_to_metric_families(text))
        assert {each.labels.get("index") for family in families for each in family.samples} == {
            None,
            name,
            "LONG",
            "NOTE",
        }
        exported |= {family.name.removeprefix("gearing_") for family in families}
    families = text_string_to_metric_families(exposition(owner_at("09:12:00", venue_scene()), "09:12:00"))
    exported |= {family.name.removeprefix("gearing_") for family in families}
    assert exported == {*COUNTERS, *HISTOGRAMS, *GAUGES}


def test_the_manual_lists_every_metric():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference/monitoring.md").read_text()))
    assert {*(f"{name}_total" for name in COUNTERS), *HISTOGRAMS, *GAUGES} - listed == set()


def test_health_follows_progress():
    first, second = (BookStats(make_book(short(), name=name), True, ()) for name in "ab")
    member = [False]
    with serve_metrics("127.0.0.1", 0, [first, second], lambda: member[0], None) as port:

        def ask(*paths):
            return [get(f"http://127.0.0.1:{port}/{path}") for path in paths]

        def statuses():
            return [status for status, _ in ask("healthz", "readyz")]

        assert ask("healthz", "readyz") == [(200, "ok\n"), (503, "not in the consumer group\n")]
        member[0] = True
        first.progressed_at -= 3600
        assert statuses() == [200, 200]  # a standby
        first.assigned = second.assigned = second.running = True
        assert ask("healthz", "readyz") == [(200, "ok\n"), (503, "a: not running\n")]
        first.running = True
        assert statuses() == [200, 200]
        first.progressed_at -= 61
        assert statuses() == [200, 503]
        second.progressed_at -= 61
        assert statuses() == [503, 503]
        assert [status for status, _ in ask("metrics?x=1", "other")] == [200, 404]


def test_a_taken_port_names_the_cure():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(ServiceError, match="--metrics-port"),
        serve_metrics("127.0.0.1", taken.getsockname()[1], [], lambda: True, None),
    ):
        pass


def test_a_shut_venue_is_a_phase_and_no_stale_feed():
    seen = scrape(owner_at("09:12:00", venue_scene()), "09:12:10")
    assert seen["venue_phase", "closed", "WEEKDAYS"] == 1
    assert ("index_price_age_seconds", "N") not in seen
    assert seen["note_proxy_age_seconds", "N"] == 130
    assert (seen["index_level", "N"], seen["note_fair_value", "N"]) == (11_000, 12_100)
    assert seen["note_fair_disparity_ratio", "N"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("time", "phase", "age"), [("10:03:00", "live", 120), ("10:30:00", "break", None), ("10:41:00", "live", 60)]
)
def test_a_venues_price_ages_only_while_it_trades(time, phase, age):
    seen = scrape(owner_at(time, venue_scene()), time)
    assert (seen["venue_phase", phase, "WEEKDAYS"], seen.get(("index_price_age_seconds", "N"))) == (1, age)
