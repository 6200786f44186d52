"""Puts the newest events of a book's topics through the same check as files: see feeds/files/outcome/."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import Any

from engine.book.book import Book
from engine.definitions.events import Kind
from feeds.decoding.checks import Event, batch_of
from feeds.decoding.reasons import shown
from feeds.decoding.sources.source_reader import UNUSED_SYMBOL, Skipped, SourceReader
from feeds.decoding.sources.topic_reader import Outcome
from feeds.files.account import ShownSplit
from feeds.files.dialect.columns import Columns
from feeds.files.dialect.vocabulary import FIGURES
from feeds.files.outcome.findings import Findings
from feeds.files.outcome.labels import Row, suspicion_of
from feeds.files.outcome.split_columns import SplitColumns
from feeds.files.outcome.steps import OVERNIGHT_NS
from feeds.files.outcome.unread_columns import STEP_OVERNIGHT

_SKIPPED = {
    "outside_hours": "ticks are outside trading hours",
    "not_a_trading_day": "closes are not dated on a trading day",
}
_MOST_FIELDS = 100
_DEEPEST_FIELD = 4


def findings_in(book: Book, outcomes: Sequence[Outcome]) -> Iterator[str]:
    """All topics are judged together, since two of them may bring one symbol in different units."""
    events = [outcome for _, outcome, _ in outcomes if isinstance(outcome, Event)]
    if not events:
        return
    skipped = (outcome for _, outcome, _ in outcomes if isinstance(outcome, Skipped))
    unused = Counter(each.symbol for each in skipped if each.reason == UNUSED_SYMBOL and each.symbol)
    findings = Findings(book, is_live=True)
    findings.follow(batch_of(events).in_time_order())
    for reader in dict.fromkeys(reader for reader, _, _ in outcomes if reader):
        yield from _telling_fields(book, reader, outcomes, findings)
    yield from (f"among the newest events, {remark}" for remark in findings.remarks(unused))
    for reason, what in _SKIPPED.items():
        if why := findings.skipped.why(reason, unused):
            yield f"some of the newest {what}, and would be skipped. {why}"


def _telling_fields(book: Book, reader: SourceReader, outcomes: Sequence[Outcome], findings: Findings) -> Iterator[str]:
    prices = [
        (event, dict(islice(_fields(document), _MOST_FIELDS)))
        for own, event, document in outcomes
        if own is reader and isinstance(event, Event) and event.kind <= Kind.CLOSE and event.symbol >= 0
    ]
    read = set(reader.source.paths().values())
    names = [name for name in dict.fromkeys(chain(*(fields for _, fields in prices))) if name not in read][
        :_MOST_FIELDS
    ]
    by_symbol: dict[int, list[Row]] = {}
    for number, (event, fields) in enumerate(prices):
        cells = [fields.get(name, "") for name in names]
        by_symbol.setdefault(event.symbol, []).append(Row(event.ts, number, event.price, event.kind, cells))
    columns = Columns(reader.source.label, [[name] for name in names], [], ())
    for remark in findings.missing_splits(_shown_splits(book, columns, by_symbol)):
        yield f"source {reader.source.label}: {remark}"
    ticks = {symbol: sorted(row for row in rows if row.kind == Kind.TICK) for symbol, rows in by_symbol.items()}
    for column, name in enumerate(names):
        suspicions = (suspicion_of(book, symbol, columns, column, rows) for symbol, rows in ticks.items())
        if found := next(filter(None, suspicions), None):
            fix = f"Keep one with `where`, as {name} = {shown(found.usual)}"
            yield f"source {reader.source.label}: {found.cause}. {fix}."


def _shown_splits(book: Book, columns: Columns, by_symbol: dict[int, list[Row]]) -> list[ShownSplit]:
    labels = [column for column in columns.free if not columns.is_called(column, FIGURES)]
    splits = SplitColumns(book, columns, labels, "with the source's `price`")
    for symbol, rows in by_symbol.items():
        for before, row in pairwise(sorted(rows)):
            smaller, larger = sorted((before.price, row.price))
            if row.ts_ns - before.ts_ns >= OVERNIGHT_NS and larger >= (1 + STEP_OVERNIGHT) * smaller > 0:
                splits.judge(symbol, (before.ts_ns, before.price, before.cells), (row.ts_ns, row.price, row.cells))
    return splits.found


def _fields(document: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, str]]:
    """Each plain value of a message, by its path."""
    if not isinstance(document, dict | list):
        yield ".".join(path), "" if document is None else str(document)
    elif len(path) < _DEEPEST_FIELD:
        for key, value in document.items() if isinstance(document, dict) else enumerate(document):
            yield from _fields(value, (*path, str(key)))
