"""End-of-day files, on the made-up Monday of tests.publishers.scenes."""

import csv
from contextlib import closing

import pytest

from publishers.history.database import Database
from publishers.history.end_of_day import EndOfDay, file_name
from publishers.history.store import Store
from tests.publishers.scenes import EVENTS, Scene
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, make_book, only, short
from tests.support.history import lines

NOTE = {
    "id": "=NOTE",
    "name": "삼성 인버스",
    "method": "note",
    "underlying": "SHORT",
    "fee": 0,
    "base_level": 50,
    "units": 7,
}


class Desk:
    """A store with its folder of files."""

    def __init__(self, folder, name="store"):
        self.store, self.folder = Store(Database(folder / name)), folder / "files"
        self.writer = EndOfDay(self.store, self.folder)

    def take(self, messages, **clocks):
        """Returns the names of the files that are then written."""
        self.store.take(lines(messages))
        return [path.name for paths in iter(lambda: self.writer.write_next(clocks), None) for path in paths]

    def read(self, revision, *fields, day=MONDAY):
        with (self.folder / f"test-{day}-r{revision}.csv").open(encoding="utf-8-sig", newline="") as file:
            return [tuple(row[name] for name in fields) for row in csv.DictReader(file)]

    def files(self):
        return {path.name: path.read_bytes() for path in self.folder.iterdir()}

    def close(self):
        self.store.database.close()


@pytest.fixture
def desk(tmp_path):
    with closing(Desk(tmp_path)) as desk:
        yield desk


def test_a_file_waits_for_every_index(desk):
    *others, last = Scene(make_book(short(), NOTE)).until("12:00")
    assert desk.take(others) == []
    assert desk.take([last]) == [f"test-{MONDAY}-r0.csv"]
    assert desk.read(0, "index", "name", "level", "high", "revision", "underlying_symbol", "underlying", "units") == [
        ("'=NOTE", "삼성 인버스", "18.0", "50.0", "0", "SHORT", "360.0", "7.0"),
        ("SHORT", "", "360.0", "1000.0", "0", "", "176.0", ""),
    ]
    assert desk.files()[f"test-{MONDAY}-r0.csv"].startswith(b"\xef\xbb\xbfbook,index,date,name,isin,level,unrounded,")


def test_each_restatement_has_a_file_whether_or_not_the_server_was_up(desk, tmp_path):
    scene = Scene(make_book(short(), NOTE), [*EVENTS, (TUESDAY, "U", 193.6)])
    steps = [scene.until(f"{TUESDAY}T12:00"), scene.cancel_tick("09:32:00"), scene.cancel_tick("09:28:00")]
    assert [desk.take(step) for step in steps] == [
        [f"test-{day}-r{n}.csv" for day in (MONDAY, TUESDAY)] for n in range(3)
    ]
    # The scene forgets the first cancellation, so the reset is at 160, then at 150, then at 170.
    assert [desk.read(n, "level", "revision")[1] for n in range(3)] == [
        ("360.0", "0"),
        ("413.33", "1"),
        ("289.41", "2"),
    ]
    with closing(Desk(tmp_path / "late")) as late:
        late.take([message for step in steps for message in step])
        assert late.files() == desk.files()


def test_a_file_is_never_changed_or_written_again(desk, tmp_path):
    messages = Scene().until("12:00")
    (desk.folder / f"test-{MONDAY}-r0.csv").write_text("another history")
    assert desk.take(messages) == [f"test-{MONDAY}-r1.csv"]
    before = desk.files()
    with closing(Desk(tmp_path, "second store")) as second:
        second.take(messages)
    assert desk.files() == before
    assert before[f"test-{MONDAY}-r0.csv"] == b"another history"
    (desk.folder / f"test-{MONDAY}-r1.csv").unlink()  # as a job does that collects them
    assert desk.take(messages) == []


def test_a_suspended_index_has_an_empty_row_and_a_revision_later(desk):
    messages = Scene().until("12:00")
    [close] = only(messages, "close", "LONG")
    envelope = {name: close[name] for name in ("v", "book", "index", "seq", "ts", "date")}
    halt = envelope | {"type": "halted", "missing": None, "reason": "r", "cure": "c", "suspended": True}
    assert desk.take([halt if each is close else each for each in messages]) == [f"test-{MONDAY}-r0.csv"]
    assert desk.take([close | {"seq": close["seq"] + 1}]) == [f"test-{MONDAY}-r1.csv"]
    assert [desk.read(n, "index", "level", "status")[0] for n in (0, 1)] == [
        ("LONG", "", "suspended"),
        ("LONG", "2520.0", "official"),
    ]


