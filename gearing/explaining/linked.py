"""Follows a note to its index in a linked book, whose working then comes beneath the note's own."""

from dataclasses import replace

from engine.book.book import Book
from gearing.explaining.explanation import Explanation
from gearing.explaining.question import Question, day_begun, local, ns_of


def linked_question(book: Book, explanation: Explanation) -> Question | None:
    """Returns the question for the level or close that the note stood on. None if it is of no linked book."""
    note = book.notes.get(explanation.index)
    venue = book.venue_of.get(note.underlying) if note else None
    used = [each for working in explanation.workings[:1] for each in working.inputs if each.name == "U" and each.ts]
    if note is None or venue is None or venue.book_name not in book.linked or not used:
        return None
    linked, ts_ns = book.linked[venue.name], ns_of(str(used[0].ts))
    day = day_begun(linked.schedule, ts_ns)
    if day <= linked.base_date_of(note.underlying):
        return None
    return Question(linked, note.underlying, ts_ns, day, wants_close=ts_ns == linked.schedule.settle_ns(day))


def with_linked(explanation: Explanation, question: Question, linked: Explanation | None) -> Explanation:
    """Adds the linked book's workings, or else says how to get them."""
    used = next(float(each.value) for each in explanation.workings[0].inputs if each.name == "U")
    if linked and linked.message and linked.workings:
        revisions = [(linked.message, linked.workings), *((each.message, each.workings) for each in linked.restated)]
        # The note may have stood on a restated value. After a split none is equal, and then the first is shown.
        workings = next(
            (each for sent, each in revisions if each and any(_is(used, sent[key]) for key in ("level", "unrounded"))),
            linked.workings,
        )
        zone = f"This index is of the book {linked.book}, and its times are in {linked.timezone}."
        first = replace(workings[0], notes=[zone, *workings[0].notes, *(each.summary for each in linked.restated)])
        return replace(explanation, workings=[*explanation.workings, first, *workings[1:]])
    at = question.day if question.wants_close else local(question.book.schedule, question.at_ns)
    how = f"{question.index} is calculated by the book {question.book.name}. Explain it there, with --at {at}."
    return replace(explanation, remarks=[*explanation.remarks, how])


def _is(shown: float, sent: float) -> bool:
    return abs(shown - sent) <= 1e-13 * shown
