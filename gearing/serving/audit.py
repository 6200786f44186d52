"""Gets each book's audit record, and what waits for approval, for the board's operations page.

Both are in the book's state and journal, which only the engine can decode. So a child process reads them, and only
while somebody has that page open. The server itself stays small, and its stream never waits for a journal.
"""

import asyncio
import os
import sys
from time import monotonic

import orjson

from gearing.kafka.connection import Connection
from gearing.kafka.topics import Topics
from publishers.web.live import Live

_WANTED_FOR_S = 60.0
_EVERY_S = 1.0
_RETRY_S = 10.0
_LONGEST_ANSWER_BYTES = 64 << 20


async def watch_audit(connection: Connection, topics: Topics, live: Live) -> None:
    """Runs until it is cancelled. Each question is a book's name on a line, and each answer a line of JSON."""

    def is_wanted() -> bool:
        return live.audit_asked_at is not None and monotonic() - live.audit_asked_at < _WANTED_FOR_S

    while True:
        while not is_wanted():
            await asyncio.sleep(_EVERY_S / 4)
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "gearing.serving.audit_reader"),
            orjson.dumps([connection.brokers, connection.check_crcs, topics.prefix]),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            limit=_LONGEST_ANSWER_BYTES,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the server. If that is killed, the child sees its input end.
        )
        assert child.stdin and child.stdout
        try:
            while is_wanted():
                for name in list(live.books):
                    child.stdin.write(orjson.dumps(name) + b"\n")
                    live.audit = live.audit | {name: orjson.loads(await child.stdout.readline())}
                await asyncio.sleep(_EVERY_S)
            live.audit = {}
        except ValueError:
            live.audit = {name: {"fault": "Its reader has stopped. The server's log says why."} for name in live.books}
            await asyncio.sleep(_RETRY_S)
        finally:
            if child.returncode is None:
                child.kill()
            await child.wait()
