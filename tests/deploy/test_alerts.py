"""Each alert firing and staying quiet, under `promtool test rules`. A value a minute, judged at the tenth."""

import re

import pytest
import yaml

from engine.messages.types import DOUBT_REASONS
from publishers.metrics.collector import COUNTERS, GAUGES
from publishers.web import monitoring
from tests.support.prometheus import FOLDER, promtool
from tests.support.servers import ROOT

RULES = {
    rule["alert"]: rule
    for group in yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"]
    for rule in group["rules"]
}
A, B = '{book="b", instance="a"}', '{book="b", instance="b"}'
INDEX = '{book="b", index="I", instance="a"}'
DAY_S = 86_400


def phase(name):
    return f'gearing_index_phase{{book="b", index="I", instance="a", phase="{name}"}}'


def ended(level=0, days_ago=0, in_phase="ended"):
    return {
        phase(in_phase): 1,
        f"gearing_index_level{INDEX}": level,
        f"gearing_index_published_timestamp_seconds{INDEX}": 5 * DAY_S,
        f"gearing_book_clock_timestamp_seconds{A}": (5 + days_ago) * DAY_S + 600,
    }


def trigger(distance, threshold):
    return {f"gearing_index_trigger_distance_ratio{INDEX}": distance, f"gearing_index_trigger_ratio{INDEX}": threshold}


def prices(age_s, stale_after_s):
    return {f"gearing_index_price_age_seconds{INDEX}": age_s, f"gearing_book_stale_after_seconds{A}": stale_after_s}


OVERDUE_A, OVERDUE_B = f"gearing_book_overdue_seconds{A}", f"gearing_book_overdue_seconds{B}"
RUNNING_A, RUNNING_B = f"gearing_book_running{A}", f"gearing_book_running{B}"
REJECTED = 'gearing_rejected_events_total{book="b", reason="junk"}'
RATE_AGE = 'gearing_rate_age_seconds{book="b", symbol="R"}'
LAG = 'gearing_consumer_lag_messages{{book="b", partition="{}"}}'.format
UP = 'up{job="gearing", instance="a"}'
DOUBTED = 'gearing_doubted_messages_total{{book="b", reason="{}"}}'.format
PUBLISHED = 'gearing_published_messages_total{{book="b", type="{}"}}'.format
GAP = f"gearing_index_provider_gap_bp{INDEX}"


def disparity(ratio):
    return {f"gearing_note_disparity_ratio{INDEX}": ratio, f"gearing_note_disparity_limit_ratio{INDEX}": 0.03}


