"""Brings the engine state of an older release up to date.

These functions work on plain decoded data and spell out their constants, because they must go on meaning the same
whatever becomes of the engine's own types.
"""

from typing import Any


def engine_state_from_1(state: dict[str, Any]) -> dict[str, Any]:
    """In version 1 a trigger implied STOXX's reset and its zero floor. Since then the terms carry both."""
    for record in state["market"]["records"]:
        for opening in record["openings"].values():
            if opening["terms"].get("trigger") is not None:
                opening["terms"]["reset"] = {"price": "mean", "wait": 300, "window": 600, "cutoff": 900}
                opening["terms"]["has_floor"] = True
    columns = state["columns"]
    columns["progress.stage"] = columns.pop("progress.phase")
    columns["indices.ticks_published"] = columns.pop("cards.ticks_published")
    # One price served as the last and as the expected one, and a tick's own stamp was not kept.
    columns["nodes.expected"] = columns["nodes.value"]
    columns["nodes.stamp"] = columns["nodes.ts"]
    # The times of the day's resets were not kept, so any tick from before now may have changed one.
    columns["watches.calm_since"] = state["clock_ns"].to_bytes(8, "little", signed=True) * len(state["nodes"])
    columns["watches.official_days"] = b"".join(
        _official_days(name, state["market"]["records"]).to_bytes(4, "little") for name in state["nodes"]
    )
    return state


def engine_state_from_2(state: dict[str, Any]) -> dict[str, Any]:
    """One column has a new name."""
    state["columns"]["watches.last_reset_ns"] = state["columns"].pop("watches.calm_since")
    return state


def _official_days(symbol: str | None, records: list[dict[str, Any]]) -> int:
    """A bit for each recent day. One that is no longer kept counts as official, so a resent close cannot restate it."""
    bits = 2**32 - 1
    for days_ago, record in enumerate(reversed(records)):
        quote = record["prices"].get(symbol)
        if not (quote and quote["source"] == "close" and quote["day"] == record["date"]):
            bits -= 1 << days_ago
    return bits
