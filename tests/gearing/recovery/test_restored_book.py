"""A restored book under its real owner, without Kafka. The prices are made up."""

from dataclasses import replace
from datetime import date

import orjson
import pytest
from aiokafka import TopicPartition

from engine.definitions.events import Kind
from engine.definitions.instants import SECOND_NS
from engine.errors import InputError
from engine.messages.ledger import Ledger
from engine.restatement.corrections import Correction, Request
from engine.storage import journal
from engine.storage.audit import Audit
from gearing.live.control import SuspendRequest
from publishers.history.database import Database
from publishers.history.end_of_day import EndOfDay
from publishers.history.store import Store
from tests.simulator.control import Controlled
from tests.simulator.restore import backed_up, check_numbers, restore, without_the_lost
from tests.simulator.service import SETTINGS, Simulated
from tests.support.builders import MONDAY, TUESDAY, instant, make_book, only, short
from tests.support.links import linking, note
from tests.support.operators import operators


def book_of(*indices, **keys):
    return make_book(*indices or [short(trigger=25)], base_prices={"U": 100}, **keys)


def tick(time, price, day=MONDAY):
    return {"ts": f"{day}T{time}", "symbol": "U", "price": price}


def close(price, day=MONDAY):
    return [{"ts": day, "symbol": "U", "price": price}, beat("12:01", day)]


def beat(time, day=MONDAY):
    return {"ts": f"{day}T{time}", "type": "heartbeat"}


def closes_of(messages):
    return [each["unrounded"] for each in Ledger(messages).closes()]


def messages_of(*worlds):
    return [orjson.loads(line) for world in worlds for line in world.published]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.backup"


@pytest.mark.parametrize("self_correct", [True, False])
def test_input_without_ids_counts_once_however_much_is_sent_again(path, self_correct):
    """The reset averages 09:15 to 09:25. The lost cluster had a twin of the backup's last tick, and a late tick."""
    held = [tick("09:10", 130), tick("09:16", 130), tick("09:16", 130), tick("09:18", 140)]
    later = [tick("09:18", 140), tick("09:17", 120), tick("09:20", 126)]
    live = Simulated(book_of(self_correct=self_correct))
    live.send([*held, beat("09:19")])
    restore(live, backed_up(live, path))
    live.send([*held, *later, *close(131)])
    if not self_correct:
        live.restate(Request("1", "the input was sent again"))
    [reset] = Ledger(live.messages).day("test", "SHORT", MONDAY).of_type("reset")
    assert (reset["ticks_averaged"], reset["underlying_ref"]) == (6, pytest.approx(786 / 6))
    assert closes_of(live.messages) == pytest.approx([1000 * (2 - 1.31)])


def test_input_that_a_restatement_has_put_right_stays_so_and_a_later_one_reaches_back(path):
    events = [tick("09:10", 101), *close(110), tick("09:10", 99, TUESDAY), beat("09:11", TUESDAY)]
    live = Simulated(book_of())

    def set_close(id, price):
        correction = Correction("replace", Kind.CLOSE, "U", instant(live.book, MONDAY), price)
        return only(live.restate(Request(id, "wrong close", (correction,))), "restated")[0]

    live.send(events)
    set_close("1", 105)
    backed_up(live, path)
    assert set_close("2", 104)["revision"] == 2
    lost = restore(live, path)
    live.send(events)
    assert closes_of(messages_of(lost, live.world))[-1] == pytest.approx(950)
    restated = set_close("3", 102)
    assert (restated["old_level"], restated["level"]) == (950, 980)
    assert restated["revision"] == live.messages[0]["first_revision"] > 2
    assert live.replayed_journal()[-len(live.published) :] == live.published


