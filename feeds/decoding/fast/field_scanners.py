"""Kernels that find where each field of each event lies in JSON or CSV bytes.

They follow only regular text: objects whose keys and wanted values are flat and have no escapes, and rows of the
expected width. Anything else becomes one row without fields, whose WHOLE text Python then reads. So they never decide
that something is wrong.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.kernel.jit import compiled
from feeds.decoding.fast.byte_access import (
    Bytes,
    byte_at,
    bytes_equal,
    first_flagged,
    helper,
    is_repeat,
    wide,
    word_at,
)
from feeds.decoding.fast.byte_search import count_of
from feeds.decoding.fast.json_tokens import (
    after_number,
    after_spaces,
    after_string,
    after_value,
    after_word,
    is_space,
    peek,
)
from feeds.decoding.json_text import MAX_NESTING

Places = NDArray[np.int32]

TS, SYMBOL, PRICE, TYPE, ID, WHOLE, _MESSAGE = range(7)
"""The first five are checks.FIELDS. For JSON, `starts[_MESSAGE]` holds the number of each row's message, and
`ends[_MESSAGE]` is 1 for a row that is not regular."""
IGNORED = -1
_IRREGULAR = -2
NO_KEY = '"'
"""No key of regular JSON equals this."""

_LF, _CR, _SPACE, _QUOTE, _COMMA, _COLON, _NINE, _N = b'\n\r ",:9n'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST = b"{}[]"

_KNOWN_KEY = np.dtype([("start", "i8"), ("length", "i8"), ("field", "i8")])
"""Where a key stood in an earlier object, from after the `{` or `,` through its colon, and which field it names."""
_KNOWN_KEYS = 16


class Cells(NamedTuple):
    """One text for each row: `data[starts[row]:ends[row]]`."""

    data: Bytes
    starts: Places
    ends: Places

    def text(self, row: int) -> bytes:
        return self.data[self.starts[row] : self.ends[row]].tobytes()


class FieldSpans(NamedTuple):
    """Where each field of each row lies in the text."""

    data: Bytes
    starts: Places
    """By field, then by row."""
    ends: Places
    rows: int

    def cells(self, field: int) -> Cells:
        return Cells(self.data, self.starts[field, : self.rows], self.ends[field, : self.rows])

    def are_regular(self) -> NDArray[np.bool_]:
        """For JSON: which rows have their fields."""
        return np.logical_not(self.ends[_MESSAGE, : self.rows])

    def message_of(self, row: int) -> int:
        return int(self.starts[_MESSAGE, row])

    def messages(self) -> NDArray[np.int64]:
        return self.starts[_MESSAGE, : self.rows].astype(np.int64)


def key_table(fields: Sequence[str], extras: Sequence[str] | None = None) -> Bytes:
    """The keys of the five fields, each after its length. With `extras`, an object with any other key is irregular."""
    encoded = [key.encode(errors="replace")[:255] for key in (*fields, *(() if extras is None else (NO_KEY, *extras)))]
    return np.array([list(bytes([len(key)]) + key.ljust(255)) for key in encoded], np.uint8)


def split_json(text: bytes, message_ends: NDArray[np.int64], keys: Bytes) -> FieldSpans:
    """A row for each object of the messages that end at the given places."""
    data = np.frombuffer(text, np.uint8)
    max_rows = len(message_ends) + count_of(text, "{")
    starts, ends = np.zeros((2, _MESSAGE + 1, max_rows), np.int32)
    known = np.zeros(_KNOWN_KEYS, _KNOWN_KEY)
    return FieldSpans(data, starts, ends, _split_messages(data, message_ends, keys, known, starts, ends))


def split_csv(text: bytes, lines: int, delimiter: str, fields: Sequence[int], least_width: int) -> FieldSpans:
    """A row for each record of a text that ends in a line feed. `fields` has each column's field, or IGNORED.

    Further fields may be numbered on from WHOLE + 1. They mean nothing in an irregular row, whose TS ends at 0.
    """
    data = np.frombuffer(text, np.uint8)
    starts, ends = np.zeros((2, max([WHOLE, *fields]) + 1, lines), np.int32)
    rows = _split_records(data, ord(delimiter), np.array(fields, np.int32), least_width, starts, ends)
    return FieldSpans(data, starts, ends, rows)


@helper
def _leave_to_python(starts: Places, ends: Places, row: int, start: int, end: int) -> None:
    for field in range(WHOLE):
        starts[field, row] = ends[field, row] = 0
    starts[WHOLE, row] = start
    ends[WHOLE, row] = end


@compiled
def _split_records(data: Bytes, delimiter: int, fields: Places, least_width: int, starts: Places, ends: Places) -> int:
    row = at = wide(0)
    while at < len(data):
        record_start = at
        column = 0
        regular = True
        byte = delimiter
        while byte == delimiter:
            start = end = at
            if byte_at(data, at) == _QUOTE:
                at = _after_quoted(data, at, delimiter)
                regular &= at > start
                start = start + 1
                end = at - 1
            quoted = at > end
            at = _cell_end(data, at, delimiter)
            byte = byte_at(data, at)
            if not quoted:
                end = at
                while end > start and is_space(byte_at(data, end - 1)):
                    end -= 1
                while start < end and byte_at(data, start) == _SPACE:
                    start += 1
                regular &= start == end or byte_at(data, start) != _QUOTE
            if column >= len(fields):
                regular &= start == end
            elif fields[column] != IGNORED:
                field = fields[column]
                if column == 0 or fields[column - 1] != field:  # a date and the time beside it make one text
                    starts[field, row] = start
                ends[field, row] = end
            column += 1
            at += 1
        starts[WHOLE, row] = record_start
        ends[WHOLE, row] = at
        if not regular or column < least_width:
            _leave_to_python(starts, ends, row, record_start, at)
        row += 1
    return row


@helper
def _cell_end(data: Bytes, at: int, delimiter: int) -> int:
    while at + 8 <= len(data):
        word = word_at(data, at)
        flags = bytes_equal(word, delimiter) | bytes_equal(word, wide(_LF))
        if flags:
            return at + first_flagged(flags)
        at += 8
    while (byte_at(data, at) != delimiter) & (byte_at(data, at) != _LF):
        at += 1
    return at


@helper
def _after_quoted(data: Bytes, start: int, delimiter: int) -> int:
    """The place after a quoted cell, which may span lines, or `start` if it does not end properly."""
    at = start + 1
    while at < len(data) - 1:
        if byte_at(data, at) == _QUOTE:
            after = byte_at(data, at + 1)
            if after != _QUOTE:
                ends_line = after == _LF or (after == _CR and byte_at(data, at + 2) == _LF)
                return at + 1 if after == delimiter or ends_line else start
            at += 1
        at += 1
    return start


@compiled
def _split_messages(
    data: Bytes, message_ends: NDArray[np.int64], keys: Bytes, known: Any, starts: Places, ends: Places
) -> int:
    row = start = wide(0)
    for message in range(len(message_ends)):
        end = message_ends[message]
        first_row = row
        at = after_spaces(data, start, end)
        is_list = peek(data, at, end) == _OPEN_LIST
        at += is_list
        while True:
            at = _split_object(data, after_spaces(data, at, end), end, keys, known, starts, ends, row)
            starts[_MESSAGE, row] = message
            row += 1
            at = after_spaces(data, at, end)
            if not (is_list and peek(data, at, end) == _COMMA):
                break
            at += 1
        if is_list:
            at = after_spaces(data, at + 1, end) if peek(data, at, end) == _CLOSE_LIST else end + 1
        if at != end:
            for spoiled in range(first_row, row):
                _leave_to_python(starts, ends, spoiled, start, end)
            ends[_MESSAGE, first_row] = 1
            row = first_row + 1
        start = end
    return row


@helper
def _split_object(
    data: Bytes, at: int, end: int, keys: Bytes, known: Any, starts: Places, ends: Places, row: int
) -> int:
    """The place after the object. Here and below, a place past `end` means that the text is not regular."""
    if peek(data, at, end) != _OPEN_OBJECT:
        return end + 1
    starts[WHOLE, row] = at
    seen = 0
    member = np.uint64(0)
    while True:
        field, at = _read_key(data, at + 1, end, keys, known[member % np.uint64(_KNOWN_KEYS)])
        if field == _IRREGULAR:
            return end + 1
        member += np.uint64(1)
        value = after_spaces(data, at, end)
        first = peek(data, value, end)
        if first == _QUOTE:
            at = after_string(data, value, end)
            value_start = value + 1
            value_end = at - 1
        elif first <= _NINE:
            at = after_number(data, value, end)
            value_start = value
            value_end = at
        else:
            at = after_word(data, value, end, field == IGNORED)
            value_start = value
            value_end = value if first == _N else at  # The text of null is empty.
        if at > end and field == IGNORED and len(keys) == WHOLE:
            at = after_value(data, value, end, wide(MAX_NESTING - 1))
        if field != IGNORED:
            if seen >> field & 1:
                return end + 1
            seen |= 1 << field
            starts[np.uint64(field), np.uint64(row)] = value_start
            ends[np.uint64(field), np.uint64(row)] = value_end
        at = after_spaces(data, at, end)
        if peek(data, at, end) != _COMMA:
            ends[WHOLE, row] = at + 1
            return at + 1 if peek(data, at, end) == _CLOSE_OBJECT else end + 1


@helper
def _read_key(data: Bytes, start: int, end: int, keys: Bytes, known: Any) -> tuple[int, int]:
    """A key's field, and the place after its colon. Most objects spell it just as the one before them did."""
    at = start + known.length
    if start < at <= min(end, len(data) - 7) and is_repeat(data, start, known.start, known.length):
        return known.field, at
    key = after_spaces(data, start, end)
    at = after_string(data, key, end)
    field = _field_of(data, key + 1, at - key - 2, keys) if at <= end else _IRREGULAR
    at = after_spaces(data, at, end)
    if peek(data, at, end) != _COLON:
        return _IRREGULAR, at
    known.start = start
    known.length = at + 1 - start
    known.field = field
    return field, at + 1


@helper
def _field_of(data: Bytes, start: int, length: int, keys: Bytes) -> int:
    for key in range(len(keys)):
        if keys[key, 0] == length:
            differences = 0
            for place in range(length):
                differences |= byte_at(data, start + place) ^ wide(keys[key, place + 1])
            if not differences:
                return key if key < WHOLE else IGNORED
    return IGNORED if len(keys) == WHOLE else _IRREGULAR
