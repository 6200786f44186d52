"""Carries a running engine over to an edited book, unless the edit would alter the past."""

from collections.abc import Iterator
from datetime import date
from operator import itemgetter
from typing import Any

import msgspec
from msgspec.structs import replace

from engine.book.book import Book
from engine.book.venues import Venue
from engine.core import Engine
from engine.daily.market import Market, base_quotes
from engine.definitions.calendars import ONE_DAY
from engine.definitions.hours_edits import last_day_begun, last_trading_day_begun, times_that_have_passed
from engine.definitions.schedule import Schedule
from engine.errors import BookError
from engine.methods.base import Past
from engine.methods.note import Note
from engine.methods.note_keys import entry_on, units_entries
from engine.methods.note_life import splits_since
from engine.storage.snapshot import restore, save


def keep_past_calendar(engine: Engine, book: Book) -> None:
    """Days that have begun stay as they were, whatever a new release of `holidays` says of them."""
    kept = [symbol for symbol in book.venue_of if symbol in engine.book.venue_of]
    pairs = {(engine.book.schedule_of(symbol), book.schedule_of(symbol)) for symbol in kept}
    for old, new in {(engine.book.schedule, book.schedule), *pairs} if engine.session else ():
        if old.calendar.name == new.calendar.name:
            new.calendar.keep_past(old.calendar.years, last_day_begun(old, engine.clock_ns))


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
    adopted.announce_restore(id for id in book.indices if id not in engine.book.indices)
    _move_actions(adopted.market, engine.book, book)
    if engine.session and not engine.next_day and adopted.session != engine.session:
        adopted.hours_moved(engine.session)
    if adopted.session and _has_settled(adopted, book.base_date):
        for symbol, quote in base_quotes(book):
            if quote.day:
                adopted.supply_price(symbol, quote, book.base_date)
            elif symbol not in adopted.market.rates:
                adopted.market.rates[symbol] = quote
                adopted.market.fill_rate(symbol, quote)
        adopted.venues.take_base_prices(adopted.clock_ns)
        adopted.chain.send_final_values(adopted.clock_ns)
        halted = adopted.chain_state.halted
        adopted.chain.advance((id for id in book.indices if id in unstarted or id in halted), adopted.clock_ns)
        adopted.resume_halted()
    return adopted


def with_hindsight(then: Book, newest: Book) -> Book:
    """The book for a replay of the time in which `then` was running: its hours and limits, with the newest indices.

    `check_edit` has seen to it that they have the same past. But they also know the symbols that came in later, whose
    closes may be dated before that edit, and they have what was mended in an index that was waiting to start.
    """
    unset: dict[str, Any] = {"base_date": None, "index": [], "base_prices": {}, "venue": []}
    definitions = {key: newest.document.get(key, nothing) for key, nothing in unset.items()}
    if all(then.document.get(key, unset[key]) == value for key, value in definitions.items()):
        return then
    old_tables = {table["id"]: table for table in then.document["index"]}
    definitions["index"] = [_as_then(table, old_tables.get(table["id"]), newest) for table in definitions["index"]]
    try:
        book = Book(then.document | definitions, then.schedule.calendar.years)
    except BookError:  # An index starts on a day that was not yet known to be a trading day.
        return newest
    book.rules_version, book.restores = then.rules_version, then.restores
    for venue, known in zip(book.venues, newest.venues, strict=True):
        venue.schedule.calendar.years.update(known.schedule.calendar.years)
    return book


def _as_then(table: dict[str, Any], old: dict[str, Any] | None, newest: Book) -> dict[str, Any]:
    """The keys that may change at any time count from their edit on, so a replay raises no notice from before it."""
    if old is None or old["method"] != table["method"]:
        return table
    editable = set(newest.indices[table["id"]].editable_keys) - {"base_date"}
    return {key: table[key] for key in table if key not in editable} | {key: old[key] for key in old if key in editable}


