"""A store of version 1 opens whole, and goes on. The sample is never rewritten.

It holds the made-up Monday of tests.publishers.scenes, its restatement without the tick of 170, both end-of-day files,
and Tuesday up to 09:05, with U up 10% from 09:02. LONG's level of 09:03 is missing.
"""

import gzip
from pathlib import Path

from publishers.history.end_of_day import EndOfDay
from publishers.history.log import START, can_resume
from publishers.history.store import Place
from tests.support.builders import MONDAY, TUESDAY
from tests.support.history import Served, a_level


def test_it_is_served_and_goes_on(tmp_path):
    sample = Path(__file__).with_name("history-1") / "history.sqlite.gz"
    (tmp_path / "history.sqlite").write_bytes(gzip.decompress(sample.read_bytes()))
    with Served(tmp_path) as served:
        assert [(row["level"], row["revision"]) for row in served.rows("closes")] == [(2520, 0), (413.33, 1)]
        assert [row["level"] for row in served.rows("latest")] == [3024, 372]
        assert [len(served.rows("levels", date=day)) for day in (MONDAY, TUESDAY)] == [121 + 112, 6 + 5]
        assert [row.get("holds", True) for row in served.rows("notices", type="reset")] == [False, True]
        assert served.rows("books")[0]["missing"] == [{"from": TUESDAY, "to": TUESDAY}]
        assert served.store.places() == {0: Place(260, 259, 12345)}
        assert can_resume(served.store.database.reader, START)
        assert EndOfDay(served.store, tmp_path / "files").write_next() is None

        seq = served.rows("latest", index="SHORT")[0]["seq"]
        served.publish([a_level("SHORT", seq + 1, 371.0, "test", TUESDAY)])
        assert [row["level"] for row in served.rows("levels", index="SHORT", date=TUESDAY)][-2:] == [372, 371]
