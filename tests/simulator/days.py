"""Made-up trading days on several feeds, and all that can go wrong on their way. A seed decides everything."""

from dataclasses import dataclass, field
from random import Random

from engine.book.book import Book
from engine.definitions.events import Kind, Role, is_action
from engine.definitions.instants import MINUTE_NS, SECOND_NS, rfc3339
from tests.support.builders import FRIDAY, HOURS, long, short
from tests.support.scenarios import SCENARIOS

FAMILIES = [name for name in SCENARIOS if name != "large_basket"]
PRIORITIES = [(1,), (1, 1), (1, 2), (1, 2), (1, 1, 2), (1, 2, 2), (1, 2, 3)]
STYLES = [{}, {}, {"price": "worst", "wait": 60, "window": 300}, {"price": "tick"}, {"price": "barrier"}]


@dataclass(frozen=True)
class Arrival:
    at_ns: int
    topic: str
    event: dict


@dataclass
class Days:
    """`document` is the book at the start, and `arrivals` all its input, in order of arrival."""

    document: dict
    end_ns: int
    arrivals: list = field(default_factory=list)


def made_up_days(random):
    """Mostly a small book on which resets are frequent, and otherwise one of a provider's family."""
    document, market, end_ns = _family(random) if random.random() < 0.2 else _small_book(random)
    priorities = random.choice(PRIORITIES)
    topics = "abc"[: len(priorities)]
    if max(priorities) == 1 and random.random() < 0.5:
        document["topics"] = list(topics)
    else:
        document["source"] = [
            {"topic": topic, "priority": priority} | {"failover_after": random.choice([10, 240, 600])}
            if priority > 1
            else {"topic": topic}
            for topic, priority in zip(topics, priorities, strict=True)
        ]
    document["self_correct"] = random.random() < 0.85
    days, book = Days(document, end_ns), Book(document)
    for number, topic in enumerate(topics):
        events = _as_a_feed_has_it(book, market, random, number, has_others=len(topics) > 1)
        days.arrivals += _delivered_badly(book, events, topic, end_ns, random, is_alone=len(topics) == 1)
    days.arrivals.sort(key=lambda arrival: arrival.at_ns)
    return days


def _small_book(random):
    members = [{"symbol": "U", "shares": 1}, {"symbol": "V", "shares": 1, "fx": "X"}]
    basket = {"id": "B", "method": "equity-basket", "variant": "gross", "base_level": 1000, "member": members}
    keys = {"underlying": random.choice("UUB"), "trigger": random.choice([5, 10, 25]), "reset": random.choice(STYLES)}
    geared = random.sample([short(leverage=-2, **keys), long(**keys)], random.choice([1, 2]))
    note = {"id": "NOTE", "method": "note", "underlying": geared[0]["id"], "base_level": 10_000, "fee": 1, "fx": "X"}
    prices = {"U": 100.0, "V": 100.0, "X": 1.0}
    document = {
        "name": "test",
        "base_date": FRIDAY,
        "hours": HOURS | {"publish_every": 1800},
        "base_prices": dict(prices),
        "max_jump": random.choice([None, None, 8]),
        "index": [basket, *geared, note],
    }
    schedule, market = Book(document).schedule, []
    day = Book(document).base_date
    for _ in range(random.choice([1, 2])):
        session = schedule.session(day := schedule.calendar.shift(day, 1))
        seconds = range(session.open_ns - MINUTE_NS, session.close_ns + MINUTE_NS, SECOND_NS)
        for ts_ns in sorted(random.sample(seconds, random.choice([12, 40]))):
            symbol = random.choice("UUUVX")
            prices[symbol] *= random.gauss(1, 0.015)
            market.append((ts_ns, {"symbol": symbol, "price": round(prices[symbol], 4), "type": "tick"}))
        for symbol in random.sample("UVX", random.choice([0, 2, 3])):
            ts_ns = session.close_ns + random.randrange(2, 80) * MINUTE_NS
            market.append((ts_ns, {"symbol": symbol, "price": round(prices[symbol] * 1.001, 4), "type": "close"}))
    market.append((0, {"ts": str(day), "symbol": "V", "price": 2.0, "type": "dividend"}))
    return document, market, schedule.action_ns(schedule.calendar.shift(day, 1))


def _family(random):
    scenario = SCENARIOS[random.choice(FAMILIES)](random.randrange(1000))
    document = scenario.document | {"max_jump": random.choice([None, None, 25])}
    document["hours"] = document["hours"] | {"publish_every": 3600}
    book, batch, market = Book(document), scenario.batch, []
    end_ns = book.schedule.action_ns(book.schedule.calendar.shift(book.base_date, 4))
    for row in range(len(batch)):
        kind, ts_ns = Kind(batch.kind[row]), int(batch.stamps[row])
        if kind == Kind.HEARTBEAT or ts_ns >= end_ns or (kind == Kind.TICK and random.random() < 0.6):
            continue
        event = {"symbol": book.symbols.names[batch.symbol[row]], "price": float(batch.price[row])}
        event["type"] = kind.name.lower()
        if is_action(kind):
            event |= {"ts": str(book.schedule_of(event["symbol"]).ex_date(ts_ns)), **batch.details.get(row, {})}
        # Equal stamps keep their order of arrival, so shuffling them would give another day.
        market.append((ts_ns + row * 1000 * (kind == Kind.TICK), event))
    return document, market, end_ns


