"""A kernel that walks JSON and a tree of paths together, and notes where each path's value lies.

It follows only regular text: valid JSON whose keys and wanted values have no escapes, and no wanted key twice. Any
other message is marked for Python to read, so the kernel never decides that something is wrong.

Most messages differ from the one before only in their single values. So the walk notes a *layout*: the text between
those values. The next message is first held against that, which takes a third of the time.
"""

import numpy as np
from numpy.typing import NDArray

from engine.kernel.jit import compiled
from feeds.decoding.fast.byte_access import Bytes, byte_at, helper, is_repeat, wide
from feeds.decoding.fast.field_scanners import Places
from feeds.decoding.fast.json_tokens import (
    after_escaped_string,
    after_number,
    after_spaces,
    after_string,
    after_word,
    peek,
)

Mask = NDArray[np.bool_]
Numbers = NDArray[np.int64]

REGISTRY_HEADER_BYTES = 5
"""A zero, then the id of a schema."""
IN_MESSAGE, TOWARDS_EVENTS, EVENT_LIST, EVENT, IN_EVENT = range(5)
"""A node's part. `each` leads through TOWARDS_EVENTS to the EVENT_LIST, whose one child is the EVENT."""

_KEY_START, _KEY_LENGTH, _INDEX, _FIRST_CHILD, _END_CHILD, _PART, _IS_READ = range(7)
"""The columns of the table of nodes."""
_NODE, _CLOSER, _ENTRIES = range(3)
"""The columns of the stack of open lists and objects."""
_GAP_START, _GAP_LENGTH, _ROW = range(1, 4)
"""With _NODE, the columns of a layout: a gap, then the value after it. Rows count from the message's own."""
_NO_NODE = -1
_END_OF_LAYOUT = -2
"""In place of a node, after the last gap. _ROW then has the count of rows."""
_MAX_DEPTH = 32
_MAX_GAPS = 128
_QUOTE, _COMMA, _COLON, _OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_LIST, _CLOSE_LIST, _NINE, _N = b'",:{}[]9n'
_OPENER_TO_CLOSER = 2


def new_scratch() -> tuple[Numbers, Numbers]:
    """An empty stack and an empty layout."""
    return np.empty((_MAX_DEPTH, 3), np.int64), np.zeros((_MAX_GAPS, 4), np.int64)


@compiled
def scan_records(
    data: Bytes,
    record_ends: Numbers,
    nodes: Places,
    keys: Bytes,
    stack: Numbers,
    layout: Numbers,
    starts: Places,
    ends: Places,
    is_nested: Mask,
    records: Numbers,
    envelopes: Numbers,
    is_regular: Mask,
) -> int:
    """A record is one object or a list of them. Returns the count of rows."""
    row = start = wide(0)
    for record in range(len(record_ends)):
        end = record_ends[record]
        first_row = row
        if start < end and byte_at(data, start) == 0:
            start += REGISTRY_HEADER_BYTES
        at = after_spaces(data, start, end)
        is_list = peek(data, at, end) == _OPEN_LIST
        at += is_list
        while True:
            at = after_spaces(data, at, end)
            if is_list and peek(data, after_spaces(data, at + 1, end), end) == _CLOSE_OBJECT:
                at = end + 1  # Empty objects in a row count once, which json_pieces.py sees to.
            after, next_row = _follow_layout(data, at, end, nodes, layout, starts, ends, is_nested, envelopes, row)
            if after > end:
                after, next_row = _walk(
                    data, at, end, nodes, keys, stack, layout, starts, ends, is_nested, envelopes, row
                )
            at = after
            row = next_row
            at = after_spaces(data, at, end)
            if not (is_list and peek(data, at, end) == _COMMA):
                break
            at += 1
        if is_list:
            at = after_spaces(data, at + 1, end) if peek(data, at, end) == _CLOSE_LIST else end + 1
        if at != end:
            is_regular[record] = False
            row = first_row
        for written in range(first_row, row):
            records[written] = record
        start = end
    return row


