"""Rows of the API as an Arrow table, whose usual columns have the same types however few rows there are."""

from collections.abc import Sequence
from typing import Any

from engine.definitions.instants import zone_named
from engine.errors import GearingError
from engine.messages.encoding import json_bytes
from engine.messages.types import Message

_OBJECTS = ("doubts", "terms", "reset", "halt")
_COUNTS = ("seq", "ticks", "revision")
_TEXTS = (
    "book",
    "index",
    "name",
    "isin",
    "type",
    "status",
    "phase",
    "warning",
    "underlying_symbol",
    "underlying_phase",
)


def table_of(rows: Sequence[Message], columns: Sequence[str], timezone: str) -> Any:
    """Returns `columns`, and after them any other field. A field that holds objects, such as `terms`, is JSON text."""
    import pyarrow as pa

    if not zone_named(timezone):
        raise GearingError(f"{timezone!r} is not a time zone", place="timezone", fix="Use a name such as Asia/Seoul")
    others = dict.fromkeys(name for row in rows for name in row if name != "v")
    arrays = {}
    for name in dict.fromkeys([*columns, *others]):
        values = [row.get(name, name == "holds" or None) for row in rows]
        kinds = set(map(type, values)) - {type(None)}
        if name == "ts" or name.endswith(("_ts", "_at")):
            arrays[name] = pa.array(values, pa.string()).cast(pa.timestamp("ns", timezone))
        elif name in ("date", "effective") or name.endswith("_date"):
            arrays[name] = pa.array(values, pa.string()).cast(pa.date32())
        elif name == "holds" or kinds == {bool}:
            arrays[name] = pa.array(values, pa.bool_())
        elif name in _COUNTS or (kinds == {int} and name not in columns):
            arrays[name] = pa.array(values, pa.int64())
        elif kinds <= {int, float} and name not in (*_TEXTS, *_OBJECTS):
            arrays[name] = pa.array(values, pa.float64() if kinds or name in columns else pa.null())
        else:
            texts = [each if each is None or isinstance(each, str) else json_bytes(each).decode() for each in values]
            arrays[name] = pa.array(texts, pa.string())
    return pa.table(arrays)
