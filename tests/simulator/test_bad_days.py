"""Bad days on two feeds, with closes worked out by hand. All data is made up.

The index is -2x with a trigger of 25%, on 100. The price rests at 110, so without a reset it closes at 800. A reset on
130 leaves 400, and then 110 gives 400 * (1 - 2 * (110 / 130 - 1)).
"""

import pytest
from pytest import approx

from engine.book.book import Book
from engine.definitions.instants import SECOND_NS, rfc3339
from engine.restatement.corrections import Request
from feeds.lists.corrections import from_option
from tests.simulator.days import Arrival
from tests.simulator.run import as_a_desk_has_it, check, replayed
from tests.simulator.service import Simulated
from tests.support.builders import MONDAY, instant, make_book, short

NO_RESET, RESET = 800, 400 * (1 - 2 * (110 / 130 - 1))
BACKUP = {"source": [{"topic": "a"}, {"topic": "b", "priority": 2}]}
TWINS = {"topics": ["a", "b"]}
OPEN_NS = instant(make_book(short()), f"{MONDAY}T09:00")
MINUTE, SETTLE = 60, 3 * 3600


def tick(second, price=110, **more):
    return {"ts": rfc3339(OPEN_NS + round(second * SECOND_NS)), "symbol": "U", "price": price} | more


def ticks(first, last, price=110, step=5):
    return [tick(second, price) for second in range(first, last, step)]


class Day:
    def __init__(self, **keys):
        book = make_book(short(leverage=-2), hours={"publish_every": 600}, base_prices={"U": 100}, **keys)
        self.live, self.arrivals = Simulated(book, wall_ns=OPEN_NS), []

    def at(self, second, **topics):
        """These events have arrived by this second of the day, and the service has had a moment for them."""
        self.live.world.now_ns = OPEN_NS + round(second * SECOND_NS)
        for topic, events in topics.items():
            self.arrivals += [Arrival(0, topic, event) for event in events]
            self.live.put(topic, *(events[first : first + 5000] for first in range(0, len(events), 5000)))
        self.live.work()
        self.live.wait(1)
        return self

    def close(self):
        self.at(SETTLE + 10 * MINUTE).live.commit()
        check(self.live, replayed(self.live.book, self.arrivals, OPEN_NS + (SETTLE + MINUTE) * SECOND_NS))
        return as_a_desk_has_it(self.live.messages)[0]["SHORT", MONDAY][0]


@pytest.mark.parametrize(("main_comes", "restatements"), [(7503, 0), (SETTLE + 5, 1)])
def test_the_main_feeds_close_counts_though_the_backups_came_first_with_a_later_stamp(main_comes, restatements):
    day = Day(**BACKUP).at(7501.5, b=[tick(7501, 120, type="close")]).at(main_comes - 1)
    assert day.at(main_comes, a=[tick(7500, type="close")]).close() == approx(NO_RESET)
    assert day.live.replays == restatements


def test_a_back_fill_of_the_main_feed_takes_back_the_backups_reset():
    day = Day(**BACKUP).at(2400, a=[*ticks(0, 600), *ticks(1800, 2400)], b=ticks(600, 1800, 130))
    assert day.at(3000, a=ticks(600, 1800)).close() == approx(NO_RESET)


def test_a_backup_fills_a_gap_after_the_main_feed_has_paused_again():
    day = Day(**BACKUP).at(3600, a=[*ticks(0, 600), *ticks(1680, 2400), *ticks(2430, 3600)])
    day.live.restart()
    assert day.at(3700, b=ticks(600, 1680, 130)).close() == approx(RESET)


@pytest.mark.parametrize("cancel", [tick(700, None, type="cancel"), tick(3000, None, type="cancel", id="bad")])
def test_a_backup_cancels_its_bad_print_after_the_main_feed_has_paused_again(cancel):
    on_b = [*ticks(600, 700), tick(700, 130, id="bad"), *ticks(705, 1800)]
    day = Day(**BACKUP).at(3600, a=[*ticks(0, 600), *ticks(1800, 2400), *ticks(2430, 3600)], b=on_b)
    day.live.restart()
    assert day.at(3700, b=[cancel]).close() == approx(NO_RESET)


def busy(first, count, **more):
    start_ms = OPEN_NS // 10**6 + 1000 * first
    return [{"ts": start_ms + row, "symbol": "U", "price": 110} | dict.fromkeys(more, row) for row in range(count)]


def test_a_twin_fills_a_gap_long_after_its_ticks_are_forgotten():
    day = Day(**TWINS).at(2400, a=[*ticks(0, 600), *busy(1800, 150_000)], b=ticks(0, 300))
    assert day.at(2500, b=[*ticks(300, 600), *ticks(600, 1800, 130)]).close() == approx(RESET)


