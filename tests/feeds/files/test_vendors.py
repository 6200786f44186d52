"""Files in the forms that vendors and brokers write. All prices are made up, and the book is in New York."""

import pyarrow as pa
import pytest
from pyarrow import parquet

from engine.definitions.events import Batch, Kind
from engine.errors import InputError
from feeds.files.dialect.zones import zone_word_in
from tests.feeds.files.made_up import NEW_YORK, files_of, local_rows, save

TICKS = [("04 09:31:00", "U", 101.0), ("04 11:00:00", "U", 99.5)]
CLOSES = [("03 close", "U", 100.0), ("04 close", "U", 102.0), ("05 close", "U", 104.0)]
RATES = [("02 close", "R", 3.9), ("03 close", "R", 3.8)]


def read(folder, text, argument="U={}", **options):
    return local_rows(files_of(NEW_YORK, argument.format(save(folder, text)), **options))


def two_ticks(header, first, second, joint=","):
    return f"{header}\n{first}{joint}101\n{second}{joint}99.5\n"


TIMES = {
    "zone in the header": ("Gmt time,Bid Price", "04.01.2024 14:31:00.000", "04.01.2024 16:00:00.000"),
    "zone in brackets": ("Time (EET),price", "2024.01.04 16:31:00", "2024.01.04 18:00:00"),
    "zone as the header": ("Asia/Seoul,price", "2024-01-04 23:31:00", "2024-01-05 01:00:00"),
    "zone as a word": ("dateTimeUTC,price", "2024-01-04 14:31", "2024-01-04 16:00"),
    "offset in the header": ("time (UTC+9),price", "2024-01-04 23:31:00", "2024-01-05 01:00:00"),
    "zone over the clock": ("Date[G],Time[G],price", "04-JAN-2024,14:31:00", "04-JAN-2024,16:00:00"),
    "zone by name": ("date,price", "20240104  08:31:00 US/Central", "20240104 10:00:00 US/Central"),
    "zone in short": ("date,price", "2024-01-04 15:31 CET", "2024-01-04 11:00 AM EST"),
    "zone after an offset": ("date,price", "2024-01-04T15:31:00+01:00[Europe/Berlin]", "2024-01-05 01:00:00 GMT+9"),
    "zone in a column": ("time,tz,price", "2024-01-04 14:31:00,UTC", "2024-01-04 10:00:00,America/Chicago"),
    "epoch beside a local time": ("date,unix,price", "2024-01-04 14:31:00,1704378660", "2024-01-04 16:00,1704384000"),
    "epoch beside date and clock": (
        "date,time,t,px",
        "2024-01-04,14:31,1704378660000",
        "2024-01-04,16:00,1704384000000",
    ),
    "epoch beside dates that repeat": ("date,t,price", "2024-01-04,1704378660", "2024-01-04,1704384000"),
    "two zones": ("at_kst,at_utc,price", "2024-01-04 23:31,2024-01-04 14:31", "2024-01-05 01:00,2024-01-04 16:00"),
    "zone in a title": ("# Time zone: Asia/Seoul\ntime,price", "2024-01-04 23:31:00", "2024-01-05 01:00:00"),
    "kdb+": ("time,price", "2024.01.04D09:31:00.000000000", "2024-01-04D11:00:00"),
    "kdb+ spans": ("date,time,price", "2024.01.04,0D09:31:00.000000000", "2024.01.04,0D11:00:00.000000000"),
    "FIX": ("time,price", "20240104-09:31:00.000", "20240104-11:00:00"),
    "HHMM": ("date,time,price", "20240104,931", "20240104,1100"),
    "HHMMSS without zeros": ("date,time,price", "20240104,93100", "20240104,110000"),
    "HHMMSScc": ("date,time,price", "20240104,09310000", "20240104,11000000"),
    "HHMMSSmmm without zeros": ("date,time,price", "20240104,93100000", "20240104,110000000"),
    "packed to the minute": ("일시,현재가", "202401040931", "202401041100"),
    "packed to the thousandth": ("time,price", "20240104093100000", "20240104110000000"),
    "clock with a telling word": ("bsop_date,vol,cntg_hour,price", "20240104,5,093100", "20240104,7,110000"),
    "clock under an unknown header": ("d,x,price", "20240104,093100", "20240104,110000"),
    "periods": ("date,period,price", "2024-01-04,09:30-09:31", "2024-01-04,10:59-11:00"),
    "a label called a time": (",time,price", "2024-01-04 09:31,1m", "2024-01-04 11:00,1m"),
    "trades of a vendor": (
        "Date-Time,Type,Price",
        "2024-01-04 09:30,Quote,7\n2024-01-04 09:31,Trade",
        "2024-01-04 11:00,Trade",
    ),
}


