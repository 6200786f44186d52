"""One entry of a source's `where` or `unless`."""

from collections.abc import Sequence
from typing import Any

from engine.book.sources import Source, Wanted
from feeds.decoding.amounts import decimal_of
from feeds.decoding.sources.documents import FieldPath, as_text


class Condition:
    """Text in the book must equal the field's text. A number equals any spelling of it, so 1 fits "001"."""

    def __init__(self, path: str, values: Sequence[Wanted], is_wanted: bool) -> None:
        self.path = FieldPath(path)
        self._is_wanted = is_wanted
        self._texts = {as_text(value) for value in values}
        self._numbers = {decimal_of(repr(value)) for value in values if not isinstance(value, str | bool)} - {None}
        self._last_list: tuple[object, bool] = (None, False)

    def holds_for(self, value: Any) -> bool:
        """A field that is missing counts as "". A list, as of trade conditions, has a value if any entry has it."""
        if isinstance(value, list) and value:
            if value is not self._last_list[0]:  # All the events of a message may share one long list.
                self._last_list = value, any(self._is_listed(as_text(entry)) for entry in value)
            return self._last_list[1] == self._is_wanted
        return self._is_listed("" if value is None or value == [] else value) == self._is_wanted

    def _is_listed(self, text: Any) -> bool:
        if not isinstance(text, str):
            return False
        return text in self._texts or (bool(self._numbers) and decimal_of(text) in self._numbers)


def conditions_of(source: Source) -> list[Condition]:
    """A source fits an event if all of these hold."""
    return [
        *(Condition(path, values, is_wanted=True) for path, values in source.conditions("where").items()),
        *(Condition(path, values, is_wanted=False) for path, values in source.conditions("unless").items()),
    ]
