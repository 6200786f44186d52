"""A made-up book and seeded, made-up events for each family. Between them they use every method.

Each has a bad print that `max_jump` holds, late closes, missing closes, and a halt that is cured on the second day.
"""

from dataclasses import dataclass
from datetime import date
from random import Random

from engine.book.book import Book
from engine.core import Engine
from engine.definitions.events import Batch, Kind
from engine.definitions.instants import MINUTE_NS, SECOND_NS
from tests.support.builders import HOURS, arriving_late, long, make_batch, short
from tests.support.links import linking, merged, note


@dataclass(frozen=True)
class Scenario:
    document: dict
    batch: Batch
    shows: frozenset
    """Types of message that it must give, or it has stopped covering what it is for."""

    def book(self):
        return Book(self.document)


def _document(base_date, *indices, **hours):
    hours = HOURS | {"publish_every": 600} | hours
    return {"name": "made-up", "base_date": base_date, "max_jump": 25, "hours": hours, "index": list(indices)}


def _market(book, random, prices, days, ticks_a_day, withheld, moves):
    """Random walks. `moves` multiplies a price from a minute of a day on: {(day, minute): (symbol, factor)}."""
    ids, calendar, rows = book.symbols.ids, book.schedule.calendar, []
    symbols = list(prices)
    for number in range(days + 1):
        session = book.schedule.session(calendar.shift(book.base_date, number))
        seconds = (session.close_ns - session.open_ns) // SECOND_NS
        ticks = [
            (random.randrange(-60, seconds + 60), random.choice(symbols), random.gauss(1, 0.002))
            for _ in range(ticks_a_day if number else 0)
        ]
        for (day, minute), (symbol, factor) in moves.items():
            if day == number:
                ticks += [(60 * minute + 45 * n, symbol, 1.001 if n else factor) for n in range(20)]
        for second, symbol, factor in sorted(ticks):
            prices[symbol] *= factor
            rows.append((session.open_ns + second * SECOND_NS, ids[symbol], prices[symbol], Kind.TICK))
        if number:
            symbol = random.choice(symbols)
            rows.append((session.open_ns + 7 * MINUTE_NS, ids[symbol], 3 * prices[symbol], Kind.TICK))
        for symbol in symbols:
            if number and symbol == symbols[0] and number % 2:
                rows.append((session.settle_ns + MINUTE_NS, ids[symbol], prices[symbol] * 1.001, Kind.CLOSE))
            elif (random.random() < 0.9 or not number) and (symbol != withheld or number):
                rows.append((session.settle_ns, ids[symbol], prices[symbol], Kind.CLOSE))
        if "RATE" in ids:
            rows.append((session.settle_ns, ids["RATE"], random.uniform(-0.5, 5), Kind.CLOSE))
    return Batch.join([Batch.of(rows), Batch.heartbeat(session.settle_ns + 2 * MINUTE_NS)])


def _scenario(seed, document, prices, days, shows, withheld, more=(), moves=None, ticks_a_day=60):
    """`withheld` is a price whose base close, or else a rate whose first value, comes during the second day."""
    book = Book(document)
    second_day = book.schedule.calendar.shift(book.base_date, 2)
    cure = arriving_late(book, f"{second_day}T09:25", (str(book.base_date), withheld, prices.get(withheld, 3.0)))
    market = _market(book, Random(seed), dict(prices), days, ticks_a_day, withheld, moves or {})
    batch = Batch.join([market, make_batch(book, more), cure]).in_time_order()
    return Scenario(document, batch, frozenset({"open", "level", "close", "halted", "restated", *shows}))


