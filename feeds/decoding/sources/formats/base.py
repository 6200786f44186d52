"""What every format of messages offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

from engine.book.book import Book
from engine.book.sources import Source
from feeds.decoding.reasons import BadEvent
from feeds.records import ByteColumn


class MessageFormat(ABC):
    """Turns the values of one topic's records into documents. Only `documents` must be written."""

    has_json_form = False
    """Whether `as_json` works, which puts the format on the fast path."""
    is_json = False
    """Whether that form is the message itself, so that a piece of it can be read as a message too."""
    is_text = True
    """Whether a file can hold one message on each line."""

    def __init__(self, book: Book, sources: Sequence[Source]) -> None:
        self.book = book
        self.source = sources[0]
        """The keys that describe the format are the same in every source of a topic."""

    @abstractmethod
    def documents(self, value: bytes) -> Iterable[Any]:
        """Plain dicts, lists and single values. Whatever the bytes, it raises nothing but BadEvent.

        If it reads only as far as it is asked, it gives a BadEvent in place of a part that is bad.
        """

    def as_json(self, values: ByteColumn) -> ByteColumn:
        """Each value as JSON that has all that the sources look for.

        An empty text leaves its record to `documents`. A null says that `documents` is sure to refuse it.
        """
        return values

    def lacks_schemas(self, values: ByteColumn) -> bool:
        """Whether `load_schemas` would have to wait for the registry."""
        return False

    def load_schemas(self, values: ByteColumn) -> None:
        """Comes before the values are read. Raises RegistryDown."""
        return

    def compile(self) -> None:
        """Loads the format's kernels, if it has any."""
        return


def check_size(value: bytes, max_bytes: int) -> None:
    if len(value) > max_bytes:
        raise BadEvent("too_large", f"this is over {max_bytes >> 20} MiB. Put fewer events in each message.")
    if not value:
        raise BadEvent("empty", "this is empty. Correct its producer.")
