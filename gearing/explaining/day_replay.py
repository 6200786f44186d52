"""One trading day of input, kept so that it can be played again and stopped at a message."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from engine.core import Engine
from engine.definitions.events import Batch, Kind, Rejection, Symbols
from engine.messages.types import Message
from engine.storage.journal import Checkpoint, Entry, Events, Player
from engine.storage.snapshot import clock_ns_of
from gearing.explaining.question import ns_of


@dataclass
class DayReplay:
    """The input of one trading day, from before its open to before the next."""

    start: Checkpoint
    entries: list[Entry] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    late_stamps: dict[tuple[str, int, float], tuple[int, int]] = field(default_factory=dict)
    """For each late tick, by its symbol, either of its times and its price: its own time and when it applied."""

    def messages(self) -> Iterator[Message]:
        player = Player()
        return (each for entry in (self.start, *self.entries) for step in player.play(entry) for each in step)

    def engine_at(self, message: Message) -> Engine:
        """Returns the engine as it stood when it had just sent one of this day's messages."""
        # What a suspension has held back keeps its own time, and is sent later. So the second try plays all the day.
        for entries in (self._slowing_down_at(ns_of(message["ts"])), (self.start, *self.entries)):
            player = Player()
            for entry in entries:
                if any([message in step for step in player.play(entry)]):  # noqa: C419 (it must play to its end)
                    return player.engine
        raise AssertionError(f"the same input did not give {message} again")

    def _slowing_down_at(self, ts_ns: int) -> Iterator[Entry]:
        """Gives the entries up to an instant, and its events one by one, since any may end an index or redo a close."""
        if ts_ns < clock_ns_of(self.start.state):
            return
        yield self.start
        for entry in self.entries:
            if not isinstance(entry, Events):
                yield entry
                continue
            batch = entry.batch()
            first, end = np.searchsorted(batch.ts, [ts_ns, ts_ns + 1]).tolist()
            yield Events.of(batch[:first])
            yield from (Events.of(batch[row : row + 1]) for row in range(first, end))
            if end < len(batch):
                break
        yield Events.of(Batch.heartbeat(ts_ns))

    def keep(self, batch: Batch, symbols: Symbols) -> None:
        self.entries.append(Events.of(batch))
        if batch.stamped is not None:
            late = batch[(batch.stamped != batch.ts) & (batch.kind == Kind.TICK) & (batch.symbol >= 0)]
            columns = (column.tolist() for column in (late.symbol, late.ts, late.price, late.stamps))
            for symbol, ts_ns, price, stamp_ns in zip(*columns, strict=True):
                for known_ns in (ts_ns, stamp_ns):
                    self.late_stamps[symbols.names[symbol], known_ns, price] = stamp_ns, ts_ns
