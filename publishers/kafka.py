"""Writes records to Kafka, all or none, and uncompressed, so that any client can read them."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from time import time
from typing import Any, NamedTuple

from aiokafka.errors import KafkaError, MessageSizeTooLargeError, RecordListTooLargeError
from aiokafka.partitioner import murmur2

from engine.errors import ServiceError

DEADLINE_S = 10.0
"""For a start and for a commit. aiokafka would wait for ever."""
MAX_BATCH_BYTES = 950_000
"""Under a broker's default limit of 1 MB."""
MIN_BATCH_BYTES = 2000

Record = tuple[bytes | None, bytes]
"""Key and value."""


class BatchTooLargeError(ServiceError):
    """A topic's limit is lower than the writer knew."""

    def __init__(self, topic: str, size: int) -> None:
        super().__init__(f"{topic} refuses a batch of {size} bytes as larger than its max.message.bytes")
        self.size = size


class Transaction:
    """The records of one commit, by topic and partition."""

    def __init__(self, partitions: Mapping[str, int]) -> None:
        self.partitions = partitions
        self.records: dict[tuple[str, int], list[Record]] = defaultdict(list)

    def add(self, topic: str, partition: int, records: Iterable[Record]) -> None:
        self.records[topic, partition] += records

    def add_by_key(self, topic: str, records: Iterable[tuple[bytes, bytes]]) -> None:
        if self.partitions[topic] == 1:
            self.add(topic, 0, records)
            return
        for record in records:
            self.records[topic, key_hash(record[0]) % self.partitions[topic]].append(record)


@lru_cache(maxsize=1 << 17)
def key_hash(key: bytes) -> int:
    """As Kafka's Java client places keys."""
    return int(murmur2(key)) & 0x7FFFFFFF


class _Opening(NamedTuple):
    """A transaction that the broker knows of already."""

    offsets_stored: asyncio.Future[None]
    deadline: float
    """On the event loop's clock."""


class Writer:
    """One task uses it at a time. After any error it is spent: the outcome of its last commit is not known."""

    def __init__(
        self, producer: Any, partitions: Mapping[str, int], max_batch_bytes: int, offsets_sent: asyncio.Event
    ) -> None:
        """The producer sets `offsets_sent` whenever it sends a transaction's offsets to the broker."""
        self._producer = producer
        self._offsets_sent = offsets_sent
        self._opening: _Opening | None = None
        self.partitions = dict(partitions)
        """By topic: over how many partitions keys are spread. At first, all that it has."""
        self.max_batch_bytes = max_batch_bytes

    def begin(self) -> Transaction:
        return Transaction(self.partitions)

    async def begin_with_offsets(self, offsets: Mapping[Any, Any], group: str) -> Transaction:
        """Takes one or more offsets, and returns once they are on their way. The commit's deadline runs from here.

        A broker gathers offsets for some milliseconds before it stores them. The caller encodes its records meanwhile.
        """
        deadline = asyncio.get_running_loop().time() + DEADLINE_S
        self._offsets_sent.clear()
        async with asyncio.timeout_at(deadline):
            await self._producer.begin_transaction()
            stored = asyncio.ensure_future(self._producer.send_offsets_to_transaction(offsets, group))
            self._opening = _Opening(stored, deadline)
            stored.add_done_callback(lambda _: self._offsets_sent.set())  # They may fail before they are sent.
            await self._offsets_sent.wait()
        return self.begin()

    def abandon(self) -> None:
        """Call it when the writer is done with. A transaction may have been begun and never committed."""
        if self._opening:
            _failure_of(self._opening.offsets_stored)
            self._opening.offsets_stored.cancel()

    async def commit(self, transaction: Transaction) -> dict[tuple[str, int], int]:
        """Returns the offset of the last batch written to each partition."""
        producer = self._producer
        deliveries: list[tuple[tuple[str, int], int, Any]] = []
        opening = self._opening
        try:
            async with asyncio.timeout_at(opening.deadline) if opening else asyncio.timeout(DEADLINE_S):
                batches = list(self._batches(transaction))
                await (opening.offsets_stored if opening else producer.begin_transaction())
                self._opening = None
                for place, batch in batches:
                    deliveries.append(
                        (place, batch.size(), await producer.send_batch(batch, place[0], partition=place[1]))
                    )
                # aiokafka commits even if a batch has failed, so each is awaited first.
                written = {place: (await delivery).offset for place, _, delivery in deliveries}
                await producer.commit_transaction()
        except (KafkaError, TimeoutError):
            # A refused batch makes those after it fail too, and one of their errors may come first.
            for (topic, _), size, delivery in deliveries:
                if isinstance(_failure_of(delivery), MessageSizeTooLargeError | RecordListTooLargeError):
                    raise BatchTooLargeError(topic, size) from None
            raise
        finally:
            for *_, delivery in deliveries:
                _failure_of(delivery)  # only the first is raised; asyncio would log the others
                delivery.cancel()
        return written

    def _batches(self, transaction: Transaction) -> Iterable[tuple[tuple[str, int], Any]]:
        now_ms = int(time() * 1000)
        for place, records in transaction.records.items():
            batch = self._producer.create_batch()
            for key, value in records:
                if batch.append(timestamp=now_ms, key=key, value=value) is None:
                    yield place, batch
                    batch = self._producer.create_batch()
                    batch.append(timestamp=now_ms, key=key, value=value)
            if records:
                yield place, batch


def _failure_of(delivery: "asyncio.Future[Any]") -> BaseException | None:
    return delivery.exception() if delivery.done() and not delivery.cancelled() else None
