"""Explains a level from files of events, a table or an exported journal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from pathlib import Path

from engine.book.links import with_symbols_of
from engine.core import Engine
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Entry, Events
from feeds.files import EventFiles, ReadOptions
from feeds.journal_file import journal_among, read_numbered
from gearing.explaining.answer import answer
from gearing.explaining.explanation import Explanation
from gearing.explaining.linked import linked_question, with_linked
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
    explanation = answer(search, [OLDER_RELEASE] * is_older)
    beneath = linked_question(question.book, explanation)
    return with_linked(explanation, beneath, None) if beneath else explanation


def from_events(question: Question, source: EventFiles) -> Explanation:
    book = question.book
    explanation = _from_own_events(question, source)
    if (beneath := linked_question(book, explanation)) is None:
        return explanation
    again = copy(source)
    again.read_for(with_symbols_of(beneath.book, [book, *book.linked.values()]))
    return with_linked(explanation, beneath, _from_own_events(beneath, again))


def _from_own_events(question: Question, source: EventFiles) -> Explanation:
    search = Search(question)
    for entry in _as_journal(question, source):
        search.take(entry)
        if search.has_passed:
            break
    skipped = [f"{count:,} {SKIP_WORDS[reason]}" for reason, count in search.view.counts().skipped.items() if count]
    counts = [f"skipped up to the end of that trading day: {', '.join(skipped)}"] if skipped else []
    return answer(search, [*reading_remarks(source), *counts])


def _as_journal(question: Question, source: EventFiles) -> Iterator[Entry]:
    book = question.book
    yield Checkpoint(book.base_date, snapshot.save(Engine(book)))
    # A linked book's levels matter only for the two trading days that may hold the answer.
    levels_from_ns = book.schedule.action_ns(book.schedule.calendar.shift(question.day, -2))
    for batch in Recorded(book if book.linked else source.book, source, levels_from_ns=levels_from_ns):
        yield Events.of(batch[batch.symbol < len(book.symbols)])  # The others are those of the books linked to it.
