"""Protobuf, bare or in a registry's framing: five bytes, then the place of the message's type in its schema."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf.descriptor import Descriptor, FieldDescriptor, FileDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from google.protobuf.unknown_fields import UnknownFieldSet

from engine.book.book import Book
from engine.book.sources import Source
from engine.book.validation import choose_from
from engine.errors import BookError
from feeds.decoding.fast.path_kernel import REGISTRY_HEADER_BYTES
from feeds.decoding.reasons import BadEvent
from feeds.decoding.sources.documents import Unsent
from feeds.decoding.sources.formats.base import check_size
from feeds.decoding.sources.formats.protobuf_schema import ProtobufSchema, local_file, registered_file
from feeds.decoding.sources.formats.with_schema import MAX_BINARY_BYTES, FormatWithSchema
from feeds.decoding.sources.schema_registry import SchemaText

_VALUES_PER_BYTE = 4
_FREE_VALUES = 10_000
_MAX_BYTES_TIMES_FIELDS = 16 * MAX_BINARY_BYTES
"""The parser makes room for every field of an inner message, and an empty one takes only two bytes."""
_MAX_DECIMAL_BYTES = 32
_UNSENT_ZEROS = {int: Unsent("0"), float: Unsent("0.0")}
_NOT_NUMBERS = tuple(getattr(FieldDescriptor, f"CPPTYPE_{name}") for name in ("BOOL", "ENUM", "STRING", "MESSAGE"))
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_AS_ONE_VALUE: dict[str, Callable[[dict[str, Any]], Any]] = {
    "google.protobuf.Timestamp": lambda fields: fields["seconds"] * 10**9 + fields["nanos"],
    "google.type.Date": lambda fields: f"{fields['year']:04}-{fields['month']:02}-{fields['day']:02}",
    "google.type.Decimal": lambda fields: fields["value"],
    "google.type.Money": lambda fields: f"{fields['units'] * 10**9 + fields['nanos']}e-9",
    "confluent.type.Decimal": lambda fields: _decimal_text(fields["value"], fields["scale"]),
    **{f"google.protobuf.{kind}Value": lambda fields: fields["value"] for kind in _WRAPPED},
}
"""Well-known messages that stand for one number or time."""


class ProtobufMessages(FormatWithSchema[ProtobufSchema]):
    """A field that Protobuf leaves out because it is 0 or empty has that value here, and a number is `Unsent`."""

    def __init__(self, book: Book, sources: Sequence[Source]) -> None:
        super().__init__(book, sources)
        self._local_type = self.local_schema and self._chosen_type(self.local_schema.file)
        self._class_of = cache(GetMessageClass)
        self._fields_of = cache(_fields_of)
        self._types_at = lru_cache(1000)(_types_at)
        self._names_of = cache(_names_of)
        self._most_inner_fields = cache(_most_inner_fields)

    def prepare(self, schema: SchemaText) -> ProtobufSchema:
        return registered_file(schema)

    def prepare_file(self, path: Path, content: bytes) -> ProtobufSchema:
        return ProtobufSchema(local_file(path, content), counts_maps=True)

    def documents(self, value: bytes) -> list[Any]:
        check_size(value, MAX_BINARY_BYTES)
        # No field has the number 0, so a bare message never starts with a zero.
        if value[0] == 0 or self.local_schema is None:
            schema = self.local_schema or self.registered_schema(value)
            places, body = _type_places(value[REGISTRY_HEADER_BYTES:])
            message_type = self._framed_type(schema, tuple(places), body)
            if self.source.message and message_type is not self._local_type:
                return []
        elif self._local_type:
            message_type, body = self._local_type, value
        else:
            raise BadEvent("junk", "the schema has several messages. Name this topic's in the source's `message`.")
        try:
            message = self._parsed(message_type, body)
            return [self._document(message, iter(range(_FREE_VALUES + _VALUES_PER_BYTE * len(body))))]
        except (DecodeError, RecursionError, UnicodeDecodeError, KeyError, TypeError, ValueError):
            raise _misfit() from None

    def _framed_type(self, schema: ProtobufSchema, places: tuple[int, ...], body: bytes) -> Descriptor:
        """Producers differ on whether a map counts as a nested type. Where that matters, the bytes decide."""
        choices = self._types_at(schema, places)
        if not choices:
            cure = "Check the producer, and give `schema` its whole file"
            raise BadEvent("junk", f"it names the message {list(places)}, which its Protobuf schema lacks. {cure}.")
        for choice in choices if len(choices) > 1 else ():
            with suppress(DecodeError):
                if not len(UnknownFieldSet(self._parsed(choice, body))):
                    return choice
        return choices[0]

    def _parsed(self, message_type: Descriptor, body: bytes) -> Any:
        if len(body) * (fields := self._most_inner_fields(message_type)) > _MAX_BYTES_TIMES_FIELDS:
            limit = f"{_MAX_BYTES_TIMES_FIELDS // fields:,} bytes, as its schema has a type of {fields:,} fields"
            raise BadEvent("too_large", f"this message may have {limit}. Send fewer events in each.")
        return self._class_of(message_type).FromString(body)

    def _chosen_type(self, file: FileDescriptor) -> Descriptor | None:
        types = {each.full_name: each for each in _all_types(file.message_types_by_name.values())}
        name = self.source.message
        if name is None:
            outermost = list(file.message_types_by_name.values())
            return outermost[0] if len(outermost) == 1 else None
        if found := types.get(name) or types.get(f"{file.package}.{name}"):
            return found
        raise BookError(f"source {self.source.label}: message: the schema has no {name}. {choose_from(name, types)}.")

    def _document(self, message: Any, allowance: Iterator[int]) -> Any:
        """`allowance` gives one number for each value that may still be made."""
        document: dict[str, Any] = {}
        as_one_value = _AS_ONE_VALUE.get(message.DESCRIPTOR.full_name)
        for name, field, has_presence, is_plain, default_text in self._fields_of(message.DESCRIPTOR):
            if next(allowance, None) is None:
                raise BadEvent("too_large", "this has too many values that take no bytes. Correct its producer.")
            if has_presence and not message.HasField(name):
                continue
            value = default_text if default_text and not message.HasField(name) else getattr(message, name)
            if not value and not as_one_value and _is_unsent(message, field):
                document[name] = _UNSENT_ZEROS[type(value)]
            else:
                document[name] = value if is_plain else self._field(field, value, allowance)
        return as_one_value(document) if as_one_value else document

    def _field(self, field: Any, value: Any, allowance: Iterator[int]) -> Any:
        if field.message_type and field.message_type.GetOptions().map_entry:
            values = field.message_type.fields_by_name["value"]
            return {str(key): self._single(values, value[key], allowance) for key in value}
        if _is_repeated(field):
            return [self._single(field, entry, allowance) for entry in value]
        return self._single(field, value, allowance)

    def _single(self, field: Any, value: Any, allowance: Iterator[int]) -> Any:
        if field.message_type:
            return self._document(value, allowance)
        if field.enum_type:
            return self._names_of(field.enum_type).get(value, value)
        # Widened to a double, the single 10493.1 would be 10493.099609375.
        return str(np.float32(value)) if field.type == FieldDescriptor.TYPE_FLOAT else value


def _fields_of(message_type: Descriptor) -> list[tuple[str, Any, bool, bool, str | bytes]]:
    """Each field's name and descriptor, whether it can be absent, whether its value is good as it is, and its default
    if that is text. The library would make a new copy of that text, or of an enum's name, for every value."""
    return [
        (field.name, field, field.has_presence and not field.has_default_value, _is_plain(field), _default_text(field))
        for field in message_type.fields
    ]


