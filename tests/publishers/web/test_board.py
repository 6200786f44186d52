"""The board in real Chromium, against the real server, on the made-up Monday of tests.publishers.scenes."""

import re
from contextlib import ExitStack, contextmanager

import pytest
from playwright.sync_api import expect

from publishers.web.live import BookStatus
from tests.publishers.scenes import EVENTS, Scene
from tests.support.browser import chromium, visiting
from tests.support.builders import MONDAY, TUESDAY, long, make_book, short
from tests.support.history import Served, a_level
from tests.support.servers import free_port

pytestmark = pytest.mark.servers

ODD = "<img src=x onerror=alert(1)> 한국&#?"
NOTE = {"id": "NOTE", "method": "note", "underlying": "SHORT", "fee": 0, "base_level": 50, "units": 1000}
RUNNING = {"test": BookStatus(running=True, clock="event", edition="0123456789ab", lag=7)}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def scene():
    return Scene(make_book(short(isin="CH0029194971"), long(id=ODD, name=ODD), NOTE), [*EVENTS, (TUESDAY, "U", 193.6)])


def running(folder, messages=(), **settings):
    served = Served(folder, messages, **settings)
    served.live.books = RUNNING
    return served


def ids(page):
    return page.locator(".rows a.id")


def cell(page, index, column):
    return page.locator(".rows .row", has=page.get_by_role("link", name=index, exact=True)).locator(f"> .{column}")


def colour(locator):
    return locator.evaluate("element => getComputedStyle(element).color")


def test_the_overview_follows_a_reset_and_is_sorted_searched_and_left_by_keyboard(browser, tmp_path, scene):
    with running(tmp_path, scene.until("09:12")) as served, visiting(browser, served.url) as page:
        shown = {"status": "Live", "level": "45.00", "change": "\u221210.00%", "trigger_distance": "+36.4%"}
        for column, text in (shown | {"exposure": "\u221255,000", "rebalance": "Buy 10,000"}).items():
            expect(cell(page, "NOTE", column)).to_have_text(text)
        expect(ids(page)).to_have_text(["NOTE", ODD, "SHORT"])
        page.get_by_label("Time zone").select_option("Asia/Seoul")
        expect(cell(page, "SHORT", "level_ts")).to_have_text("8 Jan 2024 18:12")

        served.publish(scene.until("09:30"))
        expect(cell(page, "SHORT", "status")).to_have_text("Blackout 5:30")
        expect(ids(page)).to_have_text(["NOTE", "SHORT", ODD])
        expect(page.locator(".notices")).to_contain_text("no levels until 18:35:30")
        served.publish(scene.until("09:33"))
        expect(cell(page, "SHORT", "status")).to_have_text("Blackout 2:30")

        page.get_by_role("button", name="Level").click()
        page.reload()  # The address holds the choice, and the browser the zone.
        expect(ids(page)).to_have_text([ODD, "SHORT", "NOTE"])
        page.keyboard.press("/")
        page.keyboard.type("ch002919")
        expect(ids(page)).to_have_text(["SHORT"])
        for key in ("Escape", "ArrowDown", "End", "Home", "Enter"):
            page.keyboard.press(key)
        expect(page.get_by_role("heading", level=1)).to_have_text(ODD)
        expect(page.get_by_label("Time zone")).to_have_value("Asia/Seoul")


def test_an_old_number_never_looks_live(browser, tmp_path, scene):
    port = free_port()
    with visiting_later(browser, tmp_path, scene, port) as (page, live_colour):
        banner, level = page.get_by_role("alert"), cell(page, "SHORT", "level")
        expect(banner).to_contain_text("Disconnected")
        expect(cell(page, "SHORT", "status")).to_have_text("Not live")
        assert (colour(level) != live_colour, page.title().startswith("NOT LIVE")) == (True, True)
        with running(tmp_path, scene.until("09:21"), port=port) as served:
            expect(level).to_have_text("400.00")
            expect(banner).to_be_hidden()
            assert colour(level) == live_colour

            served.live.set_fault("kafka", "Kafka is gone.")
            expect(banner).to_contain_text("Kafka is gone.")
            served.live.set_fault("kafka", None)
            served.live.books = {"test": BookStatus(running=False)}
            expect(banner).to_contain_text("No worker is running test")
            assert colour(level) != live_colour
            served.live.books = {"test": BookStatus(running=True, clock="wall")}
            expect(cell(page, "SHORT", "status")).to_contain_text("Overdue")

            page.route("**/board/changes*", lambda route: None)  # A connection that hangs gives no error.
            expect(banner).to_contain_text("Disconnected", timeout=8000)


@contextmanager
def visiting_later(browser, folder, scene, port):
    """Gives a page whose server has just stopped, and the colour that a level had while it ran."""
    with ExitStack() as stack:
        with running(folder, scene.until("09:12"), port=port) as served:
            page = stack.enter_context(visiting(browser, served.url))
            expect(cell(page, "SHORT", "level")).to_have_text("900.00")
            live_colour = colour(cell(page, "SHORT", "level"))
        yield page, live_colour


