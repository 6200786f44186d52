"""Messages that have been calculated and are not yet published: those of suspended indices, and held closes."""

from collections.abc import Iterator
from datetime import date
from typing import Any

from msgspec import Struct

from engine.messages.types import HeldFor, MessageType


class HeldMessage(Struct, frozen=True):
    id: str
    type: MessageType
    ts_ns: int
    day: date
    body: dict[str, Any]


class HeldClose(Struct):
    """A close that waits for its release, with every restatement of it since folded in."""

    id: str
    day: date
    since_ns: int
    fields: dict[str, Any]
    """Those of a `close`. With a null `level` the day is to have none."""
    replaces: dict[str, Any] | None
    """The `old_` fields of a close that is out already, and stands until this one is released."""
    held_for: list[HeldFor] = []
    needs_operator: bool = False
    """If not, it waits only for the index beneath it."""
    is_announced: bool = False
    """Desks have had a `provisional_close` of it, and so are told of each that replaces it."""
    restated_ns: int | None = None
    reason: str = ""
    withdrawn: list[str] = []
    notices: list[HeldMessage] = []
    """Those that stand or fall with it."""

    @property
    def is_plain(self) -> bool:
        """Whether a `close` says all, so that its release needs no `restated`."""
        changes_notices = self.withdrawn or any(each.type != "final_value" for each in self.notices)
        return self.replaces is None and self.fields["level"] is not None and not changes_notices

    def messages(self, revision: int) -> Iterator[HeldMessage]:
        """Gives what its release sends. `revision` is the number that a `restated` among them takes."""
        if self.replaces is None and self.fields["level"] is not None:
            yield HeldMessage(self.id, "close", self.since_ns, self.day, self.fields)
        if self.is_plain:
            yield from self.notices
            return
        was = self.replaces or {f"old_{key}": self.fields[key] for key in ("level", "unrounded", "status")}
        why = {"revision": revision, "reason": self.reason, "withdrawn": self.withdrawn}
        ts_ns = self.restated_ns or self.since_ns
        yield HeldMessage(self.id, "restated", ts_ns, self.day, {"scope": "close", **self.fields, **was, **why})
        for notice in self.notices:
            yield HeldMessage(self.id, notice.type, ts_ns, self.day, notice.body | {"revision": revision})


class Suspensions(Struct):
    """All that keeps a book's messages back. A replay of history does without it."""

    reasons: dict[str, str] = {}
    """By index whose publication an operator has stopped."""
    held: list[HeldMessage] = []
    """What those indices would have sent."""
    closes: dict[str, dict[date, HeldClose]] = {}
    """By index and trading day."""
    provisional_links: list[tuple[str, date]] = []
    """The indices of linked books whose closes of these days are held there."""

    def held_closes(self) -> Iterator[HeldClose]:
        return (held for by_day in self.closes.values() for held in by_day.values())
