"""The times that only a source can have: in its `time_format`, in two fields, or as a time of day alone.

Each is rewritten in a form that feeds.decoding.timestamps reads, and that module has the last word.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

from engine.book.sources import LOCAL_EPOCH, MILLISECONDS_OF_DAY
from engine.definitions.instants import FIRST_YEAR, LAST_YEAR, SECOND_NS, to_datetime, to_ns
from feeds.decoding.reasons import BadEvent, shown
from feeds.decoding.timestamps import epoch_ns, may_be_time, written_offset_ns

AHEAD_OF_RECORD_NS = 5 * SECOND_NS
"""A time of day is the latest such instant up to this long after the record's own time."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET = r"Z|[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?"
_PATTERNS = {"Y": r"\d{4}", "b": "|".join(_MONTHS), "f": r"\d{1,9}", "z": _OFFSET}
_TIME_OF_DAY = re.compile(
    rf"(?P<H>\d\d?):(?P<M>\d\d)(?::(?P<S>\d\d)(?:[.,](?P<f>\d{{1,9}}))?)? ?(?P<z>{_OFFSET})?", re.ASCII
)
_PACKED_TIME_OF_DAY = re.compile(r"(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)(?:\.(?P<f>\d{1,9}))?", re.ASCII)
_DATE = re.compile(r"(?P<Y>\d{4})[-/.]?(?P<m>\d\d)[-/.]?(?P<d>\d\d)", re.ASCII)
_PLAUSIBLE_RECORD_MS = range(10**11, to_ns(datetime(LAST_YEAR, 1, 1, tzinfo=UTC)) // 10**6)
_DAY_MS = 86_400_000

Parts = dict[str, str]
"""The texts of a time, by their letters in `time_format`."""


class SourceTimes:
    """Raises BadEvent for a time that does not have the source's form."""

    def __init__(self, time_format: str | None, zone: tzinfo) -> None:
        self._format = time_format
        self._zone = zone
        self._pattern = _pattern_of(time_format or "")

    def rewritten(self, written: object, written_date: object, record_ms: int) -> object:
        """`written_date` is None unless the date has a field of its own."""
        if not isinstance(written, str):
            return written
        if self._format == LOCAL_EPOCH:
            seconds, fraction_ns = divmod(epoch_ns(written), SECOND_NS)
            return f"{to_datetime(seconds * SECOND_NS):%Y-%m-%dT%H:%M:%S}.{fraction_ns:09}"
        if self._format is None and written_date is None and ":" not in written[:3]:
            return written
        if written_date is None:
            parts = self._parts(written)
        elif "d" in self._pattern.groupindex:
            parts = self._parts(f"{written_date}{' ' if ' ' in (self._format or '') else ''}{written}")
        else:
            parts = _date_parts(written_date) | self._parts(written, may_be_packed=True)
        return _iso(parts) if "d" in parts else str(self._latest_ns(parts, written, record_ms))

    @staticmethod
    def may_be_time(shape: str) -> bool:
        """As the function of feeds.decoding.timestamps, for a source without a format."""
        return may_be_time(shape) or bool(_TIME_OF_DAY.fullmatch(shape.strip()))

    def _parts(self, written: str, may_be_packed: bool = False) -> Parts:
        text = written.strip()
        if self._format is None:
            match = _TIME_OF_DAY.fullmatch(text) or (_PACKED_TIME_OF_DAY.fullmatch(text) if may_be_packed else None)
            fault = "is not a time of day. Give the source a `time_format`"
        elif self._format == MILLISECONDS_OF_DAY:
            match = _PACKED_TIME_OF_DAY.fullmatch(_packed(text))
            fault = "is not a count of milliseconds since midnight. Correct `time_format`"
        else:
            match = self._pattern.fullmatch(_with_leading_zeros(text, self._format))
            fault = f"does not have the form {self._format}. Correct `time_format`"
        if not match:
            raise BadEvent("bad_ts", f"{shown(written)} {fault}.")
        return {letter: part for letter, part in match.groupdict().items() if part}

    def _latest_ns(self, parts: Parts, written: str, record_ms: int) -> int:
        if record_ms not in _PLAUSIBLE_RECORD_MS:
            raise BadEvent(
                "bad_ts",
                f"{shown(written)} is a time of day, and the record has no time of its own to give it a date. "
                'Give `ts` the paths of a date and a time, as in ["date", "time"], or record with `kcat -J`.',
            )
        try:
            clock = time(int(parts["H"]), int(parts["M"]), int(parts.get("S", 0)))
        except ValueError as error:
            raise BadEvent("bad_ts", f"{shown(written)} is not a time: {error}. Correct it.") from None
        zone = _fixed_zone(parts["z"], written) if "z" in parts else self._zone
        fraction_ns = int(parts.get("f", "").ljust(9, "0"))
        limit_ns = record_ms * 10**6 + AHEAD_OF_RECORD_NS
        day = to_datetime(limit_ns, zone).date()
        while True:
            for instant_ns in _instants_ns(day, clock, zone):
                if instant_ns + fraction_ns <= limit_ns:
                    return instant_ns + fraction_ns
            day -= timedelta(days=1)


def _instants_ns(day: date, clock: time, zone: tzinfo) -> tuple[int, ...]:
    """The later comes first. They differ when the clocks go back, and there is none when they skip this time."""
    first = to_ns(datetime.combine(day, clock, zone))
    second = to_ns(datetime.combine(day, clock.replace(fold=1), zone))
    return (second, first) if first <= second else ()


def _pattern_of(time_format: str) -> re.Pattern[str]:
    """Stricter than strptime, which reads 10101 as 10:10:01, and has neither nanoseconds nor a fixed language."""

    def piece(match: re.Match[str]) -> str:
        letter = match[1]
        if not letter:
            return re.escape(match[0])
        stands_alone = not time_format.startswith("%", match.end()) and time_format[: match.start()][-2:-1] != "%"
        two_digits = r"\d\d?" if stands_alone and letter in "dmH" else r"\d\d"
        return f"(?P<{letter}>{_PATTERNS.get(letter, two_digits)})"

    return re.compile(re.sub(r"%(.)|.", piece, time_format), re.ASCII | re.IGNORECASE)


def _with_leading_zeros(text: str, time_format: str) -> str:
    """A time of day that was sent as a number has lost them."""
    if not text.isdigit():
        return text
    if time_format == "%H%M%S%f":
        # Only with 3, 6 or 9 decimals can the length show where the hour ends.
        return text.zfill(max(-(-len(text) // 3) * 3, 9))
    return text.zfill(len(time_format)) if time_format in ("%H%M", "%H%M%S") else text


def _packed(milliseconds: str) -> str:
    if not re.fullmatch(r"[0-9]{1,8}", milliseconds) or int(milliseconds) >= _DAY_MS:
        return ""
    seconds, fraction = divmod(int(milliseconds), 1000)
    return f"{seconds // 3600:02}{seconds // 60 % 60:02}{seconds % 60:02}.{fraction:03}"


def _date_parts(written: object) -> Parts:
    if isinstance(written, str) and (match := _DATE.fullmatch(written.strip())):
        return match.groupdict()
    raise BadEvent(
        "bad_ts", f"the date is {shown(written)}. Write it as 2024-01-04, or give both fields in `time_format`."
    )


def _iso(parts: Parts) -> str:
    year = int(parts["Y"]) if "Y" in parts else _full_year(int(parts["y"]))
    month = int(parts["m"]) if "m" in parts else _MONTHS.index(parts["b"].lower()) + 1
    day = f"{year:04}-{month:02}-{int(parts['d']):02}"
    if "H" not in parts:
        return day
    return f"{day}T{int(parts['H']):02}:{parts['M']}:{parts.get('S', '00')}.{parts.get('f', '0')}{parts.get('z', '')}"


def _full_year(two_digits: int) -> int:
    """As in POSIX: 69 to 99 are of the last century."""
    return FIRST_YEAR + two_digits + (100 if two_digits < 69 else 0)


def _fixed_zone(offset: str, written: str) -> tzinfo:
    return timezone(timedelta(seconds=written_offset_ns(offset, written) // SECOND_NS))
