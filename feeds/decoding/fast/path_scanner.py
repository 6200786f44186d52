"""Finds the values at given paths in JSON of any nesting. It lays the paths out as a tree for path_kernel.py."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from engine.kernel.jit import compiled
from feeds.decoding.fast.byte_access import wide
from feeds.decoding.fast.field_scanners import Cells, Places
from feeds.decoding.fast.path_kernel import (
    EVENT,
    EVENT_LIST,
    IN_EVENT,
    IN_MESSAGE,
    TOWARDS_EVENTS,
    new_scratch,
    scan_records,
)

Steps = tuple[str, ...]
Mask = NDArray[np.bool_]

_BYTES_PER_ROW = {False: 16, True: 4}
"""Room is made for one row in so many bytes, by `may_be_dense`. Denser messages are not regular."""


@dataclass
class _Node:
    step: str = ""
    part: int = IN_MESSAGE
    children: dict[str, "_Node"] = field(default_factory=dict)
    number: int = 0

    def reach(self, steps: Steps, part: int) -> "_Node":
        """The node at the end of these steps. Those that are not there yet are made, with this part."""
        node = self
        for step in steps:
            node = node.children.setdefault(step, _Node(step, part))
        return node


class ScannedPaths:
    """Where the values lie. The kernel writes a row for each message, and one more for each event inside it."""

    def __init__(
        self, scanner: "PathScanner", text: bytes, message_ends: NDArray[np.int64], may_be_dense: bool
    ) -> None:
        self._scanner = scanner
        self._data = np.frombuffer(text, np.uint8)
        self.longest_message = _longest(message_ends)
        shape = (len(scanner.nodes), len(message_ends) + len(text) // _BYTES_PER_ROW[may_be_dense])
        self._starts = np.empty(shape, np.int32)
        self._ends = np.empty(shape, np.int32)
        self._is_nested = np.empty(shape, np.bool_)
        records = np.empty(shape[1], np.int64)
        envelopes = np.empty(shape[1], np.int64)
        self.is_regular = np.ones(len(message_ends), np.bool_)
        """For each record, whether its rows tell all."""
        rows = scan_records(
            self._data,
            message_ends,
            scanner.nodes,
            scanner.keys,
            *new_scratch(),
            self._starts,
            self._ends,
            self._is_nested,
            records,
            envelopes,
            self.is_regular,
        )
        self._event_rows: slice | NDArray[np.int64] = slice(rows)
        self._envelope_rows = None
        self.lacks_list = np.zeros(rows, np.bool_)
        """For each event, whether it only stands for a message that has nothing where `each` points."""
        if scanner.has_event_list:
            is_event = envelopes[:rows] != np.arange(rows)
            has_no_event = ~is_event & ~np.append(is_event[1:], False)
            self._event_rows = np.flatnonzero(is_event | has_no_event)
            self._envelope_rows = envelopes[self._event_rows]
            self.lacks_list = has_no_event[self._event_rows]
        self.message = records[self._event_rows]
        """For each event, the index of its record."""

    def cells(self, steps: Steps, in_message_only: bool, events: slice | NDArray[np.int64]) -> tuple[Cells, Mask]:
        """The text at a path for these events, empty if there is none, and whether it is a list or an object."""
        in_message, in_event = self._scanner.numbers[steps]
        if self._envelope_rows is None:
            starts, ends, is_nested = self._spans(in_message, self._event_rows, events)
        else:
            starts, ends, is_nested = self._spans(in_event, self._event_rows, events)
            has_own = (ends > starts) & ~self.lacks_list[events] & (not in_message_only)
            if not has_own.all():
                outer_starts, outer_ends, outer_is_nested = self._spans(in_message, self._envelope_rows, events)
                starts = np.where(has_own, starts, outer_starts)
                ends = np.where(has_own, ends, outer_ends)
                is_nested = np.where(has_own, is_nested, outer_is_nested)
        return Cells(self._data, starts, ends), is_nested

    def count_skips(self, is_unread: Mask) -> int:
        """Events that no source fits count one each, but a message of nothing else counts once."""
        if self._envelope_rows is None:
            return int(np.count_nonzero(is_unread))
        unread = self._envelope_rows[is_unread]
        is_partly_read = np.isin(unread, self._envelope_rows[~is_unread])
        return int(np.count_nonzero(is_partly_read)) + len(np.unique(unread[~is_partly_read]))

    def _spans(
        self, node: int, rows: slice | NDArray[np.int64], events: slice | NDArray[np.int64]
    ) -> tuple[Places, Places, Mask]:
        if not isinstance(rows, slice):
            rows, events = rows[events], slice(None)
        return self._starts[node][rows][events], self._ends[node][rows][events], self._is_nested[node][rows][events]


@compiled
def _longest(ends: NDArray[np.int64]) -> int:
    longest = start = wide(0)
    for end in ends:
        longest = max(longest, end - start)
        start = end
    return longest


class PathScanner:
    """The tree of some paths, laid out for the kernel. No path may lead into the list that `each` names."""

    def __init__(self, paths: Sequence[Steps], each: Steps = ()) -> None:
        self.has_event_list = bool(each)
        root = event = _Node()
        if each:
            event_list = root.reach(each[:-1], TOWARDS_EVENTS).reach(each[-1:], EVENT_LIST)
            event = event_list.reach(("",), EVENT)
        ends = {steps: (root.reach(steps, IN_MESSAGE), event.reach(steps, IN_EVENT)) for steps in paths}
        read = {id(node) for pair in ends.values() for node in pair}

        # In this order the children of each node stand side by side.
        in_order = [root]
        rows = []
        keys = bytearray()
        for number, node in enumerate(in_order):
            node.number = number
            key = node.step.encode(errors="replace")
            is_index = key.isdigit() and len(key) < 10 and (key == b"0" or not key.startswith(b"0"))
            children = (len(in_order), len(in_order) + len(node.children))
            rows.append((len(keys), len(key), int(key) if is_index else -1, *children, node.part, id(node) in read))
            keys += key
            in_order += node.children.values()
        self.nodes = np.array(rows, np.int32)
        self.keys = np.frombuffer(bytes(keys), np.uint8)
        self.numbers = {steps: (in_message.number, in_event.number) for steps, (in_message, in_event) in ends.items()}

    def scan(self, text: bytes, message_ends: NDArray[np.int64], may_be_dense: bool = False) -> ScannedPaths:
        return ScannedPaths(self, text, np.require(message_ends, np.int64, ["C", "W"]), may_be_dense)
