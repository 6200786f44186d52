"""Kafka records of one partition, held as columns.

A Python object for each record costs more than decoding, ordering and pricing its tick. So records travel from the
fetch to the decoder as a few arrays, and an object is made only for the rare record that somebody looks at.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

NO_TIMESTAMP = -1
"""What Kafka itself gives a record that has no time."""


class Record(NamedTuple):
    """One record, with the field names of aiokafka's own."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    """In milliseconds since 1970, or NO_TIMESTAMP."""
    key: bytes | None
    value: bytes | None


class Unreadable(NamedTuple):
    """A batch that its producer sent in a form that cannot be taken apart."""

    cause: str
    last_offset: int


@dataclass(frozen=True, slots=True)
class ByteColumn:
    """Byte strings laid end to end in one buffer. A null takes no room, like an empty string."""

    data: bytes
    ends: NDArray[np.int64]
    """Where each string ends. The first starts at 0, and the last ends where `data` does."""
    is_null: NDArray[np.bool_]

    @staticmethod
    def of(strings: Sequence[bytes | None]) -> "ByteColumn":
        filled = [string or b"" for string in strings]
        ends = np.array([len(string) for string in filled], np.int64).cumsum()
        return ByteColumn(b"".join(filled), ends, np.array([string is None for string in strings], np.bool_))

    @staticmethod
    def join(columns: Sequence["ByteColumn"]) -> "ByteColumn":
        starts = np.cumsum([0] + [len(column.data) for column in columns[:-1]])
        return ByteColumn(
            b"".join(column.data for column in columns),
            np.concatenate([column.ends + start for column, start in zip(columns, starts, strict=True)]),
            np.concatenate([column.is_null for column in columns]),
        )

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, row: int) -> bytes | None:
        if self.is_null[row]:
            return None
        return self.data[self._start_of(row % len(self)) : self.ends[row]]

    def __iter__(self) -> Iterator[bytes | None]:
        spans = pairwise([0, *self.ends.tolist()])
        for (start, end), is_null in zip(spans, self.is_null.tolist(), strict=True):
            yield None if is_null else self.data[start:end]

    @property
    def sizes(self) -> NDArray[np.int64]:
        return np.diff(self.ends, prepend=0)

    def size_of(self, row: int) -> int:
        return int(self.ends[row]) - self._start_of(row)

    def head(self, row: int, max_bytes: int) -> bytes:
        start = self._start_of(row)
        return self.data[start : min(start + max_bytes, self.ends[row])]

    def between(self, first: int, stop: int) -> "ByteColumn":
        """The strings from row `first` up to, but not including, row `stop`."""
        start = self._start_of(first)
        data = self.data[start : self._start_of(stop)]
        return ByteColumn(data, self.ends[first:stop] - start, self.is_null[first:stop])

    def _start_of(self, row: int) -> int:
        return int(self.ends[row - 1]) if row else 0


@dataclass(frozen=True, slots=True)
class Records(Sequence[Record]):
    """Records of one partition, in order of offset. An index gives one `Record`, and a slice gives `Records`."""

    topic: str
    partition: int
    offsets: NDArray[np.int64]
    timestamps: NDArray[np.int64]
    """In milliseconds since 1970, or NO_TIMESTAMP."""
    keys: ByteColumn
    values: ByteColumn
    unreadable: Unreadable | None = None
    """If set, the one record here has no value, and stands for a batch."""

    @staticmethod
    def of(records: Sequence[Any]) -> "Records":
        """Takes objects with the fields of a `Record`, all of one partition. Columns are returned as they are."""
        if isinstance(records, Records):
            return records
        timestamps = [NO_TIMESTAMP if record.timestamp is None else record.timestamp for record in records]
        return Records(
            topic=records[0].topic if records else "",
            partition=records[0].partition if records else 0,
            offsets=np.array([record.offset for record in records], np.int64),
            timestamps=np.array(timestamps, np.int64),
            keys=ByteColumn.of([record.key for record in records]),
            values=ByteColumn.of([record.value for record in records]),
        )

    @staticmethod
    def join(parts: Sequence["Records"]) -> "Records":
        """Takes one or more stretches of the same partition, in order."""
        if len(parts) == 1:
            return parts[0]
        return Records(
            topic=parts[0].topic,
            partition=parts[0].partition,
            offsets=np.concatenate([part.offsets for part in parts]),
            timestamps=np.concatenate([part.timestamps for part in parts]),
            keys=ByteColumn.join([part.keys for part in parts]),
            values=ByteColumn.join([part.values for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.offsets)

    def __iter__(self) -> Iterator[Record]:
        for fields in zip(self.offsets.tolist(), self.timestamps.tolist(), self.keys, self.values, strict=True):
            yield Record(self.topic, self.partition, *fields)

    @overload
    def __getitem__(self, rows: int) -> Record: ...
    @overload
    def __getitem__(self, rows: slice) -> "Records": ...
    def __getitem__(self, rows: int | slice) -> "Record | Records":
        if isinstance(rows, slice):
            return self._between(rows)
        offset = int(self.offsets[rows])
        timestamp = int(self.timestamps[rows])
        return Record(self.topic, self.partition, offset, timestamp, self.keys[rows], self.values[rows])

    def place_of(self, row: int) -> Record:
        """The record without its key and its value, which may be long."""
        return Record(self.topic, self.partition, int(self.offsets[row]), int(self.timestamps[row]), None, None)

    def _between(self, rows: slice) -> "Records":
        first, stop, step = rows.indices(len(self))
        if step != 1:
            raise ValueError("records can be sliced only in steps of 1")
        stop = max(first, stop)
        if stop - first == len(self):
            return self
        return Records(
            topic=self.topic,
            partition=self.partition,
            offsets=self.offsets[first:stop],
            timestamps=self.timestamps[first:stop],
            keys=self.keys.between(first, stop),
            values=self.values.between(first, stop),
        )
