"""Gearing: a real-time engine for leveraged and inverse indices.

The names in `__all__` are the Python API. Everything else, in this package and beside it, is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from gearing.import_check import check_not_shadowed

check_not_shadowed()

from engine.errors import BookError, GearingError, HaltError, InputError, ServiceError  # noqa: E402 (after the check)

__all__ = [
    "Book",
    "BookError",
    "Client",
    "Explanation",
    "GearingError",
    "HaltError",
    "IndexDay",
    "InputError",
    "Ledger",
    "Outcome",
    "ReadOptions",
    "Replay",
    "ServiceError",
    "Subscription",
    "compare",
    "connect",
    "explain",
    "load_book",
    "replay",
    "subscribe",
]
_WITHOUT_THE_ENGINE = {
    **dict.fromkeys(("IndexDay", "Ledger"), "engine.messages.ledger"),
    **dict.fromkeys(("Client", "connect"), "gearing.client.history"),
    **dict.fromkeys(("Subscription", "subscribe"), "gearing.client.subscription"),
}

if TYPE_CHECKING:
    from engine.book.book import Book
    from engine.messages.ledger import IndexDay, Ledger
    from feeds.files.options import ReadOptions
    from gearing.api import Replay, compare, explain, load_book, replay
    from gearing.client.history import Client, connect
    from gearing.client.subscription import Subscription, subscribe
    from gearing.comparing.outcome import Outcome
    from gearing.explaining.explanation import Explanation
else:  # hidden from type checkers, which would otherwise accept any misspelt name

    def __getattr__(name):
        """Imports on first use: `gearing --help` must not wait for Numba."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_WITHOUT_THE_ENGINE.get(name, "gearing.api")), name)

    def __dir__():
        return __all__
