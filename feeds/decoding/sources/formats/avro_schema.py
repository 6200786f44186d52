"""Writes an Avro schema out in full, and refuses one that would let a short message take much memory or time.

In Avro a null or an empty record takes no bytes, so five bytes could stand for a list of a billion of them.
"""

import json
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

import fastavro
import numpy as np
from fastavro.read import LOGICAL_READERS

from feeds.decoding.sources.schema_registry import SchemaText, UnusableSchema

AvroType = dict[str, Any]
"""Every type is a dict here, with no name left to look up. A union is {"type": "union", "branches": [...]}."""

_MAX_TYPES = 20_000
_MAX_DEPTH = 32
_VALUES_PER_BYTE = 4
_FREE_VALUES = 64
_MAX_DECIMAL_BYTES = 32
_MAX_DECIMAL_SCALE = 60
_UNITS_NS = {"millis": 10**6, "micros": 10**3, "nanos": 1}
_LOGICAL = "gearingLogicalType"
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")


def written_out(schema: SchemaText) -> AvroType:
    """Raises UnusableSchema."""
    named: dict[str, Any] = {}
    try:
        for text in schema.references.values():
            fastavro.parse_schema(_loaded(text), named, _ignore_default_error=True)
        parsed = fastavro.parse_schema(_loaded(schema.text), named, _ignore_default_error=True)
        whole = _Expansion(named).of(parsed, 0)
        is_bounded = _surplus(whole) <= _FREE_VALUES
    except UnusableSchema:
        raise
    except Exception as error:  # fastavro raises many kinds for a wrong schema.
        raise UnusableSchema(f"is not valid Avro ({type(error).__name__}: {ascii(str(error))[1:-1][:200]})") from None
    if not is_bounded:
        raise UnusableSchema("has too many values that take no bytes")
    return whole


def _loaded(text: str) -> Any:
    """Hides logical types from fastavro, which refuses a schema for an invalid one. Avro's rule is to ignore it."""
    return json.loads(
        text, object_pairs_hook=lambda pairs: {_LOGICAL if key == "logicalType" else key: each for key, each in pairs}
    )


def for_fastavro(avro_type: AvroType) -> Any:
    """The schema with which fastavro gives decimals, single floats, dates and local times as exact text."""
    kind = avro_type["type"]
    if kind == "union":
        return [for_fastavro(branch) for branch in avro_type["branches"]]
    plain = {key: value for key, value in avro_type.items() if key != "meaning"}
    if kind == "record":
        plain["fields"] = [{"name": name, "type": for_fastavro(inner)} for name, inner in avro_type["fields"].items()]
    for key in {"items", "values"} & plain.keys():
        plain[key] = for_fastavro(plain[key])
    return plain | {"logicalType": f"gearing-{avro_type['meaning']}"} if "meaning" in avro_type else plain


class _Expansion:
    """Replaces each name by its type."""

    def __init__(self, named: dict[str, Any]) -> None:
        self._named = named
        self._count = 0

    def of(self, schema: Any, depth: int) -> AvroType:
        self._charge(1, depth)
        if isinstance(schema, list):
            return {"type": "union", "branches": [self.of(branch, depth + 1) for branch in schema]}
        if isinstance(schema, str):
            schema = {"type": schema} if schema in _PRIMITIVES else self._named[schema]
        kind = "record" if schema["type"] == "error" else schema["type"]
        whole: AvroType = {"type": kind}
        if kind in ("record", "enum", "fixed"):
            whole["name"] = f"type{self._count}"
        if kind == "record":
            whole["fields"] = {str(field["name"]): self.of(field["type"], depth + 1) for field in schema["fields"]}
            if len(whole["fields"]) < len(schema["fields"]):
                raise ValueError("two fields have one name")
        if kind == "enum":
            self._charge(len(schema["symbols"]), depth)  # Each use of an enum gets its own copy of the symbols.
            whole["symbols"] = list(schema["symbols"])
        if kind == "fixed":
            whole["size"] = _within(schema["size"], 2**31)
        for key in {"items", "values"} & schema.keys():
            whole[key] = self.of(schema[key], depth + 1)
        meaning = "single" if kind == "float" else schema.get(_LOGICAL)
        if f"{kind}-gearing-{meaning}" in LOGICAL_READERS:
            whole["meaning"] = meaning
        if whole.get("meaning") == "decimal":
            scale = schema.get("scale", 0)
            if type(scale) is int and 0 <= scale <= _MAX_DECIMAL_SCALE:
                whole["scale"] = scale
            else:  # Read as plain bytes, its value might happen to spell a number.
                whole["meaning"] = "invalid-decimal"
        return whole

    def _charge(self, count: int, depth: int) -> None:
        self._count += count
        if depth > _MAX_DEPTH or self._count > _MAX_TYPES:
            raise UnusableSchema(
                f"holds itself, is nested over {_MAX_DEPTH} deep, or has over {_MAX_TYPES:,} types and enum symbols"
            )


def _within(number: Any, highest: int) -> int:
    if type(number) is not int or not 0 <= number <= highest:
        raise ValueError("a size is out of range")
    return number


def _surplus(avro_type: AvroType) -> int:
    """At most how many more values it holds than its bytes pay for."""
    kind = avro_type["type"]
    if kind == "record":
        return 1 + sum(map(_surplus, avro_type["fields"].values()))
    if kind == "union":
        return max(map(_surplus, avro_type["branches"]), default=0) - _VALUES_PER_BYTE
    if kind == "null" or avro_type.get("size") == 0:
        return 1
    if kind in ("array", "map"):
        entry = _surplus(avro_type["items"]) if kind == "array" else _surplus(avro_type["values"]) - _VALUES_PER_BYTE
        if entry > 0:
            raise UnusableSchema("has a list of values that take no bytes")
    return 1 - _VALUES_PER_BYTE


def _decimal_text(value: bytes, schema: AvroType) -> str:
    if not 0 < len(value) <= _MAX_DECIMAL_BYTES:
        return "NaN"
    return format(Decimal(f"{int.from_bytes(value, signed=True)}e-{schema['scale']}"), "f")


def _calendar_text(unit_ns: int, part: slice, count: int, schema: AvroType) -> str:
    """A part of the ISO form of a time without a zone. One that is out of range gives text that is no time."""
    seconds, fraction_ns = divmod(count * unit_ns, 10**9)
    try:
        text = f"{(datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat()}.{fraction_ns:09}"
    except OverflowError:
        return "out of range"
    is_time_of_day = bool(part.start)
    return "out of range" if is_time_of_day and not text.startswith("1970-01-01") else text[part]


def _register(kinds: tuple[str, ...], meaning: str, text_of: Callable[[Any, AvroType], str]) -> None:
    """Under names of our own, so that other users of fastavro in this process keep its usual readers."""
    for kind in kinds:
        LOGICAL_READERS[f"{kind}-gearing-{meaning}"] = lambda value, schema, _: text_of(value, schema or {})


_register(("bytes", "fixed"), "decimal", _decimal_text)
_register(("bytes", "fixed"), "invalid-decimal", lambda *_: "a decimal with an invalid scale")
# Widened to a double, the single 10493.1 would be 10493.099609375.
_register(("float",), "single", lambda value, _: str(np.float32(value)))
_register(("int",), "date", partial(_calendar_text, 86_400 * 10**9, slice(10)))
for _unit, _unit_ns in _UNITS_NS.items():
    _register(("int", "long"), f"time-{_unit}", partial(_calendar_text, _unit_ns, slice(11, None)))
    _register(("long",), f"local-timestamp-{_unit}", partial(_calendar_text, _unit_ns, slice(None)))
