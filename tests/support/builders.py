"""Small made-up books and events for tests of the engine, without files."""

from dataclasses import replace
from datetime import date, datetime

import numpy as np

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import EVENT_TYPES, UNKNOWN_SYMBOL, Batch, Kind, is_action, is_timed
from engine.definitions.instants import to_ns

HOURS = {"calendar": "WEEKDAYS", "timezone": "UTC", "open": "09:00", "close": "11:00", "settle": "12:00"}
FRIDAY, MONDAY, TUESDAY = "2024-01-05", "2024-01-08", "2024-01-09"


def short(**keys):
    """A -1x STOXX index on `U` without carry, so that levels can be worked out by hand."""
    table = {"id": "SHORT", "method": "stoxx-leverage", "underlying": "U", "leverage": -1, "base_level": 1000}
    return table | {"rate": 0, "borrow_cost": 0} | keys


def long(**keys):
    table = {"id": "LONG", "method": "stoxx-leverage", "underlying": "U", "leverage": 2, "base_level": 1000}
    return table | {"rate": 0, "euribor_1y": 0, "swap_1y": 0} | keys


def make_book(*indices, hours=None, **keys):
    return Book({"name": "test", "base_date": FRIDAY, "hours": HOURS | (hours or {}), "index": list(indices)} | keys)


def instant(book, text, symbol=None):
    """A bare date is that day's `settle`. A time without an offset is in the book's zone."""
    if len(text) == 10:
        return book.schedule_of(symbol).settle_ns(date.fromisoformat(text))
    moment = datetime.fromisoformat(text)
    return to_ns(moment if moment.tzinfo else moment.replace(tzinfo=book.schedule.zone))


def make_batch(book, events):
    """From (ts, symbol, price[, type[, further fields]]), or (ts,) for a heartbeat, in the order given."""
    rows, details = [], {}
    for ts, *rest in events:
        if not rest:
            rows.append((instant(book, ts), UNKNOWN_SYMBOL, 0.0, Kind.HEARTBEAT))
            continue
        symbol, price, *more = rest
        kind = EVENT_TYPES[more[0]] if more else Kind.CLOSE if len(ts) == 10 else Kind.TICK
        ts_ns = (
            book.schedule_of(symbol).action_ns(date.fromisoformat(ts)) if is_action(kind) else instant(book, ts, symbol)
        )
        if len(more) > 1:
            details[len(rows)] = more[1]
        rows.append((ts_ns, book.symbols.ids.get(symbol, UNKNOWN_SYMBOL), price or 0.0, kind))
    plain = Batch.of(rows)
    return Batch(plain.ts, plain.symbol, plain.price, plain.kind, details=details)


def run(book, events, closes_only=False):
    """The messages of a replay: the events in order of time, then on to its end. A halt is a message, as it is live."""
    batch = make_batch(book, events).in_time_order()
    end_ns = book.schedule.replay_end_ns(int(batch.ts[is_timed(batch.kind)].max()))
    batch = Batch.join([batch[batch.kind != Kind.HEARTBEAT], Batch.heartbeat(end_ns)]).in_time_order()
    return Engine(book, closes_only).step(batch).messages


def only(messages, type, index=None):
    return [message for message in messages if message["type"] == type and index in (None, message["index"])]


def closes(messages, index=None):
    return [message["unrounded"] for message in only(messages, "close", index)]


def arriving_late(book, arrives, *events):
    """Events that keep their own stamps but reach the engine at `arrives`, as the sequencer hands them over."""
    batch = make_batch(book, events)
    return replace(batch, ts=np.full(len(batch), instant(book, arrives)), stamped=batch.ts)


class Live:
    """An engine that is fed piece by piece, in the order given. Each call returns its own messages."""

    def __init__(self, book, closes_only=False):
        self.engine = Engine(book, closes_only)
        self.messages, self.rejections = [], []

    def feed(self, *events):
        return self.step(make_batch(self.engine.book, events))

    def feed_late(self, arrives, *events):
        return self.step(arriving_late(self.engine.book, arrives, *events))

    def step(self, batch):
        step = self.engine.step(batch)
        self.messages += step.messages
        self.rejections += step.rejections
        return step.messages


def timeline(messages, index=None):
    """(time of day in UTC, type) of everything but routine levels. A level shows as `level:status`."""
    return [
        (message["ts"][11:-1], f"level:{message['status']}" if message["type"] == "level" else message["type"])
        for message in messages
        if index in (None, message["index"])
        and (message["type"] != "level" or message["status"] in ("reset", "terminated"))
    ]


def levels_by_time(messages, index=None):
    """One day's `level` messages by time of day in UTC."""
    return {message["ts"][11:-1]: message for message in only(messages, "level", index)}