HISTORY_UP = 'up{job="gearing-history", instance="a"}'
FAULT = 'gearing_history_fault{{part="{}"}}'.format
FIRING = [
    ("GearingHistoryDown", {HISTORY_UP: "1x5 0x5"}),
    ("GearingHistoryNotCurrent", {"gearing_history_current": "1x5 0x5"}),
    ("GearingHistoryDiskLow", {"gearing_history_disk_free_bytes": 5e8}),
    ("GearingHistoryMissingDays", {'gearing_history_missing_spans{book="b"}': 1}),
    ("GearingEndOfDayFailing", {FAULT("end_of_day"): 1}),
    ("GearingProviderGap", {GAP: -6}),
    ("GearingNoteDisparity", disparity(-0.04)),
    ("GearingNoteRedemption", {PUBLISHED("redemption"): "0x7 1x3"}),
    *(("GearingDoubts", {DOUBTED(reason): "0x7 1x3"}) for reason in DOUBT_REASONS if reason != "late_input"),
    ("GearingLateInputWaiting", {f"gearing_late_input_waiting_seconds{A}": 61}),
    ("GearingCloseOverdue", {f"gearing_held_close_age_seconds{A}": 901}),
    ("GearingRequestWaiting", {f"gearing_requests_waiting{A}": 1}),
    ("GearingRequestRefused", {f"gearing_requests_refused_total{A}": "0x7 1x3"}),
    ("GearingEditRefused", {f"gearing_book_edit_refused{A}": 1, f"gearing_book_edit_refused{B}": 0}),
    ("GearingFileOutdated", {f"gearing_book_file_outdated{A}": 1}),
    ("GearingBookGivenUp", {f"gearing_book_given_up{A}": 1}),
    ("GearingMqttDenied", {'gearing_mqtt_denied_messages_total{instance="a"}': "0x7 1x3"}),
    ("GearingMissedMinute", {OVERDUE_A: "0x5 60+60x5"}),
    ("GearingMissedMinute", {OVERDUE_A: "0x5 stale", OVERDUE_B: 9000}),  # the owner died, and the standby is idle
    ("GearingNoOwner", {RUNNING_A: "1x5 0x5", RUNNING_B: 0}),
    ("GearingNoOwner", {RUNNING_A: "1x3 stale"}),  # the only worker died
    ("GearingIndexHalted", {phase("halted"): 1}),
    ("GearingIndexEnded", ended()),
    ("GearingCloseNotOfficial", {f"gearing_index_close_official{INDEX}": 0}),
    ("GearingNearTrigger", trigger(0.04, 0.25)),
    ("GearingNearTrigger", trigger(-0.1, 0.25)),  # past it, too late in the day for a reset
    ("GearingTriggered", {f"gearing_index_resumes_timestamp_seconds{INDEX}": 900}),
    ("GearingStaleFeed", prices("0+60x10", 300)),
    ("GearingOldRate", {RATE_AGE: 12 * DAY_S}),
    ("GearingLag", {LAG(0): 6000, LAG(1): 6000}),
    ("GearingRejects", {REJECTED: "0x7 1x3"}),
    ("GearingFailover", {'gearing_failover_symbols{book="b", source="s"}': "0x7 3x3"}),
    ("GearingSchemaRegistryDown", {f"gearing_schema_registry_down{A}": "0x7 1x3"}),
    ("GearingBookGap", {f"gearing_book_gaps{A}": 1}),
    ("GearingWorkerDown", {UP: "1x5 0x5"}),
    ("GearingWorkerDown", {'up{job="other"}': 1}),
    ("GearingBookFailing", {f"gearing_book_failures_total{A}": "0+1x10"}),
    ("GearingMqttDown", {'gearing_mqtt_connected{instance="a"}': "1x5 0x5"}),
]
QUIET = [
    ("GearingHistoryDown", {HISTORY_UP: 1, UP: 0}),
    ("GearingHistoryNotCurrent", {"gearing_history_current": "1x8 0 0"}),
    ("GearingHistoryDiskLow", {"gearing_history_disk_free_bytes": 5e9}),
    ("GearingHistoryMissingDays", {'gearing_history_missing_spans{book="b"}': 0}),
    ("GearingEndOfDayFailing", {FAULT("end_of_day"): 0, FAULT("kafka"): 1}),
    ("GearingProviderGap", {GAP: "1x7 90x3"}),  # the provider's level lags a jump
    ("GearingNoteDisparity", disparity(0.03)),
    ("GearingNoteRedemption", {PUBLISHED("redemption"): 0, PUBLISHED("level"): "0+1x10"}),
    ("GearingDoubts", {DOUBTED("late_input"): "0x7 1x3", DOUBTED("silent"): 4}),
    ("GearingLateInputWaiting", {f"gearing_late_input_waiting_seconds{A}": 2}),
    ("GearingCloseOverdue", {f"gearing_held_close_age_seconds{A}": 300}),
    ("GearingRequestWaiting", {f"gearing_requests_waiting{A}": "0x8 1x2"}),
    ("GearingRequestRefused", {f"gearing_requests_refused_total{A}": 3}),
    ("GearingEditRefused", {f"gearing_book_edit_refused{A}": 0}),
    ("GearingFileOutdated", {f"gearing_book_file_outdated{A}": "0x8 1x2"}),  # an edit is being rolled out
    ("GearingBookGivenUp", {f"gearing_book_given_up{A}": 0}),
    ("GearingMqttDenied", {'gearing_mqtt_denied_messages_total{instance="a"}': 7}),
    ("GearingMissedMinute", {OVERDUE_A: 0, phase("blackout"): 1}),
    ("GearingMissedMinute", {OVERDUE_A: 0.3, OVERDUE_B: 9000}),  # a standby knows of no level
    ("GearingMissedMinute", {OVERDUE_A: "0x9 stale", OVERDUE_B: 9000}),  # a takeover has just begun
    ("GearingNoOwner", {RUNNING_A: "1x5 stale", RUNNING_B: "0x5 1x5"}),
    ("GearingIndexHalted", {phase("blackout"): 1}),
    ("GearingIndexEnded", ended(days_ago=1)),
    ("GearingIndexEnded", ended(level=812)),  # retired
    ("GearingIndexEnded", ended(in_phase="live")),  # only STOXX ends an index within the day
    ("GearingCloseNotOfficial", {f"gearing_index_close_official{INDEX}": "0x5 1x5"}),
    ("GearingNearTrigger", trigger(0.04, 0.0625)),
    ("GearingTriggered", {f"gearing_index_resumes_timestamp_seconds{INDEX}": "540x8 stale"}),
    ("GearingStaleFeed", prices("0+60x10", 900)),
    ("GearingStaleFeed", prices("1x9 3600", 300)),  # the first moment after a break
    ("GearingOldRate", {RATE_AGE: 10 * DAY_S}),
    ("GearingLag", {LAG(0): "0x9 900000"}),
    ("GearingRejects", {REJECTED: 7}),
    ("GearingFailover", {'gearing_failover_symbols{book="b", source="s"}': "3x7 0x3"}),
    ("GearingSchemaRegistryDown", {f"gearing_schema_registry_down{A}": "0x9 1"}),
    ("GearingBookGap", {f"gearing_book_gaps{A}": 0}),
    ("GearingWorkerDown", {UP: "1x9 0"}),
    ("GearingBookFailing", {f"gearing_book_failures_total{A}": "0x5 1x5"}),
    ("GearingMqttDown", {'gearing_mqtt_connected{instance="a"}': "1x9 0"}),
]


