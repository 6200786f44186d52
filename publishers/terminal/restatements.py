"""Restatements in words: what one would change, for whoever must confirm it, and which notices no longer hold."""

from collections.abc import Iterator, Sequence

from engine.messages.ledger import Ledger
from engine.messages.types import Message
from publishers.text import padded


def marked(notices: Sequence[Message]) -> list[tuple[Message, str]]:
    """Pairs each of the newest notices with the word that must stand before it, which is empty if it holds.

    Whatever withdraws a notice comes after it, so the newest notices alone are enough to tell.
    """
    ledger = Ledger(notices)
    return [(each, "" if each["type"] == "restated" or ledger.holds(each) else "WITHDRAWN ") for each in notices]


def change_lines(messages: Sequence[Message]) -> Iterator[str]:
    """Gives a table of the `restated` messages among these."""
    rows = [_row(message) for message in messages if message["type"] == "restated"]
    if not rows:
        yield "No close changes, nor the level or terms of the trading day under way."
        return
    rows.insert(0, ("Trading day", "Index", "What", "Published", "Corrected", "Also"))
    yield from padded(rows)


def _row(message: Message) -> tuple[str, ...]:
    def level(prefix: str) -> str:
        if message[f"{prefix}level"] is None:
            return "none"
        return f"{message[f'{prefix}level']:,} ({message[f'{prefix}status']})"

    also = [f"withdraws {type}" for type in message["withdrawn"]]
    if message["scope"] == "intraday":
        also.append(f"now {message['phase']}")
    elif message["level"] == message["old_level"] and message["unrounded"] != message["old_unrounded"]:
        also.append(f"unrounded {message['unrounded'] - message['old_unrounded']:+.2g}")
    what = "close" if message["scope"] == "close" else "last level"
    return message["date"], message["index"], what, level("old_"), level(""), "; ".join(also)
