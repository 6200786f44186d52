"""A real Prometheus on loopback, with the shipped configuration and rules."""

import json
import subprocess
import urllib.error
import urllib.parse
import urllib.request

import yaml

from tests.support.servers import ROOT, free_port, require, wait_for

FOLDER = ROOT / "deploy" / "prometheus"
_HOW = "apt-get install prometheus"


def promtool(*arguments, text=None):
    command = [require("promtool", _HOW), *map(str, arguments)]
    done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


def get(url):
    """The status and the text."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as refusal:
        with refusal:
            return refusal.code, refusal.read().decode()


class Prometheus:
    """Only the targets and the intervals differ from the deployed file."""

    def __init__(self, folder, ports, history_ports=()):
        self._program, self._folder, self._address = require("prometheus", _HOW), folder, f"127.0.0.1:{free_port()}"
        config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["rule_files"] = [str(FOLDER / name) for name in config["rule_files"]]
        for job, its_ports in zip(config["scrape_configs"], (ports, history_ports), strict=True):
            job["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in its_ports]}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))

    def __enter__(self):
        options = ["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={self._address}"]
        with (self._folder / "prometheus.log").open("wb") as log:
            self._process = subprocess.Popen([self._program, *options], cwd=self._folder, stderr=log)
        wait_for(self._is_ready, (self._folder / "prometheus.log").read_text)
        return self

    def _is_ready(self):
        try:
            return get(f"http://{self._address}/-/ready")[0] == 200
        except OSError:
            return False

    def query(self, promql):
        """(labels, value) for each series, now."""
        status, text = get(f"http://{self._address}/api/v1/query?{urllib.parse.urlencode({'query': promql})}")
        assert status == 200, f"{promql}: {text}"
        return [(each["metric"], float(each["value"][1])) for each in json.loads(text)["data"]["result"]]

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
