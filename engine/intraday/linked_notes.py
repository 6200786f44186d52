"""Takes the notes on a linked index through that index's blackouts, and ends them with it.

The index's messages are filed as they come: see engine.intraday.link_input. What follows from them is done here, once
their instant is over, and in the order that a note inside the index's own book would have. The times of a blackout are
known from its trigger, so a linked book that goes down during one does not leave its notes silent.
"""

from collections.abc import Iterator
from datetime import date

from engine.book.book import Book
from engine.daily.market import Market
from engine.daily.venue_history import Blackout, Link
from engine.definitions.instants import NEVER_NS
from engine.definitions.schedule import Session
from engine.intraday.resets import Resets, Stage, reset_times
from engine.kernel.arrays import KernelArrays
from engine.messages.outbox import Outbox


class LinkedNotes:
    """Keeps each such note in the stage of its index."""

    def __init__(self, book: Book, market: Market, arrays: KernelArrays, outbox: Outbox, resets: Resets) -> None:
        self._book = book
        self._market = market
        self._arrays = arrays
        self._outbox = outbox
        self._resets = resets
        self._links = {
            symbol: link for symbol in book.notes_on_linked if (link := market.venues.histories[symbol].link)
        }
        self._session: Session | None = None
        self.due_ns = NEVER_NS

    def start_day(self, session: Session) -> None:
        self._session = session

    def running(self, symbol: str, now_ns: int) -> list[str]:
        """Returns the notes on an index that publish levels at this time, or would but for a blackout."""
        if self._session is None or now_ns > self._session.close_ns:
            return []
        notes = self._book.notes_on_linked.get(symbol, ())
        return [id for id in notes if self._resets.stage(id) != Stage.IDLE]

    def refresh(self, now_ns: int) -> None:
        """Brings the notes' stages and the timer up to date. Call it after a link or its notes have changed."""
        if not self._links:
            return
        due = [NEVER_NS]
        for symbol, link in self._links.items():
            if link.resetting and link.resetting.resumes_ns < now_ns:
                link.resetting = None
            notes = self.running(symbol, now_ns)
            for id in self._book.notes_on_linked[symbol]:
                resetting = link.resetting if id in notes else None
                is_silent = resetting and resetting.times_ns in self._sent(id)
                stage = Stage.BLACKOUT if is_silent else Stage.TRIGGERED if resetting else Stage.LIVE
                self._resets.follow(id, stage, resetting.times_ns if resetting else None)
            due += self._timers(link, notes) if notes else ()
        self._resets.refresh()
        # The open is done just before its instant, and nothing is published until that instant has come.
        self.due_ns = max(min(due), now_ns, self._session.open_ns if self._session else now_ns)

    def _timers(self, link: Link, notes: list[str]) -> Iterator[int]:
        assert self._session is not None
        if self._ends_within(link, self._session):
            yield link.ended_ns
        if link.reset_level is not None:
            yield 0
        if link.resetting:
            has_warned = all(self._resets.stage(id) == Stage.BLACKOUT for id in notes)
            yield min(
                link.resetting.resumes_ns if has_warned else link.resetting.blackout_ns, self._session.close_ns + 1
            )

    def _ends_within(self, link: Link, session: Session) -> bool:
        """Returns whether the index ends while the notes trade. One that ends later ends them by their close."""
        return link.ended_ns <= session.close_ns and link.ended_ns != session.settle_ns

    def before_levels(self, now_ns: int) -> list[str]:
        """Ends notes and blackouts. Returns the notes that have had their level of this instant, or get none."""
        assert self._session is not None
        done = []
        for symbol, link in self._links.items():
            notes, level, link.reset_level = self.running(symbol, now_ns), link.reset_level, None
            if link.ended_ns <= now_ns and self._ends_within(link, self._session):
                for id in notes:
                    self._resets.end_note(id, self._own_time_ns(id, link.ended_ns))
                done += notes
            elif level is not None:
                for id in notes:
                    self._resets.send_reset_level(id, now_ns, self._arrays.level(id), level)
                done += notes
            elif link.resetting and link.resetting.resumes_ns <= now_ns:
                link.resetting = None
        self.refresh(now_ns)
        return done

    def after_levels(self, now_ns: int) -> None:
        """Starts the blackouts that are due."""
        for symbol, link in self._links.items():
            if (blackout := link.resetting) and blackout.blackout_ns <= now_ns:
                for id in self.running(symbol, now_ns):
                    if blackout.times_ns not in self._sent(id):
                        self._market.today.blackouts.setdefault(id, []).append(blackout.times_ns)
                        ts_ns = self._own_time_ns(id, blackout.blackout_ns)
                        self._outbox.send(
                            id, "blackout", ts_ns, self._market.today.date, reset_times(blackout.times_ns)
                        )
        self.refresh(now_ns)

    def _sent(self, id: str) -> list[tuple[int, int, int]]:
        return self._market.today.blackouts.get(id, [])

    def _own_time_ns(self, id: str, ts_ns: int) -> int:
        """A message takes a moment to come. The note's follows with the same time, unless it has published since."""
        assert self._session is not None
        return max(ts_ns, self._session.open_ns, int(self._outbox.shown["ts"][self._arrays.position_of[id]]))


def blackouts_during(book: Book, blackouts: list[Blackout], day: date, now_ns: int) -> list[tuple[int, int, int]]:
    """Returns the times of those of a linked index's blackouts that a note has met on one of its own days."""
    session = book.schedule.session(day)
    last_ns = min(session.close_ns, now_ns)
    return [each.times_ns for each in blackouts if each.resumes_ns > session.open_ns and each.blackout_ns <= last_ns]
