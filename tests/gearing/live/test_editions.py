"""Which edition of a book runs, without Kafka."""

import pytest

from engine.book.book import Book
from gearing.live import state
from gearing.live.books.editions import MAX_EDITIONS, BookFile, Standing, choose, fingerprint
from gearing.live.deployment import Deployment
from gearing.live.run.pipeline import Pipeline
from publishers.metrics.stats import BookStats
from tests.simulator.service import SETTINGS, WALL_NS
from tests.support.builders import MONDAY, make_book, short
from tests.support.sources import records

TICK = {"ts": f"{MONDAY}T09:05:00", "symbol": "U", "price": 101}


def edition(number):
    return make_book(short(), max_jump=20 + number, base_prices={"U": 100})


def committed(file, saved=None, **options):
    """The state once a worker with this file has taken the book over."""
    choice = choose(file, saved, **options)
    start = state.decode(state.encode(saved)) if saved else state.JournalIndex(0)
    pipeline = Pipeline(choice.book, SETTINGS, BookStats(choice.book, False, ()), start)
    pipeline.sequencer.set_partitions(["t/0"])
    pipeline.take("t/0", records(TICK), WALL_NS)
    pipeline.advance(WALL_NS)
    _, saved = pipeline.hand_over({})
    saved.deployment = Deployment(choice.editions)
    return state.decode(state.encode(saved))


@pytest.fixture
def second_runs():
    return committed(BookFile(edition(2), read_ns=20), committed(BookFile(edition(1), read_ns=10)))


@pytest.mark.parametrize(
    ("number", "read_ns", "verdict", "runs"),
    [
        (2, 5, Standing.SAME, 2),
        (3, 30, Standing.EDIT, 3),
        (1, 30, Standing.OLDER, 2),  # restarted with the file that was replaced
        (3, 15, Standing.OLDER, 2),  # a standby's edit, overtaken before it ever ran
    ],
)
def test_the_newer_of_the_file_and_the_saved_book_runs(second_runs, number, read_ns, verdict, runs):
    choice = choose(BookFile(edition(number), read_ns), second_runs)
    assert (choice.verdict, choice.book.max_jump) == (verdict, 20 + runs)


def test_going_back_names_the_book_that_it_replaces_and_undoes_no_later_edit(second_runs):
    first = BookFile(edition(1), read_ns=30)
    leave = [fingerprint(edition(2))]
    assert f"--revert-from {leave[0]}" in choose(first, second_runs).reason
    reverted = committed(first, second_runs, revert_from=leave)
    assert choose(BookFile(edition(2), read_ns=20), reverted).book.max_jump == 21
    third_runs = committed(BookFile(edition(3), read_ns=40), reverted)
    assert choose(BookFile(edition(1), read_ns=50), third_runs, leave).book.max_jump == 23


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (BookFile(make_book(short(leverage=-3), base_prices={"U": 100}), 30), "leverage was -1.0 and is now -3.0"),
        (BookFile(make_book(short(), hours={"closed": [MONDAY]}), 30), "hours.closed"),
        (BookFile(edition(3), 30, fault="no such topic"), "no such topic"),
    ],
)
def test_a_refused_edit_leaves_the_saved_book_to_run(second_runs, file, words):
    choice = choose(file, second_runs)
    assert (choice.verdict, choice.book.document) == (Standing.REFUSED, edition(2).document)
    assert words in choice.reason
    assert choice.editions == second_runs.deployment.editions


def test_the_book_in_a_state_of_the_last_release_is_known_as_older_once_it_is_replaced():
    released = committed(BookFile(edition(1), 10))
    released.deployment = Deployment()
    assert choose(BookFile(edition(1), 10), released).verdict == Standing.SAME
    assert choose(BookFile(edition(1), 30), committed(BookFile(edition(2), 20), released)).verdict == Standing.OLDER


def test_the_list_of_editions_is_bounded(second_runs):
    second_runs.deployment = Deployment(second_runs.deployment.editions * MAX_EDITIONS)
    editions = choose(BookFile(edition(3), 30), second_runs).editions
    assert (len(editions), editions[-1].fingerprint) == (MAX_EDITIONS, fingerprint(edition(3)))


def test_the_order_of_keys_is_no_edit():
    assert fingerprint(Book(dict(reversed(edition(1).document.items())))) == fingerprint(edition(1))
