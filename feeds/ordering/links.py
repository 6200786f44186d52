"""Reads a linked book's messages from the topic of levels, and says for how long the notes must wait for them.

A linked book sends no heartbeat, but its hours say when each index's next level or close is due. The notes' time stops
just short of that instant until the message has come, so that a note's level stands on its index's level of the same
instant. What nobody can foresee, such as a trigger, comes a moment late and counts from then on.

| The index | The notes' time goes up to |
|---|---|
| Is publishing | Just before its next message is due |
| Has ended or is halted, or its book runs further behind the clock than theirs | As far as the topic has been read |
| Has kept them waiting for some seconds | The same, until it is heard of again. They are `stale` meanwhile |
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import Any

import msgspec
import orjson
from msgspec import Struct

from engine.book.book import Book
from engine.book.links import is_followed, linked_events, reset_times_ns
from engine.book.venues import Venue
from engine.definitions.events import Batch, Rejection, Role
from engine.definitions.instants import DAWN_NS, FIRST_YEAR, LAST_YEAR, NEVER_NS, SECOND_NS, from_rfc3339
from engine.definitions.schedule import Session
from engine.definitions.trading_time import sessions_from
from engine.messages import types
from engine.messages.types import Message
from feeds.records import Record, Records

PATIENCE_NS = 3 * SECOND_NS
PATIENCE_AT_THE_START_NS = 10 * SECOND_NS
"""A linked book that is starting too, as after the loss of their one worker, has longer to be heard of."""
_MAX_SHOWN_BYTES = 4096
_SHOWS_A_LEVEL = ("level", "reset", "close", "provisional_close", "terminated")


class Heard(Struct):
    """How far the messages of one linked index have come. It is committed with the book's state."""

    through_ns: int
    """Every level up to this time has come."""
    closed_on: date
    silence_ns: tuple[int, int] | None = None
    """The start and the end of its newest blackout."""
    has_stopped: bool = False
    seq: int = 0
    newest: tuple[int, int] = (DAWN_NS, 0)
    """The latest time that a message has had, and how many have had it."""
    repeats: tuple[int, int] = (DAWN_NS, 0)
    """The same, of the messages that a restored book has still to send a second time."""

    def is_new(self, message: Message) -> bool:
        """Counts the index's next message. A close is always new, since the lost cluster's may have been wrong."""
        type, ts_ns = message["type"], from_rfc3339(message["ts"])
        if type == "restored" and message["after_seq"] < self.seq:
            self.repeats = self.newest
        self.seq = message["seq"]
        if type == "restored":
            return False
        until_ns, count = self.repeats
        if ts_ns < until_ns or (ts_ns == until_ns and count):
            self.repeats = until_ns, count - (ts_ns == until_ns)
            return type in ("close", "provisional_close", "restated")
        self.repeats = DAWN_NS, 0
        self.newest = max(self.newest, (ts_ns, self.newest[1] + 1 if ts_ns == self.newest[0] else 1))
        return True


@dataclass(slots=True)
class _Wait:
    due_ns: int
    patience_ns: int = PATIENCE_AT_THE_START_NS
    since_ns: int | None = None
    """The wall time from which the notes have been held up by it."""
    is_given_up: bool = False


