"""Guesses a `[[source]]` table from a topic's messages. A person checks the guess: nothing ever runs on it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from itertools import combinations
from math import log10
from typing import Any

import msgspec
import orjson

from engine.book.book import Book
from engine.book.sources import KEY, TIMESTAMP, Source
from engine.errors import GearingError
from feeds.decoding.amounts import decimal_of
from feeds.decoding.reasons import BadEvent
from feeds.decoding.sources.documents import FieldPath, as_text, leaves
from feeds.decoding.sources.formats import format_of
from feeds.decoding.sources.schema_registry import RegistryDown
from feeds.decoding.timestamps import TimeReader
from feeds.records import Record, Records

Fields = dict[str, str]
"""The texts of one event, by path."""

# The names that feeds give each field, the likeliest first. They are compared in lower case, without underscores.
_NAMES = {
    "symbol": (
        "symbol",
        "sym",
        "ticker",
        "ric",
        "code",
        "instrument",
        "instrumentid",
        "instid",
        "productid",
        "pair",
        "s",
        "name",
    ),
    "price": ("price", "tradeprice", "lastprice", "last", "px", "trdprc1", "p", "tp", "value"),
    "bid": ("bid", "bidprice", "bidpx", "bestbid", "bp", "b"),
    "ask": ("ask", "askprice", "askpx", "bestask", "offer", "ap", "a"),
    "ts": ("tradetimestamp", "tradetime", "tsevent", "eventtime", "ts", "timestamp", "time", "t"),
    "kind": ("updatetype", "type", "kind", "ev", "e", "event", "msgtype", "channel", "action", "op"),
}
_MENDABLE = (
    ("price", "bid", "ask", "scale"),
    ("symbol",),
    ("time_format", "timezone"),
    ("ts",),
    ("each",),
    ("format", "schema", "message", "delimiter", "header", "count"),
    ("where", "unless"),
)
"""The keys that a guess may replace in a user's source. Those of a group change together, and the first go first."""
_DELIMITERS = ("^", "|", ";", "\t", ",")
_FRAME = re.compile(rb"[01]\|\w+\|\d+\|.*\^")
"""Korea Investment's: whether it is encrypted, its kind, its count of records, and then the records."""
_PACKED_TIME = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d")
_MAX_EVENTS = 1000
_IN_LIST = "\n"
"""Marks the paths that lie inside an entry of the list, until they are proposed."""


def with_only_source(book: Book, source: Source) -> Book:
    trial = copy(book)
    trial.sources = (source,)
    return trial


def proposed_sources(book: Book, records: Sequence[Record]) -> Iterator[Source]:
    """One for each format in which the messages make some sense."""
    topic = records[0].topic
    for keys in _formats(book, records):
        with suppress(GearingError, RegistryDown, ValueError):
            documents = _documents(book, Source(topic=topic, **keys), records)
            if any(isinstance(each, dict) and {"v", "book", "index", "seq"} <= each.keys() for _, each in documents):
                yield Source(topic=topic, format="gearing")
            elif paths := _paths(book, documents, is_delimited="delimiter" in keys):
                yield Source(topic=topic, **(keys | paths))


def mended_sources(book: Book, own: Source, records: Sequence[Record]) -> Iterator[Source]:
    """The user's source with more and more of its keys replaced by guesses, the smallest change first."""
    keys = msgspec.structs.asdict(own)
    for guess in proposed_sources(_in_terms_of(book, own), records):
        guessed = msgspec.structs.asdict(guess)
        # No message is rejected for its scale or its zone, so what the user has said of these stands.
        guessed["scale"] = guess.scale if own.scale == 1 else own.scale
        guessed["timezone"] = own.timezone or guess.timezone
        groups = [group for group in _MENDABLE if any(guessed[key] != keys[key] for key in group)]
        for count in range(1, len(groups) + 1):
            for chosen in combinations(groups, count):
                try:
                    source = Source(**(keys | {key: guessed[key] for group in chosen for key in group}))
                except ValueError:  # These keys do not go together.
                    continue
                yield source


