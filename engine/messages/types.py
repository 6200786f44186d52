"""The type of everything that Gearing publishes.

A message is a plain dict: the `Envelope`, followed by the body of its type. The engine builds each body through its
type here, and `gearing.schemas` writes the JSON Schemas from the same types, so neither can drift from the other.
A field that is `NotRequired` is left out when it has nothing to say.
"""

from typing import Annotated, Any, Literal, NotRequired, TypedDict, get_args

from msgspec import Meta

Message = dict[str, Any]
MESSAGE_VERSION = 1

MessageType = Literal[
    "open",
    "level",
    "close",
    "trigger",
    "trigger_ignored",
    "blackout",
    "reset",
    "terminated",
    "split_announced",
    "split",
    "rebalance",
    "roll",
    "halted",
    "restated",
    "disparity",
    "redemption",
    "hours_changed",
    "adjustment",
    "final_value",
    "restored",
    "provisional_close",
]
LevelStatus = Literal["live", "stale", "triggered", "reset", "terminated"]
CloseStatus = Literal["official", "last_price", "terminated"]
Status = Literal[LevelStatus, CloseStatus]
Phase = Literal["waiting", "closed", "live", "break", "triggered", "blackout", "halted", "ended"]
VenuePhase = Literal["live", "break", "closed"]
DoubtReason = Literal["silent", "rate_range", "rate_jump", "forward", "far_close", "close_jump", "late_input"]
HeldFor = Literal["always", "correction", "not_official", "doubts", "no_provider_close", "gap", "underlying"]

DOUBT_REASONS: tuple[DoubtReason, ...] = get_args(DoubtReason)
MESSAGE_TYPES: tuple[MessageType, ...] = get_args(MessageType)
PHASES: tuple[Phase, ...] = get_args(Phase)

Time = Annotated[
    str,
    Meta(
        pattern=r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.(\d{3}){1,3})?Z$",
        description="RFC 3339 in UTC, with 0, 3, 6 or 9 decimals.",
    ),
]
Date = Annotated[str, Meta(pattern=r"^\d{4}-\d\d-\d\d$")]
Points = Annotated[float, Meta(ge=0)]
Count = Annotated[int, Meta(ge=0)]
ExchangeRate = Annotated[float, Meta(description="The exchange rate that a note's value stands on.")]
VenueDate = Annotated[Date, Meta(description="The venue's trading day whose close a note has used.")]


class Envelope(TypedDict):
    """A message of <prefix>.levels, or a line of `gearing replay`."""

    v: Literal[1]
    type: MessageType
    book: str
    index: str
    seq: Annotated[int, Meta(ge=1, description="For each index: from 1, with no gap but before `restored`.")]
    ts: Time
    date: Annotated[Date, Meta(description="The trading day.")]


class SentAgain(TypedDict):
    revision: NotRequired[Annotated[int, Meta(ge=1, description="On a notice: the `restated` that it follows from.")]]


class Doubt(TypedDict):
    symbol: str
    reason: DoubtReason


Doubts = Annotated[list[Doubt], Meta(description="The suspect input that this message stands on, up to ten entries.")]


class ResetRule(TypedDict):
    price: str
    wait: Count
    window: Count
    cutoff: Count


class Geared(TypedDict):
    """level = level_ref * (1 + leverage*r + carry - cost*|r|), where r = underlying / underlying_ref - 1"""

    underlying_symbol: str
    underlying_ref: float
    level_ref: float
    leverage: float
    carry: Annotated[float, Meta(description="The day's funding, as a fraction of level_ref.")]
    cost: float
    trigger: Annotated[float | None, Meta(description="The adverse move, in percent, beyond which a reset starts.")]
    trigger_price: float | None
    reset_rule: NotRequired[Annotated[ResetRule, Meta(description="In seconds. Left out for STOXX's rule.")]]


class Holding(TypedDict):
    symbol: str
    weight: Annotated[float, Meta(description="Index points per unit of price.")]
    price: Annotated[float, Meta(description="Stands until the symbol's first tick of the day.")]
    multiplier: Annotated[str | None, Meta(description="The symbol of an exchange rate.")]


class CorporateAction(TypedDict):
    type: Literal["dividend", "special_dividend", "split", "rights", "spin_off"]
    symbol: str
    price: float
    ratio: NotRequired[float]


class Hedge(TypedDict):
    level_0: float
    underlying_0: float
    spot_0: float
    forward_0: float
    month_left: float


class Note(TypedDict):
    """value = value_ref * underlying / underlying_ref * fx / fx_ref"""

    underlying_symbol: str
    underlying_ref: float
    value_ref: float
    fx_symbol: str | None
    fx_ref: float
    fee_days: Annotated[Count, Meta(description="The calendar days of fee that today's close bears.")]
    lag: Count


