"""Keeps bad input about as cheap as good input of its size, in every format.

Finding a fault is cheap. Reading on in Python through a message of junk is not, and nor is wording and publishing a
reject for each event of a flood. So there are three bounds:

- `check_entries` and `Faults.add` give up a message that is mostly junk.
- A message with many bad events gets one rejection.
- In a flood, one rejection stands for all the messages of a lot that have the same reason.

The first two depend only on the message. The third changes no verdict, only how verdicts are reported.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from engine.definitions.events import Rejection
from feeds.decoding.reasons import REASONS, BadEvent
from feeds.records import ByteColumn, Records

Numbers = NDArray[np.int64]
Rejected = list[tuple[int, Rejection]]
"""Each with the index of its message, in order."""
Explain = Callable[[int], Rejection]
"""Words the fault that has this number."""

MAX_REJECTIONS = 50
"""A message with more bad events than this gets one rejection for them all."""
MAX_LISTED = 1000
"""So many rejections in a burst are listed singly."""
MAX_SHOWN_BYTES = 4096

_REGAINED_PER_LOT = 2
_BYTES_PER_ENTRY = 4
_BYTES_PER_FAULT = 32
_MOST_FAULTS = 1000


def check_entries(count: int, size: int) -> None:
    """Raises BadEvent if a message of this size has more entries than it could have events."""
    if count > MAX_REJECTIONS + size // _BYTES_PER_ENTRY:
        raise BadEvent("junk", f"its {count:,} entries are too short to be events. Correct its producer.")


class Faults:
    """The bad events of one lot of messages. None is put into words until it is known to be listed."""

    def __init__(self, values: ByteColumn) -> None:
        self.given_up: set[int] = set()
        """The messages of which nothing counts."""
        self._values = values
        self._credit: defaultdict[int, int] = defaultdict(int)
        self._singles: list[tuple[int, int, int]] = []
        self._explanations: list[Callable[[], Rejection]] = []
        self._in_bulk: list[tuple[Numbers, Numbers, NDArray[Any], Explain]] = []

    def __bool__(self) -> bool:
        return bool(self._singles or self._in_bulk)

    def add(self, message: int, place: int, reason: str, explain: Callable[[], Rejection]) -> None:
        """Notes a fault that Python has found, which may give its message up. `place` orders all the faults."""
        self._singles.append((message, place, REASONS.index(reason)))
        self._explanations.append(explain)
        self._credit[message] -= 1
        if self._credit[message] < -MAX_REJECTIONS:
            allowed = min(MAX_REJECTIONS + self._values.size_of(message) // _BYTES_PER_FAULT, _MOST_FAULTS)
            if self._credit[message] < -allowed:
                self.given_up.add(message)

    def note_good(self, message: int) -> None:
        """Each event that Python reads without a fault buys patience for one more bad one."""
        self._credit[message] += 1

    def add_many(self, messages: Numbers, places: Numbers, reasons: NDArray[Any], explain: Explain) -> None:
        """Notes faults that a kernel has found. `reasons` are places in REASONS."""
        if len(messages):
            self._in_bulk.append((messages, places, reasons, explain))

    def are_spared(self, messages: Numbers) -> NDArray[np.bool_]:
        return ~np.isin(messages, list(self.given_up))

    def in_order(self) -> tuple[Numbers, Numbers, Explain]:
        """Returns the message and the reason of each fault, and what words it."""
        messages, places, reasons = np.array(self._singles, np.int64).reshape(-1, 3).T
        parts = [*self._in_bulk, (messages, places, reasons, lambda number: self._explanations[number]())]
        order = np.argsort(np.concatenate([part[1] for part in parts]), kind="stable")
        starts = np.cumsum([0, *(len(part[0]) for part in parts)])

        def explain(number: int) -> Rejection:
            part = int(starts.searchsorted(order[number], "right")) - 1
            return parts[part][3](int(order[number] - starts[part]))

        messages = np.concatenate([part[0] for part in parts])
        return messages[order], np.concatenate([part[2] for part in parts])[order], explain


class Refusals:
    """Turns the faults of one lot after another into rejections, each of which says how many events it stands for."""

    def __init__(self, folds_floods: bool = True) -> None:
        self._most_listed = MAX_LISTED if folds_floods else 2**62
        self._may_list = self._most_listed

    def of(self, faults: Faults, offsets: Numbers | None) -> Rejected:
        """Call it for every lot, even a faultless one: each lets a few more rejections be listed singly."""
        if faults:
            return self.settle(*faults.in_order(), offsets, faults.given_up)
        self._regain()
        return []

    def _regain(self) -> None:
        self._may_list = min(self._may_list + _REGAINED_PER_LOT, self._most_listed)

    def settle(
        self,
        messages: Numbers,
        groups: Numbers,
        explain: Explain,
        offsets: Numbers | None = None,
        given_up: set[int] | None = None,
    ) -> Rejected:
        """Takes each fault's message, in order, and a number that faults of one reason share."""
        self._regain()
        given_up = given_up or set()
        is_first = np.diff(messages, prepend=-1) != 0
        of_message = np.diff(np.flatnonzero(is_first), append=len(messages))[is_first.cumsum() - 1]
        is_crowded = (of_message > MAX_REJECTIONS) | np.isin(messages, list(given_up))
        faults = np.flatnonzero(is_first | ~is_crowded)
        counts = np.where(is_crowded, of_message, 1)[faults]

        listed = min(self._may_list, len(faults))
        self._may_list -= listed
        rows = [(fault, fault, count) for fault, count in zip(faults[:listed], counts[:listed].tolist(), strict=True)]
        faults, counts = faults[listed:], counts[listed:]
        for group in np.unique(groups[faults]).tolist():
            is_member = groups[faults] == group
            rows.append((faults[is_member][0], faults[is_member][-1], int(counts[is_member].sum())))
        worded = partial(_worded, offsets=offsets, given_up=given_up)
        return [
            (int(messages[first]), worded(explain(first), count, int(messages[first]), int(messages[last])))
            for first, last, count in sorted(rows)
        ]


