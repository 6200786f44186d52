"""`gearing replay`, and what every command shares."""

import csv
import gzip
import os
import pty
import subprocess

import orjson
import pyarrow.parquet
import pytest

from engine.storage import journal
from feeds.journal_file import JournalLines
from tests.simulator.service import Simulated
from tests.support.days import Day
from tests.support.in_process import gearing_in_process
from tests.support.worker import COMMAND, gearing

BOOK = """name = "small"
base_date = 2024-01-05
max_jump = 20
[hours]
calendar = "WEEKDAYS"
timezone = "UTC"
open = "09:00"
close = "09:02"
settle = "10:00"
[[index]]
id = "=[red]S"
method = "stoxx-leverage"
underlying = "U"
leverage = -1
base_level = 1000
rate = 0
borrow_cost = 0
"""
EVENTS = "ts,symbol,price\n2024-01-05,U,100\n2024-01-08T09:00:30,U,150\n2024-01-08T09:00:40,U,110\n2024-01-08,U,95\n"


@pytest.fixture
def replay(tmp_path):
    def replay(*options, events=EVENTS, status=0, run=gearing_in_process):
        (tmp_path / "book.toml").write_text(BOOK)
        (tmp_path / "events.csv").write_text(events)
        return run("replay", "book.toml", "events.csv", *options, status=status, cwd=tmp_path)

    return replay


def brief(stdout):
    messages = map(orjson.loads, stdout.splitlines())
    return [(each["seq"], each["type"], each["ts"][11:16], each.get("level")) for each in messages]


WHOLE = [
    (1, "open", "09:00", None),
    (2, "level", "09:00", 1000),
    (3, "level", "09:01", 900),
    (4, "level", "09:02", 900),
    (5, "close", "10:00", 1050),
]


def test_a_pipe_gets_json_lines_and_standard_error_what_was_rejected(replay):
    done = replay(run=gearing)
    assert brief(done.stdout) == WHOLE
    assert b"rejected U 150 at 2024-01-08T09:00:30Z" in done.stderr


def test_closes_only_keeps_seq_and_until_stops_or_carries_on(replay):
    assert brief(replay("--closes-only").stdout) == [WHOLE[0], WHOLE[-1]]
    assert brief(replay("--until", "2024-01-08T09:01").stdout) == WHOLE[:3]
    assert brief(replay("--until", "2024-01-09").stdout)[-1] == (10, "close", "10:00", 1050)


def test_out_writes_each_format(replay, tmp_path):
    for suffix in ("jsonl", "csv", "parquet"):
        assert replay("--out", f"out.{suffix}").stdout == b""
    assert brief((tmp_path / "out.jsonl").read_bytes()) == WHOLE
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(row["index"], row["level"]) for row in rows[-2:]] == [("'=[red]S", "900.0"), ("'=[red]S", "1050.0")]
    assert orjson.loads(rows[0]["details"])["trigger_price"] == 150
    table = pyarrow.parquet.read_table(tmp_path / "out.parquet")
    assert table["level"].to_pylist() == [level for *_, level in WHOLE]
    assert str(table["ts"].type) == "timestamp[ns, tz=UTC]"


def test_a_run_without_a_summary_says_that_an_index_ended(replay):
    error = replay("--out", "out.csv", events=EVENTS.replace(",110", ",210").replace(",150", ",205")).stderr.decode()
    assert "index =[red]S: it reached zero and ended on 2024-01-08" in error
    assert "ended" not in replay("--out", "out.csv").stderr.decode()


def test_a_failed_run_leaves_an_earlier_file_and_the_input_alone(replay, tmp_path):
    (tmp_path / "out.csv").write_text("earlier")
    error = replay("--out", "out.csv", events=EVENTS + "2024-01-09,U,abc\n", status=2).stderr.decode()
    assert error.startswith("gearing: events.csv:6: ")
    assert b"one of the input files" in replay("--out", "events.csv", status=2).stderr
    assert (tmp_path / "out.csv").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.toml", "events.csv", "out.csv"]


@pytest.mark.parametrize("argument", ["U=closes.csv", "U=closes.csv:Close"])
def test_out_never_overwrites_an_input_that_is_named_with_a_symbol_or_a_column(replay, tmp_path, argument):
    closes = "Date,Close\n2024-01-08,101\n"
    (tmp_path / "closes.csv").write_text(closes)
    assert b"one of the input files" in replay(argument, "--out", "closes.csv", status=2).stderr
    assert (tmp_path / "closes.csv").read_text() == closes


