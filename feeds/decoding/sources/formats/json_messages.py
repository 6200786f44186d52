"""JSON, with or without a schema registry's five bytes before it. The schema itself is never needed."""

import json
from collections import Counter
from typing import Any

from feeds.decoding.fast.path_kernel import REGISTRY_HEADER_BYTES
from feeds.decoding.json_text import MAX_MESSAGE_BYTES, check_values
from feeds.decoding.reasons import BadEvent
from feeds.decoding.sources.documents import GIVEN_TWICE
from feeds.decoding.sources.formats.base import MessageFormat, check_size


class JsonMessages(MessageFormat):
    """Numbers stay the digits that were written."""

    has_json_form = is_json = True

    def documents(self, value: bytes) -> list[Any]:
        check_size(value, MAX_MESSAGE_BYTES)
        return [parse_json(value[REGISTRY_HEADER_BYTES:] if value[0] == 0 else value)]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        fields |= {key: GIVEN_TWICE for key, count in counts.items() if count > 1}
    return fields


_PARSER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_object)


def parse_json(text: bytes) -> Any:
    """Raises BadEvent."""
    check_values(text)
    try:
        return _PARSER.decode(text.decode(errors="surrogateescape").removeprefix("\ufeff"))
    except json.JSONDecodeError as error:
        cure = "Correct its producer, or the source's `format`"
        raise BadEvent("junk", f"this is not JSON at character {error.pos + 1}. {cure}.") from None
    except RecursionError:
        raise BadEvent("too_large", "this is nested too deep. Correct its producer.") from None
