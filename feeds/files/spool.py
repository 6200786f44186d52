"""Puts any number of events in time order, in bounded memory.

Nothing short of reading a file to its end shows that it is sorted, and by then levels would have been printed. So
every piece is decoded once, sorted on its own and set aside as a run: the first few in memory, the others in a
temporary file. The runs are then merged. Where the input was in order, neither step moves a row.
"""

from bisect import insort
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from engine.definitions.events import Batch
from engine.errors import InputError

PAGE_ROWS = 2048
PAGES_A_BATCH = 64
IN_MEMORY_BYTES = 16 * 2**20

_COLUMN_TYPES = {
    "ts": np.int64,
    "symbol": np.int32,
    "price": np.float64,
    "kind": np.uint8,
    "ident": np.uint64,
    "feed": np.uint16,
}


@dataclass(frozen=True, slots=True)
class _Run:
    rows: int
    columns: Mapping[str, NDArray[Any] | int]
    """Those that the events have: the values, or where they start in the file."""
    page_starts_ns: NDArray[np.int64]
    details: Mapping[int, Mapping[str, Any]]

    @property
    def offset(self) -> int | None:
        """Where it starts in the file. None: it is held in memory."""
        first = self.columns["ts"]
        return first if isinstance(first, int) else None


class Spool:
    """The events of all files, as sorted runs."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._runs: list[_Run] = []
        self._bytes = 0
        self.rows = 0

    @property
    def run_count(self) -> int:
        return len(self._runs)

    def add(self, batch: Batch) -> None:
        if len(batch):
            self._bytes += sum(column.nbytes for column in _columns_of(batch).values())
            offset = None if self._bytes <= IN_MEMORY_BYTES else self._file.seek(0, 2)
            self._runs.append(self._write(batch, offset))
            self.rows += len(batch)

    def reverse_from(self, first_run: int) -> None:
        """As if the events since then had been added last to first. Only equal times are affected."""
        self._runs[first_run:] = [
            self._write(self._read(run, 0, run.rows)[::-1], run.offset) for run in reversed(self._runs[first_run:])
        ]

    def rewrite_from(self, first_run: int, change: Callable[[Batch], Batch]) -> None:
        """Changes the events since then. `change` must keep their number and their columns."""
        self._runs[first_run:] = [
            self._write(change(self._read(run, 0, run.rows)), run.offset) for run in self._runs[first_run:]
        ]

    def merged(self) -> Iterator[Batch]:
        """Equal times keep the order in which they were added.

        The first events of all pages are sorted, and every PAGES_A_BATCH-th of them ends a batch. So a batch holds at
        most that many pages, and part of one more from each run that overlaps it.
        """
        if not self._runs:
            return
        page_counts = [len(run.page_starts_ns) for run in self._runs]
        page_ns = np.concatenate([run.page_starts_ns for run in self._runs])
        page_run = np.repeat(np.arange(len(self._runs)), page_counts)
        page_row = np.concatenate([np.arange(count) * PAGE_ROWS for count in page_counts])
        order = np.argsort(page_ns, kind="stable")
        open_runs: list[int] = []
        taken = [0] * len(self._runs)
        for first in range(0, len(order), PAGES_A_BATCH):
            pages = order[first : first + PAGES_A_BATCH]
            for number in page_run[pages[page_row[pages] == 0]].tolist():
                insort(open_runs, number)
            stop = order[first + PAGES_A_BATCH] if first + PAGES_A_BATCH < len(order) else None
            parts = []
            for number in open_runs:
                run = self._runs[number]
                if stop is None:
                    end = run.rows
                elif number == page_run[stop]:
                    end = int(page_row[stop])
                else:
                    end = self._rows_before(run, page_ns[stop], or_at=number < page_run[stop])
                parts.append(self._read(run, taken[number], end))
                taken[number] = end
            open_runs = [number for number in open_runs if taken[number] < self._runs[number].rows]
            yield Batch.join(parts).in_time_order()

    def _rows_before(self, run: _Run, ts_ns: int, or_at: bool) -> int:
        page = int(run.page_starts_ns.searchsorted(ts_ns, "right" if or_at else "left")) - 1
        start = max(page, 0) * PAGE_ROWS
        times = self._read_column(run, "ts", start, min(start + PAGE_ROWS, run.rows))
        return start + int(times.searchsorted(ts_ns, "right" if or_at else "left"))

    def _write(self, batch: Batch, offset: int | None) -> _Run:
        batch = batch.in_time_order()
        columns = _columns_of(batch)
        kept = columns if offset is None else self._to_file(columns, offset)
        return _Run(len(batch), kept, batch.ts[::PAGE_ROWS].copy(), batch.details)

    def _to_file(self, columns: dict[str, NDArray[Any]], offset: int) -> dict[str, int]:
        offsets = {}
        try:
            self._file.seek(offset)
            for name, column in columns.items():
                offsets[name] = self._file.tell()
                self._file.write(np.ascontiguousarray(column).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"the events cannot be set aside in the temporary folder ({error.strerror}). "
                "Set TMPDIR to one with 30 bytes free for each."
            ) from None
        return offsets

    def _read(self, run: _Run, start: int, end: int) -> Batch:
        details = {row - start: fields for row, fields in run.details.items() if start <= row < end}
        return Batch(**{name: self._read_column(run, name, start, end) for name in run.columns}, details=details)

    def _read_column(self, run: _Run, column: str, start: int, end: int) -> NDArray[Any]:
        kept = run.columns[column]
        if not isinstance(kept, int):
            # A reader may have given a view of its own memory, for which Numba would compile the engine again.
            return np.require(kept[start:end], _COLUMN_TYPES[column], ["C_CONTIGUOUS", "WRITEABLE"])
        values: NDArray[Any] = np.empty(end - start, _COLUMN_TYPES[column])
        self._file.seek(kept + start * values.itemsize)
        self._file.readinto(values.data)  # type: ignore[attr-defined]
        return values


def _columns_of(batch: Batch) -> dict[str, NDArray[Any]]:
    return {name: column for name in _COLUMN_TYPES if (column := getattr(batch, name)) is not None}