def test_one_index_has_its_days_its_closes_and_its_downloads(browser, tmp_path, scene):
    messages = scene.until(f"{TUESDAY}T12:00") + scene.cancel_tick("09:20:30")
    with running(tmp_path, messages) as served, visiting(browser, served.url, "#/index?book=test&index=SHORT") as page:
        expect(page.locator(".summary h2")).to_have_text("9 Jan 2024")
        page.keyboard.press("ArrowLeft")
        expect(page).to_have_url(re.compile(f"date={MONDAY}"))
        # Without the tick of 160, the tick of 170 triggers.
        withdrawn = ["Trigger 09:20 withdrawn", "Blackout 09:25 withdrawn", "Reset 09:35 withdrawn"]
        for mark in (*withdrawn, "Trigger 09:32", "Blackout 09:37", "Reset 09:47"):
            expect(page.locator(".chart .annotation").get_by_text(mark, exact=True)).to_be_visible()
        expect(page.locator(".notices .withdrawn")).to_have_count(4)  # those three, and the first close
        expect(page.locator(".terms")).to_contain_text("Leverage\u22121\u00d7")
        with page.expect_download() as download:
            page.get_by_role("link", name="Levels").click()
        assert download.value.suggested_filename == f"levels-SHORT-{MONDAY}.csv"
        assert download.value.path().read_text().count("\n") == 1 + 112

        page.get_by_role("link", name="Closes").click()
        expect(page.get_by_role("row").last).to_contain_text("r1 360.00 → 289.41")
        expect(page.locator(".chart .point")).to_have_count(2 + 2)
        page.goto(f"{served.url}#/index?book=test&index=SHROT")
        expect(page.locator(".page > .notice")).to_contain_text("The nearest are SHORT")


def test_operations_and_every_page_on_a_dark_phone(browser, tmp_path, scene):
    messages = scene.until(f"{TUESDAY}T09:05")
    with running(tmp_path, messages[:30] + messages[60:]) as served:
        reject = {
            "book": "test",
            "reason": "junk",
            "detail": "Send JSON.",
            "event": ODD,
            "sent_at": f"{MONDAY}T09:00:00Z",
        }
        served.live.rejects = {"test": [reject]}
        with visiting(browser, served.url, "#/operations", 375, 700, color_scheme="dark") as page:
            for words in ("Running", "0123456789ab", "Send JSON.", ODD, "messages of 8 Jan 2024 are missing"):
                expect(page.locator("main")).to_contain_text(words)
            expect(page.locator("html")).to_have_attribute("data-theme", "dark")
            for address, sign in (
                ("operations", "table"),
                ("", ".rows .level"),
                ("index?book=test&index=NOTE", ".main-svg"),
            ):
                page.goto(f"{served.url}#/{address}")
                expect(page.locator(sign).first).to_be_visible()
                widths = "[...document.querySelectorAll('html, main, .scroller')].map(each => each.scrollWidth)"
                assert max(page.evaluate(widths)) <= 375


def test_held_closes_and_the_audit_record_are_shown_as_text(browser, tmp_path):
    *day, close = Scene(make_book(short())).until("12:00")
    with running(tmp_path, [*day, close | {"type": "provisional_close", "held_for": ["gap"]}]) as served:
        done = {"action": "edit", "outcome": "done", "by": "desk", "verified": False, "at": None, "date": MONDAY}
        done |= {"reason": ODD, "changes": [{"what": "SHORT.rate", "old": 0, "new": ODD}]}
        held = {"id": "1", "action": "release", "date": MONDAY, "index": "SHORT", "level": 360, "held_for": ["gap"]}
        served.live.audit = {"test": {"since": MONDAY, "records": [done], "waiting": [held]}}
        with visiting(browser, served.url) as page:
            expect(cell(page, "SHORT", "status")).to_have_text("Close held")
            expect(cell(page, "SHORT", "remarks")).to_have_text("Held: 360.00")
            page.get_by_role("link", name="Operations").click()
            for words in ("SHORT 8 Jan 2024: 360.00", "not verified", f"SHORT.rate 0 → {ODD}"):
                expect(page.locator("main")).to_contain_text(words)


def test_of_10000_indices_only_those_in_sight_are_drawn(browser, tmp_path):
    levels = [a_level(f"I{number}", 1, float(number), book="test") for number in range(1, 10_001)]
    with running(tmp_path, levels) as served, visiting(browser, served.url) as page:
        expect(ids(page).first).to_have_text("I1")
        for key in ("ArrowDown", "End"):
            page.keyboard.press(key)
        expect(cell(page, "I10000", "level")).to_be_in_viewport()
        served.publish([a_level("I10000", 2, 1.5, book="test")])
        expect(cell(page, "I10000", "level")).to_have_text("1.50")
        expect(ids(page).last).to_be_focused()
        assert ids(page).count() < 60


def test_the_apis_page_needs_no_internet(browser, tmp_path, scene):
    with running(tmp_path, scene.until("09:12")) as served, visiting(browser, served.url, "docs") as page:
        page.get_by_text("Each index's newest state").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"exposure"')
