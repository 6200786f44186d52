"""The arithmetic of comparing one index with its provider's closes. One basis point (bp) is 0.01%.

    drift        our unrounded close / the published close - 1
    daily error  the same for the return since the last day that was compared
    rounding     how much drift the provider's rounding alone can give

A day is beyond the tolerance if its drift is more than the rounding plus the tolerance.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from engine.book.book import Book
from engine.errors import InputError
from gearing.comparing.closes import Close
from gearing.comparing.published import Published, rounding_step

BP = 10_000
_BINARY_NOISE_BP = 1e-8
_ROUND_BASE = 100
"""A base level that is a multiple of this is taken to be the index's true start, not a rounded close."""


@dataclass(frozen=True, slots=True)
class ComparedDay:
    date: date
    published: float
    ours: float
    unrounded: float
    daily_error_bp: float | None
    """None: one of the two indices stood at 0, so it has no return."""
    drift_bp: float
    rounding_bp: float
    is_beyond: bool
    events: tuple[str, ...]


@dataclass(frozen=True)
class Comparison:
    """One index against its provider. `days` is never empty."""

    index: str
    base_date: date
    base_level: float
    decimals: int
    tolerance_bp: float
    step: float
    """The provider's closes are rounded to multiples of this."""
    days: list[ComparedDay]
    published: Published
    our_days: list[date]

    @property
    def first_beyond(self) -> ComparedDay | None:
        return next((day for day in self.days if day.is_beyond), None)

    @property
    def largest_drift(self) -> ComparedDay:
        return max(self.days, key=lambda day: abs(day.drift_bp))

    @property
    def largest_error(self) -> ComparedDay:
        return max(self.days, key=lambda day: abs(day.daily_error_bp or 0))

    @property
    def only_published(self) -> list[date]:
        """Days within our span on which the provider has a close and we have none."""
        missing = self.published.closes.keys() - set(self.our_days)
        return sorted(day for day in missing if self.base_date < day < self.our_days[-1])

    @property
    def only_ours(self) -> list[date]:
        """Days within the provider's span on which we have a close and it has none."""
        first = min(self.published.closes)
        return [day for day in self.our_days if first < day < self.days[-1].date and day not in self.published.closes]

    @property
    def not_reached(self) -> list[date]:
        """The provider's days after our last close."""
        return sorted(day for day in self.published.closes if day > self.our_days[-1])


def compare_index(
    book: Book, id: str, ours: Mapping[date, Close], published: Published, tolerance_bp: float, step: float | None
) -> Comparison:
    """Compares one index. Without `step`, the published closes show it. Raises InputError if no day has both."""
    index = book.indices[id]
    shared = sorted(ours.keys() & published.closes.keys())
    if not shared:
        raise InputError(_why_nothing_is_shared(book, id, sorted(ours), sorted(published.closes)))
    if step is None:
        step = rounding_step([published.closes[day] for day in shared], index.decimals)

    # A chain that starts from a rounded close is off by that rounding for good, unless it rounds every close itself.
    chains_rounded = all(close.level == close.unrounded for close in ours.values())
    has_exact_base = chains_rounded or index.base_level % _ROUND_BASE == 0
    base_rounding = 0.0 if has_exact_base else step / 2 / index.base_level

    days = []
    previous_ratio = 1.0
    for day in shared:
        close = ours[day]
        theirs = published.closes[day]
        scale = abs(theirs) or close.unrounded or 1.0
        drift = (close.unrounded - theirs) / scale
        rounding = step / 2 / scale + base_rounding
        ratio = close.unrounded / theirs if theirs else 0.0
        days.append(
            ComparedDay(
                date=day,
                published=theirs,
                ours=close.level,
                unrounded=close.unrounded,
                daily_error_bp=BP * (ratio / previous_ratio - 1) if theirs and previous_ratio else None,
                drift_bp=BP * drift,
                rounding_bp=BP * rounding,
                is_beyond=BP * (abs(drift) - rounding) > tolerance_bp + _BINARY_NOISE_BP,
                events=close.events,
            )
        )
        previous_ratio = ratio
    return Comparison(
        index=id,
        base_date=book.base_date_of(id),
        base_level=index.base_level,
        decimals=index.decimals,
        tolerance_bp=tolerance_bp,
        step=step,
        days=days,
        published=published,
        our_days=sorted(ours),
    )


def _why_nothing_is_shared(book: Book, id: str, ours: list[date], theirs: list[date]) -> str:
    we_have = f"ours run from {ours[0]} to {ours[-1]}" if ours else "the replay gave none"
    return (
        f"index {id}: no day can be compared. The published closes run from {theirs[0]} to {theirs[-1]}, and "
        f"{we_have}. Give events and published closes of the same days, after the base date {book.base_date_of(id)}."
    )
