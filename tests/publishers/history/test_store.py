"""The store, on the made-up Monday of tests.publishers.scenes and on levels that say only what each case needs."""

import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.errors import GearingError, InputError, ServiceError
from publishers.history import log, queries
from publishers.history.database import VERSION, Database
from publishers.history.series import Origin
from publishers.history.store import Place, Store
from tests.publishers.scenes import EVENTS, Scene
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, make_book, only, short
from tests.support.history import a_level, lines, rows

WEDNESDAY = "2024-01-10"
LATER_DAYS = [
    (f"{TUESDAY}T09:30", "U", 180),
    (TUESDAY, "U", 193.6),
    (f"{WEDNESDAY}T10:00", "U", 190),
    (WEDNESDAY, "U", 193.6),
]


@pytest.fixture
def store(tmp_path):
    with closing(Database(tmp_path)) as database:
        yield Store(database)


@pytest.fixture(scope="module")
def three_days():
    return Scene(make_book(short()), EVENTS + LATER_DAYS).until(f"{WEDNESDAY}T12:00")


def everything(store):
    return queries.Selection({key: series.id for key, series in store.now.series.items()})


def stored(store):
    """Every message that is served, by index and `seq`."""
    database, selection = store.database, everything(store)
    found = [queries.levels_of(database, selection), queries.notices(database, selection)]
    found.append(queries.notices(database, selection, ["close"]))
    return in_order(message for pages in found for message in rows(pages))


def in_order(messages):
    return sorted(messages, key=lambda message: (message["book"], message["index"], message["seq"]))


def closes(store, *fields):
    return [tuple(row[name] for name in fields) for row in rows(queries.closes(store.database, everything(store)))]


def missing(store):
    return [str(days) for spans in store.now.missing.values() for days in spans]


@settings(max_examples=12)
@given(st.data())
def test_however_it_is_cut_resent_and_reopened_each_message_is_there_once(tmp_path_factory, three_days, data):
    folder, done, streamed = tmp_path_factory.mktemp("store"), 0, []
    while done < len(three_days):
        with closing(Database(folder)) as database:
            store = Store(database)
            assert not done or store.now.series["test", "SHORT"].state["seq"] == done
            for size in data.draw(st.lists(st.sampled_from([1, 2, 7, 30, 90]), min_size=3, max_size=20)):
                start = max(done - data.draw(st.sampled_from([0, 0, 3, 200])), 0)
                streamed += rows(page.lines for page in store.take(lines(three_days[start : done + size])).pages)
                store.pack_levels()
                done = min(done + size, len(three_days))
            held = stored(store), missing(store), closes(store, "level", "high", "low")
    assert streamed == three_days
    assert held == (three_days, [], [(360, 1000, 360), (324, 360, 324), (324, 330.02, 324)])


def test_a_close_has_its_day_beside_it(store, three_days):
    store.take(lines(three_days))
    fields = ("date", "level", "previous_close", "change", "status", "revision")
    assert closes(store, *fields)[:2] == [
        (MONDAY, 360, 1000, pytest.approx(-64), "official", 0),
        (TUESDAY, 324, pytest.approx(360), pytest.approx(-10), "official", 0),
    ]


def test_a_restatement_replaces_closes_and_what_later_days_start_from(store):
    scene = Scene(make_book(short()), EVENTS + LATER_DAYS)
    store.take(lines(scene.until(f"{TUESDAY}T12:00")))
    store.take(lines(scene.cancel_tick("09:32:00")))  # The reset is now to 500 at 150, so Monday closes at 413.33.
    assert closes(store, "level", "previous_close", "revision") == [
        (413.33, 1000, 1),
        (372, pytest.approx(500 * (1 - 26 / 150)), 1),
    ]
    resets = only(stored(store), "reset")
    assert [(reset["level_ref"], reset.get("holds", True)) for reset in resets] == [
        (pytest.approx(400), False),
        (500, True),
    ]


def test_an_ending_is_a_close_of_0_until_it_is_withdrawn(store):
    events = [(FRIDAY, "U", 100), (f"{MONDAY}T09:10", "U", 110), (f"{MONDAY}T09:20:30", "U", 160), (MONDAY, "U", 105)]
    scene = Scene(make_book(short(leverage=-2)), events)
    store.take(lines(scene.until("10:00")))
    assert closes(store, "level", "low", "high", "status") == [(0, 0, 1000, "terminated")]
    store.take(lines(scene.cancel_tick("09:20:30")))
    assert closes(store, "level") == []
    store.take(lines(scene.until("12:00")))
    assert closes(store, "level", "low", "revision") == [(900, 800, 1)]
    assert [level["holds"] for level in only(stored(store), "level") if level["level"] == 0] == [False]


def test_messages_that_kafka_dropped_are_named_by_day_and_can_be_filled_in(store, three_days):
    monday, tuesday, wednesday = ([m for m in three_days if m["date"] == day] for day in (MONDAY, TUESDAY, WEDNESDAY))
    store.take(lines(monday + wednesday[50:]))
    assert missing(store) == [f"{TUESDAY} to {WEDNESDAY}"]
    # Nothing is claimed of a day that is not whole, and Monday's close is not taken for the one before Wednesday's.
    assert closes(store, "date", "high", "previous_close") == [(MONDAY, 1000, 1000), (WEDNESDAY, None, None)]
    assert store.take(lines(tuesday), origin=Origin("journal")).pages == []
    assert missing(store) == [WEDNESDAY]
    store.take(lines(three_days), origin=Origin("journal"))
    assert (missing(store), stored(store)) == ([], three_days)
    assert closes(store, "high", "previous_close")[2] == (330.02, pytest.approx(324))


