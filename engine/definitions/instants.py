"""Instants are integers: nanoseconds since 1970 in UTC."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

if TYPE_CHECKING:
    import numpy as np

SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
DAY_NS = 1440 * MINUTE_NS
DAWN_NS = -(2**62)
"""Earlier than any event."""
NEVER_NS = 2**63 - 1
"""Later than any event."""
FIRST_YEAR, LAST_YEAR = 1900, 2099
"""The years that events and books may name."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def zone_named(name: str) -> ZoneInfo | None:
    """None if there is no such zone. "localtime" is none either: it would give other levels on another machine."""
    if name != "localtime":
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(name)
    return None


def to_ns(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(ts_ns: int, zone: tzinfo = UTC) -> datetime:
    return (_EPOCH + timedelta(microseconds=ts_ns // 1000)).astimezone(zone)


@lru_cache(maxsize=256)  # The messages of one instant come together, and name the same few times.
def rfc3339(ts_ns: int) -> str:
    """UTC with 0, 3, 6 or 9 decimals: as few as lose nothing."""
    fraction = f".{ts_ns % SECOND_NS:09}"
    while fraction.endswith("000"):
        fraction = fraction[:-3]
    return f"{to_datetime(ts_ns):%Y-%m-%dT%H:%M:%S}{fraction.rstrip('.')}Z"


@lru_cache(maxsize=256)
def from_rfc3339(text: str) -> int:
    """The inverse of `rfc3339`. Raises ValueError for any other text."""
    whole, _, fraction = text.removesuffix("Z").partition(".")
    return to_ns(datetime.fromisoformat(f"{whole}+00:00")) + int(fraction[:9].ljust(9, "0"))


def rfc3339_column(instants: "np.typing.NDArray[np.int64]") -> list[str]:
    """In UTC, without trailing zeros."""
    return [f"{text.rstrip('0').rstrip('.')}Z" for text in instants.view("M8[ns]").astype(str).tolist()]
