"""`apply`, `approve` and `audit` against real Kafka. The operators and all prices are made up."""

from functools import partial

import orjson
import pytest
from msgspec.structs import replace

from feeds.book_file import load_book
from gearing.live import control
from gearing.operating.requests import RunningBook
from tests.support.days import Day, wall_clock_book
from tests.support.in_process import gearing_in_process
from tests.support.operators import NAMES, key_file, public_line

pytestmark = pytest.mark.servers

DAY = "2024-01-04"
CONTROL = '\n[control]\nhold_close = "always"\napprovals = 2\n[control.operators]\n' + "".join(
    f'{name} = "{public_line(name)}"\n' for name in NAMES
)
NOTE = '\n[[index]]\nid = "NOTE"\nmethod = "note"\nunderlying = "{}"\nbase_level = 100\nfee = 0\nbase_date = {}\n'


@pytest.fixture
def command(cluster_options, tmp_path, monkeypatch):
    """Runs a command as an operator, and returns its output and its remarks."""
    monkeypatch.setattr("gearing.commands.logs.start_logging", lambda *_: None)

    def command(*arguments, by=None, status=0):
        monkeypatch.setenv("GEARING_OPERATOR_KEY", str(key_file(tmp_path, by)) if by else "")
        done = gearing_in_process(*arguments, *cluster_options, status=status)
        return done.stdout.decode(), done.stderr.decode()

    return command


def listed(command, *arguments):
    return [orjson.loads(line) for line in command(*arguments)[0].splitlines()]


class Wall:
    """A book on the wall clock, with one index."""

    def __init__(self, folder, name):
        self.path, self.text = folder / f"{name}.toml", wall_clock_book(name).replace('"I0"', f'"{name}0"')
        self.path.write_text(self.text)
        self.book = load_book(self.path)


def test_an_edit_is_taken_up_with_no_gap_in_any_book_and_outlasts_the_old_file(tmp_path, prefix, serve, desk, command):
    edited, other = Wall(tmp_path, "edited"), Wall(tmp_path, "other")
    service, levels = serve(edited, other, wall_clock=True).wait_until_running(2), desk()
    today = levels.wait_for(type="level", book="edited")[0]["date"]
    apply = partial(command, "apply", edited.path, "--reason", "made up")

    edited.path.write_text(edited.text.replace("leverage = -1", "leverage = -2"))
    assert "leverage was -1.0 and is now -2.0" in apply("--yes", status=2)[1]
    edited.path.write_text(f'topics = ["{prefix}.more"]\n' + edited.text + NOTE.format("edited0", today))
    shown, remarks = apply("--yes")
    assert '+ index NOTE = {"id": "NOTE"' in shown
    assert "applied" in remarks
    assert "nothing to change" in apply("--yes")[1]
    assert list(service.stats["edited"].book.indices) == ["edited0", "NOTE"]
    levels.wait_for(len([each for each in levels.messages if each["book"] == "edited"]) + 3, book="edited")
    assert [sum(each.steps["recovery"].counts) for each in service.stats.values()] == [2, 1]
    for book in ("edited", "other"):
        own = [each for each in levels.messages if each["book"] == book]
        seconds = [int(each["ts"][17:19]) for each in own if each["type"] == "level"]
        assert [each["seq"] for each in own] == list(range(1, len(own) + 1))
        assert seconds == [(seconds[0] + step) % 60 for step in range(len(seconds))]

    service.stop()
    edited.path.write_text("max_jump = 10\n" + edited.path.read_text())
    assert "no worker is running edited" in apply("--yes", status=2)[1]
    restarted = serve(edited, wall_clock=True).wait_until_running()
    assert list(restarted.stats["edited"].book.indices) == ["edited0", "NOTE"]
    [record] = listed(command, "audit", edited.path)
    assert (record["action"], record["reason"], record["verified"]) == ("edit", "made up", False)
    assert "@" in record["by"]
    assert listed(command, "audit", edited.path, "--to", "2001-01-01") == []