def test_it_first_says_so_stays_suspended_and_uses_no_number_twice(path):
    live = Simulated(book_of(short(), short(id="OTHER")))
    edited = book_of(short(), short(id="OTHER"), short(id="NEW", base_date=MONDAY))
    live.ask(SuspendRequest("0", (), None))
    live.send([tick("09:10", 101), beat("09:11")])
    live.ask(SuspendRequest("1", ("OTHER",), "made up"))
    live.send([])
    backed_up(live, path)
    worlds = []
    for _ in range(2):  # The same backup serves twice, and each cluster lists the same index.
        live.restart(book=edited)
        live.send(close(102))
        live.world.now_ns += SECOND_NS
        worlds.append(restore(live, path))
        assert [(each["index"], each["type"]) for each in live.messages] == [
            ("SHORT", "restored"),
            ("OTHER", "restored"),
            ("OTHER", "halted"),
        ]
    check_numbers(messages_of(*worlds, live.world))
    assert live.pipeline.view.suspended() == {"OTHER"}
    [audit] = (
        each for each in map(journal.decode, live.journal) if isinstance(each, Audit) and each.action == "restore"
    )
    assert (audit.by, audit.at_ns) == ("made up", live.world.now_ns)


def test_a_held_close_and_the_audit_are_kept_and_no_earlier_signature_counts(path):
    live = Controlled(book_of(control={"hold_close": "always", "approvals": 2, "operators": operators()}))
    live.send(close(110))
    live.do(edit := live.edit(max_jump=50))
    approval = live.approval(edit.id)
    backed_up(live, path)
    assert live.answer_to(stop := live.signed(SuspendRequest("stop", (), "made up"))).error is None
    restore(live, path)
    assert "another cluster" in live.answer_to(stop).error
    assert live.do(live.release(date.fromisoformat(MONDAY))).error is None
    assert closes_of(live.messages) == pytest.approx([900])
    assert "no request" in live.do(approval, by="risk").error
    assert live.book.max_jump is None
    assert [(each["action"], each["outcome"]) for each in live.audit()] == [
        ("edit", "waiting"),
        ("restore", "done"),
        ("edit", "expired"),
        ("suspend", "refused"),
        ("release", "done"),
        ("edit", "refused"),
    ]


def test_a_clock_that_is_behind_the_backup_is_refused(path):
    live = Simulated(book_of())
    backed_up(live, path)
    live.world.now_ns -= 1
    with pytest.raises(InputError, match="this machine's clock is before"):
        restore(live, path)


def test_a_book_that_has_had_no_input_is_restored(path):
    live = Simulated(book_of())
    restore(live, backed_up(live, path))
    live.send(close(110))
    assert live.messages[0]["type"] == "restored"
    assert closes_of(live.messages)[-1] == pytest.approx(900)


def restored_on_the_wall_clock(path, backed_up_at, restored_at):
    book = book_of()
    live = Simulated(book, wall_ns=instant(book, f"{MONDAY}T{backed_up_at}"))
    live.send([tick("09:05", 101)], correct=False)
    backed_up(live, path)
    live.world.now_ns = instant(book, restored_at)
    restore(live, path)
    return live


def test_the_wall_clock_and_live_ticks_wait_for_the_input_that_is_sent_again(path):
    live = restored_on_the_wall_clock(path, "09:06", f"{TUESDAY}T09:30")
    live.wait(60)
    live.send([tick("09:31", 88, TUESDAY)])
    live.restart()
    live.wait(60)
    assert [each["type"] for each in live.messages] == ["restored"]
    live.send([tick("09:05", 101), tick("10:00", 105)])
    assert live.messages[-1]["ts"] <= f"{MONDAY}T10:00:00Z"
    live.send([close(110)[0], tick("09:30:30", 99, TUESDAY)])
    live.wait(60)
    assert [(each["status"], each["level"]) for each in only(live.messages, "close")] == [("official", 900)]
    assert (live.messages[-1]["level"], live.messages[-1]["date"]) == (900 * 1.2, TUESDAY)
    assert live.pipeline.sequencer.follows_wall
    assert not only(live.messages, "restated") + live.rejects


@pytest.mark.parametrize(
    ("backed_up_at", "fill_gap", "goes_on"), [("13:00", False, True), ("11:30", False, False), ("11:30", True, True)]
)
def test_it_need_not_wait_if_the_market_was_shut_or_the_operator_says_so(path, backed_up_at, fill_gap, goes_on):
    live = restored_on_the_wall_clock(path, backed_up_at, f"{MONDAY}T20:00")
    live._settings = replace(live._settings, fill_gap=fill_gap)
    live.restart()
    live.wait(60)
    assert live.pipeline.sequencer.follows_wall == goes_on


