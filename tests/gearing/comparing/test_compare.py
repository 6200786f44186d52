"""`gearing compare`. The data is made up, so that every gap can be worked out by hand."""

import csv
import shlex
from datetime import date
from pathlib import Path

import orjson
import pytest
from pytest import approx
from typer.testing import CliRunner

import gearing
from engine.errors import GearingError
from engine.storage import journal
from feeds.journal_file import JournalLines
from gearing.cli import build_app
from gearing.comparing.closes import closes_of
from gearing.comparing.published import rounding_step
from tests.publishers.scenes import EVENTS as SCENE
from tests.publishers.scenes import Scene
from tests.simulator.service import Simulated
from tests.support.builders import MONDAY

BOOK = """name = "small"
base_date = 2024-01-05
hours = { calendar = "WEEKDAYS", timezone = "UTC", open = "09:00", close = "11:00", settle = "12:00" }
"""
INDEX = """[[index]]
id = "{id}"
method = "stoxx-leverage"
underlying = "U"
leverage = {leverage}
base_level = {base_level}
rate = 0
borrow_cost = 0
"""
EVENTS = "date,U\n2024-01-05,100\n2024-01-08,110\n2024-01-09,99\n2024-01-10,99\n2024-01-11,108.9\n"
RIGHT = {"2024-01-08": 900, "2024-01-09": 990, "2024-01-10": 990, "2024-01-11": 891}
"""The closes of the -1x index, for moves of +10%, -10%, 0 and +10%."""


def book(id="S", leverage=-1, base_level=1000):
    return BOOK + INDEX.format(id=id, leverage=leverage, base_level=base_level)


def series(closes):
    return "date,close\n" + "".join(f"{day},{level}\n" for day, level in closes.items())


def invoke(*arguments):
    return CliRunner().invoke(build_app(), list(arguments), catch_exceptions=False)