@helper
def _follow_layout(
    data: Bytes,
    at: int,
    end: int,
    nodes: Places,
    layout: Numbers,
    starts: Places,
    ends: Places,
    is_nested: Mask,
    envelopes: Numbers,
    row: int,
) -> tuple[int, int]:
    """As `_walk`, for an object that has the layout of the last one walked. A first gap of no length means none."""
    if layout[0, _GAP_LENGTH] == 0:
        return end + 1, row
    next_row = row
    for gap in range(np.uint64(_MAX_GAPS)):
        length = layout[gap, _GAP_LENGTH]
        fits = (at + length <= end) & (at + length + 8 <= len(data))
        if not (fits and is_repeat(data, at, layout[gap, _GAP_START], length)):
            break
        at += length
        node = layout[gap, _NODE]
        target = row + layout[gap, _ROW]
        rows_needed = target if node == _END_OF_LAYOUT else target + 1
        if rows_needed > len(envelopes):
            break
        while next_row < rows_needed:
            _start_row(nodes, starts, ends, is_nested, envelopes, next_row, row, False)
            next_row += 1
        if node == _END_OF_LAYOUT:
            return at, next_row
        at, value_start, value_end = _single_value(data, at, end, peek(data, at, end))
        if node != _NO_NODE:
            starts[np.uint64(node), np.uint64(target)] = value_start
            ends[np.uint64(node), np.uint64(target)] = value_end
    return end + 1, row


@helper
def _note_gap(layout: Numbers, gap: int, start: int, end: int, node: int, row: int) -> None:
    if gap < _MAX_GAPS:
        layout[gap, _GAP_START] = start
        layout[gap, _GAP_LENGTH] = end - start if gap else 0
        layout[gap, _NODE] = node
        layout[gap, _ROW] = row


@helper
def _walk(
    data: Bytes,
    at: int,
    end: int,
    nodes: Places,
    keys: Bytes,
    stack: Numbers,
    layout: Numbers,
    starts: Places,
    ends: Places,
    is_nested: Mask,
    envelopes: Numbers,
    row: int,
) -> tuple[int, int]:
    """The place after the object, or past `end` if it is not regular, and the next free row."""
    layout[0, _GAP_LENGTH] = 0
    if peek(data, at, end) != _OPEN_OBJECT or row == len(envelopes):
        return end + 1, row
    envelope = row
    _start_row(nodes, starts, ends, is_nested, envelopes, row, envelope, True)
    depth = node = gaps = first_gap_length = wide(0)
    gap_start = at
    while True:
        # `at` is at a value, and `node` is its place in the tree. `row` is that of the newest event.
        first = peek(data, at, end)
        opens = (first == _OPEN_OBJECT) | (first == _OPEN_LIST)
        target = envelope
        if node != _NO_NODE:
            part = nodes[node, _PART]
            if part == IN_EVENT:
                target = row
            was_seen = part != EVENT and ends[node, target] != 0
            if was_seen or (part == TOWARDS_EVENTS and first == _OPEN_LIST):
                return end + 1, envelope
            if part == EVENT or (part == EVENT_LIST and first == _OPEN_OBJECT):
                if not (opens or row > envelope) or row + 1 == len(envelopes):  # A list of single values is one event.
                    return end + 1, envelope
                ends[node, envelope] = at
                node = node if part == EVENT else wide(nodes[node, _FIRST_CHILD])
                row += 1
                target = row
                _start_row(nodes, starts, ends, is_nested, envelopes, row, envelope, True)

        if opens:
            if depth == _MAX_DEPTH:
                return end + 1, envelope
            stack[depth, _NODE] = node
            stack[depth, _CLOSER] = first + _OPENER_TO_CLOSER
            stack[depth, _ENTRIES] = 0
            depth += 1
            if node != _NO_NODE:
                starts[node, target] = at
                is_nested[node, target] = True
                if nodes[node, _IS_READ]:
                    gaps = wide(_MAX_GAPS)  # A layout has no place for a value that is a list or an object.
            at += 1
        else:
            _note_gap(layout, gaps, gap_start, at, node, target - envelope)
            first_gap_length = first_gap_length if gaps else at - gap_start
            gaps += 1
            if node == _NO_NODE and first == _QUOTE:
                at = after_escaped_string(data, at, end)
            else:
                at, value_start, value_end = _single_value(data, at, end, first)
                if node != _NO_NODE:
                    starts[node, target] = value_start
                    ends[node, target] = value_end
            gap_start = at

        at = after_spaces(data, at, end)
        while peek(data, at, end) == stack[depth - 1, _CLOSER]:
            depth -= 1
            closed = stack[depth, _NODE]
            if closed != _NO_NODE:
                if nodes[closed, _PART] == EVENT_LIST and row == envelope:
                    return end + 1, envelope  # So a regular message without events surely lacks their list.
                ends[closed, row if nodes[closed, _PART] >= EVENT else envelope] = at + 1
            if depth == 0:
                _note_gap(layout, gaps, gap_start, at + 1, wide(_END_OF_LAYOUT), row + 1 - envelope)
                # The first gap is filled in last, so that a walk that fails leaves no layout.
                layout[0, _GAP_LENGTH] = first_gap_length if gaps < _MAX_GAPS else 0
                return at + 1, row + 1
            at = after_spaces(data, at + 1, end)
        at, node = _next_entry(data, at, end, nodes, keys, stack, depth - 1)
        if at >= end:
            return end + 1, envelope


