"""What one fetch brought for one partition, given out as committed records in columns."""

from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feeds.kafka.batches.batch import CONTROL_BIT, HEADER, TRANSACTIONAL_BIT, Batches
from feeds.kafka.batches.codecs import CannotUnpack
from feeds.kafka.batches.unpacking import unpack
from feeds.records import NO_TIMESTAMP, Record, Records, Unreadable


class Fetch:
    """The committed batches of a fetch. They are decompressed only as they are taken, so that memory stays bounded."""

    def __init__(
        self, topic: str, partition: int, offset: int, data: bytes, aborted: Iterable[Sequence[int]], check_crcs: bool
    ) -> None:
        """`offset` is what was asked for. `aborted` has the producer and first offset of each aborted transaction."""
        self._topic = topic
        self._partition = partition
        self._unpacked_to = offset
        batches, damage = Batches.of(data, check_crcs)
        self.end_offset = max(offset, batches.next_offset(-1)) if batches else offset
        """Where the next fetch starts."""
        self.damage = damage if self.end_offset == offset else None
        """Set if the batch at `offset` is damaged. A later one only ends this fetch, and starts the next."""
        self._batches = batches[_are_committed(batches, aborted)]
        self._unpacked = Records.of([])

    @property
    def has_more(self) -> bool:
        return bool(self._unpacked or self._batches)

    @property
    def next_offset(self) -> int:
        """Every committed record before this offset has been taken."""
        if self._unpacked:
            return int(self._unpacked.offsets[0])
        return self._unpacked_to if self._batches else self.end_offset

    def take(self, max_records: int, max_bytes: int) -> Records:
        """The next records, which may be none. The last one may reach beyond `max_bytes` of values."""
        if self._batches and not self._unpacked:
            self._unpacked = self._unpack(max_records, max_bytes)
        fitting = int(self._unpacked.values.ends.searchsorted(max_bytes)) + 1
        count = min(fitting, max_records)
        taken = self._unpacked[:count]
        self._unpacked = self._unpacked[count:]
        return taken

    def _unpack(self, max_records: int, max_bytes: int) -> Records:
        """Unpacks the batches that fit, and at least one."""
        are_too_many = self._batches.headers["record_count"].cumsum() > max_records
        are_too_large = self._batches.sizes.cumsum() > max_bytes
        batches = self._batches[: max(int(np.count_nonzero(~are_too_many & ~are_too_large)), 1)]
        place = (self._topic, self._partition)
        if batches.are_uncompressed:
            records = unpack(*place, batches.headers, batches.data, batches.starts + HEADER.itemsize, batches.ends)
        else:
            pieces = _decompressed(batches, max_bytes)
            batches = batches[: len(pieces)] if pieces else batches
            records = self._unpack_pieces(batches, pieces) if pieces else None
        if records is None:
            batches, records = self._read_slowly(batches)
        self._batches = self._batches[len(batches) :]
        # A broker sends whole batches, so the first may start before the offset that was asked for.
        first_row = int(records.offsets.searchsorted(self._unpacked_to))
        self._unpacked_to = max(self._unpacked_to, batches.next_offset(-1))
        return records[first_row:]

    def _read_slowly(self, batches: Batches) -> tuple[Batches, Records]:
        """Reads the first batches that aiokafka can read, or else makes one record of the first that it cannot."""
        place = (self._topic, self._partition)
        records: list[Record] = []
        causes: list[str] = []
        for row in range(len(batches)):
            read = _records_or_cause(batches, row)
            if row and isinstance(read, str) != bool(causes):
                batches = batches[:row]
                break
            if isinstance(read, str):
                causes.append(read)
            else:
                records += (Record(*place, each.offset, each.timestamp, each.key, each.value) for each in read)
        if not causes:
            return batches, Records.of(records)
        offset = max(int(batches.headers["base_offset"][0]), self._unpacked_to)
        stand_in = Records.of([Record(*place, offset, NO_TIMESTAMP, None, None)])
        return batches, replace(stand_in, unreadable=Unreadable(causes[0], batches.next_offset(-1) - 1))

    def _unpack_pieces(self, batches: Batches, pieces: Sequence[bytes | memoryview | None]) -> Records | None:
        usual = [piece for piece in pieces if piece is not None]
        if len(usual) < len(pieces):
            return None
        bounds = np.cumsum([0, *map(len, usual)])
        return unpack(self._topic, self._partition, batches.headers, b"".join(usual), bounds[:-1], bounds[1:])


def _decompressed(batches: Batches, max_bytes: int) -> list[bytes | memoryview | None]:
    """The records of the first batches, up to the one that reaches `max_bytes`, and before one that has none."""
    pieces = []
    with suppress(CannotUnpack):
        for row in range(len(batches)):
            pieces.append(batches.decompressed(row))
            max_bytes -= len(pieces[-1] or b"")
            if max_bytes <= 0:
                break
    return pieces


def _records_or_cause(batches: Batches, row: int) -> list[Any] | str:
    try:
        batches.decompressed(row)  # aiokafka would not bound its size.
        return list(batches.read_by_aiokafka(row))
    except CannotUnpack as error:
        return str(error)
    except Exception:  # aiokafka and its codecs raise many kinds.
        return "does not hold whole records"


def _are_committed(batches: Batches, aborted: Iterable[Sequence[int]]) -> NDArray[np.bool_]:
    """False for control batches, and for a producer's batches from an aborted transaction's start to its marker."""
    attributes = batches.headers["attributes"]
    is_control = attributes & CONTROL_BIT != 0
    are_committed: NDArray[np.bool_] = ~is_control
    ahead = deque(sorted((first_offset, producer) for producer, first_offset in aborted))
    aborting = set()
    for row in np.flatnonzero(attributes & TRANSACTIONAL_BIT).tolist() if ahead else ():
        while ahead and ahead[0][0] < batches.next_offset(row):
            aborting.add(ahead.popleft()[1])
        producer = int(batches.headers["producer"][row])
        if producer in aborting:
            are_committed[row] = False
            if is_control[row] and batches.has_abort_marker(row):
                aborting.remove(producer)
    return are_committed
