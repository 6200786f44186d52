"""`check --kafka` puts the newest events through the same check as files. All messages are made up."""

import pytest

from gearing.checking.topics import TopicsReport, report_on_topic
from gearing.checking.topics_findings import findings_in
from tests.support.sources import OPEN_MS, book_with, records

SOURCE = {"name": "trades", "ts": "t", "symbol": "s", "price": "q.p"}
DAY_MS = 86_400_000


def trades(prices, symbol="U", step_ms=1000, start_ms=OPEN_MS, **fields):
    return [
        {
            "t": start_ms + step_ms * at,
            "s": symbol,
            "q": {"p": price} | {key: each[at % 2] for key, each in fields.items()},
        }
        for at, price in enumerate(prices)
    ]


def findings(messages, **keys):
    book, report = book_with(SOURCE | keys), TopicsReport()
    report_on_topic(report, book, "t", list(records(*messages)))
    return list(findings_in(book, report.outcomes))


@pytest.mark.parametrize(
    ("messages", "words"),
    [
        (trades([101, 10150.5, 102]), "U jumps from 101 to 10150.5 at 2024-01-08 09:00:01"),
        (trades([10150.5, 10151]), "U jumps from 100 to 10150.5"),
        (trades([101, 99999.99]), "mark for no price"),
        (trades([101] * 20, step_ms=300_000), "U is 101 in all its 20 prices"),
        (
            trades([101, 107, 101.1, 107.1, 101.2, 107.1, 101]),
            "interleaved, such as two expiries or two currencies. Keep one with the source's",
        ),
        (
            trades([101, 101.3, 101, 101.3], expiry=("H4", "M4")),
            "source trades: q.expiry is not read, and tells two series of U apart",
        ),
        (trades([101]) + trades([50], symbol="V.KS"), "V has no price, and the input has V.KS"),
        (
            trades([101], start_ms=OPEN_MS - 3_600_000),
            "outside trading hours, and would be skipped. The first is U at 2024-01-08 08:00:00",
        ),
    ],
)
def test_what_cannot_be_right_is_a_warning(messages, words):
    assert [words in finding for finding in findings(messages)] == [True]


def test_closes_are_judged_too():
    (finding,) = findings(trades([101, 1.02], step_ms=DAY_MS), type="close")
    assert "from 101 to 1.02" in finding


def test_ordinary_trades_get_no_warning():
    assert findings(trades([101, 101.01] * 20, side=("B", "S")) + trades([99] * 30, symbol="V")) == []


@pytest.mark.parametrize("keys", [{}, {"type": "close"}])
@pytest.mark.parametrize(("price", "is_raw"), [(81, True), (101.5, False)])
def test_a_field_that_shows_a_split_is_named(keys, price, is_raw):
    found = findings(trades([101, price], step_ms=DAY_MS, factor=(1, 1.25)), **keys)
    words = "source trades: q.factor is not read, and shows a split of U on 2024-01-09"
    assert [finding.startswith(words) for finding in found] == [True] * is_raw
