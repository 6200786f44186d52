"""What has come too late for the engine to take in by going forward.

The engine cannot go back. It notes how far back a replay must start, and the service then does that replay: see
engine.restatement.replay. Until then, the levels that stand on those symbols carry a doubt.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec import Struct

from engine.definitions.instants import NEVER_NS

TRADING_DAYS_TAKEN_IN = 20
"""How many trading days late a day's first official close may come."""

Correcting = Literal["never", "by itself", "by an operator"]
"""Who has history replayed for late input. With "never" the engine does what it can by going forward, and rejects the
rest. That is how files replay, whose events are in order, and how the first release ran."""


class Pending(NamedTuple):
    """Late input that calls for a replay."""

    earliest_ns: int
    symbols: list[str]
    events: int
    """It grows as more comes, which shows whether a back-fill is still under way."""
    reason: str | None = None


class LateInput(Struct):
    correcting: Correcting = "never"
    earliest_ns: int = NEVER_NS
    symbols: dict[str, None] = {}
    """An ordered set."""
    events: int = 0
    under_correction: tuple[str, ...] | None = None
    """While a replay is under way beside this engine: the symbols that it corrects. Closes and opens wait for it."""
    reason: str | None = None
    """What desks are told of the restatement, if the late input has brought its own reason."""

    @property
    def doubted(self) -> tuple[str, ...]:
        """The symbols whose levels carry the doubt `late_input`."""
        corrected = self.under_correction or ()
        return tuple(self.symbols | dict.fromkeys(corrected)) if self.symbols else corrected

    @property
    def is_deferred(self) -> bool:
        return self.correcting != "never"

    def defer(self, symbols: Iterable[str], earliest_ns: int, events: int = 1, reason: str | None = None) -> None:
        """Asks for a replay from before this time."""
        self.reason = self.reason or reason
        self.symbols.update(dict.fromkeys(symbols))
        self.earliest_ns = min(self.earliest_ns, earliest_ns)
        self.events += events

    def clear(self) -> None:
        """For an engine that will see every event on time."""
        self.correcting = "never"
        self.earliest_ns = NEVER_NS
        self.symbols = {}
        self.events = 0
        self.under_correction = None
        self.reason = None

    def pending(self, more: Pending | None = None) -> Pending | None:
        if not self.symbols:
            return more
        more = more or Pending(NEVER_NS, [], 0)
        symbols = list(self.symbols | dict.fromkeys(more.symbols))
        return Pending(min(self.earliest_ns, more.earliest_ns), symbols, self.events + more.events, self.reason)
