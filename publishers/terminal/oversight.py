"""The audit and what waits for approval, in words for a terminal."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from engine.messages.sentences import DOUBT_WORDS, HELD_WORDS
from publishers.text import padded

Record = Mapping[str, Any]
_CHANGES_IN_A_LIST = 10


def difference_lines(changes: Iterable[Record]) -> Iterator[str]:
    """Gives each change whole, since an operator signs for what is shown."""
    for change in changes:
        what, old, new = change["what"], *(json.dumps(change[key], ensure_ascii=False) for key in ("old", "new"))
        if change["old"] is None and change["new"] is None:
            yield f"~ {what}"
        elif change["old"] is None or change["new"] is None:
            yield f"+ {what} = {new}" if change["old"] is None else f"- {what} = {old}"
        else:
            yield f"~ {what}: {old} -> {new}"


def audit_lines(record: Record) -> Iterator[str]:
    at = f"{record['at'][:19]}Z" if record["at"] else f"on {record['date']}"
    who = f" by {record['by']}{'' if record['verified'] else ' (unverified)'}" if record["by"] else ""
    who = " by the service" if record["by"] == "service" else who
    who += f", approved by {record['approved_by']}" if record["approved_by"] else ""
    yield f"{at}  {record['outcome']:8} {record['action'] or 'request'}{who}{_reason(record)}"
    if record["refusal"]:
        yield f"    {record['refusal']}"
    yield from _first_changes(record["changes"], "Pipe the output to see them all")


def waiting_lines(records: Sequence[Record]) -> Iterator[str]:
    for request in (each for each in records if each["action"] != "release"):
        yield request_line(request)
        yield from _first_changes(request["changes"], "Give the id to see them all")
    if closes := [each for each in records if each["action"] == "release"]:
        yield from held_close_lines(closes)


def request_line(request: Record) -> str:
    return f"{request['id']}  {request['action']} by {request['by']}, until {request['expires']}{_reason(request)}"


def held_close_lines(closes: Sequence[Record]) -> Iterator[str]:
    head = "Trading day", "Index", "Published", "Held close", "Provider's", "Held because"
    return padded([head, *map(_held_close_row, closes)])


def _held_close_row(close: Record) -> tuple[str, ...]:
    value = "none" if close["level"] is None else f"{close['level']:,} ({close['status']})"
    published, theirs = (f"{close[key]:,}" if key in close else "" for key in ("old_level", "provider_close"))
    causes = [HELD_WORDS[each] for each in close["held_for"] if each != "doubts"]
    causes += [f"{each['symbol']} {DOUBT_WORDS[each['reason']]}" for each in close.get("doubts", ())]
    return close["date"], close["index"], published, value, theirs, "; ".join(causes)


def _reason(record: Record) -> str:
    return f": {record['reason']}" if record["reason"] else ""


def _first_changes(changes: Sequence[Record], cure: str) -> Iterator[str]:
    yield from (f"    {line}" for line in difference_lines(changes[:_CHANGES_IN_A_LIST]))
    if len(changes) > _CHANGES_IN_A_LIST:
        yield f"    and {len(changes) - _CHANGES_IN_A_LIST:,} more. {cure}."
