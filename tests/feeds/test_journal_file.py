"""The exported journal keeps all that the service recorded of each made-up event."""

from dataclasses import replace

import numpy as np
import orjson
import pytest

from engine.core import Engine
from engine.definitions.events import Verdict
from engine.errors import InputError
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Events
from feeds.journal_file import JournalLines, read_journal, read_numbered
from tests.support.builders import MONDAY, make_batch, make_book, short

BOOK = make_book(short(), topics=["a", "b"])
BATCH = replace(
    make_batch(BOOK, [(f"{MONDAY}T09:0{minute}", "U", 100 + minute) for minute in range(3)]),
    ident=np.array([0, 7, 2**64 - 1], np.uint64),
    feed=np.array([0, 1, 1], np.uint16),
    verdict=np.array([Verdict.COUNTS, Verdict.STANDING_BY, Verdict.COUNTS], np.uint8),
)


@pytest.fixture
def path(tmp_path):
    start = Checkpoint(BOOK.base_date, snapshot.save(Engine(BOOK)))
    lines, entries = JournalLines("test", first_entry=40), [start, *map(Events.of, (BATCH[:2], BATCH[:0], BATCH[2:]))]
    (tmp_path / "journal").write_bytes(b"".join([lines.start(), *map(lines.entry, entries), lines.end()]))
    return tmp_path / "journal"


def test_an_event_keeps_its_id_its_feed_and_why_it_was_dropped(path):
    dropped = orjson.loads(path.read_bytes().splitlines()[3])
    assert (dropped["symbol"], dropped["feed"], dropped["dropped"]) == ("U", "b", "standing_by")
    _, events = read_journal(path, "test")
    for column in ("ts", "symbol", "price", "ident", "feed", "verdict"):
        assert getattr(events.recorded(), column).tolist() == getattr(BATCH, column).tolist()


def test_entries_keep_their_numbers_and_their_bounds(path):
    _, *events = read_numbered(path, "test")
    assert [(number, entry.batch().price.tolist()) for number, entry in events] == [(41, [100, 101]), (43, [102])]


@pytest.mark.parametrize(
    ("old", "new"), [(b'"b"', b'"c"'), (b"standing_by", b"gone"), (b":43", b':"x"'), (b"ffffffff", b"fffffffff")]
)
def test_a_field_that_was_altered_is_refused(path, old, new):
    header, start, rest = path.read_bytes().split(b"\n", 2)
    path.write_bytes(b"\n".join([header, start, rest.replace(old, new)]))
    with pytest.raises(InputError, match=r"journal:3: .* has been altered"):
        list(read_journal(path, "test"))
