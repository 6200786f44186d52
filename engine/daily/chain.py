"""Chains each index from close to close: start, open, close, halt, catch up, and close again."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import pairwise
from math import isfinite
from typing import Any, TypeVar

from msgspec import Struct, field
from msgspec.structs import replace

from engine.book.book import Book
from engine.daily.doubts import Doubts, published_doubts
from engine.daily.halts import Halt, all_lacking
from engine.daily.input_warnings import InputWarnings
from engine.daily.late_input import LateInput
from engine.daily.market import MAX_DAYS_KEPT, Market
from engine.daily.restoration import Restoration
from engine.daily.shared_day import SharedDay, SharedRates, particulars
from engine.daily.venue_history import Link
from engine.definitions.instants import NEVER_NS
from engine.definitions.trading_time import day_due
from engine.errors import HaltError
from engine.messages import types
from engine.messages.outbox import Outbox
from engine.methods.base import Method
from engine.methods.day import Closing, Day, DayRecord, Doubt, Notice, Opening, Quote
from engine.methods.note import Note
from engine.methods.terms import MAX_REFERENCE

T = TypeVar("T")


class ChainState(Struct):
    """What the chain knows of each index beyond the days' records. The mappings are by index id."""

    ended: dict[str, date] = {}
    halted: dict[str, Halt] = {}
    revisions: dict[str, dict[str, int]] = {}
    """How often the close of each day has been restated."""
    late: LateInput = field(default_factory=LateInput)
    closes_to_redo: list[str] = []
    """The symbols whose late closes are being gathered until `redo_ns`: see engine.daily.inputs."""
    redo_ns: int = NEVER_NS
    holdings_redone: int = 0
    """How much work the late closes of the last trading day have made."""
    restoration: Restoration | None = None


