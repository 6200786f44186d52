"""`gearing apply`: edits a running book with no restart."""

from typing import Annotated

import typer

from gearing.commands.asking import Yes, checked_reason, confirmed, say_it_waits, show, store_of
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix
from gearing.commands.terminal import remark


def apply(
    book_path: BookPath,
    kafka: Kafka,
    reason: Annotated[str, typer.Option(envvar="GEARING_REASON", show_default=False, help="Why, for the audit.")],
    prefix: Prefix = DEFAULT_PREFIX,
    yes: Yes = False,
) -> None:
    """Edit a running book with no restart. Shows how the file differs and, once confirmed, the book takes it up."""
    from uuid import uuid4

    import msgspec

    from engine.storage.changes import of_books
    from feeds.book_file import load_book
    from gearing.live.books.editions import edit_request, edited_book
    from gearing.operating.requests import RunningBook
    from publishers.terminal.oversight import difference_lines

    reason, book = checked_reason(reason), load_book(book_path)
    running = RunningBook.read(store_of(book, kafka, prefix))
    if not (changes := of_books(running.book.document, book.document)):
        remark([f"nothing to change: this file is the running book {book.name}."])
        return
    show(difference_lines(msgspec.to_builtins(changes)))
    request = edit_request(uuid4().hex, reason, running.book, book)
    edited_book(request, running.engine)
    known = set(running.book.warnings())
    remark(f"warning: {each}" for each in book.warnings() if each not in known)
    running.check_worker_can_edit()
    if not confirmed(f"Apply this as {running.operator.name}?", yes):
        return
    if running.ask(request).waits:
        say_it_waits(request.id)
    else:
        remark([f"applied: {book.name} runs the edition {request.edition}."])