def test_a_part_of_a_window_that_is_sent_again_long_after_counts_once():
    window = [tick(second, 128 if second <= 1200 else 132, id=f"w{second}") for second in range(905, 1501, 5)]
    day = Day(topics=["a"]).at(2400, a=[tick(600, 130), *window, *busy(1800, 150_000, id=True)])
    assert day.at(2500, a=window[:60]).close() == approx(RESET)


def test_a_bad_print_on_two_plain_topics_does_not_confirm_itself():
    both = [*ticks(0, 600), tick(600, 160), *ticks(605, 1800)]
    assert Day(**TWINS, max_jump=15).at(1800, a=both, b=both).close() == approx(NO_RESET)


GAP = [*ticks(0, 600), *ticks(1800, 2400)]
BAD_PRINT = [*ticks(600, 700), tick(700, 130, id="bad"), *ticks(705, 1800)]
CANCEL = tick(2399, None, type="cancel", id="bad")


def test_a_backups_cancellations_may_have_a_topic_of_their_own():
    day = Day(source=[*BACKUP["source"], {"topic": "c", "priority": 2}]).at(2400, a=GAP, b=BAD_PRINT)
    assert day.at(2401, c=[CANCEL]).close() == approx(NO_RESET)


def test_a_cancellation_may_name_a_print_by_the_id_of_its_copy():
    day = Day(topics=["a", "b", "c"]).at(701, b=[tick(700, 130, id="other")]).at(1800, a=BAD_PRINT)
    assert day.at(2401, c=[CANCEL]).close() == approx(NO_RESET)


def test_a_feed_that_has_been_demoted_still_cancels_its_own_print():
    day = Day(**BACKUP).at(1800, a=BAD_PRINT, b=ticks(0, 1800))
    day.live.commit()
    swapped = [{"topic": "a", "priority": 2}, {"topic": "b"}]
    day.live.restart(book=Book(day.live.book.document | {"source": swapped}))
    assert day.at(2401, a=[CANCEL], b=ticks(1800, 2400)).close() == approx(NO_RESET)


def test_a_cancellation_is_refused_if_a_forgotten_tick_has_the_same_id():
    day = Day(topics=["a"]).at(1000, a=[tick(5, id="7"), *(tick(n, id=f"x{n}") for n in range(10, 900))])
    day.live.restart(day.live.commit())
    day.at(1201, a=[tick(1200, 130, id="7"), tick(1200.1, None, type="cancel", id="7"), tick(1200.2)])
    day.at(2400, a=[tick(1800, 130), tick(2200)])
    assert (day.close(), [each["reason"] for each in day.live.rejects]) == (approx(RESET), ["unmatched"])


@pytest.mark.parametrize(
    ("events", "action", "named"),
    [(BAD_PRINT, "cancel", "09:11:40"), ([tick(7500, 120, type="close")], "replace", "11:05:00=110")],
)
def test_an_operators_correction_holds_when_the_main_feed_brings_the_same_print(events, action, named):
    day = Day(**BACKUP).at(7600, a=GAP, b=events).at(SETTLE + 5)
    day.live.restate(Request("1", "made up", (from_option(day.live.book, action, f"U@{MONDAY}T{named}"),)))
    day.at(SETTLE + 100, a=events).at(SETTLE + 200).live.commit()
    assert as_a_desk_has_it(day.live.messages)[0]["SHORT", MONDAY][0] == approx(NO_RESET)


@pytest.mark.parametrize("later_s", [0, 300])
@pytest.mark.parametrize("first", "ab")
@pytest.mark.parametrize(
    ("on_a", "on_b", "last"),
    [([110], [112], 112), ([112], [112, 110], 110), ([111, 112], [110], 110), ([112, 110], [110, 112], 112)],
)
def test_equal_feeds_that_differ_at_one_stamp_give_one_last_price_whichever_comes_first(
    on_a, on_b, last, first, later_s
):
    events = {"a": [tick(7000, price) for price in on_a], "b": [tick(7000, price) for price in on_b]}
    day, second = Day(**TWINS).at(6999), "ab".replace(first, "")
    day.live.world.now_ns = OPEN_NS + 7000 * SECOND_NS
    day.live.deliver(first, events[first])
    day.arrivals += [Arrival(0, first, event) for event in events[first]]
    if later_s:
        day.at(7000 + later_s)
    expected = 1000 * (1 - 2 * (last / 100 - 1))
    assert day.at(7000 + later_s, **{second: events[second]}).close() == approx(expected)
    assert later_s or not day.live.replays
