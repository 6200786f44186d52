"""An index's row of /api/latest: its state, its last level's fields, and what a desk works out from them.

A figure is left out whenever its inputs do not belong together. Nothing here is estimated.
"""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from engine.messages.types import Level, Message
from publishers.history.closes import Row, percent_change
from publishers.history.lines import Key
from publishers.history.series import FINAL, Series

_PRIVATE = ("shown", "beyond_limit", "reset_seq")
_OF_THE_LEVEL = tuple(name for name in Level.__annotations__ if name not in ("level", "unrounded", "status"))
_PATIENCE_S = 60
"""How long after it was due a level counts as overdue, as on the terminal's board."""


class _Geared(NamedTuple):
    """Where a leveraged index stands against its references."""

    leverage: float
    trigger_distance: float | None
    share: float | None
    """The exposure, as a share of what it would be just after a close: (level_ref / level) * (U / U_ref)."""


def latest_row(state: Message, series: Mapping[Key, Series]) -> Row:
    terms, shown = state["terms"] or {}, state["shown"]
    row = dict(state)
    for name in _PRIVATE:
        row.pop(name, None)
    figures = {
        "name": terms.get("name"),
        "isin": terms.get("isin"),
        "change": None
        if _is_before_first_level(state)
        else percent_change(state["unrounded"], terms.get("previous_close")),
        **{name: shown[name] for name in _OF_THE_LEVEL if name in shown},
    }
    key = index_of_note(state)
    index = series[key].state if key and key in series else state
    if geared := _geared(index):
        figures["trigger_distance"] = geared.trigger_distance
        value = _value_beside(state, index) if key else None
        is_priced = state["phase"] not in ("blackout", "halted", "ended") and geared.share is not None
        if is_priced and value and "units" in terms:
            after_close = terms["units"] * value * geared.leverage
            figures["exposure"] = after_close * (geared.share or 0.0)
            figures["rebalance"] = after_close - figures["exposure"]
    return row | {name: value for name, value in figures.items() if value is not None}


def index_of_note(state: Message) -> Key | None:
    """Returns where a note's underlying would be, if Gearing calculates it. None for anything but a note."""
    terms = state["terms"]
    if not terms or "note" not in terms:
        return None
    return terms.get("underlying_book", state["book"]), terms["note"]["underlying_symbol"]


def _is_before_first_level(state: Message) -> bool:
    """The day has begun, and the level shown is still the last close."""
    return state["status"] in (*FINAL, None) and state["phase"] not in ("closed", "ended")


def _value_beside(note: Message, index: Message) -> float | None:
    """Returns a note's value at its index's present level, or None if that is not known.

    A linked note may rest while its index trades. Its last value then belongs to an older level, and must be moved on.
    """
    terms = note["terms"]
    if is_unopened := _is_before_first_level(note):
        value, used = terms.get("previous_close"), terms["note"]["underlying_ref"]
    else:
        value, used = note["unrounded"], note["shown"].get("underlying")
    if index["status"] in (*FINAL, None) or not (is_unopened or note["phase"] in ("closed", "break")):
        return float(value) if value else None
    if not (value and used and index["unrounded"]):
        return None
    # From any other level, a split may lie in between.
    known = (index["level"], index["unrounded"], index["terms"].get("previous_close"))
    rounding = 0.51 * 10.0 ** -index["terms"].get("decimals", 2)
    is_known = any(each and abs(used - each) <= rounding for each in known)
    return float(value * index["unrounded"] / used) if is_known else None


def _geared(state: Message) -> _Geared | None:
    terms, shown, phase = state["terms"], state["shown"], state["phase"]
    if not terms or "leverage" not in terms or phase in ("halted", "ended", "waiting"):
        return None
    leverage, trigger_price = terms["leverage"], terms.get("trigger_price")
    if phase == "closed" and state["status"] in FINAL:
        trigger = terms.get("trigger")
        return _Geared(leverage, trigger and (trigger if leverage < 0 else -trigger), 1.0)
    if _is_before_first_level(state):
        price, share = terms["underlying_ref"], 1.0
    elif shown.get("seq", 0) < state.get("reset_seq", 0):  # The level shown is from before the new references.
        price, share = terms["underlying_ref"], None
    elif (price := shown.get("underlying")) and state["unrounded"]:
        share = terms["level_ref"] / state["unrounded"] * price / terms["underlying_ref"]
    else:
        return None
    return _Geared(leverage, percent_change(trigger_price, price), None if phase == "blackout" else share)


def overdue_at(state: Message) -> float | None:
    """Returns the book's time, in seconds since 1970, from which silence is a fault. None if nothing is due."""
    terms = state["terms"]
    if not terms or "settles_at" not in terms or state["phase"] in ("waiting", "halted", "ended"):
        return None
    is_held = any(each["date"] == state["date"] for each in state.get("held_closes", ()))
    if is_held or (state["phase"] == "closed" and state["status"] in FINAL):
        return None
    last = _seconds(state["ts"] if _is_before_first_level(state) or not state["level_ts"] else state["level_ts"])
    if state["phase"] == "blackout" and state["reset"]:
        last = _seconds(state["reset"]["resumes_at"])
    for start, end in terms.get("breaks", ()):
        if _seconds(start) <= last + terms["publish_every"] and last < _seconds(end):
            last = _seconds(end)
    if state["phase"] == "closed" or last >= _seconds(terms["closes_at"]):
        return _seconds(terms["settles_at"]) + _PATIENCE_S
    return last + float(terms["publish_every"]) + _PATIENCE_S


@lru_cache(maxsize=1024)  # The indices of a book share their times.
def _seconds(ts: str) -> float:
    return datetime.fromisoformat(ts).timestamp()
