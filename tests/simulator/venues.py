"""One seed's run of linked notes. The indices' book has its bad days, and the notes' book follows what it publishes.

The notes' owner is killed and falls behind too, and the indices' messages reach it late or in bursts.
"""

from random import Random

import orjson

from engine.book.book import Book
from engine.definitions.instants import MINUTE_NS
from tests.simulator.days import Arrival, Days, made_up_days
from tests.simulator.run import Run, as_a_desk_has_it, replayed
from tests.simulator.service import SETTINGS
from tests.support.builders import HOURS
from tests.support.links import linking, note

_LEVELS = SETTINGS.topics["levels"]
OTHER_HOURS = [
    HOURS | {"open": "10:00", "close": "13:00", "settle": "14:00"},
    HOURS | {"open": "02:00", "close": "09:40", "settle": "10:30"},
    HOURS | {"open": "06:00", "close": "08:00", "settle": "08:30"},
    HOURS | {"open": "15:00", "close": "17:00", "settle": "17:00"},
]


def simulate_links(seed):
    """Returns the notes' service after its run, having checked it."""
    random = Random(seed)
    days = made_up_days(random)
    days.document["index"] = [table for table in days.document["index"] if table["method"] != "note"]
    if not days.document["index"]:
        return simulate_links(seed + 10**6)
    days.document["self_correct"] = True
    other = Book(days.document)
    ids = [id for id, index in other.indices.items() if not (index.last_date or index.base_date)]
    notes = [note(f"ON {id}", id, lag=random.randrange(2), fee=1) for id in ids]
    has_same_hours = random.random() < 0.5
    hours = {} if has_same_hours else {"hours": random.choice(OTHER_HOURS) | {"publish_every": 1200}}
    feeds = random.choice([{}, {"topics": ["n", "m"]}, {"source": [{"topic": "n"}, {"topic": "m", "priority": 2}]}])
    book = linking(other, *notes, **feeds, **hours)

    indices = Run(days, random).play()
    live = _NotesRun(Days(book.document, days.end_ns, _as_they_arrive(indices.world, random)), random).play()

    until_ns = days.end_ns + 30 * MINUTE_NS
    # Files give the notes' book what the indices' book has published once every correction is made.
    expected = [replayed(book, days.arrivals, until_ns)] if not (other.sources or book.sources) else []
    if has_same_hours:
        inside = Book(days.document | {"index": days.document["index"] + notes})
        expected.append([each for each in replayed(inside, days.arrivals, until_ns) if each["index"] in book.indices])
    for messages in expected:
        assert _what_holds(live.messages) == _what_holds(messages)
    assert live.rejects == []
    assert live.replayed_journal() == live.published
    return live


class _NotesRun(Run):
    def __init__(self, days, random):
        super().__init__(days, random)
        self._partitions[_LEVELS] = 1
        put = self._live.put

        def keyed(topic, value, **fields):
            put(topic, value, **fields, key=value["index"].encode() if topic == _LEVELS else None)

        self._live.put = keyed


def _as_they_arrive(world, random):
    """The order is kept, as in a partition. Now and then the topic is held up for a while."""
    arrivals, at_ns = [], 0
    for published_ns, value in zip(world.published_ns, world.published, strict=True):
        at_ns = max(at_ns, published_ns + (random.randrange(90 * MINUTE_NS) if random.random() < 0.02 else 0))
        at_ns = max(min(at_ns, world.published_ns[-1]), published_ns)
        message = orjson.loads(value)
        arrivals.append(Arrival(at_ns, _LEVELS, message | {"symbol": message["index"]}))
    return arrivals


def _what_holds(messages):
    """The closes that hold, and the days on which notes have ended."""
    closes, notices, _ = as_a_desk_has_it(messages)
    endings = {key for key, held in notices.items() if any(each["type"] == "terminated" for each in held)}
    return {key: close if close[0] else 0 for key, close in closes.items()}, endings
