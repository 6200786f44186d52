"""Symbols that are spelt otherwise than in the book."""

import re
from collections import Counter
from functools import lru_cache

from engine.definitions.events import Symbols
from feeds.decoding.reasons import Ambiguous
from feeds.files.options import SymbolCase


class Spelling:
    """How one file spells symbols. It may write sx5gt for SX5GT, but both together may be two instruments."""

    def __init__(self, symbols: Symbols, case: SymbolCase | None) -> None:
        self._symbols = symbols
        self.names = symbols.names
        self._case = case
        counts = Counter(name.casefold() for name in symbols.names)
        self._by_folded = {name.casefold(): name for name in symbols.names if counts[name.casefold()] == 1}
        self._seen: dict[str, str] = {}

    def of(self, name: str) -> str:
        name = name.strip()
        return name if self._case == "exact" else self._by_folded.get(name.casefold(), name)

    def is_in_book(self, name: str) -> bool:
        return self.of(name) in self._symbols.ids

    def note(self, name: str) -> None:
        """Raises Ambiguous at the second spelling of a symbol."""
        name = name.strip()
        if (
            self._case is None
            and self.is_in_book(name)
            and (first := self._seen.setdefault(self.of(name), name)) != name
        ):
            raise Ambiguous(
                "bad_symbol",
                f"the file has both {first} and {name}. "
                "Give --symbol-case any if they are one symbol, or --symbol-case exact if they are two.",
            )

    def examples(self) -> str:
        names = self.names
        return f"The book uses {', '.join(names[:8])}{' and more' if len(names) > 8 else ''}"


@lru_cache(65_536)
def likeness_key(symbol: str) -> str:
    """What is left of a symbol without what vendors and spreadsheets change: 005930, A005930 and 5930.KS share one."""
    text = re.sub(r"\.0+$| (index|equity|comdty|curncy)$", "", symbol.strip().casefold())
    text = re.sub(r"^\w+:|^[aq](?=\d{6})|(?<=\w)[. ][a-z]{2}$|(?<=\d)\.[a-z]$|=[fx]$", "", text)
    return re.sub(r"[\W_]", "", text).lstrip("0")
