"""Records and cells of CSV text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from engine.errors import InputError
from feeds.decoding.reasons import BadEvent
from feeds.files.dialect.dates import is_time
from feeds.files.dialect.numbers import is_number

MAX_COLUMNS = 20_000

_DELIMITERS = "\t;,|"
_INVISIBLE = "\ufeff\u200b\x1a"
_NEEDS_CARE = re.compile(f'["{_INVISIBLE}]')


class Record(NamedTuple):
    line: int
    """Its first, counted from 1."""
    cells: list[str]


def trimmed(cell: str) -> str:
    cell = cell.strip().strip(_INVISIBLE).strip()
    # ="005930" is how exports stop a spreadsheet from dropping zeros.
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def filled_width(cells: Sequence[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell), default=0)


def is_comment(cells: list[str]) -> bool:
    """A first cell such as #N/A or #VALUE! is a spreadsheet's error, not a comment."""
    return bool(cells) and cells[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|#{3,})", cells[0])


def is_korean(labels: Iterable[str]) -> bool:
    """A Korean header settles the decimal mark: 71,500 is never a fraction there."""
    return any(re.search("[가-힣]", label) for label in labels)


def cells_of(text: str, delimiter: str) -> list[str]:
    """Of one record. Raises BadEvent."""
    text = text.rstrip("\r\n")
    if not _NEEDS_CARE.search(text):
        return list(map(str.strip, text.split(delimiter)))
    if '"' not in text:
        return [trimmed(cell) for cell in text.split(delimiter)]
    text = text.replace("\r", " ")  # the csv module takes a stray one for the end of the record
    for attempt in (text, re.sub(rf'" +(?=[{delimiter}]|$)', '"', text)):
        try:
            cells = next(csv.reader([attempt], delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            continue
        return [trimmed(cell) for cell in cells]
    raise BadEvent("junk", 'a quote is not closed properly. Put the whole cell in quotes, and write " in it as "".')


def record_texts(text: str, delimiter: str) -> Iterator[tuple[int, str]]:
    """Each record with its first line. A record spans lines only within a cell that is properly quoted."""
    cell = rf'(?:"(?:[^"]|"")*+"(?=[{delimiter}]|\r?\n|\Z)|[^{delimiter}\n]*+)'
    pattern = re.compile(rf"{cell}(?:[{delimiter}]{cell})*+\n?")
    stream = io.StringIO(text, newline="\n")
    line = 1
    while (start := stream.tell()) < len(text):
        record = stream.readline()
        if '"' in record and (match := pattern.match(text, start)):
            record = match[0]
            stream.seek(match.end())
        yield line, record
        line += record.count("\n")


def loose_cells_of(text: str, delimiter: str) -> list[str]:
    """A record with bad quotes is split as it stands: it is judged when it is read."""
    try:
        return cells_of(text, delimiter)
    except BadEvent:
        return text.strip().split(delimiter)


def sample_records(text: str, delimiter: str) -> Iterator[Record]:
    """The records that hold anything."""
    for line, record in record_texts(text, delimiter):
        if any(cells := loose_cells_of(record, delimiter)):
            yield Record(line, cells)


def check_column_count(place: str, count: int) -> None:
    """Raises InputError. Each rule of the layout looks at every column, so their number must be bounded."""
    if count > MAX_COLUMNS:
        fix = "Keep the columns that the book needs, or give a row for each event"
        raise InputError(f"it has {count:,} columns, and at most {MAX_COLUMNS:,} are read", place=place, fix=fix)


def find_delimiter(text: str) -> str:
    """The one that gives the most cells which look whole: numbers, times, or words without another delimiter."""
    sample = "\n".join(text[:50_000].split("\n")[:100])
    present = [delimiter for delimiter in _DELIMITERS if delimiter in sample]
    if present in ([], [","]):
        return ","

    def whole_cells(delimiter: str) -> int:
        cells = (cell for _, cells in sample_records(sample, delimiter) if len(cells) > 1 for cell in cells if cell)
        return sum(not re.search(f'[{_DELIMITERS}"]', cell) or is_number(cell) or is_time(cell) for cell in cells)

    scores = {delimiter: whole_cells(delimiter) for delimiter in present}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","
