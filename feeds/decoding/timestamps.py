"""What a `ts` means: RFC 3339, a local time, a bare date or an epoch number."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import NamedTuple

from engine.definitions.instants import FIRST_YEAR, LAST_YEAR, MINUTE_NS, SECOND_NS, to_ns
from engine.definitions.schedule import Schedule
from feeds.decoding.reasons import Ambiguous, BadEvent, shown

FIRST_EPOCH_NS = 10**17
"""March 1973. Before it, the size of an epoch number does not tell its unit."""
_FEWEST_EPOCH_DIGITS = len(str(FIRST_EPOCH_NS // SECOND_NS))
END_NS = to_ns(datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC))

_CLOCK = r"(?:[.,](\d+))?)? ?(Z|[+-]\d\d(?::?[0-5]\d)?)?"
_EXTENDED = re.compile(rf"(\d{{4}})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d){_CLOCK})?", re.ASCII | re.IGNORECASE)
_COMPACT = re.compile(rf"((?:19|20)\d\d)(\d\d)(\d\d)(?:(?:[T ]|(?=\d{{6}}$))(\d\d)(\d\d)(?:(\d\d){_CLOCK})?", re.ASCII)
_COMPACT_MINUTE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])[0-5]\d", re.ASCII)
_NUMBER = re.compile(r"\d{1,19}(\.\d{1,30})?([eE]\+?\d\d?)?", re.ASCII)
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d\.\d{1,5}E\+\d\d")
_SPREADSHEET_DAY = re.compile(r"[2-7]\d{4}(\.\d+)?")

_FORMS = "Write it as 2024-01-04T09:00:15+01:00, as 2024-01-04, or as an epoch number"


class Stamp(NamedTuple):
    """A time that has been read."""

    ns: int
    is_date: bool = False
    """A bare date: `ns` is that day's `settle`."""


class TimeReader:
    """Raises BadEvent for whatever is not exactly one instant."""

    def __init__(
        self, schedule: Schedule, zone: tzinfo | None = None, fold: int | None = None, midnight_is_date: bool = False
    ) -> None:
        self.schedule = schedule
        self.zone = zone or schedule.zone
        self.fold = fold
        """Which of a repeated local time is meant: 0 the first, 1 the second."""
        self.midnight_is_date = midnight_is_date

    def read(self, text: object) -> Stamp:
        if text is None or text == "":
            raise BadEvent("bad_ts", f"the time is missing. {_FORMS}.")
        if isinstance(text, str):
            if match := _EXTENDED.fullmatch(text) or _COMPACT.fullmatch(text):
                return self._calendar_time(match)
            if _NUMBER.fullmatch(text):
                return Stamp(epoch_ns(text))
        raise BadEvent("bad_ts", f"{shown(text)} is not a time. {_FORMS}.")

    def steady_offset_ns(self, day: date) -> int | None:
        """The zone's offset from UTC all through a day. None: the clocks change on it."""
        start = datetime(day.year, day.month, day.day, tzinfo=self.zone)
        edges = (start, start + timedelta(days=1))
        offsets = {edge.replace(fold=fold).utcoffset() or timedelta() for edge in edges for fold in (0, 1)}
        return int(offsets.pop().total_seconds()) * SECOND_NS if len(offsets) == 1 else None

    def _calendar_time(self, match: re.Match[str]) -> Stamp:
        *parts, fraction, offset = match.groups()
        year, month, day, hour, minute, second = (int(part or 0) for part in parts)
        if not FIRST_YEAR <= year <= LAST_YEAR:
            raise BadEvent("bad_ts", f"{shown(match[0])} is out of range. Use a year from {FIRST_YEAR} to {LAST_YEAR}.")
        try:
            wall = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        except ValueError as error:
            raise BadEvent("bad_ts", f"{shown(match[0])} is not a time: {error}. Correct it.") from None
        fraction_ns = int(fraction[:9].ljust(9, "0")) if fraction else 0
        if parts[3] is None or (self.midnight_is_date and not (hour or minute or second or fraction_ns)):
            return Stamp(self.schedule.settle_ns(wall.date()), is_date=True)
        if offset is None:
            return Stamp(self._local_ns(wall, match[0]) + fraction_ns)
        return Stamp(to_ns(wall) - written_offset_ns(offset, match[0]) + fraction_ns)

    def _local_ns(self, wall: datetime, text: str) -> int:
        first, second = (to_ns(wall.replace(tzinfo=self.zone, fold=fold)) for fold in (0, 1))
        if first > second:
            raise BadEvent("bad_ts", f"{shown(text)} never happens in {self.zone}: the clocks skip it. Add its offset.")
        if first < second and self.fold is None:
            raise Ambiguous(
                "bad_ts",
                f"{shown(text)} happens twice in {self.zone}. "
                "Add its offset or, for a file, give --repeated-time first or --repeated-time second.",
            )
        return second if self.fold else first


def may_be_time(shape: str) -> bool:
    """Takes a text with 0 for each digit. Returns whether any digits in those places could make it a time."""
    if _EXTENDED.fullmatch(shape) or (shape.startswith("00") and _COMPACT.fullmatch(f"20{shape[2:]}")):
        return True
    return bool(_NUMBER.fullmatch(shape)) and (shape.startswith("0" * _FEWEST_EPOCH_DIGITS) or "e" in shape.lower())


def written_offset_ns(offset: str, text: str) -> int:
    """How far Z, +09, -0530 or +09:00 is ahead of UTC. `text` is the whole time, for the error."""
    if offset in "Zz":
        return 0
    hours = int(offset[1:3])
    minutes = int(offset[3:].lstrip(":") or 0)
    if hours > 23:
        raise BadEvent("bad_ts", f"{shown(text)} has an offset of more than a day. Correct it.")
    return (hours * 60 + minutes) * MINUTE_NS * (-1 if offset[0] == "-" else 1)


def epoch_ns(text: str) -> int:
    """Reads an epoch number, whose size tells its unit. Raises BadEvent."""
    if not _NUMBER.fullmatch(text):
        raise BadEvent("bad_ts", f"{shown(text)} is not an epoch number. Correct `time_format`.")
    if _ROUNDED_BY_A_SPREADSHEET.fullmatch(text):
        raise BadEvent("bad_ts", f"{shown(text)} has lost digits, as in a spreadsheet. Export the times in full.")
    if _COMPACT_MINUTE.fullmatch(text):
        raise BadEvent("bad_ts", f"{shown(text)} may be a date and time, or milliseconds in 1976. {_FORMS}.")
    if _SPREADSHEET_DAY.fullmatch(text):
        raise BadEvent("bad_ts", f"{shown(text)} may be a spreadsheet's count of days. Format the column as dates.")
    numerator, denominator = Decimal(text).as_integer_ratio()
    for unit_ns in (10**9, 10**6, 10**3, 1):
        if FIRST_EPOCH_NS <= (ns := numerator * unit_ns // denominator) < END_NS:
            return ns
    raise BadEvent(
        "bad_ts", f"{shown(text)} is not an epoch number of 1973 to {LAST_YEAR} in s, ms, us or ns. {_FORMS}."
    )
