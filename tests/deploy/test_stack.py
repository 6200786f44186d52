"""The Compose stack's own commands, run natively beside a book that goes through a reset, under one Prometheus."""

import json
import math
import re
import subprocess
import tomllib
from contextlib import ExitStack, contextmanager
from datetime import date

import pytest
import yaml
from jsonschema import validate

from gearing.schemas import schema
from tests.publishers.scenes import BOOK_TOML, as_json
from tests.support.mosquitto import Mosquitto
from tests.support.prometheus import Prometheus, get, promtool
from tests.support.servers import ROOT, free_port, is_listening, wait_for
from tests.support.worker import COMMAND, Worker, gearing

pytestmark = pytest.mark.servers

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DASHBOARDS = [json.loads(path.read_text()) for path in (ROOT / "deploy" / "grafana" / "dashboards").iterdir()]
NOTE_TOML = BOOK_TOML.replace('"test"', '"note"').partition("[[index]]")[0] + (
    'index = [{ id = "NOTE", method = "note", underlying = "U", fee = 0, base_level = 100, market = "TRADED", '
    'disparity_limit = 3, compare_with = "THEIRS", proxy = { symbol = "FUTURE", beta = 1 } }]\n'
    'venue = [{ symbols = ["U"], hours = { calendar = "WEEKDAYS", timezone = "UTC", open = "08:00", close = "11:00", '
    'settle = "12:00" } }]'
)


def dashboard_queries():
    """As Grafana sends them with "All" chosen, by panel. A variable's values come from the series that it names."""
    queries = {}
    for board in DASHBOARDS:
        for panel in board["panels"]:
            queries |= {(board["uid"], panel["title"], each["refId"]): each["expr"] for each in panel["targets"]}
        for variable in board["templating"]["list"]:
            queries[board["uid"], variable["name"]] = re.fullmatch(r"label_values\((.+), \w+\)", variable["query"])[1]
    return {
        key: re.sub(r"\$(book|index)", ".+", text).replace("$__rate_interval", "1m") for key, text in queries.items()
    }


@contextmanager
def service(command):
    """It must end cleanly on the signal that Docker stops it with."""
    with subprocess.Popen([*COMMAND, *command]) as process:
        try:
            yield
            process.terminate()
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_the_stack(kafka, prefix, tmp_path):
    with ExitStack() as stack:
        broker, port = stack.enter_context(Mosquitto(tmp_path)), free_port()
        here = {"/books": tmp_path, "kafka:19092": kafka.address, "mqtt://mosquitto:1883": broker.url}
        here |= {"0.0.0.0": "127.0.0.1", "9464": port, "8464": (history_port := free_port()), "/history": tmp_path}

        def natively(words):
            return [re.sub("|".join(map(re.escape, here)), lambda found: str(here[found[0]]), each) for each in words]

        gearing(*natively(SERVICES["book"]["command"]))
        for name in ("engine", "feed", "history"):
            stack.enter_context(service([*natively(SERVICES[name]["command"]), f"--prefix={prefix}-stack"]))
        (tmp_path / "test.toml").write_text(BOOK_TOML)
        (tmp_path / "note.toml").write_text(NOTE_TOML)
        books = [tmp_path / "test.toml", tmp_path / "note.toml"]
        worker = stack.enter_context(Worker(books, kafka.address, prefix, "--mqtt", broker.url))
        wait_for(lambda: is_listening(port), "the engine's metrics")
        prometheus = stack.enter_context(Prometheus(tmp_path, [port, worker.metrics_port], [history_port]))
        worker.wait_until_running(2)
        unanswered = dashboard_queries()
        assert len(unanswered) > 40

        def value(promql):
            return next((value for _, value in prometheus.query(promql)), None)

        def alerts():
            return {labels["alertname"] for labels, _ in prometheus.query('ALERTS{book="test", alertstate="firing"}')}

        def open_dashboards():
            for key, promql in list(unanswered.items()):
                if any(math.isfinite(value) for _, value in prometheus.query(promql)):
                    del unanswered[key]

        def play(after, through, phase, level):
            kafka.send(f"{prefix}.ticks", as_json(after, through))
            shown = f'gearing_index_level and on (index) gearing_index_phase{{index="SHORT", phase="{phase}"}}'
            wait_for(lambda: value(shown) == level, f"{level}, {phase} at {through}")
            open_dashboards()

        *ticks, _ = as_json(None, "09:12:00")
        side_prices = [{"ts": "2024-01-08T09:11", "symbol": symbol, "price": 111.1} for symbol in ("TRADED", "THEIRS")]
        kafka.send(f"{prefix}.ticks", ticks + side_prices)
        play("09:11:00", "09:12:00", "live", 900)
        assert wait_for(lambda: value("gearing_note_disparity_ratio"), "the note") == pytest.approx(0.01)
        open_dashboards()
        play("09:12:00", "09:33:00", "blackout", 400)
        wait_for(lambda: alerts() == {"GearingTriggered"}, alerts)
        assert value('gearing_book_overdue_seconds{book="test"}') == 0
        promtool("check", "metrics", text=worker.get())

        broker.kill()
        play("09:33:00", "09:36:00", "live", 375)
        wait_for(lambda: value('gearing_published_messages_total{book="test", type="reset"}') == 1, "one reset")
        kafka.send(f"{prefix}.ticks", [b"junk", {"ts": "2024-01-08T09:37", "symbol": "U", "price": -1}])
        play("09:36:00", "12:00:00", "closed", 360)
        wait_for(lambda: alerts() == {"GearingRejects"}, alerts)
        with kafka.desk(f"{prefix}.rejects") as desk:
            for reject in desk.wait_for(2):
                validate(reject, schema("reject") | {"unevaluatedProperties": False})

        broker.start()
        wait_for(lambda: len(broker.retained()) == 2 + 3, broker.retained)
        closed = broker.retained()[f"{prefix}/test/SHORT/latest"]
        assert (closed["level"], closed["status"]) == (360, "official")

        # In the day's last minute the feed has no ticks, and this waits for midnight.
        wait_for(lambda: value('gearing_applied_ticks_total{book="made-up"}'), "the simulated ticks", 150)
        wait_for(lambda: get(f"http://127.0.0.1:{port}/readyz")[0] == 200, "the engine to be ready")
        wait_for(lambda: value("gearing_history_current and gearing_history_stored_messages_total > 0"), "the history")
        promtool("check", "metrics", text=get(f"http://127.0.0.1:{history_port}/metrics")[1])
        for name in ("engine", "history"):
            _, program, *check = natively(SERVICES[name]["healthcheck"]["test"])
            assert program == "python"
            subprocess.run([COMMAND[0], *check], check=True, env={})
        assert value('sum(gearing_rejected_events_total{book="made-up"})') == 0
        wait_for(lambda: open_dashboards() or not unanswered, lambda: f"data for {list(unanswered)}", 120)


def test_the_stacks_book_is_written_once(tmp_path):
    path = tmp_path / "book.toml"
    gearing("simulate", "--write-book", path)
    assert isinstance(tomllib.loads(path.read_text())["base_date"], date)
    path.write_text("as it was")
    gearing("simulate", "--write-book", path)
    assert path.read_text() == "as it was"
