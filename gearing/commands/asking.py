"""What the commands that act on a running book share: finding it, a reason, showing, and asking for a yes."""

import logging
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from engine.errors import GearingError
from gearing.commands.terminal import remark
from publishers.text import printable

if TYPE_CHECKING:
    from engine.book.book import Book
    from gearing.live.store import Store

MAX_REASON_CHARACTERS = 1000

Yes = Annotated[bool, typer.Option("--yes", "-y", envvar="GEARING_YES", help="Go ahead without asking.")]
Remark = Annotated[
    str, typer.Option("--reason", envvar="GEARING_REASON", show_default=False, help="Why, for the audit.")
]


def store_of(book: "Book", kafka: str, prefix: str, log_level: int = logging.CRITICAL) -> "Store":
    from gearing.commands.logs import start_logging
    from gearing.kafka.connection import Connection
    from gearing.kafka.topics import Topics
    from gearing.live.store import Store

    start_logging(log_level)
    return Store(Connection.from_environment(kafka), Topics(prefix), book)


def checked_reason(reason: str, is_required: bool = True) -> str:
    # An argument that is not UTF-8 arrives with surrogates, which no record can hold.
    reason = reason.strip().encode(errors="replace").decode()
    if len(reason) > MAX_REASON_CHARACTERS or (is_required and not reason):
        raise GearingError(f"--reason: say why, in at most {MAX_REASON_CHARACTERS:,} characters.")
    return reason


def show(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))
    sys.stdout.flush()


def confirmed(question: str, yes: bool, otherwise: str = "nothing was changed") -> bool:
    try:
        if yes or typer.confirm(question, err=True):
            return True
    except typer.Abort:
        typer.echo(err=True)
    remark([f"{otherwise}. Answer y, or add --yes."])
    return False


def say_it_waits(id: str) -> None:
    remark([f"the request waits for a second operator, who runs: gearing approve BOOK {id}"])


def counted(count: int, one: str = "index", many: str = "indices") -> str:
    return f"1 {one}" if count == 1 else f"{count:,} {many}"