class Chain:
    """Calls each index's method at every open and close, and publishes what it answers.

    A close is the next day's reference, so the days of an index form a chain that must be taken in order. An index
    that lacks an input halts where it is. The market keeps the days that it misses, and `advance` takes it through
    them once the input has come.
    """

    def __init__(self, book: Book, market: Market, state: ChainState, outbox: Outbox) -> None:
        self._book = book
        self._market = market
        self._outbox = outbox
        self.state = state
        self.doubts = Doubts(book, market, state.late)
        self.warnings = InputWarnings()
        self._particulars = particulars(book)
        self._venues = {symbol: venue.schedule for symbol, venue in book.venue_of.items()}
        self._linked = {id: symbol for symbol, ids in book.notes_on_linked.items() for id in ids}
        for words in book.warnings():
            self.warnings.add("book", words, words)
        for symbol in book.unused_base_prices:
            self.warnings.add("unused", symbol, f"base_prices.{symbol[:100]}: no index uses it. Correct or remove it.")

    def advance(self, ids: Iterable[str], now_ns: int) -> None:
        """Takes each index through whatever opens and closes it has still to do."""
        indices, state = self._book.indices, self.state
        days = [
            self.shared_day(before, record)
            for before, record in pairwise(self._market.records)
            if not record.closings.keys() >= indices.keys()
        ]
        for id in list(ids):
            for shared in days:
                if id in shared.day.record.closings or id in state.ended:
                    continue
                try:
                    self._advance(indices[id], shared, now_ns)
                except HaltError as error:
                    self.halt(id, shared.day, error, now_ns)
                    break
            else:
                state.halted.pop(id, None)

    def retry_halted(self, now_ns: int) -> None:
        self.advance((id for id in self._book.indices if id in self.state.halted), now_ns)

    def day(self, before: DayRecord, record: DayRecord) -> Day:
        book = self._book
        return Day(record, before, book.schedule.calendar, book.indices, None, book.rules_version, self._venues)

    def shared_day(self, before: DayRecord, record: DayRecord) -> SharedDay:
        return SharedDay(self.day(before, record), self._book.schedule, self.warnings)

    def _advance(self, index: Method[Any], shared: SharedDay, now_ns: int) -> None:
        """Takes an index through a day that it has not closed, as far as that day has come."""
        id, day = index.id, shared.day
        record, base_date = day.record, index.base_date or self._book.base_date
        if record.date < base_date or (index.last_date and record.date > index.last_date):
            return
        if id in self._linked and record.date > base_date:
            self._check_link(id, record)
        if id not in record.openings:
            if record.date > base_date:
                self._open(index, shared, now_ns)
        elif record.reset_or_ended:
            # An intraday reset may have taken the terms out of range, or halted the index beneath a note.
            _require(record.openings[id].terms.is_in_range(), day)
            for each in () if record.settled else self._book.underlyings[id]:
                if each in self.state.halted:
                    raise _waits_for(each)
        if not record.settled:
            return
        if record.date == base_date:
            self.start(index, shared)
        else:
            self._publish_close(id, self.close(index, shared), record.date, now_ns)

    def link_under(self, id: str) -> Link | None:
        """Returns the state of the linked index that a note stands on, if it stands on one."""
        return self._market.venues.histories[self._linked[id]].link if id in self._linked else None

    def _check_link(self, id: str, record: DayRecord) -> None:
        """A note halts with its linked index, and goes only through the days that this index has closed."""
        symbol = self._linked[id]
        history = self._market.venues.histories[symbol]
        is_closed = record.settled and day_due(self._venues[symbol], record.date, 0) in history.closes
        if history.link and history.link.halt and not is_closed:
            raise _waits_for(symbol)

    def start(self, index: Method[Any], shared: SharedDay) -> None:
        day = shared.day
        day.record.closings[index.id] = Closing(index.base_level, _calculated(index.start, day))
        self.warnings.check_base_prices(day, index.prices_on(day.calendar.shift(day.date, 1), day.calendar))
        if isinstance(index, Note):
            self.warnings.check_base_closes(day, index)
            self.warnings.check_notes_prices(day, index)
        day.record.prices[index.id] = Quote(index.base_level, shared.settle_ns, "book", day.date)

    def halt(self, id: str, day: Day, error: HaltError, now_ns: int) -> None:
        # The base date has no output, and its closes may still come before the next open.
        today = self._market.today.date
        if today <= self._book.base_date_of(id):
            return
        if id in self._book.notes and error.missing in self.state.halted and self._book.rules_version >= 3:
            error = _waits_for(self._book.notes[id].underlying)  # It says the same wherever its index is calculated.
        halt = Halt.of(error, self._lacking(self._book.indices[id], day) if error.missing else [])
        if (link := self.link_under(id)) and link.halt:
            halt = link.halt
        if self.state.halted.get(id) != halt:
            self.state.halted[id] = halt
            self._outbox.send(id, "halted", now_ns, today, halt.published())

    def _lacking(self, index: Method[Any], day: Day) -> list[str]:
        """Everything that the index lacks for its next step."""
        opening, previous = day.record.openings.get(index.id), day.before.closings.get(index.id)
        if day.date == self._book.base_date_of(index.id):
            rates = all_lacking(self.day(self._market.before, self._market.today), index.fixings)
            return all_lacking(day, index.start) + rates
        if opening:
            return all_lacking(day, lambda day: index.close(day, opening))
        if previous:
            return all_lacking(day, lambda day: index.open(day, previous.next_ref or previous.level, previous.memory))
        return []

    def _open(self, index: Method[Any], shared: SharedDay, now_ns: int) -> None:
        id, day = index.id, shared.day
        opening, rates = self.fix_terms(index, shared)
        body = self._with_late_doubts(id, self._open_body(index, shared, opening, rates), opening.doubts)
        if linked := self.doubts.linked(id):
            body["doubts"] = published_doubts([*self.doubts.late(id), *linked, *opening.doubts])
        if opening.notices:
            self._send(id, (each for each in opening.notices if each.type == "adjustment"), now_ns, day.date)
        self._outbox.send(id, "open", now_ns, day.date, body)
        if opening.notices:
            self._send(id, (each for each in opening.notices if each.type != "adjustment"), now_ns, day.date)

    def fix_terms(self, index: Method[Any], shared: SharedDay) -> tuple[Opening[Any], SharedRates]:
        """Calculates a day's opening and records it. Raises HaltError."""
        id, day = index.id, shared.day
        previous = day.before.closings.get(id)
        if previous is None or self._book.underlyings[id]:
            self._check_can_open(id, day)
        assert previous is not None
        opening = _calculated(index.open, day, previous.next_ref or previous.level, previous.memory)
        if not (opening.terms.is_in_range() and _says_only_finite_numbers(opening)):
            raise _out_of_range(day)
        rates = shared.rates(opening.rates)
        if doubts := self.doubts.at_open(id, day, opening.doubts + rates.doubts):
            opening = replace(opening, doubts=doubts)
            self.warnings.check_doubts(day, doubts, opening.rates)
        day.record.openings[id] = opening
        return opening, rates

    def _check_can_open(self, id: str, day: Day) -> None:
        underlyings = self._book.underlyings[id]
        for each in underlyings:
            if self.state.ended.get(each, date.max) < day.date:
                raise HaltError(f"the index {each} has ended", "Restate its last close, or set `last_date`", each)
        if id not in day.before.closings:
            raise HaltError(
                f"it has been halted for more than {MAX_DAYS_KEPT - 2} trading days",
                "Supply the missing value with `gearing restate`",
            )
        for each in underlyings:
            if each not in day.record.openings:
                raise _waits_for(each)

    def open_body(self, id: str, shared: SharedDay) -> dict[str, Any]:
        """The body of the day's `open` message, with the references of any reset since."""
        opening = shared.day.record.openings[id]
        return self._open_body(self._book.indices[id], shared, opening, shared.rates(opening.rates))

    def _open_body(
        self, index: Method[Any], shared: SharedDay, opening: Opening[Any], rates: SharedRates
    ) -> dict[str, Any]:
        previous = shared.day.before.closings[index.id]
        facts: types.DayFacts = {
            "previous_close": previous.next_ref or previous.level,
            "days": shared.day.elapsed,
            "rates": rates.published,
        }
        body = {**opening.terms.published(), **facts, **opening.fields, **shared.timetable(index.decimals)}
        if index.id in self._particulars:
            body |= self._particulars[index.id]
        if opening.doubts:
            body["doubts"] = published_doubts(opening.doubts)
        return body

    def _with_late_doubts(self, id: str, body: dict[str, Any], doubts: Iterable[Doubt]) -> dict[str, Any]:
        """Late input is doubted only in the message: it is no fact of the day."""
        if late := self.doubts.late(id):
            return body | {"doubts": published_doubts([*late, *doubts])}
        return body

    def close(self, index: Method[Any], shared: SharedDay) -> Closing[Any]:
        """Calculates a close, and records it with the body of its message as its `fields`."""
        id, day = index.id, shared.day
        record = day.record
        opening = record.openings[id]
        closing = _calculated(index.close, day, opening)
        if not (closing.level <= MAX_REFERENCE and _says_only_finite_numbers(closing)):
            raise _out_of_range(day)

        symbols = (*opening.terms.symbols(), *closing.also_used)
        if closing.not_of_the_day:
            symbols = tuple(symbol for symbol in symbols if symbol not in closing.not_of_the_day)
        is_official = closing.is_official and all(map(record.has_official_close, symbols))
        if not is_official:
            self.warnings.check_old_prices(day, symbols)
            if isinstance(index, Note):
                self.warnings.check_notes_prices(day, index)
        doubts = self.doubts.at_close(id, day, closing, symbols)
        underlying = closing.fields.get("underlying")
        if underlying is None and (name := getattr(index, "underlying", None)):
            underlying = day.close(name)

        status: types.CloseStatus = "official" if is_official else "last_price"
        if closing.level <= 0:
            notices = closing.notices if isinstance(index, Note) else ()
            closing = Closing(0.0, closing.memory, fields=closing.fields, notices=notices)
            status = "terminated"
            self.state.ended[id] = day.date
        rounded = self._outbox.rounded(id, closing.level)
        body: types.Close = {"level": rounded, "unrounded": closing.level, "underlying": underlying, "status": status}
        if doubts:
            body["doubts"] = published_doubts(doubts)
            self.warnings.check_doubts(day, doubts, opening.rates)
        closing = record.closings[id] = replace(closing, fields={**body, **closing.fields}, doubts=doubts)
        record.prices[id] = Quote(closing.level, shared.settle_ns, "close" if is_official else "tick", day.date)
        return closing

    def _publish_close(self, id: str, closing: Closing[Any], day: date, now_ns: int) -> None:
        if closing.level <= 0:
            self._send(id, _ending(closing), now_ns, day)
        self._outbox.send(id, "close", now_ns, day, self._with_late_doubts(id, closing.fields, closing.doubts))
        self._outbox.show_close(id, day, now_ns, closing.fields)
        if closing.notices:
            self._send(id, closing.notices, now_ns, day)

    def send_final_values(self, now_ns: int) -> None:
        """Sends those that an edit has made due since today's close, as when an issuer then names its last day."""
        today = self._market.today
        for id in (id for id in self._book.notes if id in today.closings and id in today.openings):
            closing = today.closings[id]
            notices = self._book.notes[id].final_value(self.day(self._market.before, today), closing.level)
            if notices and not any(notice.type == "final_value" for notice in closing.notices):
                today.closings[id] = replace(closing, notices=closing.notices + notices)
                self._send(id, notices, now_ns, today.date)

    def is_awaited_by_all(self, symbol: str) -> bool:
        """Each index that reads it waits for it, or for an index that does. So no level stands on its older price."""
        readers, halted = self._book.dependents[symbol], self.state.halted
        return all(id in halted and not {symbol, *readers}.isdisjoint(halted[id].awaited) for id in readers)

    def close_again(self, now_ns: int, reason: str, symbols: Iterable[str]) -> None:
        """Does the last close again after these symbols' facts have changed, and restates what now differs."""
        record = self._market.today
        if len(self._market.records) < 2:
            return
        shared = self.shared_day(self._market.before, record)
        day = shared.day
        ids = sorted(
            {id for symbol in symbols for id in self._book.dependents[symbol]}, key=self._book.position_of.__getitem__
        )
        published = {id: record.closings.pop(id) for id in ids if id in record.closings}
        for id in published:
            del record.prices[id]
            self.state.ended.pop(id, None)
        for id in ids:
            if id not in published or day.date == self._book.base_date_of(id):
                self.advance([id], now_ns)
                continue
            try:
                self.close(self._book.indices[id], shared)
            except HaltError as error:
                self.halt(id, day, error, now_ns)
                continue
            old, new = published[id], record.closings[id]
            before, after = notices_of(old), notices_of(new)
            if (old.fields, before) != (new.fields, after):
                withdrawn = [notice.type for notice in before if notice not in after]
                self.restate(id, day.date, old.fields, new.fields, reason, now_ns, withdrawn)
                self._outbox.show_close(id, day.date, now_ns, new.fields)
                self._send(id, [notice for notice in after if notice not in before], now_ns, day.date)

    def restate(
        self,
        id: str,
        day: date,
        old: dict[str, Any],
        new: dict[str, Any],
        reason: str,
        now_ns: int,
        withdrawn: Sequence[str],
    ) -> int:
        """`old` and `new` are the fields of a `close`. `withdrawn` names that day's notices that no longer hold.

        Returns the number of this revision.
        """
        revision = self.take_revision(id, day)
        was = {f"old_{key}": old.get(key) for key in ("level", "unrounded", "status")}
        fields = {"scope": "close", **new, **was, "revision": revision, "reason": reason, "withdrawn": list(withdrawn)}
        self._outbox.send(id, "restated", now_ns, day, fields)
        return revision

    def take_revision(self, id: str, day: date) -> int:
        """Returns the number for a day's next `restated`, and counts it as used."""
        revisions = self.state.revisions.setdefault(id, {})
        first = self.state.restoration.first_revision(day) if self.state.restoration else 1
        revision = revisions[day.isoformat()] = max(revisions.get(day.isoformat(), 0) + 1, first)
        return revision

    def _send(self, id: str, notices: Iterable[Notice], now_ns: int, day: date) -> None:
        for notice in notices:
            self._outbox.send(id, notice.type, now_ns, day, notice.fields)


