import io
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from rich.console import Console

from publishers.terminal.board import Board, showing
from tests.publishers.scenes import EVENTS, Scene
from tests.publishers.venue_scene import venue_scene
from tests.support.builders import FRIDAY, MONDAY, TUESDAY, long, make_book, short


def screen(board, width=80, height=24):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(board)
    return console.file.getvalue().splitlines()


def words_of(board, index):
    line = next(line for line in screen(board) if f" {index} " in line)
    return " ".join(line.split(index)[1].split())


WITH_BREAK = make_book(short(), hours={"breaks": [["10:00", "10:30"]]})


@pytest.mark.parametrize(
    ("book", "events", "time", "level", "change", "rest"),
    [
        (None, EVENTS, "09:12:00", "900.00", "-10.00%", "09:12:00 live"),
        (None, EVENTS, "09:18:00", "900.00", "-10.00%", "09:18:00 stale prices"),
        (None, EVENTS, "09:22:00", "400.00", "-60.00%", "09:22:00 TRIGGERED, pauses 09:25:30"),
        (None, EVENTS, "09:33:00", "400.00", "-60.00%", "09:25:00 BLACKOUT, resumes 09:35:30"),
        (None, EVENTS, "09:35:30", "400.00", "-60.00%", "09:35:30 live, just reset"),
        (WITH_BREAK, EVENTS, "10:10:00", "375.00", "-62.50%", "10:00:00 break, resumes 10:30:00"),
        (None, EVENTS, "11:10:00", "375.00", "-62.50%", "11:00:00 close due 12:00:00"),
        (None, EVENTS, "12:00:00", "360.00", "-64.00%", "12:00:00 closed"),
        (None, EVENTS[:-1], "12:00:00", "375.00", "-62.50%", "12:00:00 closed on last price"),
        (
            None,
            [*EVENTS[:-1], (f"{MONDAY}T13:00", "U", 176, "close")],
            "13:00:00",
            "360.00",
            "-64.00%",
            "13:00:00 closed",
        ),
        (None, [EVENTS[0], (f"{MONDAY}T09:01:10", "U", 201)], "09:05:00", "0.00", "-100.00%", "09:01:10 ENDED at 0"),
        (make_book(short(rate="R")), EVENTS, "09:05:00", "", "", "HALTED, needs R"),
        (
            make_book(short(decimals=4, base_level=1.2345)),
            EVENTS,
            "09:00:00",
            "1.2345",
            "+0.00%",
            "09:00:00 stale prices",
        ),
    ],
)
def test_a_late_joiner_sees_what_a_desk_that_was_there_sees(book, events, time, level, change, rest):
    scene, present, late = Scene(book, events), Board("t"), Board("t")
    present.add(scene.until(time))
    late.add(scene.latest())
    assert words_of(present, "SHORT") == f"{level} {change} {rest}".strip()
    assert words_of(late, "SHORT") == words_of(present, "SHORT")


@pytest.mark.parametrize(
    ("time", "now", "state"),
    [
        ("09:12:00", f"{MONDAY}T09:13:30", "live"),
        ("09:12:00", f"{MONDAY}T09:17:00", "NO LEVEL for 5 min"),
        ("09:26:00", f"{MONDAY}T09:35:00", "BLACKOUT, resumes 09:35:30"),
        ("09:26:00", f"{MONDAY}T09:38:30", "NO LEVEL for 3 min"),
        ("11:00:00", f"{MONDAY}T11:59:00", "close due 12:00:00"),
        ("11:00:00", f"{MONDAY}T15:00:00", "NO LEVEL for 3 h"),
        ("12:00:00", f"{TUESDAY}T08:00:00", "closed"),
    ],
)
def test_an_outage_is_told_from_a_blackout(time, now, state):
    board = Board("t", now=lambda: datetime.fromisoformat(f"{now}Z"))
    board.add(Scene().until(time))
    assert words_of(board, "SHORT").endswith(state)
    assert any("not an outage" in line for line in screen(board)) == state.startswith("BLACKOUT")


