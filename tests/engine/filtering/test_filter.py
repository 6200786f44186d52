"""The filter's rule, on made-up events."""

from collections import Counter
from dataclasses import replace
from random import Random

import numpy as np
import orjson
import pytest

from engine.book.feeds import feeds_of
from engine.definitions.events import Batch, Kind, Verdict
from engine.definitions.instants import SECOND_NS
from engine.filtering.filter import Feeds, Filter
from feeds.decoding.checks import ident_of
from feeds.decoding.decoder import Decoder
from feeds.ordering.live import LiveFilter
from publishers.input_events import event_objects
from tests.support.builders import MONDAY, TUESDAY, instant, make_batch
from tests.support.sources import book_with

BOOK = book_with()
NINE = f"{MONDAY}T09:00"


def with_ids(events, ids):
    return replace(make_batch(BOOK, events), ident=np.array(ids, np.uint64))


def are_new(*events):
    batch = with_ids(events, [7] * len(events))
    order = np.argsort(batch.ts, kind="stable")
    verdicts = Filter(BOOK, Feeds(feeds_of(BOOK))).judge(batch[order])
    return (verdicts[np.argsort(order)] == Verdict.COUNTS).tolist()


def test_only_a_true_duplicate_of_a_tick_is_a_repeat():
    tick = (NINE, "U", 1)
    others = [(NINE, "V", 1), (NINE, "U", 2), (f"{NINE}:01", "U", 1), (*tick, "cancel"), (*tick, "close")]
    assert are_new(tick, *others, tick, (*tick, "cancel")) == [True] * 6 + [False] * 2


def test_a_close_or_an_action_is_known_by_its_id_and_its_day():
    closes = [(f"{MONDAY}T11:05", "U", 1, "close"), (f"{MONDAY}T11:09", "U", 1, "close"), (TUESDAY, "U", 1)]
    assert are_new(*closes) == [True, False, True]
    dividends = [(day, "U", amount, "dividend") for day, amount in [(MONDAY, 5), (TUESDAY, 5), (MONDAY, 6)]]
    assert are_new(*dividends) == [True, True, False]


@pytest.mark.parametrize("seed", range(20))
def test_the_ticks_that_count_are_those_of_the_rule_in_plain_words_in_any_order_and_batches(seed):
    chance = Random(seed)
    after_s = {"c": 3, "d": 5}
    sources = [
        {"topic": "a"},
        {"topic": "b"},
        *({"topic": t, "priority": s, "failover_after": s} for t, s in after_s.items()),
    ]
    book = book_with(*sources)
    feeds = feeds_of(book)
    ticks = [
        (
            chance.randrange(60),
            chance.randrange(2),
            chance.choice([1.0, 2.0]),
            chance.randrange(1, 5),
            chance.randrange(3),
        )
        for _ in range(chance.choice([30, 400]))
    ]

    def stands_by(second, symbol, feed):
        earlier = (each for each in ticks if each[1] == symbol and feeds[each[3]].priority < feeds[feed].priority)
        return any(0 <= second - each[0] < after_s[feeds[feed].topic] for each in earlier)

    once = [tick for row, tick in enumerate(ticks) if not (tick[4] and tick in ticks[:row])]
    expected = Counter()
    for feed in range(1, 5):
        expected |= Counter(tick[:3] for tick in once if tick[3] == feed and not stands_by(*tick[:2], feed))

    ticks.sort(key=lambda tick: tick[0])
    nine_ns = instant(book, NINE)
    batch = Batch.of([(nine_ns + second * SECOND_NS, symbol, price, Kind.TICK) for second, symbol, price, *_ in ticks])
    batch = replace(
        batch.with_idents([tick[4] for tick in ticks]), feed=np.array([tick[3] for tick in ticks], np.uint16)
    )
    judge, cut = Filter(book, Feeds(feeds)), int(np.searchsorted(batch.ts, nine_ns + 30 * SECOND_NS))
    verdicts = [*judge.judge(batch[:cut]), *judge.judge(batch[cut:])]
    assert Counter(tick[:3] for tick, verdict in zip(ticks, verdicts, strict=True) if not verdict) == expected


def test_the_ids_that_the_first_release_saved_are_still_known():
    saved_by_release = bytes.fromhex("3bd93c57a5b99867")
    first, second = LiveFilter(BOOK), LiveFilter(BOOK)
    first.recent.load(saved_by_release, BOOK, instant(BOOK, NINE) - 1, Batch.join([]))
    second.recent.load(first.recent.save(), BOOK, instant(BOOK, NINE) - 1, Batch.join([]))
    judged = second.judge(with_ids([(NINE, "U", 1), (NINE, "V", 1)], [7, 7]))
    assert judged.verdicts.tolist() == [Verdict.REPEATED, Verdict.COUNTS]


def test_the_id_that_feed_sends_matches_another_producers():
    batch = with_ids([(NINE, "U", 1)] * 9, [ident_of("trade-1")] * 9)
    sent = [orjson.dumps(event) for event in event_objects(BOOK, batch)]
    lookalike = sent[0].replace(b"fnv1a", b"fnv1b")
    for lot in (sent[:1], [*sent, lookalike]):
        idents = Decoder(BOOK).decode(lot).batch.ident.tolist()
        assert idents == [ident_of("trade-1")] * min(len(lot), 9) + [ident_of(orjson.loads(lookalike)["id"])] * (
            len(lot) > 9
        )
