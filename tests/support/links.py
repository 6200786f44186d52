"""The same made-up notes twice: inside their index's book, and in a book of their own that links it."""

import numpy as np

from engine.book.book import Book
from engine.book.links import cut_down, linked_events, linked_table
from engine.definitions.events import Batch, Kind

_ONLY_OF_A_LINK = {"book", "underlying_book", "underlying_phase", "underlying_ts", "underlying_date"}
_MAY_DIFFER = {"ticks", "high", "low"}


def note(id="NOTE", underlying="U", **keys):
    return {"id": id, "method": "note", "underlying": underlying, "base_level": 10_000, "fee": 0} | keys


def linking(other, *notes, **keys):
    """A book of notes, as the loader would give it. It has the other book's hours unless `hours` is given."""
    venue = {"book": "other.toml", **linked_table("venue[1]", other, notes)}
    document = {"name": "notes", "base_date": other.base_date, "hours": other.document["hours"], "index": list(notes)}
    book = Book(document | keys | {"venue": [venue, *keys.get("venue", ())]})
    book.linked = {other.name: cut_down(other, book.venues[0].symbols)}
    return book


def merged(book, own, messages):
    """The book's own events with a linked book's messages, each after the own events of its instant."""
    linked = linked_events(book, messages)
    beats = own.kind == Kind.HEARTBEAT
    batch = Batch.join([own[~beats], linked, own[beats]])
    return batch[np.argsort(batch.ts, kind="stable")]


def comparable(message):
    """A note's message without what a link may change."""
    fields = {key: value for key, value in message.items() if key not in _ONLY_OF_A_LINK | _MAY_DIFFER}
    if "doubts" in fields:
        fields["doubts"] = sorted((doubt["symbol"], doubt["reason"]) for doubt in fields["doubts"])
    if fields.get("terms"):
        fields["terms"] = comparable(fields["terms"] | {"doubts": []})
    return fields
