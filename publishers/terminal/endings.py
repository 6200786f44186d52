"""Says which indices of a replay have ended, for a run that prints no summary."""

from collections.abc import Iterator, Sequence

from engine.messages.ledger import Ledger
from engine.messages.types import Message

MAX_NAMED = 20


class Endings:
    """Takes a replay's messages, and keeps the endings that no restatement has withdrawn."""

    def __init__(self) -> None:
        self._ledger = Ledger()

    def add(self, messages: Sequence[Message]) -> None:
        self._ledger.take(each for each in messages if each["type"] in ("terminated", "restated"))

    def remarks(self) -> Iterator[str]:
        ended = [day for day in self._ledger if day.of_type("terminated")]
        for day in ended[:MAX_NAMED]:
            yield f"index {day.index}: it reached zero and ended on {day.date}. Check that day's prices."
        if len(ended) > MAX_NAMED:
            yield f"{len(ended) - MAX_NAMED:,} more indices have ended."
