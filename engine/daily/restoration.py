"""The numbers with which a restored book goes on, so that none is one that the lost cluster may have used.

Nobody knows how far that cluster came after the backup, or whether the same backup has been restored before. Only the
wall clock is sure to be further. No index sends a million messages in a second, and no day is restated every second.
"""

from datetime import date

from msgspec import Struct

from engine.definitions.instants import SECOND_NS, rfc3339
from engine.messages.outbox import Outbox
from engine.messages.types import Restored


class Restoration(Struct, frozen=True):
    """A book's newest restore."""

    at_ns: int
    last_day: date
    """The date of the restore, where the book's market is. The lost cluster can have published no later day."""

    @property
    def first_seq(self) -> int:
        """The Unix time in microseconds. A 64-bit float holds it exactly, so JavaScript's readers are safe."""
        return self.at_ns // 1000

    def first_revision(self, day: date) -> int:
        """Returns the Unix time in seconds, for a day that the lost cluster may have restated."""
        return self.at_ns // SECOND_NS if day <= self.last_day else 1

    def announce(self, outbox: Outbox, id: str, now_ns: int, day: date) -> None:
        body = Restored(
            after_seq=outbox.last_seq(id),
            restored_at=rfc3339(self.at_ns),
            through=self.last_day.isoformat(),
            first_revision=self.first_revision(self.last_day),
        )
        outbox.jump(id, self.first_seq, now_ns, day, body)
