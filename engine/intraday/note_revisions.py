"""Calculates notes again when a venue's close has come or changed, and restates what now differs.

A note's close may stand on a venue's day that is not over, so the engine keeps such days and does them again by itself.
What lies further back takes a replay, as any late input does: see engine.restatement.replay.
"""

from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple

from engine.book.book import Book
from engine.daily.chain import Chain, notices_of
from engine.daily.market import Market
from engine.daily.shared_day import SharedDay
from engine.daily.venue_history import Revision
from engine.errors import HaltError
from engine.intraday.clock import Intraday
from engine.intraday.linked_notes import blackouts_during
from engine.intraday.resets import Stage, reset_times
from engine.kernel.arrays import KernelArrays
from engine.messages.outbox import STATUSES, Outbox
from engine.messages.types import Phase
from engine.methods.day import DayRecord, Notice
from engine.methods.note import Note

_NO_LEVEL: dict[str, Any] = dict.fromkeys(("level", "unrounded", "underlying", "status"))
_ZERO: dict[str, Any] = {"level": 0.0, "unrounded": 0.0, "underlying": 0.0, "status": "terminated"}


class _Published(NamedTuple):
    """What a day of a note comes to."""

    terms: object
    final: dict[str, Any]
    """The fields of its close, or of the 0 with which it ended within the day."""
    notices: list[Notice]


