"""Times of day as people write them: 13:00:15, 1:00 PM, 130015, 130015250 or 13:00-13:05, with or without a zone."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from feeds.decoding.reasons import Ambiguous, shown
from feeds.files.dialect.zones import is_zone_word

_CLOCK = re.compile(
    r"(?:0D)?"  # kdb+ writes a time of day as a span of no days
    r"(?:(?P<korean>오전|오후) ?)?"
    r"(?:(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?)?"
    r"|(?P<packed>\d{1,15})(?:(?<=\d{5})[.,](?P<packed_fraction>\d+))?)"
    r"(?: ?(?P<half>[ap]m)(?![a-z]))?"
    r"(?: ?(?P<utc>UTC|GMT|Z)(?![a-z])(?P<hours_ahead>[+-]\d(?!\d))?)?"
    r"(?: ?(?P<offset>[+-]\d\d(?::?\d\d)?))?"
    r"(?: ?[(\[]?(?P<zone>[a-z][\w/+\- ]*)[)\]]?)?",
    re.ASCII | re.IGNORECASE,
)
_PERIOD = re.compile(r"(?P<start>\d\d?:\d\d(?::\d\d)?) ?[-~\u2013] ?(?P<end>\d\d?:\d\d(?::\d\d)?)", re.ASCII)
_PACKED_WIDTHS = (4, 6, 8, 9, 12, 15)
"""HHMM and HHMMSS, and the latter with hundredths, thousandths, millionths or billionths."""
_LONGEST_PERIOD_MINUTES = 240


class Clock(NamedTuple):
    wall: str
    """As RFC 3339 writes it."""
    offset: str
    """Empty if none is written."""
    zone_word: str
    """A zone's name in place of an offset, or empty."""


def is_clock(text: str) -> bool:
    """Whether it is a time of day with a colon. Digits alone could be anything: see `packed_width`."""
    return ":" in text and bool(_match(text) or _PERIOD.fullmatch(text))


def is_zero_clock(text: str) -> bool:
    match = _match(text)
    if match is None:
        return False
    digits = "".join(match[part] or "" for part in ("minute", "second", "fraction", "packed", "packed_fraction"))
    half = (match["half"] or match["korean"] or "").lower()
    is_zero_hour = int(match["hour"] or 0) == (12 if half else 0) and half not in ("pm", "오후")
    return is_zero_hour and not digits.strip("0")


def has_zone(text: str) -> bool:
    match = _match(text)
    return match is not None and bool(match["utc"] or match["offset"] or match["zone"])


def packed_width(texts: Iterable[str], is_known_clock: bool = False) -> int | None:
    """How many digits times like 93015 have with their leading zeros. None: they are no times of day.

    A spreadsheet drops leading zeros, so the width is the least that holds them all and makes nearly each a valid time.
    A column that `is_known_clock` may have more that are none, such as the 999999 of a day's summary.
    """
    numbers = [match["packed"] for text in texts if (match := _match(text)) and match["packed"]]
    longest = max(map(len, numbers), default=0)
    if longest < 3 and any(map(int, numbers)):
        return None
    widths = [width for width in _PACKED_WIDTHS if longest <= width <= max(longest + 1, 4)]
    for tenths in (9, 3) if is_known_clock else (9,):
        for width in widths if numbers else ():
            if 10 * sum(_is_valid(number.zfill(width)) for number in numbers) >= tenths * len(numbers):
                return width
    return None


def _is_valid(digits: str) -> bool:
    return digits[:2] < "24" and digits[2:4] < "60" and digits[4:6] < "60"


@lru_cache(4096)
def _match(text: str) -> re.Match[str] | None:
    match = _CLOCK.fullmatch(text)
    if match and match["zone"] and not (match["utc"] or match["offset"] or is_zone_word(match["zone"])):
        return None
    return match


class ClockStyle:
    """One file's way to write a time of day, as its first rows show it."""

    def __init__(self, sample: Sequence[str] = ()) -> None:
        self.packed_width = packed_width(sample, is_known_clock=True)
        self.has_periods = _are_periods(sample)
        """Its rows are labelled like 09:30-09:35, and count at the end of that."""

    def read(self, text: str) -> Clock | None:
        """None: this is no time of day. Raises Ambiguous."""
        if self.has_periods and (period := _PERIOD.fullmatch(text)):
            text = period["end"]
        match = _match(text)
        if match is None:
            return None
        if match["packed"]:
            digits = self._padded(match["packed"], has_fraction=bool(match["packed_fraction"]))
            if digits is None or digits[:2] > "24":
                return None
            hour = int(digits[:2])
            minute_and_second = f"{digits[2:4]}:{digits[4:6] or '00'}"
            fraction = digits[6:] or match["packed_fraction"]
        else:
            hour = int(match["hour"])
            minute_and_second = f"{match['minute']}:{match['second'] or '00'}"
            fraction = match["fraction"]
        if half := (match["half"] or match["korean"] or "").lower():
            if not 1 <= hour <= 12:
                return None
            hour = hour % 12 + (12 if half in ("pm", "오후") else 0)
        offset = match["offset"] or ("Z" if match["utc"] else "")
        if match["hours_ahead"]:
            offset = match["hours_ahead"].zfill(3)
        wall = f"{hour:02}:{minute_and_second}" + (f".{fraction}" if fraction else "")
        return Clock(wall, offset, "" if offset else match["zone"] or "")

    def _padded(self, digits: str, has_fraction: bool) -> str | None:
        if has_fraction:
            return digits.zfill(6) if len(digits) <= 6 else None
        is_whole = digits.startswith("0") and len(digits) in _PACKED_WIDTHS
        if is_whole or self.packed_width is None:
            width = packed_width([digits]) or (6 if len(digits) in (5, 6) else None)
            return digits.zfill(width) if width else None
        if len(digits) > self.packed_width:
            cause = f"the time of day {shown(digits)} has more digits than those at the top of the file"
            raise Ambiguous("bad_ts", cause, "Write them all with their leading zeros, or with colons")
        return digits.zfill(self.packed_width)


def _are_periods(texts: Sequence[str]) -> bool:
    """09:30-09:35 is also a time with an offset. It is a period if no zone has that offset, or if it keeps changing."""
    periods = [match for text in texts if (match := _PERIOD.fullmatch(text))]
    if 2 * len(periods) <= len(texts):
        return False
    if not all(0 < _minutes(each["end"]) - _minutes(each["start"]) <= _LONGEST_PERIOD_MINUTES for each in periods):
        return False
    ends = {each["end"] for each in periods}
    could_be_one_zone = len(ends) == 1 and re.fullmatch(r"(0\d|1[0-2]):[03]0", min(ends))
    return not could_be_one_zone


def _minutes(text: str) -> float:
    return sum(int(part) * unit for part, unit in zip(text.split(":"), (60, 1, 1 / 60), strict=False))
