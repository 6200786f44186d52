"""All that a worker needs to carry on with a book. It is committed with every message, and nothing is kept on disk."""

from datetime import date

from msgspec import Struct, field

from engine.errors import InputError
from engine.restatement.corrections import Request
from engine.storage.journal import Events
from engine.storage.versions import StoredFormat
from feeds.kafka.inputs import Place
from feeds.kafka.state_and_journal import LostEntries
from feeds.ordering.links import Heard
from feeds.ordering.sequencer import SavedSequencer
from gearing.live.deployment import Deployment
from gearing.live.docket import Docket


class Bookmark(Struct, frozen=True):
    """Where the journal has the checkpoint before a trading day."""

    day: date
    entry: int
    offset: int
    """At or before the entry's first record."""


class JournalIndex(Struct):
    """Where a book's journal is in its topic, and where each trading day starts."""

    partition: int
    entries: int = 0
    """How many have been written."""
    offset: int = 0
    """At or before the next entry's first record."""
    bookmarks: list[Bookmark] = []
    lost: list[LostEntries] = []
    """One for each time that the book went on with --accept-lost-commits."""
    matched_entries: int = 0
    """The cancellations in so many entries have been matched with their ticks, or rejected."""

    def span(self, first: date | None, last: date | None) -> tuple[Bookmark, Bookmark | None]:
        """Where these trading days start, and where the next one does, if it has."""
        within = [mark for mark in self.bookmarks if (first or date.min) <= mark.day <= (last or date.max)]
        if not within:
            known = f"{self.bookmarks[0].day} to {self.bookmarks[-1].day}"
            raise InputError(f"the journal has no trading day between these dates. Choose days from {known}.")
        return within[0], next((mark for mark in self.bookmarks if mark.day > within[-1].day), None)


class CarriedOut(Struct, frozen=True):
    """A restatement. The state lists all those of version 1, and the newest that published anything."""

    request: Request
    start: Bookmark
    entry: int
    """Its own place in the journal."""
    has_checkpoints: bool = False
    """Whether its entry holds corrected checkpoints. If not, a replay that reaches into it must start where it did."""


class BookState(Struct):
    """Versions 2 and 3 have only added fields, with defaults."""

    engine: bytes
    sequencer: SavedSequencer
    released: Events
    """Past the sequencer, but not yet through the engine."""
    places: dict[str, Place]
    """By partition."""
    journal: JournalIndex
    restatements: list[CarriedOut]
    rejects_taken_in: dict[int, int] = {}
    """By partition of the rejects topic: the offset up to which `gearing restate --from-rejects` has come."""
    deployment: Deployment = field(default_factory=Deployment)
    requests: list[Request] = []
    """Those that have been read from the control topic and are not yet answered, oldest first."""
    epoch: str = ""
    """Every signature covers it. A restore gives it a new value, since a backup cannot know which requests came after
    it, and none of those may count a second time. It is empty in the state of an older release."""
    docket: Docket = field(default_factory=Docket)
    links: dict[str, Heard] = {}
    restored_ns: tuple[int, ...] = ()
    """When the book has been restored from a backup, oldest first."""


_FORMAT = StoredFormat[BookState]("state", 3, BookState)


def encode(state: BookState) -> bytes:
    return _FORMAT.pack(state)


def decode(data: bytes) -> BookState:
    return _FORMAT.unpack(data)
