"""The columns of one file, as its header and its first rows show them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress

from engine.errors import InputError
from feeds.decoding.reasons import shown
from feeds.files.dialect import vocabulary
from feeds.files.dialect.clocks import is_clock
from feeds.files.dialect.dates import has_date, is_time
from feeds.files.dialect.headers import Labels, names_of
from feeds.files.dialect.numbers import NO_VALUE, is_fraction, is_number
from feeds.files.dialect.vocabulary import folded

RowCells = Sequence[object]
"""One row. Text, or None; from JSON also whatever else it can hold, which the checks then refuse."""

_VALUES_TESTED = 50
_COLUMNS_LISTED = 12


def matching(labels: Labels, name: str | None) -> list[int]:
    """The columns that an option names: by header, or else by number."""
    if not name:
        return []
    found = [at for at, own in enumerate(labels) if name.strip() in own]
    found = found or [at for at, own in enumerate(labels) if folded(name) in map(folded, own)]
    return found or [at for at in range(len(labels)) if name == str(at + 1)]


class Columns:
    """What the rules of the layout look at. A rule takes the columns that it explains, and the others stay free."""

    def __init__(self, file_name: str, labels: Labels, sample: Sequence[RowCells], ignore: Iterable[str]) -> None:
        self.file_name = file_name
        self.labels = labels
        self.is_headless = not any(labels)
        self.cells = [[_text(row, at) for row in sample] for at in range(len(labels))]
        """By column, then by row."""
        self.values = [[cell for cell in column if cell] for column in self.cells]
        ignored = {column for name in ignore for column in matching(labels, name)}
        self.free = [column for column in range(len(labels)) if column not in ignored]
        self._names = [names_of(own) for own in labels]
        self._figures: dict[int, list[float]] = {}
        self._verdicts: dict[tuple[int, Callable[[str], bool]], bool] = {}

    def title(self, column: int) -> str:
        """For a person to read."""
        return " / ".join(self.labels[column]) or f"column {column + 1}"

    def is_called(self, column: int, names: Iterable[str]) -> bool:
        return not self._names[column].isdisjoint(names)

    def called(self, names: Sequence[str], among: Iterable[int] | None = None) -> list[int]:
        """In the order of the names. By default among the free columns."""
        found = [column for column in (self.free if among is None else among) if self.is_called(column, names)]
        return sorted(found, key=lambda column: min(map(names.index, self._names[column].intersection(names))))

    def has_word(self, column: int, words: Collection[str]) -> bool:
        return any(word in words for label in self.labels[column] for word in vocabulary.words_of(label))

    def mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        """Most, not all: a bad row should be reported as one, and not change what the columns mean."""
        if (column, test) not in self._verdicts:
            values = self.values[column][:_VALUES_TESTED]
            self._verdicts[column, test] = _most_pass(values, test)
        return self._verdicts[column, test]

    def is_constant(self, column: int) -> bool:
        return len(set(self.values[column])) == 1

    def is_filled(self, column: int) -> bool:
        return 10 * len(self.values[column]) >= 9 * len(self.cells[column])

    def is_near(self, column: int, other: int, tolerance: float) -> bool:
        """Whether the figures of two columns are mostly within this fraction of each other."""
        pairs = [pair for pair in zip(self.figures(column), self.figures(other), strict=True) if sum(pair) > 0]
        return 2 * sum(math.isclose(*pair, rel_tol=tolerance) for pair in pairs) > len(pairs)

    def is_numeric(self, column: int) -> bool:
        return self.mostly(column, _could_be_a_figure) and not self.mostly(column, has_date)

    def figures(self, column: int) -> list[float]:
        """Of the first rows, roughly and without signs, to compare columns by. NaN where a cell has none."""
        if column not in self._figures:
            self._figures[column] = list(map(rough_figure, self.cells[column][:_VALUES_TESTED]))
        return self._figures[column]

    def is_wordy(self, column: int) -> bool:
        return not self.is_numeric(column) and self.mostly(column, lambda cell: not (is_time(cell) or is_clock(cell)))

    def repeats(self, column: int) -> bool:
        """Whether rows that have the same names and labels also share a value of this column."""
        names = vocabulary.SYMBOL + vocabulary.MAYBE_SYMBOL
        labelling = [at for at in range(len(self.labels)) if self.is_called(at, names) or self.is_wordy(at)]
        counts = Counter(zip(*(self.cells[at] for at in (column, *labelling)), strict=True))
        repeated = sum(count for key, count in counts.items() if count > 1 and key[0])
        return 2 * repeated >= len(self.values[column]) > 0

    def have_same_name(self, columns: Sequence[int]) -> bool:
        return len(columns) > 1 and not self._names[columns[0]].isdisjoint(self._names[columns[1]])

    def named(self, name: str, option: str) -> int:
        """The one free column that an option names."""
        found = [column for column in matching(self.labels, name) if column in self.free]
        if len(found) != 1:
            cause = f"{len(found)} columns are called {shown(name)}" if found else f"it has no column {shown(name)}"
            raise self.error(cause, f"Give {option} a header or a number", found)
        return found[0]

    def only(self, columns: Sequence[int], what: str, option: str) -> int:
        if len(columns) != 1:
            cause = f"more than one column could be {what}" if columns else f"no column holds {what}"
            raise self.error(cause, f"Choose with {option}", columns)
        return columns[0]

    def take(self, columns: Sequence[int | None]) -> int | None:
        """The first of them, which is then no longer free."""
        known = [column for column in columns if column is not None]
        if self.have_same_name(known):
            raise self.error("two columns have the same header", "Remove one, or --ignore it by number", known)
        if known and known[0] in self.free:
            self.free.remove(known[0])
        return known[0] if known else None

    def error(self, cause: str, fix: str, columns: Iterable[int] = ()) -> InputError:
        listed = [
            f"{column + 1} {shown(' / '.join(self.labels[column] or self.values[column][:1]))}"
            for column in columns or range(len(self.labels))
        ]
        more = ", ..." if len(listed) > _COLUMNS_LISTED else ""
        return InputError(
            f"{cause} (columns {', '.join(listed[:_COLUMNS_LISTED])}{more})", place=self.file_name, fix=fix
        )


def _most_pass(values: Sequence[str], test: Callable[[str], bool]) -> bool:
    """If a bare majority agree, the others need no test."""
    majority = len(values) // 2 + 1
    passed = sum(map(test, values[:majority]))
    if 0 < passed < majority:
        passed += sum(map(test, values[majority:]))
    return passed >= majority


def _could_be_a_figure(cell: str) -> bool:
    return is_number(cell.rstrip("% ")) or is_fraction(cell) or cell.lower() in NO_VALUE


def rough_figure(cell: str) -> float:
    """A number in any spelling, without its sign. NaN if it is none. 1,234 is read with a decimal comma."""
    with suppress(ValueError):
        return abs(float(cell))
    digits = re.sub(r"[ '\u2019\u00a0\u202f$€£¥₩]", "", cell)
    mark = max(digits.rfind(","), digits.rfind("."))
    if mark >= 0 and digits.count(digits[mark]) > 1:
        mark = -1
    whole, decimals = (digits, "") if mark < 0 else (digits[:mark], f".{digits[mark + 1 :]}")
    try:
        return abs(float(re.sub("[.,]", "", whole) + decimals))
    except ValueError:
        return math.nan


def _text(row: RowCells, column: int) -> str:
    cell = row[column] if column < len(row) else None
    return cell if isinstance(cell, str) else ""
