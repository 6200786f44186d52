"""A book of notes that follows another book's service. All prices are made up.

The index is -2x with a trigger of 25%, on 100. It has a note of its own, which shows what the linked one must give.
"""

import orjson
import pytest

from engine.book.book import Book
from engine.definitions.events import Kind
from engine.restatement.corrections import Correction, Request
from gearing.live.control import SuspendRequest
from tests.simulator.run import as_a_desk_has_it
from tests.simulator.service import SETTINGS, Simulated
from tests.simulator.venues import simulate_links
from tests.support.builders import HOURS, MONDAY, TUESDAY, instant, levels_by_time, make_book, only, short
from tests.support.links import comparable, linking, note

WEDNESDAY, THURSDAY = "2024-01-10", "2024-01-11"
LEVELS = SETTINGS.topics["levels"]
NOTE = note(underlying="SHORT", fee=1, redemption={"fall": 50})


class TwoBooks:
    def __init__(self, hours=None, **keys):
        self.book = make_book(short(leverage=-2), NOTE, hours={"publish_every": 600}, base_prices={"U": 100}, **keys)
        start_ns = instant(self.book, f"{MONDAY}T08:00")
        self.indices = Simulated(self.book, wall_ns=start_ns)
        self.notes = Simulated(linking(self.book, NOTE, **({"hours": hours} if hours else {})), wall_ns=start_ns)
        self.notes.world.others["test"] = self.indices.world
        self._passed_on = 0

    def at(self, time, *events, running=("indices", "notes")):
        """The running books have had a second at this time, after these events: (ts, price[, type])."""
        self.indices.world.now_ns = self.notes.world.now_ns = instant(self.book, time)
        self.indices.put(None, *({"ts": ts, "symbol": "U", "price": p, "type": "".join(t)} for ts, p, *t in events))
        for name in ("indices", "notes"):
            live = getattr(self, name)
            if name in running:
                for _ in range(2):
                    live.wait(1)
                live.commit()
            self.pass_on()
        return self

    def pass_on(self):
        for value in self.indices.published[self._passed_on :]:
            self.notes.put(LEVELS, value, key=orjson.loads(value)["index"].encode())
        self._passed_on = len(self.indices.published)

    def both(self):
        """Returns the linked note's messages, and those of the note inside the index's book."""
        assert self.notes.replayed_journal() == self.notes.published
        return self.notes.messages, [each for each in self.indices.messages if each["index"] == "NOTE"]

    def closes(self):
        linked, inside = (as_a_desk_has_it(messages)[0] for messages in self.both())
        assert linked == inside
        return [level for level, _ in linked.values()]


def tick(day, time, price, *type):
    return (f"{day}T{time}:00", price, *type)


@pytest.mark.parametrize(("bad_print", "withdrawn"), [(130, ["blackout"]), (160, ["terminated", "redemption"])])
def test_a_reset_or_an_ending_that_is_cancelled_does_not_stay_in_the_notes_book(bad_print, withdrawn):
    books = TwoBooks().at(f"{MONDAY}T09:05", tick(MONDAY, "09:05", bad_print)).at(f"{MONDAY}T09:30")
    books.at(f"{MONDAY}T09:35", tick(MONDAY, "09:05", None, "cancel"), tick(MONDAY, "09:35", 102))
    assert books.at(f"{MONDAY}T12:00").closes() == [9599.74]  # 10,000 * (1 - 2 * 2%) * (1 - 1% / 365)
    (ours,), (theirs,) = (only(messages, "restated") for messages in books.both())
    assert (ours["withdrawn"], ours["reason"], ours["phase"]) == (withdrawn, theirs["reason"], "live")
    after = [[comparable(each) for each in side if each["ts"] > f"{MONDAY}T09:39"] for side in books.both()]
    assert after[0] == after[1]


def test_a_level_that_is_restated_after_the_notes_close_is_no_ground_for_redemption():
    books = TwoBooks().at(f"{MONDAY}T09:05", tick(MONDAY, "09:05", 130)).at(f"{MONDAY}T11:10")
    books.at(f"{MONDAY}T11:15", tick(MONDAY, "09:05", None, "cancel"))
    assert books.at(f"{MONDAY}T12:00").closes() == [9999.73]
    assert [only(messages, "redemption") for messages in books.both()] == [[], []]


@pytest.mark.parametrize("hours", [None, HOURS | {"open": "02:00", "close": "08:00", "settle": "13:00"}])
def test_a_restatement_of_days_ago_reaches_every_later_close_with_its_reason(hours):
    books = TwoBooks(hours)
    for day in (MONDAY, TUESDAY, WEDNESDAY):
        books.at(f"{day}T11:30", (day, 105)).at(f"{day}T12:00").at(f"{day}T13:00")
    books.at(f"{THURSDAY}T09:15")
    wrong_ns = instant(books.book, MONDAY)
    books.indices.restate(Request("1", "a wrong close", (Correction("replace", Kind.CLOSE, "U", wrong_ns, 110),)))
    books.at(f"{THURSDAY}T09:16").at(f"{THURSDAY}T09:17")
    assert books.closes()[:2] == [7999.78, 8726.82]  # The index is 1000 * (1 - 2 * 10%) = 800, and then 872.73.
    restated = only(books.notes.messages, "restated")
    assert [(each["date"], each["revision"]) for each in restated] == [
        (day, 1) for day in (MONDAY, TUESDAY, WEDNESDAY, THURSDAY)
    ]
    assert {each["reason"] for each in restated} == {"a wrong close"}


