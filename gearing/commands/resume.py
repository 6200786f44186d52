"""`gearing resume`: ends a suspension."""

from gearing.commands.asking import Remark, checked_reason, counted, say_it_waits, store_of
from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix
from gearing.commands.suspend import Indices
from gearing.commands.terminal import remark


def resume(
    book_path: BookPath, kafka: Kafka, indices: Indices = None, prefix: Prefix = DEFAULT_PREFIX, reason: Remark = ""
) -> None:
    """Publish suspended indices again, first the notices and closes that were held back."""
    from uuid import uuid4

    from feeds.book_file import load_book
    from gearing.live.control import SuspendRequest
    from gearing.operating.requests import RunningBook

    why, request = checked_reason(reason, is_required=False), SuspendRequest(uuid4().hex, tuple(indices or ()), None)
    answer = RunningBook.read(store_of(load_book(book_path), kafka, prefix)).ask(request, why or None)
    if answer.waits:
        say_it_waits(request.id)
    elif answer.indices:
        remark([f"resumed {counted(answer.indices)}."])
    else:
        remark(["nothing was resumed: no such index is suspended."])