class Weighted(TypedDict):
    """level = offset + sum(weight * price * multiplier's price)"""

    offset: float
    holdings: list[Holding]
    divisor: NotRequired[float]
    currency: NotRequired[str | None]
    actions: NotRequired[list[CorporateAction]]
    hedge: NotRequired[Hedge]
    note: NotRequired[Note]


class Fixing(TypedDict):
    value: Annotated[float, Meta(description="Percent a year.")]
    symbol: str | None
    ts: Time | None


class DayFacts(TypedDict):
    previous_close: Annotated[float, Meta(description="Unrounded, and after any split.")]
    days: Annotated[int, Meta(ge=1, description="Calendar days since the previous trading day.")]
    rates: Annotated[dict[str, Fixing], Meta(description="By book key.")]


class Timetable(TypedDict):
    decimals: Count
    publish_every: Annotated[int, Meta(ge=1, description="Seconds.")]
    closes_at: Time
    settles_at: Time
    breaks: list[Annotated[list[Time], Meta(min_length=2, max_length=2)]]


class Terms(DayFacts, Timetable):
    """A trading day's terms. They also have the fields of one of the two shapes, `geared` or `weighted`."""

    name: NotRequired[str]
    isin: NotRequired[str]
    units: NotRequired[Annotated[float, Meta(ge=0, description="Notes in investors' hands.")]]
    underlying_book: NotRequired[Annotated[str, Meta(description="The linked book that a note's index is in.")]]
    doubts: NotRequired[Doubts]


TERMS_SHAPES = (Geared, Weighted)


class Level(TypedDict):
    level: Annotated[Points, Meta(description="Rounded half up to the index's decimals.")]
    unrounded: Points
    high: Points
    low: Points
    ticks: Annotated[Count, Meta(description="Recomputations since the previous level of the day.")]
    underlying: Annotated[float | None, Meta(description="Null for a basket. For a reset, the new reference.")]
    status: LevelStatus
    disparity: NotRequired[Annotated[float, Meta(description="Percent by which a note's market price is above it.")]]
    underlying_phase: NotRequired[Annotated[VenuePhase, Meta(description="Of the venue of a note's underlying.")]]
    underlying_ts: NotRequired[Annotated[Time, Meta(description="The stamp of that underlying's price.")]]
    fx: NotRequired[ExchangeRate]
    fair_value: NotRequired[Annotated[Points, Meta(description="A note's level, moved on by its proxy.")]]
    fair_disparity: NotRequired[Annotated[float, Meta(description="Percent by which the market price is above that.")]]
    gap_bp: NotRequired[Annotated[float, Meta(description="Basis points by which it is above the provider's level.")]]
    doubts: NotRequired[Doubts]


class Analytics(TypedDict):
    ytm: float
    duration: float
    modified_duration: float
    convexity: float
    coupon: float
    count: Count


class Close(TypedDict):
    level: Points
    unrounded: Points
    underlying: float | None
    status: CloseStatus
    underlying_date: NotRequired[VenueDate]
    fx: NotRequired[ExchangeRate]
    analytics: NotRequired[Analytics]
    doubts: NotRequired[Doubts]


class ProvisionalClose(TypedDict):
    """A close that waits for an operator. It is no close: a `close` or a `restated` follows on its release."""

    level: Annotated[Points | None, Meta(description="Null if a correction would leave the day without a close.")]
    unrounded: Points | None
    underlying: float | None
    status: CloseStatus | None
    underlying_date: NotRequired[VenueDate]
    fx: NotRequired[ExchangeRate]
    analytics: NotRequired[Analytics]
    doubts: NotRequired[Doubts]
    held_for: Annotated[list[HeldFor], Meta(min_length=1)]
    provider_close: NotRequired[Annotated[float, Meta(description="Of the index's `compare_with`.")]]


class ResetTimes(TypedDict):
    triggered_at: Time
    blackout_at: Annotated[Time, Meta(description="The last instant at which a level may be published.")]
    resumes_at: Annotated[Time, Meta(description="When the reset and its level are published.")]


class TriggerMove(TypedDict):
    underlying: float
    move: Annotated[float, Meta(description="Percent, from underlying_ref.")]
    trigger: Annotated[float, Meta(description="Percent.")]
    trigger_price: float


class Trigger(TriggerMove, ResetTimes):
    pass


class TriggerIgnored(TriggerMove):
    closes_at: Time


class Reset(Geared):
    ticks_averaged: Count


class Terminated(TypedDict):
    underlying: float | None


