import io

from rich.console import Console

from publishers.terminal.endings import Endings
from publishers.terminal.summary import Summary
from tests.publishers.scenes import EVENTS, Scene
from tests.support.builders import MONDAY, TUESDAY, make_book, short

BAD_PRINT = [EVENTS[0], (f"{MONDAY}T09:01:10", "U", 201), (f"{MONDAY}T09:10:30", "U", 110)]


def printed(scene, messages):
    summary, console = Summary(scene.book), Console(file=io.StringIO(), width=160)
    summary.add(messages)
    summary.print(console)
    return [" ".join(line.split()) for line in console.file.getvalue().splitlines()]


def test_an_ending_that_was_withdrawn_is_no_low_and_is_marked():
    scene = Scene(make_book(short()), BAD_PRINT)
    published = scene.until("12:00:00")
    assert "SHORT 0.00 terminated 1,000.00 0.00 3 0" in printed(scene, published)
    lines = printed(scene, published + scene.cancel_tick("09:01:10"))
    assert "SHORT 900.00 last_price 1,000.00 900.00 3 1" in lines
    assert f"{MONDAY} 09:01:10 SHORT WITHDRAWN terminated: the level reached 0" in lines


def test_the_last_level_is_not_a_restated_close_of_an_earlier_day():
    scene = Scene(make_book(short()))
    published = scene.until(f"{TUESDAY}T09:05")
    close_of_monday = scene.cancel_tick("09:28:00")[0]
    assert any(line.startswith("SHORT 360.00 stale") for line in printed(scene, [*published, close_of_monday]))


def test_only_an_ending_that_holds_is_remarked_on():
    scene, endings = Scene(make_book(short()), BAD_PRINT), Endings()
    endings.add(scene.until("10:00:00"))
    assert list(endings.remarks()) == [f"index SHORT: it reached zero and ended on {MONDAY}. Check that day's prices."]
    endings.add(scene.cancel_tick("09:01:10"))
    assert list(endings.remarks()) == []
