"""Messages as the store handles them: each is its line of JSON, of which only the head is decoded."""

from collections.abc import Sequence
from datetime import UTC, date, datetime
from typing import Annotated, Literal

import msgspec
import orjson
from cramjam import zstd
from msgspec import Meta, Struct, field

from engine.errors import ServiceError
from engine.messages.encoding import json_bytes
from engine.messages.ledger import IndexDay
from engine.messages.sentences import describe
from engine.messages.states import follow, new_state
from engine.messages.types import MESSAGE_VERSION, Message

Key = tuple[str, str]
"""A book's name and an index's id."""


class Head(Struct, gc=False, kw_only=True):
    """The envelope of any message, with the whole message as `line`."""

    v: Literal[1]
    type: str
    book: str
    index: str
    seq: Annotated[int, Meta(ge=1, le=2**62)]
    ts: Annotated[datetime, Meta(tz=True)]
    date: date
    line: bytes = field(default=b"", name="the whole line")  # No message has a field of this name.


class LevelHead(Head, gc=False, kw_only=True):
    """Nearly all messages are levels, and this is all that storing one needs."""

    type: Literal["level"]
    level: float
    status: str
    high: float
    low: float


_level_head = msgspec.json.Decoder(LevelHead).decode
_any_head = msgspec.json.Decoder(Head).decode


def heads_of(lines: Sequence[bytes]) -> tuple[list[Head], list[int]]:
    """Returns the heads of the lines that are messages, and the places of those that are not."""
    heads: list[Head] = []
    unreadable = []
    for place, line in enumerate(lines):
        try:
            head: Head | None = _level_head(line)
        except (ValueError, msgspec.DecodeError, RecursionError):
            head = _head_of_other(line)
        if head is None:
            unreadable.append(place)
            continue
        head.line = json_bytes(orjson.loads(line)) if 10 in line or 13 in line else line  # a line has no line end in it
        heads.append(head)
    return heads, unreadable


def _head_of_other(line: bytes) -> Head | None:
    """Tries the message on everything that will read it, so that one bad record cannot stop the store for good."""
    try:
        message = orjson.loads(line)
        if message["v"] > MESSAGE_VERSION and "seq" in message:
            raise ServiceError("the levels are messages of a later version. Upgrade gearing.")
        head = _any_head(line)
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
