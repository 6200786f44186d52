"""Runs Gearing beside its peers, prints a Markdown table, and keeps every sample under .cache/benchmarks."""

import argparse
import json
import os
import pkgutil
import shutil
import signal
import sys
import tempfile
import time
import traceback
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from benchmarks.processes import CACHE, PEER_PYTHON
from benchmarks.report import HEADINGS, machine, table_line

MEASUREMENTS = {
    "kernel": "kernel:against_released",
    "basket": "basket:measure",
    "replay": "replay:against_tuned_csp",
    "replay-others": "replay:against_slower_peers",
    "growth": "replay:growth",
    "history": "history:against_plain_loop",
    "files": "file_forms:measure",
    "sources": "sources:without_kafka",
    "start": "start:measure",
    "live": "live:against_kafka_streams",
    "live-python": "live:against_python_peers",
    "live-sources": "sources:live",
    "workers": "live:two_workers",
    "metrics": "counting:measure",
    "late-ticks": "late_input:late_ticks",
    "corrections": "late_input:corrections",
    "levels-go-on": "late_input:levels_during_corrections",
    "edits": "edits:measure",
    "serve": "history_server:measure",
    "bad-input": "bad_input:decoding",
    "bad-input-live": "bad_input_live:lateness",
    "latency": "latency:with_default_grace",
    "latency-linked": "latency:of_linked_notes",
    "latency-10ms": "latency:with_short_grace",
}
NEED_PEERS = {"replay", "live-python", "replay-others"}
JAVA_TOOLS = ("java", "javac", "mvn")
INSTALL_PEERS = "make .venv-bench/installed"


class Choice(NamedTuple):
    """A measurement, and how much of it to run."""

    name: str
    scale: float
    runs: int


def parse_choices(words):
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    listed = ", ".join(MEASUREMENTS)
    parser.add_argument("names", nargs="*", metavar="NAME[:SCALE[:RUNS]]", help=f"of {listed}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="share of the full workload (default: 1)")
    parser.add_argument("--runs", type=int, default=3, help="samples of each figure (default: 3)")
    arguments = parser.parse_args(words)
    choices = []
    for word in arguments.names or MEASUREMENTS:
        name, _, size = word.partition(":")
        scale, _, runs = size.partition(":")
        if name not in MEASUREMENTS:
            parser.error(f"there is no measurement {name}. Choose from {listed}.")
        try:
            choices.append(Choice(name, float(scale or arguments.scale), int(runs or arguments.runs)))
        except ValueError:
            parser.error(f"{word}: write a scale and a number of runs as in {name}:0.5:1.")
    if not all(0 < choice.scale <= 10 and choice.runs >= 1 for choice in choices):
        parser.error("give a scale above 0 and up to 10, and 1 or more runs.")
    names = {choice.name for choice in choices}
    if names & NEED_PEERS and not PEER_PYTHON.exists():
        parser.error(f"the peers are not installed. Run: {INSTALL_PEERS}")
    if "live" in names and not all(map(shutil.which, JAVA_TOOLS)):
        parser.error("Kafka Streams needs a JDK 17 or later and Maven (Debian: apt-get install default-jdk maven).")
    return choices


def clear_environment():
    """Before Numba is imported. Its cache does not tell bounds-checked kernels from others, so this run has its own."""
    for name in [name for name in os.environ if name.startswith(("NUMBA_", "GEARING_"))]:
        del os.environ[name]
    os.environ["NUMBA_CACHE_DIR"] = str(CACHE / "numba-benchmarks")
    # Without cached bytecode, every timed process would compile its libraries' source anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def take(bench, choice):
    """Prints a measurement's rows as they come, and returns its record. A failure spares the other measurements."""
    bench.scale = choice.scale
    bench.runs = choice.runs
    record = choice._asdict() | {"rows": [], "failed": False}
    started = time.monotonic()
    try:
        for row in pkgutil.resolve_name(f"benchmarks.{MEASUREMENTS[choice.name]}")(bench):
            print(table_line(row.cells()), flush=True)
            record["rows"].append(row.record())
    except Exception:
        print(f"{choice.name} failed, and gives no further figure:\n{traceback.format_exc()}", file=sys.stderr)
        record["failed"] = True
    return record | {"seconds": round(time.monotonic() - started)}


def main():
    choices = parse_choices(sys.argv[1:])
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # or the broker would outlive the run
    clear_environment()
    from benchmarks.bench import Bench

    facts = machine() | {"Name:scale:runs": " ".join(f"{name}:{scale:g}:{runs}" for name, scale, runs in choices)}
    print(*(f"- {name}: {fact}" for name, fact in facts.items()), sep="\n", end="\n\n")
    print(table_line(HEADINGS), table_line(["---"] * len(HEADINGS)), sep="\n", flush=True)
    results = CACHE / "benchmarks" / time.strftime("%Y%m%d-%H%M%S.json")
    results.parent.mkdir(parents=True, exist_ok=True)
    records = []
    with tempfile.TemporaryDirectory(prefix="gearing-benchmarks-") as folder, ExitStack() as cleanup:
        bench = Bench(choices[0].scale, choices[0].runs, Path(folder), cleanup)
        for choice in choices:
            records.append(take(bench, choice))
            results.write_text(json.dumps({"facts": facts, "measurements": records}, indent=1))
    seconds = ", ".join(f"{record['name']} {record['seconds']}" for record in records)
    print(f"\nSeconds taken: {seconds}. The samples are in {results}", file=sys.stderr)
    return any(record["failed"] for record in records)


if __name__ == "__main__":
    sys.exit(main())
