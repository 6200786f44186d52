"""A desk's subscriber: python examples/subscriber.py HOST:PORT [PREFIX]"""

import sys
from contextlib import suppress
from typing import Any

import gearing


def level_at(terms: dict[str, Any], price: float) -> float:
    """A leveraged index between two minutes, from its last `open` or `reset` and the underlying's price."""
    r = price / terms["underlying_ref"] - 1
    return float(max(terms["level_ref"] * (1 + terms["leverage"] * r + terms["carry"] - terms["cost"] * abs(r)), 0))


def main(brokers: str, prefix: str = "gearing") -> None:
    terms: dict[str, dict[str, Any]] = {}
    for message in gearing.subscribe(brokers, prefix=prefix.removesuffix(".levels")):
        index, words = message["index"], message["type"]
        match message:
            case {"type": "latest"}:  # where the index stood when this program joined
                terms[index] = message["terms"] or {}
                words = f"is {message['phase']}, at {message['level']}"
            case {"type": "restated", "scope": "intraday"}:
                terms[index] = message["terms"] or {}
            case {"revision": _}:  # It tells of the past, and the `restated` before it has the terms.
                words += f" of {message['date']}, revision {message['revision']}"
            case {"type": "open" | "reset"}:
                terms[index] = message
            case {"type": "level", "underlying": float(price)} if "leverage" in terms.get(index, ()):
                words = f"level {message['level']}, repriced {level_at(terms[index], price):.6f}"
            case {"type": "level" | "close"}:
                words += f" {message['level']} ({message['status']})"
            case {"type": "blackout"}:
                words = f"blackout: planned, levels resume at {message['resumes_at']}"
        print(message["ts"], index, words, flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
