"""Each notice in words. The log, the board, a replay's summary and `gearing explain` all use these sentences."""

from collections.abc import Callable, Mapping
from datetime import datetime, tzinfo
from typing import Any

from engine.messages.types import DoubtReason, HeldFor

ShowTime = Callable[[str], str]
ShowNumber = Callable[[float], str]

DOUBT_WORDS: dict[DoubtReason, str] = {
    "silent": "has fallen silent while other prices of the index tick",
    "rate_range": "is outside the range of such a rate. Give it in percent a year",
    "rate_jump": "is more than 2 points from its last value",
    "forward": "is too far from the spot for one month's forward. Quote it outright, the same way round as the spot",
    "far_close": "has an official close that is far from its last tick",
    "close_jump": "has a close that jumps from its last price, or contradicts its split",
    "late_input": "has late input that is not yet taken in",
}
HELD_WORDS: dict[HeldFor, str] = {
    "always": "every close is held",
    "correction": "it has been corrected",
    "not_official": "it is not official",
    "doubts": "it has doubts",
    "no_provider_close": "the provider's close was missing",
    "gap": "it is too far from the provider's close",
    "underlying": "the close of the index beneath it is held",
}


def describe(notice: Mapping[str, Any], zone: tzinfo) -> str:
    """One short line that starts with the notice's type. It may hold users' text: see publishers.text."""

    def time_of_day(ts: str) -> str:
        return f"{datetime.fromisoformat(ts).astimezone(zone):%H:%M:%S}"

    return sentence(notice["type"], notice, time_of_day, lambda value: f"{value:,.2f}")


def sentence(type: str, body: Mapping[str, Any], time: ShowTime, number: ShowNumber) -> str:
    """The same, for a reader who wants times and prices in another form."""
    match type:
        case "trigger":
            is_at_once = body["resumes_at"] == body["triggered_at"]
            then = "it resets at once" if is_at_once else f"levels stop after {time(body['blackout_at'])}"
            then = f"that was at {time(body['triggered_at'])}" if "revision" in body else then
            words = f"the underlying moved {body['move']:+.2f}%; {then}"
        case "trigger_ignored":
            words = (
                f"the underlying moved {body['move']:+.2f}%, too near the close at {time(body['closes_at'])} to reset"
            )
        case "blackout":
            words = f"no levels until {time(body['resumes_at'])}"
        case "reset":
            words = f"new references {number(body['level_ref'])} at an underlying of {number(body['underlying_ref'])}"
        case "terminated":
            words = "the level reached 0"
        case "split_announced":
            change = f"by {body['factor']:g}" if body["factor"] else f"to {body['new_level']:g}"
            words = f"the level is scaled {change} after the close of {body['effective']}"
        case "split":
            words = f"the next day starts from {number(body['level_ref'])}"
        case "rebalance":
            changes = [f"{word} {', '.join(body[word])}" for word in ("added", "removed") if body[word]]
            words = "; ".join(changes) or "new weights"
            words += f" ({body['reason']})" if body.get("reason") else ""
        case "roll":
            words = "holds " + ", ".join(f"{held['quantity']:,.6g} {held['symbol']}" for held in body["holdings"])
            words += f"; postponed for {', '.join(body['postponed'])}" if body["postponed"] else ""
        case "halted":
            words = f"{body['reason']}. {body['cure']}."
        case "restated":
            old, new = ("none" if body[key] is None else f"{body[key]:,}" for key in ("old_level", "level"))
            words = f"{body['date']} was {old} and is now {new}: {body['reason']}"
            words += f" (withdraws {', '.join(body['withdrawn'])})" if body.get("withdrawn") else ""
        case "disparity":
            side = "beyond" if body["beyond"] else "back within"
            words = (
                f"the market price is {body['disparity']:+.2f}% from the value, {side} the limit of {body['limit']:g}%"
            )
        case "redemption":
            cause = f"fell {body['fall']:.2f}% to" if body["reason"] == "fall" else "is under the note's minimum, at"
            words = f"the value {cause} {number(body['value'])}, a ground for early redemption"
        case "adjustment":
            what = (
                f"a split of {body['price']:g} for 1" if body["kind"] == "split" else f"a payment of {body['price']:g}"
            )
            words = f"{what} takes the reference from {number(body['old_value_ref'])} to {number(body['value_ref'])}"
        case "final_value":
            words = f"holders get {number(body['amount'])} for each note on {body['payment_date']}"
        case "restored":
            words = f"the book goes on from a backup, and withdraws any message after number {body['after_seq']}"
        case "hours_changed":
            words = (
                f"today's levels end at {time(body['closes_at'])}, and the close follows at {time(body['settles_at'])}"
            )
        case "close":
            words = f"{body['level']:,} ({body['status']})"
        case "provisional_close":
            value = "no close" if body["level"] is None else f"{body['level']:,} ({body['status']})"
            words = f"{value} waits for its release: {', and '.join(HELD_WORDS[each] for each in body['held_for'])}"
        case _:
            return type
    is_sent_again = "revision" in body and type != "restated"
    return f"{type}, as restated: {words}" if is_sent_again else f"{type}: {words}"
