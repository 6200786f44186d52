"""A ready book for each family, and a desk of notes on four of them. Each has a made-up sample that replays on it."""

import re
import tomllib
from importlib.resources import files
from typing import Any

from engine.errors import GearingError

NAMES = ("stoxx", "hang-seng", "kis", "gsci", "etn")
"""The ready books that stand alone."""
DESK = "korean-desk"
_LINKED = ("stoxx", "hang-seng", "kis", "gsci")


def book_text(name: str) -> str:
    """Returns the book as TOML, with its comments."""
    return files(__name__).joinpath(f"{_known(name)}.toml").read_text(encoding="utf-8")


def book_files(name: str) -> dict[str, str]:
    """Returns the text of the book, and then of each book that it links to, by file name."""
    texts = {f"{name}.toml": book_text(name)}
    if name == DESK:
        from gearing.made_up.desk_sample import LINKED_BASE_DATE

        for linked in _LINKED:
            text = re.sub(r"(?m)^base_date = .*", f"base_date = {LINKED_BASE_DATE}", book_text(linked))
            texts[f"{DESK}-{linked}.toml"] = text
    return texts


def sample_events(name: str) -> list[dict[str, Any]]:
    """Returns made-up events in order of time: the base date's closes and rates, then ticks and official closes."""
    from gearing.made_up.samples import SAMPLES

    if _known(name) != DESK:
        return SAMPLES[name].events()

    import msgspec

    from engine.definitions.schedule import Hours, Schedule
    from gearing.made_up.desk_sample import desk_events

    hours = {each: tomllib.loads(book_text(each))["hours"] for each in (DESK, *_LINKED)}
    return desk_events({each: Schedule(msgspec.convert(table, Hours)) for each, table in hours.items()})


def _known(name: str) -> str:
    if name not in (*NAMES, DESK):
        raise GearingError(f"there is no ready book called {name!r}. Use one of {', '.join((*NAMES, DESK))}.")
    return name