def _waits_for(id: str) -> HaltError:
    return HaltError(f"the index {id} is halted", f"Cure {id} first", id)


def _calculated(step: Callable[..., T], day: Day, *more: Any) -> T:
    """Absurd input must halt one index, not stop the book."""
    try:
        return step(day, *more)
    except (ArithmeticError, ValueError) as error:  # `math` raises ValueError beyond a function's domain
        raise _out_of_range(day) from error


def _require(is_in_range: bool, day: Day) -> None:
    if not is_in_range:
        raise _out_of_range(day)


def _out_of_range(day: Day) -> HaltError:
    return HaltError(
        f"its figures for {day.date} are too large or too small to calculate with",
        "Correct the prices, rates or corporate actions that led to them",
    )


def _says_only_finite_numbers(answer: Opening[Any] | Closing[Any]) -> bool:
    if not answer.fields and not answer.notices:
        return True
    return _is_finite(answer.fields) and all(_is_finite(notice.fields) for notice in answer.notices)


def _is_finite(value: object) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_finite, value.values() if isinstance(value, dict) else value))
    return not isinstance(value, float) or isfinite(value)


def notices_of(closing: Closing[Any]) -> tuple[Notice, ...]:
    """Returns every notice that goes with a recorded close."""
    return (*_ending(closing), *closing.notices)


def _ending(closing: Closing[Any]) -> tuple[Notice, ...]:
    ended = closing.fields["status"] == "terminated"
    return (Notice.of("terminated", types.Terminated(underlying=closing.fields["underlying"])),) if ended else ()
