"""`gearing init korean-desk`, through every command that reads it. All of its prices are made up."""

import orjson
import pytest

import gearing
from engine.errors import InputError
from feeds.lists.corrections import from_option
from tests.support.in_process import gearing_in_process
from tests.support.worker import Worker
from tests.support.worker import gearing as command

BOOK, SAMPLE = "korean-desk.toml", "korean-desk-sample.csv"
THURSDAY, TUESDAY = "2024-02-08", "2024-02-13"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    gearing_in_process("init", "korean-desk", cwd=folder)
    return folder


@pytest.fixture(scope="module")
def replay(folder):
    return gearing.replay(folder / BOOK, folder / SAMPLE)


def closes_of(messages):
    return {(close["index"], close["date"]): close for close in gearing.Ledger(messages).closes()}


def test_one_replay_closes_every_note_on_its_own_markets_day(folder, replay):
    assert replay.remarks == []
    closes = closes_of(replay.messages)
    assert {close["status"] for close in closes.values()} == {"official"}
    assert {id: close["underlying_date"][-2:] for (id, day), close in closes.items() if day == TUESDAY} == {
        **dict.fromkeys(("EU_SHORT", "EU_2X", "OIL_2XI"), "12"),
        **dict.fromkeys(("HSCEI_2X", "HSI_2XI", "HFIN_SHORT"), "09"),
        "UST30_2X": "13",
    }
    assert not [each for each in replay.messages if "doubts" in each or each.get("status") == "stale"]

    # The lagged note takes in both of the days on which Seoul was shut, and one day of its fee.
    index = closes_of(gearing.replay(folder / "korean-desk-stoxx.toml", folder / SAMPLE, closes_only=True).messages)
    move = index["SX5TS", "2024-02-12"]["level"] / index["SX5TS", "2024-02-07"]["level"]
    assert closes["EU_SHORT", TUESDAY]["level"] == round(
        closes["EU_SHORT", THURSDAY]["level"] * move * (1 - 0.009 / 365), 2
    )


@pytest.mark.parametrize(
    ("id", "at", "worked"),
    [
        ("EU_SHORT", f"{TUESDAY}T15:00", ["EU_SHORT", "EU_SHORT", "SX5TS"]),
        ("UST30_2X", f"{TUESDAY}T10:00", ["UST30_2X", "STRIP_2X", "STRIP_H", "STRIP"]),
        ("OIL_2XI", TUESDAY, ["OIL_2XI", "CRUDE_2XI", "CRUDE_ER"]),
    ],
)
def test_explain_goes_from_a_note_down_to_the_prices_of_its_linked_book(folder, replay, id, at, worked):
    explanation = gearing.explain(folder / BOOK, folder / SAMPLE, index=id, at=at)
    assert explanation.message in replay.messages
    assert ([each.index for each in explanation.workings], explanation.agrees) == (worked, True)
    used = next(float(each.value) for each in explanation.workings[0].inputs if each.name == "U")
    beneath = next(each for each in explanation.workings if each.index != id)
    assert used == pytest.approx(beneath.unrounded, abs=0.005)


def test_an_index_of_a_linked_book_is_referred_to_that_book(folder):
    with pytest.raises(InputError, match="SX5TS is an index of the linked book stoxx"):
        gearing.explain(folder / BOOK, folder / SAMPLE, index="SX5TS", at=TUESDAY)
    for symbol, what in (("SX5TS", "an index"), ("SX5GT", "a symbol")):
        with pytest.raises(InputError, match=f"{symbol} is {what} of the linked book stoxx"):
            from_option(gearing.load_book(folder / BOOK), "cancel", f"{symbol}@{THURSDAY}")


def test_check_names_what_a_linked_book_lacks(folder, tmp_path):
    rows = (folder / SAMPLE).read_text().splitlines()
    (tmp_path / "less.csv").write_text("\n".join(row for row in rows if ",HIBOR," not in row and "FESX" not in row))
    report = gearing_in_process("check", BOOK, tmp_path / "less.csv", cwd=folder, status=2).stdout.decode()
    assert "book hang-seng: HIBOR has no value from before the open of 2024-02-07" in report
    assert "FESX_H24 is needed on 2024-02-13 and is in no file" in report
    assert "SX5TS is needed" not in report


def test_compare_calculates_the_linked_books(folder, replay, tmp_path):
    close = closes_of(replay.messages)["OIL_2XI", THURSDAY]["level"]
    (tmp_path / "published.csv").write_text(f"date,close\n{THURSDAY},{close * 1.001:.2f}\n")
    against = f"OIL_2XI={tmp_path / 'published.csv'}"
    done = gearing_in_process("compare", BOOK, SAMPLE, "--against", against, "--json", cwd=folder, status=1)
    (day,) = orjson.loads(done.stdout)["indices"][0]["days"]
    assert day["drift_bp"] == pytest.approx(-10, abs=0.02)


@pytest.mark.servers
def test_one_run_serves_what_one_replay_gives(folder, replay, kafka, prefix):
    cluster = ["--kafka", kafka.address, "--prefix", prefix]
    with Worker(sorted(folder.glob("*.toml")), kafka.address, prefix) as worker, kafka.desk(f"{prefix}.levels") as desk:
        worker.wait_until_running(5)
        command("feed", folder / BOOK, folder / SAMPLE, *cluster)
        desk.wait_for(14, book="korean-desk", type="close")
        notes = [each for each in desk.messages if each["book"] == "korean-desk"]
        assert sorted(notes, key=lambda each: (each["index"], each["seq"])) == sorted(
            replay.messages, key=lambda each: (each["index"], each["seq"])
        )
        close = closes_of(replay.messages)["OIL_2XI", TUESDAY]["level"]
        (folder / "published.csv").write_text(f"date,close\n{TUESDAY},{close}\n")
        compared = command("compare", folder / BOOK, "--against", f"OIL_2XI={folder / 'published.csv'}", *cluster)
        assert b"OIL_2XI agrees" in compared.stdout
        asked = ["explain", folder / BOOK, "--index", "HSCEI_2X", "--at", THURSDAY, "--json", *cluster]
        assert [each["index"] for each in orjson.loads(command(*asked).stdout)["workings"]] == ["HSCEI_2X", "HSCEILI"]
