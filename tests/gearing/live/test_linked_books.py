"""A book of notes and the book that it links, on real Kafka and the wall clock. All prices are made up."""

import time
import tomllib
from datetime import datetime, timedelta

import pytest

from tests.support.days import wall_clock_book
from tests.support.worker import gearing

pytestmark = pytest.mark.servers


def books(folder):
    """Returns the files of the two books, which have the same hours, and the id of the index beneath the note."""
    text = wall_clock_book()
    document = tomllib.loads(text)
    hours = ", ".join(f"{key} = {value!r}" for key, value in document["hours"].items())
    id = document["index"][0]["id"]
    (folder / "index.toml").write_text(text)
    (folder / "notes.toml").write_text(
        f'name = "notes"\nbase_date = {document["base_date"]}\nhours = {{ {hours} }}\n'
        'venue = [{ book = "index.toml" }]\n'
        f'index = [{{ id = "N", method = "note", underlying = "{id}", base_level = 10000, fee = 0 }}]\n'
    )
    return folder / "index.toml", folder / "notes.toml", id


def tick(price):
    return {"ts": time.time_ns(), "symbol": "U0", "price": price}


def test_each_level_stands_on_its_indexs_level_while_either_worker_is_killed(
    tmp_path, start, desk, send, cluster_options
):
    index_book, notes_book, id = books(tmp_path)
    of_index, of_notes = start(index_book, clock="wall"), start(notes_book, clock="wall")
    for worker in (of_index, of_notes):
        worker.wait_until_running()
    levels = desk()

    def wait_for_the_note_on(price):
        send([tick(price)])
        moved = levels.wait_for(index=id, underlying=price)[0]
        return levels.wait_for(index="N", underlying=moved["unrounded"])[0]

    wait_for_the_note_on(101)
    of_notes.kill()
    for price in (102, 103):
        send([tick(price)])
        levels.wait_for(index=id, underlying=price)
    of_notes = start(notes_book, clock="wall")
    wait_for_the_note_on(104)

    def by_time(index):
        return {each["ts"]: each for each in levels.messages if each["type"] == "level" and each["index"] == index}

    expected = by_time(id)
    assert {ts: (each["underlying"], each["status"]) for ts, each in by_time("N").items()} == {
        ts: (expected[ts]["unrounded"], expected[ts]["status"]) for ts in by_time("N")
    }

    of_index.kill()
    levels.read(1)
    due = datetime.fromisoformat(max(by_time(id))) + timedelta(seconds=2)
    [alone] = levels.wait_for(index="N", ts=f"{due:%Y-%m-%dT%H:%M:%S}Z")
    assert alone["status"] == "stale"
    start(index_book, clock="wall").wait_until_running()
    assert wait_for_the_note_on(105)["level"] != alone["level"]
    assert of_notes.stop() == 0
    levels.read(1)

    journal = tmp_path / "journal.jsonl"
    journal.write_bytes(gearing("journal", notes_book, *cluster_options).stdout)
    published = [value for value, each in zip(levels.values, levels.messages, strict=True) if each["book"] == "notes"]
    assert gearing("replay", notes_book, journal).stdout.splitlines() == published