def unit_test(alert, series, fires):
    firing = f'count(ALERTS{{alertname="{alert}", alertstate="firing"}}) or vector(0)'
    return {
        "name": f"{alert} on {series}",
        "input_series": [
            {"series": name, "values": values if isinstance(values, str) else f"{values}+0x10"}
            for name, values in series.items()
        ],
        "promql_expr_test": [{"expr": firing, "eval_time": "10m", "exp_samples": [{"labels": "{}", "value": fires}]}],
    }


def run_unit_tests(tests, path):
    tests = [test | {"interval": "1m"} for test in tests]
    path.write_text(yaml.safe_dump({"rule_files": [str(FOLDER / "alerts.yml")], "tests": tests}))
    promtool("test", "rules", path)


@pytest.mark.servers
@pytest.mark.parametrize(("cases", "fires"), [(FIRING, 1), (QUIET, 0)], ids=["firing", "quiet"])
def test_every_alert(cases, fires, tmp_path):
    assert {alert for alert, _ in cases} == set(RULES)
    run_unit_tests([unit_test(*case, fires) for case in cases], tmp_path / "test.yml")


@pytest.mark.servers
def test_a_trigger_says_when_levels_resume(tmp_path):
    summary = "I is resetting. The blackout is planned; levels resume at 1970-01-01 00:15:00 +0000 UTC."
    expected = {
        "exp_labels": {"book": "b", "index": "I", "severity": "info"},
        "exp_annotations": {"summary": summary, "runbook": "docs/guides/runbook.md#gearingtriggered"},
    }
    test = unit_test("GearingTriggered", {f"gearing_index_resumes_timestamp_seconds{INDEX}": 900}, 1)
    check = {"alertname": "GearingTriggered", "eval_time": "10m", "exp_alerts": [expected]}
    run_unit_tests([test | {"alert_rule_test": [check]}], tmp_path / "test.yml")


def test_rules_use_only_metrics_that_exist():
    used = {name for rule in RULES.values() for name in re.findall(r"gearing_(\w+)", rule["expr"])}
    assert (
        used - {*(f"history_{name}" for name in monitoring.GAUGES), *GAUGES, *(f"{name}_total" for name in COUNTERS)}
        == set()
    )


def test_every_alert_links_to_its_entry_in_the_runbook():
    entries = re.findall(r"^## (Gearing\w+)$", (ROOT / "docs/guides/runbook.md").read_text(), re.MULTILINE)
    links = {alert: rule["annotations"]["runbook"] for alert, rule in RULES.items()}
    assert links == {alert: f"docs/guides/runbook.md#{alert.lower()}" for alert in entries}
