"""The Python API, for notebooks and for desks' own tests. Use it through `import gearing`."""

import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Protocol

from engine.book.book import Book
from engine.errors import BookError, HaltError, InputError
from engine.messages.ledger import Ledger
from feeds import book_file
from feeds.decoding.decoder import parse_time
from feeds.files import ReadOptions, events_from_table
from feeds.files.options import DEFAULTS
from gearing import replaying
from gearing.comparing.outcome import Outcome, compare_closes
from gearing.explaining.explanation import Explanation
from gearing.explaining.question import Question
from gearing.explaining.recorded import from_events, from_files
from publishers.files import to_table


class _Frame(Protocol):
    """An Arrow table, or a pandas or polars DataFrame."""

    @property
    def columns(self) -> Any: ...


_File = str | os.PathLike[str]
_BookSource = Book | _File | Mapping[str, Any]
_Events = _File | Iterable[_File] | Iterable[Mapping[str, Any]] | _Frame


@dataclass(frozen=True, repr=False)
class Replay:
    messages: list[dict[str, Any]]
    """The objects that `gearing replay` prints."""
    remarks: list[str]
    """What was skipped or rejected, and why a run gave nothing. Empty if every event counted."""

    def table(self) -> Any:
        """The messages as a pyarrow Table, with the columns of `gearing replay --out FILE.parquet`."""
        return to_table(self.messages)

    def closes(self) -> Any:
        """The closes as a pyarrow Table: `date`, and a column for each index. A restated close has its newest value."""
        import pyarrow as pa

        columns: dict[str, dict[str, float]] = {message["index"]: {} for message in self.messages}
        for close in Ledger(self.messages).closes():
            columns[close["index"]][close["date"]] = close["level"]
        days = sorted({day for levels in columns.values() for day in levels})
        arrays = [pa.array([levels.get(day) for day in days], pa.float64()) for levels in columns.values()]
        return pa.table([pa.array(days, pa.string()).cast(pa.date32()), *arrays], ["date", *columns])

    def __repr__(self) -> str:
        return f"Replay({len(self.messages):,} messages, remarks={self.remarks!r})"


def load_book(source: _File | Mapping[str, Any]) -> Book:
    """From a path, TOML text (a string of several lines) or a dict of the same tables. Raises BookError."""
    if isinstance(source, Mapping):
        return Book(source)
    if isinstance(source, str) and "\n" in source:
        try:
            return Book(tomllib.loads(source.removeprefix("\ufeff")))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise BookError(f"the text is not valid TOML: {error}. Compare it with `gearing init`'s books.") from None
    if not isinstance(source, str | os.PathLike):
        raise BookError(f"a {type(source).__name__} is not a book. Give a path, TOML text or a dict.")
    return book_file.load_book(Path(source))


def replay(
    book: _BookSource,
    events: _Events,
    *,
    closes_only: bool = False,
    until: str | date | None = None,
    reading: ReadOptions = DEFAULTS,
) -> Replay:
    """Runs the engine on a file, a list of files, an exported journal, or a table.

    Raises InputError for a bad row, and HaltError if an index lacks a price or a rate.
    """
    book, events = _loaded(book), _listed(events)
    until_ns = _until_ns(book, until)
    if paths := _paths(events):
        run = replaying.replay_files(book, paths, reading, closes_only, until_ns)
    else:
        run = replaying.EventReplay(book, events_from_table(book, events, reading), closes_only, until_ns)
    try:
        messages = [message for step in run for message in step]
    except HaltError as error:
        for remark in run.remarks():  # the missing price may be among what was skipped
            error.add_note(remark)
        raise
    return Replay(messages, list(run.remarks()))


def explain(
    book: _BookSource, events: _Events, *, at: str | date, index: str | None = None, reading: ReadOptions = DEFAULTS
) -> Explanation:
    """How a level came about: the close of a date, or the level at or last before a time. Takes `replay`'s input."""
    question, events = Question.of(_loaded(book), index, _as_text(at)), _listed(events)
    if paths := _paths(events):
        return from_files(question, paths, reading)
    return from_events(question, events_from_table(question.book, events, reading))


def compare(
    book: _BookSource,
    events: _Events,
    against: Mapping[str, _File] | _File | Iterable[_File],
    *,
    tolerance_bp: float = 1.0,
    rounding: float | None = None,
    until: str | date | None = None,
    reading: ReadOptions = DEFAULTS,
) -> Outcome:
    """Puts a provider's closes beside ours, as `gearing compare` does. Takes `replay`'s input.

    `against` gives each index's file, or is what `--against` takes: "INDEX=FILE[:COLUMN]", or a list of those.
    """
    book, events = _loaded(book), _listed(events)
    if isinstance(against, Mapping):
        against = [f"{id}={os.fspath(file)}" for id, file in against.items()]
    files = _listed(against)
    if not (isinstance(files, Sequence) and _paths(files)):
        raise InputError("it names no file", place="against", fix='Give the provider\'s files, as in {"ID": "id.csv"}')
    source = _paths(events) or events_from_table(book, events, reading)
    arguments = [os.fspath(each) for each in files]
    return compare_closes(book, source, arguments, reading, tolerance_bp, rounding, _until_ns(book, until))


def _until_ns(book: Book, until: str | date | None) -> int | None:
    try:
        return None if until is None else parse_time(_as_text(until), book.schedule)
    except InputError as error:
        raise InputError(f"until: {error}") from None


def _loaded(book: _BookSource) -> Book:
    return book if isinstance(book, Book) else load_book(book)


def _as_text(time: str | date) -> str:
    return time.isoformat() if isinstance(time, date) else str(time)


def _listed(events: Any) -> Any:
    """A generator, such as `Path.glob` gives, can be looked into only once."""
    if isinstance(events, str | os.PathLike):
        return [events]
    return list(events) if hasattr(events, "__next__") and not hasattr(events, "__arrow_c_stream__") else events


def _paths(events: Any) -> list[Path]:
    """Empty for a table."""
    are_files = isinstance(events, Sequence) and all(isinstance(each, str | os.PathLike) for each in events)
    return [Path(each) for each in events] if are_files else []