@pytest.mark.parametrize("form", TIMES)
def test_the_time_of_a_tick(tmp_path, form):
    assert read(tmp_path, two_ticks(*TIMES[form])) == TICKS


def three_days(header, row):
    return (
        header
        + "\n"
        + "".join(row.format(day=day, price=price) + "\n" for day, price in [(3, 100), (4, 102), (5, 104)])
    )


DAILY = {
    "a volume like an epoch": (",Close,Volume", "2024-01-0{day},{price},395{day}760000"),
    "an unknown count like an epoch": (",Close,Umsatz", "2024-01-0{day},{price},395{day}760000"),
    "a label for a time": ("date,time,close", "2024-01-0{day},EOD,{price}"),
    "a length for a time": ("date,interval,close", "2024-01-0{day},23:59,{price}"),
    "a month for a period": ("TIME_PERIOD,obs_day,value", "2024-01,2024-01-0{day},{price}"),
    "a month for a time": ("date,time,value", "2024-01-0{day},202401,{price}"),
    "a period dated at its start": ("Time Period,As of,value", "2024-01-01,2024-01-0{day},{price}"),
    "a maturity": ("day,maturity,price", "2024-01-0{day},2030-02-15,{price}"),
    "a clock of zeros": ("<DATE>,<TIME>,<CLOSE>", "2024010{day},000000,{price}"),
    "a clock of one zero": ("<DATE>,<TIME>,<CLOSE>", "2024010{day},0,{price}"),
    "local midnight in UTC": ("timestamp,close", "2024-01-0{day} 05:00:00+00:00,{price}"),
    "bars at another zone's midnight": ("t,o,h,l,c", "2024-01-0{day}T06:00:00Z,1,200,1,{price}"),
    "bars at the open": ("time,open,high,low,close", "2024-01-0{day}T09:30:00-05:00,1,200,1,{price}"),
    "closes at the open": ("timestamp,close", "2024-01-0{day}T14:30:00Z,{price}"),
    "bars with a start and an end": (
        "open_time,open,close,close_time",
        "2024-01-0{day} 00:00Z,1,{price},2024-01-0{day} 23:59:59Z",
    ),
    "a ticker over its fields": (",X,,U,\nDates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST", "2024-01-0{day},1,2,3,{price}"),
}


@pytest.mark.parametrize("form", DAILY)
def test_daily_rows_are_closes(tmp_path, form):
    assert read(tmp_path, three_days(*DAILY[form])) == CLOSES


@pytest.mark.parametrize("first_midnight", [1704240000, 1704258000], ids=["UTC", "New York"])
def test_epoch_midnights_are_closes_in_text_and_in_parquet(tmp_path, first_midnight):
    times = [first_midnight + 86_400 * day for day in range(3)]
    parquet.write_table(pa.table({"t": times, "close": [100.0, 102.0, 104.0]}), tmp_path / "daily")
    text = "t,close\n" + "".join(f"{time},{price}\n" for time, (*_, price) in zip(times, CLOSES, strict=True))
    assert read(tmp_path, text) == local_rows(files_of(NEW_YORK, f"U={tmp_path / 'daily'}")) == CLOSES
    with pytest.raises(InputError, match="--midnight date"):  # a rate counts at any hour, so it could be either
        read(tmp_path, text, "R={}")


SIDE_BY_SIDE = {
    "blocks": "U,,,R,\nDate,PX_LAST,,Date,PX_LAST\n{}\n2024-01-05,104\n",
    "numbered": "Date,U,note,Date.1,R\n{}\n2024-01-05,104,,,\n",
}


@pytest.mark.parametrize("form", SIDE_BY_SIDE)
def test_each_series_is_read_on_its_own_dates(tmp_path, form):
    text = SIDE_BY_SIDE[form].format("2024-01-03,100,,2024-01-02,3.9\n2024-01-04,102,,2024-01-03,3.8")
    assert sorted(read(tmp_path, text, "{}")) == sorted(CLOSES + RATES)
    assert read(tmp_path, text, "R={}:5") == RATES