def test_a_missing_price_stops_the_run_and_is_named(replay):
    done = replay(events="ts,symbol,price\n2024-01-08T09:01:00,U,100\n", status=2, run=gearing)
    assert b"U has no price on or before 2024-01-05. Supply its close dated 2024-01-05." in done.stderr
    assert done.stdout == b""


def test_a_run_in_which_nothing_matched_says_why(replay):
    error = replay(events=EVENTS.replace(",U,", ",V,"), status=2).stderr.decode()
    assert "no event matched the book: the input has V, and the book uses U" in error


def test_a_terminal_gets_a_summary_with_users_text_as_text(replay, tmp_path):
    replay()
    ours, theirs = pty.openpty()
    subprocess.run([*COMMAND, "replay", "book.toml", "events.csv"], stdout=theirs, cwd=tmp_path, check=True)
    screen = os.read(ours, 10_000).decode()
    os.close(ours)
    os.close(theirs)
    [row] = [line for line in screen.splitlines() if "=[red]S" in line]
    assert row.split()[-6:] == ["1,050.00", "official", "1,050.00", "900.00", "3", "1"]
    assert screen.startswith("events.csv: columns: time = ts, symbol = symbol, price = price; zone: UTC, from the book")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    day = Day(tmp_path_factory.mktemp("journal"))
    live, lines = Simulated(day.book), JournalLines(day.name)
    live.send(day.between())
    entries = b"".join([lines.start(), *(lines.entry(journal.decode(entry)) for entry in live.journal), lines.end()])
    return day, entries


def with_sorted_header(text):
    header, _, rest = text.partition(b"\n")
    return orjson.dumps(orjson.loads(header), option=orjson.OPT_SORT_KEYS) + b"\n" + rest


@pytest.mark.parametrize(
    "saved",
    [gzip.compress, lambda text: text.decode().replace("\n", "\r\n").encode("utf-16"), with_sorted_header],
    ids=["gzip", "powershell", "sorted keys"],
)
def test_a_journal_replays_however_it_was_saved(exported, saved, tmp_path):
    day, text = exported
    (tmp_path / "journal").write_bytes(saved(text))
    assert gearing_in_process("replay", day.book_path, tmp_path / "journal").stdout.splitlines() == day.replayed()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda lines: lines[:-1], "the file has been cut short"),
        (lambda lines: lines[:50] + lines[51:], "lines have been added or removed"),
        (lambda lines: [*lines[:50], lines[51], lines[50], *lines[52:]], "has been altered"),
        (lambda lines: [*lines[:50], b"{", *lines[51:]], ":51: this is not JSON"),
        (lambda lines: [lines[0].replace(b'l":', b'l":9'), *lines[1:]], "reads journals up to version"),
        (lambda lines: [lines[0].replace(b"stoxx", b"kis"), *lines[1:]], "the journal of kis, not stoxx"),
    ],
)
def test_a_damaged_journal_is_refused(exported, damage, words, tmp_path):
    day, text = exported
    (tmp_path / "journal").write_bytes(b"\n".join(damage(text.splitlines())))
    assert words in gearing_in_process("replay", day.book_path, tmp_path / "journal", status=2).stderr.decode()


@pytest.mark.parametrize(
    ("env", "words"),
    [
        ({"GEARING_KAFKA": "user:s3cret@host:9092"}, "--kafka: give HOST:PORT"),
        ({"GEARING_PREFIX": "a b"}, "--prefix: use"),
        ({"GEARING_KAFKA_PASSWORD": "s3cret"}, "GEARING_KAFKA_SASL: set it to one of"),
        ({"GEARING_KAFKA_SASL": "PLAIN", "GEARING_KAFKA_PASSWORD_FILE": "s3cret"}, "cannot be read"),
        ({"GEARING_KAFKA_CA_FILE": "absent.pem"}, "GEARING_KAFKA_CA_FILE: No such file"),
    ],
)
def test_bad_settings_are_named_before_connecting_and_show_no_secret(exported, env, words):
    error = gearing("journal", exported[0].book_path, env={"GEARING_KAFKA": "127.0.0.1:1"} | env, status=2).stderr
    assert words in error.decode()
    assert b"s3cret" not in error


def test_a_run_in_which_no_row_counts_is_an_error_and_not_a_flat_index(replay):
    done = replay("--until", "2024-01-09", events="ts,symbol,price\n2024-01-08T03:00:00,U,100\n", status=2)
    assert (done.stdout, b"--timezone" in done.stderr) == (b"", True)
