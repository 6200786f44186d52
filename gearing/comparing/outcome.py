"""A whole comparison, from the files to the verdict. The command and `gearing.compare` both call it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from engine.book.book import Book
from engine.definitions.instants import from_rfc3339
from engine.errors import GearingError, HaltError
from engine.messages.types import Message
from feeds.files import EventFiles, ReadOptions
from feeds.files.file_argument import file_argument_of
from gearing.comparing.closes import closes_of, replay_for
from gearing.comparing.comparison import Comparison, compare_index
from gearing.comparing.published import ProviderFiles
from gearing.comparing.table import as_dict
from gearing.replaying import EventReplay


@dataclass(frozen=True, repr=False)
class Outcome:
    """A book's closes against those that the provider published."""

    book: str
    indices: list[Comparison]
    remarks: list[str]
    """What was skipped or rejected, in the input and in the provider's files."""
    is_only_the_providers: Callable[[str], bool] = field(compare=False)
    """Whether a column is in the provider's files and in no file of the input."""

    @property
    def agrees(self) -> bool:
        """Whether every close that was compared is within the tolerance."""
        return not any(each.first_beyond for each in self.indices)

    def to_dict(self) -> dict[str, Any]:
        """Returns the object that `gearing compare --json` prints."""
        return {"book": self.book, "agrees": self.agrees, "indices": [as_dict(each) for each in self.indices]}

    def __repr__(self) -> str:
        return f"Outcome(book={self.book!r}, agrees={self.agrees}, indices={[each.index for each in self.indices]})"


def compare_closes(
    book: Book,
    events: Sequence[Path] | EventFiles | Callable[[date], Sequence[Message]],
    against: Sequence[str],
    reading: ReadOptions,
    tolerance_bp: float = 1.0,
    rounding: float | None = None,
    until_ns: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    on_remark: Callable[[Sequence[str]], None] = lambda remarks: None,
) -> Outcome:
    """Replays files, a journal or a table from `events_from_table`, and compares each index that `against` names.

    `events` may also be a function that gives the messages that the service has published from a day on.
    `on_remark` gets the remarks as they arise, since they may explain an error that follows. Raises InputError, or
    HaltError if an index lacks an input.
    """
    _check_amount("--tolerance-bp", tolerance_bp)
    _check_amount("--rounding", rounding or 0)
    arguments = [*against, *(map(str, events) if isinstance(events, Sequence) else ())]
    if [file_argument_of(argument).path for argument in arguments].count(Path("-")) > 1:
        raise GearingError("standard input can be read only once. Name - once, or save it to a file.")
    provider = ProviderFiles(book, against, reading)
    on_remark(remarks := list(provider.remarks()))
    run, of_the_run = None, []
    if callable(events):
        messages = events(min(min(each.closes) for each in provider.by_index.values()))
        in_time = [each for each in messages if until_ns is None or from_rfc3339(each["ts"]) <= until_ns]
        ours = closes_of([in_time], provider.by_index)
    else:
        run = replay_for(provider, book, events, reading, until_ns, progress)
        try:
            ours = closes_of(run, provider.by_index)
        except HaltError:
            on_remark(list(run.remarks()))  # The missing value may be among what was skipped.
            raise
        on_remark(of_the_run := list(run.remarks()))
    indices = [
        compare_index(book, id, ours[id], each, tolerance_bp, rounding) for id, each in provider.by_index.items()
    ]

    def is_only_the_providers(column: str) -> bool:
        return provider.has_column(column) and not (isinstance(run, EventReplay) and run.source.has_column(column))

    return Outcome(book.name, indices, [*remarks, *of_the_run], is_only_the_providers)


def _check_amount(option: str, value: float) -> None:
    # Nothing is ever more than NaN, so that would pass every comparison.
    if not (math.isfinite(value) and value >= 0):
        raise GearingError(f"{option} {value}: this is out of range. Give a number of 0 or more.")
