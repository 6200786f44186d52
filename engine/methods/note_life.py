"""A note's own splits and distributions, and how many notes there are."""

from datetime import date
from math import prod

from msgspec import Struct
from msgspec.structs import replace

from engine.definitions.events import Kind
from engine.definitions.rounding import rounded_for_chaining
from engine.errors import HaltError
from engine.messages import types
from engine.methods.day import Day, Notice
from engine.methods.note_keys import Units, UnitsEntry, entry_on, units_entries


class NoteSplit(Struct, frozen=True):
    ratio: float
    ts_ns: int
    last_day_before: date


class LastClose(Struct, frozen=True):
    """What the note's last close was made from."""

    underlying: float
    fx: float
    value_before_fee: float
    """The value by which `redemption` was judged."""
    splits: tuple[NoteSplit, ...] = ()
    """Every split of the note so far."""


def adjusted(
    day: Day, id: str, value_ref: float, memory: LastClose, decimals: int
) -> tuple[float, LastClose, tuple[Notice, ...]]:
    """Returns the reference value and the memory after the note's own actions of the day, and a notice for each.

    Distributions come before splits, so the cash is for each old note. Raises HaltError if nothing would be left.
    """
    actions = day.record.actions_of.get(id, ()) if day.record.actions else ()
    payments = [each for each in actions if each.kind in (Kind.DIVIDEND, Kind.SPECIAL_DIVIDEND)]
    notices, exact = [], value_ref
    for action in (*payments, *(each for each in actions if each.kind == Kind.SPLIT)):
        exact, old_value_ref = action.price_after(exact), value_ref
        value_ref = rounded_for_chaining(max(exact, 0.0), decimals)
        is_split = action.kind == Kind.SPLIT
        if value_ref <= 0:
            what = f"{'split' if is_split else 'dividend'} of {action.amount:g} on {day.date}"
            raise HaltError(f"its {what} leaves nothing of {old_value_ref:g}", "Correct it with `gearing restate`")
        splits = (NoteSplit(action.amount, action.ts_ns, day.before.date),) if is_split else ()
        memory = replace(
            memory, value_before_fee=action.price_after(memory.value_before_fee), splits=memory.splits + splits
        )
        body = types.Adjustment(
            kind="split" if is_split else "dividend",
            price=action.amount,
            old_value_ref=old_value_ref,
            value_ref=value_ref,
        )
        notices.append(Notice.of("adjustment", body))
    return value_ref, memory, tuple(notices)


def units_on(day: Day, units: Units | None, memory: LastClose) -> float | None:
    """Returns the count of notes at the open, times the splits since it was given. None if none has been given."""
    entry = entry_on(units_entries(units), day.date)
    if entry and entry.value is not None:
        return prod(splits_since(entry, memory), start=entry.value)
    if entry and entry.symbol and (quote := day.record.rates.get(entry.symbol)):
        return prod((each.ratio for each in memory.splits if quote.ts_ns <= each.ts_ns), start=quote.value)
    return None


def splits_since(entry: UnitsEntry, memory: LastClose) -> list[float]:
    """Returns the ratios of the note's splits that multiply a count in the book."""
    return [each.ratio for each in memory.splits if (entry.start or date.min) <= each.last_day_before]
