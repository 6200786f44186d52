"""Books that link others, from their files. All prices are made up."""

import pytest

import gearing
from engine.errors import BookError, HaltError
from tests.support.builders import closes, levels_by_time, only

EUROPE = """
name = "europe"
base_date = 2026-09-17
hours = { calendar = "STOXX-EUROPE", timezone = "Europe/Berlin", open = "07:00", close = "17:30", settle = "18:30" }
index = [
  { id = "IX", method = "stoxx-leverage", underlying = "U", leverage = -1, base_level = 99, rate = 0, borrow_cost = 0 },
  { id = "UNUSED", method = "daily-leverage", underlying = "NOT GIVEN", leverage = 2, base_level = 1000 },
]
"""
SEOUL = """
name = "seoul"
base_date = 2026-09-17
hours = { calendar = "XKRX", timezone = "Asia/Seoul", open = "09:00", close = "15:30", settle = "18:00" }
venue = [{ book = "europe.toml" }]
index = [{ id = "N", method = "note", underlying = "IX", base_level = 10000, fee = 0, lag = 1 }]
"""
DAYS = [f"2026-09-{day}" for day in (17, 18, 21, 22, 23, 24, 25, 28, 29, 30)] + [f"2026-10-0{day}" for day in "12567"]


def written(folder, seoul=SEOUL, europe=EUROPE):
    (folder / "europe.toml").write_text(europe)
    (folder / "seoul.toml").write_text(seoul)
    return folder / "seoul.toml"


def replayed(book, *rows, **options):
    events = book.parent / "events.csv"
    events.write_text("ts,symbol,price\n" + "".join(f"{ts},{symbol},{price}\n" for ts, symbol, price in rows))
    return gearing.replay(book, events, **options)


def test_an_index_that_splits_just_before_a_korean_holiday_does_not_move_the_note(tmp_path):
    result = replayed(written(tmp_path), *((day, "U", 100) for day in DAYS), closes_only=True)
    assert set(closes(result.messages)) == {10_000}
    last = only(result.messages, "close")[-2]
    assert (last["date"], last["underlying_date"], last["underlying"]) == ("2026-10-06", "2026-10-05", 99_000)
    assert {each["book"] for each in result.messages} == {"seoul"}


def test_the_note_is_silent_through_its_indexs_blackout_and_each_book_reads_times_in_its_own_zone(tmp_path):
    messages = replayed(
        written(tmp_path), (DAYS[0], "U", 100), ("2026-09-18T07:10:30", "U", 160), until=DAYS[1]
    ).messages
    levels = levels_by_time(messages)
    assert [(at, levels[at]["level"], levels[at]["status"]) for at in levels if "05:15" <= at < "05:27"] == [
        ("05:15:00", 4000, "triggered"),
        ("05:25:30", 4000, "reset"),
        ("05:26:00", 4000, "stale"),
    ]
    assert [each["resumes_at"] for each in only(messages, "blackout")] == ["2026-09-18T05:25:30Z"]


def test_an_indexs_last_price_is_not_official_here_and_a_restatement_keeps_its_reason(tmp_path):
    book = written(tmp_path, SEOUL.replace("lag = 1", "lag = 0"))
    rows = [(DAYS[0], "U", 100), ("2026-09-18T10:00:00", "U", 101), ("2026-09-18T17:00:00", "U", 102)]
    events = tmp_path / "late.csv"
    events.write_text(
        "ts,symbol,price,type\n" + "".join(f"{a},{b},{c},\n" for a, b, c in rows) + "2026-09-18T19:00:00,U,103,close\n"
    )
    close, *restated = gearing.replay(book, events, closes_only=True).messages[1:]
    assert [(each["level"], each["status"]) for each in (close, *restated)] == [
        (9900, "last_price"),
        (9800, "last_price"),
        (9700, "official"),
    ]
    assert restated[-1]["reason"] == "the close of U came after `settle`"


def test_closes_only_drops_just_the_levels(tmp_path):
    europe = EUROPE.replace('open = "07:00"', 'open = "01:00"').replace("rate = 0", "rate = 9")
    book = written(tmp_path, SEOUL.replace("lag = 1", "lag = 1, redemption = { fall = 1 }"), europe)
    rows = [(day, "U", 100 + number % 3) for number, day in enumerate(DAYS)] + [("2026-09-29T07:10:30", "U", 160)]
    whole, short = (replayed(book, *rows, closes_only=closes_only).messages for closes_only in (False, True))
    assert short == [each for each in whole if each["type"] != "level"]
    assert {"blackout", "redemption"} <= {each["type"] for each in short}


def test_a_series_of_the_linked_book_can_be_named_and_what_that_book_lacks_stops_the_replay(tmp_path):
    (tmp_path / "u.csv").write_text("Date,Close\n2026-09-17,100\n2026-09-18,110\n")
    book = written(tmp_path)
    result = gearing.replay(book, f"U={tmp_path / 'u.csv'}", closes_only=True, until="2026-09-21")
    assert closes(result.messages) == [10_000, 9000]
    with pytest.raises(HaltError, match="book europe: index IX: the rate R has no value"):
        gearing.replay(written(tmp_path, europe=EUROPE.replace("rate = 0", 'rate = "R"')), f"U={tmp_path / 'u.csv'}")


A_NOTE = '{ id = "ITS NOTE", method = "note", underlying = "IX", base_level = 1, fee = 0 },\n]'


@pytest.mark.parametrize(
    ("seoul", "europe", "words"),
    [
        (SEOUL.replace("europe.toml", "none.toml"), EUROPE, r"venue\[1\].book: there is no file .*none.toml. Give the"),
        (SEOUL.replace("europe.toml", "seoul.toml"), EUROPE, "go in a circle, seoul.toml -> seoul.toml"),
        (SEOUL, EUROPE + 'venue = [{ book = "seoul.toml" }]', "circle, seoul.toml -> europe.toml -> seoul.toml"),
        (SEOUL.replace('.toml" }', '.toml", symbols = ["IX"] }'), EUROPE, r"venue\[1\].symbols: a linked book gives"),
        (SEOUL.replace('"seoul"', '"europe"'), EUROPE, "is called europe too"),
        (SEOUL, EUROPE.replace("leverage = -1,", ""), r"venue\[1\].book: .*europe.toml: index IX.*leverage"),
        (SEOUL.replace('"IX"', '"ITS NOTE"'), EUROPE.replace("\n]", A_NOTE), "ITS NOTE is a note"),
        (SEOUL.replace("09-17", "09-16"), EUROPE, "it starts before IX. Set its `base_date` to 2026-09-17"),
        (SEOUL, EUROPE.replace("99,", "99, last_date = 2026-12-01,"), "it outlasts IX"),
        (SEOUL.replace("fee = 0", 'fee = 0, market = "IX"'), EUROPE, "serve only as a note's `underlying` or `fx`"),
    ],
)
def test_a_bad_link_is_refused_with_its_key_and_the_fix(tmp_path, seoul, europe, words):
    with pytest.raises(BookError, match=words):
        gearing.load_book(written(tmp_path, seoul, europe))
