"""Compiles or loads every kernel of the live path, so that no real tick waits for that."""

from dataclasses import replace

import numpy as np

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import Batch
from feeds.decoding.decoder import Decoder
from feeds.kafka.batches import unpacking
from feeds.ordering.live import LiveFilter

_BOOK = {
    "name": "warm-up",
    "base_date": "2024-01-03",
    "hours": {"calendar": "WEEKDAYS", "timezone": "UTC", "open": "09:00", "close": "10:00", "settle": "10:00"},
    "topics": ["a", "b"],
    "base_prices": {"A": 1},
    "index": [{"id": "B", "method": "gsci-leverage", "underlying": "A", "leverage": 2, "base_level": 1}],
}


def warm_up() -> None:
    unpacking.load_kernel()
    book = Book(_BOOK)
    decoder = Decoder(book)
    decoder.compile()
    tick = decoder.decode([b'{"ts": "2024-01-04T09:00:01Z", "symbol": "A", "price": 1, "id": 1}']).batch
    twins = replace(Batch.join([tick, tick]), feed=np.arange(2, dtype=np.uint16))
    Engine(book).step(LiveFilter(book).judge(twins))
