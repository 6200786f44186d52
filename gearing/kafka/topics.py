"""The names of the topics and groups, and how each topic must be kept."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from zlib import crc32

from engine.book.book import Book
from engine.errors import GearingError

OUTPUTS = ("levels", "latest", "rejects", "journal", "state")

_FOREVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_MONTH = {"cleanup.policy": "delete", "retention.ms": str(30 * 86_400_000)}
# The cleaner leaves the newest segment alone, so short segments keep these topics small.
_COMPACTED = {"cleanup.policy": "compact", "segment.ms": "600000", "segment.bytes": str(64 << 20)}


@dataclass(frozen=True)
class Topics:
    """The names under one prefix."""

    prefix: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,100}", self.prefix):
            raise GearingError("--prefix: use up to 100 letters, digits, dots, hyphens and underscores.")

    def __getitem__(self, name: str) -> str:
        """Of `levels`, `latest`, `ticks`, `rejects`, `journal`, `state`, or the group `workers`."""
        return f"{self.prefix}.{name}"

    def inputs(self, book: Book) -> tuple[str, ...]:
        """The topics in Gearing's own shape come first, then those of the book's sources."""
        return tuple(dict.fromkeys([*self.own_shape(book), *(source.topic for source in book.sources)]))

    def own_shape(self, book: Book) -> tuple[str, ...]:
        """The input topics that hold events as Gearing writes them."""
        return book.topics or (self["ticks"],)

    def control(self, book: Book) -> str:
        """Whoever is assigned its one partition owns the book. Requests to restate arrive on it."""
        return self.control_of(book.name)

    def control_of(self, name: str) -> str:
        return self[f"control.{_topic_safe(name)}"]

    def read_by(self, book: Book) -> tuple[str, ...]:
        """What the book's owner reads while it runs."""
        linked = [self["levels"]] * any(venue.book_name for venue in book.venue_of.values())
        return tuple(dict.fromkeys([*self.inputs(book), *linked, self.control(book)]))

    def owner(self, book: Book) -> str:
        """The book's transactional id, and the group under which its input offsets are committed."""
        return self.owner_of(book.name)

    def owner_of(self, name: str) -> str:
        return self[f"book.{_topic_safe(name)}"]

    def settings(self, books: Sequence[Book]) -> dict[str, dict[str, str]]:
        """Every topic that these books need."""
        own = {"levels": _MONTH, "rejects": _MONTH, "journal": _FOREVER, "latest": _COMPACTED, "state": _COMPACTED}
        return (
            {topic: _MONTH for book in books for topic in self.inputs(book)}
            | {self[name]: settings for name, settings in own.items()}
            | {self.control(book): _FOREVER for book in books}
        )


def _topic_safe(name: str) -> str:
    """Kafka allows few characters, and confuses `.` with `_`. A checksum keeps different names apart."""
    safe = re.sub(r"[^A-Za-z0-9-]", "-", name)
    return name if safe == name else f"{safe}-{crc32(name.encode()):08x}"