def test_levels_that_catch_up_wait_for_a_book_that_is_catching_up_too():
    books = TwoBooks().at(f"{MONDAY}T09:05", tick(MONDAY, "09:05", 101))
    for time, price in (("09:15", 102), ("09:25", 130), ("09:48", 128)):
        books.at(f"{MONDAY}T{time}", tick(MONDAY, time, price), running=())
    books.notes.restart()
    books.at(f"{MONDAY}T10:01", running=["notes"]).at(f"{MONDAY}T10:01:05")
    linked, inside = books.both()
    assert list(map(comparable, linked)) == list(map(comparable, inside))
    assert "reset" in {each.get("status") for each in linked}


def test_the_notes_go_on_as_stale_within_seconds_and_are_restated_when_the_book_is_back():
    books = (
        TwoBooks().at(f"{MONDAY}T09:09", tick(MONDAY, "09:09", 101)).at(f"{MONDAY}T09:19", tick(MONDAY, "09:19", 102))
    )
    books.at(f"{MONDAY}T09:20:00.2", running=["notes"])
    assert "09:20:00" not in levels_by_time(books.notes.messages)
    level = levels_by_time(books.at(f"{MONDAY}T09:20:04", running=["notes"]).notes.messages)["09:20:00"]
    assert (level["level"], level["status"]) == (9800, "stale")
    [close] = only(books.at(f"{MONDAY}T12:00", (MONDAY, 103), running=["notes"]).notes.messages, "close")
    assert (close["level"], close["status"]) == (9799.73, "last_price")
    assert books.at(f"{MONDAY}T13:00").closes() == [9399.74]


def test_nothing_waits_for_a_book_that_runs_behind_the_clock():
    books = TwoBooks(delay=900)
    books.at(f"{MONDAY}T09:20", tick(MONDAY, "08:59", 100), tick(MONDAY, "09:00", 101), running=["indices"])
    level = levels_by_time(books.at(f"{MONDAY}T09:20:01").notes.messages)["09:20:00"]
    assert (level["level"], level["status"], level["underlying_ts"]) == (9800, "live", f"{MONDAY}T09:00:00Z")


def test_the_note_is_suspended_with_its_index_and_catches_up_with_it():
    books = TwoBooks().at(f"{MONDAY}T09:05")
    books.indices.ask(SuspendRequest("1", ("SHORT",), "made up"))
    books.at(f"{MONDAY}T09:06").at(f"{MONDAY}T12:00", (MONDAY, 105)).at(f"{TUESDAY}T09:05")
    assert [(each["type"], each.get("suspended")) for each in books.notes.messages][-1] == ("halted", True)
    books.indices.ask(SuspendRequest("2", ("SHORT",), None))
    assert books.at(f"{TUESDAY}T09:06").at(f"{TUESDAY}T09:10").closes() == [8999.75]
    assert [each["type"] for each in books.notes.messages[-3:]] == ["close", "open", "level"]


def test_an_early_close_of_the_linked_book_reaches_the_notes_by_itself():
    books = TwoBooks().at(f"{MONDAY}T09:05", tick(MONDAY, "09:05", 101))
    hours = books.book.document["hours"] | {"day": [{"date": MONDAY, "close": "09:30"}]}
    books.indices.restart(book=Book(books.book.document | {"hours": hours}))
    books.at(f"{MONDAY}T09:06").notes.wait(10)
    books.notes.wait(2)
    assert books.notes.is_outdated
    books.notes.restart()
    level = levels_by_time(books.at(f"{MONDAY}T09:29", tick(MONDAY, "09:29", 102)).at(f"{MONDAY}T10:00").both()[0])
    assert [level["10:00:00"][key] for key in ("level", "status", "underlying_phase")] == [9600, "live", "closed"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda level: b"{",
        lambda level: [level],
        lambda level: level | {"unrounded": "high"},
        lambda level: level | {"ts": "2024-13-45T00:00:00Z"},
        lambda level: level | {"ts": "9999-01-01T00:00:00Z"},
        lambda level: level | {"type": "close", "status": "official", "date": "0001-01-01"},
        lambda level: level | {"type": "restated", "scope": "close", "old_level": 1, "reason": "", "unrounded": None},
    ],
)
def test_junk_on_the_topic_of_levels_is_rejected(spoil):
    books = TwoBooks().at(f"{MONDAY}T09:05", tick(MONDAY, "09:05", 101))
    books.notes.put(LEVELS, spoil(only(books.indices.messages, "level", "SHORT")[0]), key=b"SHORT")
    assert books.at(f"{MONDAY}T12:00").closes() == [9799.73]
    assert [each["reason"] for each in books.notes.rejects] == ["junk"]


def test_on_any_days_the_linked_closes_end_as_a_replays_and_as_those_inside_the_book():
    messages = [message for seed in (0, 3, 27) for message in simulate_links(seed).messages]
    assert {"restated", "halted"} <= {each["type"] for each in messages}