def stoxx(seed):
    document = _document(
        "2024-01-12",
        short(rate="RATE", borrow_cost=0.3, base_level=150),
        short(id="DOUBLE", leverage=-2, rate="RATE", borrow_cost="RATE", underlying="V"),
        long(rate="RATE", euribor_1y="RATE", swap_1y=2.5, trigger=5),
        long(id="WAITS", rate="LATE", base_level=90, reverse_split="rebase"),
        short(id="GUEST", base_date="2024-01-17", last_date="2024-01-24"),
    )
    moves = {(1, 20): ("U", 1.6), (3, 30): ("U", 0.9), (4, 110): ("U", 0.9), (5, 40): ("V", 1.3), (6, 10): ("V", 1.7)}
    shows = {"trigger", "trigger_ignored", "blackout", "reset", "terminated", "split_announced", "split"}
    return _scenario(seed, document, {"U": 100.0, "V": 50.0}, 12, shows, "LATE", moves=moves)


def hang_seng(seed):
    index = {"method": "hang-seng-leverage", "underlying": "U", "rate": "RATE", "stamp_duty": 0.1}
    document = _document(
        "2024-01-26",
        index | {"id": "SMALL", "leverage": -2, "base_level": 80},
        index | {"id": "LARGE", "leverage": 2, "base_level": 2e6, "rate": "LATE"},
        breaks=[["09:50", "10:15"]],
    )
    return _scenario(seed, document, {"U": 13000.0}, 6, {"split_announced", "split"}, "LATE")


def kis(seed):
    issues = {"B1": "2023-05-15", "B2": "2023-08-15", "B3": "2023-11-15", "B4": "2024-02-15"}
    bonds = [
        {"symbol": symbol, "issued": issued, "maturity": f"{int(issued[:4]) + 30}{issued[4:]}", "coupon": number}
        for number, (symbol, issued) in enumerate(issues.items())
    ]
    leveraged = {"method": "kis-leverage", "leverage": 2, "rate": "RATE", "sofr_1m": 5.3, "ois_1m": 5.2}
    document = _document(
        "2024-02-26",
        {"id": "BONDS", "method": "bond-basket", "base_level": 10000, "size": 3, "bond": bonds},
        {"id": "HEDGED", "method": "fx-hedge", "base_level": 10000, "underlying": "BONDS", "spot": "S", "forward": "F"},
        leveraged | {"id": "KIS", "base_level": 10000, "underlying": "HEDGED"},
    )
    prices = {"B2": 50.0, "B1": 28.0, "B3": 65.0, "B4": 80.0, "S": 1330.0, "F": 1328.0}
    return _scenario(seed, document, prices, 6, {"rebalance"}, "B1")


def gsci(seed):
    commodities = [
        {"root": "CL", "schedule": "GHJKMNQUVXZF", "production": {2023: 120, 2024: 110}},
        {"root": "LCO", "schedule": "HJKMNQUVXZFG", "production": {2023: 100, 2024: 115}},
    ]
    basket = {"method": "futures-basket", "base_level": 100, "commodity": commodities}
    leveraged = {"method": "gsci-leverage", "underlying": "EXCESS", "base_level": 1000}
    document = _document(
        "2024-01-02",
        basket | {"id": "EXCESS"},
        basket | {"id": "TOTAL", "variant": "total", "rate": "RATE"},
        basket | {"id": "SPOT", "variant": "spot"},
        leveraged | {"id": "INVERSE", "leverage": -2, "rate": "RATE"},
        open="22:00",
        publish_every=3600,
    )
    prices = {"LCOH24": 76.0, "CLG24": 70.0, "CLH24": 70.5, "LCOJ24": 75.5}
    return _scenario(seed, document, prices, 10, {"roll"}, "CLG24", [("2024-01-09", "CL", None, "disruption")])


