"""What publishers call their columns. Teach Gearing a new header here: the rules that use these lists name no vendor.

Names are as `name_of` spells them. Among the names of a time or a symbol, an earlier one comes before a later one.
"""

import re
import unicodedata
from functools import lru_cache

_list = str.split

STAMP = _list("ts timestamp datetime eventtime tsevent epoch zeitstempel 일시 거래일시 체결일시")
DATE = _list(
    "date tradedate tradingday observationdate timeperiod datum 일자 날짜 거래일 거래일자 기준일 기준일자 "
    "dates effectivedate"
)
TRADING_DAY = _list(
    "tradingday tradingdate tradedate tradeday businessdate bsopdate stckbsopdate 거래일 거래일자 영업일자 交易日"
)
CLOCK = _list("time tradetime zeit uhrzeit 시간 시각 체결시간 체결시각")
TIME = STAMP + DATE + CLOCK
ZONE = _list("timezone tz")
SYMBOL = _list("symbol ticker sym 종목코드 티커 심볼")
MAYBE_SYMBOL = _list("code ric isin instrument security contract series name 종목 종목명")
"""These are the symbol column only if they hold a symbol of the book."""
TYPE = _list("type eventtype")

CLOSE = _list("close closeprice closingprice closelast schlusskurs 종가")
PRICE = CLOSE + _list(
    "price last lastprice pxlast px value obsvalue level settle settlement rate kurs 현재가 가격 체결가 정산가 금리"
)
RARER_PRICE = _list("indexvalue priceclose c stckprpr stckclpr tddclsprc clsprcidx tradeprice trdprc1 curprc")
"""These count only where no column has one of the usual names."""
OPEN = _list("open openprice openingprice priceopen pxopen o 시가 stckoprc bidopen openbid eröffnung")
HIGH = _list("high highprice pricehigh pxhigh h 고가 stckhgpr bidhigh highbid hoch")
LOW = _list("low lowprice pricelow pxlow l 저가 stcklwpr bidlow lowbid tief")
BID = _list("bid pricebid bidprice bidpx bidpx00 pxbid bestbid bestbidprice 매수호가 매수1호가")
ASK = _list("ask priceask askprice askpx askpx00 pxask bestask bestaskprice offer 매도호가 매도1호가")
QUANTITY = _list("volume size qty quantity 거래량")
NOT_PRICE = _list("open high low bid ask 시가 고가 저가") + QUANTITY
FIGURES = PRICE + RARER_PRICE + OPEN + HIGH + LOW + BID + ASK + QUANTITY
ABOUT_A_BAR = OPEN + HIGH + LOW + QUANTITY
ABOUT_A_TRADE = _list("side action condition conditions exchange venue flags")
"""Their short codes, such as B or T, are no symbols."""

# Single words of a header, as `words_of` gives them.
TIME_WORDS = frozenset(_list("time hour minute hr tm hms hhmm hhmmss hhmmssmmm clock zeit heure 시간 시각"))
START_WORDS = frozenset(_list("start open begin opened started from 시작"))
END_WORDS = frozenset(_list("end close closed ended ending 종료"))
CLOSE_WORDS = frozenset(_list("close c clpr 종가"))
PRICE_WORDS = frozenset(_list("price px close adj adjusted vwap 수정주가 수정종가"))
ADJUSTED_WORDS = frozenset(_list("adj adjusted adjustment adjclose 수정주가 수정종가"))
SPLIT_WORDS = ADJUSTED_WORDS | frozenset(_list("split splits splitfactor factor cfacpr facpr 분할 분할비율 수정계수"))
NO_SPLIT_WORDS = frozenset(_list("volume vol div dividend dividends cash"))
CONTRACT_WORDS = frozenset(_list("expiry expiration maturity contract delivery strike 만기 만기일 결제월 월물"))
KIND_WORDS = frozenset(_list("type ticktype kind field entry item 구분 종류"))
LENGTH_WORDS = frozenset(_list("period per interval duration timeframe frame frequency length resolution 주기"))
OTHER_TIME_WORDS = frozenset(
    _list(
        "maturity expiry expiration settle settlement issue ex pay payment record delivery value update updated "
        "created modified revised published last next prev previous 만기 만기일 결제일"
    )
)
"""They mark a date or time that is not the one at which the price held."""
QUOTE_WORDS = frozenset(_list("bid ask offer mid open high low vwap prev previous 매수 매도"))
"""A column with such a word may lie near the bid and the ask without being the price of a trade."""
COUNT_WORDS = frozenset(
    _list("volume vol size qty quantity turnover amount shares count trades id seq 거래량 거래대금")
)

# Values of a `type` column that is a publisher's own.
TRADE_TYPES = frozenset(_list("trade trades t last 체결"))
QUOTE_TYPES = frozenset(_list("quote bid ask best_bid best_ask"))
OTHER_PRICES = frozenset(_list("high low dayhigh daylow prevclose previousclose settle settlement vwap volume"))
SIDES = frozenset(["", *_list("b s a n buy sell bid ask true false 1 -1 + - 매수 매도")])
"""Values of a column that says who began a trade, in lower case."""
ORDER_ACTIONS = frozenset(_list("a c m r f n"))
"""In the `action` of an order book, beside T for a trade: add, cancel, modify, reset, fill and none."""


@lru_cache(16_384)
def folded(label: str) -> str:
    """A header as it is compared: case, spaces and punctuation make no difference."""
    return re.sub(r"[\s_\-./<>:*\ufeff\u200b]", "", unicodedata.normalize("NFKC", label).casefold())


@lru_cache(16_384)
def name_of(label: str) -> str:
    """Without a unit or a zone in brackets, as in "Close (EUR)"."""
    return folded(re.sub(r"(?<=.)[(\[].*", "", label).lstrip("#"))


@lru_cache(16_384)
def words_of(label: str) -> tuple[str, ...]:
    """In lower case: "openTime_UTC" is open, time and utc."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?=시간|시각)", " ", label)
    return tuple(re.findall(r"[^\W\d_]+", spaced.casefold()))