@pytest.mark.parametrize(("index_at", "notes_at"), [(1, 3), (3, 1), (2, 2), (2, 5), (5, 2)])
def test_linked_books_go_on_together_from_backups_of_different_times(tmp_path, index_at, notes_at):
    """The index triggers at 09:10, is dark from 09:15 to 09:25, and closes at 700 * (2 - 117 / 130)."""
    parts = [
        [tick("09:05", 110), beat("09:06")],
        [tick("09:10", 130), beat("09:12")],
        [tick("09:16", 130), beat("09:20")],
        [tick("09:30", 120), beat("09:40")],
        close(117),
        [tick("09:05", 117, TUESDAY), *close(117, TUESDAY)],
    ]
    other = book_of()
    index, notes = Simulated(other), Simulated(linking(other, note(underlying="SHORT"), topics=["n"]))

    def send(events):
        sent = len(index.published)
        index.send(events)
        pass_on(index.published[sent:])

    def pass_on(lines):
        notes.put(SETTINGS.topics["levels"], *lines, key=b"SHORT")
        notes.catch_up()

    for number, events in enumerate(parts, 1):
        send(events)
        for live, at in ((index, index_at), (notes, notes_at)):
            if number == at:
                backed_up(live, tmp_path / live.book.name)
    with pytest.raises(InputError, match="Restore test first"):
        restore(notes, tmp_path / "notes")
    restore(index, tmp_path / "test")
    lost = restore(notes, tmp_path / "notes", others={"test": index.world})
    pass_on(index.published)
    for events in parts[index_at:]:
        send(events)

    def unnumbered(messages):
        return [each | {"seq": None} for each in messages]

    assert closes_of(messages_of(lost))[-1] == pytest.approx(7700)
    assert unnumbered(without_the_lost(messages_of(lost, notes.world))) == unnumbered(messages_of(lost))


def test_notes_wait_for_a_linked_book_that_waits_for_its_input(tmp_path):
    other = book_of(hours={"publish_every": 1})
    books = other, linking(other, note(underlying="SHORT"), topics=["n"])
    index, notes = (Simulated(book, wall_ns=instant(other, f"{MONDAY}T09:00:05")) for book in books)

    def go_on(seconds):
        passed = len(notes.world.records[TopicPartition(SETTINGS.topics["levels"], 0)])
        notes.put(SETTINGS.topics["levels"], *index.published[passed:], key=b"SHORT")
        for _ in range(seconds):
            notes.wait(1)
        notes.commit()

    index.send([tick("09:00:01", 101)], correct=False)
    go_on(0)
    notes.work()
    backed_up(notes, tmp_path / "notes")
    index.wait(3)
    index.commit()
    restore(index, backed_up(index, tmp_path / "index"))
    restore(notes, tmp_path / "notes", others={"test": index.world})
    notes.world.now_ns += 10 * SECOND_NS
    go_on(20)
    assert {each["status"] for each in only(notes.messages, "level")} == {"live"}
    assert notes.messages[-1]["ts"] == f"{MONDAY}T09:00:07Z"


def test_the_history_withdraws_what_was_lost_and_uses_no_name_twice(path, tmp_path):
    live = Simulated(book_of())
    live.send([tick("09:10", 101), beat("09:11")])
    backed_up(live, path)
    live.send(close(110))
    lost = restore(live, path)
    live.send(close(120))

    def files_after(name, *worlds):
        store = Store(Database(tmp_path / name))
        end_of_day, ends = EndOfDay(store, tmp_path / name / "files"), []
        for world in worlds:
            store.take(world.published)
            ends.append(store.now.end)
            while end_of_day.write_next() is not None:
                pass
        store.database.close()
        assert ends == sorted(ends, key=lambda end: end.position)
        files = sorted((tmp_path / name / "files").glob(f"*{MONDAY}*"))
        return {each.stem.rpartition("-r")[2]: ",800.0," in each.read_text() for each in files}, store.now.missing

    assert files_after("kept", lost, live.world) == ({"0": False, "1": True}, {})
    files, missing = files_after("new", live.world)
    assert files == {str(live.messages[0]["first_revision"]): True}
    assert list(map(str, missing["test"])) == [f"the days up to {MONDAY}"]