class Links:
    """The linked indices of one book."""

    def __init__(self, book: Book, saved: dict[str, Heard]) -> None:
        self._book = book
        self._venue_of = {symbol: venue for symbol, venue in book.venue_of.items() if venue.book_name}
        self._keys = {symbol.encode() for symbol in self._venue_of}
        self.heard = {symbol: saved.get(symbol) or _not_yet(venue, symbol) for symbol, venue in self._venue_of.items()}
        self._waits = {symbol: _Wait(self._due_ns(symbol)) for symbol in self._venue_of}
        self._read_to_end_ns: dict[str, int] = {}
        self.has_new_hours = False
        """Whether a linked book has been seen to keep other hours than this book has for it."""
        self._keeps_time = Role.PRICE not in book.symbols.roles

    def __bool__(self) -> bool:
        return bool(self._venue_of)

    def set_partitions(self, names: Iterable[str]) -> None:
        self._read_to_end_ns = {name: self._read_to_end_ns.get(name, DAWN_NS) for name in names}

    def read_to_end(self, partition: str, wall_ns: int) -> None:
        if partition in self._read_to_end_ns:
            self._read_to_end_ns[partition] = wall_ns

    def take(self, records: Records) -> tuple[Batch, list[tuple[Rejection, Record]]]:
        """Returns the events among the next records of one partition, and the messages that are not Gearing's own."""
        messages, rejected = [], []
        for row in (row for row, key in enumerate(records.keys) if key in self._keys):
            value = records.values[row] or b""
            try:
                if (message := self._checked(orjson.loads(value))) and self._hear(message):
                    messages.append(message)
            except (ValueError, KeyError, TypeError) as error:
                detail = f"this is no message of a linked book ({str(error)[:200]}). Let only Gearing write this topic."
                rejected.append((Rejection("junk", detail, value[:_MAX_SHOWN_BYTES]), records[row]))
        return linked_events(self._book, messages), rejected

    def take_messages(self, messages: Iterable[Message]) -> Batch:
        """Returns the events among messages that have come from a linked book's journal."""
        return linked_events(self._book, [each for each in messages if self._checked(each) and self._hear(each)])

    def _checked(self, message: Any) -> Message | None:
        """Returns the message if the notes follow it. Raises ValueError if it lacks what its type promises."""
        if not isinstance(message, dict) or not isinstance(message.get("index"), str):
            raise ValueError("it names no index")
        venue, type = self._venue_of.get(message["index"]), message.get("type")
        if venue is None or venue.book_name != message.get("book") or not (is_followed(type) or type == "restored"):
            self.has_new_hours |= venue is not None and type == "hours_changed"
            return None
        msgspec.convert(message, types.Envelope)
        msgspec.convert(message, types.BODIES[message["type"]])
        if not all(str(FIRST_YEAR) < message[key] < str(LAST_YEAR) for key in ("ts", "date")):
            raise ValueError("its time is out of range")
        if type == "restated" and len({message.get(key) is None for key in ("level", "unrounded", "status")}) > 1:
            raise ValueError("it has only part of a level")
        for times in filter(None, [message.get("reset"), message if "resumes_at" in message else None]):
            reset_times_ns(times)  # The schema lets a 13th month through.
        return message

    def _hear(self, message: Message) -> bool:
        """Returns whether the notes are to take the message."""
        symbol, type = message["index"], message["type"]
        if not self.heard[symbol].is_new(message):
            return False
        heard, day, ts_ns = self.heard[symbol], date.fromisoformat(message["date"]), from_rfc3339(message["ts"])
        if type in ("trigger", "blackout") and "revision" not in message:
            heard.silence_ns = reset_times_ns(message)[1:]
        elif message.get("scope") == "intraday":
            heard.silence_ns = reset_times_ns(message["reset"])[1:] if message.get("reset") else None
        elif type == "open":
            self.has_new_hours |= _has_other_hours(message, self._venue_of[symbol], day)
        if type in ("close", "provisional_close"):
            heard.closed_on = max(heard.closed_on, day)
        if type in ("halted", "terminated") or message.get("status") == "terminated":
            heard.has_stopped = True
        elif type in ("open", "level", "close") or message.get("phase") in ("live", "break", "triggered", "blackout"):
            heard.has_stopped = False
        heard.through_ns = max(heard.through_ns, ts_ns if type in _SHOWS_A_LEVEL else ts_ns - 2)
        self._waits[symbol] = _Wait(self._due_ns(symbol), PATIENCE_NS)
        return True

    def _due_ns(self, symbol: str) -> int:
        """Returns when the index's next message is due, if the notes are to wait for it."""
        venue, heard = self._venue_of[symbol], self.heard[symbol]
        if heard.has_stopped or venue.delay_ns > self._book.delay_ns:
            return NEVER_NS
        for session in sessions_from(venue.schedule, heard.through_ns):
            if session.date > (venue.indices[symbol].last_date or date.max):
                break
            if (due_ns := min(_due_in(session, heard), default=None)) is not None:
                return due_ns
        return NEVER_NS

    def limit_ns(self, watermark_ns: int, may_give_up: bool = True) -> int:
        """Returns the time up to which the notes may go on. `watermark_ns` is how far they have come."""
        read_ns, limit_ns = min(self._read_to_end_ns.values(), default=DAWN_NS), NEVER_NS
        for symbol, wait in self._waits.items():
            # Two instants short, since a day is opened just before its first.
            held_ns = wait.due_ns - 2
            if may_give_up and watermark_ns >= held_ns - 1 and read_ns > DAWN_NS:
                wait.since_ns = wait.since_ns or read_ns
                wait.is_given_up |= read_ns - wait.since_ns > wait.patience_ns
            known_ns = max(read_ns - self._book.delay_ns, self.heard[symbol].through_ns)
            limit_ns = min(limit_ns, known_ns, NEVER_NS if wait.is_given_up else held_ns)
        return limit_ns

    def are_on_time(self, wall_ns: int) -> bool:
        """Returns whether no linked index has a message that is overdue by the wall clock."""
        return all(wait.due_ns > wall_ns - self._book.delay_ns - PATIENCE_NS for wait in self._waits.values())

    @property
    def shown_ns(self) -> int:
        """How far the links show that time has come on the event clock. A book with prices of its own goes by those."""
        return max(heard.through_ns for heard in self.heard.values()) + 1 if self and self._keeps_time else DAWN_NS

    def silent_books(self) -> set[str]:
        """Returns the names of the linked books that the notes have stopped waiting for."""
        return {self._venue_of[symbol].name for symbol, wait in self._waits.items() if wait.is_given_up}


def _not_yet(venue: Venue, symbol: str) -> Heard:
    base_date = venue.indices[symbol].base_date
    return Heard(venue.schedule.settle_ns(base_date), base_date)


def _due_in(session: Session, heard: Heard) -> Iterator[int]:
    """Yields the next level of a trading day that has not come, and its close."""
    if session.date <= heard.closed_on:
        return
    yield session.settle_ns
    after_ns, step_ns = heard.through_ns, session.publish_every * SECOND_NS
    silent_from_ns, silent_until_ns = heard.silence_ns or (DAWN_NS, DAWN_NS)
    if silent_until_ns > max(after_ns, silent_from_ns):
        yield silent_until_ns
    for start_ns, end_ns in session.stretches:
        next_ns = session.open_ns - (session.open_ns - max(after_ns + 1, start_ns)) // step_ns * step_ns
        if next_ns <= end_ns and not silent_from_ns < next_ns < silent_until_ns:
            yield next_ns


def _has_other_hours(opening: Message, venue: Venue, day: date) -> bool:
    session = venue.schedule.session(day)
    times_ns = tuple(from_rfc3339(opening[key]) for key in ("closes_at", "settles_at"))
    breaks = tuple(tuple(map(from_rfc3339, pause)) for pause in opening["breaks"])
    expected = ((session.close_ns, session.settle_ns), session.breaks, session.publish_every)
    return not venue.schedule.calendar.is_trading(day) or (times_ns, breaks, opening["publish_every"]) != expected
