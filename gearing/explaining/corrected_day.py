"""A trading day's input as it should have come, which is what a restated minute was calculated from.

The journal does not hold it. So the restatement's own replay is run again, and what it feeds its engine is kept.
"""

from collections import deque
from collections.abc import Iterator, Sequence

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import Batch
from engine.restatement.corrections import Request
from engine.restatement.journal_range import Joiner, RangePart
from engine.restatement.replay import CorrectedHistory
from engine.storage import snapshot
from engine.storage.journal import Checkpoint, Edit, Entry, Events, Player, Restatement

_NOTHING_MORE = Request("explain", "the corrections so far")


def corrected_day(journal: Sequence[tuple[int, Entry]]) -> list[Entry]:
    """Takes the numbered entries from a day's checkpoint to a restatement. Returns a journal that needs none."""
    (_, start), (_, end) = journal[0], journal[-1]
    assert isinstance(start, Checkpoint) and isinstance(end, Restatement)
    entries: list[Entry] = []
    book: Book | None = None

    def keep(engine: Engine, batch: Batch) -> None:
        nonlocal book
        if engine.book is not book:
            state = snapshot.save(engine)
            entries.append(Edit(snapshot.recorded_book(state)) if book else Checkpoint(start.day, state))
            book = engine.book
        entries.append(Events.of(batch))

    # A replay beside the running book took in only the entries up to its start. The rest it played as they had come.
    as_of = journal[-1][0] if end.as_of_entry is None else end.as_of_entry
    taken_in = [(number, entry) for number, entry in journal if number < as_of]
    player = Player(closes_only=True)
    for _, entry in taken_in:
        deque(player.play(entry), maxlen=0)
    CorrectedHistory(player.engine, list(_parts([*taken_in, (as_of, end)])), _NOTHING_MORE, before_step=keep)
    return entries + [entry for number, entry in journal if number >= as_of and isinstance(entry, Events)]


def _parts(journal: Sequence[tuple[int, Entry]]) -> Iterator[RangePart]:
    """An exported journal has no line for an entry without events, so numbers may be skipped."""
    expected = journal[0][0]
    joiner = Joiner(expected)
    for number, entry in journal:
        if number != expected:
            yield from joiner.finish()
            joiner = Joiner(number)
        yield from joiner.add(entry)
        expected = number + 1
    yield from joiner.finish()
