"""The Korean desk's sample: five markets over the Lunar New Year of 2024. Every price and rate is made up.

    Tue 02-06   the linked books' base date       Fri 02-09   Seoul is shut, and Hong Kong has a half day
    Wed 02-07   the notes' base date              Mon 02-12   Seoul and Hong Kong are shut
    Thu 02-08   every market trades               Tue 02-13   Seoul is back, and Hong Kong is still shut

Every stamp has its offset, so that all five books read the one file alike.
"""

from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from random import Random
from typing import Any, NamedTuple

from engine.definitions.instants import MINUTE_NS, to_datetime, to_ns
from engine.definitions.schedule import Hours, Schedule
from gearing.made_up.samples import Course, MadeUpPrices

LINKED_BASE_DATE = date(2024, 2, 6)
_FIRST_TICKS_NS = to_ns(datetime.fromisoformat("2024-02-07T09:00+01:00"))
_START_NS = to_ns(datetime.fromisoformat("2024-02-06T00:00+09:00"))
_END_NS = to_ns(datetime.fromisoformat("2024-02-13T19:30+09:00"))
_TICK_EVERY_NS = 4 * MINUTE_NS
_EUREX = Hours(calendar="STOXX-EUROPE", timezone="Europe/Berlin", open="01:00", close="22:00", settle="22:30")


def _course(*points: tuple[float, float]) -> Course:
    """From (day of February in Seoul, with its fraction, move in percent). It is flat through the first base date."""
    return [((day - 6) * 24 * 60, move) for day, move in ((6, 0), (7.3, 0), *points, (14, points[-1][1]))]


# Europe gains over Seoul's holiday. On Tuesday morning its future gives some of that back, before the index can.
_EUROPE = _course((8.1, 0.3), (8.6, 0.1), (9.1, 0.6), (10.1, 1.7), (13.1, 3.0), (13.45, 2.4), (13.65, 1.8))
_HONG_KONG = _course((7.7, -0.3), (8.5, -1.2), (8.55, -0.8), (8.7, -1.4), (9.55, -2.6))
_LONG_BONDS = _course((7.7, -0.2), (8.5, 0.4), (8.7, 0.1), (13.4, -1.1), (13.7, -0.7))
_WON = _course((7.7, 0.1), (8.7, 0.0), (13.4, 0.4), (13.7, 0.2))
_CRUDE = _course((8.2, 0.7), (8.6, 1.0), (9.2, 3.4), (10.2, 4.1), (13.2, 4.0), (13.5, 4.6), (13.8, 4.3))


class _Market(NamedTuple):
    prices: Mapping[str, MadeUpPrices]
    rates: Mapping[str, float] = {}
    quotes: Mapping[str, MadeUpPrices] = {}
    """Prices that tick, and have no official close."""


_BONDS = {"2052-11": 31.6, "2053-02": 31.3, "2053-05": 31.0, "2053-08": 30.7, "2053-11": 30.4}
_CONTRACTS = {"CLH24": 73.0, "CLJ24": 73.1, "BRNJ24": 78.5, "BRNK24": 78.2}
_MARKETS = {
    "stoxx": _Market(
        {"SX5GT": MadeUpPrices(10_000, _EUROPE, 0.02)},
        {"ESTR": 3.9, "EURIBOR1Y": 3.6, "SWAP1Y": 3.3, "SX5GT_BORROW": 0.3},
    ),
    "hang-seng": _Market(
        {
            name: MadeUpPrices(close, _HONG_KONG, 0.04)
            for name, close in (("HSI_TR", 55_000), ("HSCEI_TR", 13_000), ("HFIN_TR", 25_000))
        },
        {"HIBOR": 4.5},
    ),
    "kis": _Market(
        {f"STRIP-{bond}": MadeUpPrices(price, _LONG_BONDS, 0.05, decimals=4) for bond, price in _BONDS.items()}
        | {"USDKRW": MadeUpPrices(1330, _WON, 0.005), "USDKRW1M": MadeUpPrices(1327.5, _WON, 0.005)},
        {"FED_UPPER": 5.5, "SOFR1M": 5.3, "OIS1M": 5.3},
    ),
    "gsci": _Market({name: MadeUpPrices(price, _CRUDE, 0.05) for name, price in _CONTRACTS.items()}, {"TBILL": 5.25}),
    "korean-desk": _Market(
        {"EURKRW": MadeUpPrices(1430, _WON, 0.005), "HKDKRW": MadeUpPrices(170, _WON, 0.005, decimals=3)},
        # The traded price follows the future, as a liquidity provider's quotes would.
        quotes={"EU_SHORT_PRICE": MadeUpPrices(10_000, [(at, -move) for at, move in _EUROPE], 0.03, decimals=0)},
    ),
    "eurex": _Market({}, quotes={"FESX_H24": MadeUpPrices(4700, _EUROPE, 0.02, decimals=0)}),
}
_DISTRIBUTION = {"ts": "2024-02-13", "symbol": "UST30_2X", "price": 50.0, "type": "dividend"}


def desk_events(schedules: Mapping[str, Schedule]) -> list[dict[str, Any]]:
    """Returns the events in order of time, on the hours of the five books, which are given by name."""
    hours = {**schedules, "eurex": Schedule(_EUREX)}
    stamped = (event for name, market in _MARKETS.items() for event in _events(market, hours[name], Random(name)))
    return [_DISTRIBUTION, *(event for ts_ns, event in sorted(stamped, key=lambda pair: pair[0]) if ts_ns <= _END_NS)]


def _events(market: _Market, schedule: Schedule, random: Random) -> Iterator[tuple[int, dict[str, Any]]]:
    def event(ts_ns: int, symbol: str, price: float, type: str) -> tuple[int, dict[str, Any]]:
        ts = to_datetime(ts_ns, schedule.zone).isoformat()
        return ts_ns, {"ts": ts, "symbol": symbol, "price": price, "type": type}

    def price_at(ts_ns: int, prices: MadeUpPrices) -> float:
        return prices.price((min(ts_ns, _END_NS) - _START_NS) / MINUTE_NS, random)

    for day in filter(schedule.calendar.is_trading, (LINKED_BASE_DATE + timedelta(days) for days in range(8))):
        session = schedule.session(day)
        for start_ns, end_ns in session.stretches:
            for ts_ns in range(max(start_ns, _FIRST_TICKS_NS), end_ns, _TICK_EVERY_NS):
                for symbol, prices in (*market.prices.items(), *market.quotes.items()):
                    yield event(ts_ns, symbol, price_at(ts_ns, prices), "tick")
        closes = {symbol: price_at(session.close_ns, prices) for symbol, prices in market.prices.items()}
        for symbol, value in {**closes, **market.rates}.items():
            yield event(session.close_ns + 10 * MINUTE_NS, symbol, value, "close")
