"""Nothing is guessed, and a refusal names the place and the cure."""

import gzip

import pytest

from engine.errors import InputError
from feeds.files import EventFiles, ReadOptions
from tests.feeds.files.made_up import BOOK, read, save, utc, winter_settle

HEADER = "ts,symbol,price\n"
GOOD = "2024-01-15T09:00:00Z,ABC,1.5\n"
CLOSE = (winter_settle("2024-01-15"), "ABC", 2.0, "close")

AMBIGUOUS = [
    (HEADER + "01/02/2024,ABC,2\n", {"date_order": "dmy"}, (winter_settle("2024-02-01"), *CLOSE[1:])),
    (HEADER + "01/02/2024,ABC,2\n", {"date_order": "mdy"}, (winter_settle("2024-01-02"), *CLOSE[1:])),
    (HEADER + "15/01/24,ABC,2\n", {"date_order": "dmy"}, CLOSE),
    ("ts;symbol;price\n2024-01-15;ABC;2.000\n", {"decimal": "point"}, CLOSE),
    ("ts;symbol;price\n2024-01-15;ABC;2.000\n", {"decimal": "comma"}, (CLOSE[0], "ABC", 2000.0, "close")),
    (HEADER + '2024-01-15,ABC,"2,000"\n', {"decimal": "comma"}, CLOSE),
    (
        HEADER + '2024-01-15,ABC,"2,000"\n2024-01-16,ABC,4448.15\n',
        {"decimal": "point"},
        (CLOSE[0], "ABC", 2e3, "close"),
    ),
    (HEADER + "2024-10-27 02:30:00,ABC,2\n", {"repeated_time": "first"}, (utc("2024-10-27 00:30"), "ABC", 2, "tick")),
    (HEADER + "2024-10-27 02:30:00,ABC,2\n", {"repeated_time": "second"}, (utc("2024-10-27 01:30"), "ABC", 2, "tick")),
    (HEADER + "2024-01-15T00:00:00Z,ABC,2\n2024-01-16T00:00:00Z,ABC,3\n", {"midnight": "date"}, CLOSE),
    (HEADER + "2024-01-15 00:00:00,ABC,2\n2024-01-16 00:00:00,ABC,3\n", {"midnight": "date"}, CLOSE),
    (HEADER + "2024-01-15,abc,2\n2024-01-16,ABC,3\n", {"symbol_case": "any"}, CLOSE),
    (HEADER + "2024-01-15,abc,2\n2024-01-16,ABC,3\n", {"symbol_case": "exact"}, (CLOSE[0], None, 0, "close")),
    ("date,symbol,last,close\n2024-01-15,ABC,1,2\n", {"column": "close"}, CLOSE),
    ("date,symbol,open\n2024-01-15,ABC,2\n", {"column": "open"}, CLOSE),
    ("date,close\n2024-01-15,2\n", {"symbol": "ABC"}, CLOSE),
    ("date,what,close\n2024-01-15,ABC,2\n", {"symbol_column": "what"}, CLOSE),
    ("sold,issued,symbol,price\n2024-01-15,2024-01-18,ABC,2\n", {"time_column": "sold"}, CLOSE),
    ("date,symbol,price,updated\n2024-01-15,ABC,2,19:05\n", {"ignore": ("updated",)}, CLOSE),
    ("date,symbol,price,name\n2024-01-15,ABC,2,Größe\n".encode("cp1252"), {"encoding": "cp1252"}, CLOSE),
]


@pytest.mark.parametrize(("content", "options", "expected"), AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, content, options, expected):
    path = save(tmp_path, content)
    with pytest.raises(InputError, match=f"--{next(iter(options)).replace('_', '-')}"):
        read(path, skip_bad=True)
    assert read(path, **options)[0] == expected


def test_a_later_row_settles_the_order_of_day_and_month(tmp_path):
    path = save(tmp_path, HEADER + "01/02/2024,ABC,2\n" * 500 + "13/02/2024,ABC,2\n")
    assert read(path)[0][0] == winter_settle("2024-02-01")


BAD_ROWS = [
    ("2024-01-15,ABC,abc", "not a number"),
    ("2024-01-15,ABC,", "price is missing"),
    ("2024-01-15,ABC,nan", "finite"),
    ("2024-01-15,ABC,-1", "above zero"),
    ("2024-01-15,ABC,5%", "not a number"),
    ('2024-01-15,ABC,"1,5"', "does not fit the decimal point"),
    ("2024-01-15,ABC,1,5", "4 cells in place of 3"),
    ("2024-01-15,ABC", "2 of 3 cells"),
    ('2024-01-15,"ABC,1', "quote is not closed"),
    ("2024-01-15,,1", "symbol is missing"),
    ("2024-02-30,ABC,1", "not a time"),
    ("#N/A,ABC,1", "not a time"),
    ("2024-03-31 02:30:00,ABC,1", "never happens in Europe/Berlin"),
    ("2024-01-15 09:00 sharp,ABC,1", "time of day"),
    ("1.70532E+09,ABC,1", "lost digits"),
    ("45306,ABC,1", "spreadsheet"),
]


