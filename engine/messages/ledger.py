"""What the published messages mean once every restatement has been applied. Every reader of history uses this.

A published message is never changed, so a later one says what no longer holds:

    message                   replaces or withdraws, for its own index and trading day only
    close                     any earlier close
    restated, scope close     the close. With a null `level`, the day has none
    restated, scope intraday  the terms
    restated, either scope    the notices of the types in `withdrawn`. Those that still hold are then sent again
    provisional_close         any earlier one. It is no close, and the next `close` or restated close ends it
    level                     nothing

The notice `restored` alone reaches other days. It withdraws all that its index has sent after `after_seq`.

Minute levels stand as they were published. The one exception is the 0 of an ending that is withdrawn.

A day depends on no other day, and on no `level`. So a store need not hold a ledger in memory: it can build the
`IndexDay` from that day's other messages, and have it take the new one. Where an index stands now is a different
question, which engine.messages.states answers.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from engine.messages.types import Envelope, Message

Body = dict[str, Any]

_ENVELOPE = frozenset(Envelope.__annotations__)
_OF_A_RESTATEMENT = frozenset(("scope", "old_level", "old_unrounded", "old_status", "revision", "reason", "withdrawn"))
_ZERO = {"level": 0.0, "unrounded": 0.0, "status": "terminated"}


def body_of(message: Message) -> Body:
    """Returns a message without its envelope, and without the mark of a notice that was sent again."""
    return {name: value for name, value in message.items() if name not in _ENVELOPE and name != "revision"}


@dataclass(slots=True)
class IndexDay:
    """One trading day of one index, as it stands after the messages that it has taken."""

    book: str
    index: str
    date: str
    terms: Body | None = None
    """The fields of the day's `open`, with its newest references and hours."""
    opening: Message | None = None
    """The `open`, as it was published."""
    closing: Message | None = None
    """The `close` or `restated` message that holds the close. Most readers want `close`."""
    provisional: Message | None = None
    """The `provisional_close` that waits for its release. Meanwhile `close` has what was published before, if any."""
    notices: list[Message] = field(default_factory=list)
    """The notices that hold, in the order of sending. Restatements are listed apart."""
    withdrawn: list[Message] = field(default_factory=list)
    """The notices that were withdrawn, whether or not they were sent again. `retracted` tells those apart."""
    restatements: list[Message] = field(default_factory=list)
    taken: list[Message] = field(default_factory=list)
    """All of its messages but the levels."""

    def take(self, message: Message) -> list[Message]:
        """Applies the day's next message, and returns the earlier ones that it withdraws or replaces."""
        type = message["type"]
        if type in ("level", "restored"):
            return []
        self.taken.append(message)
        if type == "open":
            self.opening, self.terms = message, body_of(message)
        elif type == "close":
            return self._replace_close(message)
        elif type == "restated":
            return self._restate(message)
        elif type == "provisional_close":
            replaced, self.provisional = self.provisional, message
            return [replaced] if replaced else []
        else:
            self.notices.append(message)
            self.terms = terms_after(self.terms, message)
        return []

    def _restate(self, message: Message) -> list[Message]:
        self.restatements.append(message)
        types = message.get("withdrawn", ())
        withdrawn = [notice for notice in self.notices if notice["type"] in types]
        self.notices = [notice for notice in self.notices if notice["type"] not in types]
        self.withdrawn += withdrawn
        if message["scope"] == "intraday":
            self.terms = message["terms"]
            return withdrawn
        return withdrawn + self._replace_close(None if message["level"] is None else message)

    def _replace_close(self, closing: Message | None) -> list[Message]:
        replaced = [each for each in (self.closing, self.provisional) if each]
        self.closing, self.provisional = closing, None
        return replaced

    @property
    def revision(self) -> int:
        """How often the day has been restated, in either scope."""
        return int(self.restatements[-1].get("revision", len(self.restatements))) if self.restatements else 0

    @property
    def close(self) -> Message | None:
        """The day's final level in the form of a `close` message, with its `revision`, or None if it has none.

        An index that a tick has ended sends no close, and has a 0 here. `seq` and `ts` are those of the message that
        gave the value.
        """
        if self.closing:
            fields = {name: value for name, value in self.closing.items() if name not in _OF_A_RESTATEMENT}
        elif endings := self.of_type("terminated"):
            fields = endings[-1] | _ZERO
        else:
            return None
        return fields | {"type": "close", "revision": self.revision}

    @property
    def retracted(self) -> list[Message]:
        """The withdrawn notices that were not sent again as they had been: what desks were wrongly told."""
        seen, retracted = [_content(notice) for notice in self.notices], []
        for notice in self.withdrawn:
            if _content(notice) not in seen:
                seen.append(_content(notice))
                retracted.append(notice)
        return retracted

    def of_type(self, type: str) -> list[Message]:
        """Returns the notices of one type that hold."""
        return [notice for notice in self.notices if notice["type"] == type]

    def holds(self, message: Message) -> bool:
        """Returns whether one of the day's messages is neither withdrawn nor replaced."""
        type, seq = message["type"], message["seq"]
        if type == "level":
            later = (each for each in self.restatements if each["seq"] > seq)
            return message["status"] != "terminated" or not any("terminated" in e.get("withdrawn", ()) for e in later)
        if type != "restored" and all(each["seq"] != seq for each in self.taken):
            return False
        if type == "close":
            return self.closing is not None and self.closing["seq"] == seq
        if type == "provisional_close":
            return self.provisional is not None and self.provisional["seq"] == seq
        if type == "restated":
            return not any(each["seq"] > seq and each["scope"] == message["scope"] for each in self.restatements)
        return all(notice["seq"] != seq for notice in self.withdrawn)

    def happened_at(self, notice: Message) -> str | None:
        """Returns when the event behind one of the day's notices took place, or None if no message tells.

        It is not always `ts`: a notice that follows a restatement or a halt carries the time of sending.
        """
        type = notice["type"]
        if type in ("trigger", "blackout"):
            return str(notice["triggered_at" if type == "trigger" else "blackout_at"])
        sent = sorted((*self.withdrawn, *self.notices), key=lambda each: each["seq"])
        first = next((each for each in sent if _content(each) == _content(notice)), notice)
        if type == "reset" and (trigger := self._trigger_of(first, sent)):
            is_on_time = "revision" not in first and trigger["ts"] == trigger["triggered_at"]
            return str(first["ts"] if is_on_time else trigger["resumes_at"])
        return None if "revision" in first else str(first["ts"])

    def _trigger_of(self, reset: Message, sent: list[Message]) -> Message | None:
        """Finds the trigger by its rank, since triggers and resets take turns among the notices that hold."""
        day = IndexDay(self.book, self.index, self.date)
        for message in sorted((*sent, *self.restatements), key=lambda each: each["seq"]):
            if message["seq"] <= reset["seq"]:
                day.take(message)
        triggers, rank = day.of_type("trigger"), len(day.of_type("reset")) - 1
        return triggers[rank] if 0 <= rank < len(triggers) else None


