"""A busy worker keeps its place in the group. test_faults.py shows that a dead or a frozen one loses it."""

import signal
import sys

import psutil
import pytest

from tests.support.days import assert_published
from tests.support.servers import wait_for

pytestmark = pytest.mark.servers

HOLDS_THE_INTERPRETER = """
import ctypes, signal, sys
from gearing.cli import main

def hold(*_):
    ctypes.PyDLL(None).sleep(4)  # No other thread of the process runs meanwhile.
    print("held the interpreter", file=sys.stderr)

signal.signal(signal.SIGUSR1, hold)
main()
"""


def test_a_worker_keeps_its_book_through_a_long_call_and_the_death_of_its_member(day, start, desk, send):
    command = [sys.executable, "-c", HOLDS_THE_INTERPRETER]
    busy = start(day, session_timeout_ms=1500, command=command).wait_until_running()
    [member] = psutil.Process(busy.process.pid).children()
    member.kill()
    busy.wait_for_log(r"lost the group \(the process that holds its place has ended\)")
    busy.wait_for_log("owns stoxx", 2)

    other = start(day, session_timeout_ms=1500, command=command)
    has_moved = "no book" not in other.wait_for_log("owns (.*)")
    busy, standby = (other.wait_until_running(), busy) if has_moved else (busy, other)
    standby.wait_for_log("owns no book")
    logs = busy.log, standby.log
    busy.process.send_signal(signal.SIGUSR1)
    busy.wait_for_log("held the interpreter")
    send(day.between())
    assert_published(desk(), day.replayed())
    assert "owns" not in busy.log.removeprefix(logs[0]) + standby.log.removeprefix(logs[1])

    [member] = psutil.Process(busy.process.pid).children()
    busy.kill()
    wait_for(lambda: "owns stoxx" in standby.log.removeprefix(logs[1]), "the takeover")
    wait_for(lambda: _has_ended(member), "the end of the dead worker's member")


def _has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_transaction_that_the_broker_has_ended_is_not_blamed_on_another_worker(day, start, send, kafka, prefix):
    """A second producer with the book's id gets the broker's same answer, and needs no wait of 15 seconds."""
    worker = start(day).wait_until_running()
    kafka.producer(transactional_id=f"{prefix}.book.stoxx").init_transactions(60)
    send(day.between())
    worker.wait_for_log("this worker still has the book, but its transaction timed out")
    worker.wait_for_log("resumed from commit")
    assert "another worker" not in worker.log
