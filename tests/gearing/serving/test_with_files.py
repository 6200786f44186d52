"""`gearing serve FILE...`, and the command's refusals."""

import os
import ssl
from contextlib import closing

import httpx2
import pytest
from typer.testing import CliRunner

import gearing
from engine.errors import GearingError, InputError
from gearing.cli import build_app
from gearing.serving.loading import load
from publishers.files import message_file
from publishers.history import queries
from publishers.history.database import Database
from publishers.history.store import Store
from tests.publishers.scenes import Scene
from tests.support.builders import long, make_book, only, short
from tests.support.certificates import self_signed
from tests.support.history import Serve, rows


@pytest.fixture(scope="module")
def messages():
    scene = Scene(make_book(short(id="-1x 한국"), long()))
    return scene.until("12:00") + scene.cancel_tick("09:32:00")


def written(path, messages):
    with message_file(path) as write:
        write(messages)
    return path


def loaded(folder, *paths):
    with closing(Database(folder / "store")) as database:
        load(store := Store(database), paths)
        selection = queries.Selection({key: series.id for key, series in store.now.series.items()})
        return (
            rows(queries.levels_of(database, selection)),
            rows(queries.notices(database, selection)),
            store.now.missing,
        )


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_table_gives_the_same_as_the_messages(tmp_path, messages, suffix):
    as_lines, as_table = (written(tmp_path / f"m.{each}", messages) for each in ("jsonl", suffix))
    assert loaded(tmp_path / "a", as_table) == loaded(tmp_path / "b", as_lines, as_table)
    assert len(loaded(tmp_path / "c", as_table)[0]) == len(only(messages, "level"))


def test_closes_only_are_no_gap_and_parts_may_come_in_any_order(tmp_path, messages):
    closes_only = written(tmp_path / "closes.jsonl", [each for each in messages if each["type"] != "level"])
    assert loaded(tmp_path / "a", closes_only)[2] == {}
    first, second = written(tmp_path / "1.jsonl", messages[:99]), written(tmp_path / "2.jsonl", messages[80:])
    assert loaded(tmp_path / "b", second, first) == loaded(tmp_path / "c", written(tmp_path / "all.jsonl", messages))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "it holds no message"),
        ("ts,symbol,price\n2024-01-08,U,1\n", "it is not a table of messages"),
        ('\n{"ts": "2024-01-08", "symbol": "U", "price": 1}\n', ":2: this is not a message"),
    ],
)
def test_a_file_of_another_kind_is_named(tmp_path, text, said):
    (tmp_path / "prices").write_text(text)
    with pytest.raises(InputError, match=f"prices.*{said}.*gearing replay"):
        loaded(tmp_path, tmp_path / "prices")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "nothing to serve"),
        (["m.jsonl", "--data", "d"], "--data: it is for serving Kafka"),
        (["m.jsonl", "--host", "0.0.0.0"], "--host 0.0.0.0: .* Set GEARING_HTTP_TOKEN"),
        (["m.jsonl", "--allow-host", "https://board"], "--allow-host: this takes a plain name"),
        (["m.jsonl", "--tls-cert", "none.pem"], "--tls-cert, --tls-key: No such file"),
    ],
)
def test_options_are_refused_before_anything_listens(arguments, said, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(GearingError, match=said):
        CliRunner().invoke(build_app(["serve"]), ["serve", *arguments], catch_exceptions=False)


def test_the_command_serves_a_replay_over_tls_with_a_token(tmp_path, messages):
    certificate = self_signed(tmp_path, "board")
    options = ["--tls-cert", certificate.pem, "--tls-key", certificate.key, "--end-of-day", tmp_path / "files"]
    with Serve(
        written(tmp_path / "m.jsonl", messages), *options, env=os.environ | {"GEARING_HTTP_TOKEN": "s3cret"}
    ) as server:
        with gearing.connect(server.url, token="s3cret", ca_file=certificate.pem) as client:
            assert client.closes()["level"].to_pylist() == [413.33, 2520]
        trusting = ssl.create_default_context(cafile=certificate.pem)
        assert httpx2.get(f"{server.url}api/closes", verify=trusting, trust_env=False).status_code == 401
        assert sorted(path.name[-6:] for path in (tmp_path / "files").iterdir()) == ["r0.csv", "r1.csv"]
        assert (server.stop(), "s3cret" in server.log) == (0, False)
