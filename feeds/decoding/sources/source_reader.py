"""Reads one event through one source. This is the reference: the fast path must give the same events."""

from typing import Any, NamedTuple

from engine.book.book import Book
from engine.book.sources import Source
from engine.definitions.events import UNKNOWN_SYMBOL, Kind, Role
from engine.definitions.instants import zone_named
from feeds.decoding.amounts import NO_PRICE, mid, scaled
from feeds.decoding.checks import Checker, Event, kind_of
from feeds.decoding.reasons import BadEvent, shown
from feeds.decoding.sources.conditions import conditions_of
from feeds.decoding.sources.documents import FieldPath, Missing, Scopes, Translated, Unsent
from feeds.decoding.sources.times import SourceTimes
from feeds.decoding.timestamps import TimeReader
from feeds.records import Record

NO_SOURCE = "no_source"
UNUSED_SYMBOL = "unused_symbol"
UNUSABLE_QUOTE = "unusable_quote"
SKIP_REASONS = (NO_SOURCE, UNUSED_SYMBOL, UNUSABLE_QUOTE)

_NEVER_DEFAULTED = ("price", "bid", "ask", "ratio", "id")


class Skipped(NamedTuple):
    """An event that the book has no use for. It is counted, never rejected."""

    reason: str
    symbol: str | None = None


class SourceReader:
    """Finds the fields of a source in an event's scopes, and has them checked as any other event's are."""

    def __init__(self, book: Book, source: Source, number: int) -> None:
        self.source = source
        self.number = number
        """The source's place in the book's list."""
        self.each = None if source.each is None else FieldPath(str(source.each))
        self.replaces = None if source.replaces is None else FieldPath(str(source.replaces))
        self.conditions = conditions_of(source)
        self.paths = {key: FieldPath(path) for key, path in source.paths().items()}
        zone = zone_named(source.timezone) if source.timezone else None
        self.checker = Checker(book, TimeReader(book.schedule, zone))
        self._times = SourceTimes(source.time_format, self.checker.times.zone)
        self._symbol_ids = book.symbols.ids

    def fits(self, scopes: Scopes, record: Record) -> bool:
        return all(each.holds_for(each.path.find(scopes, record)) for each in self.conditions)

    def book_symbol(self, written: str) -> str:
        """The book's name for a symbol of this feed."""
        name = written.strip()
        renamed: str = self.source.symbols.get(name, name)
        return renamed.strip()

    def read(self, scopes: Scopes, record: Record) -> Event | Skipped:
        """Raises BadEvent."""
        return self.judge({key: path.find(scopes, record) for key, path in self.paths.items()}, scopes, record)

    def read_replacement(self, scopes: Scopes, record: Record) -> list[Event | Skipped]:
        """For a source with `replaces`: the cancellation of the old tick, then the new tick. Raises BadEvent.

        Neither keeps its id. A price that is changed and changed back would otherwise look like a repeat.
        """
        assert self.replaces
        before = self.replaces.find(scopes, record)
        if not isinstance(before, dict | list):
            raise Missing("replaces", self.replaces, scopes)
        old, new = self.read((before,), record), self.read(scopes, record)
        if old == new:  # Another column has changed.
            return [new if isinstance(new, Skipped) else Skipped(NO_SOURCE)]
        return [
            old._replace(kind=Kind.CANCEL, ident=0) if isinstance(old, Event) else old,
            new._replace(ident=0) if isinstance(new, Event) else new,
        ]

    def judge(self, fields: dict[str, Any], scopes: Scopes, record: Record) -> Event | Skipped:
        """Takes what the paths have found. `scopes` may be empty. Raises BadEvent."""
        fields.setdefault("type", self.source.type)
        if isinstance(fields.get("symbol"), str):
            symbol = fields["symbol"] = self.book_symbol(fields["symbol"])
            is_unused = symbol not in self._symbol_ids and symbol.isprintable()
            if symbol and is_unused and fields["type"] != "heartbeat":
                return Skipped(UNUSED_SYMBOL, symbol)
        document = scopes[0] if scopes else None
        if isinstance(document, Translated) and document.refusal:
            raise document.refusal
        unsent = [key for key, value in fields.items() if type(value) is Unsent and key in _NEVER_DEFAULTED]
        fields |= dict.fromkeys(unsent)
        try:
            outcome = self._checked(fields, record)
        except BadEvent as error:
            if (key := error.reason.removeprefix("bad_")) in unsent:
                cure = "If 0 is meant, declare the field `optional`. If not, leave such messages out with `where`"
                detail = f"{key} = {shown(self.paths[key].text)} is 0 or missing, which Protobuf writes alike. {cure}."
                raise BadEvent(error.reason, detail) from None
            raise self._explained(error, fields, scopes) from None
        if isinstance(document, Translated) and document.details and isinstance(outcome, Event):
            return outcome._replace(details=document.details)
        return outcome

    def _checked(self, fields: dict[str, Any], record: Record) -> Event | Skipped:
        price = self._mid(fields) if "bid" in fields else fields.get("price")
        if price is None and "bid" in fields:
            return Skipped(UNUSABLE_QUOTE)
        if isinstance(price, str) and price in NO_PRICE:
            if kind_of(fields["type"]) in (Kind.TICK, Kind.CLOSE):
                return Skipped(UNUSABLE_QUOTE)
            price = None
        if self.source.scale != 1 and isinstance(price, str) and kind_of(fields["type"]) != Kind.SPLIT:
            price = scaled(price, self.source.scale)
        written_date = fields["date"] or "" if "date" in fields else None
        ts = self._times.rewritten(fields["ts"], written_date, record.timestamp)
        event = self.checker.event(fields | {"ts": ts, "price": price})
        if event.symbol == UNKNOWN_SYMBOL and event.kind != Kind.HEARTBEAT:
            return Skipped(UNUSED_SYMBOL, fields["symbol"])
        return event

    def _mid(self, fields: dict[str, Any]) -> Any:
        symbol = self.checker.symbol_id(fields.get("symbol"))
        for side in (fields["bid"], fields["ask"]):
            if not isinstance(side, str | None):
                return side  # The checks will refuse it as a price.
        may_be_negative = symbol != UNKNOWN_SYMBOL and self.checker.roles[symbol] != Role.PRICE
        return mid(fields["bid"], fields["ask"], may_be_negative, self.source.scale)

    def _explained(self, error: BadEvent, fields: dict[str, Any], scopes: Scopes) -> BadEvent:
        key = error.reason.removeprefix("bad_")
        for field in (key, "date") if key == "ts" else (key,):
            if field in self.paths and fields[field] is None:
                return Missing(key, self.paths[field], scopes)
        return error
