"""JSON with its numbers left as digits.

The standard parser serves here, not orjson: it keeps every digit of an epoch such as 1704355215.123456789, and a NaN
in one event does not take the rest of the array with it.
"""

import json
from collections import Counter
from itertools import groupby, islice
from typing import Any

from feeds.decoding.checks import FIELDS
from feeds.decoding.reasons import BadEvent, shown

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_NESTING = 32
"""Of an event in Gearing's own shape, which counts as one level itself."""
MAX_VALUES = 2_000_000
"""In one text that Python parses. The longest list of good events has fewer."""

_FEW_BYTES = 1000
_BYTES_PER_CONTAINER = 4
_CURE = 'Give an object such as {"ts": "2024-01-04T09:00:15Z", "symbol": "SX5GT", "price": 10493.1}, or a list of them'


class _Doubled(dict[str, Any]):
    """An object that gives one of an event's fields twice."""

    key = ""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1 and key in (*FIELDS, "ratio"):
                fields = _Doubled(fields)
                fields.key = key
    return fields


PARSER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object)


def elements_of(text: bytes) -> list[Any]:
    """The would-be events of one message or line. Raises BadEvent."""
    if len(text) > MAX_MESSAGE_BYTES:
        raise BadEvent("too_large", f"this is over {MAX_MESSAGE_BYTES >> 20} MiB. Put fewer events in each message.")
    if not text.strip():
        raise BadEvent("empty", f"this is empty. {_CURE}.")
    check_values(text)
    try:
        value = PARSER.decode(text.rstrip(b"\r\n").decode(errors="surrogateescape").removeprefix("\ufeff"))
    except json.JSONDecodeError as error:
        raise BadEvent("junk", f"this is not JSON at character {error.pos + 1}. {_CURE}.") from None
    except RecursionError:
        raise _too_deep() from None
    return value if isinstance(value, list) else [value]


def check_values(text: bytes) -> None:
    """Raises BadEvent for a text that would take too long to parse. Marks inside strings count too."""
    if len(text) < _FEW_BYTES:
        return
    containers = text.count(b"[") + text.count(b"{")
    if containers > len(text) // _BYTES_PER_CONTAINER:
        raise BadEvent("too_large", "this is little but brackets. Correct its producer.")
    if len(text) > MAX_VALUES and containers + text.count(b",") > MAX_VALUES:
        raise BadEvent("too_large", f"this has over {MAX_VALUES:,} values. Put less in each message.")


def without_runs(entries: list[Any]) -> list[Any]:
    """Keeps only the first of entries in a row that have no fields, so that `[0, 0, 0]` is one fault."""
    kept: list[Any] = []
    for has_fields, run in groupby(entries, lambda entry: isinstance(entry, dict) and bool(entry)):
        kept += islice(run, None if has_fields else 1)
    return kept


def fields_of(element: object) -> dict[str, Any]:
    """Raises BadEvent unless this is an object fit to be checked as an event."""
    if not isinstance(element, dict):
        raise BadEvent("junk", f"{shown(element)} is not an event. {_CURE}.")
    if isinstance(element, _Doubled):
        raise BadEvent("junk", f"`{element.key}` is given twice. Keep one.")
    level: list[Any] = [element]
    for _ in range(MAX_NESTING):
        inner = (item for each in level for item in (each.values() if isinstance(each, dict) else each))
        if not (level := [item for item in inner if isinstance(item, dict | list)]):
            return element
    raise _too_deep()


def _too_deep() -> BadEvent:
    return BadEvent("too_large", f"this is nested more than {MAX_NESTING} deep. Leave out the extra fields.")
