"""What the routes know beyond the store: the newest commit, who waits for the next, and what is wrong just now."""

import asyncio
import secrets
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic, time
from typing import Literal

from engine.messages.types import Message
from publishers.history.database import Database
from publishers.history.figures import overdue_at
from publishers.history.log import Page
from publishers.history.store import Snapshot
from publishers.web.events import EventPage

Part = Literal["kafka", "store", "end_of_day"]
BEHIND_AFTER_S = 2.0
_RECENT_MESSAGES = 20_000


@dataclass(frozen=True)
class BookStatus:
    """What a book's worker says of it. None is what nobody has said."""

    running: bool | None = None
    edition: str | None = None
    lag: int | None = None
    """Input messages that it has not read."""
    clock: Literal["wall", "event"] | None = None
    clock_ts: str | None = None
    """How far the book's own time has come."""
    delay_s: float = 0.0


class Live:
    """It is changed on the event loop only. Other threads may read it, since its values are replaced whole."""

    def __init__(self, database: Database, now: Snapshot, source: str, is_recorded: bool) -> None:
        """`source` names the topic or the files. If `is_recorded`, nothing more will come."""
        self.database, self.now, self.source, self.is_recorded = database, now, source, is_recorded
        self.run = secrets.token_hex(4)
        """Tells this process's versions from those of the last."""
        self.faults: dict[Part, str] = {}
        self.unread = 0
        self.caught_up_at: float | None = None
        """When, on the monotonic clock, the last committed message had been stored."""
        self.books: dict[str, BookStatus] = {}
        self.rejects: dict[str, Sequence[Message]] = {}
        self.audit: dict[str, Message] = {}
        """By book: its newest audit records and what waits. They are read only while the board asks for them."""
        self.audit_asked_at: float | None = None
        self.counts: Counter[str] = Counter()
        self.stream_clients = 0
        self.is_stopping = False
        self._recent: deque[EventPage] = deque()
        self._recent_messages = 0
        self._news = asyncio.Event()

    def publish(self, now: Snapshot, pages: Sequence[Page] = ()) -> None:
        """Makes a commit known."""
        self.now = now
        self._recent.extend(map(EventPage, pages))
        self._recent_messages += sum(len(page.lines) for page in pages)
        while self._recent_messages > _RECENT_MESSAGES:
            self._recent_messages -= len(self._recent.popleft().page.lines)
        self._wake()

    def set_fault(self, part: Part, words: str | None) -> None:
        others = {name: text for name, text in self.faults.items() if name != part}
        self.faults = others | {part: words} if words else others

    def stop(self) -> None:
        self.is_stopping = True
        self._wake()

    def _wake(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    async def wait(self, timeout_s: float) -> None:
        """Returns at the next commit, or after this long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._news.wait()

    def recent_page_with(self, position: int) -> EventPage | None:
        return next((each for each in reversed(self._recent) if each.page.first <= position), None)

    @property
    def outage(self) -> str | None:
        """Says why no figure can be taken as current, if that is so."""
        if fault := self.faults.get("store") or self.faults.get("kafka"):
            return fault
        if self.is_recorded or (self.caught_up_at and monotonic() - self.caught_up_at < BEHIND_AFTER_S):
            return None
        return "The server is catching up with Kafka" + (f": {self.unread:,} records to go." if self.unread else ".")

    def wall_time_of(self, book: str) -> float | None:
        """Returns the time that a book should have reached, or None if it does not follow the wall clock."""
        status = self.books.get(book, BookStatus())
        return None if self.is_recorded or status.clock == "event" else time() - status.delay_s

    def warning(self, state: Message) -> str | None:
        """Says why an index's figures may be old, if they may."""
        if outage := self.outage:
            return outage
        if (status := self.books.get(state["book"])) and status.running is False:
            return "No worker is running this book."
        now = self.wall_time_of(state["book"])
        due = now and overdue_at(state)
        return "A level or the close is overdue." if now and due and due < now else None
