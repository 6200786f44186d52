"""Which days are trading days."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

from engine.definitions.instants import FIRST_YEAR
from engine.errors import BookError

FULL, HALF, SHUT = "T", "h", "-"
OWN_CALENDARS = ("STOXX-EUROPE", "KR-BANK", "WEEKDAYS", "ALL-DAYS")
FRIDAY, SATURDAY = 4, 5
ONE_DAY = timedelta(days=1)

_MUMBAI_SHUT = ("2014-04-24", "2014-10-15", "2019-04-29", "2019-10-21", "2024-01-22", "2024-05-20", "2024-11-20")
_ALSO_SHUT = dict.fromkeys(("XNSE", "NSE", "XBOM", "BSE"), frozenset(map(date.fromisoformat, _MUMBAI_SHUT)))
"""Closures that were declared at short notice, mostly for elections, and that `holidays` lacks."""
_KOREAN_EXAMS = (
    "2016-11-17 2017-11-23 2018-11-15 2019-11-14 2020-12-03 2021-11-18 2022-11-17 2023-11-16 2024-11-14 2025-11-13 "
    "2026-11-19"
)
_KOREAN_EXAM_DAYS = {day.year: day for day in map(date.fromisoformat, _KOREAN_EXAMS.split())}


class SpecialHours(NamedTuple):
    """A day on which a market's shares keep other hours than usual. A time that stays as usual is None."""

    day: date | None
    """None: there is such a day every year, and this year's is not known here."""
    open: str | None
    close: str | None
    occasion: str


class Calendar:
    """A market's trading days, with a book's own corrections on top."""

    def __init__(self, name: str, closed: Sequence[date] = (), extra_days: Sequence[date] = ()) -> None:
        self.name = name
        self.first_year = _first_year(name)
        self.years: dict[int, str] = {}
        """A letter for each day of each year resolved so far. State and journal store these, so that a new release of
        `holidays` cannot change the past."""
        if both := sorted(set(closed) & set(extra_days)):
            raise BookError(f"hours.closed: {both[0]} is in `extra_days` too. Keep it in one of them.")
        self._corrections = dict.fromkeys(extra_days, FULL) | dict.fromkeys(closed, SHUT)

    def resolve(self, year: int) -> str:
        if year not in self.years:
            self.years[year] = "".join(_letters(self.name, year))
        return self.years[year]

    def keep_past(self, recorded: Mapping[int, str], through: date) -> None:
        """Takes the days up to `through` from an earlier resolution."""
        for year, letters in recorded.items():
            if year <= through.year:
                past = len(letters) if year < through.year else _day_of_year(through) + 1
                self.years[year] = letters[:past] + self.resolve(year)[past:]

    def _letter(self, day: date) -> str:
        return self._corrections.get(day) or self.resolve(day.year)[_day_of_year(day)]

    def is_trading(self, day: date) -> bool:
        return self._letter(day) != SHUT

    def is_half(self, day: date) -> bool:
        return self._letter(day) == HALF

    def special_hours(self, year: int) -> list[SpecialHours]:
        """Returns the days of a year that a book on this market should list in `[[hours.day]]`.

        They are not applied unasked, because a market's futures and indices have other hours than its shares.
        """
        if self.name in ("XKRX", "KRX"):
            return [
                SpecialHours(self.on_or_after(date(year, 1, 1)), "10:00", None, "the year's first trading day"),
                SpecialHours(_KOREAN_EXAM_DAYS.get(year), "10:00", "16:30", "the day of the college entrance exam"),
            ]
        if self.name == "XETR":
            return [SpecialHours(self.last_of_month(date(year, 12, 1)), None, "14:00", "the year's last trading day")]
        return []

    def shift(self, day: date, trading_days: int) -> date:
        """The trading day so many after `day`, or before it if the number is negative."""
        step = ONE_DAY if trading_days > 0 else -ONE_DAY
        for _ in range(abs(trading_days)):
            day += step
            while not self.is_trading(day):
                day += step
        return day

    def on_or_after(self, day: date) -> date:
        return self.shift(day - ONE_DAY, 1)

    def last_of_month(self, day: date) -> date:
        return self.shift(month_start(day, 1), -1)

    def number_in_month(self, day: date) -> int:
        """1 for the month's first trading day."""
        return sum(self.is_trading(day.replace(day=number)) for number in range(1, day.day + 1))


def month_start(day: date, months_later: int = 0) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months_later, 12)
    return date(year, month + 1, 1)


def third_friday(day: date) -> date:
    """Of the month of `day`."""
    fifteenth = day.replace(day=15)
    return fifteenth + timedelta(days=(FRIDAY - fifteenth.weekday()) % 7)


def _day_of_year(day: date) -> int:
    return day.toordinal() - date(day.year, 1, 1).toordinal()


def _holidays(name: str, years: Sequence[int], category: str = "public") -> Any:
    import holidays  # 0.1 s that a STOXX book need not pay

    if name == "KR-BANK":
        return holidays.country_holidays("KR", years=years, categories=("public", "bank"))
    if name not in holidays.list_supported_financial():
        raise BookError(
            f"hours.calendar: {name[:100]!r} is not a known calendar. "
            f"Use {', '.join(OWN_CALENDARS)} or a market code such as XHKG, XKRX or XNYS."
        )
    return holidays.financial_holidays(name, years=years, categories=category)


def _first_year(name: str) -> int:
    return FIRST_YEAR if name in ("STOXX-EUROPE", "WEEKDAYS", "ALL-DAYS") else int(_holidays(name, ()).start_year)


def _letters(name: str, year: int) -> Iterator[str]:
    weekend: Any = () if name == "ALL-DAYS" else (SATURDAY, SATURDAY + 1)
    shut: Any = ()
    half: Any = ()
    if name == "STOXX-EUROPE":
        from dateutil.easter import easter

        sunday = easter(year)
        shut = {date(year, 1, 1), sunday - 2 * ONE_DAY, sunday + ONE_DAY, date(year, 12, 25), date(year, 12, 26)}
    elif name not in ("WEEKDAYS", "ALL-DAYS"):
        shut = _holidays(name, [year])
        weekend = shut.weekend
        if name != "KR-BANK" and "half_day" in shut.supported_categories:
            half = _holidays(name, [year], "half_day")
        shut = {*shut, *_ALSO_SHUT.get(name, ())}
    day = date(year, 1, 1)
    while day.year == year:
        yield SHUT if day.weekday() in weekend or day in shut else HALF if day in half else FULL
        day += ONE_DAY
