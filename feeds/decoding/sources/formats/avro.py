"""Avro. A kernel turns plain records into JSON for the fast path, and fastavro reads the rest."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any, NamedTuple

import fastavro
import numpy as np

from engine.book.book import Book
from engine.book.sources import Source, steps_of
from feeds.decoding.fast.avro_program import AvroProgram, program_of
from feeds.decoding.fast.avro_to_json import avro_to_json
from feeds.decoding.fast.path_kernel import REGISTRY_HEADER_BYTES
from feeds.decoding.reasons import BadEvent
from feeds.decoding.sources.formats.avro_schema import for_fastavro, written_out
from feeds.decoding.sources.formats.base import check_size
from feeds.decoding.sources.formats.with_schema import MAX_BINARY_BYTES, FormatWithSchema, distinct, schema_ids
from feeds.decoding.sources.schema_registry import SchemaText, UnusableSchema
from feeds.records import ByteColumn

_LIKELY_IDS = 2**24
"""With a local schema, only a lower id is taken for a registry's header: a bare record may start with a zero too."""


class AvroSchema(NamedTuple):
    parsed: Any
    program: AvroProgram


class AvroMessages(FormatWithSchema[AvroSchema]):
    """Each record is read with the schema that it was written with, so fields may come and go."""

    has_json_form = True

    def __init__(self, book: Book, sources: Sequence[Source]) -> None:
        paths = (
            str(path)
            for source in sources
            for path in (
                source.each,
                *source.paths().values(),
                *source.conditions("where"),
                *source.conditions("unless"),
            )
        )
        self._wanted_names = {step for path in paths for step in steps_of(path)}
        super().__init__(book, sources)

    def prepare(self, schema: SchemaText) -> AvroSchema:
        whole = written_out(schema)
        try:
            parsed = fastavro.parse_schema(for_fastavro(whole))
        except Exception:
            raise UnusableSchema("is not valid Avro") from None
        return AvroSchema(parsed, program_of(whole, self._wanted_names))

    def compile(self) -> None:
        values = ByteColumn.of([b"\0"])
        avro_to_json(values, [(program_of({"type": "long"}, set()), np.zeros(1, np.int64))], MAX_BINARY_BYTES)

    def documents(self, value: bytes) -> list[Any]:
        check_size(value, MAX_BINARY_BYTES)
        if self.local_schema is None:
            return [_read(value[REGISTRY_HEADER_BYTES:], self.registered_schema(value))]
        if len(value) >= REGISTRY_HEADER_BYTES and int.from_bytes(value[:REGISTRY_HEADER_BYTES]) < _LIKELY_IDS:
            try:
                return [_read(value[REGISTRY_HEADER_BYTES:], self.local_schema)]
            except BadEvent:
                pass
        return [_read(value, self.local_schema)]

    def as_json(self, values: ByteColumn) -> ByteColumn:
        ids = schema_ids(values)
        if self.local_schema:
            has_header = (ids >= 0) & (ids < _LIKELY_IDS)
            shares = [(self.local_schema.program, np.where(has_header, REGISTRY_HEADER_BYTES, 0))]
        else:
            known = (id for id in distinct(ids) if id in self.schemas)
            shares = [(self.schemas[id].program, np.where(ids == id, REGISTRY_HEADER_BYTES, -1)) for id in known]
        json = avro_to_json(values, shares, MAX_BINARY_BYTES)
        if self.local_schema:
            json.is_null[has_header] = False  # What looks like a header may be the start of a bare record.
        return json


def _read(body: bytes, schema: AvroSchema) -> Any:
    stream = BytesIO(body)
    try:
        document = fastavro.schemaless_reader(stream, schema.parsed, None, handle_unicode_errors="surrogateescape")
        is_whole = stream.tell() == len(body)
    except Exception:  # fastavro raises many kinds for bytes that do not fit.
        is_whole = False
    if not is_whole:
        raise BadEvent(
            "junk", "these bytes do not fit their Avro schema. Check the producer, and the source's `schema`."
        )
    return document
