"""Says what a comparison found, and where to look next."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from datetime import date
from pathlib import Path

from feeds.files.options import DEFAULTS, ReadOptions
from gearing.comparing.comparison import ComparedDay, Comparison
from publishers.text import some_of

MAX_DAYS_NAMED = 5
_OPTIONS_THAT_NAME_A_COLUMN = ("where", "ignore", "time_column", "clock_column", "symbol_column")


def summary(comparison: Comparison) -> Iterator[str]:
    days = comparison.days
    drift = comparison.largest_drift
    error = comparison.largest_error
    span = f"on {days[0].date}" if len(days) == 1 else f"from {days[0].date} to {days[-1].date}"
    yield f"Compared {_counted(len(days), 'close')} {span}. The provider rounds to {comparison.step:g}."
    yield f"Drift: {bp(days[-1].drift_bp)} bp at the end, and at most {bp(drift.drift_bp)} bp, on {drift.date}."
    if error.daily_error_bp is not None:
        is_daily = _day_before(comparison, error) == _our_day_before(comparison, error.date)
        when = f"on {error.date}" if is_daily else f"from {_day_before(comparison, error)} to {error.date}"
        yield f"Daily error: at most {bp(error.daily_error_bp)} bp, {when}."


def verdict(comparison: Comparison) -> Iterator[str]:
    limit = f"{comparison.tolerance_bp:g} bp, after allowing for the rounding"
    first = comparison.first_beyond
    if first is None:
        yield f"{comparison.index} agrees: every close compared is within {limit}."
        return
    count = sum(day.is_beyond for day in comparison.days)
    yield f"{comparison.index} differs: {_counted(count, 'close')} {'is' if count == 1 else 'are'} beyond {limit}."
    yield f"The first is {first.date}, with a drift of {bp(first.drift_bp)} bp."
    since = _day_before(comparison, first)
    if since != _our_day_before(comparison, first.date):
        yield f"The cause may lie on any day after {since}: nothing in between could be compared."
    elif abs(first.daily_error_bp or 0) < abs(first.drift_bp) / 2 and first.daily_error_bp is not None:
        yield "Most of it built up on earlier days. A slow drift points to a rate, a cost or a day count."


def cautions(comparison: Comparison) -> Iterator[str]:
    """What was not compared, and what in the two sets of days hints at a mistake."""
    published = comparison.published
    base_close = published.closes.get(comparison.base_date)
    if base_close is not None and abs(base_close - comparison.base_level) > comparison.step / 2:
        yield (
            f"The provider closed at {base_close:,} on the base date, and `base_level` is {comparison.base_level:,}. "
            "Check that the file holds this index's closes. If it does, set `base_level` to that close."
        )
    if days := comparison.only_published:
        yield (
            f"Only the provider has a close on {_named(days)}. "
            "If the index traded then, list such days in `hours.extra_days`."
        )
    # A file of month ends or year ends leaves out most days, and that says nothing of the calendar.
    if 0 < len(days := comparison.only_ours) <= len(comparison.days) / 4:
        yield f"Only we have a close on {_named(days)}. If the index was shut then, list such days in `hours.closed`."
    if days := [day.date for day in comparison.days if "provisional" in day.events]:
        yield f"Our close is provisional on {_named(days)}: it is held, and has not been released."
    if days := comparison.not_reached:
        yield f"Not compared: {_counted(len(days), 'published close')} after our last, of {comparison.our_days[-1]}."
    compared = {day.date for day in comparison.days}
    if days := sorted(published.conflicting_days & compared):
        yield f"The provider's file has different closes for {_named(days)}. The last one counts."
    if days := sorted(published.timed_days & compared):
        yield f"The provider's file has times of day and no close for {_named(days)}. The day's last level stands in."


def explain_command(
    book_path: Path, source: Sequence[str], options: ReadOptions, is_only_the_providers: Callable[[str], bool]
) -> Callable[[str, date], str]:
    """Gives a function of an index and a day. `explain` would refuse an option whose column no input file has."""
    words = ["gearing", "explain", str(book_path), *source]
    for option in fields(options):
        given = getattr(options, option.name)
        flag = f"--{option.name.replace('_', '-')}"
        if given == getattr(DEFAULTS, option.name):
            continue
        if given is True:
            words.append(flag)
            continue
        for value in map(str, given if isinstance(given, tuple) else [given]):
            if not (option.name in _OPTIONS_THAT_NAME_A_COLUMN and is_only_the_providers(value.partition("=")[0])):
                words += [flag, value]
    return lambda id, day: shlex.join([*words, "--index", id, "--at", str(day)])


def bp(value: float) -> str:
    return f"{value:+z,.2f}"


def _day_before(comparison: Comparison, day: ComparedDay) -> date:
    """The last day before it that was compared."""
    return max((each.date for each in comparison.days if each.date < day.date), default=comparison.base_date)


def _our_day_before(comparison: Comparison, day: date) -> date:
    return max((each for each in comparison.our_days if each < day), default=comparison.base_date)


def _named(days: Sequence[date]) -> str:
    return some_of([str(day) for day in days], MAX_DAYS_NAMED)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
