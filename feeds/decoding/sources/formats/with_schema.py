"""What binary formats share: a schema from a local file, or from the registry by the id that starts each record."""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from engine.book.book import Book
from engine.book.sources import Source
from engine.errors import BookError
from feeds.decoding.fast.path_kernel import REGISTRY_HEADER_BYTES
from feeds.decoding.reasons import BadEvent
from feeds.decoding.sources.formats.base import MessageFormat
from feeds.decoding.sources.schema_registry import Registry, SchemaText, UnusableSchema
from feeds.records import ByteColumn

Schema = TypeVar("Schema")

MAX_BINARY_BYTES = 2 * 2**20
"""Binary messages are dense, so what they unfold to is bounded by a smaller size than JSON's."""
NO_SCHEMA_ID = -1

_HIGHEST_ID = 2**31 - 1
_MAX_SCHEMA_BYTES = 2**20
_MOST_MISSES = 20
"""Junk that starts with a zero names a new schema in each message, and each question takes milliseconds."""
_ASKED_AGAIN = 2
_REMEMBERED_FAULTS = 1000
_NOT_ASKED = f"was not looked up, since {_MOST_MISSES} others just before it could not be used"


class FormatWithSchema(MessageFormat, Generic[Schema]):
    """Keeps each schema that it has been given. It asks again for one that it could not have."""

    is_text = False

    def __init__(self, book: Book, sources: Sequence[Source]) -> None:
        super().__init__(book, sources)
        self.schemas: dict[int, Schema] = {}
        self.local_schema = self._from_file(Path(book.folder, self.source.schema)) if self.source.schema else None
        self._registry = None if self.source.schema else Registry(self.source)
        self._faults: dict[int, str] = {}
        self._misses_left = _MOST_MISSES
        self._loaded_for: ByteColumn | None = None

    @abstractmethod
    def prepare(self, schema: SchemaText) -> Schema:
        """Raises UnusableSchema."""

    def prepare_file(self, path: Path, content: bytes) -> Schema:
        return self.prepare(SchemaText(self.source.format, content.decode("utf-8-sig", "replace"), {}))

    def lacks_schemas(self, values: ByteColumn) -> bool:
        return bool(self._unknown_ids(values))

    def load_schemas(self, values: ByteColumn) -> None:
        if self._registry is None or values is self._loaded_for:
            return
        self._misses_left = min(self._misses_left + 1, _MOST_MISSES)
        unknown = self._unknown_ids(values)
        self._faults = dict(list(self._faults.items())[-_REMEMBERED_FAULTS:])
        for id in [id for id in unknown if id in self._faults][:_ASKED_AGAIN]:  # It may have been registered since.
            self._load(self._registry, id)
        for id in unknown:
            if self._misses_left and id not in self._faults and id not in self.schemas:
                self._misses_left -= not self._load(self._registry, id)
        self._loaded_for = values

    def _load(self, registry: Registry, id: int) -> bool:
        """Returns whether the schema can be used."""
        try:
            self.schemas[id] = self._from_registry(registry, id)
        except UnusableSchema as error:
            self._faults[id] = str(error)
        return id in self.schemas

    def registered_schema(self, value: bytes) -> Schema:
        """The schema that a record names. Raises BadEvent."""
        if len(value) < REGISTRY_HEADER_BYTES or value[0] != 0:
            raise BadEvent(
                "junk",
                "this does not start with a zero and the id of a schema. "
                "Correct the source's `format`, or name a file in its `schema`.",
            )
        id = int.from_bytes(value[1:REGISTRY_HEADER_BYTES])
        if id not in self.schemas:
            fault = self._faults.get(id, _NOT_ASKED if id <= _HIGHEST_ID else "cannot be in a registry")
            raise BadEvent("junk", f"its schema, number {id}, {fault}. Check the producer, and which registry it uses.")
        return self.schemas[id]

    def _unknown_ids(self, values: ByteColumn) -> list[int]:
        """The lowest come first, since a registry counts from 1 and junk does not."""
        if self._registry is None:
            return []
        return [id for id in distinct(schema_ids(values)) if id != NO_SCHEMA_ID and id not in self.schemas]

    def _from_registry(self, registry: Registry, id: int) -> Schema:
        schema = registry.schema(id)
        if schema.format != self.source.format:
            raise UnusableSchema(f"is for {schema.format[:20]}, not {self.source.format}")
        if len(schema.text) + sum(map(len, schema.references.values())) > _MAX_SCHEMA_BYTES:
            raise UnusableSchema(f"is over {_MAX_SCHEMA_BYTES >> 20} MiB")
        return self.prepare(schema)

    def _from_file(self, path: Path) -> Schema:
        place = f"source {self.source.label}: schema: {path}"
        try:
            with path.open("rb") as file:
                content = file.read(_MAX_SCHEMA_BYTES + 1)
            if len(content) > _MAX_SCHEMA_BYTES:
                raise UnusableSchema(f"is over {_MAX_SCHEMA_BYTES >> 20} MiB")
            return self.prepare_file(path, content)
        except OSError as error:
            raise BookError(
                f"{place} cannot be read ({error.strerror}). Give its path from the book's folder."
            ) from None
        except UnusableSchema as error:
            raise BookError(f"{place} {error}. Name the schema that the producer writes with.") from None


def schema_ids(values: ByteColumn) -> NDArray[np.int64]:
    """The id that each value starts with, or NO_SCHEMA_ID."""
    ids = np.full(len(values), NO_SCHEMA_ID)
    starts = np.concatenate(([0], values.ends))[:-1]
    rows = np.flatnonzero(values.ends - starts >= REGISTRY_HEADER_BYTES)
    headers = np.frombuffer(values.data, np.uint8)[starts[rows, None] + np.arange(REGISTRY_HEADER_BYTES)]
    numbers = headers @ 256 ** np.arange(REGISTRY_HEADER_BYTES)[::-1]
    ids[rows] = np.where(numbers <= _HIGHEST_ID, numbers, NO_SCHEMA_ID)
    return ids


def distinct(ids: NDArray[np.int64]) -> list[int]:
    """Quick when all are the same, as they nearly always are."""
    found: list[int] = ids[:1].tolist() if np.all(ids == ids[:1]) else np.unique(ids).tolist()
    return found