def _worded(
    shown: Rejection, count: int, first: int, last: int, offsets: Numbers | None, given_up: set[int]
) -> Rejection:
    if first != last:
        last_offset = None if offsets is None else int(offsets[last])
        reach = "" if last_offset is None else f", up to offset {last_offset}"
        detail = f"{shown.detail} This stands for {count:,} bad events of this kind{reach}."
        return replace(shown, detail=detail, count=count, last_offset=last_offset)
    if first in given_up:
        detail = f"most of this message is bad, so none of it counts. The first fault: {shown.detail}"
        return replace(shown, detail=detail, count=count)
    if count > 1:
        return replace(shown, detail=f"{shown.detail} This message has {count:,} bad events in all.", count=count)
    return shown


def of_unreadable_batch(records: Records) -> Rejected:
    """The rejection of a batch that could not be taken apart, if that is what these records stand for."""
    if records.unreadable is None:
        return []
    cause, last = records.unreadable
    first = int(records.offsets[0])
    detail = f"the batch of offsets {first} to {last} {cause}, so none of it counts. Correct its producer."
    return [(0, Rejection("junk", detail, count=last - first + 1, last_offset=last if last > first else None))]


def fault_or_doubt(outcome: object) -> BadEvent:
    """Takes what Python made of an event that a kernel has refused. Were they to disagree, the book must not stop."""
    return outcome if isinstance(outcome, BadEvent) else BadEvent("junk", "this could not be read. Report it as a bug.")


def as_published(document: Any) -> dict[str, Any] | None:
    """The document as a rejection shows it, if it is a small object and can be written as JSON."""
    try:
        return document if type(document) is dict and len(orjson.dumps(document)) <= MAX_SHOWN_BYTES else None
    except orjson.JSONEncodeError:
        return None