def test_tickers_above_fields_and_notes_below_the_rows(tmp_path):
    text = "Start Date,1/2/2024\n\n,U,R\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n2024-01-02,#N/A N/A,3.9\n"
    text += "2024-01-03,100,3.8\n2024-01-04,102,\n2024-01-05,104,\n\nSource: made up\nNo warranty is given.\n"
    assert sorted(read(tmp_path, text, "{}")) == sorted(CLOSES + RATES)
    with pytest.raises(InputError, match=r":11: .*Source"):
        read(tmp_path, text + "2024-01-08,1,1\n", "{}")


@pytest.mark.parametrize("gap", ["", "\n"])
def test_the_rows_of_a_reply_in_json(tmp_path, gap):
    rows = '{"t": 1704378660000, "c": 101, "v": 7}, {"t": 1704384000000, "c": 99.5, "v": 8}'
    assert read(tmp_path, f'{{{gap}"status": "OK", "results": [{rows}]}}') == TICKS


def test_a_french_header_names_no_zone():
    assert (zone_word_in("Date et heure"), zone_word_in("time_et"), zone_word_in("ET time")) == (None, "ET", "ET")


def test_the_codes_of_stocks_are_no_times_of_day(tmp_path):
    files = files_of(
        NEW_YORK, save(tmp_path, "day,isu,close\n20240104,000660,1\n20240104,005930,2\n"), symbol_column="isu"
    )
    assert set(Batch.join(list(files)).kind) == {Kind.CLOSE}


def test_dates_may_run_across(tmp_path):
    text = "Made up\nitem,unit,2024/01/02,2024/01/03,2024/01/04,2024/01/05\nU,won,,100,102,104\nR,%,3.9,3.8\n"
    assert sorted(read(tmp_path, text, "{}")) == sorted(CLOSES + RATES)
    with pytest.raises(InputError, match="column 5: the price is 'x'"):
        read(tmp_path, text.replace("102", "x"), "{}")


def test_a_blank_in_a_publishers_daily_rows_is_a_day_without_a_value(tmp_path):
    text = "Date;Symbol;Indexvalue;\n03.01.2024;U;100.00;\n04.01.2024;U;;\n05.01.2024;U;104.00;\n"
    assert read(tmp_path, text, "{}") == CLOSES[::2]


@pytest.mark.parametrize("last", ["", "0.00"])
def test_quotes_give_their_mid_and_bad_ones_are_left_out(tmp_path, last):
    quotes = [
        ("09:31", "100.9", "101.1"),
        ("10:00", "0", "101"),
        ("10:10", "", "101"),
        ("10:20", "102", "101"),
        ("11:00", "99.4", "99.6"),
    ]
    text = "time,bid,ask,last\n" + "".join(f"2024-01-04 {time}:00,{bid},{ask},{last}\n" for time, bid, ask in quotes)
    files = files_of(NEW_YORK, f"U={save(tmp_path, text)}")
    assert (local_rows(files), files.blank_count) == (TICKS, 3)
    assert "mid of bid and ask" in files.remarks[0]


def prices(*written, header="Settle"):
    return f"Date,{header}\n" + "".join(f"2024-01-0{day},{price}\n" for day, price in enumerate(written, 3))


SETTLED_BY_AN_OPTION = [
    (prices("112'160", "111'315", "112'002"), {"fractions": "32nds"}, [112.5, 111 + 31.5 / 32, 112 + 0.25 / 32]),
    (prices("99-16", "99-16+", "99-165"), {"fractions": "256ths"}, [99.5, 99 + 16.5 / 32, 99 + 16.625 / 32]),
    (prices("100'2", "101'6"), {"fractions": "8ths"}, [100.25, 101.75]),
    (prices(101250000000, 102100000001), {"scale": 1e-9}, [101.25, 102.100000001]),
    (prices(10125, 9990), {"scale": ("U=0.01",)}, [101.25, 99.9]),
    (prices(0.10125, 0.0999), {"scale": ("1000",)}, [101.25, 99.9]),
    (prices(101, -99, 100), {"signs": "drop"}, [101, 99, 100]),
    ("일자,종가\n24/01/04,99\n", {"date_order": "ymd"}, [99]),
    ("here,there,px\n2024-01-04 10:00,2024-01-04 12:00,99\n", {"time_column": "here"}, [99]),
    (prices("+101", "-99", 100), {"signs": "drop"}, [101, 99, 100]),
    (prices("-98", "--99", "▲101", header="종가"), {"signs": "drop"}, [98, 99, 101]),
    (
        "day,kind,rate\n2024-01-03,A,4\n2024-01-03,B,99\n2024-01-04,A,5\n2024-01-04,B,98\n",
        {"where": ("kind=B",)},
        [99, 98],
    ),
    ("day,kind,px\n" + "2024-01-03,A,4\n" * 300 + "2024-01-03,B,99\n", {"where": ("kind=B",)}, [99]),
    ("time,what,px\n2024-01-04 10:00,U,99\n2024-01-04 10:01,V,4\n", {"where": ("what=U",)}, [99]),
    ("time,name,px\n2024-01-04 10:00,A,4\n2024-01-04 10:01,B,99\n2024-01-04 10:02,A,4\n", {"where": ("name=B",)}, [99]),
    ("date,type,px\n2024-01-03,Bill,99\n2024-01-04,Note,4\n", {"where": ("type=Bill",)}, [99]),
    ("d,x,px\n20240104,1000,99\n20240104,1100,98\n", {"clock_column": "x"}, [99, 98]),
    ("d,px,x\n20240104,99,093000\n20240104,98,100000\n", {"clock_column": "x"}, [99, 98]),
    ("time,px\n2024-07-05 10:00 EST,99\n", {"timezone": "America/New_York"}, [99]),
    ("time (CST),px\n2024-01-04 10:00,99\n", {"timezone": "America/Chicago"}, [99]),
]


