"""Runs the store on a thread of its own, so that no write holds up a request, and tells the routes of each commit."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import TypeVar

from engine.messages.types import Message
from publishers.history.end_of_day import EndOfDay
from publishers.history.gaps import MissingDays
from publishers.history.log import Page
from publishers.history.store import Place, Store, Taken
from publishers.web.live import Live, Part

log = logging.getLogger("gearing")

T = TypeVar("T")
_FILES_EVERY_S = 5.0
_EXPIRY_EVERY_S = 60.0


class Keeper:
    def __init__(self, store: Store, live: Live, end_of_day: EndOfDay | None, kept_days: int) -> None:
        """With 0 as `kept_days`, levels never expire."""
        self.live = live
        self._store = store
        self._end_of_day = end_of_day
        self._kept_days = kept_days
        self._thread = ThreadPoolExecutor(1, "store")
        self._closes_changed_at = monotonic()
        self._files_due_at = self._expiry_due_at = 0.0
        self._may_have_loose = True
        self._told_missing: set[tuple[str, MissingDays]] = set()

    def close(self) -> None:
        self._thread.shutdown()

    async def _call(self, work: Callable[[], T], pages_of: Callable[[T], Sequence[Page]] | None = None) -> T:
        """With `pages_of`, the work is a commit. It is made known even if the caller is cancelled meanwhile."""
        loop = asyncio.get_running_loop()

        def call() -> T:
            result = work()
            if pages_of:
                loop.call_soon_threadsafe(self.live.publish, self._store.now, pages_of(result))
            return result

        return await loop.run_in_executor(self._thread, call)

    async def places(self) -> dict[int, Place]:
        return await self._call(self._store.places)

    async def take(self, lines: Sequence[bytes], places: Mapping[int, Place]) -> Taken:
        taken = await self._call(lambda: self._store.take(lines, places), lambda taken: taken.pages)
        self.live.counts["stored_messages"] += sum(len(page.lines) for page in taken.pages)
        self.live.counts["unreadable_records"] += len(taken.unreadable)
        self.report("store", None)
        self._thread.submit(self._store.database.checkpoint)  # If it fails, so will the next commit.
        self._may_have_loose = True
        if taken.has_changed_closes:
            self._closes_changed_at, self._files_due_at = monotonic(), 0.0
        return taken

    async def take_states(self, states: Sequence[Message]) -> None:
        await self._call(lambda: self._store.take_states(states), lambda _: ())

    async def do_chores(self, complete_as_of: float, is_idle: bool) -> None:
        """Does a little of what is due. The store has all that was published before `complete_as_of`."""
        if complete_as_of:
            self._tell_missing()
        if self._end_of_day and self._closes_changed_at < complete_as_of and self._files_due_at <= monotonic():
            await self._write_files(self._end_of_day)
        if is_idle and self._may_have_loose:
            self._may_have_loose = await self._call(self._store.pack_levels)
        if self._kept_days and self._expiry_due_at <= monotonic():
            has_more = await self._call(lambda: self._store.expire_levels(self._kept_days))
            self._expiry_due_at = 0.0 if has_more else monotonic() + _EXPIRY_EVERY_S
        if complete_as_of:  # A chore may have been what failed, and the next message may be a night away.
            self.report("store", None)

    async def _write_files(self, end_of_day: EndOfDay) -> None:
        clocks = {name: status.clock_ts for name, status in self.live.books.items() if status.clock_ts}
        try:
            written = await self._call(lambda: end_of_day.write_next(clocks))
        except OSError as error:
            written = None
            fix = "Make room in the folder of --end-of-day, or let the server write to it"
            self.report("end_of_day", f"An end-of-day file cannot be written ({error.strerror}). {fix}.")
        else:
            self.report("end_of_day", None)
            self.live.counts["end_of_day_files"] += len(written or ())
        if written is None:
            self._files_due_at = monotonic() + _FILES_EVERY_S

    def report(self, part: Part, fault: str | None) -> None:
        """Shows a fault, or its end, and logs it once."""
        if fault and part not in self.live.faults:
            log.error("%s", fault)
        elif not fault and part in self.live.faults:
            log.info("%s: working again", part.replace("_", "-"))
        self.live.set_fault(part, fault)

    def _tell_missing(self) -> None:
        missing = {(book, days) for book, spans in self.live.now.missing.items() for days in spans}
        for book, days in sorted(missing - self._told_missing, key=str):
            log.warning(
                "%s: messages of %s are missing, since Kafka no longer holds them. "
                "Export those days with `gearing journal`, and start this server with --fill FILE.",
                *(book, days),
            )
        self._told_missing = missing
