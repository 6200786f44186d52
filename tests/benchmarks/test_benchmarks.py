"""The peers' rules must keep giving Gearing's levels, or the benchmark would compare different jobs."""

import pkgutil

import pytest

import gearing
from benchmarks import history
from benchmarks.__main__ import MEASUREMENTS, parse_choices
from benchmarks.agreement import WrongOutput, check_agreement
from benchmarks.books import HOURS, stoxx_book, write_book
from benchmarks.kernel import batches_of
from benchmarks.peers import plain_history, rules
from benchmarks.report import Measure
from benchmarks.workload import Workload
from engine.core import Engine
from engine.definitions.events import Batch
from feeds.book_file import load_book

WORKLOAD = Workload(6000, symbols=6)


def both_sides(folder, close="17:30", run=rules.run):
    path = write_book(stoxx_book(WORKLOAD, hours=HOURS | {"close": close}), folder)
    book, names = load_book(path), list(WORKLOAD.base_prices)
    ticks = [
        (us / 1e6, names[symbol], price)
        for columns in WORKLOAD.columns()
        for us, symbol, price in zip(*(column.tolist() for column in columns), strict=True)
    ]
    return run(rules.load(path), ticks), Engine(book).step(Batch.join(batches_of(WORKLOAD, book)))


@pytest.mark.parametrize(("close", "further_notices"), [("17:30", set()), ("09:40", {"trigger_ignored"})])
def test_the_peers_rules_give_our_levels(tmp_path, close, further_notices):
    theirs, step = both_sides(tmp_path, close)
    notices = {message["type"] for message in step.messages} - {"open", "level"}
    assert notices == {"trigger", "blackout", "reset", "terminated"} | further_notices
    assert [rejection.reason for rejection in step.rejections] == ["jump"]
    check_agreement("the peer", theirs, step.messages)


def test_recomputing_every_level_gives_our_levels_too(tmp_path):
    def each_tick(families, ticks):
        return [each for ts, symbol, price in ticks for each in rules.recompute(*families[symbol], ts, price)]

    theirs, step = both_sides(tmp_path, run=each_tick)
    check_agreement("the peer", theirs, step.messages)


@pytest.mark.parametrize("field", ["level", "unrounded", "high", "low", "ticks", "seq"])
def test_one_wrong_figure_fails_the_check(tmp_path, field):
    theirs, step = both_sides(tmp_path)
    theirs[-1][field] += 0.01
    with pytest.raises(WrongOutput):
        check_agreement("the peer", theirs, step.messages)


def test_the_plain_loop_gives_our_closes(tmp_path):
    book, closes = history.write_history(tmp_path, days=12)
    plain_history.main(book, closes, tmp_path / "theirs.jsonl")
    messages = gearing.replay(book, closes, closes_only=True).messages
    ours = [message for message in messages if message["type"] == "close"]
    assert len(ours) == 12 * 200
    check_agreement("the plain loop", history.closes_in(tmp_path / "theirs.jsonl"), ours)


def test_a_target_is_judged_on_the_medians():
    assert Measure("", "", [1, 30, 31], "peer", [3, 3, 90], at_least=10).met
    assert Measure("", "", [1, 29, 99], "peer", [1, 3, 3], at_least=10).cells()[-1] == "MISSED"
    assert not Measure("", "s", [1, 2, 2], at_most=1.5).met
    assert not Measure("", "ms", [60], "peer", [90], at_most=50, has_own_target=True).met


def test_each_measurement_can_have_a_size_of_its_own():
    words = ["kernel", "history:0.1", "latency:0.5:1", "--runs", "2"]
    assert parse_choices(words) == [("kernel", 1, 2), ("history", 0.1, 2), ("latency", 0.5, 1)]
    for wrong in ("kernels", "kernel:half", "kernel:0", "kernel:1:0"):
        with pytest.raises(SystemExit):
            parse_choices([wrong])


@pytest.mark.parametrize("place", MEASUREMENTS.values())
def test_every_measurement_still_imports(place):
    assert callable(pkgutil.resolve_name(f"benchmarks.{place}"))
