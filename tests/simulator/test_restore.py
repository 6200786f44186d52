"""A few seeds in which the cluster is lost."""

from engine.definitions.events import Verdict
from engine.storage import journal
from tests.simulator.restore import simulate_restore


def test_a_restored_book_ends_with_the_closes_of_a_replay():
    runs = [simulate_restore(seed) for seed in (0, 1, 2, 10, 119, 194)]
    entries = [journal.decode(entry) for live in runs for entry in live.journal]
    assert any(Verdict.UNDECIDED in (each.verdict or ()) for each in entries if isinstance(each, journal.Events))
