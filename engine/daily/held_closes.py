"""Keeps closes back until an operator releases them, as the book's `[control]` asks.

The calculation knows nothing of this, and goes on from the provisional value. Every message but a level passes the gate
here on its way out:

    message                           what happens
    close                             it is held if the rule says so, or if the close of an index beneath it is held
    restated, of a held close         it replaces what waits
    restated, by the service itself   it is held, unless `hold_close` is "never"
    restated, by an operator          it goes out, unless the close of an index beneath it is held
    a notice that follows from these  it waits with them. So does a `final_value`, which is paid on the close

A close that waits only for the index beneath it follows that index's by itself.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date
from typing import Any

from engine.book.book import Book
from engine.daily.chain import Chain
from engine.daily.market import Market
from engine.messages.outbox import STATUSES, Outbox
from engine.messages.types import HeldFor, MessageType
from engine.messages.waiting import HeldClose, HeldMessage

_OF_A_RESTATEMENT = ("scope", "old_level", "old_unrounded", "old_status", "revision", "reason", "withdrawn")
_NEVER_HELD = ("open", "halted", "disparity", "hours_changed", "restored")
_MINUTE_STATUSES = ("live", "stale", "triggered", "reset")
_ENDED: dict[str, Any] = {"level": 0.0, "unrounded": 0.0, "status": "terminated"}
"""What stands in place of the close of an index that a tick has ended."""


class HeldCloses:
    """It acts only in a live engine. What it holds is saved with the outbox's suspensions."""

    def __init__(self, book: Book, market: Market, chain: Chain, outbox: Outbox) -> None:
        self._book = book
        self._market = market
        self._chain = chain
        self._outbox = outbox
        self.is_on = True
        self.operator_restates = False
        self._restated: list[HeldMessage] = []
        outbox.gate = self._takes

    def take_restated(self) -> list[HeldMessage]:
        """Returns every `restated` since the last call as it was calculated, whether or not it has gone out."""
        restated, self._restated = self._restated, []
        return restated

    # Holding

    def _takes(self, id: str, type: MessageType, ts_ns: int, day: date, body: Mapping[str, Any]) -> bool:
        if not (self.is_on and self._chain.state.late.is_deferred) or type in _NEVER_HELD:
            return False
        held = self._outbox.suspensions.closes.get(id, {}).get(day)
        if type == "restated":
            self._restated.append(HeldMessage(id, type, ts_ns, day, dict(body)))
            return body["scope"] == "close" and self._takes_restated(held, self._restated[-1])
        if type == "close":
            held = held or HeldClose(id, day, ts_ns, {}, None)
            held.fields = dict(body)
            return self._hold(held, ts_ns, self._own_reasons(held))
        if held and (held.restated_ns is not None or type == "final_value"):
            held.notices.append(HeldMessage(id, type, ts_ns, day, {k: v for k, v in body.items() if k != "revision"}))
            return True
        return False

    def _takes_restated(self, held: HeldClose | None, restated: HeldMessage) -> bool:
        id, day, body, is_new = restated.id, restated.day, restated.body, held is None
        held = held or HeldClose(id, day, restated.ts_ns, {}, {k: v for k, v in body.items() if k.startswith("old_")})
        held.fields = {key: value for key, value in body.items() if key not in _OF_A_RESTATEMENT}
        held.restated_ns, held.reason = restated.ts_ns, body["reason"]
        held.notices = [each for each in held.notices if each.type not in body["withdrawn"]]
        were_sent = (type for type in body["withdrawn"] if held.replaces or type != "final_value")
        held.withdrawn = list(dict.fromkeys([*held.withdrawn, *were_sent]))
        if not self._hold(held, restated.ts_ns, [] if is_new and self.operator_restates else self._own_reasons(held)):
            return False
        self._chain.state.revisions[id][day.isoformat()] -= 1  # Only what is published takes a number.
        return True

    def _hold(self, held: HeldClose, now_ns: int, own_reasons: list[HeldFor]) -> bool:
        """Holds a close if there is cause, and says so. What an operator had to release stays theirs to release."""
        closes, waits = self._outbox.suspensions.closes, any(self._held_beneath(held))
        if not (own_reasons or waits or held.day in closes.get(held.id, ())):
            return False
        held.needs_operator |= bool(own_reasons) and not waits
        if held.needs_operator and not own_reasons:
            own_reasons = ["correction"]
        held.held_for = [*own_reasons, "underlying"] if waits or not own_reasons else own_reasons
        closes.setdefault(held.id, {})[held.day] = held
        held.is_announced |= self._book.has_control
        if held.is_announced:
            self._outbox.send_past_gate(held.id, "provisional_close", now_ns, held.day, self.provisional(held))
        return True

    def provisional(self, held: HeldClose) -> dict[str, Any]:
        """Returns the body of a `provisional_close`, with the provider's close as far as it is known now."""
        theirs = self._providers_close(held)
        return {**held.fields, "held_for": list(held.held_for), **({"provider_close": theirs} if theirs else {})}

    def _own_reasons(self, held: HeldClose) -> list[HeldFor]:
        control, fields = self._book.control, held.fields
        if control.hold_close == "never":
            return []
        is_compared, theirs = bool(self._book.indices[held.id].compare_with), self._providers_close(held)
        # The allowance keeps binary rounding from pushing a gap that equals the limit over it.
        is_far = theirs and abs((fields["level"] or 0) / theirs - 1) * 10_000 > control.hold_gap_bp + 1e-9
        causes: dict[HeldFor, object] = {
            "always": control.hold_close == "always",
            "correction": held.replaces,
            "not_official": fields["status"] != "official",
            "doubts": fields.get("doubts"),
            "no_provider_close": is_compared and not theirs,
            "gap": is_far,
        }
        return [reason for reason, applies in causes.items() if applies]

    def _providers_close(self, held: HeldClose) -> float | None:
        symbol = self._book.indices[held.id].compare_with
        record = next((each for each in self._market.records if each.date == held.day), None)
        return record.prices[symbol].value if symbol and record and record.has_official_close(symbol) else None

    def _held_beneath(self, held: HeldClose) -> Iterator[tuple[str, date]]:
        """Gives the held closes that this one stands on, in its own book or in a linked one."""
        book, waiting = self._book, self._outbox.suspensions
        if not (waiting.closes or waiting.provisional_links):
            return
        note = book.notes.get(held.id)
        for name, lag in (note.lags() if note else dict.fromkeys(book.underlyings[held.id], 0)).items():
            day = book.schedule.calendar.shift(held.day, -lag) if lag else held.day
            if note and name == note.underlying and "underlying_date" in held.fields:
                day = date.fromisoformat(held.fields["underlying_date"])
            if day in waiting.closes.get(name, ()) or (name, day) in waiting.provisional_links:
                yield name, day

    # Releasing

    def on_day(self, day: date, ids: Collection[str] = ()) -> list[HeldClose]:
        """Returns the closes that an operator may release together: of these indices and their notes, or else all.

        One that stands on a held close which is not among them is left out.
        """
        closes, chosen = self._outbox.suspensions.closes, dict[tuple[str, date], HeldClose]()
        named = {each for id in ids for each in (id, *self._book.notes_on.get(id, ()))}
        for id in sorted(closes.keys() & named if ids else closes, key=self._book.position_of.__getitem__):
            if (held := closes[id].get(day)) and all(each in chosen for each in self._held_beneath(held)):
                chosen[id, day] = held
        return list(chosen.values())

    def release(self, day: date, ids: Iterable[str], now_ns: int) -> None:
        for id in ids:
            self._send(self._outbox.suspensions.closes[id][day])
        self.follow_underlyings(now_ns)

    def hear_link(self, symbol: str, fields: Mapping[str, Any], now_ns: int) -> None:
        """Notes which closes of a linked index are provisional, from the details of one of its messages."""
        if fields["type"] in ("provisional_close", "close") or fields.get("scope") == "close":
            waiting, key = self._outbox.suspensions, (symbol, date.fromisoformat(fields["date"]))
            others = [each for each in waiting.provisional_links if each != key]
            waiting.provisional_links = [*others, key] if fields["type"] == "provisional_close" else others
            self.follow_underlyings(now_ns)

    def follow_underlyings(self, now_ns: int) -> None:
        """Sends the closes that have nothing left to wait for, once they are calculated on what was released."""
        waiting = [each for each in self._outbox.suspensions.held_closes() if "underlying" in each.held_for]
        if not waiting or self._market.venues.revision:
            return
        for held in sorted(waiting, key=lambda each: (each.day, self._book.position_of[each.id])):
            if any(self._held_beneath(held)) or self._chain.doubts.late(held.id):
                continue
            own_reasons = self._own_reasons(held) if held.held_for != ["underlying"] else []
            if own_reasons or held.needs_operator:
                self._hold(held, now_ns, own_reasons)
            else:
                self._send(held)

    def _send(self, held: HeldClose) -> None:
        id, outbox, closes = held.id, self._outbox, self._outbox.suspensions.closes
        del closes[id][held.day]
        if not closes[id]:
            del closes[id]
        for each in held.messages(0 if held.is_plain else self._chain.take_revision(id, held.day)):
            outbox.send_past_gate(id, each.type, each.ts_ns, each.day, each.body)
        has_ended = held.fields["level"] is None and any(each.type == "terminated" for each in held.notices)
        final = _ENDED if has_ended else held.fields
        if final["level"] is not None and self.is_newest(id, held.day):
            outbox.show(id, held.since_ns if held.replaces is None else held.restated_ns or 0, final)

    def is_newest(self, id: str, day: date) -> bool:
        """Returns whether the index has neither closed a later day nor published a level of one."""
        shown = self._outbox.shown[self._book.position_of[id]]
        if any(record.date > day and id in record.closings for record in self._market.records):
            return False
        is_minute = STATUSES[shown["status"]] in _MINUTE_STATUSES
        return not (is_minute and shown["ts"] > self._book.schedule.settle_ns(day))
