"""A made-up Monday with a reset, on which every level can be worked out by hand.

U closes Friday at 100. It ticks 110 at 09:10:30 and 160 at 09:20:30, which triggers SHORT. The blackout runs from
09:25:30 to 09:35:30 and holds ticks of 150 and 170, so SHORT resets to 400 at 160. U closes at 176: SHORT at
400 * (1 - 0.1) = 360, and LONG at 1000 * (1 + 2 * 0.76) = 2520.
"""

from engine.core import Engine
from engine.definitions.events import Kind
from engine.latest import Latest
from engine.restatement.corrections import Correction, Request
from engine.restatement.journal_range import Joiner
from engine.restatement.replay import restate
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Events
from tests.support.builders import FRIDAY, MONDAY, instant, long, make_batch, make_book, short

EVENTS = [
    (FRIDAY, "U", 100),
    (f"{MONDAY}T09:10:30", "U", 110),
    (f"{MONDAY}T09:20:30", "U", 160),
    (f"{MONDAY}T09:28:00", "U", 150),
    (f"{MONDAY}T09:32:00", "U", 170),
    (f"{MONDAY}T11:30:00", "U", 176, "close"),
]
BOOK_TOML = f"""
name = "test"
base_date = {FRIDAY}
hours = {{ calendar = "WEEKDAYS", timezone = "UTC", open = "09:00", close = "11:00", settle = "12:00" }}

[[index]]
id = "SHORT"
method = "stoxx-leverage"
underlying = "U"
leverage = -1
base_level = 1000
rate = 0
borrow_cost = 0
"""


class Scene:
    def __init__(self, book=None, events=EVENTS):
        self.book = book or make_book(short(), long())
        self.engine, self._events = Engine(self.book), list(events)
        self._journal = [Checkpoint(self.book.base_date, snapshot.save(self.engine))]

    def ns(self, time):
        return instant(self.book, _on_monday(time))

    def until(self, time):
        """The messages up to a time."""
        due = [event for event in self._events if instant(self.book, event[0]) <= self.ns(time)]
        del self._events[: len(due)]
        batch = make_batch(self.book, [*due, (_on_monday(time),)])
        self._journal.append(Events.of(batch))
        return self.engine.step(batch).messages

    def cancel_tick(self, time):
        """The messages of `gearing restate --cancel`."""
        request = Request("1", "a bad print", (Correction("cancel", Kind.TICK, "U", self.ns(time), None),))
        joiner = Joiner(0)
        stretch = [*(piece for entry in self._journal for piece in joiner.add(entry)), *joiner.finish()]
        rewritten = restate(self.engine, stretch, request)
        self.engine = rewritten.engine
        return rewritten.entry.messages

    def latest(self):
        return list(Latest().messages(self.engine, self.book.indices))


def as_json(after, through):
    """The events of a span of Monday as a producer sends them, then a heartbeat. `after` None: from Friday on."""
    start, end = _on_monday(after) if after else "", _on_monday(through)
    events = [dict(zip(("ts", "symbol", "price", "type"), each, strict=False)) for each in EVENTS]
    return [*(event for event in events if start < event["ts"] <= end), {"ts": end, "type": "heartbeat"}]


def _on_monday(time):
    return time if "T" in time else f"{MONDAY}T{time}"
