"""How long the book of 1,000 indices takes to run a new edition: by `gearing apply`, and by restarting its worker."""

import time
from contextlib import ExitStack
from itertools import count
from uuid import uuid4

from benchmarks.agreement import expect
from benchmarks.books import write_book
from benchmarks.live import Backlog, levels_desk, start_worker
from benchmarks.report import Measure
from benchmarks.topics import TICKS_PER_ARRAY
from feeds.book_file import load_book
from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from gearing.live.books.editions import edit_request, fingerprint
from gearing.live.store import Store
from gearing.operating.requests import RunningBook


def measure(bench):
    path, prefix, limits = Backlog(bench, 2, TICKS_PER_ARRAY).book, bench.new_name(), count(26)
    first = load_book(path)
    store = Store(Connection.from_environment(bench.kafka.address), Topics(prefix), first)

    def edited():
        return load_book(write_book(first.document | {"max_jump": next(limits)}, path.parent))

    def by_apply():
        """From the request's commit until the answer has been read."""
        running, book, sent = RunningBook.read(store), edited(), []
        running.ask(edit_request(uuid4().hex, "made up", running.book, book), on_sent=lambda: sent.append(time.time()))
        return checked(book, time.time() - sent[0])

    def by_restart():
        book, began = edited(), time.time()
        workers[-1].stop()
        workers.append(stack.enter_context(start_worker(bench, [path], prefix)).wait_until_running())
        return checked(book, time.time() - began)

    def checked(book, seconds):
        expect(fingerprint(RunningBook.read(store).book) == fingerprint(book), "the edit was not taken up")
        return seconds

    with ExitStack() as stack:
        desk = stack.enter_context(levels_desk(bench, prefix))
        workers = [stack.enter_context(start_worker(bench, [path], prefix))]
        desk.wait_for(type="level")
        seconds = bench.take_turns(applied=by_apply, restarted=by_restart)
    yield Measure(
        "An edit is taken up",
        "s",
        seconds["applied"],
        "a restart",
        seconds["restarted"],
        at_most=1,
        has_own_target=True,
    )