def test_an_index_that_stays_halted_is_listed_every_day(desk):
    book = make_book(short(), short(id="STUCK", rate="R"))
    assert len(desk.take(Scene(book, [*EVENTS, (TUESDAY, "U", 193.6)]).until(f"{TUESDAY}T12:00"))) == 2
    assert desk.read(0, "index", "level", "status", day=TUESDAY) == [
        ("SHORT", "324.0", "official"),
        ("STUCK", "", "halted"),
    ]


def test_a_book_that_is_wholly_halted_waits_for_the_time_of_its_close(desk):
    messages = Scene(make_book(short()), [(FRIDAY, "U", 100)]).until("09:05")
    envelope = {name: messages[-1][name] for name in ("v", "book", "index", "ts", "date")}
    halt = envelope | {"seq": len(messages) + 1, "type": "halted", "missing": "R", "reason": "r", "cure": "c"}
    assert desk.take([*messages, halt], test=f"{MONDAY}T11:59:00Z") == []
    assert desk.take([], test=f"{MONDAY}T12:00:01Z") == [f"test-{MONDAY}-r0.csv"]


def test_a_day_with_a_missing_close_gets_no_file_until_it_is_filled(desk):
    messages = Scene(events=[*EVENTS, (TUESDAY, "U", 193.6)]).until(f"{TUESDAY}T12:00")
    assert desk.take(m for m in messages if (m["index"], m["date"]) != ("LONG", MONDAY)) == [f"test-{TUESDAY}-r0.csv"]
    assert desk.take(messages) == [f"test-{MONDAY}-r0.csv"]


def test_a_books_name_cannot_leave_the_folder():
    assert file_name("../한국:a%", MONDAY, 3) == f"%2E.%2F한국%3Aa%25-{MONDAY}-r3.csv"


def test_long_names_fit_a_file_system_and_stay_apart(desk):
    books = ["가" * 99 + last for last in "나다"]
    names = desk.take([each | {"book": book} for book in books for each in Scene().until("12:00")])
    assert len(names) == 2
    assert all(name.startswith("가" * 60) and name.endswith(f"-{MONDAY}-r0.csv") for name in names)


def test_what_a_kill_leaves_behind_cannot_change_a_published_file(desk, monkeypatch):
    monkeypatch.setattr("pathlib.Path.unlink", lambda *_, **__: None)
    messages = Scene().until("12:00")
    [name] = desk.take(messages)
    published = desk.files()[name]
    assert desk.take([each | {"book": "other"} for each in messages]) == [f"other-{MONDAY}-r0.csv"]
    assert desk.files()[name] == published


def test_a_file_waits_for_a_close_that_comes_after_the_next_open(desk):
    messages = Scene().until(f"{TUESDAY}T09:05")
    [close] = only(messages, "close", "LONG")
    late = [each | {"seq": each["seq"] - (each["seq"] > close["seq"])} for each in messages if each["index"] == "LONG"]
    late.remove(close)
    assert desk.take([each for each in messages if each["index"] == "SHORT"] + late) == []
    assert desk.take([close | {"seq": late[-1]["seq"] + 1}]) == [f"test-{MONDAY}-r0.csv"]
    assert desk.read(0, "level") == [("2520.0",), ("360.0",)]


def test_no_file_is_written_while_a_close_or_its_correction_is_held(desk):
    scene = Scene(make_book(short()))
    *day, close = scene.until("12:00")
    restated = only(scene.cancel_tick("09:32:00"), "restated")[0]
    held = close | {"type": "provisional_close", "held_for": ["always"]}
    numbered = (
        each | {"seq": seq} for seq, each in enumerate([held, close, held | {"level": 413.33}, restated], len(day) + 1)
    )

    def held_closes():
        return [each["level"] for each in desk.store.now.series["test", "SHORT"].state.get("held_closes", ())]

    assert (desk.take([*day, next(numbered)], test=f"{MONDAY}T13:00:00Z"), held_closes()) == ([], [360])
    assert (desk.take([next(numbered), next(numbered)]), held_closes()) == ([], [413.33])
    assert (desk.take([next(numbered)]), held_closes()) == ([f"test-{MONDAY}-r{n}.csv" for n in (0, 1)], [])
