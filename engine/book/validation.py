"""From a book's raw tables to typed ones, with errors that name the key and the cure."""

import math
import re
from collections.abc import Iterable
from datetime import date, time
from difflib import get_close_matches
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from engine.definitions.instants import FIRST_YEAR, LAST_YEAR
from engine.definitions.key_types import NAME_PATTERN, TOPIC_PATTERN
from engine.errors import BookError

T = TypeVar("T")
MAX_NESTING = 12

_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
    "date": "a date such as 2024-01-03",
}
_TOP_LEVEL_KEYS = ("max_jump", "delay", "grace_ms", "self_correct")
"""In TOML, a key that is added at the end of a file falls into its last table."""
_BOUND_WORDS = {">=": "at least", "<=": "at most", ">": "more than", "<": "less than"}
_PATTERN_WORDS = {
    NAME_PATTERN: "it starts or ends with a space. Remove that",
    TOPIC_PATTERN: "this cannot name a topic. Use up to 249 letters, digits, dots, dashes and underscores",
}


def plain(value: Any, place: str = "", depth: int = 0) -> Any:
    """TOML's values as JSON's, which state and journal can store."""
    if depth > MAX_NESTING:
        raise BookError(f"{place}: nested more than {MAX_NESTING} deep. Compare it with the books of `gearing init`.")
    if type(value) is str and _is_ordinary_text(value):
        return value
    if isinstance(value, dict):
        return {
            plain(str(key), place): plain(item, f"{place}.{key}" if place else key, depth + 1)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [plain(item, f"{place}[{number}]", depth + 1) for number, item in enumerate(value, 1)]
    if isinstance(value, date | time):
        value = value.isoformat()
    is_date = isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value)
    if is_date and not FIRST_YEAR <= int(value[:4]) <= LAST_YEAR:
        raise BookError(f"{place}: {value} is out of range. Use a year from {FIRST_YEAR} to {LAST_YEAR}.")
    if isinstance(value, int) and abs(value) >= 2**63:
        raise BookError(f"{place}: this number is too large. Give one of at most 15 digits.")
    if isinstance(value, float) and not math.isfinite(value):
        raise BookError(f"{place}: {value} is not a finite number. Give one that is.")
    is_punctuation = place.endswith((".delimiter", ".header"))  # of a source, whose fields a tab or SOH may part
    if isinstance(value, str) and not is_punctuation and re.search(r"[\x00-\x1f\x7f-\x9f]", value):
        raise BookError(f"{place}: {value[:100]!r} holds a control character. Remove it.")
    return value


def _is_ordinary_text(text: str) -> bool:
    """Most of a large book is keys and names, which are no dates and have no control character."""
    return text.isprintable() and not text[:1].isdigit()


def typed(table: Any, kind: type[T], place: str = "") -> T:
    try:
        return msgspec.convert(table, kind, str_keys=True)
    except msgspec.ValidationError as error:
        problem, _, path = str(error).partition(" - at `")
        if path.startswith("key`"):
            problem = "a key of this table is not a year. Write each entry as 2024 = 1234.5"
        path = path.removeprefix("key` in `").strip("$.`")
        counted_from_one = re.sub(r"\[(\d+)\]", lambda match: f"[{int(match[1]) + 1}]", path)
        where = "".join(f"{part}: " for part in (place, counted_from_one) if part)
        raise BookError(f"{where}{_reworded(problem, _types_at(kind, path))}.") from None


def choose_from(word: str, choices: Iterable[str]) -> str:
    """The cure for an unknown word."""
    known = list(choices)
    near = get_close_matches(word, known, n=1)
    hint = f"Did you mean `{near[0]}`? " if near else ""
    return f"{hint}Use one of: {', '.join(known)}"


def _reworded(problem: str, types: list[inspect.Type]) -> str:
    if match := re.fullmatch(r"Object contains unknown field `(.*)`", problem):
        if match[1] in _TOP_LEVEL_KEYS:
            return f"`{match[1]}` is a key of the whole book. Move it to the top of the file, above the first table"
        keys = [field.encode_name for kind in types if isinstance(kind, inspect.StructType) for field in kind.fields]
        return f"`{match[1][:100]}` is not a key here. {choose_from(match[1], keys)}"
    if match := re.fullmatch(r"Object missing required field `(.*)`", problem):
        return f"the key `{match[1]}` is missing. Add it"
    values = [str(value) for kind in types if isinstance(kind, inspect.LiteralType) for value in kind.values]
    if match := re.fullmatch(r"Invalid enum value '?(.*?)'?", problem):
        return f"`{match[1][:100]}` is not a choice here. {choose_from(match[1], values)}"
    if "RFC3339" in problem:
        return "this is not a date. Write it as 2024-01-03"
    if match := re.fullmatch(r"Expected `(.*?)`, got `(.*)`", problem):
        wanted = " or ".join(_TYPE_WORDS.get(word, word) for word in match[1].split(" | ") if word != "null")
        cure = choose_from("", values) if values else f"Give {wanted.replace('text', 'text in quotes')}"
        return f"this is {_TYPE_WORDS.get(match[2], match[2])}. {cure}"
    return _reworded_limit(problem)


def _reworded_limit(problem: str) -> str:
    if match := re.fullmatch(r"Expected `(\w+)` of length (?:([<>]=) )?(\d+).*", problem):
        unit = "characters" if match[1] == "str" else "entries"
        if (match[2], match[3]) == (">=", "1"):
            return "it is empty. Fill it in"
        return f"it has the wrong length. Give {_BOUND_WORDS.get(match[2], 'exactly')} {int(match[3]):,} {unit}"
    if match := re.fullmatch(r"Expected `\w+` ([<>]=?) (\S+)", problem):
        return f"this is out of range. Give {_BOUND_WORDS[match[1]]} {float(match[2]):g}"
    return next((words for pattern, words in _PATTERN_WORDS.items() if repr(pattern) in problem), problem)


def _types_at(kind: type, path: str) -> list[inspect.Type]:
    """What the value at a path such as `bond[2].issued` may be."""
    types = _alternatives(inspect.type_info(kind))
    for step in re.findall(r"\w+|\[[^]]*\]", path):
        inner: list[inspect.Type] = []
        for each in types:
            if isinstance(each, inspect.StructType):
                inner += [field.type for field in each.fields if field.encode_name == step]
            elif isinstance(each, inspect.CollectionType):
                inner.append(each.item_type)
        types = [alternative for each in inner for alternative in _alternatives(each)]
    return types


def _alternatives(kind: inspect.Type) -> list[inspect.Type]:
    return list(kind.types) if isinstance(kind, inspect.UnionType) else [kind]
