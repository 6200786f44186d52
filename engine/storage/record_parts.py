"""Compresses a stored value and cuts it into Kafka records that a broker will take; and back.

A record's key is `<book>/<part>`, so compaction keeps every part of the newest state. Its value starts with the number
of the state or journal entry, the part and the count of parts.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass

from cramjam import DecompressionError, zstd

from engine.errors import InputError

PART_BYTES = 900_000
_ROOM_AROUND_PART = 600
"""Bytes for the longest key, this module's header, and Kafka's headers of the record and of its batch."""
_HEADER = struct.Struct(">QII")


@dataclass(frozen=True, slots=True)
class Part:
    number: int
    part: int
    parts: int
    data: bytes

    @classmethod
    def read(cls, book: str, key: bytes | None, value: bytes | None) -> "Part | None":
        """None if the record is not this book's."""
        if not key or not value or len(value) < _HEADER.size or key.rpartition(b"/")[0] != book.encode():
            return None
        number, part, parts = _HEADER.unpack_from(value)
        return cls(number, part, parts, value[_HEADER.size :])


def cut(book: str, number: int, data: bytes, max_batch_bytes: int = 1_000_000) -> list[tuple[bytes, bytes]]:
    """Keys and values. Each record fits into a batch of its own."""
    size = min(PART_BYTES, max_batch_bytes - _ROOM_AROUND_PART)
    packed = bytes(zstd.compress(data, level=1))
    starts = range(0, len(packed), size)
    return [
        (f"{book}/{part}".encode(), _HEADER.pack(number, part, len(starts)) + packed[start : start + size])
        for part, start in enumerate(starts)
    ]


def join(parts: Iterable[Part]) -> bytes:
    """All of one value, in order."""
    try:
        return bytes(zstd.decompress(b"".join(part.data for part in parts)))
    except DecompressionError as error:
        raise InputError(f"a stored record is damaged ({error}). Restore its topic from a copy.") from None
