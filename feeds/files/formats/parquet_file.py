"""Opens a Parquet file, and refuses one that is damaged or expands beyond reason.

Parquet can expand in three ways: its pages are compressed, a few bytes can stand for any number of equal rows, and each
row can refer to a long text that is stored once. The file's index shows the first two before anything is unpacked.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

from engine.errors import InputError
from feeds.files.dialect import headers, vocabulary
from feeds.files.dialect.delimited import check_column_count
from feeds.files.unpacking import MAX_EXPANSION, max_unpacked_bytes

_LEAST_BYTES_A_ROW = 8
"""Those of its time. Each cell counts for one more, as its comma would."""
_LONGEST_SHORT_TEXT = 200
_OFFSET_TYPES = {pa.string(): np.int32, pa.binary(): np.int32, pa.large_string(): np.int64, pa.large_binary(): np.int64}


class ParquetFile:
    """One file, from its path or its content. Use it within `naming_damage`. Raises InputError."""

    def __init__(self, name: str, content: Path | bytes) -> None:
        self._name = name
        self._source = io.BytesIO(content) if isinstance(content, bytes) else str(content)
        self._max_bytes = max_unpacked_bytes(len(content) if isinstance(content, bytes) else content.stat().st_size)
        self._index = parquet.read_metadata(self._source)
        check_column_count(name, self._index.num_columns)
        self._groups = [self._index.row_group(number) for number in range(self._index.num_row_groups)]
        self.row_count: int = sum(group.num_rows for group in self._groups)
        self._check(sum(group.total_byte_size for group in self._groups))
        self._check(self.row_count * (_LEAST_BYTES_A_ROW + self._index.num_columns))

    def pieces(self, rows_a_piece: int) -> Iterator[Any]:
        """Record batches."""
        text_bytes = 0
        with self._opened(self._dictionaries()) as table:
            for piece in table.iter_batches(rows_a_piece, use_threads=False):
                text_bytes += sum(map(_bytes_of_texts, piece.columns))
                self._check(text_bytes)
                yield piece

    def _opened(self, dictionaries: list[str]) -> Any:
        return parquet.ParquetFile(
            self._source, metadata=self._index, read_dictionary=dictionaries, buffer_size=2**20, pre_buffer=False
        )

    def _dictionaries(self) -> list[str]:
        """The columns that stay dictionaries: names, for speed, and long texts, to measure them before they expand."""
        paths = [self._index.schema.column(at).path for at in range(self._index.num_columns) if self._may_stay(at)]
        named = headers.columns_called([[path] for path in paths], vocabulary.SYMBOL + vocabulary.TYPE)
        return [path for at, path in enumerate(paths) if at in named or self._has_long_texts(path)]

    def _may_stay(self, column: int) -> bool:
        """pyarrow cannot read the delta encodings as a dictionary."""
        encodings = (encoding for group in self._groups for encoding in group.column(column).encodings)
        is_text = self._index.schema.column(column).physical_type == "BYTE_ARRAY"
        return is_text and not any(encoding.startswith("DELTA") for encoding in encodings)

    def _has_long_texts(self, path: str) -> bool:
        """The first row of a group comes with the group's whole dictionary."""
        with self._opened([path]) as table:
            for group in range(len(self._groups)):
                for first in islice(table.iter_batches(1, [group], [path], use_threads=False), 1):
                    if any(_lengths_in_dictionary(each).max(initial=0) > _LONGEST_SHORT_TEXT for each in first.columns):
                        return True
        return False

    def _check(self, size: int) -> None:
        if size > self._max_bytes:
            cause = f"it expands to over {MAX_EXPANSION} times its size, which market data does not"
            raise InputError(cause, place=self._name, fix="If it is the right file, save it as CSV")


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"this Parquet file cannot be read ({cause!r})", place=name, fix="Get a whole copy") from None


def _bytes_of_texts(column: Any) -> int:
    """Once each row has its own copy. A dictionary's short texts are left out, since the count of rows bounds them."""
    if column.type in _OFFSET_TYPES:
        return int(column.nbytes)
    lengths = _lengths_in_dictionary(column)
    if lengths.max(initial=0) <= _LONGEST_SHORT_TEXT:
        return 0
    return int(lengths[column.indices.drop_null().to_pylist()].sum())


def _lengths_in_dictionary(column: Any) -> NDArray[Any]:
    """Empty unless the column is a dictionary of texts."""
    if not pa.types.is_dictionary(column.type) or column.type.value_type not in _OFFSET_TYPES:
        return np.empty(0, np.int32)
    texts = column.dictionary
    edges: NDArray[Any] = np.frombuffer(texts.buffers()[1] or b"", _OFFSET_TYPES[texts.type])
    return np.diff(edges[texts.offset : texts.offset + len(texts) + 1])
