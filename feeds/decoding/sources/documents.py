"""Finds values by their paths in a document, which is a message as plain dicts and lists."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from engine.book.sources import KEY, RECORD_PATHS, TIMESTAMP, WHOLE_MESSAGE, steps_of
from feeds.decoding.reasons import BadEvent, shown
from feeds.records import Record

Scopes = tuple[Any, ...]
"""An event, then each message around it. A path is looked up in them in this order."""

GIVEN_TWICE = object()
"""Stands for the value of a key that an object has twice."""

LONGEST_VALUE = 1000
"""No time, name or number is longer. Longer text is cut short, since each of a message's events might read it."""

_INDEX = re.compile(r"0|-?[1-9][0-9]{0,8}")
_MAX_FIELDS_LISTED = 24
_MAX_DEPTH_LISTED = 6
_LONGEST_PATH_LISTED = 60


@dataclass
class Translated(dict[str, Any]):
    """A document that a format has written itself, with what the fields of an event cannot say."""

    details: Mapping[str, Any] | None = None
    """These go with the event to the engine."""
    refusal: BadEvent | None = None
    """Raised in place of the event, if the book uses its symbol."""


class Unsent(str):
    """A number's default, which its format leaves out. It can be tested, but is no price: nobody may have set it."""


class FieldPath:
    """A path from a source's table."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.is_of_record = text in RECORD_PATHS
        self.is_of_message = text.startswith(f"{WHOLE_MESSAGE}.")
        self.steps = steps_of(text)[self.is_of_message :]
        self._steps_and_indices = [(step, index_of(step)) for step in self.steps]

    def find(self, scopes: Scopes, record: Record) -> Any:
        """The value as `as_text` gives it. None if it is missing, null or empty. Raises BadEvent."""
        if self.is_of_record:
            return self._of_record(record)
        for scope in scopes[-1:] if self.is_of_message else scopes:
            value = scope
            for step, index in self._steps_and_indices:
                value = _child(value, step, index)
            if value is not None and value != "":
                return value if type(value) is str and len(value) <= LONGEST_VALUE else as_text(value)
        return None

    def events_in(self, message: Any) -> list[Scopes] | None:
        """For `each`: the scopes of every event. It goes through each list on its way. None: the path is missing."""
        reached: list[tuple[Any, Scopes]] = [(message, (message,))]
        for step, index in self._steps_and_indices:
            if index is None:
                reached = [each for value, scopes in reached for each in _spread(value, scopes)]
                if not reached:
                    return []
            children = ((_child(value, step, index), scopes) for value, scopes in reached)
            reached = [(value, scopes) for value, scopes in children if isinstance(value, dict | list)]
            if not reached:
                return None
        return [(event, *scopes) for value, scopes in reached for event in _elements(value)]

    def _of_record(self, record: Record) -> str | None:
        if self.text == KEY:
            return as_text(record.key) or None
        if self.text == TIMESTAMP:
            return str(record.timestamp) if record.timestamp > 0 else None
        return record.topic


def index_of(step: str) -> int | None:
    """The place in a list that a step may stand for."""
    return int(step) if _INDEX.fullmatch(step) else None


def as_text(value: Any) -> Any:
    """Every single value becomes text, so that no format rounds a number differently. Lists and objects stay."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return repr(value)
    if not isinstance(value, str | bytes) or type(value) is Unsent:
        return value
    start = value[:LONGEST_VALUE]
    text = start.decode(errors="surrogateescape") if isinstance(start, bytes) else start
    return text if len(value) <= LONGEST_VALUE else f"{text}..."


def leaves(value: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """The path and the value of each field. Of a list, only the first entry is followed."""
    if isinstance(value, dict) and value and depth < _MAX_DEPTH_LISTED:
        children: Iterable[tuple[str, Any]] = ((_as_step(key), child) for key, child in value.items())
    elif isinstance(value, list) and value and depth < _MAX_DEPTH_LISTED and (not path or _is_nested(value[0])):
        children = [(str(place), child) for place, child in enumerate(value[: 1 if path else _MAX_FIELDS_LISTED])]
    else:
        if path:
            yield path, as_text(value)
        return
    for step, child in children:
        yield from leaves(child, f"{path}.{step}" if path else step, depth + 1)


def _as_step(key: str) -> str:
    return re.sub(r"[.\\]|^@", r"\\\g<0>", key[:LONGEST_VALUE])


class Missing(BadEvent):
    """Names the path that was missing and the fields that were there. It lists them only when its text is asked for."""

    def __init__(self, key: str, path: FieldPath, scopes: Scopes) -> None:
        super().__init__("junk" if key in ("each", "replaces") else f"bad_{key}", "")
        self._key = key
        self._path = path
        self._scopes = scopes

    def __str__(self) -> str:
        key, path, scopes = self._key, self._path, self._scopes
        if path.is_of_record:
            return f"{key} is to come from {path.text}, and this record has none. Correct its producer."
        there = f" The event has: {_listed(scopes[0])}." if scopes else ""
        if len(scopes) > 1:
            there += f" The message around it has: {_listed(scopes[-1])}."
        cure = "Correct the path, or leave such messages out with `where`."
        return f"{key} = {shown(path.text)} is missing or empty.{there} {cure}"


def _listed(document: Any) -> str:
    paths = [path[:_LONGEST_PATH_LISTED] for path, _ in islice(leaves(document), _MAX_FIELDS_LISTED + 1)]
    if len(paths) > _MAX_FIELDS_LISTED:
        paths[-1] = "and more"
    return ", ".join(path if path.isprintable() else ascii(path) for path in paths) or "no fields"


def _child(value: Any, step: str, index: int | None) -> Any:
    if isinstance(value, dict):
        child = value.get(step)
        if child is GIVEN_TWICE:
            raise BadEvent("junk", f"the field {shown(step)} is given twice. Keep one.")
        return child
    if index is not None and isinstance(value, list) and -len(value) <= index < len(value):
        return value[index]
    return None


def _spread(value: Any, scopes: Scopes) -> Sequence[tuple[Any, Scopes]]:
    return [(each, (each, *scopes)) for each in value] if isinstance(value, list) else [(value, scopes)]


def _elements(value: Any) -> Sequence[Any]:
    """A list of plain values is one event, whose paths are numbers. So is an object in an envelope."""
    is_one_event = not isinstance(value, list) or (value and not _is_nested(value[0]))
    return [value] if is_one_event else value


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)