def test_a_restatement_can_call_a_blackout_off():
    scene, board = Scene(), Board("t")
    board.add(scene.until("09:26:00"))
    board.add(scene.cancel_tick("09:20:30"))
    assert words_of(board, "SHORT") == "900.00 -10.00% 09:26:00 stale prices"
    notices = [line.split()[2:4] for line in screen(board) if line.split()[1:2] == ["SHORT"] and line[2] == ":"]
    assert notices == [["WITHDRAWN", "trigger:"], ["WITHDRAWN", "blackout:"], ["restated:", MONDAY]]


def test_a_restated_close_of_yesterday_is_not_shown_as_todays_level():
    scene, board = Scene(), Board("t")
    board.add(scene.until(f"{TUESDAY}T09:05"))
    close, _, intraday = scene.cancel_tick("09:28:00")
    board.add([close])
    assert words_of(board, "SHORT") == "360.00 09:05:00 stale prices"
    board.add([intraday])
    assert words_of(board, "SHORT") == "289.41 +0.00% 09:05:00 stale prices"  # 300 at 170: 300 * (1 - 6/170)


def test_an_older_state_does_not_replace_a_newer_level():
    scene, board = Scene(), Board("t", zones={"test": ZoneInfo("Asia/Seoul")})
    scene.until("09:05:00")
    old = scene.latest()
    board.add([*scene.until("09:12:00"), *old])
    assert words_of(board, "SHORT") == "900.00 18:12:00 live"


@pytest.mark.parametrize(("width", "height", "count"), [(80, 24, 19), (80, 24, 200), (100, 35, 19), (100, 35, 200)])
def test_it_fits_the_screen_and_a_blackout_is_never_cut_off(width, height, count):
    indices = [long(id=f"A-LONG-NAME-FOR-INDEX-{number}") for number in range(count)]
    board = Board("t")
    board.add(Scene(make_book(*indices, short(), name="a-long-book-name")).until("09:30:00"))
    lines = screen(board, width, height)
    assert len(lines) < height
    assert words_of(board, "SHORT") == "400.00 -60.00% 09:25:00 BLACKOUT, resumes 09:35:30"
    shown = sum("2,000.00" in line for line in lines)
    assert shown == count or f"and {count - shown} more indices" in lines


@pytest.mark.parametrize("terminal", [True, False])
def test_names_stay_text(terminal):
    console = Console(file=io.StringIO(), force_terminal=terminal, width=140, height=24, _environ={"TERM": "xterm"})
    with showing(Board("[/]"), console=console) as show:
        show([each | {"book": ":boom:", "index": "[red]\x1b]0;x\x07\n"} for each in Scene().until("09:30:00")])
    text = console.file.getvalue()
    assert r"[red]\x1b]0;x\x07\n" in text
    assert ":boom:" in text
    assert "\x07" not in text


def test_piped_levels_can_be_thinned_but_notices_all_print():
    console = Console(file=io.StringIO(), force_terminal=False)
    with showing(Board("t"), level_every_s=3600, console=console) as show:
        show(Scene(make_book(short())).until("12:00:00"))
    assert [
        line.removeprefix(f"{MONDAY} ").replace("+00:00  test  SHORT ", "")
        for line in console.file.getvalue().splitlines()
    ] == [
        "09:00:00 open",
        "09:00:00 level: 1,000.00 (stale)",
        "09:20:30 trigger: the underlying moved +60.00%; levels stop after 09:25:30",
        "09:25:30 blackout: no levels until 09:35:30 (planned, not an outage)",
        "09:35:30 reset: new references 400.00 at an underlying of 160.00",
        "09:35:30 level: 400.00 (reset)",
        "10:00:00 level: 375.00 (stale)",
        "11:00:00 level: 375.00 (stale)",
        "12:00:00 close: 360.00 (official)",
    ]


@pytest.mark.parametrize(
    ("time", "ending"),
    [
        ("09:12:00", "live  fair 12,100.00, market +11.10% (+1.00% to fair), underlying shut"),
        ("10:02:00", "10:02:00 live"),
        ("12:00:00", f"closed  underlying of {FRIDAY}"),
    ],
)
def test_a_note_shows_its_fair_value_while_its_underlying_is_shut(time, ending):
    board = Board("t")
    board.add(venue_scene().until(time))
    assert screen(board, width=160)[2].rstrip().endswith(ending)
