from dataclasses import replace

import numpy as np
import orjson

from feeds.decoding.checks import ident_of
from feeds.decoding.decoder import Decoder
from feeds.ordering.repeats import REMEMBERED_IDS, RecentIds
from feeds.ordering.screening import Screening
from publishers.input_events import event_objects
from tests.support.builders import MONDAY, TUESDAY, make_batch
from tests.support.sources import book_with

BOOK = book_with()
NINE = f"{MONDAY}T09:00"


def with_ids(events, ids):
    return replace(make_batch(BOOK, events), ident=np.array(ids, np.uint64))


def are_new(*events):
    return RecentIds(BOOK).are_new(with_ids(events, [7] * len(events))).tolist()


def test_an_id_is_remembered_for_exactly_the_stated_number_of_others():
    def are_new(ids, *values):
        return ids.are_new(replace(make_batch(BOOK, [(NINE, "U", 1)])[[0] * len(values)], ident=np.uint64(values)))

    ids = RecentIds(BOOK)
    assert are_new(ids, 1, 0, 1, 0).tolist() == [True, True, False, True]
    assert are_new(ids, *range(2, REMEMBERED_IDS + 1)).all()
    assert are_new(RecentIds(BOOK, ids.save()), 1, REMEMBERED_IDS + 1, 2, 1).tolist() == [False, True, False, True]
    assert ids.repeats == 1


def test_only_a_true_copy_of_a_tick_is_a_repeat():
    tick = (NINE, "U", 1)
    others = [(NINE, "V", 1), (NINE, "U", 2), (f"{NINE}:01", "U", 1), (*tick, "cancel"), (*tick, "close")]
    assert are_new(tick, *others, tick, (*tick, "cancel")) == [True] * 6 + [False] * 2


def test_a_close_or_an_action_is_known_by_its_id_and_its_day():
    closes = [(f"{MONDAY}T11:05", "U", 1, "close"), (f"{MONDAY}T11:09", "U", 1, "close"), (TUESDAY, "U", 1)]
    assert are_new(*closes) == [True, False, True]
    dividends = [(day, "U", amount, "dividend") for day, amount in [(MONDAY, 5), (TUESDAY, 5), (MONDAY, 6)]]
    assert are_new(*dividends) == [True, True, False]


def test_the_ids_that_release_0_1_saved_are_still_known():
    saved_by_release = bytes.fromhex("3bd93c57a5b99867")
    batch = with_ids([(NINE, "U", 1), (NINE, "U", 1, "cancel"), (NINE, "V", 1)], [7, 7, 7])
    screening = Screening(BOOK, Screening(BOOK, saved_by_release).save())
    assert screening.admit("t", batch, None)[0].tolist() == [False, True, True]


def test_the_id_that_feed_sends_matches_another_producers():
    batch = with_ids([(NINE, "U", 1)] * 9, [ident_of("trade-1")] * 9)
    sent = [orjson.dumps(event) for event in event_objects(BOOK, batch)]
    lookalike = sent[0].replace(b"fnv1a", b"fnv1b")
    for lot in (sent[:1], [*sent, lookalike]):
        idents = Decoder(BOOK).decode(lot).batch.ident.tolist()
        assert idents == [ident_of("trade-1")] * min(len(lot), 9) + [ident_of(orjson.loads(lookalike)["id"])] * (
            len(lot) > 9
        )
