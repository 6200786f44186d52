"""Keeps minute levels in little room, and gives back the very bytes that were published.

A level differs little from its index's previous one, so a run of them compresses to a sixth. Live, each commit brings
one level for each index. That is stored *loose*, as it is, and packed with its neighbours once there are enough.
"""

import sqlite3
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import cast

from publishers.history.lines import LevelHead, heads_of, packed, unpacked

_FEWEST_PACKED = 24
_STAGGER = 17
"""Indices pack at different counts, so that no one commit does it for all of them."""
_INSERT = "INSERT OR REPLACE INTO levels VALUES (?, ?, ?, ?, ?, ?, ?)"
_HIGH, _LOW, _LINE = attrgetter("high"), attrgetter("low"), attrgetter("line")


def append(db: sqlite3.Connection, index_id: int, run: Sequence[LevelHead], loose: int) -> int:
    """Stores the index's next levels, all of one day. Takes and returns how many of its levels are loose."""
    if len(run) >= _FEWEST_PACKED and not loose:
        insert(db, index_id, run)
        return 0
    db.execute(_INSERT, (*_summary(index_id, run), len(run), b"\n".join(map(_LINE, run))))
    if loose + len(run) < _FEWEST_PACKED + index_id % _STAGGER:
        return loose + len(run)
    pack_loose(db, index_id)
    return 0


def insert(db: sqlite3.Connection, index_id: int, run: Sequence[LevelHead]) -> None:
    """Stores levels of one day as a packed run. No stored level may lie between them."""
    db.execute(_INSERT, (*_summary(index_id, run), 0, packed(list(map(_LINE, run)))))


def _summary(index_id: int, run: Sequence[LevelHead]) -> tuple[str, int, int, float, float | None]:
    """A low of 0 is left out. It belongs to an ending, which may be withdrawn, and which shows in the close."""
    low = min(filter(None, map(_LOW, run)), default=None)
    return run[0].date.isoformat(), index_id, run[0].seq, max(map(_HIGH, run)), low


def pack_loose(db: sqlite3.Connection, index_id: int) -> None:
    loose = "FROM levels WHERE index_id = ? AND loose > 0"
    rows = db.execute(f"SELECT date, first_seq, high, low, lines {loose}", (index_id,)).fetchall()
    db.execute(f"DELETE {loose}", (index_id,))
    for day, runs in groupby(sorted(rows, key=itemgetter(0, 1)), itemgetter(0)):
        _, seqs, highs, lows, lines = zip(*runs, strict=True)
        low = min(filter(None, lows), default=None)
        db.execute(_INSERT, (day, index_id, seqs[0], max(highs), low, 0, packed(lines)))


def loose_counts(db: sqlite3.Connection) -> dict[int, int]:
    return dict(db.execute("SELECT index_id, sum(loose) FROM levels WHERE loose > 0 GROUP BY index_id"))


def of_day(db: sqlite3.Connection, index_id: int, day: str, newest_run_only: bool = False) -> list[bytes]:
    """Returns the day's levels in the order of `seq`."""
    order = "DESC LIMIT 1" if newest_run_only else ""
    query = f"SELECT loose, lines FROM levels WHERE date = ? AND index_id = ? ORDER BY first_seq {order}"
    runs = db.execute(query, (day, index_id)).fetchall()
    return [line for loose, data in runs for line in (data.split(b"\n") if loose else unpacked(data))]


def extremes(db: sqlite3.Connection, index_id: int, day: str) -> tuple[float | None, float | None]:
    """Returns the highest and the lowest that the day's levels reached."""
    query = "SELECT max(high), min(low) FROM levels WHERE date = ? AND index_id = ?"
    high, low = db.execute(query, (day, index_id)).fetchone()
    return high, low


def cut(db: sqlite3.Connection, index_id: int, day: str, seq: int) -> None:
    """Removes the day's levels from this `seq` on."""
    heads, _ = heads_of(of_day(db, index_id, day))
    db.execute("DELETE FROM levels WHERE date = ? AND index_id = ?", (day, index_id))
    # A run never spans a break in the numbers, where levels may yet be filled in.
    for _, run in groupby(enumerate(head for head in heads if head.seq < seq), lambda each: each[1].seq - each[0]):
        insert(db, index_id, [cast(LevelHead, head) for _, head in run])