def test_operators_correct_and_release_a_close_while_the_worker_is_killed(
    tmp_path, start, desk, send, command, monkeypatch
):
    sent, send_request = [], RunningBook._send
    monkeypatch.setattr(RunningBook, "_send", lambda *given: sent.append(given[-1]) or send_request(*given))
    day = Day(tmp_path, edit=lambda text: text + CONTROL)
    book, worker, levels = day.book_path, start(day).wait_until_running(), desk()
    send([*day.events, {"ts": f"{DAY}T19:00", "type": "heartbeat"}])
    first = levels.wait_for(3, type="provisional_close")
    assert [(each["index"], each["level"]) for each in listed(command, "approve", book)] == [
        (each["index"], each["level"]) for each in first
    ]
    assert "PROVISIONAL" in command("explain", book, "--index", "SX5TS", "--at", DAY)[0]

    restate = partial(command, "restate", book, "--reason", "made up", "--replace", f"SX5GT@{DAY}=15000", "--yes")
    assert "GEARING_OPERATOR_KEY" in restate(status=2)[1]
    assert "not the key of an operator" in restate(by="stranger", status=2)[1]
    shown, remarks = restate(by="desk")
    request = listed(command, "approve", book)[0]["id"]
    assert request in remarks
    assert "another operator" in command("approve", book, request, "--yes", by="desk", status=2)[1]
    assert (worker.metric("gearing_held_closes"), worker.metric("gearing_held_close_age_seconds")) == (3, 1800)
    assert (worker.metric("gearing_requests_waiting"), worker.metric("gearing_requests_refused_total")) == (1, 1)

    worker.kill()  # The command then carries the request out itself.
    assert shown in command("approve", book, request, "--yes", by="risk")[0]
    second = levels.wait_for(6, type="provisional_close")[3:]
    worker = start(day).wait_until_running()
    command("approve", book, "--date", DAY, "--index", "SX5TS", "--yes", by="desk")
    assert "released 2 closes" in command("approve", book, "--date", DAY, "--yes", by="night")[1]
    closes = levels.wait_for(3, type="close")
    assert [(each["index"], each["level"], each["underlying"]) for each in closes] == [
        (each["index"], each["level"], 15000) for each in second
    ]
    assert worker.metric("gearing_held_closes") == 0

    assert len(sent) == 5
    send(sent, f"control.{day.name}")
    worker.wait_for_log("a copy of a request", len(sent))

    book.write_text(day.text.replace(f'night = "{public_line("night")}"', f'spare = "{public_line("spare")}"'))
    assert "by `gearing apply` alone" in "".join(command("check", book))
    command("apply", book, "--reason", "a lost key", "--yes", by="desk")
    [edit] = listed(command, "approve", book)
    assert "- control.operators.night" in command("approve", book, edit["id"], "--yes", by="risk")[0]
    assert "not the key" in command("suspend", book, "--reason", "made up", by="night", status=2)[1]

    done = [each for each in listed(command, "audit", book, "--from", DAY) if each["outcome"] == "done"]
    assert [(each["action"], each["by"], each["approved_by"], each["verified"]) for each in done] == [
        ("restate", "desk", "risk", True),
        ("release", "desk", None, True),
        ("release", "night", None, True),
        ("edit", "desk", "risk", True),
    ]
    command("journal", book, "--out", tmp_path / "journal.jsonl")
    levels.read(0.3)
    assert gearing_in_process("replay", book, tmp_path / "journal.jsonl").stdout.splitlines() == levels.values


def test_a_worker_of_an_older_release_is_sent_what_it_can_read_and_no_edit(
    day, serve, desk, send, command, monkeypatch
):
    """Such a worker is known by its state, which has no epoch."""
    serve(day).wait_until_running()
    send(day.between(end=f"{DAY}T09:10"))
    desk().wait_for(type="level")
    read = RunningBook.__init__
    monkeypatch.setattr(RunningBook, "__init__", lambda self, store, saved: read(self, store, replace(saved, epoch="")))
    day.book_path.write_text(day.text.replace("max_jump = 10", "max_jump = 12"))
    assert "an older release runs" in command("apply", day.book_path, "--reason", "made up", "--yes", status=2)[1]
    command("suspend", day.book_path, "--reason", "made up")
    assert [(each["action"], each["by"]) for each in listed(command, "audit", day.book_path)] == [("suspend", None)]
    assert control.encode(control.SuspendRequest("1", (), None))[0] == 2
