"""The package as users install it, run outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.history import Serve
from tests.support.servers import ROOT, require

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
PACKAGES = ("engine", "feeds", "publishers", "gearing")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """The work tree as it stands, committed in a copy, so that this tests what is about to be committed."""
    git, copy = require("git", "install it (Debian: apt-get install git)"), tmp_path / "repository"
    for name in PACKAGES:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        run(git, *step, cwd=copy)
    return copy


def wheel_of(source, folder):
    run(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, source)
    [wheel] = folder.glob("*.whl")
    return wheel


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_an_install_runs_the_demo_and_a_replay(repository, tmp_path):
    package = wheel_of(repository, tmp_path / "from-folder")
    # pip installs from git by building a wheel. If that is the same wheel, one install stands for both.
    assert contents(wheel_of(f"git+{repository.as_uri()}", tmp_path / "from-git")) == contents(package)

    venv = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(*PIP, "--python", venv / "bin/python", "install", "--no-compile", "-c", ROOT / "constraints.txt", package)
    shutil.rmtree(repository)

    # No Java and no Docker on this PATH, and kernels compiled as a newcomer's are.
    env = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "PYTHON"))}
    outside = {"cwd": tmp_path, "env": env | {"PATH": str(venv / "bin")}}
    demo = run("gearing", "demo", **outside)
    story = [line.split()[4].rstrip(":") for line in demo.splitlines() if "  SX5TS  " in line]
    assert [word for word in story if word != "level"] == ["trigger", "blackout", "reset", "close"]
    assert {line.split()[2] for line in demo.splitlines() if "  close: " in line} == {
        "stoxx",
        "hang-seng",
        "kis",
        "gsci",
        "etn",
    }

    for told in ("The board is at http://127.0.0.1:", "ETN_2X  restated: ", "fair 9,981.99"):
        assert told in demo

    run("gearing", "init", "stoxx", **outside)
    assert run("gearing", "replay", "stoxx.toml", "stoxx-sample.csv", **outside).count('"type":"close"') == 3

    run("gearing", "replay", "stoxx.toml", "stoxx-sample.csv", "--out", "day.jsonl", **outside)
    with Serve("day.jsonl", command=[venv / "bin/gearing"], **outside) as server:
        assert len(server.rows("closes")) == 3
        own = [f"static/{path.name}" for path in (ROOT / "publishers/web/static").iterdir()]
        for address in ("", "docs", "libraries/plotly.min.js", "libraries/swagger-ui-bundle.js", *own):
            assert server.get(address).status_code == 200, address
