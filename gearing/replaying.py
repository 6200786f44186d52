"""Runs the engine over recorded input: files of events, a table, or an exported journal."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import Batch, Rejection, is_timed, up_to
from engine.definitions.instants import DAWN_NS, NEVER_NS, rfc3339
from engine.errors import HaltError
from engine.messages.types import Message
from engine.storage.journal import Checkpoint, Events, Player
from engine.storage.snapshot import is_of_older_release
from engine.view import EngineView
from feeds.files import EventFiles, ReadOptions
from feeds.journal_file import journal_among, read_journal
from feeds.ordering.recorded import RecordedFilter
from gearing.linking import LinkedBooks

MAX_REJECTIONS_KEPT = 10
OLDER_RELEASE = (
    "an older release wrote this journal. Where a fault has been mended since, this replay differs from what was "
    "published: see docs/guides/upgrading.md."
)


def reading_remarks(source: EventFiles) -> Iterator[str]:
    yield from (f"skipped {row}" for row in source.skipped_rows)
    if source.skipped_count:
        yield f"skipped {source.skipped_count:,} bad rows in all"
    yield from source.remarks


class Recorded:
    """What a replay puts through the engine: the events that count, and then a heartbeat."""

    def __init__(
        self, book: Book, source: EventFiles, until_ns: int | None = None, levels_from_ns: int = DAWN_NS
    ) -> None:
        """Before `levels_from_ns`, linked books build only the levels that a close or a notice may stand on."""
        self.linked = LinkedBooks(book, source, until_ns, levels_from_ns) if book.linked else None
        self._book = book = self.linked.read_as if self.linked else book
        self._source = source
        self._until_ns = until_ns
        source.must_count = True
        source.judged_until_ns = NEVER_NS if until_ns is None else until_ns
        self.filter = RecordedFilter(book)
        self.events = 0

    def __iter__(self) -> Iterator[Batch]:
        return self.linked.with_messages(self._own(), Recorded) if self.linked else self._own()

    def _own(self) -> Iterator[Batch]:
        batches = self._read()
        if (first := next(batches, None)) is not None:  # Only now have the files been read to their ends.
            yield from self.filter.counted(chain([first], batches), self._source.lookahead)
        end_ns = self._until_ns
        if end_ns is None and self._source.last_ns is not None:
            end_ns = self._book.schedule.replay_end_ns(self._source.last_ns)
        if end_ns is not None:
            yield Batch.heartbeat(end_ns)

    def _read(self) -> Iterator[Batch]:
        for batch in self._source if self._until_ns is None else up_to(self._source, self._until_ns):
            self.events += len(batch)
            yield batch


class EventReplay:
    """Iterating gives the messages, a list at a time. An index that lacks an input raises HaltError."""

    def __init__(self, book: Book, source: EventFiles, closes_only: bool = False, until_ns: int | None = None) -> None:
        self.engine = Engine(book, closes_only)
        self.source = source
        self.rejected: Counter[str] = Counter()
        self.first_rejections: list[Rejection] = []
        self._until_ns = until_ns
        self._recorded = Recorded(book, source, until_ns, NEVER_NS if closes_only else DAWN_NS)

    def __iter__(self) -> Iterator[list[Message]]:
        for batch in self._batches():
            for step in self.engine.stream(batch):
                self._note(step.rejections)
                types = [message["type"] for message in step.messages]
                if "halted" in types:
                    yield step.messages[: types.index("halted")]
                    halt = step.messages[types.index("halted")]
                    raise HaltError(f"index {halt['index']}: {halt['reason']}", halt["cure"], halt["missing"])
                yield step.messages

    def _batches(self) -> Iterator[Batch]:
        yield from self._recorded
        self._note(self._recorded.filter.unmatched)
        if self._until_ns is None and (due_ns := EngineView(self.engine).gathered_until_ns()):
            yield Batch.heartbeat(due_ns)

    def _note(self, rejections: list[Rejection]) -> None:
        self.rejected.update(rejection.reason for rejection in rejections)
        self.first_rejections += rejections[: MAX_REJECTIONS_KEPT - len(self.first_rejections)]

    def remarks(self) -> Iterator[str]:
        """After the run: what did not count, and why a run gave nothing."""
        engine, view = self.engine, EngineView(self.engine)
        counts = view.counts()
        yield from reading_remarks(self.source)
        yield from self._recorded.linked.remarks() if self._recorded.linked else ()
        for symbol, price, ts_ns in view.held_ticks():
            yield f"{symbol} {price:g} at {rfc3339(ts_ns)} is beyond max_jump, and no later tick has confirmed it."
        for rejection in self.first_rejections:
            event = rejection.event
            what = "a cancellation" if event["type"] == "cancel" else f"{event['price']:g}"
            yield f"rejected {event['symbol']} {what} at {event['ts']}: {rejection.detail}"
        if (more := self.rejected.total() - len(self.first_rejections)) > 0:
            yield f"rejected {more:,} more"
        yield from engine.take_warnings()
        skipped = Counter(counts.skipped) + self._recorded.filter.skipped
        for reason, count in skipped.items():
            first = self._recorded.filter.first_skipped.get(reason)
            why = f"The first is {first['symbol']} at {first['ts']}." if first else self.source.why_skipped(reason)
            yield f"skipped: {count:,} {SKIP_WORDS[reason]}. {why}".rstrip()
        if not self._recorded.events:
            yield "no event was found" + (" up to --until." if self._until_ns else ". The input is empty.")
        elif skipped["unused_symbol"] == self._recorded.events:
            found = ", ".join(symbol for symbol, _ in self.source.unused_symbols.most_common(5))
            yield (
                f"no event matched the book: the input has {found}, and the book uses {_some(engine.book)}. "
                "Rename them in the book, or name a file's series as SYMBOL=FILE."
            )
        elif not any(shown.seq for shown in view.all_shown()):
            yield (
                f"nothing was published: the input ends before the first open after {engine.book.base_date}. "
                "Set the book's `base_date` to the first day of the input."
            )
        elif skipped["outside_hours"] and not counts.applied_ticks:
            zone = engine.book.schedule.zone
            yield f"every tick was outside the book's hours. Times without an offset are read in {zone}."


SKIP_WORDS = {
    "unused_symbol": "on symbols that the book does not use",
    "outside_hours": "outside trading hours",
    "not_a_trading_day": "not dated on a trading day",
    "not_for_this_symbol": "of a type that their symbol does not take",
    "repeated": "resent with the same id",
    "copy": "copies from a second topic",
    "standing_by": "of a backup that stood by",
}


def _some(book: Book) -> str:
    day, calendar = book.base_date, book.schedule.calendar
    prices = (symbol for index in book.indices.values() for symbol in index.prices_on(day, calendar))
    return ", ".join(list(dict.fromkeys(symbol for symbol in prices if symbol not in book.indices))[:5])


class JournalReplay:
    """Gives what was published, halts and restatements included, on the book and calendar that the journal recorded."""

    def __init__(self, book: Book, path: Path, closes_only: bool = False, until_ns: int | None = None) -> None:
        self._book = book
        self._path = path
        self._is_older = False
        self._player = Player(closes_only)
        self._until_ns = NEVER_NS if until_ns is None else until_ns

    @property
    def engine(self) -> Engine:
        return self._player.engine

    def __iter__(self) -> Iterator[list[Message]]:
        for entry in read_journal(self._path, self._book.name):
            self._is_older |= isinstance(entry, Checkpoint) and is_of_older_release(entry.state)
            if isinstance(entry, Events):
                batch = entry.batch()
                if len(beyond := np.flatnonzero((batch.ts > self._until_ns) & is_timed(batch.kind))):
                    end = Batch.heartbeat(max(self._until_ns, EngineView(self.engine).clock_ns))
                    yield from self._player.play(Events.of(Batch.join([batch[: beyond[0]], end])))
                    return
            yield from self._player.play(entry)

    def remarks(self) -> Iterator[str]:
        if self.engine.book.document != self._book.document:
            yield "the journal recorded another version of the book, and that one was used."
        if self._is_older:
            yield OLDER_RELEASE


Replay = EventReplay | JournalReplay


def replay_files(
    book: Book,
    paths: Sequence[Path],
    reading: ReadOptions,
    closes_only: bool = False,
    until_ns: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    if journal := journal_among(paths):
        return JournalReplay(book, journal, closes_only, until_ns)
    return EventReplay(book, EventFiles(book, paths, reading, progress), closes_only, until_ns)
