"""A worker's member of the consumer group, which runs in a small process of its own.

A member must send heartbeats, and a busy worker cannot: one long call holds its event loop, or its whole interpreter.
So the member runs apart, and leaves the group only when its worker has died, is frozen, or has hung.
"""

import asyncio
import logging
import os
import pickle
import signal
import socket
import sys
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from itertools import count
from time import monotonic
from typing import Any

import psutil
from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaError

from feeds.kafka.aiokafka_internals import committed_notes
from feeds.kafka.consumer import consuming
from gearing.kafka.connection import Connection
from gearing.kafka.rights import missing_right

HUNG_AFTER_S = 300.0
"""A running worker that has asked nothing for this long will not come back. Kafka's own clients wait as long."""

_WATCH_EVERY_MS = 200
_FROZEN = (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
_LEAVE_DEADLINE_S = 3.0
_LENGTH_BYTES = 4
_ASSIGNED, _LOGGED = -1, -2
"""The numbers of answers that nobody asked for: the member's new control topics, and a line for the worker's log."""
_ENDED = "the process that holds its place has ended"


class Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """What the process does. The worker calls its coroutines through `MemberProcess`."""

    def __init__(self, on_assigned: Callable[[set[str]], None]) -> None:
        self.asked_at = monotonic()
        self._on_assigned = on_assigned
        self._worker = psutil.Process(os.getppid())
        self._topics: list[str] = []
        self._consumer: Any = None
        self._staying = asyncio.Lock()
        """A stay that was cancelled must have left the group before the next joins it."""
        self._is_settled = False
        """A commit during a rebalance would cost this worker its place, and the group a whole session's wait."""

    async def subscribe(self, topics: Collection[str]) -> None:
        self._topics = list(topics)
        if self._consumer and topics:
            self._consumer.subscribe(self._topics, listener=self)

    async def stay(self, brokers: str, may_log_in: bool, group: str, session_ms: int) -> None:
        """Stays in the group until it is cancelled. Raises KafkaError or TimeoutError when it has lost the group."""
        connection = Connection.from_environment(brokers) if may_log_in else Connection(brokers)
        settings = {
            "group_id": group,
            "session_timeout_ms": session_ms,
            "heartbeat_interval_ms": min(session_ms // 4, 500),
            "request_timeout_ms": int(1000 * patience_s(session_ms)),
            "auto_offset_reset": "latest",
        }
        async with self._staying, consuming(connection.consumer_options, **settings) as self._consumer:
            try:
                await self.subscribe(self._topics)
                await self._watch_worker(session_ms)
            finally:
                self._consumer = None
                self._is_settled = False

    async def _watch_worker(self, session_ms: int) -> None:
        awake_at = monotonic()
        while True:
            async with asyncio.timeout(patience_s(session_ms)):
                await self._consumer.getmany(timeout_ms=_WATCH_EVERY_MS)
            if self._worker.status() not in _FROZEN:
                awake_at = monotonic()
            if monotonic() - awake_at > session_ms / 1000:
                raise KafkaError("this worker was frozen")
            if monotonic() - self.asked_at > HUNG_AFTER_S:
                raise KafkaError(f"this worker did nothing for {HUNG_AFTER_S:g} s")

    async def commit(self, notes: Mapping[str, str]) -> bool:
        """Takes a text for some control topics. Returns whether the broker agrees that they are this member's."""
        if self._is_settled:
            with suppress(CommitFailedError, IllegalStateError):  # a rebalance has just begun
                await self._consumer.commit({TopicPartition(topic, 0): (0, text) for topic, text in notes.items()})
                return True
        return False

    async def read(self, topics: Collection[str]) -> dict[str, str] | None:
        """Returns the text that is committed for each control topic, or None while there is no connection."""
        if self._consumer is None:
            return None
        notes = await committed_notes(self._consumer, [TopicPartition(topic, 0) for topic in topics])
        return {partition.topic: text for partition, text in notes.items()}

    def on_partitions_revoked(self, revoked: object) -> None:
        self._is_settled = False

    def on_partitions_assigned(self, assigned: list[Any]) -> None:
        if self._consumer is None:  # It is leaving.
            return
        self._is_settled = True
        self._consumer.pause(*assigned)  # each book's owner reads its control topic itself
        self._on_assigned({each.topic for each in assigned if each.partition == 0})


def patience_s(session_ms: int) -> float:
    """For one request of a member. A join waits for the other members."""
    return 2 * session_ms / 1000 + 5


class MemberProcess:
    """The worker's end. It starts the process when needed, and again if it has died."""

    def __init__(self, on_assigned: Callable[[set[str]], None]) -> None:
        self._on_assigned = on_assigned
        self._numbers = count()
        self._waiting: dict[int, asyncio.Future[Any]] = {}
        self._running: tuple[asyncio.subprocess.Process, asyncio.StreamWriter, asyncio.Task[None]] | None = None

    async def start(self) -> None:
        if self._running and not self._running[2].done():
            return
        await self.close()
        ours, theirs = socket.socketpair()
        is_verbose = logging.getLogger("aiokafka").isEnabledFor(logging.INFO)
        with theirs:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", __name__, *["--verbose"] * is_verbose),
                stdin=theirs.fileno(),
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,  # Ctrl-C is for the worker, which must commit before its member leaves.
            )
        reader, writer = await asyncio.open_connection(sock=ours)
        self._running = process, writer, asyncio.create_task(self._take_answers(reader))

    async def close(self) -> None:
        """Returns once the member has left the group."""
        if self._running:
            (process, writer, answers), self._running = self._running, None
            writer.close()
            await asyncio.gather(process.wait(), answers, return_exceptions=True)

    async def call(self, name: str, *arguments: object, deadline_s: float | None = None) -> Any:
        """Runs a coroutine of `Member`. The deadline is kept over there, so that being busy here cannot miss it."""
        if self._running is None or self._running[2].done():
            raise ConnectionError(_ENDED)
        number = next(self._numbers)
        answer = self._waiting[number] = asyncio.get_running_loop().create_future()
        _send(writer := self._running[1], number, name, arguments, deadline_s)
        try:
            return await answer
        finally:
            if self._waiting.pop(number).cancelled() and not writer.is_closing():
                _send(writer, number, None, (), None)

    async def _take_answers(self, reader: asyncio.StreamReader) -> None:
        try:
            while answer := await _receive(reader):
                number, result, error, cause = answer
                if number == _ASSIGNED:
                    self._on_assigned(result)
                elif number == _LOGGED:
                    logging.getLogger(result[0]).log(result[1], "%s", result[2])
                elif (future := self._waiting.get(number)) and not future.done():
                    if error:
                        error.__cause__ = cause
                        future.set_exception(error)
                    else:
                        future.set_result(result)
        finally:
            for future in self._waiting.values():
                if not future.done():
                    future.set_exception(ConnectionError(_ENDED))


def _send(writer: asyncio.StreamWriter, *parts: object) -> None:
    data = pickle.dumps(parts)
    writer.write(len(data).to_bytes(_LENGTH_BYTES) + data)


async def _receive(reader: asyncio.StreamReader) -> Any:
    """Returns None once the other end has gone. Only these two processes can write to their socket."""
    with suppress(asyncio.IncompleteReadError, ConnectionError):
        return pickle.loads(await reader.readexactly(int.from_bytes(await reader.readexactly(_LENGTH_BYTES))))
    return None


def _sendable(error: BaseException | None) -> BaseException | None:
    try:
        copy: BaseException | None = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = KafkaError(repr(error))
    return copy


def _forward_log(writer: asyncio.StreamWriter) -> None:
    loop = asyncio.get_running_loop()

    class Forwarder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            line = record.name, record.levelno, record.getMessage()
            loop.call_soon_threadsafe(_send, writer, _LOGGED, line, None, None)

    logging.basicConfig(handlers=[Forwarder()], level=logging.WARNING)
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)
    logging.getLogger("aiokafka").setLevel(logging.INFO if "--verbose" in sys.argv else logging.CRITICAL)