def equity(seed, size=14, days=6, ticks_a_day=150):
    members = [
        {"symbol": f"S{number}", "shares": 100 + number, "tax": 15, "borrow_cost": number % 7 / 10}
        | ({"fx": "FX"} if number % 7 == 6 else {})
        for number in range(size)
    ]
    entrant = {"symbol": "NEW", "shares": 500, "borrow_cost": 1, "reference_price": 40}
    basket = {"method": "equity-basket", "base_level": 1000, "member": members}
    basket["change"] = [{"from": "2024-01-10", "remove": ["S5"], "member": [entrant]}]
    on_top = short(underlying="GROSS", rate="RATE", trigger=2)
    del on_top["borrow_cost"]
    document = _document(
        "2024-01-05", on_top, *(basket | {"id": each.upper(), "variant": each} for each in ("price", "net", "gross"))
    )
    actions = [
        ("2024-01-09", "S1", 1.5, "dividend", {"id": "made-up-1"}),
        ("2024-01-09", "S1", 1.5, "dividend", {"id": "made-up-1"}),
        ("2024-01-10", "S2", 2.0, "split"),
        ("2024-01-10", "S3", 20.0, "rights", {"ratio": 0.25}),
        ("2024-01-11", "S4", 10.0, "spin_off", {"ratio": 0.5}),
        ("2024-01-11", "S7", 3.0, "special_dividend"),
    ]
    prices = {f"S{number}": 50.0 + number % 40 for number in range(size)} | {"FX": 1.1, "NEW": 40.0}
    moves = {(3, 0): ("S2", 0.5), (3, 30): ("FX", 1.6)}
    return _scenario(seed, document, prices, days, {"rebalance", "reset"}, "S8", actions, moves, ticks_a_day)


def notes(seed):
    """Each style of reset, with notes on them, on a basket and on the feed."""
    daily = {"method": "daily-leverage", "underlying": "U", "leverage": -2, "base_level": 1000, "trigger": 10}
    note = {"method": "note", "base_level": 10000, "fee": 0.9}
    members = [{"symbol": "U", "shares": 1}, {"symbol": "V", "shares": 2}]
    document = _document(
        "2024-01-05",
        daily | {"id": "WORST", "rate": "RATE", "reset": {"price": "worst", "wait": 0, "window": 900}},
        daily | {"id": "TICK", "reset": {"price": "tick"}, "chain_decimals": 2, "compare_with": "V"},
        daily | {"id": "BARRIER", "reset": {"price": "barrier"}, "split": {"below": 900, "factor": 10, "after": 2}},
        daily
        | {"id": "WAITS", "underlying": "BASKET", "spread": "LATE", "trigger": [{"from": "2024-01-10", "value": 4}]},
        {"id": "BASKET", "method": "equity-basket", "base_level": 1000, "member": members},
        note | {"id": "ON WORST", "underlying": "WORST", "fx": "FX", "redemption": {"fall": 20}},
        note | {"id": "ON BARRIER", "underlying": "BARRIER", "market": "ETN", "disparity_limit": 2},
        note | {"id": "ON WAITS", "underlying": "WAITS", "fee_days": "past"},
        note | {"id": "ON BASKET", "underlying": "BASKET", "lag": 1},
        note | {"id": "LAGGING", "underlying": "V", "lag": 1, "fx": "FX"},
    )
    moves = {(1, 20): ("U", 1.24), (3, 30): ("U", 1.2), (4, 115): ("U", 1.15)}
    shows = {"trigger", "trigger_ignored", "blackout", "reset", "split", "disparity", "redemption"}
    prices = {"U": 100.0, "V": 50.0, "FX": 1300.0, "ETN": 10000.0}
    return _scenario(seed, document, prices, 5, shows, "LATE", [("2024-01-04", "V", 49.0)], moves)


_EAST = HOURS | {
    "open": "02:00",
    "close": "10:20",
    "settle": "13:00",
    "breaks": [["09:40", "09:55"]],
    "stale_after": 6000,
}
_WEST = HOURS | {"open": "10:00", "close": "20:00", "settle": "21:00", "closed": ["2024-01-15"], "stale_after": 6000}
_OF_NOTES = {
    "hours": HOURS
    | {"open": "09:15", "close": "10:45", "publish_every": 600, "stale_after": 7200, "closed": ["2024-01-16"]},
    "max_jump": 25,
}
_WATCHED = {"fee": 0.9, "redemption": {"fall": 5}}


