"""`gearing check`: what a book needs, and what it, its files or its topics lack."""

import time
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from engine.definitions.instants import LAST_YEAR
from engine.errors import BookError, GearingError
from feeds.files import ReadOptions
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Prefix
from gearing.commands.reading import FILES_HELP, with_reading
from gearing.commands.terminal import progress_line
from publishers.text import printable

if TYPE_CHECKING:
    from engine.book.book import Book
    from gearing.checking.topics import TopicsReport

_DATE_HELP = "The trading day to check. By default the last in the files or in a recording on Kafka, or else today."
_KAFKA_HELP = "Also look at the book's topics, and at whether the running book would accept this file. Changes nothing."


@with_reading()
def check(
    book_path: BookPath,
    reading: ReadOptions,
    files: Annotated[list[Path] | None, typer.Argument(metavar="FILE...", help=FILES_HELP, show_default=False)] = None,
    asked_day: Annotated[
        str | None, typer.Option("--date", metavar="YYYY-MM-DD", envvar="GEARING_DATE", help=_DATE_HELP)
    ] = None,
    ahead: Annotated[
        int,
        typer.Option(
            metavar="DAYS",
            min=0,
            max=3660,
            envvar="GEARING_AHEAD",
            help="Warn of symbols, bonds and weights that will be needed this soon.",
        ),
    ] = 60,
    # It has no variable: with GEARING_KAFKA set for the whole shell, a plain `check` must still need no broker.
    kafka: Annotated[str | None, typer.Option(metavar="HOST:PORT", help=_KAFKA_HELP)] = None,
    prefix: Prefix = DEFAULT_PREFIX,
) -> None:
    """Validate a book, list the symbols that it needs, and say what it or the files lack."""
    from feeds.book_file import load_book
    from feeds.decoding.sources.topic_reader import check_schema_files
    from gearing.checking import report
    from gearing.checking.faults import faults_of
    from gearing.checking.needs import first_day, warnings_to_check

    book = load_book(book_path)
    check_schema_files(book)
    survey = None
    day = _trading_day(book, asked_day) if asked_day else None
    if files:
        from gearing.checking.survey import survey_files

        with progress_line("checked") as progress:
            survey = survey_files(book, files, reading, progress)
    live = _check_live(book, book_path, kafka, prefix) if kafka else None
    today = book.schedule.session_from(time.time_ns()).date
    day = day or max((survey and survey.last_day) or (live and live.recorded_day(book)) or today, first_day(book))

    faults = faults_of(book, supplied={*book.base_prices, *((survey and survey.series) or ())})
    errors = [f"{book_path}: {fault.text}" for fault in faults if fault.is_error]
    if survey and survey.error and not any(str(survey.error) in error for error in errors):
        errors.append(str(survey.error))
    warnings = [fault.text for fault in faults if not fault.is_error] + warnings_to_check(book, day, ahead)
    warnings += book.warnings()
    warnings += survey.warnings(day) if survey else ()
    if live:
        warnings += live.warnings
        errors += live.errors

    lines = [
        *report.describe_book(book),
        *report.describe_needs(book, day, ahead),
        *(report.describe_files(survey) if survey else report.describe_start(book)),
        *(live.lines if live else ()),
        *report.describe_findings("Warnings", warnings),
        *report.describe_findings("Errors", errors if len(errors) > 1 else []),
    ]
    if not errors and live and live.unread:
        # The status stays 0: it says whether the file would be accepted, and the fault may be the producer's.
        unread = ", and ".join(live.unread)
        lines += ["", f"The book is valid, but it cannot read its input: {unread}. Mend the source or its producer."]
    elif not errors:
        verdict = "The book is valid and the files replay" if survey else "The book is valid"
        is_suspect = survey and any(not remark.startswith("skipped") for remark in survey.remarks)
        caveat = ", with the warnings above" if warnings else ", with the remarks above" if is_suspect else ""
        lines += ["", f"{verdict}{caveat}."]
    print(printable("\n".join(lines)), flush=True)
    if errors:
        raise GearingError(errors[0])


def _check_live(book: "Book", book_path: Path, kafka: str, prefix: str) -> "TopicsReport":
    """The report on the topics, with what the running book would make of the file."""
    import logging

    from gearing.checking.topics import check_topics
    from gearing.kafka.connection import Connection
    from gearing.kafka.topics import Topics
    from gearing.live.books.edit_check import check_against_running

    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # a failure is told once, in plain words
    connection = Connection.from_environment(kafka)
    topics = Topics(prefix)
    report = check_topics(book, connection, topics)
    try:
        report.lines += ["", check_against_running(book, connection, topics, reads_its_input=not report.unread)]
    except BookError as error:
        report.errors.append(f"{book_path}: {error}")
    return report


def _trading_day(book: "Book", text: str) -> date:
    """The day itself, or the next on which the book trades."""
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise GearingError(f"--date {text}: this is not a date. Write it as 2024-01-04.") from None
    if not book.base_date <= day <= date(LAST_YEAR, 12, 31):
        raise GearingError(f"--date {text}: give a day from the book's base date, {book.base_date}, to {LAST_YEAR}.")
    return book.schedule.calendar.on_or_after(day)
