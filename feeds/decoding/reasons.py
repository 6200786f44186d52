"""Why an event is refused."""

from typing import Self

from engine.errors import InputError

REASONS = (
    "junk",
    "empty",
    "too_large",
    "bad_ts",
    "bad_type",
    "bad_symbol",
    "bad_price",
    "non_finite",
    "non_positive",
    "out_of_range",
    "bad_ratio",
    "bad_id",
)


class BadEvent(InputError):
    """The text gives the cause and the cure. Whoever knows the place adds it."""

    def __init__(self, reason: str, detail: str, fix: str | None = None, fix_in_file: str | None = None) -> None:
        super().__init__(detail, fix=fix, fix_in_file=fix_in_file)
        self.reason = reason

    def detached(self) -> Self:
        """Lets go of the frames that raised it. Thousands may be kept, and the collector would scan them all."""
        self.__context__ = None
        return self.with_traceback(None)


class Ambiguous(BadEvent):
    """It can be read in two ways. An option settles it, so `--skip-bad` does not skip it."""


def shown(value: object) -> str:
    """A value from outside, short and safe to print."""
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "an object"
    text = str(value).lower() if isinstance(value, bool) else repr(value[:60] if isinstance(value, str) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."
