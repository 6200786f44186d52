"""Where an index stands now, worked out from its messages. It is the reader's counterpart of the `latest` topic.

A state is a plain dict with the fields of a `latest` message, so it can be stored as JSON. It has two more:

    shown          the message that gave the level, for its `underlying`, `high`, `doubts` and so on. It may be empty
    beyond_limit   whether a note's last `disparity` notice said so

No message marks a break, or the time between the end of trading and the close. A reader who needs those phases takes
them from the terms.
"""

from datetime import date, timedelta

from engine.definitions.instants import from_rfc3339
from engine.messages.ledger import body_of, terms_after
from engine.messages.types import MESSAGE_VERSION, Message

_PHASE_AT_LEVEL = {"triggered": "triggered", "terminated": "ended"}
_PHASE_AFTER = {"trigger": "triggered", "blackout": "blackout", "halted": "halted", "terminated": "ended"}
_RESET_TIMES = ("triggered_at", "blackout_at", "resumes_at")
_FINAL = ("official", "last_price", "terminated")
_ZERO = {"level": 0.0, "unrounded": 0.0, "status": "terminated"}


def new_state(book: str, index: str) -> Message:
    """Returns the state of an index that has sent nothing."""
    envelope = {"v": MESSAGE_VERSION, "type": "latest", "book": book, "index": index, "seq": 0, "ts": None, "date": ""}
    unknown = dict.fromkeys(("level", "unrounded", "status", "level_ts", "terms", "reset", "halt"))
    return {**envelope, "phase": "waiting", **unknown, "shown": {}, "beyond_limit": False}


def follow(state: Message, message: Message) -> None:
    """Brings a state up to date with a message of its index, or with a `latest` message. An old one is ignored."""
    type = message["type"]
    if type == "latest":
        if message["seq"] >= state["seq"]:
            is_same_level = all(state[name] == message[name] for name in ("level_ts", "unrounded"))
            state.update(message, shown=state["shown"] if is_same_level else {})
        return
    if message["seq"] <= state["seq"]:
        return
    if type == "close" and message["date"] < state["date"] and from_rfc3339(message["ts"]) < from_rfc3339(state["ts"]):
        _take_late_release(state, message)
        return
    state["seq"], state["ts"] = message["seq"], message["ts"]
    if type == "level":
        _show(state, message, _PHASE_AT_LEVEL.get(message["status"], "live"))
    elif type == "provisional_close":
        if message["date"] >= state["date"] and state["phase"] not in ("ended", "halted"):
            state.update(date=message["date"], phase="closed", reset=None)
    elif type == "close":
        _show(state, message, "ended" if message["status"] == "terminated" else "closed")
    elif type == "open":
        state.update(date=message["date"], phase="live", terms=body_of(message), reset=None, halt=None)
    elif type == "restated" and message["scope"] == "intraday":
        halt = state["halt"] if message["phase"] == "halted" else None
        _show(state, message, message["phase"])
        state.update(terms=message["terms"], reset=message["reset"], halt=halt)
    elif type == "restated":
        _restate_close(state, message)
    elif "revision" not in message:  # Otherwise it tells of the past, and the `restated` before it has said the rest.
        _take_notice(state, message)


def _show(state: Message, message: Message, phase: str) -> None:
    state["date"], state["phase"], state["shown"], state["halt"] = message["date"], phase, message, None
    state["level"], state["unrounded"] = message["level"], message.get("unrounded")
    state["status"], state["level_ts"] = message.get("status"), None if message["level"] is None else message["ts"]
    if phase != "triggered":
        state["reset"] = None


def _take_late_release(state: Message, close: Message) -> None:
    """A close that is released after a later day has opened is shown only until that day has a level of its own."""
    state["seq"] = close["seq"]
    if state["level_ts"] is None or from_rfc3339(state["level_ts"]) <= from_rfc3339(close["ts"]):
        today = {name: state[name] for name in ("date", "halt", "reset")}
        _show(state, close, state["phase"])
        state.update(today)


def _take_notice(state: Message, notice: Message) -> None:
    type = notice["type"]
    state["phase"] = _PHASE_AFTER.get(type, state["phase"])
    state["terms"] = terms_after(state["terms"], notice)
    if type in ("trigger", "blackout"):
        state["reset"] = {name: notice[name] for name in _RESET_TIMES}
    elif type == "reset":
        state.update(phase="live", reset=None)
    elif type == "halted":
        state.update(date=notice["date"], halt=body_of(notice))
    elif type == "disparity":
        state["beyond_limit"] = notice["beyond"]


def _restate_close(state: Message, message: Message) -> None:
    day, shown = message["date"], state["shown"]
    if message.get("status") == "terminated":
        _show(state, message | _ZERO, "ended")
    elif message["level"] is None and state["status"] == "terminated" and day > state["date"]:
        return  # The index had ended by then, which is why the close goes.
    elif day >= state["date"]:
        _show(state, message, "closed")
    elif state["status"] in _FINAL and (shown["date"] == day if shown else message["old_level"] == state["level"]):
        today = {name: state[name] for name in ("date", "halt", "reset")}
        _show(state, message, "closed" if state["phase"] == "ended" else state["phase"])
        state.update(today)
    terms = state["terms"]
    if terms and "days" in terms and day == str(date.fromisoformat(state["date"]) - timedelta(terms["days"])):
        # After a split the day started from another value than that close, and no message says what it now is.
        is_that_close = terms["previous_close"] == message.get("old_unrounded")
        state["terms"] = terms | {"previous_close": message.get("unrounded") if is_that_close else None}
