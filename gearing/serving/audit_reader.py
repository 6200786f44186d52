"""The child process of gearing.serving.audit. It reads a journal's last trading days once, then only what is new."""

import asyncio
import logging
import os
import sys
from collections import deque
from dataclasses import replace
from typing import Any

import orjson

from engine.errors import GearingError, ServiceError
from engine.storage import snapshot
from feeds.kafka.consumer import consuming
from feeds.kafka.state_and_journal import find_state
from gearing.kafka.connection import Connection
from gearing.kafka.provision import reaching
from gearing.kafka.topics import Topics
from gearing.live import state
from gearing.live.oversight.records import Record, audit_records, waiting_in
from gearing.live.state import Bookmark, BookState
from gearing.live.store import Store
from publishers.kafka import key_hash

TRADING_DAYS = 5
"""The journal holds every tick, so the whole record is left to `gearing audit`."""
_MOST_RECORDS, _MOST_CHANGES = 100, 20


class _Book:
    """What has been read of one book."""

    def __init__(self, connection: Connection, topics: Topics, saved: BookState) -> None:
        self._store = Store(connection, topics, snapshot.recorded_book(saved.engine).load())
        self.next = saved.journal.bookmarks[-TRADING_DAYS:][0]
        self._since = self.next.day
        self._records: deque[Record] = deque(maxlen=_MOST_RECORDS)

    async def answer(self, saved: BookState) -> dict[str, Any]:
        index = saved.journal
        if self.next.entry < index.entries:
            self._records += [_shortened(record) async for record in audit_records(self._store, index, self.next)]
            self.next = Bookmark(index.bookmarks[-1].day, index.entries, index.offset)
        since = self._records[0]["date"] if len(self._records) == _MOST_RECORDS else self._since
        return {"since": since, "records": list(self._records), "waiting": list(map(_shortened, waiting_in(saved)))}


def _shortened(record: Record) -> Record:
    changes = record.get("changes", ())
    return record | {"changes": changes[:_MOST_CHANGES], "more_changes": max(len(changes) - _MOST_CHANGES, 0)}


async def _answer(name: str, connection: Connection, topics: Topics, books: dict[str, _Book]) -> dict[str, Any]:
    try:
        async with reaching(connection):
            async with consuming(connection.consumer_options) as consumer:
                found = await find_state(consumer, topics["state"], name, key_hash(name.encode()), wait=False)
            if not found:
                return {"fault": f"{topics['state']} holds nothing of it."}
            saved = state.decode(found.data)
            if name not in books or books[name].next.entry > saved.journal.entries:  # as after a restore
                books[name] = _Book(connection, topics, saved)
            return await books[name].answer(saved)
    except (GearingError, ServiceError) as error:
        books.pop(name, None)
        return {"fault": str(error)}


def _main(brokers: str, check_crcs: bool, prefix: str) -> None:
    os.nice(10)
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    connection = replace(Connection.from_environment(brokers), check_crcs=check_crcs)
    books: dict[str, _Book] = {}
    with asyncio.Runner() as runner:
        for line in sys.stdin.buffer:
            answer = runner.run(_answer(orjson.loads(line), connection, Topics(prefix), books))
            sys.stdout.buffer.write(orjson.dumps(answer, option=orjson.OPT_APPEND_NEWLINE))
            sys.stdout.flush()


if __name__ == "__main__":
    _main(*orjson.loads(sys.argv[1]))
