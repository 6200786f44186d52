"""Decompresses the records of a batch, to a bounded size: a few kilobytes can stand for gigabytes."""

from collections.abc import Iterator

import cramjam
import numpy as np

MAX_BATCH_BYTES = 128 << 20

_SNAPPY_FRAMING = b"\x82SNAPPY\0"
"""Starts snappy-java's framing. Two versions follow, which Redpanda once wrote little-endian, so they are not read."""
_SNAPPY = 2
_STREAMS = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_SNAPPY_HEADER_BYTES = 16
_USUAL_RATIO = 16
_LEAST_ROOM = 1 << 16


class CannotUnpack(Exception):
    """The text completes "The batch ...", and has no full stop."""


def decompressed(codec: int, packed: memoryview) -> bytes | memoryview:
    """Takes Kafka's number of the codec. Raises CannotUnpack."""
    if codec != _SNAPPY and codec not in _STREAMS:
        raise CannotUnpack(f"is compressed with the unknown codec {codec}")
    try:
        return _from_snappy(packed) if codec == _SNAPPY else _from_stream(codec, packed)
    except cramjam.DecompressionError:
        raise _undecompressable() from None


def _from_stream(codec: int, packed: memoryview) -> memoryview:
    def into(size: int) -> memoryview:
        room = np.empty(min(size, MAX_BATCH_BYTES), np.uint8)
        return room[: _STREAMS[codec].decompress_into(packed, room)].data

    try:
        return into(_LEAST_ROOM + _USUAL_RATIO * len(packed))
    except cramjam.DecompressionError:
        return into(MAX_BATCH_BYTES)


def _from_snappy(packed: memoryview) -> bytes:
    blocks = list(_blocks(packed)) if packed[: len(_SNAPPY_FRAMING)] == _SNAPPY_FRAMING else [packed]
    if sum(map(cramjam.snappy.decompress_raw_len, blocks)) > MAX_BATCH_BYTES:
        raise _undecompressable()
    return b"".join(map(cramjam.snappy.decompress_raw, blocks))


def _blocks(packed: memoryview) -> Iterator[memoryview]:
    """Each follows its length in four bytes."""
    end = _SNAPPY_HEADER_BYTES
    while end < len(packed):
        start = end + 4
        end = start + int.from_bytes(packed[end:start])
        if not start < end <= len(packed):
            raise _undecompressable()
        yield packed[start:end]


def _undecompressable() -> CannotUnpack:
    return CannotUnpack(f"cannot be decompressed, or comes to over {MAX_BATCH_BYTES >> 20} MiB")
