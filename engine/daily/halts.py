"""Why an index has stopped calculating, with everything that it lacks."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from msgspec import Struct

from engine.errors import HaltError
from engine.messages import types
from engine.methods.day import Day

MAX_MISSING_LISTED = 100
_MAX_MISSING_IN_WORDS = 10


class Halt(Struct, frozen=True):
    """`reason` and `cure` speak of the first thing that is lacking, and `reason` then names the others."""

    reason: str
    cure: str
    missing: str | None
    also_missing: tuple[str, ...] = ()
    suspended: bool = False
    """Whether it is the suspension of a linked index."""

    @classmethod
    def of(cls, error: HaltError, lacking: list[str]) -> "Halt":
        others = tuple(symbol for symbol in dict.fromkeys(lacking) if symbol != error.missing) if error.missing else ()
        reason = error.reason
        if others:
            more = len(others) - _MAX_MISSING_IN_WORDS
            reason += f". It also lacks {', '.join(others[:_MAX_MISSING_IN_WORDS])}" + f" and {more:,} more" * (
                more > 0
            )
        return cls(reason, error.cure, error.missing, others)

    @property
    def awaited(self) -> tuple[str, ...]:
        return (self.missing, *self.also_missing) if self.missing else ()

    def published(self) -> types.Halt:
        body = types.Halt(missing=self.missing, reason=self.reason, cure=self.cure)
        if self.also_missing:
            body["all_missing"] = list(self.awaited[:MAX_MISSING_LISTED])
        if self.suspended:
            body["suspended"] = True
        return body


def all_lacking(day: Day, attempt: Callable[[Day], object]) -> list[str]:
    """Runs a method's step again with stand-ins for what is missing, to see what else it would have asked for."""
    errors: list[HaltError] = []
    with suppress(HaltError, ArithmeticError, ValueError, KeyError):
        attempt(replace(day, lacking=errors))
    return [error.missing for error in errors if error.missing]
