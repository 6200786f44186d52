"""Keeps minute levels in little room, and gives back the very bytes that were published.

A level differs little from its index's previous one, so a run of them compresses to a sixth. Live, each commit brings
one level for each index. That is stored *loose*, as it is, and packed with its neighbours once there are enough.
"""

import sqlite3
from itertools import groupby
from math import inf
from operator import itemgetter

from publishers.history.lines import Run, level_head, packed, runs_of, unpacked

FEWEST_PACKED = 24
"""This many are packed as they come, or when the store next has time."""
_MOST_LOOSE = 64
_INSERT = "INSERT OR REPLACE INTO levels VALUES (?, ?, ?, ?, ?, ?, ?)"


def append(db: sqlite3.Connection, index_id: int, run: Run, loose: int) -> int:
    """Stores the index's next levels. Takes and returns how many of its levels are loose."""
    count = len(run.lines)
    if count >= FEWEST_PACKED and not loose:
        insert(db, index_id, run)
        return 0
    db.execute(_INSERT, (*_summary(index_id, run), count, b"\n".join(run.lines)))
    if count < FEWEST_PACKED and loose + count < _MOST_LOOSE:
        return loose + count
    pack_loose(db, index_id)
    return 0


def insert(db: sqlite3.Connection, index_id: int, run: Run) -> None:
    db.execute(_INSERT, (*_summary(index_id, run), 0, packed(run.lines)))


def _summary(index_id: int, run: Run) -> tuple[str, int, int, float, float | None]:
    return run.first.date.isoformat(), index_id, run.first.seq, run.high, None if run.low == inf else run.low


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
    kept, _ = runs_of([line for line in of_day(db, index_id, day) if level_head(line).seq < seq])
    db.execute("DELETE FROM levels WHERE date = ? AND index_id = ?", (day, index_id))
    for run in (run for runs in kept.values() for run in runs):
        insert(db, index_id, run)
