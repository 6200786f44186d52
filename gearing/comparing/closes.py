"""Gathers our own closes from a replay, each with what happened on its day."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from engine.book.book import Book
from engine.definitions.events import Batch
from engine.definitions.instants import NEVER_NS
from engine.messages.ledger import Ledger
from engine.messages.types import Message
from feeds.files import EventFiles, ReadOptions
from feeds.journal_file import journal_among
from gearing.comparing.published import ProviderFiles
from gearing.replaying import EventReplay, Replay, replay_files

_WHAT_MOVES_A_CLOSE = (
    *("reset", "trigger_ignored", "split", "adjustment", "roll", "rebalance", "terminated"),
    *("restated", "last_price", "provisional"),
)


@dataclass(frozen=True, slots=True)
class Close:
    level: float
    unrounded: float
    events: tuple[str, ...]
    """The day's notices, and `last_price` if an input had no official close. They are where to look first."""


class _FilesCutShort(EventFiles):
    """The events up to an instant. Unlike `--until`, it never runs a replay on beyond the end of its input."""

    end_ns = NEVER_NS

    def __iter__(self) -> Iterator[Batch]:
        for batch in super().__iter__():
            if len(batch) and batch.ts[-1] > self.end_ns:
                yield batch[batch.ts <= self.end_ns]
                break
            yield batch
        if self.last_ns is not None:
            self.last_ns = min(self.last_ns, self.end_ns)


def replay_for(
    provider: ProviderFiles,
    book: Book,
    events: Sequence[Path] | EventFiles,
    options: ReadOptions,
    until_ns: int | None,
    progress: Callable[[int, int], None] | None,
) -> Replay:
    """Returns the replay to compare. Files stop at the provider's last day, so what they lack later does not matter.

    A journal is played whole, since it may restate a day much later. So is a table.
    """
    if isinstance(events, EventFiles):
        events.is_column_elsewhere = provider.has_column
        return EventReplay(book, events, closes_only=True, until_ns=until_ns)
    if journal_among(events):
        return replay_files(book, events, options, closes_only=True, until_ns=until_ns)
    last_day = max(book.base_date, *(max(published.closes) for published in provider.by_index.values()))
    source = _FilesCutShort(book, events, options, progress)
    source.end_ns = book.schedule.action_ns(book.schedule.calendar.shift(last_day, 1)) - 1
    source.is_column_elsewhere = provider.has_column
    return EventReplay(book, source, closes_only=True, until_ns=until_ns and min(until_ns, source.end_ns))


def closes_of(run: Iterable[Sequence[Message]], ids: Collection[str]) -> dict[str, dict[date, Close]]:
    """Returns the closes that hold after every restatement, by index and day.

    A provisional close that still waits takes their place, since an operator compares it before releasing it.
    """
    ledger, last_word = Ledger(), dict[tuple[str, str], Message]()
    for messages in run:
        own = [each for each in messages if each["index"] in ids and each["type"] != "open"]
        ledger.take(own)
        of_closes = (
            each for each in own if each["type"] in ("close", "provisional_close") or each.get("scope") == "close"
        )
        last_word |= {(each["index"], each["date"]): each for each in of_closes}

    closes: dict[str, dict[date, Close]] = {id: {} for id in ids}
    for day in ledger:
        newest = last_word.get((day.index, day.date), {})
        is_held = newest.get("type") == "provisional_close"
        if (close := newest if is_held else day.close) and close["level"] is not None:
            happened = [each["type"] for each in (*day.notices, *day.restatements)] + [close["status"]]
            happened += ["provisional"] * is_held
            events = tuple(dict.fromkeys(each for each in happened if each in _WHAT_MOVES_A_CLOSE))
            closes[day.index][date.fromisoformat(day.date)] = Close(close["level"], close["unrounded"], events)
    return closes
