"""The `gearing` command as users run it: in a process of its own."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import suppress
from pathlib import Path
from urllib.error import HTTPError

from tests.support.servers import wait_for

COMMAND = [sys.executable, "-m", "gearing"]


def gearing(*arguments, status=0, env=None, **options):
    """Runs a command to its end, and checks its exit status."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, timeout=180, env=os.environ | (env or {}), **options
    )
    assert done.returncode == status, done.stderr.decode()
    return done


class Worker:
    """`gearing run`. Use it as a context manager."""

    def __init__(
        self, books, address, prefix, *options, clock="event", session_timeout_ms=3000, env=None, command=COMMAND
    ):
        self._log = tempfile.NamedTemporaryFile(suffix=".log")  # noqa: SIM115 (closed on exit)
        fixed = ["--kafka", address, "--prefix", prefix, "--clock", clock, "--metrics-port", 0]
        arguments = ["run", *books, *fixed, "--session-timeout-ms", session_timeout_ms, *options]
        self.process = subprocess.Popen(
            [*command, *map(str, arguments)], stderr=self._log, stdin=subprocess.DEVNULL, env=os.environ | (env or {})
        )

    @property
    def log(self):
        return os.pread(self._log.fileno(), 1 << 24, 0).decode()

    def wait_for_log(self, pattern, count=1):
        def matches():
            ended, found = self.process.poll() is not None, re.findall(pattern, self.log)
            assert len(found) >= count or not ended, self.log
            return found[count - 1 :]

        return wait_for(matches, lambda: f"{pattern!r} in the log:\n{self.log}")[0]

    def wait_until_running(self, books=1):
        self.wait_for_log(r": (?:started|resumed from commit)", books)
        return self

    @property
    def metrics_port(self):
        return int(self.wait_for_log(r"metrics on http://[^:]+:(\d+)"))

    def get(self, path="/metrics"):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self.metrics_port}{path}", timeout=30) as response:
            return response.read().decode()

    def why_unready(self):
        """Empty if it is ready."""
        try:
            self.get("/readyz")
        except HTTPError as error:
            return error.read().decode()
        return ""

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        samples = re.findall(rf"^{name}(\{{.*\}})? (\S+)$", self.get(), re.MULTILINE)
        return sum(float(value) for have, value in samples if all(f'{k}="{v}"' in have for k, v in labels.items()))

    def stop(self):
        """With SIGTERM. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def children(self):
        found = []
        for status in Path("/proc").glob("[0-9]*/status"):
            with suppress(OSError):  # That process has ended meanwhile.
                found += [int(status.parent.name)] * (f"\nPPid:\t{self.process.pid}\n" in status.read_text())
        return found

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log, file=sys.stderr)
        self._log.close()
