"""The journal's record of who did what to a book. Playing it changes nothing."""

from typing import Any, Literal

from msgspec import Struct

Action = Literal["edit", "restate", "suspend", "resume", "release", "restore"]
Outcome = Literal["done", "waiting", "refused", "rejected", "expired"]


class Change(Struct, frozen=True):
    """One value before and after. None stands for a value that was not there, or is there no longer."""

    what: str
    old: Any = None
    new: Any = None


class Audit(Struct, frozen=True, tag="audit", omit_defaults=True):
    """It comes straight after the entry that it accounts for, if the action has one of its own."""

    action: Action | None
    """None for a request that could not be read."""
    at_ns: int
    """The wall time at which it was recorded."""
    by: str | None
    """An operator's name, or else a login and host. Only with `verified` has a signature proved it."""
    reason: str | None = None
    changes: tuple[Change, ...] = ()
    verified: bool = False
    approved_by: str | None = None
    outcome: Outcome = "done"
    request: str | None = None
    """The request's id, which joins the records of one that has waited."""
    refusal: str | None = None
