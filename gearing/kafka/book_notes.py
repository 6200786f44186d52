"""The note that a book's owner leaves every second, beside its offset on the control topic in the workers' group.

Other workers read it to see that the book is running. The history server reads it for /api/books.
"""

import msgspec


class BookNote(msgspec.Struct, omit_defaults=True):
    """An older release wrote only the first two fields."""

    commits: int
    running_at: int
    """The owner's wall time, or 0 while the book is not running. Only changes count, so clocks need not agree."""
    book: str | None = None
    edition: str | None = None
    lag: int | None = None
    """Input messages not yet read."""
    wall_clock: bool | None = None
    clock_ns: int | None = None
    """The engine's time, as of its last commit."""
    delay_ns: int = 0

    def text(self) -> str:
        return msgspec.json.encode(self).decode()

    @staticmethod
    def read(text: str) -> "BookNote | None":
        try:
            return msgspec.json.decode(text, type=BookNote)
        except msgspec.DecodeError:
            return None