@helper
def _start_row(
    nodes: Places,
    starts: Places,
    ends: Places,
    is_nested: Mask,
    envelopes: Numbers,
    row: int,
    envelope: int,
    for_walk: bool,
) -> None:
    """Clears the nodes that will be read. A walk needs the others too, to see a key that comes twice."""
    place = np.uint64(row)
    envelopes[place] = envelope
    for node in range(np.uint64(len(nodes))):
        is_of_this_row = (nodes[node, _PART] >= EVENT) == (row != envelope)
        if is_of_this_row & (for_walk | (nodes[node, _IS_READ] != 0)):
            starts[node, place] = ends[node, place] = 0
            is_nested[node, place] = False


@helper
def _single_value(data: Bytes, start: int, end: int, first: int) -> tuple[int, int, int]:
    """The place after it, and where its text starts and ends. The text of null is empty."""
    if first == _QUOTE:
        at = after_string(data, start, end)
        return at, start + 1, at - 1
    at = after_number(data, start, end) if first <= _NINE else after_word(data, start, end, True)
    return at, start, start if first == _N else at


@helper
def _next_entry(
    data: Bytes, at: int, end: int, nodes: Places, keys: Bytes, stack: Numbers, top: int
) -> tuple[int, int]:
    """Passes the comma and the key. Returns the place of the value, and its node."""
    parent = stack[top, _NODE]
    entries = stack[top, _ENTRIES]
    stack[top, _ENTRIES] += 1
    if entries:
        at = after_spaces(data, at + 1, end) if peek(data, at, end) == _COMMA else end + 1
    if stack[top, _CLOSER] == _CLOSE_LIST:
        return at, _child_at(nodes, parent, entries)
    key = at
    at = after_string(data, key, end)
    if at > end:
        return at, wide(_NO_NODE)
    node = _child_named(data, key + 1, at - key - 2, nodes, keys, parent)
    at = after_spaces(data, at, end)
    return after_spaces(data, at + 1, end) if peek(data, at, end) == _COLON else end + 1, node


@helper
def _child_at(nodes: Places, parent: int, index: int) -> int:
    if parent != _NO_NODE:
        for child in range(nodes[parent, _FIRST_CHILD], nodes[parent, _END_CHILD]):
            if nodes[child, _INDEX] == index or nodes[child, _PART] == EVENT:
                return wide(child)
    return wide(_NO_NODE)


@helper
def _child_named(data: Bytes, start: int, length: int, nodes: Places, keys: Bytes, parent: int) -> int:
    if parent != _NO_NODE:
        for child in range(np.uint32(nodes[parent, _FIRST_CHILD]), np.uint32(nodes[parent, _END_CHILD])):
            if nodes[child, _KEY_LENGTH] == length:
                key = wide(nodes[child, _KEY_START])
                differences = 0
                for place in range(length):
                    differences |= byte_at(data, start + place) ^ byte_at(keys, key + place)
                if not differences:
                    return wide(child)
    return wide(_NO_NODE)