def terms_after(terms: Body | None, notice: Message) -> Body | None:
    """Returns the terms after a notice. One that was sent again tells of the past, and changes nothing."""
    if terms is None or notice["type"] not in ("reset", "hours_changed") or "revision" in notice:
        return terms
    return terms | {name: value for name, value in body_of(notice).items() if name != "ticks_averaged"}


def _content(notice: Message) -> tuple[str, Body]:
    return notice["type"], body_of(notice)


class Ledger:
    """The trading days of any number of books and indices. Give it each index's messages in the order of `seq`.

    It keeps every message but the levels. Iterating gives the days in the order in which they were first heard of.
    """

    def __init__(self, messages: Iterable[Message] = ()) -> None:
        self._days: dict[tuple[str, str, str], IndexDay] = {}
        self.take(messages)

    def take(self, messages: Iterable[Message]) -> list[Message]:
        """Applies more messages, and returns the earlier ones that they withdraw or replace."""
        superseded: list[Message] = []
        for message in messages:
            if message["type"] == "restored":
                superseded += self._go_back(message)
            elif message["type"] not in ("level", "latest"):
                key = message["book"], message["index"], message["date"]
                day = self._days.get(key) or self._days.setdefault(key, IndexDay(*key))
                superseded += day.take(message)
        return superseded

    def _go_back(self, restored: Message) -> list[Message]:
        """Builds again, without them, each day that has messages of the lost cluster."""
        lost = []
        for key, day in list(self._days.items()):
            if key[:2] == (restored["book"], restored["index"]) and day.taken[-1]["seq"] > restored["after_seq"]:
                kept = [each for each in day.taken if each["seq"] <= restored["after_seq"]]
                lost += day.taken[len(kept) :]
                self._days[key] = IndexDay(*key)
                self.take(kept)
                if not kept:
                    del self._days[key]
        return lost

    def day(self, book: str, index: str, date: str) -> IndexDay:
        """Returns one day, such as "2024-01-08". It is empty if no message has told of it."""
        return self._days.get((book, index, date)) or IndexDay(book, index, date)

    def holds(self, message: Message) -> bool:
        """Returns whether a message that it has taken is neither withdrawn nor replaced."""
        return self.day(message["book"], message["index"], message["date"]).holds(message)

    def closes(self) -> list[Message]:
        """Returns the newest revision of each close, by date. See `IndexDay.close`."""
        return sorted((close for day in self if (close := day.close)), key=lambda close: close["date"])

    def __iter__(self) -> Iterator[IndexDay]:
        return iter(self._days.values())
