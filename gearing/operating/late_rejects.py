"""Turns the events that a book rejected as `late` into corrections, for `gearing restate --from-rejects`."""

import asyncio
from collections.abc import Mapping
from typing import Any, NamedTuple

import orjson
from aiokafka import TopicPartition

from engine.book.book import Book
from engine.definitions.events import EVENT_TYPES, Kind, is_action
from engine.restatement.corrections import Correction
from feeds.decoding.decoder import parse_time
from feeds.kafka.consumer import DEADLINE_S, consuming, partitions_of, records_between
from gearing.live.store import Store


class LateRejects(NamedTuple):
    corrections: list[Correction]
    through: dict[int, int]
    """By partition of the rejects topic, the offset up to which it has been read."""


async def late_rejects(store: Store, book: Book, taken_in: Mapping[int, int]) -> LateRejects:
    """Those after the offsets up to which earlier requests have come, in their order."""
    topic, found = store.topics["rejects"], LateRejects([], {})
    async with consuming(store.connection.consumer_options) as consumer:
        for number in await partitions_of(consumer, topic):
            partition = TopicPartition(topic, number)
            consumer.assign([partition])
            async with asyncio.timeout(DEADLINE_S):
                oldest = (await consumer.beginning_offsets([partition]))[partition]
                end = found.through[number] = (await consumer.end_offsets([partition]))[partition]
            async for record in records_between(consumer, partition, max(oldest, taken_in.get(number, 0)), end):
                if record.key == book.name.encode() and (
                    correction := correction_for(book, orjson.loads(record.value))
                ):
                    found.corrections.append(correction)
    return found


def correction_for(book: Book, reject: Mapping[str, Any]) -> Correction | None:
    """None for any other reject, and for a symbol that the book no longer uses."""
    event = reject["event"]
    if reject["reason"] != "late" or event["symbol"] not in book.symbols.ids:
        return None
    kind, ts_ns = EVENT_TYPES[event["type"]], parse_time(event["ts"], book.schedule_of(event["symbol"]))
    symbol, price, id = event["symbol"], event["price"], event.get("id")
    if kind == Kind.CANCEL:
        return Correction("cancel", Kind.TICK, symbol, ts_ns, price, was_rejected=True, id=id)
    if is_action(kind):
        ts_ns -= 1  # The reject shows the open of its ex-date, and the action stands just before that.
    return Correction("add", kind, symbol, ts_ns, price, event.get("ratio", 0.0), was_rejected=True, id=id)
