"""Explains a level from the journal in Kafka. It only reads, so it is safe beside a running worker."""

from contextlib import aclosing
from dataclasses import replace
from datetime import date

from engine.errors import InputError
from gearing.explaining.answer import answer
from gearing.explaining.explanation import Explanation
from gearing.explaining.linked import linked_question, with_linked
from gearing.explaining.question import Question, day_begun
from gearing.explaining.search import Search
from gearing.kafka.provision import reaching
from gearing.live.state import BookState
from gearing.live.store import Store


async def from_kafka(question: Question, store: Store) -> Explanation:
    explanation = await _from_one_journal(question, store)
    if (beneath := linked_question(question.book, explanation)) is None:
        return explanation
    try:
        linked = await _from_one_journal(beneath, replace(store, book=beneath.book))
    except InputError:  # That book has never run under this prefix. The note's own working still stands.
        linked = None
    return with_linked(explanation, beneath, linked)


async def _from_one_journal(question: Question, store: Store) -> Explanation:
    async with reaching(store.connection):
        state = await store.recorded()
        search = await _search(question, store, state, question.day)
        explanation = answer(search)
        if explanation.message is None and search.shown_before_ns is not None:  # it had ended or halted before that day
            last_day = day_begun(question.book.schedule, search.shown_before_ns)
            explanation = answer(await _search(question, store, state, last_day))
    return explanation


async def _search(question: Question, store: Store, state: BookState, first_day: date) -> Search:
    search, bookmarks = Search(question), state.journal.bookmarks
    start = next((mark for mark in reversed(bookmarks) if mark.day <= first_day), bookmarks[0])
    number, last_restatement = start.entry, max((each.entry for each in state.restatements), default=0)
    async with aclosing(store.entries(state.journal, start)) as entries:  # type: ignore[type-var]
        async for entry in entries:
            search.take(entry, number)
            if search.has_passed and number >= last_restatement:
                break
            number += 1
    return search
