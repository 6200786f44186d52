"""One index's row on the board: its state, as engine.messages.states works it out, put into words."""

from collections import deque
from datetime import datetime, timedelta, tzinfo
from typing import Any

from engine.messages.states import follow, new_state
from engine.messages.types import Message

TREND_POINTS = 16
OVERDUE_AFTER = timedelta(minutes=1)
PLANNED, WARNING, FAULT = "bold white on blue", "bold yellow", "bold red"
"""Red is kept for what has gone wrong. A blackout has not."""

_CLOSES = ("official", "last_price")
_VENUE_WORDS = {"break": "underlying on a break", "closed": "underlying shut"}


class BoardRow:
    """Follows an index's messages, from a `latest` message or from nothing."""

    def __init__(self, book: str, index: str, zone: tzinfo) -> None:
        self.book = book
        self.index = index
        self.zone = zone
        self.trend: deque[float] = deque(maxlen=TREND_POINTS)
        self._state = new_state(book, index)
        self._is_on_old_close = False
        """Whether an earlier day's close has just been restated, and the level shown has yet to follow."""

    def take(self, message: Message) -> None:
        before = self.level_ts
        follow(self._state, message)
        self._is_on_old_close = message.get("scope") == "close" and message["date"] < self._state["date"]
        if self._state["level"] is not None and self.level_ts != before:
            self.trend.append(self._state["level"])

    @property
    def phase(self) -> str:
        return str(self._state["phase"])

    @property
    def level_ts(self) -> str | None:
        ts: str | None = self._state["level_ts"]
        return ts

    @property
    def _terms(self) -> dict[str, Any]:
        return self._state["terms"] or {}

    def number(self, level: float | None) -> str:
        """Returns a level as text, with the index's decimals."""
        return "" if level is None else f"{level:,.{self._terms.get('decimals', 2)}f}"

    @property
    def level_text(self) -> str:
        return self.number(self._state["level"])

    @property
    def change(self) -> float | None:
        """The move since the previous close. None from an open to its first level, while that close is still shown."""
        level, previous_close = self._state["level"], self._terms.get("previous_close")
        is_that_close = self.phase != "closed" and self._state["status"] in _CLOSES
        if level is None or not previous_close or is_that_close or self._is_on_old_close:
            return None
        return float(level / previous_close - 1)

    def remark(self) -> tuple[str, str]:
        """Returns words and a style for what stands beside the level shown: doubts, a note's other prices, a gap."""
        shown = self._state["shown"]
        doubts, parts = shown.get("doubts", ()), []
        if doubts:
            more = f" +{len(doubts) - 1}" * (len(doubts) > 1)
            parts.append(f"DOUBT {doubts[0]['symbol']} {doubts[0]['reason']}{more}")
        venue_words = _VENUE_WORDS.get(shown.get("underlying_phase"))
        has_fair_value = venue_words and "fair_value" in shown  # While the venue trades, it is only the level again.
        if has_fair_value:
            parts.append(f"fair {self.number(shown['fair_value'])}")
        if "disparity" in shown:
            to_fair = f" ({shown['fair_disparity']:+z.2f}% to fair)" if has_fair_value else ""
            parts.append(f"market {shown['disparity']:+z.2f}%{to_fair}")
        if "gap_bp" in shown:
            parts.append(f"{shown['gap_bp']:+z.1f} bp to provider")
        if venue_words:
            parts.append(venue_words)
        if "underlying_date" in shown and shown["underlying_date"] != shown["date"]:
            parts.append(f"underlying of {shown['underlying_date']}")
        is_beyond = self._state["beyond_limit"] and "disparity" in shown
        return ", ".join(parts), WARNING if doubts or is_beyond else "dim"

    def clock(self, ts: str | None) -> str:
        return f"{self._local(ts):%H:%M:%S}" if ts else ""

    def _local(self, ts: str) -> datetime:
        return datetime.fromisoformat(ts).astimezone(self.zone)

    def state(self, now: datetime | None = None) -> tuple[str, str]:
        """Returns words and a style for where the index stands. With `now`, silence where levels are due is a fault."""
        status, halt = self._state["status"], self._state["halt"] or {}
        match self.phase:
            case "halted" if halt.get("suspended"):
                return f"SUSPENDED: {halt['reason'].removeprefix('suspended: ')}", FAULT
            case "halted":
                missing = halt.get("all_missing") or [halt.get("missing")]
                return f"HALTED, needs {', '.join(missing)}" if missing[0] else "HALTED", FAULT
            case "ended":
                return ("ENDED at 0", FAULT) if status == "terminated" else ("retired", "dim")
            case "waiting":
                return "not started", "dim"
            case "closed" if status in _CLOSES:
                return ("closed", "dim") if status == "official" else ("closed on last price", "yellow")
        words, style, silent_until = self._trading_state()
        patience = timedelta(seconds=self._terms.get("publish_every", 60)) + OVERDUE_AFTER
        if now and silent_until and now - self._local(silent_until) > patience:
            return f"NO LEVEL for {_span(now - self._local(silent_until))}", FAULT
        return words, style

    def _trading_state(self) -> tuple[str, str, str | None]:
        """Returns words, a style, and the time from which silence would be a fault."""
        status, reset = self._state["status"], self._state["reset"] or {}
        if self.phase == "blackout":
            resumes_at = reset.get("resumes_at")
            return f"BLACKOUT, resumes {self.clock(resumes_at)}", PLANNED, resumes_at
        if self.phase == "triggered":
            pauses_at = reset.get("blackout_at")  # A note has no `trigger` of its own, so it may not know.
            return f"TRIGGERED, pauses {self.clock(pauses_at)}" if pauses_at else "TRIGGERED", WARNING, self.level_ts
        if not self.level_ts or status in _CLOSES:
            return "open", "green", None
        shown_at, closes_at = self._local(self.level_ts), self._terms.get("closes_at")
        if self.phase == "closed" or (closes_at and shown_at >= self._local(closes_at)):
            settles_at = self._terms.get("settles_at")
            return f"close due {self.clock(settles_at)}", "dim", settles_at
        for start, end in self._terms.get("breaks", ()):
            if shown_at < self._local(end) and (self.phase == "break" or self._local(start) <= shown_at):
                return f"break, resumes {self.clock(end)}", "dim", end
        words, style = {"stale": ("stale prices", "yellow"), "reset": ("live, just reset", "bold green")}.get(
            status or "", ("live", "green")
        )
        return words, style, self.level_ts


def _span(age: timedelta) -> str:
    minutes = int(age.total_seconds() // 60)
    return f"{minutes} min" if minutes < 120 else f"{minutes // 60} h" if age.days < 2 else f"{age.days:,} days"
