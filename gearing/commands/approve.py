"""`gearing approve`: lists what waits for an operator, approves or rejects a request, and releases held closes."""

import sys
from datetime import date, datetime
from typing import TYPE_CHECKING, Annotated
from uuid import uuid4

import typer

from engine.errors import GearingError
from gearing.commands.asking import Remark, Yes, checked_reason, confirmed, counted, show, store_of
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix
from gearing.commands.terminal import remark

if TYPE_CHECKING:
    from gearing.operating.requests import RunningBook

_LIST = "`gearing approve BOOK` lists what waits."


def approve(
    book_path: BookPath,
    kafka: Kafka,
    request: Annotated[
        str | None, typer.Argument(metavar="REQUEST", help="The `id` of what waits. Without it: list them.")
    ] = None,
    day: Annotated[
        datetime | None,
        typer.Option("--date", formats=["%Y-%m-%d"], metavar="DATE", help="Release this trading day's held closes."),
    ] = None,
    indices: Annotated[
        list[str] | None,
        typer.Option("--index", metavar="ID", help="With --date: only this index and its notes. It may be repeated."),
    ] = None,
    reject: Annotated[bool, typer.Option("--reject", help="Drop the request instead.")] = False,
    reason: Remark = "",
    prefix: Prefix = DEFAULT_PREFIX,
    yes: Yes = False,
) -> None:
    """List what waits for an operator, approve or reject a request, or release held closes."""
    from engine.messages.encoding import json_lines
    from feeds.book_file import load_book
    from gearing.live.oversight.records import waiting_in
    from gearing.operating.requests import RunningBook
    from publishers.terminal.oversight import waiting_lines

    if request and day:
        raise GearingError("give either a REQUEST or --date, not both.")
    if indices and not day:
        raise GearingError("--index: give the trading day too, with --date.")
    why = checked_reason(reason, is_required=False) or None
    running = RunningBook.read(store_of(load_book(book_path), kafka, prefix))
    waiting = {each["id"]: each for each in waiting_in(running.saved)}
    if request and request not in waiting:
        raise GearingError(f"no request {request[:100]} waits. {_LIST} `gearing audit` shows what became of others.")
    if reject and request not in running.saved.docket.waiting:
        raise GearingError("--reject: name a request. A held close cannot be dropped: correct it by `gearing restate`.")
    if day:
        _release(running, day.date(), indices or [], why, yes)
    elif request and waiting[request]["action"] == "release":
        _release(running, date.fromisoformat(waiting[request]["date"]), [waiting[request]["index"]], why, yes)
    elif request:
        _decide(running, waiting[request], reject, why, yes)
    elif not waiting:
        remark(["nothing waits."])
    elif sys.stdout.isatty():
        show(waiting_lines(list(waiting.values())))
    else:
        sys.stdout.buffer.write(json_lines(list(waiting.values())))


def _decide(running: "RunningBook", shown: dict[str, object], rejects: bool, why: str | None, yes: bool) -> None:
    import msgspec

    from engine.restatement.corrections import Request
    from gearing.live.control import Approval, digest_of
    from gearing.live.oversight.records import asked_in
    from publishers.terminal.oversight import difference_lines, request_line
    from publishers.terminal.restatements import change_lines

    statement = running.saved.docket.waiting[str(shown["id"])].statement
    show([request_line(shown), *difference_lines(msgspec.to_builtins(asked_in(statement, running.book)))])
    if not rejects and isinstance(statement.request, Request):
        show(change_lines(running.preview(statement.request)))
    if not rejects and statement.action == "edit":
        running.check_worker_can_edit()
    if confirmed(f"{'Reject' if rejects else 'Approve'} this as {running.operator.name}?", yes):
        running.ask(Approval(uuid4().hex, statement.request.id, statement.action, digest_of(statement), rejects), why)
        remark([f"the request to {statement.action} is {'rejected' if rejects else 'approved, and carried out'}."])


def _release(running: "RunningBook", day: date, ids: list[str], why: str | None, yes: bool) -> None:
    from engine.book.validation import choose_from
    from engine.view import EngineView
    from gearing.live.control import ReleaseRequest
    from gearing.live.oversight.records import digest_of_closes, held_close
    from publishers.terminal.oversight import held_close_lines
    from publishers.text import some_of

    view = EngineView(running.engine)
    held, closes = [each.id for each in view.held_closes() if each.day == day], view.releasable(day, ids)
    if not held:
        raise GearingError(f"no close of {day} is held. {_LIST}")
    if unknown := [id for id in ids if id not in held]:
        raise GearingError(
            f"--index: no close of {unknown[0][:100]} is held on {day}. {choose_from(unknown[0], held)}."
        )
    free = {each.id for each in closes}
    blocked = [id for id in ids or held if id not in free]
    words = f"{some_of(blocked, 5)}: the close of the index beneath is held, and must be released first."
    if blocked and (ids or not closes):
        raise GearingError(words)
    show(held_close_lines([held_close(each) for each in closes]))
    remark([words] if blocked else [])
    if confirmed(f"Release this as {running.operator.name}?", yes, "nothing was published"):
        answer = running.ask(ReleaseRequest(uuid4().hex, day, tuple(ids), digest_of_closes(closes)), why)
        remark([f"released {counted(answer.indices, 'close', 'closes')} of {day}."])
