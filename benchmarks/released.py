"""The code of an earlier commit, to measure today's against in the same run."""

import os
import sys
import tarfile

from benchmarks.processes import CACHE, run

COMMIT = "4cd493d"
RELEASED_GEARING = (sys.executable, "-P", "-m", "gearing")


def released_environment():
    """With these variables, `python -P` imports that commit's packages. It is extracted from git's history once."""
    folder = CACHE / f"commit-{COMMIT}"
    if not folder.exists():
        archive = folder.with_suffix(".tar")
        CACHE.mkdir(exist_ok=True)
        run("git", "archive", "--output", archive, COMMIT, "engine", "feeds", "publishers", "gearing")
        with tarfile.open(archive) as files:
            files.extractall(folder.with_suffix(".part"), filter="data")
        folder.with_suffix(".part").rename(folder)
        archive.unlink()
    return os.environ | {"PYTHONPATH": str(folder)}
