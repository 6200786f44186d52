"""What the intake adds to decoding. All data is made up."""

import asyncio
import threading

import pytest

from feeds.decoding.decoder import Decoder
from feeds.ordering.sequencer import Sequencer
from gearing.live.run.intake import Intake
from publishers.metrics.stats import BookStats
from tests.support.sources import OPEN_MS, book_with, records

MILLISECOND_NS = 10**6
PATHS = {"ts": "t", "symbol": "s", "price": "p"}


def intake_of(book):
    """On the wall clock, with the default grace."""
    sequencer = Sequencer(book, 250 * MILLISECOND_NS)
    sequencer.follows_wall = True
    sequencer.set_partitions(["t/0"])
    return Intake(book, sequencer, BookStats(book, True, ()), wall_clock=True), sequencer


@pytest.mark.parametrize(
    ("source", "stamp"),
    [
        (PATHS | {"time_format": "%H%M%S"}, lambda second: f"0900{second:02}"),
        (PATHS, lambda second: OPEN_MS // 1000 + second),
    ],
)
def test_a_tick_that_is_stamped_in_whole_seconds_is_not_late(source, stamp):
    """One tick is sent every 100 ms, and arrives 50 ms later. With only the grace, seven in ten would be late."""
    intake, sequencer = intake_of(book_with(source))
    for sent_ms in range(OPEN_MS, OPEN_MS + 10_000, 100):
        wall_ns = (sent_ms + 50) * MILLISECOND_NS
        intake.take(
            "t/0", records({"t": stamp((sent_ms - OPEN_MS) // 1000), "s": "U", "p": 1}, sent_ms=sent_ms), wall_ns
        )
        sequencer.read_to_end("t/0", wall_ns)
        sequencer.release(wall_ns)
    assert (sequencer.applied_late, sequencer.waiting) == (0, 10)


def test_a_format_without_fractions_holds_time_back_before_the_first_tick():
    _, sequencer = intake_of(book_with(PATHS | {"time_format": "%H%M%S"}))
    wall_ns = (OPEN_MS + 900) * MILLISECOND_NS
    sequencer.read_to_end("t/0", wall_ns)
    assert sequencer.release(wall_ns).ts.tolist() == [(OPEN_MS + 900 - 1000 - 250) * MILLISECOND_NS]


def test_a_flood_from_a_wrong_zone_is_counted_in_bulk_and_spares_the_ticks_between():
    intake, sequencer = intake_of(book_with(topics=["t"]))
    ticks = [{"ts": OPEN_MS + 9 * 3_600_000 * (number % 2), "symbol": "U", "price": 1} for number in range(6000)]
    rejected = intake.take("t/0", records(*ticks), OPEN_MS * MILLISECOND_NS)
    assert (sequencer.waiting, len(rejected)) == (3000, 1001)
    rejection, record = rejected[-1]
    assert (rejection.reason, rejection.count, record.offset, rejection.last_offset) == ("future", 2000, 2001, 5999)
    assert rejection.detail.startswith("it is stamped 32,400.0 s (9.0 hours) in the future.")


async def test_the_event_loop_goes_on_while_a_long_read_is_decoded_once(monkeypatch):
    decode, calls, loop_has_turned = Decoder.decode, [], threading.Event()

    def wait_and_decode(decoder, lot):
        calls.append(loop_has_turned.wait(30))
        return decode(decoder, lot)

    monkeypatch.setattr(Decoder, "decode", wait_and_decode)
    intake, sequencer = intake_of(book_with(topics=["t"]))
    lot = records(*[{"ts": OPEN_MS, "symbol": "U", "price": 1}] * 2000)
    asyncio.get_running_loop().call_soon(loop_has_turned.set)
    await intake.prepare(lot)
    intake.take("t/0", lot, OPEN_MS * MILLISECOND_NS)
    assert (calls, sequencer.waiting) == ([True], 2000)
