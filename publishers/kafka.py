"""Writes records to Kafka, all or none, and uncompressed, so that any client can read them."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from time import time
from typing import Any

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
        self.offsets_stored: asyncio.Future[None] | None = None
        """If it is set, the broker knows of this transaction already."""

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


class Writer:
    """One task uses it at a time. After any error it is spent: the outcome of its last commit is not known."""

    def __init__(
        self, producer: Any, partitions: Mapping[str, int], max_batch_bytes: int, offsets_sent: asyncio.Event
    ) -> None:
        """The producer sets `offsets_sent` whenever it sends a transaction's offsets to the broker."""
        self._producer = producer
        self._offsets_sent = offsets_sent
        self.partitions = dict(partitions)
        """By topic: over how many partitions keys are spread. At first, all that it has."""
        self.max_batch_bytes = max_batch_bytes

    def begin(self) -> Transaction:
        return Transaction(self.partitions)

    async def begin_with_offsets(self, offsets: Mapping[Any, Any], group: str) -> Transaction:
        """Returns as soon as the offsets are on their way.

        A broker gathers offsets for some milliseconds before it stores them. The caller encodes its records meanwhile.
        """
        transaction = self.begin()
        self._offsets_sent.clear()
        async with asyncio.timeout(DEADLINE_S):
            await self._producer.begin_transaction()
            stored = asyncio.ensure_future(self._producer.send_offsets_to_transaction(offsets, group))
            stored.add_done_callback(_failure_of)  # or asyncio would log it if the commit never comes
            stored.add_done_callback(lambda _: self._offsets_sent.set())
            await self._offsets_sent.wait()
        transaction.offsets_stored = stored
        return transaction

    async def commit(self, transaction: Transaction) -> dict[tuple[str, int], int]:
        """Returns the offset of the last batch written to each partition."""
        producer = self._producer
        deliveries: list[tuple[tuple[str, int], int, Any]] = []
        try:
            async with asyncio.timeout(DEADLINE_S):
                batches = list(self._batches(transaction))
                await (transaction.offsets_stored or producer.begin_transaction())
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
