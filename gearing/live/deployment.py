"""The part of a book's committed state that concerns how it is run, and not what it calculates."""

from msgspec import Struct


class Edition(Struct, frozen=True, omit_defaults=True):
    """One version of a book that has run."""

    fingerprint: str
    read_ns: int
    """When the worker that brought it had read its file. It is 0 where that is not known."""
    was_applied: bool = False
    """It came by `gearing apply`, and `read_ns` is when it was taken up."""


class Deployment(Struct, frozen=True):
    """The book's owner fills this in at each commit. The pipeline neither reads nor changes it."""

    editions: tuple[Edition, ...] = ()
    """Oldest first. The last is the one that runs."""
    partitions: dict[str, int] = {}
    """By output: over how many partitions the book's keys are spread. Partitions that are added later move no key."""