@pytest.mark.parametrize(("row", "cause"), BAD_ROWS)
@pytest.mark.parametrize("rows_before", [0, 3])
def test_a_bad_row_stops_the_run_or_is_skipped(tmp_path, row, cause, rows_before):
    path = save(tmp_path, f"Title\n{HEADER}{GOOD * rows_before}\n{row}\n{GOOD * 3}")
    with pytest.raises(InputError, match=rf"events.csv:{4 + rows_before}: .*{cause}") as raised:
        next(iter(EventFiles(BOOK, [path])))
    events = EventFiles(BOOK, [path], ReadOptions(skip_bad=True))
    assert sum(map(len, events)) == rows_before + 3
    assert (events.skipped_count, events.skipped_rows) == (1, [str(raised.value).partition(" To leave out")[0]])


def test_a_json_line_is_refused_by_its_number(tmp_path):
    good = '{"ts": "2024-01-15", "symbol": "ABC", "price": 2}\n'
    events = EventFiles(BOOK, [save(tmp_path, good[9:] + good + "\n" + good.replace("2}", "true}"), "a.jsonl")])
    with pytest.raises(InputError, match=r"a\.jsonl:1: this is not JSON"):
        list(events)
    with pytest.raises(InputError, match=r"a\.jsonl:4: the price is true"):
        read(save(tmp_path, good * 2 + "\n" + good.replace("2}", "true}"), "a.jsonl"))


def test_a_row_that_lost_a_cell_is_not_read_from_the_wrong_column(tmp_path):
    rows = "2024-01-12,1,2,700\n" * 3 + "2024-01-15,2,700\n"
    with pytest.raises(InputError, match=r":5: .* 3 of 4 cells"):
        read(save(tmp_path, "date,open,close,volume\n" + rows), symbol="ABC")


def test_what_is_left_out_is_counted_in_bounded_memory(tmp_path):
    rows = "".join(f"2024-01-15,S{number},1\n2024-01-15,ABC,0\n" for number in range(1200))
    events = EventFiles(BOOK, [save(tmp_path, HEADER + "2024-01-15,S0,x\n" + rows)], ReadOptions(skip_bad=True))
    assert sum(map(len, events)) == 1201
    assert (events.skipped_count, len(events.skipped_rows)) == (1200, 100)
    assert (events.unused_symbols.most_common(1), len(events.unused_symbols)) == ([("S0", 2)], 1000)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "the file is empty"),
        (b"PK\x03\x04" + bytes(50), {}, "damaged or cut short"),
        (bytes(range(256)), {}, "not text|code page|not cp1252"),
        (gzip.compress((HEADER + GOOD).encode())[:-10], {}, "cut short"),
        (b"PAR1 and no more", {}, "Parquet file cannot be read"),
        ("Dear desk,\nplease find attached\n", {}, ":1: 'Dear desk,' is not a header"),
        ('[\n{"ts": "2024-01-15", "symbol": "ABC", "price": 2},\n', {}, "not closed"),
        ("ts,symbol,price,price\n2024-01-15,ABC,1,2\n", {}, "more than one column could be the price"),
        (HEADER + "13/01/2024,ABC,1\n01/14/2024,ABC,1\n", {"skip_bad": True}, "has both '13/01/2024' and '01/14/2024'"),
        (HEADER + GOOD + "x" * 2**25, {}, ":3: this line is over 16 MiB"),
        (HEADER + GOOD, {"where": ("term=1",)}, "no file has this column"),
        (HEADER + GOOD, {"where": ("term",)}, "COLUMN=VALUE"),
        (HEADER + GOOD, {"encoding": "hex"}, "no such encoding"),
        (HEADER + GOOD, {"timezone": "Mars"}, "no such zone"),
        (HEADER + GOOD, {"decimal": ","}, "Use point or comma"),
        ("date,a\n2024-01-15,1\n", {"symbol": "ABC", "column": "b"}, r"no column 'b' \(columns 1 'date', 2 'a'\)"),
        ("date,XYZ\n2024-01-15,1\n", {"symbol": "ABC"}, "names another symbol"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_an_unusable_file_or_option(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, content), **options)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "missing.csv")
    with pytest.raises(InputError, match="this is a folder"):
        read(tmp_path)


def test_one_symbol_is_not_given_to_two_series(tmp_path):
    prices, rates = save(tmp_path, "date,close\n2024-01-15,1\n"), save(tmp_path, "date,on\n2024-01-15,4\n", "b.csv")
    with pytest.raises(InputError, match="Give each file as SYMBOL=FILE"):
        read(prices, rates, symbol="ABC")
    with pytest.raises(InputError, match="both 'A' and 'B' would become ABC"):
        read(f"ABC={save(tmp_path, HEADER + '2024-01-15,A,1' + chr(10) + '2024-01-15,B,1')}")
