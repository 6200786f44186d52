"""A replay at a glance: one row an index, then the notices. Both show what holds after any restatements."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from math import inf

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from engine.book.book import Book
from engine.messages.ledger import Ledger
from engine.messages.sentences import describe
from engine.messages.states import follow, new_state
from engine.messages.types import Message
from publishers.terminal.restatements import marked
from publishers.text import printable

MAX_NOTICES = 20
MAX_ROWS = 40


@dataclass
class _Row:
    state: Message
    ledger: Ledger = field(default_factory=Ledger)
    levels: int = 0
    high: float = -inf
    low: float = inf
    """Of the minutes. The 0 of an ending is left to the ledger, since it may be withdrawn."""

    def take(self, message: Message) -> None:
        follow(self.state, message)
        if message["type"] == "level":
            self.levels += 1
            self.high = max(self.high, message["high"])
            if message["status"] != "terminated":
                self.low = min(self.low, message["low"])
        elif message["type"] != "open":  # The terms are not shown, and a basket's are large.
            self.ledger.take([message])

    def cells(self, decimals: int) -> Iterator[str]:
        last = self.state["level"]
        closes = [close["level"] for close in self.ledger.closes()]
        levels = closes if last is None else [*closes, last]
        extremes = max([self.high, *levels]), min([self.low, *levels])
        yield "" if last is None else f"{last:,.{decimals}f}"
        yield self.state["status"] or ""
        yield from ("" if abs(level) == inf else f"{level:,.{decimals}f}" for level in extremes)
        yield from (f"{self.levels:,}", f"{sum(bool(day.closing) for day in self.ledger):,}")


class Summary:
    """Takes a replay's messages as they come, and prints them at the end."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._rows: dict[str, _Row | None] = {}
        """None for the indices beyond MAX_ROWS, which are only counted."""
        self._notices: deque[Message] = deque(maxlen=MAX_NOTICES)
        self._notice_count = 0
        self._days: set[str] = set()

    def add(self, messages: Sequence[Message]) -> None:
        for message in messages:
            id = message["index"]
            if id not in self._rows:
                self._rows[id] = _Row(new_state(message["book"], id)) if len(self._rows) < MAX_ROWS else None
            if row := self._rows[id]:
                row.take(message)
            if message["type"] in ("level", "close", "open"):
                self._days.add(message["date"])
            else:
                self._notices.append(message)
                self._notice_count += 1

    def print(self, console: Console) -> None:
        if not self._days:
            return
        days = " to ".join(dict.fromkeys((min(self._days), max(self._days))))
        table = Table(title=Text(printable(f"{self._book.name}, {days}")), title_justify="left", box=box.SIMPLE_HEAD)
        for heading in ("Index", "Last", "Status", "High", "Low", "Levels", "Closes"):
            table.add_column(heading, justify="left" if heading in ("Index", "Status") else "right", overflow="fold")
        for id, row in self._rows.items():
            if row:
                decimals = self._book.indices[id].decimals if id in self._book.indices else 2
                table.add_row(Text(printable(id)), *row.cells(decimals))
        console.print(table)
        if len(self._rows) > MAX_ROWS:
            console.print(f"  and {len(self._rows) - MAX_ROWS:,} more indices\n")
        self._print_notices(console)
        console.print("For every message, pipe the output or add --out FILE.", style="dim")

    def _print_notices(self, console: Console) -> None:
        if not self._notices:
            return
        zone = self._book.schedule.zone
        which = (
            f"The last {MAX_NOTICES} of {self._notice_count:,} notices"
            if self._notice_count > MAX_NOTICES
            else "Notices"
        )
        table = Table(title=f"{which} ({zone} time)", title_justify="left", box=None, show_header=False)
        table.add_column(no_wrap=True)
        for notice, mark in marked(self._notices):
            when = f"{datetime.fromisoformat(notice['ts']).astimezone(zone):%Y-%m-%d %H:%M:%S}"
            words = Text(printable(mark + describe(notice, zone)))
            table.add_row(when, Text(printable(notice["index"])), words, style="dim" if mark else None)
        console.print(table, "")
