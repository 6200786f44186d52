"""The rows of the table, and the machine that they were measured on."""

import os
import platform
import re
import shutil
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import median

from benchmarks.processes import PEER_PYTHON, run

HEADINGS = ("Measure", "Gearing", "Against", "Ratio", "Target", "Result")
_PRINT_VERSIONS = "import sys, importlib.metadata as m; print(*(f'{n} {m.version(n)}' for n in sys.argv[1:]), sep=', ')"


@dataclass
class Measure:
    """A target applies to the ratio of the medians, or without a peer to our median."""

    measure: str
    unit: str
    ours: list[float]
    peer: str | None = None
    theirs: list[float] | None = None
    at_least: float | None = None
    at_most: float | None = None
    has_own_target: bool = False
    """The target applies to our median although there is a peer."""

    @property
    def _targets_ratio(self):
        return bool(self.theirs) and not self.has_own_target

    @property
    def ratio(self):
        return median(self.ours) / median(self.theirs) if self.theirs else None

    @property
    def met(self):
        figure = self.ratio if self._targets_ratio else median(self.ours)
        if self.at_least is not None:
            return figure >= self.at_least
        return None if self.at_most is None else figure <= self.at_most

    def cells(self):
        against = f"{self.peer}: {self._spread(self.theirs)}" if self.theirs else ""
        ratio = f"{_figure(self.ratio)}x" if self.theirs else ""
        unit = "x" if self._targets_ratio else f" {self.unit}"
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        target = "".join(f"{words} {bound:g}{unit}" for words, bound in bounds if bound is not None)
        result = {True: "met", False: "MISSED", None: ""}[self.met]
        return self.measure, self._spread(self.ours), against, ratio, target, result

    def record(self):
        return asdict(self) | {"ratio": self.ratio, "met": self.met}

    def _spread(self, samples):
        spread = f" ({_figure(min(samples))} to {_figure(max(samples))})" if len(samples) > 1 else ""
        return f"{_figure(median(samples))} {self.unit}{spread}"


def _figure(value):
    return f"{value:,.0f}" if value >= 99.95 or value == 0 else f"{value:#.3g}"


def table_line(cells):
    return f"| {' | '.join(cells)} |"


def machine():
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else None
    memory_gb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    ours = _versions(sys.executable, "gearing", "numba", "numpy", "pyarrow", "orjson", "aiokafka")
    facts = {
        "Hardware": f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, {memory_gb:.0f} GB",
        "Load average at the start": f"{os.getloadavg()[0]:.1f}",
        "Software": f"{platform.system()}, Python {platform.python_version()}, {ours}",
    }
    if PEER_PYTHON.exists():
        facts["Python peers"] = _versions(PEER_PYTHON, "csp", "bytewax", "quixstreams", "pyarrow", "confluent-kafka")
    if shutil.which("java"):
        facts["Java"] = run("java", "--version").splitlines()[0]
    return facts


def _versions(python, *packages):
    return run(python, "-c", _PRINT_VERSIONS, *packages).strip()
