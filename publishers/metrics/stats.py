"""What the live service counts for each book. The service writes on its event loop; publishers.metrics reads.

Nothing here locks: counts are plain numbers, and the view of the engine is replaced whole.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from operator import itemgetter
from time import monotonic, time_ns

from engine.book.book import Book
from engine.core import SKIP_REASONS, Engine
from engine.definitions.instants import SECOND_NS
from engine.messages.types import DOUBT_REASONS, MESSAGE_TYPES, Message
from engine.view import EngineView, FrozenView

STEPS = ("consume", "decode", "sequence", "kernel", "publish", "commit", "recovery", "replay")
STEP_BOUNDS_S = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
DELAY_BOUNDS_S = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 2.0, 5.0, 15.0, 60.0, 300.0)
UNOWNED_AFTER_S = 20.0


class Histogram:
    """Counts values by bucket, as Prometheus wants them."""

    def __init__(self, bounds: Sequence[float]) -> None:
        self.bounds = bounds
        self.counts = [0] * (len(bounds) + 1)
        """Of values up to each bound and above the one before. The last is of those above every bound."""
        self.sum = 0.0

    def add(self, value: float) -> None:
        self.counts[bisect_left(self.bounds, value)] += 1
        self.sum += value


class BookStats:
    """One worker's counts and knowledge of one book, whether or not it owns it."""

    def __init__(self, book: Book, wall_clock: bool, reject_reasons: Sequence[str]) -> None:
        self.book = book
        self.wall_clock = wall_clock
        self.started_ns = time_ns()
        self._assigned = False
        self.running = False
        """It has recovered the book's state and is reading its input."""
        self.progressed_at = monotonic()
        """When it last did a whole round: read, step and, if due, commit."""
        self.seen_running_at = monotonic()
        """When this worker last knew that some worker was running the book."""
        self.commits = 0
        """The number of the newest commit that this worker has made or heard of."""
        self.refusal: str | None = None
        """Why the edit in this worker's file is refused."""
        self.has_older_file = False
        self.fault: str | None = None
        """Why this worker has left the book to the others."""
        self.failures = 0
        self.registry_down = False
        """The book waits for a schema that the registry cannot give."""
        self.symbols_on_backup: Mapping[str, int] = {}
        """By the name of each backup source: how many symbols it has taken over."""
        self.gaps = 0
        """Warnings that the book will soon lack a bond or a year of weights."""
        self.waiting_requests = 0
        """Operators' requests that wait for a second operator."""
        self.refused_requests = 0
        self.consumed_messages = 0
        self.decoded_events = 0
        self.released_events = 0
        self.applied_late = 0
        self.waiting_events = 0
        self.late_input_since: float | None = None
        """Since when, on the monotonic clock, late input has waited for its replay."""
        # Every count starts at 0, or Prometheus would not see its first rise.
        self.rejected = Counter(dict.fromkeys(reject_reasons, 0))
        self.skipped = Counter(dict.fromkeys(SKIP_REASONS, 0))
        self.published = Counter(dict.fromkeys(MESSAGE_TYPES, 0))
        self.doubted = Counter(dict.fromkeys(DOUBT_REASONS, 0))
        self.last_levels: dict[str, Message] = {}
        """The last committed level of each index that is held against a market's, a proxy's or a provider's price."""
        self.applied_ticks = 0
        self.level_updates = 0
        self.lag: Mapping[tuple[str, int], int] = {}
        """Messages not yet read, by topic and partition."""
        self.blocked: Sequence[str] = ()
        """Input partitions that wait behind an open transaction."""
        self.state_bytes = 0
        self.journal_bytes = 0
        self.steps = {step: Histogram(STEP_BOUNDS_S) for step in STEPS}
        self.delay = Histogram(DELAY_BOUNDS_S)
        """From each instant at which levels were due to their commit."""
        self.view: FrozenView | None = None

    @property
    def book(self) -> Book:
        """The edition that this worker runs, or would run."""
        return self._book

    @book.setter
    def book(self, book: Book) -> None:
        self._book = book
        self._compared = _compared(book)

    @property
    def assigned(self) -> bool:
        """The group has given this worker the book."""
        return self._assigned

    @assigned.setter
    def assigned(self, assigned: bool) -> None:
        if assigned and not self._assigned:
            self.progressed_at = monotonic()  # time on standby is not a stall
            self.last_levels = {}
        self._assigned = assigned

    @property
    def owned(self) -> bool:
        return self.assigned and self.running

    @property
    def is_unowned(self) -> bool:
        """No worker that this one can hear of has run the book for longer than a takeover needs."""
        return not self.running and monotonic() - self.seen_running_at > UNOWNED_AFTER_S

    def feed_time_ns(self, wall_ns: int) -> int:
        """The wall clock as the book sees it: a feed with a `delay` runs that far behind."""
        return wall_ns - self.book.delay_ns

    def note_late_input(self, is_waiting: bool) -> None:
        self.late_input_since = (self.late_input_since or monotonic()) if is_waiting else None

    def timed(self, step: str, seconds: float) -> None:
        self.steps[step].add(seconds)

    def committed(self, messages: Sequence[Message], now_ns: int) -> None:
        """After each commit, with the wall clock's time."""
        self.published.update(map(itemgetter("type"), messages))
        for message in [message for message in messages if "doubts" in message]:
            self.doubted.update({doubt["reason"] for doubt in message["doubts"]})
        if compared := self._compared:
            levels = (each for each in messages if each["index"] in compared and each["type"] == "level")
            self.last_levels = self.last_levels | {level["index"]: level for level in levels}
        if self.wall_clock:
            now_s = self.feed_time_ns(now_ns) / SECOND_NS
            for ts in {message["ts"] for message in messages if message["type"] == "level"}:
                self.delay.add(max(now_s - datetime.fromisoformat(ts).timestamp(), 0.0))

    def observe(self, engine: Engine) -> None:
        """After recovery, after each commit and about once a second, and only when no message is uncommitted."""
        self.view = EngineView(engine).frozen()


def _compared(book: Book) -> set[str]:
    notes = {id for id, note in book.notes.items() if note.market or note.proxy}
    return notes | {id for id, index in book.indices.items() if index.compare_with}