class NoteRevisions:
    def __init__(
        self, book: Book, market: Market, chain: Chain, arrays: KernelArrays, outbox: Outbox, intraday: Intraday
    ) -> None:
        self._book = book
        self._market = market
        self._chain = chain
        self._arrays = arrays
        self._outbox = outbox
        self._intraday = intraday

    def revise(self, revision: Revision, now_ns: int) -> None:
        self._intraday.follow_links(now_ns)
        days = [self._chain.shared_day(*pair) for pair in pairwise(self._market.records)]
        reasons = {id: reason for symbol, reason in revision.reasons.items() for id in self._book.dependents[symbol]}
        ids = sorted(reasons, key=self._book.position_of.__getitem__)
        for id in ids:
            self._revise(self._book.notes[id], days, revision, reasons[id], now_ns)
        self._chain.advance(ids, now_ns)
        if not self._market.today.settled:
            self._intraday.stop([id for id in ids if id in self._chain.state.halted])
            self._intraday.begin(now_ns)

    def _revise(self, note: Note, days: list[SharedDay], revision: Revision, reason: str, now_ns: int) -> None:
        """Takes a note through the days that it has published again. Those that a halt has kept it from come later."""
        id, ended = note.id, self._chain.state.ended
        ended_on = ended.get(id)
        if ended_on and ended_on < days[0].day.date:
            return
        ended.pop(id, None)
        for shared in days:
            record = shared.day.record
            if not self._book.base_date_of(id) <= record.date <= (note.last_date or date.max):
                continue
            has_no_close = ended_on is not None and ended_on <= record.date and id not in record.closings
            if id not in record.openings and id not in record.closings and not has_no_close:
                return
            old = self._published(note, record, ended_on)
            try:
                self._calculate(note, shared, revision, ended_on if has_no_close else None, now_ns)
            except HaltError as error:
                self._chain.halt(id, shared.day, error, now_ns)
                return
            new = self._published(note, record, ended.get(id))
            if record.date == self._book.base_date_of(id):
                continue
            if record.settled:
                self._restate_close(id, record.date, old, new, reason, now_ns)
            else:
                self._restate_today(note, shared, old, new, note.underlying in revision.restated_today, reason, now_ns)

    def _calculate(self, note: Note, shared: SharedDay, revision: Revision, ended_on: date | None, now_ns: int) -> None:
        """Records the day's new opening and closing. `ended_on` is given if an ending had kept it from closing."""
        id, record, chain = note.id, shared.day.record, self._chain
        had_closed = record.closings.pop(id, None) is not None
        record.prices.pop(id, None)
        if id in chain.state.ended:
            record.openings.pop(id, None)
            record.blackouts.pop(id, None)
            return
        if record.date == self._book.base_date_of(id):
            chain.start(note, shared)
            return
        chain.fix_terms(note, shared)
        link = chain.link_under(id)
        if link and revision.restated_days.get(note.underlying):
            record.blackouts[id] = blackouts_during(self._book, link.blackouts, record.date, now_ns)
        ends_now = link and not record.settled and note.underlying in revision.restated_today
        if link and record.venues[note.underlying].has_ended and (ended_on == record.date or ends_now):
            chain.state.ended[id] = record.date
        elif record.settled and (had_closed or ended_on):
            chain.close(note, shared)

    def _published(self, note: Note, record: DayRecord, ended_on: date | None) -> _Published:
        opening, closing = record.openings.get(note.id), record.closings.get(note.id)
        notices = [*(opening.notices if opening else ())]
        notices += [Notice.of("blackout", reset_times(times)) for times in record.blackouts.get(note.id, ())]
        final = _NO_LEVEL
        if closing and opening:
            final = closing.fields
            notices += notices_of(closing)
        elif opening and ended_on == record.date:
            final = _ZERO
            notices += [Notice("terminated", {"underlying": 0.0}), *note.redemption_at(0.0, opening.memory)]
        return _Published(opening and (opening.terms, opening.fields), final, notices)

    def _restate_close(self, id: str, day: date, old: _Published, new: _Published, reason: str, now_ns: int) -> None:
        if (old.final, old.notices) == (new.final, new.notices):
            return
        self._restate(id, day, old, new, old.final, new.final, reason, now_ns)
        shown = self._outbox.shown[self._arrays.position_of[id]]
        has_later_level = STATUSES[shown["status"]] in ("live", "stale", "triggered", "reset")
        if new.final["level"] is not None and not (
            has_later_level and shown["ts"] > self._book.schedule.settle_ns(day)
        ):
            self._outbox.show_close(id, day, now_ns, new.final)

    def _restate_today(
        self, note: Note, shared: SharedDay, old: _Published, new: _Published, is_forced: bool, reason: str, now_ns: int
    ) -> None:
        id, intraday, state = note.id, self._intraday, self._chain.state
        if id in state.ended:
            intraday.stop([id])
        elif id not in state.halted:
            intraday.restart([id], now_ns)
        if old == new and (not is_forced or id in state.ended or id in state.halted):
            return
        shown = self._outbox.shown[self._arrays.position_of[id]]
        was = {
            "level": float(shown["level"]),
            "unrounded": float(shown["unrounded"]),
            "status": STATUSES[shown["status"]],
        }
        now = self._last_level(id, new, now_ns) or was
        phase = self._phase(id, now_ns)
        body = {"scope": "intraday", "underlying": None} | {key: now[key] for key in was} | {"phase": phase}
        body["terms"] = self._chain.open_body(id, shared) if new.terms else None
        body["reset"] = intraday.resets.times(id) if phase in ("triggered", "blackout") else None
        self._restate(id, shared.day.date, old, new, was if was["status"] else _NO_LEVEL, body, reason, now_ns)
        if now["status"]:
            self._outbox.show(id, now_ns if now is not was else int(shown["ts"]), now)

    def _last_level(self, id: str, new: _Published, now_ns: int) -> dict[str, Any] | None:
        """Returns the level that now holds. None where the note shows none, as in a blackout."""
        if id in self._chain.state.ended:
            return _ZERO
        if self._intraday.resets.stage(id) in (Stage.IDLE, Stage.BLACKOUT):
            return None
        unrounded = self._arrays.level(id)
        status = self._intraday.status(id, now_ns)
        return {"level": self._outbox.rounded(id, unrounded), "unrounded": unrounded, "status": status}

    def _phase(self, id: str, now_ns: int) -> Phase:
        state, session = self._chain.state, self._book.schedule.session(self._market.today.date)
        if id in state.ended or id in state.halted:
            return "ended" if id in state.ended else "halted"
        running: Phase = "closed" if now_ns > session.close_ns else "break" if session.in_break(now_ns) else "live"
        by_stage: tuple[Phase, ...] = ("closed", running, "triggered", "blackout")
        return by_stage[self._intraday.resets.stage(id)]

    def _restate(
        self,
        id: str,
        day: date,
        old: _Published,
        new: _Published,
        was: dict[str, Any],
        now: dict[str, Any],
        reason: str,
        now_ns: int,
    ) -> None:
        """Notices are withdrawn by type. So all of that type that hold are sent after it, with its `revision`."""
        types = dict.fromkeys(notice.type for notice in (*old.notices, *new.notices))
        changed = [type for type in types if _of_type(old, type) != _of_type(new, type)]
        revision = self._chain.restate(
            id, day, was, now, reason, now_ns, [type for type in changed if _of_type(old, type)]
        )
        for notice in new.notices:
            if notice.type in changed:
                self._outbox.send(id, notice.type, now_ns, day, notice.fields | {"revision": revision})


def _of_type(day: _Published, type: str) -> list[Notice]:
    return [notice for notice in day.notices if notice.type == type]
