"""Every use of aiokafka's private members, and the mends that Gearing needs in that library.

pyproject.toml bounds aiokafka's version, and tests/feeds/kafka/test_aiokafka_internals.py fails when a member that is
used here changes. No other module may touch a private member.
"""

import asyncio
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any, Protocol

from aiokafka import codec, conn
from aiokafka.client import AIOKafkaClient
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import AuthenticationFailedError, ConcurrentTransactions, KafkaConnectionError, KafkaError
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.transaction import AddOffsetsToTxnRequest, TxnOffsetCommitRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

CONNECTION_SETTINGS = (
    "client_id",
    "request_timeout_ms",
    "ssl_context",
    "security_protocol",
    "sasl_mechanism",
    "sasl_plain_username",
    "sasl_plain_password",
    "sasl_kerberos_service_name",
    "sasl_kerberos_domain_name",
    "sasl_oauth_token_provider",
)
"""A client keeps each of these arguments of `create_conn` under the same name, after an underscore."""
_NEXT_ADDRESS_AFTER_S = 0.25
_BOOTSTRAP_AGAIN_AFTER_S = 1.0
_QUICK_RETRIES_S = (0.001, 0.002, 0.003, 0.005, 0.008)
"""A broker turns a transaction away while it still ends the one before. aiokafka would ask again only after 20 ms."""
_FETCH = 1
"""Kafka's number for the request."""


class _Client(AIOKafkaClient):  # type: ignore[misc]
    """A client that no single address can hold up, and that goes back to its addresses when its brokers are gone.

    aiokafka's own waits for each address in turn, asks them only once, and hides why they refused. This one
    also takes two waits out of a transaction.
    """

    _bootstrapped_at = 0.0
    offsets_sent: asyncio.Event | None = None

    async def send(self, node_id: int, request: Any, **options: Any) -> Any:
        if self.offsets_sent and isinstance(request, TxnOffsetCommitRequest):
            self.offsets_sent.set()
        response = await super().send(node_id, request, **options)
        for pause_s in _QUICK_RETRIES_S if isinstance(request, AddOffsetsToTxnRequest) else ():
            if response.error_code != ConcurrentTransactions.errno:
                break
            await asyncio.sleep(pause_s)
            response = await super().send(node_id, request, **options)
        return response

    async def bootstrap(self) -> None:
        self.cluster.update_metadata(await self._first_answer([]))
        self._sync_task: Any = self._sync_task or asyncio.create_task(self._md_synchronizer())

    async def _metadata_update(self, cluster_metadata: Any, topics: Collection[str] | None) -> bool:
        if await super()._metadata_update(cluster_metadata, topics):
            return True
        if monotonic() - self._bootstrapped_at < _BOOTSTRAP_AGAIN_AFTER_S:
            return False
        try:
            cluster_metadata.update_metadata(await self._first_answer(list(topics) if topics else None))
        except KafkaError:
            return False
        finally:
            self._bootstrapped_at = monotonic()
        return True

    async def _first_answer(self, topics: list[str] | None) -> Any:
        """Asks one more address every moment, until one gives the cluster's metadata."""
        addresses = self.hosts
        asking: set[asyncio.Task[Any]] = set()
        reasons: list[str] = []
        try:
            while addresses or asking:
                if addresses:
                    host, port, _ = addresses.pop()
                    asking.add(asyncio.create_task(self._ask(host, port, topics)))
                patience_s = _NEXT_ADDRESS_AFTER_S if addresses else None
                done, asking = await asyncio.wait(asking, timeout=patience_s, return_when=asyncio.FIRST_COMPLETED)
                reasons += [_reason(error) for task in done if (error := task.exception())]
                if answers := [task.result() for task in done if not task.exception()]:
                    return answers[0]
        finally:
            for task in asking:
                task.cancel()
        raise KafkaConnectionError("; ".join(dict.fromkeys(reasons)))

    async def _ask(self, host: str, port: int, topics: list[str] | None) -> Any:
        settings = {name: getattr(self, f"_{name}") for name in CONNECTION_SETTINGS}
        connection = await conn.create_conn(host, port, **settings)
        try:
            metadata = await connection.send(MetadataRequest(topics))
        finally:
            connection.close()
        if not metadata.brokers:
            raise KafkaConnectionError(f"{host}:{port} knows of no broker yet")
        return metadata