def _in_terms_of(book: Book, source: Source) -> Book:
    """The book with its base prices under the feed's names and in the feed's units, for a guess to go by."""
    trial = with_only_source(book, source)
    names = {name: name for name in book.base_prices} | source.symbols
    trial.base_prices = {
        theirs: book.base_prices[ours] / source.scale for theirs, ours in names.items() if ours in book.base_prices
    }
    return trial


def as_toml(source: Source) -> Iterator[str]:
    yield "[[source]]"
    for field in msgspec.structs.fields(source):
        value = getattr(source, field.name)
        if value != field.default and value != {}:
            yield f"{field.name} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return orjson.dumps(value).decode()


def _formats(book: Book, records: Sequence[Record]) -> Iterator[dict[str, Any]]:
    values = [record.value for record in records if record.value]
    for source in book.sources:
        if source.topic == records[0].topic and source.schema:
            yield {"format": source.format, "schema": source.schema, "message": source.message}
    yield {}
    if any(value[0] == 0 for value in values):
        yield from ({"format": "avro"}, {"format": "protobuf"})
    numbered = {"format": "delimited", "symbol": 1, "ts": 1, "price": 1}
    if any(_FRAME.match(value) for value in values):
        yield numbered | {"delimiter": "^", "header": "|", "count": "header.3"}
    for delimiter in _DELIMITERS:
        if any(delimiter.encode() in value and value[0] not in b"\0{[" for value in values):
            yield numbered | {"delimiter": delimiter.replace("\t", "tab")}


def _documents(book: Book, source: Source, records: Sequence[Record]) -> list[tuple[Record, Any]]:
    format = format_of(book, [source])
    format.load_schemas(Records.of(records).values)
    found = []
    for record in records:
        with suppress(BadEvent):
            for document in format.documents(record.value or b""):
                is_list_of_messages = isinstance(document, list) and all(isinstance(each, dict) for each in document)
                found += [(record, each) for each in (document if is_list_of_messages else [document])]
    return found


def _paths(book: Book, documents: Sequence[tuple[Record, Any]], is_delimited: bool) -> dict[str, Any] | None:
    """Events are first looked for in a list, and then in the message itself."""
    lists = Counter(path for _, document in documents for path in _list_paths(document))
    for each in [*(path for path, _ in lists.most_common(3)), None]:
        events = [fields for record, document in documents for fields in _events(record, document, each)]
        if paths := _event_paths(book, events[-_MAX_EVENTS:], is_delimited):
            uses_list = any(path.startswith(_IN_LIST) for path in paths.values() if isinstance(path, str))
            if each is None or uses_list:
                return {"each": each} | {key: _without_mark(value) for key, value in paths.items()}
    return None


def _without_mark(value: Any) -> Any:
    if isinstance(value, dict):
        return {_without_mark(path): wanted for path, wanted in value.items()}
    return value.removeprefix(_IN_LIST) if isinstance(value, str) else value


def _list_paths(document: Any) -> set[str]:
    """A list of price levels is not a list of events, so one whose entries have a bid is passed over."""
    inside = [path.partition(".0.") for path, _ in leaves(document) if ".0." in path]
    ladders = {start for start, _, rest in inside if _rank(rest, "bid") is not None}
    return {start for start, _, _ in inside if not start.startswith("schema.")} - ladders


def _events(record: Record, document: Any, each: str | None) -> Iterator[Fields]:
    around = _texts(document) | ({KEY: as_text(record.key)} if record.key else {})
    if each is None:
        yield around
        return
    outside = {path: text for path, text in around.items() if not path.startswith(f"{each}.")}
    for scopes in FieldPath(each).events_in(document) or ():
        yield {_IN_LIST + path: text for path, text in _texts(scopes[0]).items()} | outside


def _texts(document: Any) -> Fields:
    """Kafka Connect puts a description of the fields under `schema`, and Debezium the old row under `before`."""
    found = ((path, text) for path, text in leaves(document) if isinstance(text, str) and path.isprintable())
    return {path: text for path, text in found if not re.match(r"schema\.|(payload\.)?before\.", path)}


