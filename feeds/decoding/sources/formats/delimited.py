"""Text with a mark between its fields. Each line is a record, or a header followed by one or more records.

With `header = "|"`, `delimiter = "^"` and `count = "header.3"`, the line `0|TRADE|002|A^10^B^20` gives two documents:
{"1": "A", "2": "10", "header": {"1": "0", "2": "TRADE", "3": "002"}}, and the same for B.
"""

import csv
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from engine.book.book import Book
from engine.book.sources import HEADER, Source
from feeds.decoding.reasons import BadEvent, shown
from feeds.decoding.refusals import check_entries
from feeds.decoding.sources.formats.base import MessageFormat, check_size

_MAX_BYTES = 2 * 2**20
_NAMED_MARKS = {"tab": "\t"}


class DelimitedMessages(MessageFormat):
    """Fields are trimmed. As in CSV, one in double quotes may hold the delimiter."""

    def __init__(self, book: Book, sources: Sequence[Source]) -> None:
        super().__init__(book, sources)
        delimiter = self.source.delimiter or ","
        self._delimiter = _NAMED_MARKS.get(delimiter, delimiter)
        self._header_mark = self.source.header and _NAMED_MARKS.get(self.source.header, self.source.header)
        self._count_field = str(self.source.count).removeprefix(f"{HEADER}.")

    def documents(self, value: bytes) -> Iterator[Any]:
        check_size(value, _MAX_BYTES)
        text = value.decode(errors="surrogateescape").removeprefix("\ufeff")
        check_entries(text.count("\n"), len(value))
        lines = (line.removesuffix("\r") for line in text.split("\n") if line.strip())
        return chain.from_iterable(map(self._records_or_fault, lines))

    def _records_or_fault(self, line: str) -> Iterator[dict[str, Any] | BadEvent]:
        try:
            yield from self._records(line)
        except BadEvent as error:
            yield error

    def _records(self, line: str) -> Iterator[dict[str, Any]]:
        *header_fields, body = line.split(self._header_mark) if self._header_mark else [line]
        header = _numbered(header_fields)
        fields = self._fields(body)
        count = self._count(header, len(fields))
        check_entries(count, len(line))
        width = len(fields) // count
        for start in range(0, len(fields), width):
            record = _numbered(fields[start : start + width])
            if header:
                record[HEADER] = header
            yield record

    def _fields(self, body: str) -> list[str]:
        is_quoted = body.startswith('"') or f'{self._delimiter}"' in body
        if not is_quoted or len(self._delimiter) > 1 or self._delimiter in '"\r\n':
            return body.split(self._delimiter)
        try:
            return next(csv.reader([body], delimiter=self._delimiter))
        except csv.Error as error:
            raise BadEvent("junk", f"a quoted field cannot be read ({error}). Correct its producer.") from None

    def _count(self, header: dict[str, Any], fields: int) -> int:
        """A line without that header, such as a vendor's ping, is one record, which `where` can leave out."""
        written = header.get(self._count_field)
        if written is None:
            return 1
        count = int(written) if written.isascii() and written.isdigit() and len(written) < 10 else 0
        if not count or fields % count:
            raise BadEvent(
                "junk",
                f"the header counts {shown(written)} records, and {fields} fields cannot be shared out among so many. "
                "Correct its producer, or the source's `count`.",
            )
        return count


def _numbered(fields: Sequence[str]) -> dict[str, Any]:
    return {str(number): field.strip() for number, field in enumerate(fields, 1)}
