"""Events as producers send them."""

from typing import Any

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Batch, Kind, hashed_id, is_action
from engine.definitions.instants import rfc3339, rfc3339_column


def heartbeat(ts_ns: int) -> dict[str, Any]:
    return {"ts": rfc3339(ts_ns), "type": "heartbeat"}


def event_objects(book: Book, batch: Batch) -> list[dict[str, Any]]:
    """Returns a batch's events as JSON objects. The batch must have no heartbeats and no unknown symbols.

    A batch keeps only the hash of a tick's `id`. That is sent in a form which the decoder takes for the id itself, so
    it matches another producer's duplicate or cancellation.
    """
    names = book.symbols.names
    columns = zip(rfc3339_column(batch.ts), batch.symbol.tolist(), batch.price.tolist(), strict=True)
    events: list[dict[str, Any]] = [
        {"ts": ts, "symbol": names[symbol], "price": price} for ts, symbol, price in columns
    ]
    if batch.ident is not None:
        for row in np.flatnonzero(batch.ident):
            events[row]["id"] = hashed_id(int(batch.ident[row]))
    for row in np.flatnonzero(batch.kind):
        events[row]["type"] = Kind(batch.kind[row]).name.lower()
        if np.isnan(batch.price[row]):
            del events[row]["price"]
        if is_action(batch.kind[row]):
            ex_date = book.schedule_of(names[batch.symbol[row]]).ex_date(int(batch.ts[row]))
            events[row] |= {"ts": ex_date.isoformat(), **batch.details.get(int(row), {})}
    return events