def _event_paths(book: Book, events: Sequence[Fields], is_delimited: bool) -> dict[str, Any] | None:
    columns: dict[str, list[str]] = defaultdict(list)
    for fields in events:
        for path, text in fields.items():
            columns[path].append(text)
    names = {*book.symbols.ids, *(theirs for source in book.sources for theirs in source.symbols)}
    known = [path for path, texts in columns.items() if not names.isdisjoint(texts)]
    symbol = _named(known, "symbol") or next(iter(known), None) or _named(list(columns), "symbol")
    symbol = symbol or (KEY if KEY in columns else "1" if is_delimited else None)
    if symbol is None or symbol not in columns:
        return None

    times = [path for path, texts in columns.items() if path != symbol and _is_time(book, texts[-1])]
    paths: dict[str, Any] = {"ts": _named(times, "ts") or next(iter(times), TIMESTAMP), "symbol": symbol}
    packed = [path for path, texts in columns.items() if path != symbol and _PACKED_TIME.fullmatch(texts[-1])]
    has_only_dates = all(len(columns[path][-1]) == len("20240104") for path in times)
    if is_delimited and packed and has_only_dates:
        paths |= {"ts": packed[0], "time_format": "%H%M%S", "timezone": str(book.schedule.zone)}

    taken = (symbol, paths["ts"], KEY, *times)
    numbers = [path for path, texts in columns.items() if path not in taken and decimal_of(texts[-1]) is not None]
    numbers = [path for path in numbers if not path.startswith("header.")]
    if price := _named(numbers, "price"):
        paths["price"] = price
    elif _named(numbers, "bid") and _named(numbers, "ask"):
        paths |= {"bid": _named(numbers, "bid"), "ask": _named(numbers, "ask")}
    elif price := _nearest_to_base_price(book, events, symbol, numbers):
        paths["price"] = price
    else:
        return None
    price = paths.get("price") or paths["bid"]
    return paths | _where(events, columns, price) | _scale(book, events, symbol, price)


def _rank(path: str, key: str) -> int | None:
    name = path.removeprefix(_IN_LIST).rpartition(".")[2]
    # Binance tells fields apart by case: T is the time of a trade and t its number, b is the bid and B its size.
    name = name if len(name) == 1 and key != "ts" else name.lower().replace("_", "")
    return _NAMES[key].index(name) if name in _NAMES[key] else None


def _named(paths: Sequence[str], key: str) -> str | None:
    ranks = {path: rank for path in paths if (rank := _rank(path, key)) is not None}
    return min(ranks, key=ranks.__getitem__, default=None)


def _is_time(book: Book, text: str) -> bool:
    """A counter can pass for an epoch number, so only a time from around the base date on is taken for one."""
    try:
        ts_ns = TimeReader(book.schedule).read(text).ns
    except BadEvent:
        return False
    return -1 <= book.schedule.local_date(ts_ns).year - book.base_date.year <= 30


def _ratios_to_base(book: Book, events: Sequence[Fields], symbol: str, path: str) -> Iterator[float]:
    for fields in reversed(events):
        base = book.base_prices.get(fields.get(symbol, ""), 0)
        if base > 0 and 1e-30 < (number := float(decimal_of(fields.get(path, "")) or 0)) < 1e30:
            yield number / base


def _nearest_to_base_price(book: Book, events: Sequence[Fields], symbol: str, numbers: Sequence[str]) -> str | None:
    """The first field within a factor of two of the base price. Without a base price, the first number."""
    ratios = {path: next(_ratios_to_base(book, events, symbol, path), None) for path in numbers}
    return next((path for path, ratio in ratios.items() if ratio and 0.5 < ratio < 2), next(iter(numbers), None))


def _scale(book: Book, events: Sequence[Fields], symbol: str, price: str) -> dict[str, float]:
    power = round(log10(next(_ratios_to_base(book, events, symbol, price), 1)))
    return {"scale": float(f"1e-{power}")} if power >= 2 else {}


def _where(events: Sequence[Fields], columns: Mapping[str, list[str]], price: str) -> dict[str, Any]:
    """Keeps to the kind of message that the price was found in."""
    kind = "header.2" if "header.2" in columns else _named(list(columns), "kind")
    kinds = Counter(fields[kind] for fields in events if kind in fields and price in fields)
    if not kinds:
        return {} if all(price in fields for fields in events) else {"unless": {price: ""}}
    trades = [each for each in kinds if each.lower() in ("t", "trade", "trades")]
    return {"where": {kind: trades[0] if trades else kinds.most_common(1)[0][0]}}
