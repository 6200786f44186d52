"""The `gearing` command in the test's own process, which saves the second that a new one takes to start."""

import io
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest

from gearing import cli


def gearing_in_process(*arguments, status=0, cwd="."):
    """As `worker.gearing`. It is for commands that work on files: the others set up the whole process's logging."""
    words = ["gearing", *map(str, arguments)]
    stdout = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    stderr = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with (
        chdir(cwd),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
        patch.object(sys, "argv", words),
        patch.object(cli, "tune_process"),
        pytest.raises(SystemExit) as ended,
    ):
        cli.main()
    done = CompletedProcess(words, ended.value.code, stdout.buffer.getvalue(), stderr.buffer.getvalue())
    assert done.returncode == status, done.stderr.decode()
    return done
