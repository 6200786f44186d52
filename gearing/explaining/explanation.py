"""What `explain` answers."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from gearing.explaining.figures import Working
from gearing.explaining.text import WIDTH, one_line, working_lines, wrapped


@dataclass(frozen=True)
class Restated:
    message: dict[str, Any]
    summary: str
    workings: list[Working]
    """Of the new value. Empty if the input does not hold the corrected day."""


@dataclass(frozen=True, repr=False)
class Explanation:
    """`str` gives the text of `gearing explain`."""

    book: str
    index: str
    at: str
    timezone: str
    summary: str
    silence: str | None
    """Why nothing was published at `at`: between_levels, blackout, break, closed, ended, halted, not_started or
    not_recorded. None if something was."""
    message: dict[str, Any] | None
    """The `level` or `close` that is explained, as it was published. None if there is none up to `at`."""
    workings: list[Working]
    """The index's own, then those of the indices beneath it."""
    restated: list[Restated]
    remarks: list[str]
    """About the input: what did not count."""

    @property
    def agrees(self) -> bool:
        """Whether the numbers shown give the engine's levels."""
        workings = [*self.workings, *(working for each in self.restated for working in each.workings)]
        return all(working.agrees for working in workings)

    def to_dict(self) -> dict[str, Any]:
        """The object that `gearing explain --json` prints."""
        return {"v": 1, **asdict(self), "agrees": self.agrees}

    def __repr__(self) -> str:
        return "\n".join(lines(self))


def _revision_words(message: dict[str, Any]) -> str:
    return ", provisional" if message["type"] == "provisional_close" else f", revision {message.get('revision', 1)}"


def lines(explanation: Explanation, width: int = WIDTH) -> Iterator[str]:
    yield one_line(f"{explanation.index} in the book {explanation.book} (times in {explanation.timezone})")
    yield from wrapped("  ", explanation.summary, width)
    for restated in explanation.restated:
        yield from wrapped("  ", restated.summary, width)
    for working in explanation.workings:
        yield from working_lines(working, "", width)
    for restated in explanation.restated:
        for working in restated.workings:
            yield from working_lines(working, _revision_words(restated.message), width)
    if explanation.remarks:
        yield from ("", "About the input")
        for remark in explanation.remarks:
            yield from wrapped("  - ", remark, width)
