"""Carries a running engine over to an edited book, unless the edit would alter the past."""

from collections.abc import Iterator
from datetime import date
from operator import itemgetter
from typing import Any

import msgspec
from msgspec.structs import replace

from engine.book.book import Book
from engine.core import Engine
from engine.daily.market import Market, base_quotes
from engine.definitions.hours_edits import last_day_begun, last_trading_day_begun, times_that_have_passed
from engine.definitions.schedule import Schedule
from engine.errors import BookError
from engine.methods.base import Past
from engine.storage.snapshot import restore, save


def keep_past_calendar(engine: Engine, book: Book) -> None:
    """Days that have begun stay as they were, whatever a new release of `holidays` says of them."""
    old = engine.book.schedule.calendar
    new = book.schedule.calendar
    if engine.session and old.name == new.name:
        new.keep_past(old.years, _last_day_begun(engine))


def check_edit(engine: Engine, book: Book) -> None:
    """Raises BookError naming each key that would alter the past."""
    if engine.session and (refused := list(_alterations(engine, book))):
        more = f"; and {len(refused) - 5} more" if len(refused) > 5 else ""
        raise BookError(
            f"this edit of the book {engine.book.name} would alter the past: {'; '.join(refused[:5])}{more}. "
            f"Undo it, or give the change a date after {_last_day_begun(engine)}. "
            "To start a new history, give the book a new `name`."
        )


def adopt(engine: Engine, book: Book) -> Engine:
    """A new engine. If the edit cures a halt or moves today's hours, its next step has those messages."""
    unstarted = {id for id in engine.book.indices if engine.session and not _past_of(engine, id)}
    adopted = restore(save(engine), engine.outbox.closes_only, book, unstarted)
    _move_actions(adopted.market, engine.book.schedule, book.schedule)
    if engine.session and not engine.next_day and adopted.session != engine.session:
        adopted.hours_moved(engine.session)
    if adopted.session and _has_settled(adopted, book.base_date):
        for symbol, quote in base_quotes(book):
            if quote.day:
                adopted.supply_price(symbol, quote, book.base_date)
            elif symbol not in adopted.market.rates:
                adopted.market.rates[symbol] = quote
                adopted.market.fill_rate(symbol, quote)
        halted = adopted.chain_state.halted
        adopted.chain.advance((id for id in book.indices if id in unstarted or id in halted), adopted.clock_ns)
        adopted.resume_halted()
    return adopted


def with_hindsight(then: Book, newest: Book) -> Book:
    """The book for a replay of the time in which `then` was running: its hours and limits, with the newest indices.

    `check_edit` has seen to it that they have the same past. But they also know the symbols that came in later, whose
    closes may be dated before that edit, and they have what was mended in an index that was waiting to start.
    """
    definitions = {key: newest.document.get(key, {}) for key in ("base_date", "index", "base_prices")}
    if all(then.document.get(key, {}) == value for key, value in definitions.items()):
        return then
    old_tables = {table["id"]: table for table in then.document["index"]}
    definitions["index"] = [_as_then(table, old_tables.get(table["id"]), newest) for table in definitions["index"]]
    try:
        book = Book(then.document | definitions, then.schedule.calendar.years)
    except BookError:  # An index starts on a day that was not yet known to be a trading day.
        return newest
    book.rules_version = then.rules_version
    return book


def _as_then(table: dict[str, Any], old: dict[str, Any] | None, newest: Book) -> dict[str, Any]:
    """The keys that may change at any time count from their edit on, so a replay raises no notice from before it."""
    if old is None or old["method"] != table["method"]:
        return table
    editable = set(newest.indices[table["id"]].editable_keys) - {"base_date"}
    return {key: table[key] for key in table if key not in editable} | {key: old[key] for key in old if key in editable}


def _move_actions(market: Market, old: Schedule, new: Schedule) -> None:
    """Keeps each pending corporate action on its ex-date. After an earlier open it would otherwise come a day late."""
    if old.hours != new.hours:
        market.actions = [replace(action, ts_ns=new.action_ns(old.ex_date(action.ts_ns))) for action in market.actions]


