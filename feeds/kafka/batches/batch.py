"""Record batches as a broker sends them. Kafka's documentation gives the layout under "Message Format".

A producer that does not linger puts each record in a batch of its own, so the headers, too, are held as columns.
"""

import struct
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from aiokafka.errors import CorruptRecordException
from aiokafka.record.memory_records import MemoryRecords
from fastcrc import crc32
from numpy.typing import NDArray

from feeds.kafka.batches.codecs import decompressed

HEADER = np.dtype(
    [
        ("base_offset", ">i8"),
        ("length", ">i4"),
        ("leader_epoch", ">i4"),
        ("format", "i1"),
        ("checksum", ">u4"),
        ("attributes", ">i2"),
        ("last_offset_delta", ">i4"),
        ("base_timestamp", ">i8"),
        ("max_timestamp", ">i8"),
        ("producer", ">i8"),
        ("producer_epoch", ">i2"),
        ("base_sequence", ">i4"),
        ("record_count", ">i4"),
    ]
)
_FRAME = struct.Struct(">qi")
"""Every format starts with an offset and the length of what follows."""
_FORMAT = 2
"""The "magic" of every batch since Kafka 0.11."""
_FORMAT_AT = 16
_CHECKSUMMED_FROM = 21

CODEC_BITS = 0x07
APPEND_TIME_BIT = 0x08
"""The broker has given all the batch's records one time, `max_timestamp`."""
TRANSACTIONAL_BIT = 0x10
CONTROL_BIT = 0x20
_ABORT_KEY = bytes(4)
"""The key of an abort marker: version 0, type 0."""


class Damage(NamedTuple):
    """A batch that is not as its producer sent it."""

    offset: int
    next_offset: int
    """Of the batch after it, as far as that can be told."""


@dataclass(frozen=True, slots=True)
class Batches:
    """Some of the batches in a fetch's bytes. One of an older format has zeros in most fields of its header."""

    data: memoryview
    starts: NDArray[np.int64]
    ends: NDArray[np.int64]
    headers: NDArray[np.void]

    @staticmethod
    def of(fetched: bytes, check_crcs: bool) -> "tuple[Batches, Damage | None]":
        """Returns the batches before the first damaged one, and that damage.

        A broker may cut the last batch short. That one is left out, and comes whole with the next fetch.
        """
        bounds, damage = _bounds(fetched)
        starts = np.array(bounds[:-1], np.int64)
        places = starts[:, np.newaxis] + np.arange(HEADER.itemsize)
        headers = np.frombuffer(fetched, np.uint8).take(places, mode="clip").view(HEADER).ravel()
        batches = Batches(memoryview(fetched), starts, np.array(bounds[1:], np.int64), headers)

        is_old = headers["format"] < _FORMAT
        is_damaged = ~is_old & (batches.sizes < HEADER.itemsize)
        if check_crcs:
            view = batches.data
            checksums = [crc32.iscsi(view[start + _CHECKSUMMED_FROM : end]) for start, end in pairwise(bounds)]
            is_damaged |= ~is_old & (headers["checksum"] != checksums)
        for row in np.flatnonzero(is_old).tolist():
            headers[["attributes", "last_offset_delta", "record_count"]][row] = 0
            is_damaged[row] = check_crcs and not batches._has_old_checksum(row)
        if not is_damaged.any():
            return batches, damage
        row = int(is_damaged.argmax())
        offset = int(headers["base_offset"][row])
        if row + 1 < len(batches):
            return batches[:row], Damage(offset, int(headers["base_offset"][row + 1]))
        is_count_sound = headers["record_count"][row] - 1 == headers["last_offset_delta"][row]
        return batches[:row], Damage(offset, batches.next_offset(row) if is_count_sound else offset + 1)

    def _has_old_checksum(self, row: int) -> bool:
        try:
            return bool(self.read_by_aiokafka(row).validate_crc())
        except CorruptRecordException:
            return False

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Batches":
        return Batches(self.data, self.starts[rows], self.ends[rows], self.headers[rows])

    @property
    def sizes(self) -> NDArray[np.int64]:
        return self.ends - self.starts

    @property
    def are_uncompressed(self) -> bool:
        """Whether the records of all of them can be read where they lie."""
        return not np.any((self.headers["format"] != _FORMAT) | (self.headers["attributes"] & CODEC_BITS))

    def next_offset(self, row: int) -> int:
        """The header keeps this even when compaction has removed the batch's last records."""
        return int(self.headers["base_offset"][row]) + int(self.headers["last_offset_delta"][row]) + 1

    def has_abort_marker(self, row: int) -> bool:
        """Compaction can leave a control batch without a record. Like Java's client (KAFKA-7467), we pass over it."""
        return any(record.key == _ABORT_KEY for record in self.read_by_aiokafka(row))

    def decompressed(self, row: int) -> bytes | memoryview | None:
        """What follows a batch's header. It is None for an older format. Raises CannotUnpack."""
        if self.headers["format"][row] != _FORMAT:
            return None
        packed = self.data[self.starts[row] + HEADER.itemsize : self.ends[row]]
        compression = int(self.headers["attributes"][row]) & CODEC_BITS
        return decompressed(compression, packed) if compression else packed

    def read_by_aiokafka(self, row: int) -> Any:
        """The slow way: iterating gives an object for each record, and raises if the batch is malformed."""
        return MemoryRecords(bytes(self.data[self.starts[row] : self.ends[row]])).next_batch()


def _bounds(fetched: bytes) -> tuple[list[int], Damage | None]:
    """Where each whole batch starts, and then where the last one ends. They end early at an impossible length."""
    bounds = [0]
    start = 0
    while start + _FRAME.size <= len(fetched):
        offset, length = _FRAME.unpack_from(fetched, start)
        end = start + _FRAME.size + length
        if end > len(fetched):
            break
        if end <= start + _FORMAT_AT:
            return bounds, Damage(offset, offset + 1)
        bounds.append(end)
        start = end
    return bounds, None
