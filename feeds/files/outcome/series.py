"""A series that cannot be right: one that jumps as no market does, never moves, or is two series in turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.book.book import Book
from engine.definitions.events import Kind, Role
from engine.definitions.instants import DAY_NS, MINUTE_NS
from engine.definitions.jumps import Cause, cause_of
from feeds.files.outcome.steps import OVERNIGHT_NS, Records
from feeds.files.outcome.words import some, when

_IMPOSSIBLE_FACTOR = 3
_LONGEST_PAUSE_NS = 7 * DAY_NS
_MOST_JUMPS_JUDGED = 10_000
_MOST_NAMED = 10

_FEWEST_FLAT_PRICES = 10
_FEWEST_FLAT_DAYS = 5
_SHORTEST_FLAT_NS = 60 * MINUTE_NS

_RETURNS_IN_A_SHORT_SERIES = 4
_RETURNS_IN_ANY_SERIES = 12
_WIDEST_SPREAD_IN_STEPS = 8
_WIDEST_SPREAD = 0.04
"""Trades bounce between the bid and the ask, which are a few of the least steps apart, or at most this fraction."""


class _Jump(NamedTuple):
    symbol: int
    row: int
    words: str
    cause: Cause


class Jumps:
    """The jumps that no market makes. The first of each symbol and cause is named, and the others are counted."""

    def __init__(self, book: Book, is_live: bool) -> None:
        """In a replay it is left to the engine to name closes, splits, and the lone ticks that `max_jump` rejects."""
        self._book = book
        self._is_live = is_live
        self._rejects_lone_ticks = bool(book.max_jump) and not is_live
        self._found: dict[int, _Jump] = {}
        """By row."""
        self._judged = 0

    def follow(self, steps: Records) -> None:
        """Takes steps that are jumps, in order of time."""
        if not self._is_live:  # Of the closes, only one that follows a tick can show that tick to be a lone one.
            steps = steps[(steps["kind"] == Kind.TICK) | (steps["last_kind"] == Kind.TICK)]
        steps = steps[: _MOST_JUMPS_JUDGED - self._judged]
        self._judged += len(steps)
        for symbol, row, ts_ns, price, kind, last_row, last_ns, last, last_kind, _ in steps.tolist():
            if self._rejects_lone_ticks and last_row in self._found:
                del self._found[last_row]
                continue
            if (last_kind > Kind.CLOSE or kind == Kind.CLOSE) and not self._is_live:
                continue
            if last_kind not in (Kind.TICK, Kind.CLOSE, Kind.SPLIT):
                continue
            cause = cause_of(price, last)
            if last_kind == Kind.SPLIT:
                cause = Cause("split", "The first of these allows for a split. Check its ratio and its ex-date.")
            elif not self._is_impossible(symbol, price, last, cause, ts_ns - last_ns):
                continue
            words = f"from {last:.12g} to {price:.12g} {when(self._book, symbol, ts_ns)}"
            self._found[row] = _Jump(symbol, row, words, cause)

    def _is_impossible(self, symbol: int, price: float, last: float, cause: Cause, elapsed_ns: int) -> bool:
        """A crash halves or doubles a price too, and a future may pass through zero."""
        smaller, larger = sorted((abs(price), abs(last)))
        if self._book.symbols.roles[symbol] == Role.FUTURE and larger < 1:
            return False
        if cause.kind == "unit" or (cause.kind == "placeholder" and (larger > 1.5 * smaller)):
            return True
        if elapsed_ns > _LONGEST_PAUSE_NS:
            return False
        return larger >= _IMPOSSIBLE_FACTOR * smaller or (cause.kind == "split" and elapsed_ns >= OVERNIGHT_NS)

    def remarks(self, tracks: Records) -> Iterator[str]:
        names = self._book.symbols.names
        alike: dict[tuple[int, str], list[_Jump]] = {}
        for jump in self._found.values():
            if not (self._rejects_lone_ticks and tracks["row"][jump.symbol] == jump.row):
                alike.setdefault((jump.symbol, jump.cause.kind), []).append(jump)
        for first, *later in list(alike.values())[:_MOST_NAMED]:
            again = {0: "", 1: ", and once more like it"}.get(len(later), f", and {len(later):,} more times like it")
            yield f"{names[first.symbol]} jumps {first.words}{again}. {first.cause.words}"
        if others := list(dict.fromkeys(names[symbol] for symbol, _ in list(alike)[_MOST_NAMED:])):
            yield f"there are such jumps in {some(others)} too."


def flat_series(book: Book, tracks: Records) -> Iterator[str]:
    span_ns = tracks["ts"] - tracks["first_ns"]
    is_daily = (tracks["count"] >= _FEWEST_FLAT_DAYS) & (span_ns >= (_FEWEST_FLAT_DAYS - 1) * DAY_NS)
    is_long = (tracks["count"] >= _FEWEST_FLAT_PRICES) & (span_ns >= _SHORTEST_FLAT_NS)
    has_many_a_day = tracks["count"] >= _FEWEST_FLAT_PRICES * (span_ns // DAY_NS + 1)
    never_moves = np.isinf(tracks["least_step"])
    flat = np.flatnonzero(
        (never_moves & (is_daily | is_long))
        | (is_long & has_many_a_day & (tracks["day_moves"] == 0) & (tracks["kind"] == Kind.TICK))
    )
    if len(flat):
        symbol, names = int(flat[0]), [book.symbols.names[each] for each in flat]
        track, local_date = tracks[symbol], book.schedules[symbol].local_date
        how = f"is {track['price']:.12g} in all" if never_moves[symbol] else "never moves within a day, in all"
        first, last = local_date(int(track["first_ns"])), local_date(int(track["ts"]))
        span = f"of {first}" if first == last else f"from {first} to {last}"
        yield (
            f"{names[0]} {how} its {track['count']:,} prices {span}. "
            "What is read as its price may be the previous close, a limit or a face value, or its feed may be stuck."
            + f" The same goes for {some(names[1:])}."
            * (len(names) > 1)
        )


def interleaved_series(book: Book, tracks: Records, cure: str) -> Iterator[str]:
    """A market seldom goes straight back to where it was. Two series in turn do so at every large step."""
    returns, gaps = tracks["most_returns"], np.abs(tracks["returns_to"] - tracks["returns_from"])
    is_most_of_it = (returns >= _RETURNS_IN_A_SHORT_SERIES) & (2 * returns >= tracks["swings"])
    is_wide = (gaps > _WIDEST_SPREAD_IN_STEPS * tracks["least_step"]) | (
        (gaps > _WIDEST_SPREAD * np.abs(tracks["returns_to"])) & (np.abs(tracks["returns_to"]) > 1)
    )
    found = np.flatnonzero((is_most_of_it | (returns >= _RETURNS_IN_ANY_SERIES)) & is_wide)
    if len(found):
        symbol, names = int(found[0]), [book.symbols.names[each] for each in found]
        track = tracks[symbol]
        moment = when(book, symbol, int(track["returns_ns"]))
        yield (
            f"{names[0]} goes back and forth between two levels {track['most_returns'] + 1:,} times in a row, as from "
            f"{track['returns_from']:.12g} to {track['returns_to']:.12g} {moment}. "
            f"Two series may be interleaved, such as two expiries or two currencies. {cure}."
            + f" The same goes for {some(names[1:])}."
            * (len(names) > 1)
        )