def _move_actions(market: Market, old: Book, new: Book) -> None:
    """Keeps each pending corporate action on its ex-date. After an earlier open it would otherwise come a day late."""
    for place, action in enumerate(market.actions):
        was, now = old.schedule_of(action.symbol), new.schedule_of(action.symbol)
        if was.hours != now.hours:
            market.actions[place] = replace(action, ts_ns=now.action_ns(was.ex_date(action.ts_ns)))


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
    yield from _altered_venues(engine, new)
    if _has_settled(engine, old.base_date):
        priced = {symbol for symbol, history in engine.market.venues.histories.items() if history.closes}
        oldest = next(record for record in engine.market.records if record.date >= old.base_date)
        for symbol in new.symbols.names:
            if symbol in oldest.prices or symbol in engine.market.rates or symbol in priced:
                yield from _differences(f"base_prices.{symbol}", *(book.base_prices.get(symbol) for book in (old, new)))

    waiting = engine.outbox.suspensions
    unsent = waiting.closes.keys() | {each.id for each in waiting.held}
    for id in old.indices:
        over = id in engine.chain_state.ended or _has_settled(engine, old.indices[id].last_date or date.max)
        if id not in new.indices and not over and _past_of(engine, id):
            yield f"index {id} is gone (retire it with `last_date` first)"
        elif id not in new.indices and id in unsent:
            yield f"index {id} is gone, but messages of it are still held back (release or resume it first)"
    for id, index in new.indices.items():
        base_date = new.base_date_of(id)
        if id in old.indices and (past := _past_of(engine, id)):
            yield from _differences(f"index {id}: base_date", str(old.base_date_of(id)), str(base_date))
            if index != old.indices[id]:  # Most are as they were, and working out their past takes long.
                yield from _differences(f"index {id}:", old.indices[id].as_of(past), index.as_of(past))
            if (last_date := old.indices[id].last_date) and last_date < today and index.last_date != last_date:
                yield f"index {id}: last_date {last_date} has passed (to bring it back, add an index with a new id)"
            if id in old.notes and id in new.notes:
                yield from _altered_end(engine, old.notes[id], new.notes[id])
                yield from _altered_units(engine, old.notes[id], new.notes[id])
        elif base_date < today and (id not in old.indices or base_date != old.base_date_of(id)):
            yield f"index {id}: base_date {base_date} has passed (give the index its own, {today} or later)"


def _altered_venues(engine: Engine, new: Book) -> Iterator[str]:
    """A symbol that a note has stood on keeps its market. A linked book answers for its own hours."""
    old = engine.book
    started = (note for id, note in old.notes.items() if id in new.indices and _past_of(engine, id))
    compared = set()
    for symbol in dict.fromkeys(symbol for note in started for symbol in note.lags()):
        was, now = old.venue_of.get(symbol), new.venue_of.get(symbol)
        if _market_of(was) != _market_of(now):
            yield (
                f"venue: {symbol} was {_market_of(was)} and is now {_market_of(now)} "
                "(add a note with a new id, on a symbol of its own)"
            )
        elif was and now and was.book_name:
            starts = ((each.indices[symbol].base_date, each.indices[symbol].base_level) for each in (was, now))
            yield from _differences(f"{now.place}.book: the start of {symbol}", *(f"{b:g} on {a}" for a, b in starts))
        elif was and now and (was, now) not in compared:
            compared.add((was, now))
            yield from (f"{now.place}.{each}" for each in _altered_hours(was.schedule, now.schedule, engine.clock_ns))


def _market_of(venue: Venue | None) -> str:
    if venue is None:
        return "on the book's hours"
    return f"an index of the book {venue.book_name}" if venue.book_name else "on a venue"


def _altered_end(engine: Engine, old: Note, new: Note) -> Iterator[str]:
    """What `final_value` has said stands. A note that has just closed for the last time may still be given one."""
    last_day = old.last_date and engine.book.schedule.calendar.shift(old.last_date + ONE_DAY, -1)
    if last_day and _has_settled(engine, last_day) and (old.payment_date or last_day < engine.market.today.date):
        for key in ("last_date", "payment_date") if old.payment_date else ("payment_date",):
            yield from _differences(f"index {old.id}: {key}", getattr(old, key), getattr(new, key))


def _altered_units(engine: Engine, old: Note, new: Note) -> Iterator[str]:
    """A new count is surely of today's notes, but one that holds from before a split would be multiplied by it."""
    records = engine.market.records
    opening = next((record.openings[old.id] for record in reversed(records) if old.id in record.openings), None)
    entry = entry_on(units_entries(new.units), engine.market.today.date)
    is_new_count = entry and entry.value and entry not in units_entries(old.units)
    if entry and is_new_count and opening and splits_since(entry, opening.memory):
        yield f"index {old.id}: units is a count from before the note's split (give the new one as a dated entry)"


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