class SplitAnnounced(TypedDict):
    factor: Annotated[float | None, Meta(description="What the level will be multiplied by.")]
    effective: Date
    new_level: Annotated[float | None, Meta(description="What it will be set to, in place of a factor.")]


class Split(TypedDict):
    factor: float | None
    effective: Date
    level_ref: Annotated[float, Meta(description="The next trading day starts from this.")]


class Quantity(TypedDict):
    symbol: str
    quantity: float


class Rebalance(TypedDict):
    holdings: list[Quantity]
    added: list[str]
    removed: list[str]
    reason: NotRequired[str | None]


class Roll(TypedDict):
    holdings: list[Quantity]
    postponed: Annotated[list[str], Meta(description="Commodities whose roll waits for a clean close.")]
    normalising_constant: float


class Halt(TypedDict):
    missing: Annotated[str | None, Meta(description="The symbol or index that is lacking.")]
    reason: str
    cure: str
    all_missing: NotRequired[Annotated[list[str], Meta(description="Where several are lacking: `missing` first.")]]
    suspended: NotRequired[Annotated[bool, Meta(description="An operator has stopped the publication.")]]


class Disparity(TypedDict):
    disparity: Annotated[float, Meta(description="Percent.")]
    limit: Annotated[float, Meta(description="Percent.")]
    beyond: Annotated[bool, Meta(description="False when it has come back within the limit.")]
    market: float
    value: Points


class Redemption(TypedDict):
    value: Annotated[Points, Meta(description="The day's last value before the fee.")]
    previous_value: Points
    fall: Annotated[float, Meta(description="Percent.")]
    reason: Literal["fall", "below"]


class Adjustment(TypedDict):
    """A note's own split or distribution, just before the `open` that it changes."""

    kind: Literal["split", "dividend"]
    price: Annotated[float, Meta(description="New notes for one old, or the cash for each note.")]
    old_value_ref: Points
    value_ref: Points


class FinalValue(TypedDict):
    amount: Annotated[Points, Meta(description="What is paid for each note.")]
    payment_date: Date


class Restored(TypedDict):
    """The book goes on from a backup, and `seq` has jumped."""

    after_seq: Annotated[Count, Meta(description="The backup's last. Every message between it and this is withdrawn.")]
    restored_at: Annotated[Time, Meta(description="By the wall clock.")]
    through: Annotated[Date, Meta(description="The last day that the lost cluster can have published.")]
    first_revision: Annotated[int, Meta(ge=1, description="Revisions of the days up to `through` go on from here.")]


class Restated(TypedDict):
    """With the scope `intraday` it always has `phase`, `terms` and `reset`."""

    scope: Literal["close", "intraday"]
    level: Points | None
    unrounded: NotRequired[Points | None]
    underlying: NotRequired[float | None]
    status: NotRequired[Status | None]
    underlying_date: NotRequired[VenueDate]
    fx: NotRequired[ExchangeRate]
    analytics: NotRequired[Analytics]
    doubts: NotRequired[Doubts]
    phase: NotRequired[Phase]
    terms: NotRequired[Terms | None]
    reset: NotRequired[ResetTimes | None]
    old_level: Points | None
    old_unrounded: NotRequired[Points | None]
    old_status: NotRequired[Status | None]
    revision: NotRequired[Annotated[int, Meta(ge=1)]]
    reason: str
    withdrawn: NotRequired[Annotated[list[str], Meta(description="Types of that day's notices that no longer hold.")]]


BODIES: dict[MessageType, type] = {
    "open": Terms,
    "level": Level,
    "close": Close,
    "trigger": Trigger,
    "trigger_ignored": TriggerIgnored,
    "blackout": ResetTimes,
    "reset": Reset,
    "terminated": Terminated,
    "split_announced": SplitAnnounced,
    "split": Split,
    "rebalance": Rebalance,
    "roll": Roll,
    "halted": Halt,
    "restated": Restated,
    "disparity": Disparity,
    "redemption": Redemption,
    "hours_changed": Timetable,
    "adjustment": Adjustment,
    "final_value": FinalValue,
    "restored": Restored,
    "provisional_close": ProvisionalClose,
}


class LatestState(TypedDict):
    """A message of <prefix>.latest, or a retained MQTT message."""

    v: Literal[1]
    type: Literal["latest"]
    book: str
    index: str
    seq: Annotated[Count, Meta(description="Of the index's last message that this state reflects.")]
    ts: Time
    date: Annotated[Date, Meta(description="The trading day.")]
    phase: Phase
    level: Annotated[Points | None, Meta(description="The last published level.")]
    unrounded: Points | None
    status: Status | None
    level_ts: Time | None
    terms: Terms | None
    reset: ResetTimes | None
    halt: Halt | None
