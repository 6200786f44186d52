"""Bad days on two feeds, with closes worked out by hand. All data is made up.

The index is -2x with a trigger of 25%, on 100. The price rests at 110, so without a reset it closes at 800. A reset on
130 leaves 400, and then 110 gives 400 * (1 - 2 * (110 / 130 - 1)).
"""

import pytest
from pytest import approx

from engine.definitions.instants import SECOND_NS, rfc3339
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
