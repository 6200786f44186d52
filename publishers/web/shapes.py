"""The rows of the API as OpenAPI describes them. Those that are messages come from the engine's own types."""

from typing import Annotated, Any, Literal, NotRequired, TypedDict

import msgspec
from msgspec import Meta

from engine.messages import types
from engine.messages.types import Count, Date, Doubts, Points

_Percent = Annotated[float, Meta(description="Percent.")]
_Holds = Annotated[Literal[False], Meta(description="Present only if a restatement has withdrawn or replaced it.")]


class Latest(types.LatestState):
    """An index's newest state. It also has its last level's further fields, such as `underlying` and `fair_value`."""

    name: NotRequired[str]
    isin: NotRequired[str]
    change: NotRequired[Annotated[float, Meta(description="Percent, from the previous close.")]]
    trigger_distance: NotRequired[Annotated[float, Meta(description="The further move, in percent, that triggers.")]]
    exposure: NotRequired[Annotated[float, Meta(description="Of all notes in issue, in the note's currency.")]]
    rebalance: NotRequired[Annotated[float, Meta(description="What must be bought if the index closed now.")]]
    held_closes: NotRequired[Annotated[list[dict[str, Any]], Meta(description="Closes that wait for an operator.")]]
    warning: NotRequired[Annotated[str, Meta(description="Why these figures may be old. Do not quote on them.")]]


class Level(types.Envelope, types.Level):
    """A `level` message."""

    holds: NotRequired[_Holds]


class Notice(types.Envelope):
    """Any other message, with the fields of its type."""

    holds: NotRequired[_Holds]


class Close(TypedDict):
    """One index's trading day, in its newest revision."""

    book: str
    index: str
    date: Date
    name: str | None
    isin: str | None
    level: Points
    unrounded: Points
    previous_close: Annotated[float | None, Meta(description="Unrounded, after any split, and as restated.")]
    change: _Percent | None
    high: Annotated[float | None, Meta(description="Of the day's levels and its close. Null without every level.")]
    low: float | None
    status: types.CloseStatus
    revision: Annotated[Count, Meta(description="How often the day has been restated.")]
    seq: Annotated[Count, Meta(description="Of the message that gave the value.")]
    ts: types.Time
    underlying: NotRequired[float | None]
    underlying_symbol: NotRequired[str]
    underlying_date: NotRequired[Date]
    fx: NotRequired[types.ExchangeRate]
    fee: NotRequired[Annotated[float, Meta(description="Percent a year.")]]
    units: NotRequired[float]
    doubts: NotRequired[Doubts]


MissingDays = TypedDict("MissingDays", {"from": Date | None, "to": Date})


class Book(TypedDict):
    """A book and its worker. A null is not known."""

    book: str
    edition: Annotated[str | None, Meta(description="The fingerprint of the book that runs.")]
    running: bool | None
    lag: Annotated[int | None, Meta(description="Input messages that it has not read.")]
    clock: Literal["wall", "event"] | None
    clock_ts: Annotated[str | None, Meta(description="How far the book's own time has come.")]
    indices: Count
    first_date: Date | None
    last_date: Date | None
    levels_from: Annotated[Date | None, Meta(description="The first day whose minute levels are still kept.")]
    missing: Annotated[list[MissingDays], Meta(description="Days of which Kafka dropped messages unread.")]
    rejects: Annotated[list[dict[str, Any]], Meta(description="The newest first, each with when it was sent.")]


class Refusal(TypedDict):
    detail: Annotated[str, Meta(description="What is wrong, and the fix.")]
    parameter: NotRequired[str]
    nearest: NotRequired[list[str]]


def components() -> dict[str, Any]:
    rows = (Latest, Level, Notice, Close, Book, Refusal)
    schemas = msgspec.json.schema_components(rows, ref_template="#/components/schemas/{name}")[1]
    return dict(_in_any_zone(schemas))


def _in_any_zone(node: Any) -> Any:
    """The messages' schemas want UTC, but here the client chooses the zone."""
    if isinstance(node, dict):
        if str(node.get("pattern")).endswith("Z$"):
            return {"type": "string", "format": "date-time"}
        return {key: _in_any_zone(each) for key, each in node.items()}
    return [_in_any_zone(each) for each in node] if isinstance(node, list) else node


def replies(row: type | None) -> dict[int | str, dict[str, Any]]:
    """Describes a route that gives a list of such rows, or without one the stream."""
    text = {"schema": {"type": "string"}}
    content: dict[str, Any] = {"text/event-stream": text}
    if row:
        content = {"application/json": {"schema": {"type": "array", "items": _reference(row)}}, "text/csv": text}
    refusal = {"application/json": {"schema": _reference(Refusal)}}
    return {
        200: {"description": "The rows." if row else "The events.", "content": content},
        "4XX": {"description": "A bad parameter, an unknown name or a missing login.", "content": refusal},
    }


def _reference(row: type) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{row.__name__}"}