@pytest.fixture
def compare(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def compare(published, *options, against="S=published.csv", text=None, events=EVENTS, status=0):
        Path("book.toml").write_text(text or book())
        Path("events.csv").write_text(events)
        Path("published.csv").write_text(published if isinstance(published, str) else series(published))
        result = invoke("compare", "book.toml", "events.csv", "--against", against, *options)
        assert result.exit_code == status, result.output
        return orjson.loads(result.stdout)["indices"] if "--json" in options else result.stdout

    return compare


def test_a_wrong_close_shows_once_in_the_drift_and_twice_in_the_daily_error(compare):
    (report,) = compare(RIGHT | {"2024-01-09": 1000}, "--json", status=1)
    assert [day["drift_bp"] for day in report["days"]] == approx([0, -100, 0, 0], abs=1e-9)
    assert [day["daily_error_bp"] for day in report["days"]] == approx([0, -100, 100 / 0.99, 0], abs=1e-9)
    assert report["first_beyond"] == "2024-01-09"


def test_every_close_is_shown_beside_ours(compare):
    text = compare(RIGHT)
    assert "2024-01-09 990.00 990.00 +0.00 +0.00" in " ".join(text.split())
    assert "S agrees" in text
    assert "explain" not in text


def test_the_command_that_is_offered_explains_the_first_bad_day(compare):
    published = "date,kind,close\n2024-01-08,TR,900\n2024-01-08,PR,1\n2024-01-09,TR,991\n2024-01-10,TR,991\n"
    text = compare(published, "--where", "kind=TR", "--date-order", "dmy", status=1)
    command = shlex.split(text.splitlines()[-1])
    assert command[-6:] == ["--date-order", "dmy", "--index", "S", "--at", "2024-01-09"]
    assert "990" in invoke(*command[1:]).stdout


def test_that_command_leaves_out_a_clock_column_that_only_the_provider_has(compare):
    published = "date,at,close\n2024-01-08,11:00,900\n2024-01-09,11:00,991\n2024-01-10,11:00,991\n"
    command = shlex.split(compare(published, "--clock-column", "at", status=1).splitlines()[-1])
    assert "--clock-column" not in command
    assert "990" in invoke(*command[1:]).stdout


@pytest.mark.parametrize(
    ("base_level", "published", "options", "status"),
    [
        # A move of +0.0123% takes 1000 to 999.877.
        (1000, 999.88, (), 0),
        (1000, 999.87, (), 1),
        (1000, 999.90, ("--rounding", "0.05"), 0),
        (1000, 999.85, ("--rounding", "0.05"), 1),
        (1000, 999.877, (), 0),
        (1000, 999.878, (), 1),
        # From 1000.01 ours is 999.887. The provider's base may have been 1000.006, which gives 999.88.
        (1000.01, 999.88, (), 0),
        (1000.01, 999.87, (), 1),
    ],
)
def test_rounding_is_allowed_for_and_no_more(compare, base_level, published, options, status):
    events = "date,U\n2024-01-05,100\n2024-01-08,100.0123\n"
    arguments = ({"2024-01-08": published}, "--tolerance-bp", "0", *options)
    assert ("differs" in compare(*arguments, text=book(base_level=base_level), events=events, status=status)) == status


@pytest.mark.parametrize(("tolerance", "status"), [("9.9", 1), ("10.1", 0)])
def test_the_tolerance_is_in_basis_points(compare, tolerance, status):
    assert ("BEYOND" in compare({"2024-01-08": 900.9}, "--tolerance-bp", tolerance, status=status)) == status


@pytest.mark.parametrize(
    ("levels", "step"),
    [
        ([round(200 + 0.05 * number, 2) for number in range(20)], 0.05),
        ([round(200 + 0.07 * number, 2) for number in range(20)], 0.01),
        ([round(200 + 0.3 * number, 1) for number in range(20)], 0.1),
        ([200.05, 200.1], 0.01),
        ([1000.0], 0.01),
        ([1.2345], 0.0001),
    ],
)
def test_the_step_is_found_from_the_closes(levels, step):
    assert rounding_step(levels, our_decimals=4) == step


def test_noise_from_32_bits_is_not_taken_for_decimals(compare):
    (report,) = compare({"2024-01-08": "900.0399780273438"}, "--json")
    assert (report["days"][0]["published"], report["rounding_step"]) == (900.04, 0.01)


def test_the_providers_file_is_read_like_any_other(compare):
    published = "Closes, made up\n\nDatum;Other;Short\n11.01.2024;5,5;891,00\n10.01.2024;5,5;\n09.01.2024;5,5;990,00\n"
    (report,) = compare(published, "--json", "--date-order", "dmy", against="S=published.csv:Short")
    assert [(day["date"], day["published"]) for day in report["days"]] == [("2024-01-09", 990), ("2024-01-11", 891)]


def test_published_closes_may_lie_years_apart(compare):
    assert "Compared 1 close" in compare({"2020-12-31": 5, "2024-01-08": 900, "2027-12-31": 5})


def test_one_file_may_hold_several_indices(compare):
    text = book() + INDEX.format(id="S2", leverage=-2, base_level=1000)
    reports = compare("date,S2,S\n2024-01-08,801,900\n", "--json", against="published.csv", text=text, status=1)
    assert [(each["index"], each["agrees"]) for each in reports] == [("S", True), ("S2", False)]


def test_an_index_that_such_a_file_lacks_is_named(compare):
    compare("date,S2,S\n2024-01-08,,900\n")
    Path("book.toml").write_text(book() + INDEX.format(id="S2", leverage=-2, base_level=1000))
    assert (
        "no published close of S2" in invoke("compare", "book.toml", "events.csv", "--against", "published.csv").stderr
    )


def test_a_day_that_a_daily_series_lacks_points_to_the_calendar(compare):
    published = {"2024-01-08": 900, "2024-01-09": 990, "2024-01-11": 891, "2024-01-12": 891}
    assert "Only we have a close on 2024-01-10." in compare(published, events=f"{EVENTS}2024-01-12,108.9\n")


@pytest.mark.parametrize(
    ("published", "words"),
    [
        (RIGHT | {"2024-01-06": 1000}, "Only the provider has a close on 2024-01-06."),
        (RIGHT | {"2024-01-12": 1}, "Not compared: 1 published close after our last, of 2024-01-11."),
        (RIGHT | {"2024-01-05": 1234.5}, "The provider closed at 1,234.5 on the base date"),
        ("date,close\n2024-01-08,5\n2024-01-08,900\n", "different closes for 2024-01-08"),
        ({"2024-01-08T10:00": 5, "2024-01-08T11:00": 900}, "The day's last level stands in."),
    ],
)
def test_what_could_not_be_compared_is_said(compare, published, words):
    assert words in compare(published)


@pytest.mark.parametrize(("published", "status"), [(0, 0), (12.5, 1)])
def test_an_index_that_ends_within_a_day_closes_at_zero(compare, published, status):
    events = "ts,symbol,price\n2024-01-05,U,100\n2024-01-08T10:00,U,250\n"
    (report,) = compare({"2024-01-08": published}, "--json", events=events, status=status)
    assert (report["days"][0]["ours"], report["days"][0]["events"]) == (0, ["terminated"])


def test_a_halt_after_the_last_published_day_does_not_matter(compare):
    text = book().replace("rate = 0", 'rate = [{ value = 0 }, { from = 2024-01-09, symbol = "MISSING" }]')
    assert "S agrees" in compare({"2024-01-08": 900}, text=text)
    with pytest.raises(GearingError, match="MISSING"):
        compare(RIGHT, text=text)


def test_the_table_and_the_picture_keep_an_id_as_text(compare):
    published = RIGHT | {"2024-01-11": 900}
    compare(published, "--out", "t.csv", "--plot", "p.svg", against="published.csv", text=book("+$S$"), status=1)
    last = list(csv.DictReader(Path("t.csv").read_text().splitlines()))[-1]
    assert (last["index"], float(last["drift_bp"]), last["is_beyond"]) == ("'+$S$", approx(-100), "true")
    assert "+$S$: differs from 2024-01-11" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("published", "options", "against", "words"),
    [
        (RIGHT, (), "SS=published.csv", "the book has no index SS. Did you mean `S`?"),
        (RIGHT, (), "S=absent.csv", "absent.csv"),
        ({"2023-01-09": 5}, (), "published.csv", "no day can be compared"),
        ({"2024-01-08": ""}, (), "published.csv", "it holds no close"),
        ({"2024-01-08": 900, "2024-01-09": 990, "2024-01-10": "soon"}, (), "published.csv", "published.csv:4"),
        (RIGHT, ("--tolerance-bp", "nan"), "published.csv", "--tolerance-bp nan: this is out of range"),
        (RIGHT, ("--where", "kind=TR"), "published.csv", "--where kind: no file has this column"),
        (RIGHT, ("--out", "published.csv"), "S=published.csv:close", "this is one of the input files"),
        (RIGHT, ("--plot", "picture.gif"), "published.csv", "end the name in .png"),
    ],
)
def test_a_mistake_is_named_and_never_passes_for_agreement(compare, published, options, against, words):
    with pytest.raises(GearingError) as error:
        compare(published, *options, against=against)
    assert words in str(error.value)