@pytest.mark.parametrize(("text", "options", "expected"), SETTLED_BY_AN_OPTION, ids=lambda value: str(value)[:30])
def test_a_number_that_would_be_misread_names_the_option_that_reads_it(tmp_path, text, options, expected):
    with pytest.raises(InputError, match=f"--{next(iter(options)).replace('_', '-')}"):
        read(tmp_path, text, skip_bad="type" not in text)
    assert [price for *_, price in read(tmp_path, text, **options)] == expected


def test_the_refusal_suggests_the_scale_and_a_scale_leaves_rates_alone(tmp_path):
    text = "date,U,R\n2024-01-03,1012500,3.9\n2024-01-04,998000,3.8\n"
    with pytest.raises(InputError, match=r"base price of 100.*--scale U=0\.0001, or --scale U=1 "):
        read(tmp_path, text, "{}")
    assert [price for *_, price in read(tmp_path, text, "{}", scale=1e-4)] == [101.25, 3.9, 99.8, 3.8]
    assert read(tmp_path, text, "{}", scale=("U=1",))[0][2] == 1012500


def test_prices_far_from_the_base_price_pass_if_another_file_leads_up_to_them(tmp_path):
    early, late = save(tmp_path, prices(100, 3000), "early.csv"), save(tmp_path, prices("", "", 9000, 9100), "late.csv")
    assert len(local_rows(files_of(NEW_YORK, f"U={early}", f"U={late}"))) == 4


def test_swiss_thousands_are_told_from_32nds_by_the_base_price(tmp_path):
    assert [price for *_, price in read(tmp_path, prices("112'160", "111'315"), "BIG={}")] == [112160, 111315]


def test_a_few_repeated_dates_are_corrections_and_no_second_series(tmp_path):
    text = "date,note,close\n2024-01-03,a,100\n2024-01-04,a,7\n2024-01-04,b,102\n2024-01-05,a,104\n"
    assert len(read(tmp_path, text)) == 4


@pytest.mark.parametrize(
    "ex_date",
    ["2024-01-10T00:00:00Z", "2024-01-10 00:00:00+09:00", "10.01.2024 00:00 KST", "20240110000000", "1704844800"],
)
def test_an_ex_date_at_any_midnight_is_that_date(tmp_path, ex_date):
    rows = [{"ts": ex_date, "symbol": "U", "price": "2", "type": type} for type in ("split", "dividend")]
    rows[1]["ts"] = "2024-01-11T00:00:00Z"
    parquet.write_table(pa.Table.from_pylist(rows), tmp_path / "actions")
    csv = save(tmp_path, "ts,symbol,price,type\n" + "".join(",".join(row.values()) + "\n" for row in rows))
    json = save(tmp_path, "\n".join(str(row).replace("'", '"') for row in rows), "actions.jsonl")
    for path in (csv, json, tmp_path / "actions"):
        assert [time for time, *_ in local_rows(files_of(NEW_YORK, path))] == ["10 09:29:59", "11 09:29:59"]


def test_a_negative_bid_does_not_give_a_plausible_mid(tmp_path):
    text = "time,bid,ask\n2024-01-04 09:31,100,102\n2024-01-04 09:32,-1,201\n2024-01-04 09:33,100,102\n"
    with pytest.raises(InputError, match=":3: "):
        read(tmp_path, text)


