from math import isnan
from xml.etree import ElementTree

import pytest

from engine.errors import GearingError
from publishers.plot.drawing import draw, plot_file
from publishers.plot.series import PlotData
from tests.publishers.scenes import EVENTS, Scene
from tests.publishers.venue_scene import venue_scene
from tests.support.builders import MONDAY, long, make_book, run, short


def drawn(book, messages):
    data = PlotData(book)
    data.add(messages)
    return draw(book, data)


def points(axes, label):
    return [(x, y) for line in axes.lines if line.get_label() == label for x, y in line.get_xydata()]


def test_a_reset_is_marked_where_it_happened():
    scene = Scene(make_book(short()))
    level, underlying = drawn(scene.book, scene.until("12:00:00")).axes
    # The trading day is 120 minutes wide.
    assert points(level, "trigger") == [pytest.approx((20.5 / 120, 400))]
    assert points(level, "reset") == [pytest.approx((35.5 / 120, 400))]
    assert points(level, "close") == [(1, 360)]
    (blackout,) = level.patches
    assert (blackout.get_x(), blackout.get_width()) == pytest.approx((25.5 / 120, 10 / 120))
    assert [isnan(y) for x, y in points(level, "level") if 25.1 < x * 120 < 35.4] == [True]
    assert {y for _, y in points(underlying, "underlying (right)") if not isnan(y)} == {100, 110, 160, 170}


@pytest.mark.parametrize(("last_day", "closes_only", "days"), [("2024-01-10", True, 3), ("2024-02-02", False, 20)])
def test_closes_are_drawn_without_levels_or_over_many_days(last_day, closes_only, days):
    book = make_book(short())
    figure = drawn(book, run(book, [*EVENTS, (last_day, "U", 88)], closes_only))
    assert [y for _, y in points(figure.axes[0], "level")] == [360] * (days - 1) + [540]
    assert figure.get_suptitle() == f"test, {MONDAY} to {last_day}, closes"


def test_an_index_that_ends_is_drawn_to_zero():
    book = make_book(short())
    figure = drawn(book, run(book, [*EVENTS, ("2024-02-02T10:00", "U", 400)]))
    assert [y for _, y in points(figure.axes[0], "ended")] == [0]


def test_of_many_indices_those_with_a_reset_are_drawn():
    scene = Scene(make_book(*(long(id=f"L{number}") for number in range(30)), short()))
    figure = drawn(scene.book, scene.until("09:40:00"))
    titles = [title for axes in figure.axes if (title := axes.get_title() or axes.get_title("left"))]
    assert titles == [*(f"L{number}: 2x U" for number in range(11)), "SHORT: -1x U"]
    assert figure.get_suptitle().endswith("(12 of 31 indices)")


def test_a_basket_has_no_underlying():
    basket = {"id": "B", "method": "equity-basket", "base_level": 50, "member": [{"symbol": "U", "shares": 1}]}
    scene = Scene(make_book(basket))
    (axes,) = drawn(scene.book, scene.until("12:00:00")).axes
    assert points(axes, "close") == [(1, 88)]


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_formats(tmp_path, name, start):
    scene = Scene(make_book(short()))
    with plot_file(tmp_path / name, scene.book) as add:
        add(scene.until("09:05:00"))
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.filterwarnings("error")
def test_names_stay_text(tmp_path):
    scene = Scene(make_book(short(id=r"$\bad{$ 지수"), name="--><script>"))
    with plot_file(tmp_path / "a.svg", scene.book) as add:
        add(scene.until("09:05:00"))
    assert not [each for each in ElementTree.parse(tmp_path / "a.svg").iter() if "script" in each.tag]


@pytest.mark.parametrize(("name", "complaint"), [("a.gif", "end the name in"), ("a.png", "no level or close")])
def test_a_plot_that_cannot_be_drawn_leaves_no_file(tmp_path, name, complaint):
    with pytest.raises(GearingError, match=complaint), plot_file(tmp_path / name, Scene().book):
        pass
    assert list(tmp_path.iterdir()) == []


def test_a_reset_that_was_withdrawn_is_not_marked_but_its_gap_stays():
    scene = Scene(make_book(short()), [*EVENTS[:3], (f"{MONDAY}T09:21:00", "U", 110)])
    messages = [*scene.until("10:00:00"), *scene.cancel_tick("09:20:30"), *scene.until("12:00:00")]
    level, _ = drawn(scene.book, messages).axes
    assert points(level, "trigger") == points(level, "reset") == list(level.patches) == []
    assert [x for x, _ in points(level, "restated")] == [0.5]
    assert [isnan(y) for x, y in points(level, "level") if 25.1 < x * 120 < 35.4] == [True]


def test_a_reset_that_was_sent_again_is_marked_once_and_at_its_own_time():
    scene = Scene(make_book(short()))
    level, _ = drawn(scene.book, [*scene.until("10:00:00"), *scene.cancel_tick("09:28:00")]).axes
    assert [x * 120 for label in ("trigger", "reset") for x, _ in points(level, label)] == pytest.approx([20.5, 35.5])


def test_an_ending_that_was_withdrawn_is_not_drawn():
    scene = Scene(make_book(short()), [EVENTS[0], (f"{MONDAY}T09:01:10", "U", 201)])
    level, _ = drawn(scene.book, [*scene.until("12:00:00"), *scene.cancel_tick("09:01:10")]).axes
    assert points(level, "ended") == []
    assert {y for label in ("level", "close") for _, y in points(level, label) if not isnan(y)} == {1000}


def test_a_fair_value_is_drawn_only_while_the_venue_is_shut():
    scene = venue_scene()
    level, _ = drawn(scene.book, scene.until("12:00:00")).axes
    fair = [(round(x * 120), y) for x, y in points(level, "fair value") if not isnan(y)]
    assert fair == [(minute, 12_100) for minute in range(10, 16)]  # The future ticks once, and is stale after 09:15.
