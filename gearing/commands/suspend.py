"""`gearing suspend`: stops a live book's publication, while its calculation goes on."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from engine.errors import GearingError
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix
from gearing.commands.restate import MAX_REASON_CHARACTERS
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
    if not 0 < len(reason.strip()) <= MAX_REASON_CHARACTERS:
        raise GearingError(f"--reason: say why, in at most {MAX_REASON_CHARACTERS:,} characters.")
    count = ask_owner(book_path, kafka, prefix, indices, reason.strip())
    remark([f"suspended {counted(count)}. `gearing resume` ends this." if count else "nothing more was suspended."])


def ask_owner(book_path: Path, kafka: str, prefix: str, indices: list[str] | None, reason: str | None) -> int:
    """Returns how many indices were suspended or, without a reason, resumed."""
    import asyncio
    from uuid import uuid4

    from engine.storage.snapshot import recorded_book
    from feeds.book_file import load_book
    from gearing.commands.logs import start_logging
    from gearing.kafka.connection import Connection
    from gearing.kafka.provision import reached
    from gearing.kafka.topics import Topics
    from gearing.live.control import SuspendRequest
    from gearing.live.store import Store
    from gearing.operating.requests import submit

    start_logging(logging.ERROR)
    store = Store(Connection.from_environment(kafka), Topics(prefix), load_book(book_path))
    book = recorded_book(asyncio.run(reached(store.connection, store.recorded())).engine).load()
    request = SuspendRequest(uuid4().hex, tuple(indices or ()), reason)
    return asyncio.run(reached(store.connection, submit(store, book, request, lambda: None))).indices


def counted(count: int) -> str:
    return "1 index" if count == 1 else f"{count:,} indices"