def _reason(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    return str(error).removeprefix("KafkaConnectionError: ") or type(error).__name__


def _contains_abort_marker(_: Any, batch: Any) -> bool:
    """Compaction can leave a control batch empty. aiokafka raises on that, and Kafka's Java client skips it."""
    record = next(batch, None)
    return record is not None and bool(ControlRecord.parse(record.key) == ABORT_MARKER)


def _is_framed_snappy(payload: Any) -> bool:
    """aiokafka also tests the two versions that follow, which Redpanda once wrote little-endian."""
    return bytes(payload[:8]) == b"\x82SNAPPY\0"


class _OAuthAuthenticator(conn.OAuthAuthenticator):  # type: ignore[misc]
    """A broker refuses a token by answering with the reason. aiokafka takes any answer for a welcome."""

    async def step(self, payload: bytes | None) -> Any:
        if payload:
            raise AuthenticationFailedError(f"the broker refuses the token: {payload[:200].decode(errors='replace')}")
        return await super().step(payload)


# aiokafka makes these objects deep inside itself, so these mends apply to the whole process.
PartitionRecords._contains_abort_marker = _contains_abort_marker
conn.OAuthAuthenticator = _OAuthAuthenticator
codec._detect_xerial_stream = _is_framed_snappy


def client_of(user: Any) -> Any:
    """The network client inside a consumer, a producer or an admin client."""
    return user.client if hasattr(user, "client") else user._client


def mend_bootstrap(user: Any) -> None:
    """Call it on each consumer, producer and admin client before it starts."""
    client_of(user).__class__ = _Client


async def wait_for_partitions(consumer: Any, topic: str) -> Iterable[int]:
    """For a topic that need not be assigned."""
    partitions: Iterable[int] = await client_of(consumer)._wait_on_metadata(topic)
    return partitions


async def committed_notes(consumer: Any, partitions: Collection[Any]) -> dict[Any, str]:
    """The text that the consumer's group has committed beside each offset. `committed` gives only the offset."""
    found = await consumer._coordinator.fetch_committed_offsets(partitions)
    return {partition: committed.metadata or "" for partition, committed in found.items()}


def watch_offsets(producer: Any) -> asyncio.Event:
    """An event that is set whenever the producer sends a transaction's offsets, before the broker has answered."""
    event = producer.client.offsets_sent = asyncio.Event()
    return event


def limit_batches(producer: Any, max_bytes: int) -> None:
    """The limit is known only once the producer has started and can ask the broker."""
    producer._message_accumulator._batch_size = max_bytes


async def close(user: Any, deadline_s: float) -> None:
    """Stops a consumer or a producer, by force if it has not stopped by the deadline."""
    # Stopping cancels aiokafka's own tasks and lets that escape, so it runs as a task whose outcome is not ours.
    stopping = asyncio.ensure_future(user.stop())
    await asyncio.wait([stopping], timeout=deadline_s)
    if stopping.done() and not stopping.cancelled() and not stopping.exception():
        return
    stopping.cancel()
    # With its broker gone, each of these tasks retries for ever, and would find its way back to the cluster.
    # Cancelled once, a task still waits for its requests; each further cancellation ends one.
    for task in _background_tasks(user):
        while task and not task.done():
            task.cancel()
            await asyncio.wait([task], timeout=0.01)
    with suppress(Exception):
        await client_of(user).close()


def _background_tasks(user: Any) -> list[Any]:
    if hasattr(user, "client"):
        return [user._sender.sender_task]
    coordinating = ("_coordination_task", "_heartbeat_task", "_commit_refresh_task", "_reset_committed_task")
    return [
        *(getattr(user._coordinator, name, None) for name in coordinating),
        getattr(user._fetcher, "_fetch_task", None),
    ]


class WholeFetch(Protocol):
    """What stands for all the records that a fetch brought for one partition."""

    end_offset: int


ReadFetch = Callable[[str, int, int, bytes, Sequence[Sequence[int]], bool], WholeFetch]
"""Given the topic, the partition, the offset asked for, the bytes, the aborted transactions, and `check_crcs`."""


def give_whole_fetches(consumer: Any, read: ReadFetch) -> None:
    """From now on, `getmany` gives for each partition a list of one item: what `read` makes of its fetch.

    Call it after the consumer has started, and before it has partitions.
    """
    fetcher = consumer._fetcher
    client = fetcher._client = _ClientKeepingResponse(fetcher._client)
    take_response = fetcher._proc_fetch_request

    async def take_response_whole(*arguments: Any) -> Any:
        earlier = dict(fetcher._records)
        has_news = await take_response(*arguments)
        # Nothing has been awaited since the response came, so it is this request's, and nobody has read its records.
        for place, data in client.take_fetched().items():
            result = fetcher._records.get(place)
            if result is not earlier.get(place) and hasattr(result, "_partition_records"):
                result._partition_records = _OneItem(result._partition_records, data, read)
        return has_news

    fetcher._proc_fetch_request = take_response_whole


class _ClientKeepingResponse:
    """Stands between the fetcher and its client, since the fetcher puts a response's bytes out of reach."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._fetched: dict[tuple[str, int], bytes] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._client, name)

    async def send(self, node: int, request: Any) -> Any:
        response = await self._client.send(node, request)
        if response.API_KEY == _FETCH:
            self._fetched = {(topic, each[0]): each[-1] for topic, partitions in response.topics for each in partitions}
        return response

    def take_fetched(self) -> dict[tuple[str, int], bytes]:
        fetched = self._fetched
        self._fetched = {}
        return fetched


class _OneItem:
    """Takes the place of aiokafka's iterator over a partition's records. It reads when `getmany` asks, so that an
    error reaches the caller."""

    def __init__(self, replaced: Any, data: bytes, read: ReadFetch) -> None:
        self.next_fetch_offset: int = replaced.next_fetch_offset
        self._partition = replaced._tp
        self._aborted = replaced._aborted_transactions
        self._check_crcs = replaced._check_crcs
        self._data = data
        self._read = read
        # Its generator refers back to it, which would keep the bytes until the garbage collector comes.
        replaced._records_iterator.close()

    def __iter__(self) -> Iterator[WholeFetch]:
        topic, number = self._partition
        fetch = self._read(topic, number, self.next_fetch_offset, self._data, self._aborted, self._check_crcs)
        self.next_fetch_offset = fetch.end_offset
        yield fetch
