"""What a desk knows of each index's trading days, if it has applied every restatement."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from engine.messages.types import Envelope, Message, MessageType

Body = dict[str, Any]

INTRADAY_NOTICES: tuple[MessageType, ...] = ("trigger", "trigger_ignored", "blackout", "reset")
LASTING_NOTICES: tuple[MessageType, ...] = ("terminated", "split_announced", "split", "rebalance", "roll", "redemption")
_ENVELOPE = frozenset(Envelope.__annotations__)
_OF_A_RESTATEMENT = ("scope", "old_level", "old_unrounded", "old_status", "revision", "reason", "withdrawn")


@dataclass
class IndexDay:
    opening: Body | None = None
    closing: Body | None = None
    notices: list[tuple[MessageType, Body]] = field(default_factory=list)
    notices_before_close: int = 0
    """How many of the notices came before the `close` message."""

    def final_level(self) -> Body | None:
        """The close or, for an index that a tick has ended, the 0 that stands in its place."""
        for type, body in self.notices:
            if type == "terminated" and not self.closing:
                return {"level": 0.0, "unrounded": 0.0, **body, "status": "terminated"}
        return self.closing

    def of_type(self, type: MessageType) -> list[Body]:
        return [body for each, body in self.notices if each == type]


class Ledger:
    """Minute levels are not in it: once published, they stand."""

    def __init__(self) -> None:
        self.days: dict[tuple[str, str], IndexDay] = defaultdict(IndexDay)
        """By trading day and index."""

    def take(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if message["type"] != "level":
                body = {name: value for name, value in message.items() if name not in _ENVELOPE}
                self.note(message["date"], message["index"], message["type"], body)

    def note(self, day: str, id: str, type: MessageType, body: Mapping[str, Any]) -> None:
        known = self.days[day, id]
        if type == "open":
            known.opening = dict(body)
        elif type == "close":
            known.closing = dict(body)
            known.notices_before_close = len(known.notices)
        elif type == "restated":
            known.notices = [notice for notice in known.notices if notice[0] not in body["withdrawn"]]
            if body["scope"] == "intraday":
                known.opening = known.opening or body["terms"]
            else:
                closing = {name: value for name, value in body.items() if name not in _OF_A_RESTATEMENT}
                known.closing = None if closing["level"] is None else closing
        elif type in INTRADAY_NOTICES or type in LASTING_NOTICES:
            known.notices.append((type, {name: value for name, value in body.items() if name != "revision"}))