def test_a_journal_is_compared_as_it_was_last_restated(compare):
    compare(RIGHT)
    service = Simulated(gearing.load_book("book.toml"))
    service.send(
        [
            {"ts": "2024-01-05", "symbol": "U", "price": 100},
            {"ts": "2024-01-08T10:00", "symbol": "U", "price": 105},
            {"ts": "2024-01-08T13:00", "type": "heartbeat"},
            {"ts": "2024-01-08", "symbol": "U", "price": 110},
            {"ts": "2024-01-08T14:00", "type": "heartbeat"},
        ]
    )
    messages = list(map(orjson.loads, service.published))
    assert [each["level"] for each in messages if each["type"] in ("close", "restated")] == [950, 900]
    lines = JournalLines("small")
    entries = (lines.entry(journal.decode(entry)) for entry in service.journal)
    Path("journal.jsonl").write_bytes(b"".join([lines.start(), *entries, lines.end()]))
    result = invoke("compare", "book.toml", "journal.jsonl", "--against", "published.csv", "--json")
    (report,) = orjson.loads(result.stdout)["indices"]
    assert [(day["ours"], day["events"]) for day in report["days"]] == [(900, ["restated"])]


def test_a_reset_that_was_withdrawn_is_not_among_the_days_events():
    scene = Scene(events=[*SCENE[:3], (f"{MONDAY}T09:21:00", "U", 110)])
    published = scene.until("12:00:00")
    assert closes_of([published], ["SHORT"])["SHORT"][date(2024, 1, 8)].events == ("reset", "last_price")
    close = closes_of([published, scene.cancel_tick("09:20:30")], ["SHORT"])["SHORT"][date(2024, 1, 8)]
    assert (close.level, close.events) == (900, ("restated", "last_price"))


def test_a_held_close_is_compared_as_provisional_until_it_is_released():
    envelope = {"book": "b", "index": "S", "date": MONDAY, "ts": f"{MONDAY}T12:00:00Z", "status": "official"}
    held = envelope | {"type": "provisional_close", "seq": 1, "level": 900, "unrounded": 900, "held_for": ["always"]}
    released = envelope | {"type": "close", "seq": 2, "level": 900, "unrounded": 900}
    correction = held | {"seq": 3, "level": 910, "unrounded": 910, "held_for": ["correction"]}
    seen = [closes_of([[held, released, correction][:count]], ["S"])["S"][date(2024, 1, 8)] for count in (1, 2, 3)]
    assert [(each.level, each.events) for each in seen] == [(900, ("provisional",)), (900, ()), (910, ("provisional",))]
