"""The figures of one worked level. Numbers are text, exactly as they are shown and calculated with."""

from dataclasses import dataclass

FAIR_VALUE = "fair value"
"""The `method` of the working that gives a note's fair value, and not its level."""


@dataclass(frozen=True)
class Input:
    name: str
    value: str
    source: str
    ts: str | None = None
    """Of the event that it came from, in UTC."""
    stamped: str | None = None
    """A late tick's own time. Its `ts` is when it applied."""


@dataclass(frozen=True)
class Step:
    name: str
    formula: str | None
    filled: str | None
    """None: the total of the terms before it."""
    value: str


@dataclass(frozen=True)
class Working:
    """One index's level, calculated again."""

    index: str
    method: str
    formula: str
    inputs: list[Input]
    steps: list[Step]
    """The last gives the level."""
    unrounded: float
    """The engine's."""
    agrees: bool
    conclusion: str
    notes: list[str]
