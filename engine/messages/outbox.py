"""Numbers each index's messages, and remembers the last level that each index has shown."""

from collections.abc import Callable, Collection, Mapping
from datetime import date
from functools import lru_cache
from math import isnan
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from engine.definitions.instants import rfc3339
from engine.definitions.rounding import round_half_up
from engine.messages.types import MESSAGE_VERSION, Halt, Message, MessageType, Status
from engine.messages.waiting import HeldMessage, Suspensions

STATUSES: tuple[Status | None, ...] = (
    None,
    "live",
    "stale",
    "triggered",
    "reset",
    "terminated",
    "official",
    "last_price",
)
"""Saved state stores places in this list, so it only grows."""
LIVE, STALE, TRIGGERED = (STATUSES.index(status) for status in ("live", "stale", "triggered"))
_PLACE_OF_STATUS = {status: place for place, status in enumerate(STATUSES)}

SHOWN = np.dtype([("seq", "i8"), ("ts", "i8"), ("level", "f8"), ("unrounded", "f8"), ("status", "u1")], align=True)
_date_text = lru_cache(maxsize=64)(date.isoformat)


class Outbox:
    """Every message of an engine passes through here, and waits until the step's caller takes it."""

    def __init__(self, book_name: str, decimals: Mapping[str, int], closes_only: bool) -> None:
        """`decimals` has every index of the book, in the book's order."""
        self.closes_only = closes_only
        """If so, `level` messages are counted in `seq` but never built."""
        self.messages: list[Message] = []
        self.shown = np.zeros(len(decimals), SHOWN)
        self._seq, self._ts, self._level, self._unrounded, self._status = (
            cast("list[Any]", self.shown[name].data) for name in SHOWN.names or ()
        )
        """The columns as memory views, through which one value is read or written far faster than through NumPy."""
        self.suspensions = Suspensions()
        self.gate: Callable[[str, MessageType, int, date, Mapping[str, Any]], bool] = lambda *_: False
        """It sees every message but the levels first, and returns whether it keeps that one back."""
        self._book_name = book_name
        self._scales = {id: 10.0**places for id, places in decimals.items()}
        self._ids = list(decimals)
        self._position_of = {id: position for position, id in enumerate(self._ids)}

    def take(self) -> list[Message]:
        messages = self.messages
        self.messages = []
        return messages

    def rounded(self, id: str, level: float) -> float:
        return round_half_up(level, self._scales[id])

    def send(self, id: str, type: MessageType, ts_ns: int, day: date, body: Mapping[str, object]) -> None:
        if type == "level" or not self.gate(id, type, ts_ns, day, body):
            self.send_past_gate(id, type, ts_ns, day, body)

    def send_past_gate(self, id: str, type: MessageType, ts_ns: int, day: date, body: Mapping[str, object]) -> None:
        if id in self.suspensions.reasons:
            # The 0 with which an index ends is its last word, and so is kept like a close.
            if type != "level" or body["status"] == "terminated":
                self.suspensions.held.append(HeldMessage(id, type, ts_ns, day, dict(body)))
            return
        position = self._position_of[id]
        seq = self._seq[position] = self._seq[position] + 1
        if type == "level" and self.closes_only:
            return
        self.messages.append(
            {
                "v": MESSAGE_VERSION,
                "type": type,
                "book": self._book_name,
                "index": id,
                "seq": seq,
                "ts": rfc3339(ts_ns),
                "date": _date_text(day),
                **body,
            }
        )

    def show(self, id: str, ts_ns: int, body: Mapping[str, Any]) -> None:
        """Notes the level of a message as the index's latest, unless the index is suspended."""
        if id in self.suspensions.reasons:
            return
        position = self._position_of[id]
        self._ts[position] = ts_ns
        self._level[position] = body["level"]
        self._unrounded[position] = body["unrounded"]
        self._status[position] = _PLACE_OF_STATUS[body["status"]]

    def show_close(self, id: str, day: date, ts_ns: int, body: Mapping[str, Any]) -> None:
        """Does the same for a day's close, unless that is held."""
        if not self.holds_close(id, day):
            self.show(id, ts_ns, body)

    def holds_close(self, id: str, day: date) -> bool:
        return day in self.suspensions.closes.get(id, ())

    def suspend(self, id: str, reason: str, now_ns: int, day: date) -> None:
        self.suspensions.reasons.pop(id, None)
        self.send(id, "halted", now_ns, day, suspension_halt(reason))
        self.suspensions.reasons[id] = reason

    def last_seq(self, id: str) -> int:
        return int(self._seq[self._position_of[id]])

    def jump(self, id: str, seq: int, now_ns: int, day: date, body: Mapping[str, object]) -> None:
        """Sends `restored` with this number or a higher one. A suspended index sends it too, and then says so again."""
        self._seq[self._position_of[id]] = max(self.last_seq(id), seq - 1)
        reason = self.suspensions.reasons.pop(id, None)
        self.send(id, "restored", now_ns, day, body)
        if reason is not None:
            self.suspend(id, reason, now_ns, day)

    def held_messages(self) -> list[Message]:
        """Returns what is kept back, with a `seq` of 0: each gets its number only when it is sent."""
        envelope = {"v": MESSAGE_VERSION, "book": self._book_name, "seq": 0}
        closes = (each for held in self.suspensions.held_closes() for each in held.messages(revision=1))
        return [
            {**envelope, "type": held.type, "index": held.id, "ts": rfc3339(held.ts_ns), "date": str(held.day)}
            | held.body
            for held in (*self.suspensions.held, *closes)
        ]

    def resume(self, ids: Collection[str], is_newest: Callable[[str, date], bool]) -> None:
        """Sends what was held back, with its own times and the next numbers.

        `is_newest` tells whether an index's close of a day is still its latest level.
        """
        suspensions = self.suspensions
        suspensions.reasons = {id: reason for id, reason in suspensions.reasons.items() if id not in ids}
        released = [held for held in suspensions.held if held.id in ids]
        suspensions.held = [held for held in suspensions.held if held.id not in ids]
        for held in released:
            self.send_past_gate(held.id, held.type, held.ts_ns, held.day, held.body)
            is_final = held.type in ("close", "level") or self._restates_last_close(held, released, is_newest)
            if is_final and held.ts_ns >= self._ts[self._position_of[held.id]]:  # A late release is older.
                self.show(held.id, held.ts_ns, held.body)

    @staticmethod
    def _restates_last_close(
        held: HeldMessage, released: list[HeldMessage], is_newest: Callable[[str, date], bool]
    ) -> bool:
        if held.type != "restated" or held.body["scope"] != "close" or held.body["level"] is None:
            return False
        closed = (each.day for each in released if each.id == held.id and each.type == "close")
        return held.day >= max(closed, default=date.max) or is_newest(held.id, held.day)

    def unsuspended(self, positions: NDArray[Any]) -> NDArray[np.bool_] | slice:
        """Picks out the indices among these that publish."""
        if not self.suspensions.reasons:
            return slice(None)
        return ~np.isin(positions, [self._position_of[id] for id in self.suspensions.reasons])

    def count_levels(self, positions: NDArray[Any], count: int) -> None:
        self.shown["seq"][positions[self.unsuspended(positions)]] += count

    def send_levels(
        self, positions: NDArray[Any], ts_ns: int, day: date, readings: NDArray[Any], statuses: NDArray[Any]
    ) -> list[Message]:
        """Sends the levels of one instant. There are many, so each is written as one dict: an envelope and a Level.

        The indices must not be suspended. The caller may add the fields that few levels have to what is returned.
        """
        self.count_levels(positions, 1)
        shown = self.shown
        shown["ts"][positions] = ts_ns
        shown["status"][positions] = statuses
        shown["level"][positions] = readings["level"]
        shown["unrounded"][positions] = readings["unrounded"]

        book, ids, ts, trading_day = self._book_name, self._ids, rfc3339(ts_ns), day.isoformat()
        rows = zip(
            positions.tolist(), shown["seq"][positions].tolist(), readings.tolist(), statuses.tolist(), strict=True
        )
        levels = [
            {
                "v": MESSAGE_VERSION,
                "type": "level",
                "book": book,
                "index": ids[position],
                "seq": seq,
                "ts": ts,
                "date": trading_day,
                "level": level,
                "unrounded": unrounded,
                "high": high,
                "low": low,
                "ticks": ticks,
                "underlying": None if isnan(underlying) else underlying,
                "status": STATUSES[status],
            }
            for position, seq, (level, unrounded, high, low, ticks, underlying), status in rows
        ]
        if not self.closes_only:
            self.messages += levels
        return levels


def suspension_halt(reason: str) -> Halt:
    return Halt(
        missing=None, reason=f"suspended: {reason}", cure="An operator ends this with `gearing resume`", suspended=True
    )
