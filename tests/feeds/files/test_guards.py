"""Faults of a whole file or run: gaps, rows that do not count, and archives that expand. All prices are made up."""

import bz2
import gzip
import io
import lzma
import zipfile

import pyarrow as pa
import pytest
from pyarrow import parquet

from engine.definitions.events import Batch
from engine.errors import InputError
from feeds.files import ReadOptions, events_from_table, opening, read_table, unpacking
from tests.feeds.files.made_up import NEW_YORK, book_on, files_of, local_rows, read_all, save, utc

HEADER = "ts,symbol,price\n"
DAYS = "2024-01-04,U,101\n2024-01-05,U,102\n"


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            DAYS * 40 + "2042-01-08T10:00:00,U,103\n" + DAYS,
            r":82: this row is dated 2042-01-08, over a year after .*2024-01-05",
        ),
        (DAYS + '2004-01-08,"U",103\n' + DAYS, r":4: this row is dated 2004-01-08, over a year before the base date"),
        (DAYS + "2042-01-08,R,3\n", r":4: this row is dated 2042-01-08"),
        ("2026-01-05,U,1\n2026-01-06,U,2\n", r":2: .* after the base date, 2024-01-03"),
        (DAYS + "2024-09-02,R,3\n2025-03-03,R,3\n2025-09-01,U,100\n", r":6: this row is dated 2025-09-01"),
    ],
    ids=["late", "early", "a rate", "from the base date", "bridged by rates"],
)
@pytest.mark.parametrize("block_bytes", [200, 2**20])
def test_a_gap_of_over_a_year_is_refused_with_its_line(tmp_path, monkeypatch, rows, words, block_bytes):
    monkeypatch.setattr(opening, "BLOCK_BYTES", block_bytes)
    path = save(tmp_path, HEADER + rows)
    with pytest.raises(InputError, match=rf"events.csv{words}.*--fill-gap"):
        next(iter(files_of(NEW_YORK, path, skip_bad=True)))
    assert len(local_rows(files_of(NEW_YORK, path, fill_gap=True))) == rows.count("\n")


def test_a_gap_is_named_in_every_format(tmp_path):
    rows = [{"ts": day, "symbol": "U", "price": 100} for day in ("2024-01-04", "2042-01-06", "2024-01-05")]
    parquet.write_table(pa.Table.from_pylist(rows), tmp_path / "a.parquet")
    save(tmp_path, "\n".join(str(row).replace("'", '"') for row in rows), "a.jsonl")
    save(tmp_path, "date,R,U\n2024-01-04,1,100\n2042-01-06,,100\n", "wide.csv")
    for name, place in [("a.parquet", "row 2"), ("a.jsonl", "2"), ("wide.csv", "3")]:
        with pytest.raises(InputError, match=f"{name}:{place}: this row is dated 2042"):
            list(files_of(NEW_YORK, tmp_path / name))
    with pytest.raises(InputError, match="table:row 2: "):
        list(events_from_table(NEW_YORK, rows))
    assert sum(map(len, events_from_table(NEW_YORK, rows, ReadOptions(fill_gap=True)))) == 3


@pytest.mark.parametrize(
    "rows",
    [
        "2019-01-04,U,90\n2019-06-04,U,95\n" + DAYS,
        DAYS + "2024-09-02,R,3\n2025-03-03,R,3\n2025-09-01,R,3\n",
        DAYS + "2042-01-08,OTHER,1\n",
    ],
    ids=["old history", "rates that run on", "an unused symbol"],
)
def test_what_is_no_gap(tmp_path, rows):
    assert len(local_rows(files_of(NEW_YORK, save(tmp_path, HEADER + rows)))) == rows.count("\n")


def test_an_unused_symbol_is_counted_but_never_moves_the_clock(tmp_path):
    files = files_of(NEW_YORK, save(tmp_path, HEADER + "2024-01-04T15:00:00Z,U,101\n2024-01-09,OTHER,1\n"))
    assert Batch.join(list(files)).ts.tolist() == [utc("2024-01-04 15:00")] * 2
    assert (files.last_ns, files.unused_symbols) == (utc("2024-01-04 15:00"), {"OTHER": 1})


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (HEADER + "2024-01-04 03:00,U,101\n2024-01-04,R,3\n", {}, "every tick is outside .* --timezone"),
        (HEADER + "2024-01-06,U,101\n", {}, "no close is dated on a trading day"),
        (HEADER + "2024-01-04,V,101\n", {}, "the input has V, and the book uses U, BIG"),
        (HEADER + "2024-01-04,U,x\n", {"skip_bad": True}, "1 bad. Leave out --skip-bad"),
        (HEADER + DAYS, {"where": ("symbol=W",)}, "2 not chosen by --where"),
        ("date,U\n2024-01-04,\n2024-01-05,NA\n", {}, "2 without a value"),
    ],
)
def test_rows_of_which_none_counts_are_an_error_alone_and_a_remark_beside_others(tmp_path, text, options, words):
    files = files_of(NEW_YORK, save(tmp_path, text), **options)
    files.must_count = True
    with pytest.raises(InputError, match=rf"events.csv: .*{words}"):
        list(files)
    files = files_of(NEW_YORK, save(tmp_path, text), save(tmp_path, "day,U\n2024-01-04,101\n", "good.csv"), **options)
    files.must_count = True
    assert ("04 close", "U", 101) in local_rows(files)
    assert len(files.remarks) == ("V," not in text and ",R," not in text)


def zipped(*contents):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        for number, content in enumerate(contents):
            file.writestr(f"{number}.csv", content)
    return archive.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_an_archive_is_read_unless_it_expands_beyond_reason(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "MAX_EXCESS_BYTES", 2**20)
    monkeypatch.setattr(opening, "BLOCK_BYTES", 2**18)
    assert len(local_rows(files_of(NEW_YORK, save(tmp_path, pack((HEADER + DAYS * 5000).encode()))))) == 10_000
    path = save(tmp_path, pack((HEADER + DAYS).encode() + b"\n" * 2**22))
    for read in (lambda: list(files_of(NEW_YORK, path)), lambda: read_table(path, ["symbol"])):
        with pytest.raises(InputError, match="expands to over 200 times its size"):
            read()


def test_an_archive_of_several_files_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds 2 files"):
        list(files_of(NEW_YORK, save(tmp_path, zipped(HEADER, HEADER))))


@pytest.mark.parametrize(("hour", "is_remarked"), [(10, True), (13, False)])
def test_files_that_may_be_a_primarys_and_a_backups(tmp_path, hour, is_remarked):
    book = book_on({"U": 100}, source=[{"topic": "a"}, {"topic": "b", "priority": 2}])
    paths = [
        save(tmp_path, f"{HEADER}2024-01-04 {start}:01,U,101\n2024-01-04 {start + 1}:01,U,102\n", name)
        for name, start in (("a.csv", 10), ("b.csv", hour))
    ]
    assert ["--source" in remark for remark in read_all(book, *paths).remarks] == [True] * is_remarked
