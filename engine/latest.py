"""Where each index stands now, for desks that join late. It never shows a level that was not published."""

from collections.abc import Iterable, Iterator
from typing import Any, cast

from engine.core import Engine
from engine.daily.shared_day import SharedDay
from engine.definitions.instants import rfc3339
from engine.messages import types
from engine.messages.types import Message
from engine.methods.day import Opening
from engine.view import EngineView


class Latest:
    """Builds the messages of the `latest` topic. It keeps each index's terms, which seldom change."""

    def __init__(self) -> None:
        self._terms: dict[str, tuple[Opening[Any], dict[str, Any]]] = {}

    def messages(self, engine: Engine, ids: Iterable[str]) -> Iterator[Message]:
        if engine.session is None:
            return
        view = EngineView(engine)
        phases = view.phases()
        ids = list(ids)
        positions = [engine.arrays.position_of[id] for id in ids]
        now, day = rfc3339(engine.clock_ns), engine.market.today.date.isoformat()
        suspended = view.suspended()
        shared = engine.chain.shared_day(*engine.market.records[-2:]) if len(engine.market.records) > 1 else None
        for id, position, shown in zip(ids, positions, view.shown_at(positions), strict=True):
            phase = phases[position]
            state: types.LatestState = {
                "v": 1,
                "type": "latest",
                "book": engine.book.name,
                "index": id,
                "seq": shown.seq,
                "ts": now,
                "date": day,
                "phase": phase,
                "level": shown.level if shown.status else None,
                "unrounded": shown.unrounded if shown.status else None,
                "status": shown.status,
                "level_ts": rfc3339(shown.ts_ns) if shown.status else None,
                "terms": None if id in suspended else cast("types.Terms | None", self._terms_of(engine, shared, id)),
                "reset": engine.intraday.resets.times(id) if phase in ("triggered", "blackout") else None,
                "halt": view.halt(id),
            }
            yield cast(Message, state)

    def _terms_of(self, engine: Engine, shared: SharedDay | None, id: str) -> dict[str, Any] | None:
        """The fields of the day's `open`, with the references of its last reset."""
        opening = engine.market.today.openings.get(id)
        if opening is None or shared is None:
            return None
        if id not in self._terms or self._terms[id][0] is not opening:
            self._terms[id] = opening, engine.chain.open_body(id, shared)
        return self._terms[id][1]
