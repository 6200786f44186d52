"""A book's `[[source]]` tables, which say how to read a firm's own messages.

The engine only checks and carries them. feeds.decoding.sources does the reading.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta

from engine.book.validation import choose_from
from engine.definitions.events import ACTION_FIELDS, EVENT_TYPES, Kind
from engine.definitions.instants import MINUTE_NS, SECOND_NS, zone_named
from engine.definitions.key_types import BookTable, Name, Positive, TopicName
from engine.errors import BookError

Format = Literal["json", "avro", "protobuf", "delimited", "gearing"]
Path = Annotated[str, Meta(min_length=1, max_length=500)] | int
"""Steps joined by dots. A field of delimited text may be named by a bare number."""
DateAndTime = Annotated[list[Path], Meta(min_length=2, max_length=2)]
"""Not a tuple of two: msgspec 0.23 crashes on one inside this union."""
Mark = Annotated[str, Meta(min_length=1, max_length=10)]
Wanted = str | int | float | bool

FORMATS_WITH_A_SCHEMA = ("avro", "protobuf")
KEY, TIMESTAMP, TOPIC = RECORD_PATHS = ("@key", "@timestamp", "@topic")
WHOLE_MESSAGE = "@message"
"""A path that starts with this step is looked up in the message only, never in the event."""
HEADER = "header"
"""In delimited text, `header.2` is the second field before the records."""
MILLISECONDS_OF_DAY = "ms_of_day"
"""The `time_format` of a time that counts milliseconds since midnight."""
LOCAL_EPOCH = "local_epoch"
"""The `time_format` of an epoch number that counts the time on the wall, as if that were UTC."""
TIME_DIRECTIVES = "YymbdHMSfz"
MAX_SOURCES = 1000

_MAX_STEPS = 16
_MAX_CONDITIONS = 20
_EVENT_KEYS = ("ts", "symbol", "price", "bid", "ask")
_PATHS_OF_PARTS = ("each", "count", "replaces")
_FORMAT_KEYS = ("format", "schema", "message", "delimiter", "header", "count")
_KEYS_OF_SOME_FORMATS = {
    "schema": FORMATS_WITH_A_SCHEMA,
    "message": ("protobuf",),
    "replaces": ("json", *FORMATS_WITH_A_SCHEMA),
    "delimiter": ("delimited",),
    "header": ("delimited",),
    "count": ("delimited",),
}
_KEYS_FIXED_BY_LEVELS = ("each", "ts", "symbol", "bid", "ask", "id", "type", "ratio", "timezone", "time_format")
_KINDS_WITHOUT_A_PRICE = (Kind.CANCEL, Kind.HEARTBEAT, Kind.DISRUPTION, Kind.STALE)


class Source(BookTable, frozen=True, kw_only=True):
    """One way to read one topic. docs/reference/sources.md describes each key."""

    topic: TopicName
    name: Name | None = None
    format: Format = "json"
    schema: Annotated[str, Meta(min_length=1)] | None = None
    message: Name | None = None
    delimiter: Mark | None = None
    header: Mark | None = None
    count: Path | None = None
    each: Path | None = None
    where: dict[str, Any] = {}  # noqa: RUF012 (msgspec copies it)
    unless: dict[str, Any] = {}  # noqa: RUF012
    ts: Path | DateAndTime | None = None
    symbol: Path | None = None
    price: Path | None = None
    bid: Path | None = None
    ask: Path | None = None
    id: Path | None = None
    ratio: Path | None = None
    replaces: Path | None = None
    type: str | None = None
    symbols: dict[str, Any] = {}  # noqa: RUF012
    scale: Positive = 1
    timezone: str | None = None
    time_format: Annotated[str, Meta(min_length=1, max_length=100)] | None = None
    priority: Annotated[int, Meta(ge=1, le=100)] = 1
    failover_after: Annotated[float, Meta(gt=0, le=31 * 86_400)] | None = None

    def __post_init__(self) -> None:
        self._check_format()
        self._check_price()
        self._check_time()
        self._check_symbols()
        for key, path in self._named_paths():
            self._check_path(key, str(path))

    @property
    def label(self) -> str:
        """What logs, metrics and `--source` call it."""
        return self.name or self.topic

    @property
    def kind(self) -> Kind:
        return EVENT_TYPES[self.type or "tick"]

    @property
    def resolution_ns(self) -> int:
        """The unit to which `time_format` cuts the stamps of ticks. 0 if that is under a second, or not known."""
        directives = set(re.findall(r"%(.)", self.time_format or ""))
        if self.kind != Kind.TICK or "M" not in directives or "f" in directives:
            return 0
        return SECOND_NS if "S" in directives else MINUTE_NS

    @property
    def has_own_shape(self) -> bool:
        """A source that names no field reads events as Gearing writes them, with their `type` and `id`."""
        return self.format == "gearing" or all(getattr(self, key) is None for key in _EVENT_KEYS)

    def paths(self) -> dict[str, str]:
        """Where each field of an event is. `date` is there when `ts` is only the time of day that goes with it."""
        paths: dict[str, Path | None] = {"ts": "ts", "symbol": "symbol", "price": "price"}
        if self.has_own_shape:
            paths |= {"id": "id", "ratio": "ratio", "type": None if self.type else "type"}
        elif self.kind in _KINDS_WITHOUT_A_PRICE:
            del paths["price"]
        if self.format == "gearing":
            paths["price"] = "unrounded"
        if self.bid is not None:
            paths["price"] = None
        if self.kind == Kind.HEARTBEAT:
            del paths["symbol"]
        paths |= {key: path for key in (*_EVENT_KEYS, "id", "ratio") if (path := getattr(self, key)) is not None}
        if isinstance(self.ts, list):
            paths |= {"date": self.ts[0], "ts": self.ts[1]}
        return {key: str(path) for key, path in paths.items() if path is not None}

    def conditions(self, key: Literal["where", "unless"]) -> dict[str, list[Wanted]]:
        """The values listed for each path."""
        return dict(_conditions(key, getattr(self, key)))

    def _named_paths(self) -> Iterator[tuple[str, Path]]:
        for key, path in self.paths().items():
            yield "ts" if key == "date" else key, path
        for key in _PATHS_OF_PARTS:
            if getattr(self, key) is not None:
                yield key, getattr(self, key)
        conditions = [("where", path) for path in self.conditions("where")]
        conditions += [("unless", path) for path in self.conditions("unless")]
        if len(conditions) > _MAX_CONDITIONS:
            raise ValueError(f"where: it tests too many paths. Keep `where` and `unless` to {_MAX_CONDITIONS}")
        yield from conditions

    def _check_format(self) -> None:
        for key, formats in _KEYS_OF_SOME_FORMATS.items():
            if getattr(self, key) is not None and self.format not in formats:
                raise ValueError(f'{key}: {self.format} has no use for it. Remove it, or set format = "{formats[0]}"')
        if self.message and not self.schema:
            raise ValueError("message: the registry names each record's message. Remove this key, or give `schema`")
        if self.format == "delimited":
            self._check_delimited()
        if self.format == "gearing":
            if given := [key for key in _KEYS_FIXED_BY_LEVELS if getattr(self, key) is not None]:
                raise ValueError(f"{given[0]}: Gearing knows the shape of its own levels. Remove this key")
            if self.price not in (None, "level", "unrounded"):
                raise ValueError('price: a level has two prices. Use "unrounded", the default, or "level"')

    def _check_delimited(self) -> None:
        if self.delimiter is None:
            raise ValueError('the key `delimiter` is missing. Add the mark between the fields, such as "," or "tab"')
        if self.header == self.delimiter:
            raise ValueError("header: it equals `delimiter`. Remove it, and count the fields from the start")
        if self.each is not None:
            raise ValueError("each: delimited text has no lists. For several records in a line, give `count`")
        if self.count is not None and not str(self.count).startswith(f"{HEADER}."):
            raise ValueError('count: it must be a field of the header. Give `header`, and a path such as "header.3"')

    def _check_price(self) -> None:
        if self.type is not None and self.type not in EVENT_TYPES:
            raise ValueError(f"type: `{self.type[:100]}` is not a type. {choose_from(self.type, EVENT_TYPES)}")
        if (self.bid is None) != (self.ask is None):
            raise ValueError(f"the key `{'ask' if self.ask is None else 'bid'}` is missing. A mid needs both sides")
        if self.bid is not None and self.price is not None:
            raise ValueError("price: `bid` and `ask` are given too. Keep one way, or give each a source and a `where`")
        if self.replaces is not None and (self.kind != Kind.TICK or "type" in self.paths()):
            raise ValueError('replaces: it is for ticks alone. Give type = "tick", or remove it: a later close counts')
        if self.kind in ACTION_FIELDS and "ratio" not in self.paths():
            raise ValueError(f"the key `ratio` is missing. Add it: the type {self.type} needs one")

    def _check_time(self) -> None:
        if self.timezone is not None and not zone_named(self.timezone):
            raise ValueError(f'timezone: {self.timezone[:100]!r} is not a time zone. Use a name such as "Asia/Seoul"')
        if self.time_format is None:
            return
        if self.ts == TIMESTAMP:
            raise ValueError(f"time_format: {TIMESTAMP} has no format. Remove this key")
        if self.time_format == LOCAL_EPOCH and isinstance(self.ts, list):
            raise ValueError(f"ts: {LOCAL_EPOCH} holds the date too. Give one path")
        if self.time_format not in (MILLISECONDS_OF_DAY, LOCAL_EPOCH):
            _check_time_format(self.time_format, has_date_path=isinstance(self.ts, list))

    def _check_symbols(self) -> None:
        for theirs, ours in self.symbols.items():
            if isinstance(ours, dict):
                raise ValueError(
                    f'symbols: {theirs[:100]} is a table. Put a name with a dot in quotes: "GME.N" = "GME"'
                )
            if not isinstance(ours, str) or not ours.strip():
                raise ValueError(f"symbols: {theirs[:100]} has no name. Give the book's symbol as text in quotes")

    def _check_path(self, key: str, path: str) -> None:
        steps, shown = steps_of(path), repr(path[:100])
        if not all(steps) or len(steps) > _MAX_STEPS:
            raise ValueError(f'{key}: {shown} is not a path. Join up to {_MAX_STEPS} names by dots, as in "inst.code"')
        if path in RECORD_PATHS and key not in _PATHS_OF_PARTS:
            return
        if path.startswith("@") and (steps[0] != WHOLE_MESSAGE or len(steps) == 1 or key == "each"):
            raise ValueError(
                f"{key}: {shown} cannot be used here. The record has {', '.join(RECORD_PATHS)}. "
                "For a field whose name starts with @, put a backslash before it"
            )
        if self.format != "delimited":
            return
        if not re.fullmatch(rf"({HEADER}\.)?[1-9][0-9]{{0,5}}", path):
            raise ValueError(f"{key}: delimited text has no field {shown}. Give the field's number, counting from 1")
        if steps[0] == HEADER and self.header is None:
            raise ValueError(f"{key}: {shown} needs the key `header`. Add the mark that ends each field of the header")


def steps_of(path: str) -> tuple[str, ...]:
    """The names in a path. A backslash makes the next character part of a name, even if it is a dot."""
    steps = [""]
    for escaped, character in re.findall(r"(\\?)(.)", path):
        if character == "." and not escaped:
            steps.append("")
        else:
            steps[-1] += character
    return tuple(steps)


def check_sources(sources: Sequence[Source]) -> None:
    """Raises BookError for what no one table shows."""
    if len(sources) > MAX_SOURCES:
        raise BookError(f"source: there are over {MAX_SOURCES:,}. Split the book.")
    for position, source in enumerate(sources):
        place = f"source[{position + 1}]"
        for earlier in sources[:position]:
            if earlier.label == source.label and (earlier.topic != source.topic or (earlier.name and source.name)):
                raise BookError(f"{place}: name: two sources are called {source.label}. Give each its own name.")
            if earlier.topic == source.topic:
                _check_neighbours(place, earlier, source)


def _check_neighbours(place: str, earlier: Source, source: Source) -> None:
    """The sources of one topic share its decoding, and the first that fits an event reads it."""
    for key in _FORMAT_KEYS:
        if getattr(earlier, key) != getattr(source, key):
            raise BookError(f"{place}: {key}: an earlier source of {source.topic} has another. Give both the same.")
    if not (earlier.where or earlier.unless) and (earlier.each is None or earlier.each == source.each):
        raise BookError(
            f"{place}: it would never be used, since an earlier source reads all of {source.topic}. "
            "Give that one a `where`, or put it last."
        )


def _conditions(key: str, table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Wanted]]]:
    for name, wanted in table.items():
        path = prefix + name
        if isinstance(wanted, dict) and wanted:  # TOML reads a dotted path without quotes as nested tables.
            yield from _conditions(key, wanted, f"{path}.")
            continue
        values = wanted if isinstance(wanted, list) else [wanted]
        if not values or not all(isinstance(value, Wanted) for value in values):
            raise ValueError(f"{key}: {path[:100]} has no value. Give text, a number, true or false, or a list of them")
        yield path, values


def _check_time_format(text: str, has_date_path: bool) -> None:
    directives = re.findall(r"%(.?)", text)
    for directive in directives:
        if not directive or directive not in TIME_DIRECTIVES or directives.count(directive) > 1:
            known = " ".join(f"%{each}" for each in TIME_DIRECTIVES)
            raise ValueError(f"time_format: %{directive} cannot be read here. Use each of {known} at most once")
    given = set(directives)
    date_parts = [bool(given & set(choices)) for choices in ("Yy", "mb", "d")]
    has_clock = given >= set("HM") and ("S" in given or "f" not in given)
    is_date_alone = all(date_parts) and not given & set("HMSfz") and not has_date_path
    if not is_date_alone and not (has_clock and all(date_parts) == any(date_parts)):
        raise ValueError(
            'time_format: this is not a whole date or time. Use one like "%H%M%S", "%d/%m/%Y %H:%M:%S.%f", '
            f'"{LOCAL_EPOCH}" or "{MILLISECONDS_OF_DAY}"'
        )
