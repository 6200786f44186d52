"""Input that is allowed but suspect is remarked on, and ordinary input is not. All data is made up."""

import pytest

from tests.support.builders import FRIDAY, MONDAY, TUESDAY, Live, make_book, short

USUAL = [(FRIDAY, "R", 1), (FRIDAY, "U", 100), (MONDAY, "U", 101)]


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (USUAL, None),
        (
            [("2024-01-03", "U", 100), USUAL[0], USUAL[2]],
            "U has no price of the base date, 2024-01-05, and starts from",
        ),
        ([("2023-01-03", "R", 1), *USUAL[1:]], "on 2024-01-08, R stands at its value of 2023-01-03"),
        ([(FRIDAY, "R", 2), *USUAL], "R is given as 2 and as 1"),
        ([*USUAL, (MONDAY, "U", 110)], "U is given as 101 and as 110"),
        ([*USUAL, (f"{TUESDAY}T00:00", "U", 99, "close")], "is before that day's open, so it counts for 2024-01-08"),
    ],
)
def test_each_is_said_once(events, words):
    live = Live(make_book(short(rate="R"), short(id="TWIN", rate="R")))
    live.feed(*events, (TUESDAY,))
    assert [words in warning for warning in live.engine.chain.warnings.take()] == ([True] if words else [])


def test_a_base_price_that_no_index_uses_is_remarked_on():
    live = Live(make_book(short(), base_prices={"U": 100, "V": 1}))
    assert live.engine.chain.warnings.take() == ["base_prices.V: no index uses it. Correct or remove it."]