def _around_the_clock(book, random, prices, days, ticks):
    """Ticks at any hour, with bad prints, and most of the venues' closes. WEST splits in two on 2024-01-18."""
    ids, rows, last = book.symbols.ids, [], {}
    split_ns = book.schedule_of("WEST").action_ns(date(2024, 1, 18))
    start_ns, end_ns = (book.schedule.settle_ns(book.schedule.calendar.shift(book.base_date, n)) for n in (0, days))
    for ts_ns in sorted(random.randrange(start_ns, end_ns) for _ in range(ticks)):
        symbol = random.choice(list(prices))
        prices[symbol] *= random.gauss(1, 0.002)
        price = prices[symbol] / (2 if symbol == "WEST" and ts_ns > split_ns else 1)
        rows.append((ts_ns, ids[symbol], price * (3 if random.random() < 0.02 else 1), Kind.TICK))
        session = book.schedule_of(symbol).session_from(ts_ns)
        if symbol in book.venue_of and session.open_ns <= ts_ns and session.settle_ns < end_ns:
            last[ids[symbol], session.settle_ns] = price
    rows += [(ts_ns, id, price, Kind.CLOSE) for (id, ts_ns), price in last.items() if random.random() < 0.8]
    rows += [(split_ns, ids["WEST"], 2.0, Kind.SPLIT)] if "WEST" in prices else []
    return Batch.join([Batch.of(rows), Batch.heartbeat(end_ns)])


def venues(seed):
    """Notes on two markets of the feed, neither of which keeps the notes' own hours or holidays."""
    rolling = {"symbol": [{"symbol": "F1"}, {"from": "2024-01-17", "symbol": "F2"}], "beta": -1, "at": "19:30"}
    document = _document(
        "2024-01-12",
        note("ON EAST", "EAST", fx="WON", proxy={"symbol": "F1", "beta": 2}, units=1000, **_WATCHED),
        note("ON WEST", "WEST", lag=1, proxy=rolling, market="ETN", **_WATCHED),
        note("TOO EARLY", "WEST", fx="EAST", last_date="2024-01-19", payment_date="2024-01-23"),
    )
    document |= _OF_NOTES | {"venue": [{"symbols": ["EAST"], "hours": _EAST}, {"symbols": ["WEST"], "hours": _WEST}]}
    book = Book(document | {"base_prices": {"WON": 1300, "EAST": 100, "WEST": 100}})
    prices = {"EAST": 100.0, "WEST": 100.0, "WON": 1300.0, "F1": 50.0, "F2": 51.0, "ETN": 10_000.0}
    own = make_batch(book, [("2024-01-17", "ON EAST", 100.0, "dividend"), ("2024-01-17", "ON EAST", 4.0, "split")])
    batch = Batch.join([own, _around_the_clock(book, Random(seed), prices, 6, 700)]).in_time_order()
    shows = {"open", "level", "close", "restated", "adjustment", "final_value"}
    return Scenario(book.document, batch, frozenset(shows))


def links(seed):
    """Notes on the indices of `stoxx`, in a book with other hours and another holiday."""
    upstream = stoxx(seed)
    other = upstream.book()
    notes = (
        note(f"ON {id}", id, lag=lag, fx="WON", **_WATCHED) for id, lag in (("SHORT", 0), ("DOUBLE", 1), ("WAITS", 1))
    )
    book = linking(other, *notes, base_prices={"WON": 1300}, **_OF_NOTES)
    own = _around_the_clock(book, Random(seed), {"WON": 1300.0}, 11, 3000)
    shows = {"open", "level", "close", "halted", "restated", "blackout", "terminated", "redemption"}
    return Scenario(book.document, merged(book, own, Engine(other).step(upstream.batch).messages), frozenset(shows))


def large_basket(seed):
    """600 members, and enough ticks in a day that the kernel sums the basket afresh."""
    return equity(seed, size=600, days=4, ticks_a_day=12_000)


SCENARIOS = {make.__name__: make for make in (stoxx, hang_seng, kis, gsci, equity, notes, venues, large_basket)}
LINKED_SCENARIOS = {"links": links}
"""Their events include another book's messages, which no feed can send."""
