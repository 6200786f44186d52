"""Gearing: a real-time engine for leveraged and inverse indices.

The names in `__all__` are the Python API. Everything else, in this package and beside it, is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gearing.import_check import check_not_shadowed

check_not_shadowed()

from engine.errors import BookError, GearingError, HaltError, InputError  # noqa: E402 (the check must come first)

__all__ = [
    "Book",
    "BookError",
    "Explanation",
    "GearingError",
    "HaltError",
    "IndexDay",
    "InputError",
    "Ledger",
    "ReadOptions",
    "Replay",
    "explain",
    "load_book",
    "replay",
]

if TYPE_CHECKING:
    from engine.book.book import Book
    from engine.messages.ledger import IndexDay, Ledger
    from feeds.files.options import ReadOptions
    from gearing.api import Replay, explain, load_book, replay
    from gearing.explaining.explanation import Explanation
else:  # hidden from type checkers, which would otherwise accept any misspelt name

    def __getattr__(name):
        """Imports on first use: `gearing --help` must not wait for Numba."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = "engine.messages.ledger" if name in ("IndexDay", "Ledger") else "gearing.api"
        return getattr(import_module(module), name)

    def __dir__():
        return __all__
