"""Numbers as people write them: 1,234.5 or 1.234,5 or 1 234,5 or 1'234.5, and prices in fractions such as 112'16."""

import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

from feeds.decoding.reasons import Ambiguous, BadEvent, shown
from feeds.files.options import DecimalMark, Fractions

NO_VALUE = frozenset(
    [
        *("", ".", "..", "...", ":", "-", "--", "---", "\u2013", "\u2014", "\\n"),
        *("na", "n/a", "n.a.", "<na>", "#n/a", "#n/a n/a", "#nv", "nan", "-nan", "nd", "null", "none", "missing"),
    ]
)
"""How publishers mark a day without a value, in lower case."""

_DECORATION = re.compile(r"^[$€£¥₩]\s*|\s*[$€£¥₩원]$")
_PLAIN = re.compile(r"\d+(?:\.(?P<decimals>\d*))?", re.ASCII)
"""The commonest spelling, which is quick to recognise. Three decimals could also be a group of thousands."""
_FRACTION = re.compile(r"(-?)(\d{1,4})['\u2019-](\d{1,3})(|\+| ?[¼½¾]| [13]/4| 1/2|\.\d{1,3})", re.ASCII)
_RESTS = {"": "0", "+": ".5", "¼": ".25", "½": ".5", "¾": ".75", "1/4": ".25", "1/2": ".5", "3/4": ".75"}


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '\u2019\u00a0\u202f\u2009])\d{{3}}(?:(?P=gap)\d{{3}})*"
    rest = rf"(?:[{mark}](?P<decimals>\d*))?(?P<power>[eE][+-]?\d+)?"
    return re.compile(rf"(?P<sign>[+-]?)(?P<whole>\d+|{grouped}|(?=[{mark}]\d)){rest}", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def _readings(text: str) -> dict[str, str]:
    """For each decimal mark under which the text is a number, that number in plain digits."""
    if (plain := _PLAIN.fullmatch(text)) and len(plain["decimals"] or "") not in (0, 3):
        return {".": text}
    text = _DECORATION.sub("", text).replace("\u2212", "-")
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        if match := spelling.fullmatch(text):
            whole = match["whole"].replace(match["gap"], "") if match["gap"] else match["whole"]
            readings[mark] = f"{match['sign']}{whole}.{match['decimals'] or 0}{match['power'] or ''}"
    return readings


@lru_cache(4096)
def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or _readings(text))


def is_blank(cell: object) -> bool:
    return cell is None or str(cell).lower() in NO_VALUE


def is_fraction(text: str) -> bool:
    """Whether it could be a price in points and fractions of a point."""
    return bool(_FRACTION.fullmatch(text)) and any(fraction_digits(text, kind) for kind in ("32nds", "256ths", "8ths"))


def fraction_digits(text: str, fractions: Fractions) -> str | None:
    """The price in plain digits, or None if it is not written so.

    32nds may have a third digit. Futures write the first decimal of the rest there, so that 112'165 is 16.5 32nds and
    112'162 is 16.25. Bonds write eighths of a 32nd, which are `256ths`. A plus is half a 32nd in both.
    """
    match = _FRACTION.fullmatch(text)
    if match is None:
        return None
    sign, points, parts, rest = match.groups()
    if fractions == "8ths":
        if rest or len(parts) != 1 or parts > "7":
            return None
        fraction = Decimal(parts) / 8
    elif len(parts) == 1 or parts[:2] > "31" or (rest and parts[2:]):
        return None
    else:
        eighths = ("01235678" if fractions == "32nds" else "01234567").find(parts[2:] or "0")
        if eighths < 0:
            return None
        fraction = (int(parts[:2]) + Decimal(eighths) / 8 + Decimal(_RESTS.get(rest.strip(), rest))) / 32
    return f"{sign}{int(points) + fraction}"


class NumberStyle:
    """One file's decimal mark. 1,234 and 1.234 fit either, so other numbers of the file must show which it is."""

    def __init__(self, given: DecimalMark | None, point_is_usual: bool) -> None:
        """`point_is_usual`: the format reads 1.234 as a fraction, as JSON and comma-separated text do."""
        self.mark = {"point": ".", "comma": ",", None: None}[given]
        self._point_is_usual = point_is_usual
        self.parts_thousands = True
        """False: the file writes 4448.15, so its 3,902 is more likely a slip than 3902."""

    def learn(self, cells: Iterable[object]) -> None:
        if self.mark:
            return
        votes: Counter[str] = Counter()
        has_points = has_long_runs = has_groups = False
        for cell in cells:
            if isinstance(cell, str) and (readings := _readings(cell.removesuffix("%").strip())):
                has_points |= "." in cell
                has_long_runs |= bool(re.match(r"-?\d{4}", cell))
                if len(readings) == 1:
                    votes.update(readings.keys())
                    has_groups |= len(re.findall("[.,]", cell)) > 1
        self.parts_thousands = has_groups or not has_long_runs
        if votes["."] != votes[","]:
            self.mark = votes.most_common(1)[0][0]
        elif self._point_is_usual and has_points and not votes:
            self.mark = "."

    def plain(self, text: str, percent: bool = False) -> str:
        """The number in plain digits. What is no number under either mark comes back as it is."""
        readings = _readings(text.removesuffix("%").strip() if percent else text)
        if not readings:
            return text
        fits_either = len(set(readings.values())) == 2
        if self.mark in readings and (self.mark in text or self.parts_thousands or not fits_either):
            return readings[self.mark]
        if self.mark and not fits_either:
            word = "point" if self.mark == "." else "comma"
            raise BadEvent("bad_price", f"{shown(text)} does not fit the decimal {word} of this file. Correct it.")
        if len(readings) == 1:
            raise BadEvent("bad_price", f"the file mixes decimal points and commas, as in {shown(text)}. Keep to one.")
        if fits_either:
            raise Ambiguous(
                "bad_price",
                f"nothing in the file shows whether the mark in {shown(text)} is decimal or parts thousands",
                "Give --decimal point (1,234.5) or --decimal comma (1.234,5)",
                "Write it without thousands marks, or with a fourth decimal",
            )
        return readings["."]
