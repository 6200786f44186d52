"""What a worker knows of one of its books from one ownership to the next."""

import logging
from collections.abc import Awaitable, Callable
from dataclasses import replace
from time import time_ns

from engine.book.book import Book
from engine.errors import GearingError
from gearing.live.books.editions import BookFile, Choice, Standing, applied, choose
from gearing.live.control import EditRequest
from gearing.live.settings import Settings
from gearing.live.state import BookState
from publishers.kafka import MAX_BATCH_BYTES, MIN_BATCH_BYTES, BatchTooLargeError
from publishers.metrics.stats import BookStats

log = logging.getLogger("gearing")

_TRIES_OF_AN_EDIT = 5
"""An edit with which the book cannot start, for whatever cause, must not keep it from running."""


class AssignedBook:
    """A book's file, how it stands to the running book, and what the broker has taught this worker about it."""

    def __init__(self, book: Book, settings: Settings, stats: BookStats) -> None:
        self.name = book.name
        self.stats = stats
        self.file = BookFile(book, time_ns())
        self.verdict: Standing | None = None
        self.max_batch_bytes = MAX_BATCH_BYTES
        self._settings = settings
        self._tries_of_edit = 0
        self._fault_of_edit: str | None = None

    @property
    def book(self) -> Book:
        """The edition that was last chosen."""
        return self.stats.book

    def choose(self, saved: BookState | None) -> Choice:
        """Chooses between the file and the saved book, and tells the operator if the file is not used."""
        choice = choose(self.file, saved, self._settings.revert_from)
        # `gearing apply` is there so that no worker need be given the file, and an older one is then no fault.
        is_expected = choice.editions[-1].was_applied
        if choice.verdict != self.verdict and choice.verdict == Standing.OLDER:
            log.log(logging.INFO if is_expected else logging.WARNING, "%s: %s", self.name, choice.reason)
        if choice.verdict != self.verdict and choice.verdict == Standing.REFUSED:
            log.error("%s: the edit is refused, and the book stays as it was: %s", self.name, choice.reason)
        self.verdict = choice.verdict
        choice.book.folder = self.book.folder  # A saved edition finds its schema files where this file would.
        self.stats.book = choice.book
        self.stats.has_older_file = choice.verdict == Standing.OLDER and not is_expected
        self.stats.refusal = choice.reason if choice.verdict == Standing.REFUSED else None
        return choice

    async def take_up(
        self, edit: EditRequest, saved: BookState, why_unusable: Callable[[Book], Awaitable[str | None]]
    ) -> Choice:
        """Chooses an applied edit instead. Raises GearingError if this worker cannot run it."""
        self._tries_of_edit += 1
        if self._fault_of_edit or self._tries_of_edit > _TRIES_OF_AN_EDIT:
            raise GearingError(self._fault_of_edit or "the book could not be started with it. See the worker's log.")
        choice, running = applied(edit, saved, time_ns()), self.book
        choice.book.folder = running.folder
        read = [(self._settings.topics.read_by(each), each.topics, each.sources) for each in (running, choice.book)]
        if read[0] != read[1] and (fault := await why_unusable(choice.book)):
            raise GearingError(fault)
        self.stats.book = choice.book
        self.stats.has_older_file, self.stats.refusal = False, None
        return choice

    def note_committed(self) -> None:
        """The chosen edition is now the running one."""
        self._tries_of_edit, self._fault_of_edit = 0, None
        if self.verdict == Standing.EDIT:
            self.verdict = Standing.SAME

    def withdraw_edit(self, fault: str) -> bool:
        """After a failure. Returns False unless an edit was still to be committed, and so may have been the cause."""
        if self._tries_of_edit and not self._fault_of_edit:
            self._fault_of_edit = fault
            return True
        if self.verdict != Standing.EDIT:
            return False
        self.file = replace(self.file, fault=fault)
        return True

    def shrink_batches(self, error: BatchTooLargeError) -> None:
        """For a login that may not ask the broker for its limit, or a limit that has been lowered since."""
        self.max_batch_bytes = min(self.max_batch_bytes, error.size) // 2
        if self.max_batch_bytes < MIN_BATCH_BYTES:
            raise GearingError(f"{error}. Raise the topic's max.message.bytes.")
        log.warning("%s: %s. Sending at most %d bytes at a time.", self.name, error, self.max_batch_bytes)

    def check_commits(self, found: int, known: int) -> None:
        """Raises GearingError if the saved state is older than a commit that some worker knows to have been made."""
        if found >= known:
            return
        loss = f"Kafka has lost commits: the saved state is from commit {found}, but commit {known} had been made"
        if not self._settings.accept_lost_commits:
            raise GearingError(
                f"{loss}. Going on would publish the same `seq` again, perhaps with other levels. An unclean leader "
                "election or a restored topic does this. Tell the desks, then start one worker with "
                "--accept-lost-commits."
            )
        log.error("%s: %s. Going on, as --accept-lost-commits asks.", self.name, loss)