@pytest.mark.parametrize("zone", ["UTC", "Asia/Seoul", "America/Los_Angeles", None])
def test_a_typed_ex_date_at_midnight_is_that_date(tmp_path, zone):
    from pyarrow import compute

    midnight = pa.array([1704844800], pa.timestamp("s"))
    times = compute.assume_timezone(midnight, zone) if zone else midnight
    parquet.write_table(pa.table({"ts": times, "symbol": ["U"], "price": [2.0], "type": ["split"]}), tmp_path / "split")
    assert local_rows(files_of(NEW_YORK, tmp_path / "split")) == [("10 09:29:59", "U", 2)]


def test_a_cancel_is_read_with_or_without_a_price_and_an_id(tmp_path):
    rows = "".join(
        f"2024-01-04T15:00:0{second}Z,U,{rest}\n" for second, rest in enumerate(["1,cancel,", ",cancel,a", "-,Cancel"])
    )
    files = files_of(NEW_YORK, save(tmp_path, "ts,symbol,price,type,id\n" + rows))
    [batch] = files
    assert (str(batch.price.tolist()), (batch.ident != 0).tolist()) == ("[1.0, nan, nan]", [False, True, False])
    assert list(files.lookahead.cancelling_days.values()) == [(1704380400 + 2) * 10**9]
    bare = files_of(NEW_YORK, save(tmp_path, '{"ts": "2024-01-04T15:00:00Z", "symbol": "U", "type": "cancel"}'))
    assert (sum(map(len, bare)), list(bare.lookahead.cancelling_days.values())) == (1, [1704380400 * 10**9])


def test_a_price_of_trades_under_a_rare_header_comes_before_the_mid(tmp_path):
    text = two_ticks("time,BID,ASK,{}", "2024-01-04 09:31,100,104", "2024-01-04 11:00,99,103")
    assert read(tmp_path, text.format("TRDPRC_1")) == TICKS
    with pytest.raises(InputError, match=r"may be the price.*'dealt'.*--ignore it"):
        read(tmp_path, text.format("dealt"))
    assert read(tmp_path, text.format("dealt"), column="dealt") == TICKS
    assert [price for *_, price in read(tmp_path, text.format("dealt"), ignore=("dealt",))] == [102, 101]


def test_quotes_with_one_side_are_remarked_on(tmp_path):
    text = "time,priceBid,priceAsk\n2024-01-04 09:31,100,102\n2024-01-04 09:32,,103\n"
    files = files_of(NEW_YORK, f"U={save(tmp_path, text)}")
    assert local_rows(files) == TICKS[:1]
    assert "only a bid or only an ask" in files.remarks[0]


def test_the_price_of_an_order_is_no_tick(tmp_path):
    orders = "ts_event,action,side,price\n2024-01-04 09:30,A,B,80\n2024-01-04 09:31,C,B,80\n"
    assert read(tmp_path, orders + "2024-01-04 09:31,T,B,101\n") == TICKS[:1]
    files = files_of(NEW_YORK, f"U={save(tmp_path, orders)}")
    files.must_count = True
    with pytest.raises(InputError, match=r"no trade.*--where 2=VALUE"):
        list(files)
    assert read(tmp_path, orders, where=("2=A",)) == [("04 09:30:00", "U", 80)]


@pytest.mark.parametrize(
    ("header", "extra"),
    [
        ("open_pric,high_pric,low_pric,cur_prc,trde_qty", "7"),
        ("Open,High,Low,Close,Value", "70700"),
        ("Open,High,Low,Last,Type", "Intraday 1Min"),
    ],
)
def test_bars_under_other_headers_count_at_their_end(tmp_path, header, extra):
    text = f"time,{header}\n2024-01-04 09:30,100,102,99,101,{extra}\n2024-01-04 09:31,101,103,100,102,{extra}\n"
    assert read(tmp_path, text) == [("04 09:31:00", "U", 101), ("04 09:32:00", "U", 102)]


def test_a_json_list_of_lists(tmp_path):
    assert read(tmp_path, '[[1704378660000, "101"],\n [1704384000000, 99.5]]') == TICKS
    with pytest.raises(InputError, match=":2: this row is not a plain list"):
        read(tmp_path, '[[1704378660000, "101"], {}]')


def test_a_turnover_that_looks_like_an_epoch_number_is_not_the_time(tmp_path):
    rows = "".join(f"20240104,09310{second},101,1704326400000\n" for second in range(3))
    events = read(tmp_path, "bsop_date,cntg_hour,price,acml_tr_pbmn\n" + rows)
    assert [time for time, *_ in events] == ["04 09:31:00", "04 09:31:01", "04 09:31:02"]
