"""Version 3 changed only the journal entry, which now packs many events. The sample's ticks are made up."""

from engine.storage import journal
from tests.stored.samples import stored_values

NINE_O_CLOCK_NS = 1_704_704_400 * 10**9
ROWS = range(1000)


def test_packed_events_open():
    in_cents, of_any_length = (journal.decode(value).batch() for value in stored_values(3, "journal"))
    for batch in (in_cents, of_any_length):
        assert batch.ts.tolist() == [NINE_O_CLOCK_NS + 1000 * row**2 for row in ROWS]
        assert batch.symbol.tolist() == [row % 3 - 1 for row in ROWS]
        assert batch.kind.tolist() == [0] * 999 + [1]
    assert in_cents.price.tolist() == [(10_000 + row) / 100 for row in ROWS]
    assert of_any_length.price.tolist() == [100 + row / 7 for row in ROWS]
    assert (of_any_length.ts - of_any_length.stamps).tolist() == [5 * (row == 400) for row in ROWS]