def _is_unsent(message: Any, field: Any) -> bool:
    """Takes a field whose value is 0 or empty. Returns whether it is a number that may never have been set."""
    if field.cpp_type in _NOT_NUMBERS or _is_repeated(field):
        return False
    return not (field.has_presence and message.HasField(field.name))


def _default_text(field: Any) -> str | bytes:
    default = field.default_value if field.has_default_value else ""
    return default if isinstance(default, str | bytes) else ""


def _names_of(enum_type: Any) -> dict[int, str]:
    return {number: value.name for number, value in enum_type.values_by_number.items()}


def _most_inner_fields(message_type: Descriptor) -> int:
    """The count of fields of the widest type that such a message can hold, at any depth."""
    inner: set[Descriptor] = set()
    waiting = [message_type]
    while waiting:
        found = {field.message_type for field in waiting.pop().fields if field.message_type} - inner
        inner |= found
        waiting += found
    return max((len(each.fields) for each in inner), default=0)


def _is_plain(field: Any) -> bool:
    is_single_float = field.type == FieldDescriptor.TYPE_FLOAT
    return not (field.message_type or field.enum_type or is_single_float or _is_repeated(field))


def _is_repeated(field: Any) -> bool:
    """`label` gave way to `is_repeated` in version 7 of the library."""
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED)


def _all_types(types: Any) -> Iterator[Descriptor]:
    for each in types:
        yield each
        yield from _all_types(each.nested_types)


def _type_places(framed: bytes) -> tuple[list[int], bytes]:
    """A count, then so many places, each in the type before it. A count of 0 stands for the first type."""
    numbers: list[int] = []
    zigzag = shift = 0
    for at, byte in enumerate(framed[:100]):
        zigzag |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            numbers.append((zigzag >> 1) ^ -(zigzag & 1))
            zigzag = shift = 0
            if len(numbers) == numbers[0] + 1:
                return numbers[1:] or [0], framed[at + 1 :]
    raise _misfit()


def _types_at(schema: ProtobufSchema, places: tuple[int, ...]) -> list[Descriptor]:
    """The one or two types that these places may stand for, the likelier first."""
    found = (_type_at(schema.file, places, counts_maps) for counts_maps in (schema.counts_maps, not schema.counts_maps))
    return list(dict.fromkeys(each for each in found if each))


def _type_at(file: FileDescriptor, places: Sequence[int], counts_maps: bool) -> Descriptor | None:
    choices: Sequence[Descriptor] = _outermost_types(file)
    for place in places:
        if not 0 <= place < len(choices) or choices[place].GetOptions().map_entry:
            return None
        found = choices[place]
        choices = [each for each in found.nested_types if counts_maps or not each.GetOptions().map_entry]
    return found


@cache
def _outermost_types(file: FileDescriptor) -> list[Descriptor]:
    """In the order of the schema's text."""
    listed = FileDescriptorProto.FromString(file.serialized_pb).message_type
    return [file.message_types_by_name[each.name] for each in listed]


def _decimal_text(unscaled: bytes, scale: int) -> str:
    if len(unscaled) > _MAX_DECIMAL_BYTES or abs(scale) > 2 * _MAX_DECIMAL_BYTES:
        return "NaN"
    return format(Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}"), "f")


def _misfit() -> BadEvent:
    return BadEvent(
        "junk", "these bytes do not fit their Protobuf schema. Check the producer, and the source's `schema`."
    )
