"""Publishes how a corrected history differs from the one that desks have."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass
from datetime import date
from typing import Any

from engine.core import Engine
from engine.latest import Latest
from engine.messages.ledger import Body, IndexDay, Ledger, body_of
from engine.messages.outbox import STATUSES
from engine.messages.types import Message, MessageType
from engine.messages.waiting import Suspensions

_NO_CLOSE: Body = dict.fromkeys(("level", "unrounded", "underlying", "status"))
_STATE_OF_THE_DAY = ("phase", "terms", "reset")
_LAST_LEVEL = ("level", "unrounded", "status")
INTRADAY_NOTICES = ("trigger", "trigger_ignored", "blackout", "reset")
_NEVER_RESTATED = ("halted", "disparity", "hours_changed", "provisional_close")
"""These tell of the service or of minute levels, so a replay is not expected to repeat them."""


@dataclass
class _Day:
    """A day of a ledger without what differs between any two runs: numbers, times of sending and revisions."""

    opening: Body | None
    closing: Body | None
    final_level: Body | None
    """The close or, for an index that a tick has ended, the 0 that stands in its place."""
    notices: list[tuple[MessageType, Body]]
    notices_before_close: int

    @classmethod
    def of(cls, day: IndexDay) -> "_Day":
        notices = [notice for notice in day.notices if notice["type"] not in _NEVER_RESTATED]
        final_level = body_of(close) if (close := day.close) else None
        return cls(
            body_of(day.opening) if day.opening else day.terms,
            final_level if day.closing else None,
            final_level,
            [(notice["type"], body_of(notice)) for notice in notices],
            sum(notice["seq"] < day.closing["seq"] for notice in notices) if day.closing else 0,
        )

    def of_type(self, type: MessageType) -> list[Body]:
        return [body for each, body in self.notices if each == type]


class Histories:
    """What desks have been told and what they should have been, with the days on which the two differ.

    Finding those days is most of the work of a long restatement, so it is done before the book has to stop for it.
    """

    def __init__(self, published: Ledger, corrected: Ledger) -> None:
        self._ledgers = published, corrected
        self._unread = {(day.book, day.index, day.date) for day in (*published, *corrected)}
        self._differing: dict[tuple[str, str], tuple[_Day, _Day]] = {}
        self.differing()

    def take(self, published: Iterable[Message] = (), corrected: Iterable[Message] = ()) -> None:
        for ledger, messages in zip(self._ledgers, map(list, (published, corrected)), strict=True):
            ledger.take(messages)
            self._unread.update((each["book"], each["index"], each["date"]) for each in messages)

    def days(self, book: str, id: str, day: str) -> tuple[_Day, _Day]:
        old, new = (_Day.of(ledger.day(book, id, day)) for ledger in self._ledgers)
        return old, new

    def differing(self) -> dict[tuple[str, str], tuple[_Day, _Day]]:
        """Returns both forms of each such day, by its date and index."""
        while self._unread:
            book, id, day = self._unread.pop()
            old, new = self._differing[day, id] = self.days(book, id, day)
            if old == new:
                del self._differing[day, id]
        return self._differing


class Differences:
    """Sends its messages through the corrected engine, which first takes over the live one's place in each sequence."""

    def __init__(self, live: Engine, corrected: Engine, reason: str, minutes_stand: bool) -> None:
        """With `minutes_stand`, a last level that differs is not by itself a reason to restate the day under way."""
        self._live = live
        self._engine = corrected
        self._reason = reason
        self._minutes_stand = minutes_stand
        self._states = {"old": self._calculated_states(live), "new": self._calculated_states(corrected)}
        self._notes_to_restate: set[str] = set()
        """A note has no notices or references of its own that would show that its index has been restated today."""
        self._corrected_shown = corrected.outbox.shown.copy()
        corrected.outbox.shown[:] = live.outbox.shown
        corrected.outbox.suspensions = deepcopy(live.outbox.suspensions)
        corrected.chain_state.revisions = deepcopy(live.chain_state.revisions)
        corrected.chain_state.restoration = live.chain_state.restoration
        corrected.intraday.side_prices.disparities[:] = live.intraday.side_prices.disparities

    @staticmethod
    def _calculated_states(engine: Engine) -> dict[str, Body]:
        """Where each index stands, suspended or not."""
        suspensions = engine.outbox.suspensions
        engine.outbox.suspensions = Suspensions()
        try:
            return {state["index"]: state for state in Latest().messages(engine, engine.book.indices)}
        finally:
            engine.outbox.suspensions = suspensions

    def publish(self, histories: Histories, first_day: date) -> None:
        engine, position_of = self._engine, self._engine.book.position_of
        if engine.session is None:
            return
        today = engine.market.today
        under_way = None if today.settled else today.date.isoformat()
        differing, first = histories.differing(), first_day.isoformat()
        keys = differing.keys() | {(under_way, id) for id in position_of if under_way}
        wanted = (key for key in keys if key[0] >= first and key[1] in position_of)
        for day, id in sorted(wanted, key=lambda key: (key[0], position_of[key[1]])):
            old, new = differing.get((day, id)) or histories.days(engine.book.name, id, day)
            caught_up = id in self._live.chain_state.halted and self._catch_up(id, day, old, new)
            if day == under_way:
                self._restate_day_under_way(id, day, old, new, caught_up)
            else:
                self._restate_close(id, day, old, new)
        for id, halt in engine.chain_state.halted.items():
            if halt != self._live.chain_state.halted.get(id):
                engine.outbox.send(id, "halted", engine.clock_ns, today.date, halt.published())

    def _catch_up(self, id: str, day: str, old: _Day, new: _Day) -> bool:
        """Sends what a halt had kept an index from sending at all, and notes it in `old`. True if it opened the day."""
        opens = bool(new.opening) and not (old.opening or old.closing or old.notices)
        if opens and new.opening:
            self._send(id, "open", day, new.opening)
            old.opening = new.opening
        if new.closing and not old.closing and old.notices == new.notices[: len(old.notices)]:
            for type, body in new.notices[len(old.notices) : new.notices_before_close]:
                self._send(id, type, day, body)
            self._send(id, "close", day, new.closing)
            for type, body in new.notices[max(new.notices_before_close, len(old.notices)) :]:
                self._send(id, type, day, body)
            self._show_close(id, day, new.closing)
            old.closing = old.final_level = new.closing
            old.notices = new.notices
        elif opens and not any(type in INTRADAY_NOTICES or type == "terminated" for type, _ in new.notices):
            for type, body in new.notices:
                self._send(id, type, day, body)
            old.notices = new.notices
        return opens

    def _restate_close(self, id: str, day: str, old: _Day, new: _Day) -> None:
        was, now = old.final_level or _NO_CLOSE, new.final_level or _NO_CLOSE
        if _without_doubts(was) != _without_doubts(now) or _changed_types(old, new):
            # An index that a tick has ended has no close. Its `terminated` notice says that it is worth 0.
            self._restate(id, day, was, new.closing or _NO_CLOSE, old, new)
            self._show_close(id, day, now)

    def _restate_day_under_way(self, id: str, day: str, old: _Day, new: _Day, caught_up: bool) -> None:
        was, now = (self._states[which][id] for which in ("old", "new"))
        if not _changed_types(old, new):
            has_nothing_today = was["phase"] == now["phase"] and now["phase"] in ("ended", "halted")
            compared = _STATE_OF_THE_DAY if self._minutes_stand else _STATE_OF_THE_DAY + _LAST_LEVEL
            is_same = all(_essence(was[key]) == _essence(now[key]) for key in compared)
            if caught_up or has_nothing_today or (is_same and id not in self._notes_to_restate):
                return
        self._notes_to_restate.update(self._engine.book.notes_on.get(id, ()))
        body = {"scope": "intraday", "underlying": None} | {key: now[key] for key in _LAST_LEVEL + _STATE_OF_THE_DAY}
        self._restate(id, day, was, body, old, new)
        self._show_corrected(id)

    def _restate(self, id: str, day: str, was: Body, now: Body, old: _Day, new: _Day) -> None:
        """Notices are withdrawn by type. So all of that type that hold are sent after it, with its `revision`."""
        engine, changed = self._engine, _changed_types(old, new)
        withdrawn = [type for type in changed if old.of_type(type)]
        revision = engine.chain.restate(id, date.fromisoformat(day), was, now, self._reason, engine.clock_ns, withdrawn)
        for type, body in new.notices:
            if type in changed:
                self._send(id, type, day, body | {"revision": revision})

    def _show_close(self, id: str, day: str, closing: Body) -> None:
        """A close is an index's latest level until it has published one of a later day."""
        engine = self._engine
        shown = engine.outbox.shown[engine.book.position_of[id]]
        is_minute = STATUSES[shown["status"]] in ("live", "stale", "triggered", "reset")
        if is_minute and shown["ts"] > engine.book.schedule.settle_ns(date.fromisoformat(day)):
            return
        if engine.outbox.holds_close(id, date.fromisoformat(day)):
            return
        if closing["level"] is None:
            self._show_corrected(id)
        else:
            engine.outbox.show(id, engine.clock_ns, closing)

    def _show_corrected(self, id: str) -> None:
        outbox, position = self._engine.outbox, self._engine.book.position_of[id]
        if id not in outbox.suspensions.reasons:
            self._corrected_shown["seq"][position] = outbox.shown["seq"][position]
            outbox.shown[position] = self._corrected_shown[position]

    def _send(self, id: str, type: MessageType, day: str, body: Body) -> None:
        self._engine.outbox.send(id, type, self._engine.clock_ns, date.fromisoformat(day), body)


def _changed_types(old: _Day, new: _Day) -> list[MessageType]:
    if old.notices == new.notices:
        return []
    types = dict.fromkeys(type for type, _ in (*old.notices, *new.notices))
    return [type for type in types if old.of_type(type) != new.of_type(type)]


def _without_doubts(body: Body) -> Body:
    return {key: value for key, value in body.items() if key != "doubts"}


def _essence(value: Any) -> Any:
    return _without_doubts(value) if isinstance(value, dict) else value
