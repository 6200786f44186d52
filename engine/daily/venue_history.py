"""What the engine remembers of a symbol that keeps another market's hours.

Every price carries its venue's own trading day, and is kept as it came. A split is kept beside the prices and applied
as they are read, so one that is given late, or withdrawn, needs no price to be rewritten.
"""

from datetime import date
from math import prod

from msgspec import Struct

from engine.daily.halts import Halt
from engine.definitions.instants import DAWN_NS, NEVER_NS
from engine.methods.day import Doubt, Quote


class Blackout(Struct, frozen=True):
    """A reset of a linked index."""

    day: date
    triggered_ns: int
    blackout_ns: int
    resumes_ns: int

    @property
    def times_ns(self) -> tuple[int, int, int]:
        return self.triggered_ns, self.blackout_ns, self.resumes_ns


class Link(Struct):
    """Where an index of a linked book stands, by the messages that it has published."""

    heard_ns: int = DAWN_NS
    """The newest stamp among them."""
    awaits_replay: bool = False
    """Whether one of them has been left to a replay. The engine that has taken it in is a new one."""
    is_stale: bool = False
    doubts: tuple[Doubt, ...] = ()
    """Those of its newest level."""
    doubts_at_open: dict[date, tuple[Doubt, ...]] = {}
    halt: Halt | None = None
    """What the notes on it say for as long as it is halted or suspended."""
    ended_ns: int = NEVER_NS
    ended_on: date | None = None
    resetting: Blackout | None = None
    """From its trigger to its reset."""
    reset_level: float | None = None
    """The level of a reset that the notes have still to publish."""
    blackouts: list[Blackout] = []
    """Those of its recent days that hold."""
    unrounded: dict[date, float] = {}
    """Its closes before rounding, which its splits start from."""
    void: list[tuple[int, int]] = []
    """The spans of time whose levels a restatement has made obsolete. Each leaves out its first instant."""


class VenueHistory(Struct):
    """The recent prices of one symbol. The mappings are by the venue's trading day."""

    newest: Quote | None = None
    closes: dict[date, Quote] = {}
    """The source is "tick" for a linked index's close that is not official."""
    last_ticks: dict[date, Quote] = {}
    doubts: dict[date, tuple[Doubt, ...]] = {}
    splits: dict[date, float] = {}
    """By ex-date: what every earlier price is multiplied by."""
    refused: dict[date, float] = {}
    """The closes that `max_jump` has rejected. One that is sent again counts."""
    ticked_ns: int = DAWN_NS
    ticks_seen: int = 0
    """The kernel's count of the symbol's ticks, when `newest` was last brought up to date."""
    link: Link | None = None

    def scale(self, since: date, through: date) -> float:
        """Returns what takes a price of one day through the splits up to another, or back to an earlier one.

        A note that settles before its venue opens is restated with a close from a later day than its references.
        """
        if through < since:
            return 1 / self.scale(through, since)
        return prod((scale for day, scale in self.splits.items() if since < day <= through), start=1.0)

    def value_on(self, quote: Quote, day: date) -> float:
        return quote.value * self.scale(quote.day or day, day)

    def last_price(self, through: date) -> Quote | None:
        """Returns the close, or else the last tick, of the newest day up to this one that has either."""
        day = max((each for each in (*self.closes, *self.last_ticks) if each <= through), default=None)
        return None if day is None else self.closes.get(day) or self.last_ticks[day]

    def is_void(self, ts_ns: int) -> bool:
        return self.link is not None and any(start < ts_ns <= end for start, end in self.link.void)

    def forget_before(self, day: date, ts_ns: int) -> None:
        """Drops the days before this one, except the newest that has a price: it may have to stand in for ever."""
        kept = self.last_price(day)
        day = kept.day if kept and kept.day else day
        link = self.link or Link()
        own = (self.closes, self.last_ticks, self.doubts, self.splits, self.refused)
        for by_day in (*own, link.unrounded, link.doubts_at_open):
            for old in [each for each in by_day if each < day]:
                del by_day[old]
        link.blackouts = [each for each in link.blackouts if each.day >= day]
        link.void = [span for span in link.void if span[1] >= ts_ns]


class Revision(Struct):
    """Changed prices of venues, for which the notes are calculated again once their instant is over."""

    due_ns: int
    reasons: dict[str, str] = {}
    """By symbol."""
    restated_today: set[str] = set()
    """The linked indices whose day under way has been restated."""
    restated_days: dict[str, list[date]] = {}
    """By linked index, every day that has been restated."""


class VenueState(Struct):
    """All that the engine holds of a book's venues."""

    histories: dict[str, VenueHistory] = {}
    passed_ns: int = DAWN_NS
    """The venues' timetables have been followed through this instant."""
    proxy_refs: dict[str, dict[str, Quote]] = {}
    """By note and contract: the proxy's tick when the note's venue last stopped trading, if it was fresh then."""
    revision: Revision | None = None
