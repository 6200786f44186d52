"""Another book's published messages, as events of a symbol that is named after the index.

This treats the other book as one more feed, on the reader's own calendar, and cannot take a level back. A note does
better with a linked book: see engine.book.links.
"""

from datetime import date
from typing import Any

from engine.book.book import MAX_PRICE
from engine.definitions.calendars import ONE_DAY
from engine.definitions.instants import FIRST_YEAR, LAST_YEAR
from engine.messages.types import MESSAGE_VERSION
from feeds.decoding.amounts import decimal_of
from feeds.decoding.reasons import BadEvent, shown
from feeds.decoding.sources.documents import Translated
from feeds.decoding.sources.formats.json_messages import JsonMessages

_PRICES = ("level", "unrounded")
_LONGEST_REASON = 1000
_LEAST_PRICE = repr(1 / MAX_PRICE)
"""Stands for the level 0 of an index that has ended, since a price must be above zero."""


class LevelMessages(JsonMessages):
    """A level is a tick, a close is a close, and a split is the corporate action that cancels its jump."""

    has_json_form = False

    def documents(self, value: bytes) -> list[Any]:
        [message] = super().documents(value)
        if not isinstance(message, dict) or message.get("v") != str(MESSAGE_VERSION):
            raise BadEvent(
                "junk", f"this is not a message of Gearing's, version {MESSAGE_VERSION}. Name a topic of levels."
            )
        if message.get("book") == self.book.name:
            return []
        match message.get("type"):
            case "level":
                return self._of_level(message)
            case "close":
                return [_close(message)]
            case "blackout" | "halted":
                return [_event(message, "stale", message.get("ts"))]
            case "restated":
                return self._of_restatement(message)
            case "split":
                return self._of_split(message)
        return []

    def _of_level(self, message: dict[str, Any]) -> list[Translated]:
        tick = _event(message, "tick", message.get("ts"))
        if message.get("status") != "stale":
            return [tick]
        # A basket may be stale and still move. Without a tick, its level is only the last one again.
        stale = _event(message, "stale", message.get("ts"))
        return [stale] if message.get("ticks") == "0" else [tick, stale]

    def _of_restatement(self, message: dict[str, Any]) -> list[Translated]:
        events = []
        if message.get("level") is not None and message.get("scope") == "close":
            events.append(_close(message))
        elif message.get("level") is not None:
            events += self._of_level(message)
        withdrawn = message.get("withdrawn")
        if isinstance(withdrawn, list) and "split" in withdrawn:
            cure = "If it is not published again with the same factor, correct it here with `gearing restate`"
            events.append(_refused(message, f"the split of {shown(message.get('date'))} was restated. {cure}."))
        if isinstance(withdrawn, list) and ("reset" in withdrawn or "terminated" in withdrawn):
            what = f"a reset or the end of this index on {shown(message.get('date'))} was withdrawn"
            cure = "If they changed an index here, cancel them with `gearing restate`"
            cure += ". A note follows such a change by itself if a [[venue]] links the index's book"
            events.append(
                _refused(message, f"{what}, but its levels since then have counted as ticks. {cure}.", "bad_price")
            )
        return events

    def _of_split(self, message: dict[str, Any]) -> list[Translated]:
        factor = decimal_of(str(message.get("factor")))
        try:
            effective = date.fromisoformat(str(message.get("effective")))
        except ValueError:
            effective = date.min
        if not factor or not FIRST_YEAR < effective.year < LAST_YEAR:
            return [_refused(message, "this split has no factor or no date. Send it as an event of the type `split`.")]
        if effective < self.book.base_date:
            return []
        # The index may close on its new scale while this book is shut, so the split is dated on the very next day.
        split = _event(message, "split", (effective + ONE_DAY).isoformat())
        # An action's price is the count of new shares for each old one, so the level is divided by it.
        split.update(dict.fromkeys(_PRICES, str(1 / factor)), id=f"split of {effective}")
        return [split]


def _event(message: dict[str, Any], type: str, ts: object) -> Translated:
    """The message's other fields stay, so that `where` can test `book`, `index` or `status`."""
    event = Translated()
    event.update(message, type=type, ts=ts, symbol=message.get("index"))
    for key in _PRICES:
        if decimal_of(str(event.get(key))) == 0:
            event[key] = _LEAST_PRICE
    return event


def _close(message: dict[str, Any]) -> Translated:
    """A close that is not official does not become so here, and one that is restated keeps its reason."""
    close = _event(message, "close", message.get("date"))
    details: dict[str, Any] = {"last_price": True} if message.get("status") == "last_price" else {}
    if message["type"] == "restated":
        reason = message.get("reason")
        details |= {"restated": True} | ({"reason": reason[:_LONGEST_REASON]} if isinstance(reason, str) else {})
    close.details = details or None
    return close


def _refused(message: dict[str, Any], detail: str, reason: str = "bad_ratio") -> Translated:
    event = _event(message, "split", message.get("ts"))
    event.refusal = BadEvent(reason, detail)
    return event