def _has_settled(engine: Engine, day: date) -> bool:
    today = engine.market.today
    return day < today.date or (day == today.date and today.settled)


def _last_day_begun(engine: Engine) -> date:
    return last_day_begun(engine.book.schedule, engine.clock_ns)


def _alterations(engine: Engine, new: Book) -> Iterator[str]:
    old = engine.book
    today = engine.market.today.date
    yield from _differences("base_date", str(old.base_date), str(new.base_date))
    yield from _altered_hours(old.schedule, new.schedule, engine.clock_ns)
    if _has_settled(engine, old.base_date):
        oldest = next(record for record in engine.market.records if record.date >= old.base_date)
        for symbol in new.symbols.names:
            if symbol in oldest.prices or symbol in engine.market.rates:
                yield from _differences(f"base_prices.{symbol}", *(book.base_prices.get(symbol) for book in (old, new)))

    for id in old.indices:
        over = id in engine.chain_state.ended or _has_settled(engine, old.indices[id].last_date or date.max)
        if id not in new.indices and not over and _past_of(engine, id):
            yield f"index {id} is gone (retire it with `last_date` first)"
    for id, index in new.indices.items():
        base_date = new.base_date_of(id)
        if id in old.indices and (past := _past_of(engine, id)):
            yield from _differences(f"index {id}: base_date", str(old.base_date_of(id)), str(base_date))
            yield from _differences(f"index {id}:", old.indices[id].as_of(past), index.as_of(past))
            if (last_date := old.indices[id].last_date) and last_date < today and index.last_date != last_date:
                yield f"index {id}: last_date {last_date} has passed (to bring it back, add an index with a new id)"
        elif base_date < today and (id not in old.indices or base_date != old.base_date_of(id)):
            yield f"index {id}: base_date {base_date} has passed (give the index its own, {today} or later)"


def _past_of(engine: Engine, id: str) -> Past | None:
    """None: the index has not opened yet and can start afresh, so that a misspelt symbol can still be corrected."""
    records = engine.market.records
    calendar = engine.book.schedule.calendar
    closed = [record.date for record in records if id in record.closings]
    opened = [record.date for record in records if id in record.openings]
    if opened or records[0].date in closed:
        return Past(max(opened + closed), max(closed or opened), calendar)
    has_shown_a_level = engine.outbox.shown["status"][engine.arrays.position_of[id]]
    return Past(records[0].date, records[0].date, calendar) if has_shown_a_level else None


def _altered_hours(old: Schedule, new: Schedule, clock_ns: int) -> list[str]:
    """Earlier days must keep their entries. The newest trading day must only keep the times that have passed."""
    today = last_trading_day_begun(old, clock_ns)
    begun = max(last_day_begun(old, clock_ns), last_day_begun(new, clock_ns))
    altered = list(_differences("hours", _hours_as_of(old, today, begun), _hours_as_of(new, today, begun)))
    return altered or list(times_that_have_passed(old, new, clock_ns))


def _hours_as_of(schedule: Schedule, today: date, begun: date) -> dict[str, Any]:
    hours: dict[str, Any] = msgspec.to_builtins(schedule.hours)
    for key in ("closed", "extra_days"):
        hours[key] = sorted(day for day in hours[key] if day <= str(begun))
    for key, date_key in (("change", "from"), ("day", "date")):
        hours[key] = sorted((entry for entry in hours[key] if entry[date_key] < str(today)), key=itemgetter(date_key))
    return hours


def _differences(place: str, old: Any, new: Any) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        separator = " " if place.endswith(":") else "."
        for key in {**old, **new}:
            yield from _differences(f"{place}{separator}{key}", old.get(key), new.get(key))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(f"{place}[{number}]" if len(old) > 1 else place, *pair)
    elif isinstance(old, list) or isinstance(new, list):
        gained = [each for each in new or () if each not in (old or ())]
        lost = [each for each in old or () if each not in (new or ())]
        yield f"{place} {'gains' if gained else 'loses'} {_shown((gained or lost or old or [None])[0])}"
    else:
        yield f"{place} was {_shown(old)} and is now {_shown(new)}"


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_shown(item)}" for key, item in value.items() if item) + "}"
    return "not set" if value is None else str(value)[:200]
