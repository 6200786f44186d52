"""`gearing suspend`: stops a live book's publication, while its calculation goes on."""

from typing import Annotated

import typer

from gearing.commands.asking import checked_reason, counted, store_of
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix
from gearing.commands.terminal import remark

Indices = Annotated[
    list[str] | None,
    typer.Option(
        "--index", metavar="ID", help="Only this index and the notes on it. It may be repeated. Default: all."
    ),
]


def suspend(
    book_path: BookPath,
    kafka: Kafka,
    reason: Annotated[
        str, typer.Option(envvar="GEARING_REASON", show_default=False, help="Why, in words for the desks.")
    ],
    indices: Indices = None,
    prefix: Prefix = DEFAULT_PREFIX,
) -> None:
    """Stop publishing a live book's indices, with a `halted` message. The calculation goes on."""
    from uuid import uuid4

    from feeds.book_file import load_book
    from gearing.live.control import SuspendRequest
    from gearing.operating.requests import RunningBook

    request = SuspendRequest(uuid4().hex, tuple(indices or ()), checked_reason(reason))
    count = RunningBook.read(store_of(load_book(book_path), kafka, prefix)).ask(request).indices
    remark([f"suspended {counted(count)}. `gearing resume` ends this." if count else "nothing more was suspended."])