async def _serve() -> None:
    """Carries out the worker's calls until it has gone. A call without a name cancels the call of that number."""
    reader, writer = await asyncio.open_connection(sock=socket.socket(fileno=sys.stdin.fileno()))
    member = Member(lambda topics: _send(writer, _ASSIGNED, topics, None, None))
    tasks: dict[int, asyncio.Task[None]] = {}
    _forward_log(writer)

    async def carry_out(number: int, name: str, arguments: tuple[object, ...], deadline_s: float | None) -> None:
        try:
            async with asyncio.timeout(deadline_s):
                _send(writer, number, await getattr(member, name)(*arguments), None, None)
        except Exception as error:
            _send(writer, number, None, _sendable(error), _sendable(missing_right(error) or error.__cause__))
        finally:
            del tasks[number]

    while call := await _receive(reader):
        member.asked_at = monotonic()
        if call[1]:
            tasks[call[0]] = asyncio.create_task(carry_out(*call))
        elif call[0] in tasks:
            tasks[call[0]].cancel()
    for task in tasks.values():
        if not task.cancelling():
            task.cancel()
    if tasks:
        await asyncio.wait(tasks.values(), timeout=_LEAVE_DEADLINE_S)


if __name__ == "__main__":
    signal.signal(
        signal.SIGTERM, signal.SIG_IGN
    )  # A service manager signals both processes, and the worker goes first.
    asyncio.new_event_loop().run_until_complete(_serve())
    os._exit(0)  # aiokafka may have tasks that would retry for ever.