def test_a_store_that_starts_late_says_so(store, three_days):
    store.take(lines(each for each in three_days if each["date"] == WEDNESDAY))
    assert missing(store) == [f"the days up to {TUESDAY}"]


def test_an_unknown_type_is_a_notice_and_may_announce_a_jump(store):
    envelope = {name: a_level("A", 900)[name] for name in ("v", "book", "index", "seq", "ts", "date")}
    messages = [a_level("A", 1), envelope | {"type": "novel", "high": "tide"}, a_level("A", 901, 7.0)]
    store.take(lines(messages))
    assert (stored(store), missing(store), store.now.series["b", "A"].state["level"]) == (messages, [], 7)


def test_after_lost_commits_the_new_messages_take_the_place_of_the_old(store, three_days):
    store.take(lines(three_days))
    other = Scene(make_book(short()), [*EVENTS, (f"{TUESDAY}T10:00", "U", 88), (TUESDAY, "U", 88)]).until(
        f"{TUESDAY}T12:00"
    )
    store.take(lines(other[100:]))
    assert (stored(store), closes(store, "level")) == (other, [(360,), (540,)])
    assert store.now.series["test", "SHORT"].state["level"] == 540
    assert store.database.reader.execute("SELECT count(*) FROM superseded").fetchone() == (3,)  # two closes and an open


def test_a_file_that_disagrees_changes_nothing(store, three_days):
    store.take(lines(three_days[:50]))
    with pytest.raises(InputError, match=r"other\.jsonl: message 41 of SHORT in test, on 2024-01-08, differs"):
        store.take(lines([*three_days[:40], three_days[40] | {"level": 1.0}]), origin=Origin("other.jsonl"))
    store.take(lines(three_days[50:]))
    assert stored(store) == three_days


def test_a_commit_that_fails_leaves_neither_rows_nor_offsets(store, three_days):
    store.take(lines(three_days[:5]), {0: Place(5, 4, 1)})
    before = store.now
    store.database.writer.execute("PRAGMA max_page_count = 1")
    with pytest.raises(sqlite3.OperationalError, match="full"):
        store.take(lines(three_days[5:]), {0: Place(999, 998, 2)})
    assert (store.now, store.places(), stored(store)) == (before, {0: Place(5, 4, 1)}, three_days[:5])
    store.database.writer.execute("PRAGMA max_page_count = 100000")
    store.take(lines(three_days[5:]))
    assert stored(store) == three_days


def test_records_that_are_not_messages_are_skipped(store):
    level = a_level("A", 1)
    broken = [level | {"seq": "1"}, level | {"date": "soon"}, level | {"high": None}, level | {"type": "restated"}]
    broken += [level | {"unrounded": "n/a"}, level | {"type": "open", "previous_close": "n/a"}]
    junk = [b"", b"\xff", b"[]", b'{"v": 1}', b"[" * 100_000, *lines(broken)]
    taken = store.take([*junk, lines([level])[0].replace(b",", b",\r\n")])
    assert (taken.unreadable, stored(store)) == (list(range(len(junk))), [level])
    with pytest.raises(ServiceError, match="Upgrade gearing"):
        store.take(lines([level | {"v": 2}]))


def test_levels_expire_and_closes_keep_their_range(store):
    scene = Scene(make_book(short()), EVENTS + LATER_DAYS)
    messages = scene.until(f"{WEDNESDAY}T12:00")
    store.take(lines(messages))
    assert [store.expire_levels(2), store.expire_levels(2)] == [True, False]
    assert store.take(lines(messages)).pages == []  # as when the topic is read again
    assert stored(store) == [each for each in messages if each["date"] > MONDAY or each["type"] != "level"]
    store.take(lines(scene.cancel_tick("09:32:00")))
    assert closes(store, "level", "high", "low")[0] == (413.33, 1000, 375)
    assert queries.spans(store.database)["test"]["levels_from"] == TUESDAY


def test_states_of_the_latest_topic_add_what_no_message_says(store):
    scene = Scene(make_book(short()))
    store.take(lines(scene.until("11:10")))
    assert store.now.series["test", "SHORT"].state["phase"] == "live"
    store.take_states(scene.latest())
    assert Store(store.database).now.series["test", "SHORT"].state["phase"] == "closed"
    scene.until("12:00")
    store.take_states(scene.latest())
    assert (store.now.series["test", "SHORT"].state["level"], missing(store)) == (360, [MONDAY])


def test_only_recent_ids_of_this_store_can_be_resumed_from(store, monkeypatch):
    monkeypatch.setattr(log, "KEPT_MESSAGES", 3)
    ids = [store.take(lines([a_level("A", seq)])).pages[0].end for seq in range(1, 7)]
    db = store.database.reader
    assert [log.can_resume(db, id) for id in (log.START, *ids)] == [False, False, False, True, True, True, True]
    assert not log.can_resume(db, ids[-1]._replace(tag="another"))
    assert not log.can_resume(db, ids[-1]._replace(position=7))


def test_a_folder_serves_one_process_one_prefix_and_known_versions(store, tmp_path):
    with pytest.raises(ServiceError, match="another `gearing serve` is using this folder"):
        Database(tmp_path)
    store.database.claim("one")
    with pytest.raises(GearingError, match="history of the prefix one, not two"):
        store.database.claim("two")
    store.database.writer.execute(f"PRAGMA user_version = {VERSION + 1}")
    store.database.close()
    with pytest.raises(GearingError, match=f"format version {VERSION + 1}.*Use the release that wrote it"):
        Database(tmp_path)
    store.database.path.write_bytes(b"something else " * 100)
    with pytest.raises(GearingError, match=r"--data .*not a database.*restore it"):
        Database(tmp_path)
