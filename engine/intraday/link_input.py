"""Files each message of a linked index. The events are made in engine.book.links."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, Literal, NamedTuple

from engine.book.book import Book
from engine.book.links import reset_times_ns
from engine.daily.chain import Chain
from engine.daily.halts import Halt
from engine.daily.venue_history import Blackout, Link, Revision, VenueHistory
from engine.daily.venue_prices import VenuePrices
from engine.definitions.calendars import ONE_DAY
from engine.definitions.events import Batch
from engine.definitions.instants import NEVER_NS, from_rfc3339
from engine.intraday.clock import Intraday
from engine.kernel.arrays import KernelArrays
from engine.methods.day import Doubt, Quote

_PLAIN_LEVEL: Mapping[str, Any] = {"type": "level", "status": "live", "ticks": 1}
_CHANGES_A_CLOSE = ("close", "provisional_close", "split", "restated")
_OF_A_RESET_OR_ENDING = {"trigger", "blackout", "reset", "terminated"}


class _Event(NamedTuple):
    symbol: str
    history: VenueHistory
    link: Link
    day: date
    price: float
    stamp_ns: int
    now_ns: int
    fields: Mapping[str, Any]

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        return tuple(Doubt(each["symbol"], each["reason"]) for each in self.fields.get("doubts", ()))


class LinkInput:
    """It publishes nothing. It asks for a revision of the notes, or for a replay of days that are not kept."""

    def __init__(
        self,
        book: Book,
        chain: Chain,
        arrays: KernelArrays,
        prices: VenuePrices,
        intraday: Intraday,
        revise: Callable[[str, str, int], Revision],
    ) -> None:
        """`revise` takes a symbol, a reason and the time."""
        self._book = book
        self._chain = chain
        self._arrays = arrays
        self._prices = prices
        self._intraday = intraday
        self._revise = revise
        self._takers: dict[str, Callable[[_Event], None]] = {
            "open": self._open,
            "level": self._level,
            "close": self._close,
            "provisional_close": self._close,
            "trigger": self._trigger,
            "blackout": self._blackout,
            "reset": self._reset,
            "terminated": self._end,
            "split": self._split,
            "halted": self._halt,
            "restated": self._restate,
        }

    def take(self, symbol: str, batch: Batch, row: int) -> bool:
        """Returns False for an event that is too late for the engine, and that no replay will take in."""
        history, fields = self._prices.histories[symbol], batch.details.get(row, _PLAIN_LEVEL)
        assert history.link is not None
        stamp_ns, now_ns, type = batch.stamps.item(row), batch.ts.item(row), fields["type"]
        day = date.fromisoformat(fields["date"]) if "date" in fields else self._day_at(symbol, stamp_ns)
        event = _Event(symbol, history, history.link, day, batch.price.item(row), stamp_ns, now_ns, fields)
        late, is_out_of_reach = self._chain.state.late, self._is_out_of_reach(event)
        if late.is_deferred and (is_out_of_reach or (type != "level" and self._prices.has_missed_open(stamp_ns))):
            late.defer([symbol], stamp_ns, reason=fields["reason"] if type == "restated" else None)
        if is_out_of_reach:
            event.link.awaits_replay = late.is_deferred
            return late.is_deferred
        # A replay puts late messages back by their stamps, except those from before its start. These then come last.
        is_overtaken, event.link.heard_ns = stamp_ns + 1 < event.link.heard_ns, max(stamp_ns, event.link.heard_ns)
        if type == "halted" and is_overtaken:
            return True
        if event.link.halt and type not in ("halted", "restated"):
            event.link.halt = None
            self._revise(symbol, f"the index {symbol} is no longer halted", now_ns)
        ended_on = event.link.ended_on or date.max
        has_ended = ended_on < day or (ended_on == day and type != "blackout")
        if type == "restated" or not has_ended:
            self._takers[type](event)
        if type in (*_CHANGES_A_CLOSE, "terminated") and self._prices.refresh(symbol):
            self._revise(symbol, f"the close of {symbol} came after `settle`", now_ns)
        if type != "level":
            self._intraday.follow_links(now_ns)
        return True

    def _day_at(self, symbol: str, stamp_ns: int) -> date:
        session = self._prices.sessions[self._book.venue_of[symbol]]
        if session.open_ns <= stamp_ns <= session.settle_ns:
            return session.date
        return self._book.schedule_of(symbol).session_from(stamp_ns).date

    def _is_out_of_reach(self, event: _Event) -> bool:
        """A restatement of several days is taken in whole, so once one waits for a replay, the later ones do too."""
        type = event.fields["type"]
        is_revised = type == "restated" or "revision" in event.fields
        if is_revised and event.link.awaits_replay:
            return True
        return (is_revised or type in _CHANGES_A_CLOSE) and not self._prices.reaches(event.symbol, event.day)

    # The day

    def _open(self, event: _Event) -> None:
        event.link.doubts = event.link.doubts_at_open[event.day] = event.doubts

    def _level(self, event: _Event) -> None:
        history, quote = event.history, Quote(event.price, event.stamp_ns, "tick", event.day)
        late = self._chain.state.late
        if late.is_deferred and event.stamp_ns < event.now_ns and self._arrays.is_distrusted(event.symbol, quote.ts_ns):
            late.defer([event.symbol], event.stamp_ns)
        if event.day not in history.last_ticks or history.last_ticks[event.day].ts_ns <= quote.ts_ns:
            history.last_ticks[event.day] = quote
        if event.fields.get("ticks"):
            history.ticked_ns = max(history.ticked_ns, event.stamp_ns)
        if self._offer(event, quote):
            event.link.is_stale = event.fields.get("status") == "stale"
            event.link.doubts = event.doubts

    def _offer(self, event: _Event, quote: Quote) -> bool:
        self._intraday.arm_waiting()
        return self._prices.offer(event.symbol, quote, event.now_ns)

    def _trigger(self, event: _Event) -> None:
        blackout = Blackout(event.day, *reset_times_ns(event.fields))
        if blackout.resumes_ns > blackout.triggered_ns:  # A reset that is done at once leaves the notes as they are.
            event.link.resetting = blackout

    def _blackout(self, event: _Event) -> None:
        blackout = Blackout(event.day, *reset_times_ns(event.fields))
        event.link.blackouts.append(blackout)
        if "revision" not in event.fields:
            event.link.resetting = blackout

    def _reset(self, event: _Event) -> None:
        link, resetting = event.link, event.link.resetting
        link.resetting = None
        if resetting and self._offer(event, Quote(event.price, event.stamp_ns, "tick", event.day)):
            link.is_stale = False
            if self._intraday.linked_notes.running(event.symbol, event.now_ns):
                link.reset_level = event.price

    def _end(self, event: _Event) -> None:
        link = event.link
        if link.ended_on is None or event.stamp_ns < link.ended_ns:
            link.ended_ns, link.ended_on = event.stamp_ns, event.day
        link.resetting = link.reset_level = None
        link.doubts = link.doubts_at_open.get(event.day, ())

    def _halt(self, event: _Event) -> None:
        symbol, fields = event.symbol, event.fields
        if fields.get("suspended"):
            event.link.halt = Halt(fields["reason"], fields["cure"], None, suspended=True)
        else:
            event.link.halt = Halt(f"the index {symbol} is halted", f"Cure {symbol} first", symbol)
        self._revise(symbol, f"the index {symbol} is halted", event.now_ns)

    # Closes, and what follows from them

    def _close(self, event: _Event) -> None:
        history, fields = event.history, event.fields
        if fields["status"] == "terminated":
            self._end(event)
            return
        is_official = fields["status"] == "official" and fields["type"] != "provisional_close"
        source: Literal["close", "tick"] = "close" if is_official else "tick"
        history.closes[event.day] = Quote(event.price, event.stamp_ns, source, event.day)
        history.doubts[event.day] = event.doubts
        event.link.unrounded[event.day] = fields["unrounded"]
        if self._offer(event, Quote(fields["unrounded"], event.stamp_ns, source, event.day)):
            event.link.is_stale &= not is_official
            event.link.doubts = event.doubts

    def _split(self, event: _Event) -> None:
        unrounded = event.link.unrounded.get(event.day)
        scale = event.price / unrounded if unrounded else event.fields.get("factor")
        if scale:
            event.history.splits[event.day + ONE_DAY] = scale
            self._prices.rescale(event.symbol)

    def _restate(self, event: _Event) -> None:
        history, link, fields, day = event.history, event.link, event.fields, event.day
        withdrawn = set(fields.get("withdrawn", ()))
        revision = self._revise(event.symbol, fields["reason"], event.now_ns)
        revision.reasons[event.symbol] = fields["reason"]
        revision.restated_days.setdefault(event.symbol, []).append(day)
        if "blackout" in withdrawn:
            link.blackouts = [each for each in link.blackouts if each.day != day]
        if "split" in withdrawn and day + ONE_DAY in history.splits:
            del history.splits[day + ONE_DAY]
            self._prices.rescale(event.symbol)
        if link.ended_on == day and fields.get("status") != "terminated":
            link.ended_ns, link.ended_on = NEVER_NS, None
        is_intraday = fields["scope"] == "intraday"
        if withdrawn or fields.get("unrounded") != fields.get("old_unrounded"):
            # The levels since were chained from the old close. A reset that is withdrawn spoils its own day's too.
            session = self._book.schedule_of(event.symbol).session(day)
            since_ns = session.open_ns - 1 if is_intraday or withdrawn & _OF_A_RESET_OR_ENDING else session.settle_ns
            link.void.append((since_ns, from_rfc3339(fields["ts"]) - 1))
        if is_intraday:
            revision.restated_today.add(event.symbol)
            self._restate_today(event)
        elif "status" in fields and (link.ended_on is None or day <= link.ended_on):
            self._close(event)
        else:
            history.closes.pop(day, None)

    def _restate_today(self, event: _Event) -> None:
        link, fields = event.link, event.fields
        link.resetting = Blackout(event.day, *reset_times_ns(fields["reset"])) if "reset" in fields else None
        link.reset_level = None
        if fields.get("status") == "terminated":
            self._end(event)
        elif fields.get("status") in ("live", "stale", "triggered", "reset"):
            self._level(event._replace(price=fields["unrounded"]))
