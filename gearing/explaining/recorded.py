"""Explains a level from files of events, a table or an exported journal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from engine.book.book import Book
from engine.core import Engine
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Entry, Events
from feeds.files import EventFiles, ReadOptions
from feeds.journal_file import journal_among, read_numbered
from gearing.explaining.answer import answer
from gearing.explaining.explanation import Explanation
from gearing.explaining.question import Question
from gearing.explaining.search import Search
from gearing.replaying import OLDER_RELEASE, SKIP_WORDS, Recorded, reading_remarks


def from_files(
    question: Question, paths: Sequence[Path], reading: ReadOptions, progress: Callable[[int, int], None] | None = None
) -> Explanation:
    if journal := journal_among(paths):
        return from_numbered(question, read_numbered(journal, question.book.name))
    return from_events(question, EventFiles(question.book, paths, reading, progress))


def from_entries(question: Question, entries: Iterable[Entry]) -> Explanation:
    return from_numbered(question, ((None, entry) for entry in entries))


def from_numbered(question: Question, entries: Iterable[tuple[int | None, Entry]]) -> Explanation:
    search = Search(question)
    is_older = False
    for number, entry in entries:
        is_older |= isinstance(entry, Checkpoint) and snapshot.is_of_older_release(entry.state)
        search.take(entry, number)
    return answer(search, [OLDER_RELEASE] * is_older)


def from_events(question: Question, source: EventFiles) -> Explanation:
    search = Search(question)
    for entry in _as_journal(question.book, source):
        search.take(entry)
        if search.has_passed:
            break
    skipped = [f"{count:,} {SKIP_WORDS[reason]}" for reason, count in search.view.counts().skipped.items() if count]
    counts = [f"skipped up to the end of that trading day: {', '.join(skipped)}"] if skipped else []
    return answer(search, [*reading_remarks(source), *counts])


def _as_journal(book: Book, source: EventFiles) -> Iterator[Entry]:
    yield Checkpoint(book.base_date, snapshot.save(Engine(book)))
    yield from map(Events.of, Recorded(book, source))
