"""Input that the rules allow but that is probably not what was meant. It changes no level; users are told of it."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta

from engine.book.book import Book
from engine.definitions.events import Kind
from engine.definitions.instants import rfc3339
from engine.definitions.rates import OLD_RATE_DAYS, Fixing
from engine.messages.sentences import DOUBT_WORDS
from engine.methods.day import Action, Day, Doubt, Quote
from engine.methods.note import Note
from engine.methods.note_prices import is_long_past

OLD_PRICE_DAYS = 5
MAX_WARNINGS = 100


class InputWarnings:
    """Each kind is said once for a symbol. They are not part of the state."""

    def __init__(self) -> None:
        self._said: set[tuple[str, str]] = set()
        self._new: list[str] = []

    def take(self) -> list[str]:
        new, self._new = self._new, []
        return new

    def add(self, kind: str, symbol: str, words: str) -> None:
        if (kind, symbol) not in self._said and len(self._said) < MAX_WARNINGS:
            self._said.add((kind, symbol))
            self._new.append(words)

    def check_base_prices(self, day: Day, symbols: Iterable[str]) -> None:
        for symbol in symbols:
            if (quote := day.record.prices.get(symbol)) and quote.day != day.date:
                words = f"{symbol} has no price of the base date, {day.date}, and starts from that of {quote.day}."
                self.add("base", symbol, f"{words} Supply its close, or move `base_date`.")

    def check_base_closes(self, day: Day, note: Note) -> None:
        """The base date has no message, so no status says that a tick has stood in for a venue's close."""
        for symbol, lag in note.lags().items():
            close = day.record.venues[symbol].closes.get(lag) if symbol in day.record.venues else None
            if close and not close.is_official and close.price.day == close.date:
                words = f"{symbol} has no official close of {close.date}, so {note.id} starts from its last price"
                self.add("base", symbol, f"{words}. Supply that close.")

    def check_rates(self, day: date, fixings: Mapping[str, Fixing]) -> None:
        oldest = (day - timedelta(OLD_RATE_DAYS)).isoformat()
        for fixing in fixings.values():
            if fixing.symbol and fixing.ts and fixing.ts < oldest:
                words = f"on {day}, {fixing.symbol} stands at its value of {fixing.ts[:10]}. Supply any newer ones."
                self.add("rate", fixing.symbol, words)

    def check_doubts(self, day: Day, doubts: Iterable[Doubt], fixings: Mapping[str, Fixing]) -> None:
        for doubt in doubts:
            if doubt.reason == "close_jump":  # engine.daily.close_jumps has said it, with the prices
                continue
            values = [each.value for key, each in fixings.items() if doubt.symbol in (key, each.symbol)]
            named = f"{doubt.symbol}, at {values[0]:g}," if values else doubt.symbol
            self.add(doubt.reason, doubt.symbol, f"doubt on {day.date}: {named} {DOUBT_WORDS[doubt.reason]}.")

    def check_old_prices(self, day: Day, symbols: Iterable[str]) -> None:
        """A market's longest ordinary pause is shorter than this. A file that has ended is the likelier cause."""
        oldest = day.date - timedelta(OLD_PRICE_DAYS)
        for symbol in symbols:
            quote = day.record.prices.get(symbol)
            if quote and quote.day and quote.day < min(oldest, day.before.date):
                words = (
                    f"{symbol} has no price after {quote.day}, and the close of {day.date} still stands on that one."
                )
                self.add("old", symbol, f"{words} Supply its newer prices, or end a replay earlier with --until.")

    def check_actions(self, book: Book, day: Day) -> None:
        """Names each corporate action that an index reading its symbol cannot allow for."""
        for id, opening in day.record.openings.items():
            for symbol in day.record.actions_of.keys() & opening.terms.symbols():
                for action in day.record.actions_of[symbol]:
                    if not book.indices[id].applies(action):
                        self.name_ignored_action(action, day.date, id)
        for action in day.record.actions:
            if action.symbol in book.notes and action.kind in (Kind.RIGHTS, Kind.SPIN_OFF):
                words = f"the {_name(action)} of the note {action.symbol} on {day.date} is skipped"
                self.add(_name(action), action.symbol, f"{words}. A note takes only a `split` or a `dividend`.")
            before = day.before.prices.get(action.symbol)
            if action.kind == Kind.RIGHTS and before and action.amount >= before.value:
                words = f"the rights of {action.symbol} on {day.date} cost {action.amount:g}, no less than a share"
                self.add("dear rights", action.symbol, f"{words}, so they are skipped. Check the price.")

    def name_ignored_action(self, action: Action, day: date, id: str) -> None:
        words = f"the {_name(action)} of {action.symbol} on {day} does not apply to the index {id}"
        fix = "so the change in price counts as a move. Use an adjusted series, or an `equity-basket`."
        self.add(_name(action), action.symbol, f"{words}, {fix}")

    def check_foreign_close(self, book: Book, symbol: str, quote: Quote) -> None:
        """Names a close that a note has lost, because it is dated on a day on which the book is shut."""
        day = book.schedule.local_date(quote.ts_ns)
        if day > book.base_date and any(id in book.notes for id in book.dependents[symbol]):
            words = f"the close of {symbol} on {day} is skipped, since this book is shut that day"
            self.add("foreign", symbol, f"{words}. If its market keeps other days, list it in a [[venue]].")

    def check_notes_prices(self, day: Day, note: Note) -> None:
        """Names the prices of other markets that a note has had to do without."""
        if note.lag and is_long_past(day, note.underlying):
            words = f"on {day.date}, {note.id} stands on a close of {note.underlying} that is over a week old"
            self.add(
                "old", note.underlying, f"{words}. Supply newer ones. A [[venue]] would tell a holiday from a gap."
            )
        for symbol, lag in note.lags().items():
            close = day.record.venues[symbol].closes.get(lag) if symbol in day.record.venues else None
            if close and close.price.day != close.date:
                words = (
                    f"{symbol} has no price of {close.date}, so {note.id} takes that of {close.price.day} on {day.date}"
                )
                cure = "Supply its close, or check the note's `lag` and its venue's calendar."
                self.add("old", symbol, f"{words}. {cure}")

    def check_repeat(self, symbol: str, old: Quote | None, new: Quote) -> None:
        if old and old.ts_ns == new.ts_ns and old.value != new.value and old.source != "book":
            words = (
                f"{symbol} is given as {old.value:g} and as {new.value:g} for {rfc3339(new.ts_ns)}; the last counts."
            )
            self.add("repeat", symbol, f"{words} If a file holds several series, pick one with --where.")


def _name(action: Action) -> str:
    return action.kind.name.lower().replace("_", "-" if action.kind == Kind.SPIN_OFF else " ")