def _as_a_feed_has_it(book, market, random, number, has_others):
    """Its own selection of the market's events, with its own ids, bad prints and cancellations."""
    is_twin, has_ids = not number or random.random() < 0.5, random.random() < 0.6
    id_prefix = random.choice(["", str(number)])
    holes = _spans(market, random, random.choice([0, 1, 3]) * has_others, 40)
    events = []
    for row, (ts_ns, event) in enumerate(market):
        if event["type"] not in ("tick", "close"):
            events.append((ts_ns, event))
            continue
        is_needed = ts_ns <= book.schedule.settle_ns(book.base_date) or book.symbols.is_rate(event["symbol"])
        if not is_needed and any(start <= ts_ns < end for start, end in holes):
            continue
        if not is_twin and not is_needed:
            ts_ns += number + random.randrange(-2, 3) * SECOND_NS
            event = event | {"price": event["price"] * random.gauss(1, 0.001)}
        event = event | {"ts": rfc3339(ts_ns)} | ({"id": f"{id_prefix}-{row}"} if has_ids else {})
        is_tick = event["type"] == "tick"
        # Some bad prints are the market's, and so on every twin.
        is_bad = is_tick and random.choice([random, Random(row)]).random() < 0.06
        if is_bad:
            event["price"] *= Random(row).choice([0.7, 0.88, 1.12, 1.3, 1.6])
        events.append((ts_ns, event))
        if has_ids and random.random() < 0.1:
            events.append((ts_ns, event))
        if is_tick and random.random() < (0.6 if is_bad else 0.03):
            events.append(_cancellation(ts_ns, event, random))
    return events


def _cancellation(ts_ns, tick, random):
    named = random.choice([{}, {"price": tick["price"]}, *[{"id": tick.get("id")}] * 2 * ("id" in tick)])
    ts_ns += random.choice([0, 7 + random.randrange(10 * MINUTE_NS)]) * ("id" in named)
    return ts_ns, {"ts": rfc3339(ts_ns), "symbol": tick["symbol"], "type": "cancel"} | named


def _spans(events, random, count, longest_minutes):
    starts = (random.choice(events)[0] for _ in range(count))
    return [(start, start + random.randrange(1, longest_minutes) * MINUTE_NS) for start in starts]


def _delivered_badly(book, events, topic, end_ns, random, is_alone):
    """None is later than the service takes in."""

    def open_after(schedule, ts_ns, more_days):
        calendar = schedule.calendar
        day = schedule.session_from(ts_ns).date
        day = day if ts_ns <= schedule.settle_ns(calendar.shift(day, -1)) else calendar.shift(day, 1)
        if ts_ns < schedule.action_ns(calendar.shift(day, -1)) and not more_days:
            day = calendar.shift(day, -1)
        return min(schedule.action_ns(calendar.shift(day, more_days)), end_ns) - 2 * SECOND_NS

    first_ns = book.schedule.action_ns(book.base_date)
    lag_ns, share_late = random.choice([0, 0, 0, 3 * SECOND_NS, 9 * MINUTE_NS]), random.choice([0, 0.05, 0.2])
    outages = _spans(events, random, random.choice([0, 1, 3]), 90)
    for ts_ns, event in events:
        if event["type"] not in ("tick", "close", "cancel"):
            yield Arrival(first_ns, topic, event)
            continue
        # On one feed a rate may miss an open, and a day's only close may come days late and halt its indices meanwhile.
        is_rate = book.symbols.roles[book.symbols.ids[event["symbol"]]] == Role.RATE
        may_miss_opens = is_alone and event["type"] == "close" and "id" not in event
        latest_ns = max(
            open_after(book.schedule_of(event["symbol"]), ts_ns, (1 if is_rate else 3) * may_miss_opens), ts_ns + 1
        )
        at_ns = ts_ns + lag_ns
        if random.random() < share_late * (1 if event["type"] == "tick" else 3):
            at_ns += random.choice([SECOND_NS, random.randrange(20 * MINUTE_NS), random.randrange(latest_ns - ts_ns)])
        for start, end in outages:
            if start <= ts_ns < end:  # The feed resumes, and back-fills in any order a little later.
                at_ns = end + random.randrange(5 * MINUTE_NS)
        yield Arrival(max(min(at_ns, latest_ns), ts_ns), topic, event)
