"""Cuts JSON messages into pieces, so that a bad entry of a long list does not send the whole list to Python.

A piece is one object, or one stretch of text that can hold no event. Python then reads only the pieces that the
scanners cannot judge.
"""

from typing import NamedTuple

import numpy as np
import orjson
from numba.core.unsafe.bytes import memcpy_region
from numpy.typing import NDArray

from engine.kernel.jit import compiled
from feeds.decoding.fast.byte_access import Bytes, byte_at, helper, wide
from feeds.decoding.fast.byte_search import count_of
from feeds.decoding.fast.json_tokens import after_spaces, after_value, peek
from feeds.decoding.fast.path_kernel import REGISTRY_HEADER_BYTES
from feeds.decoding.json_text import MAX_MESSAGE_BYTES
from feeds.decoding.reasons import BadEvent
from feeds.records import ByteColumn

Numbers = NDArray[np.int64]

OBJECT, NO_FIELDS, NOT_JSON, UNJUDGED = range(4)
"""What a piece is. NO_FIELDS stands for all the entries in a row that are not objects, or are empty ones. The last two
are whole messages: UNJUDGED is an empty list, too large, or nested too deep to follow here."""

_MESSAGE, _SORT, _START, _END, _TEXT_END = range(5)
_MAX_DEPTH = 62
_SHORT_BYTES = 4096
_BYTE_ORDER_MARK = int.from_bytes("\ufeff".encode())
_COMMA, _OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST = b",{}[]"


class Pieces(NamedTuple):
    """The pieces of some messages, in order. Each message has at least one."""

    texts: ByteColumn
    """For the scanners: the object, or `{}` for NO_FIELDS, or nothing."""
    message: Numbers
    sorts: Numbers
    spans: Numbers
    """Where each piece, or its first entry, starts and ends in `data`."""
    data: bytes

    def as_message(self, piece: int) -> bytes:
        """A message that holds only this piece, for Python to read."""
        text = self.data[self.spans[0, piece] : self.spans[1, piece]]
        if self.sorts[piece] == NO_FIELDS and text.startswith(b"["):
            return b"[%b]" % (text if len(text) <= _SHORT_BYTES else b"[]")
        return text

    def fault_of(self, piece: int) -> BadEvent | None:
        """Words the fault of a long message that is not JSON, which Python's own parser would be slow to find."""
        if self.sorts[piece] == NOT_JSON and len(text := self.as_message(piece)) > _SHORT_BYTES:
            try:
                orjson.loads(text[REGISTRY_HEADER_BYTES:] if text[0] == 0 else text)
            except orjson.JSONDecodeError as error:
                return BadEvent("junk", f"this is not JSON at character {error.pos + 1}. Correct its producer.")
        return None


def pieces_of(messages: ByteColumn, may_have_header: bool = False) -> Pieces:
    """With `may_have_header`, a message may start with a schema registry's five bytes."""
    table = np.empty((_TEXT_END + 1, len(messages) + count_of(messages.data, ",")), np.int64)
    texts = np.empty(len(messages.data) + 2 * len(messages), np.uint8)
    ends = np.require(messages.ends, np.int64, ["C", "W"])
    table = table[:, : _cut_all(np.frombuffer(messages.data, np.uint8), ends, may_have_header, table, texts)]
    size = table[_TEXT_END, -1] if table.size else 0
    column = ByteColumn(texts[:size].tobytes(), table[_TEXT_END], np.zeros(table.shape[1], np.bool_))
    return Pieces(column, table[_MESSAGE], table[_SORT], table[_START : _END + 1], messages.data)


@compiled
def _cut_all(data: Bytes, message_ends: Numbers, may_have_header: bool, table: Numbers, texts: Bytes) -> int:
    """Returns the count of pieces."""
    count = start = size = wide(0)
    for message in range(len(message_ends)):
        end = message_ends[message]
        at = start
        if may_have_header and at < end and byte_at(data, at) == 0:
            at += REGISTRY_HEADER_BYTES
        if peek(data, at, end) << 16 | peek(data, at + 1, end) << 8 | peek(data, at + 2, end) == _BYTE_ORDER_MARK:
            at += 3
        first = count
        whole_sort = wide(UNJUDGED)
        if end - start <= MAX_MESSAGE_BYTES:
            count, whole_sort = _cut(data, after_spaces(data, at, end), end, table, first)
        if whole_sort != OBJECT:
            _note(table, first, whole_sort, start, end)
            count = first + 1
        for piece in range(first, count):
            if table[_SORT, piece] == OBJECT:
                length = table[_END, piece] - table[_START, piece]
                memcpy_region(texts.ctypes, size, data.ctypes, table[_START, piece], length, 1)
                size += length
            elif table[_SORT, piece] == NO_FIELDS:
                texts[size] = _OPEN_OBJECT
                texts[size + 1] = _CLOSE_OBJECT
                size += 2
            table[_MESSAGE, piece] = message
            table[_TEXT_END, piece] = size
        start = end
    return count


@helper
def _cut(data: Bytes, at: int, end: int, table: Numbers, first: int) -> tuple[int, int]:
    """Returns the new count of pieces, and OBJECT unless the message is to stay whole."""
    is_list = peek(data, at, end) == _OPEN_LIST
    if is_list:
        at = after_spaces(data, at + 1, end)
        if peek(data, at, end) == _CLOSE_LIST:
            return first, wide(UNJUDGED)
    count = first
    while True:
        start = at
        at = after_value(data, start, end, wide(_MAX_DEPTH))
        if at > end:
            return count, wide(NOT_JSON if at == end + 1 else UNJUDGED)
        is_object = byte_at(data, start) == _OPEN_OBJECT
        if is_object and after_spaces(data, start + 1, end) < at - 1:
            _note(table, count, wide(OBJECT), start, at)
            count += 1
        elif count == first or table[_SORT, count - 1] == OBJECT:
            _note(table, count, wide(NO_FIELDS), start, at)
            count += 1
        at = after_spaces(data, at, end)
        if not (is_list and peek(data, at, end) == _COMMA):
            break
        at = after_spaces(data, at + 1, end)
    if is_list:
        at = after_spaces(data, at + 1, end) if peek(data, at, end) == _CLOSE_LIST else end + 1
    return count, wide(OBJECT if at == end else NOT_JSON)


@helper
def _note(table: Numbers, piece: int, sort: int, start: int, end: int) -> None:
    table[_SORT, piece] = sort
    table[_START, piece] = start
    table[_END, piece] = end
