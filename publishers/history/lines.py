"""Messages as the store handles them: each stays its line of JSON, and an index's levels go together in runs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from math import inf
from typing import Annotated, Literal

import msgspec
import orjson
from cramjam import zstd
from msgspec import Meta, Struct

from engine.errors import ServiceError
from engine.messages.ledger import IndexDay
from engine.messages.sentences import describe
from engine.messages.states import follow, new_state
from engine.messages.types import MESSAGE_TYPES, MESSAGE_VERSION, Message

Key = tuple[str, str]
"""A book's name and an index's id."""


class Head(Struct, gc=False):
    """The envelope of any message."""

    v: Literal[1]
    type: str
    book: str
    index: str
    seq: Annotated[int, Meta(ge=1, le=2**62)]
    ts: Annotated[datetime, Meta(tz=True)]
    date: date


class LevelHead(Head, gc=False):
    """Nearly all messages are levels, and this is all of one that the store needs to decode."""

    type: Literal["level"]
    level: float
    unrounded: float
    underlying: float | None
    status: str
    high: float
    low: float


class _Figures(Struct):
    """The fields of other messages that readers calculate with. Any may be lacking, but none may be of another type."""

    level: float | None = None
    unrounded: float | None = None
    underlying: float | None = None
    previous_close: float | None = None
    trigger: float | None = None
    trigger_price: float | None = None
    underlying_ref: float = 1.0
    level_ref: float = 1.0
    leverage: float = 1.0
    units: float = 0.0
    terms: "_Figures | None" = None


level_head = msgspec.json.Decoder(LevelHead).decode
any_head = msgspec.json.Decoder(Head).decode


@dataclass(slots=True)
class Run:
    """One message that is not a level, or one index's levels of one day whose numbers follow without a break."""

    first: Head
    last_seq: int
    lines: list[bytes]
    high: float = 0.0
    low: float = inf
    """A low of 0 is left out. It belongs to an ending, which may be withdrawn, and which shows in the close."""

    def part(self, start: int, stop: int | None = None) -> "Run":
        [[run]] = runs_of(self.lines[start:stop])[0].values()
        return run


def runs_of(lines: Sequence[bytes]) -> tuple[dict[Key, list[Run]], list[int]]:
    """Returns each index's runs in order, and the places of the lines that are not messages.

    The speed of a backlog is that of this loop. It is done with each level while that is still in the CPU's cache.
    """
    runs: dict[Key, list[Run]] = defaultdict(list)
    growing: dict[str, Run] = {}
    unreadable = []
    for place, line in enumerate(lines):
        try:
            head = level_head(line)
        except (ValueError, msgspec.DecodeError, RecursionError):
            if other := _head_of_other(line):
                runs[other.book, other.index].append(Run(other, other.seq, [line]))
                growing.pop(other.index, None)
            else:
                unreadable.append(place)
            continue
        run = growing.get(head.index)
        if run and head.seq == run.last_seq + 1 and head.date == run.first.date and head.book == run.first.book:
            run.last_seq = head.seq
            run.lines.append(line)
        else:
            run = growing[head.index] = Run(head, head.seq, [line])
            runs[head.book, head.index].append(run)
        if head.high > run.high:
            run.high = head.high
        if 0.0 < head.low < run.low:
            run.low = head.low
    return runs, unreadable


def on_one_line(record: bytes) -> bytes:
    """In JSON, a line end can only be white space."""
    return record.replace(b"\n", b" ").replace(b"\r", b" ") if 10 in record or 13 in record else record


def _head_of_other(line: bytes) -> Head | None:
    """Tries the message on everything that will read it, so that one bad record cannot stop the store for good."""
    try:
        message = orjson.loads(line)
        if message["v"] > MESSAGE_VERSION and "seq" in message:
            raise ServiceError("the levels are messages of a later version. Upgrade gearing.")
        head = any_head(line)
        if head.type in MESSAGE_TYPES:
            msgspec.convert(message, _Figures)
        follow(new_state(head.book, head.index), message)
        day = IndexDay(head.book, head.index, message["date"])
        day.take(message)
        describe(message, UTC)
        is_whole = not day.close or {"unrounded", "status"} <= day.close.keys()
    except (ValueError, LookupError, TypeError, AttributeError, msgspec.DecodeError):
        return None
    return head if is_whole and head.type not in ("level", "latest") else None


def state_of(line: bytes) -> Message | None:
    """Returns a record of the `latest` topic, or None if it is not one."""
    try:
        state: Message = orjson.loads(line)
    except orjson.JSONDecodeError:
        return None
    match state:
        case {"type": "latest", "book": str(), "index": str(), "seq": int()} if state.keys() >= _OF_A_STATE:
            return state
    return None


_OF_A_STATE = new_state("", "").keys() - {"shown", "beyond_limit"}


def packed(lines: Sequence[bytes]) -> bytes:
    return bytes(zstd.compress(b"\n".join(lines), level=1))


def unpacked(data: bytes) -> list[bytes]:
    return bytes(zstd.decompress(data)).split(b"\n")
