"""`gearing check --kafka`: the newest messages of each input topic, beside the events that the book reads from them."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from math import isnan
from typing import Any, NamedTuple

import orjson

from engine.book.book import Book
from engine.book.sources import Source
from engine.definitions.events import Kind, is_timed
from engine.definitions.instants import SECOND_NS, rfc3339
from engine.errors import GearingError
from feeds.decoding.checks import Event
from feeds.decoding.reasons import BadEvent
from feeds.decoding.sources.schema_registry import RegistryDown
from feeds.decoding.sources.source_reader import UNUSABLE_QUOTE, UNUSED_SYMBOL, Skipped
from feeds.decoding.sources.topic_reader import Outcome, TopicReader
from feeds.ordering.sequencer import CLOCK_SKEW_NS
from feeds.records import Record, Records
from gearing.checking.topics_findings import findings_in
from gearing.checking.topics_newest import newest_records
from gearing.checking.topics_proposal import as_toml, mended_sources, proposed_sources, with_only_source
from gearing.kafka.connection import Connection
from gearing.kafka.provision import reached
from gearing.kafka.topics import Topics

_MESSAGES_SHOWN = 5
_EVENTS_SHOWN = 4
_LONGEST_SHOWN = 300
_RECORDED_AFTER_NS = 7 * 86_400 * SECOND_NS
"""An event that is sent this long after its own time comes from a recording."""


@dataclass
class TopicsReport:
    """Lines to print, and the findings to list with the book's others."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    """A clause for each source or topic that gives rejects and no event."""
    newest_price: tuple[int, int] = (0, 0)
    """The time of the newest tick or close that was read, and the time at which it was sent."""
    outcomes: list[Outcome] = field(default_factory=list)
    """What became of each event of every topic."""

    def recorded_day(self, book: Book) -> date | None:
        """The trading day that the input has reached, if it is an old recording."""
        ts_ns, sent_ns = self.newest_price
        return book.schedule.session_from(ts_ns).date if sent_ns - ts_ns > _RECORDED_AFTER_NS else None


class _Message(NamedTuple):
    """A record, and what became of each of its events."""

    record: Record
    outcomes: list[Outcome]


def check_topics(book: Book, connection: Connection, topics: Topics) -> TopicsReport:
    """It only reads: it makes no topic, joins no group and commits no offset. Raises ServiceError."""
    newest = asyncio.run(reached(connection, newest_records(connection, topics.inputs(book))))
    report = TopicsReport()
    for topic in topics.inputs(book):
        is_only_the_default = bool(book.sources) and topic not in (*book.topics, *(each.topic for each in book.sources))
        if newest.get(topic) or not is_only_the_default:
            report_on_topic(report, book, topic, newest.get(topic))
    report.warnings += findings_in(book, report.outcomes)
    if any(source.format == "gearing" for source in book.sources) and not book.delay_ns:
        report.warnings.append(
            "another book's level comes just after its minute, too late for this book's own. Set `delay = 2`."
        )
    return report


def report_on_topic(report: TopicsReport, book: Book, topic: str, records: Sequence[Record] | None) -> None:
    """`records` is None if there is no such topic."""
    if not records:
        state = "has no messages" if records is not None else "does not exist, or this login may not see it"
        report.warnings.append(f"the topic {topic} {state}. Check its name, and start its producer.")
        return
    sources = [source for source in book.sources if source.topic == topic]
    try:
        messages = _read(book if sources else with_only_source(book, Source(topic=topic)), records)
    except (RegistryDown, GearingError) as error:
        report.errors.append(f"{str(error).removesuffix('.')}.")
        return
    counts = Counter(_verdict(outcome) for message in messages for _, outcome, _ in message.outcomes)
    summary = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.most_common())
    report.lines += ["", f"The newest {len(records):,} messages of {topic}: {summary}", *_shown(book, messages)]
    report.warnings += _warnings(topic, messages, counts)
    report.outcomes += (outcome for message in messages for outcome in message.outcomes)
    report.newest_price = max([report.newest_price, *_price_times(messages)])

    failing = [source for source in sources if _only_rejects(messages, source)]
    for source in failing:
        report.unread.append(f"the newest events of the source {source.label} are all rejected")
        its_records = [each.record for each in messages if _verdicts([each], source)["rejected"]]
        report.lines += _mend(book, source, its_records)
    if failing or counts["read"]:
        return
    if counts["rejected"]:
        report.unread.append(f"the newest events of the topic {topic} are all rejected")
    report.lines += _mend(book, sources[0], records) if sources else _proposal(book, records)


def _price_times(messages: Sequence[_Message]) -> Iterator[tuple[int, int]]:
    for record, outcomes in messages:
        for _, event, _ in outcomes:
            if isinstance(event, Event) and event.kind in (Kind.TICK, Kind.CLOSE):
                yield event.ts, record.timestamp * 10**6


def _verdicts(messages: Sequence[_Message], source: Source) -> Counter[str]:
    outcomes = (outcome for message in messages for outcome in message.outcomes)
    return Counter(_verdict(outcome) for reader, outcome, _ in outcomes if reader and reader.source == source)


def _only_rejects(messages: Sequence[_Message], source: Source) -> bool:
    """Skipped events do not count, since a topic may carry symbols for other books too."""
    verdicts = _verdicts(messages, source)
    return bool(verdicts["rejected"]) and not verdicts["read"]


def _read(book: Book, records: Sequence[Record]) -> list[_Message]:
    reader = TopicReader(book, records[0].topic)
    reader.format.load_schemas(Records.of(records).values)
    return [_Message(record, list(reader.outcomes(record))) for record in records]


def _verdict(outcome: Event | Skipped | BadEvent) -> str:
    return "read" if isinstance(outcome, Event) else "skipped" if isinstance(outcome, Skipped) else "rejected"


def _shown(book: Book, messages: Sequence[_Message], most: int = _MESSAGES_SHOWN) -> Iterator[str]:
    """The newest message of each sort comes first, so that one reject is not lost among good ticks."""
    newest_of_sort = {}
    for number, message in enumerate(messages):
        for reader, outcome, _ in message.outcomes:
            sort = outcome.kind if isinstance(outcome, Event) else outcome.reason
            newest_of_sort[not isinstance(outcome, Event), reader.number if reader else -1, str(sort)] = number
    chosen = dict.fromkeys(newest_of_sort[sort] for sort in sorted(newest_of_sort))
    chosen |= dict.fromkeys(range(len(messages) - 1, max(len(messages) - 3, -1), -1))
    for number in sorted(list(chosen)[:most]):
        record, outcomes = messages[number]
        key = f", key {_text(record.key)}" if record.key else ""
        yield f"  partition {record.partition}, offset {record.offset}{key}"
        yield f"    {_content(record, outcomes[0][2])}"
        yield from (f"    -> {_one_line(_in_words(book, outcome))}" for outcome in outcomes[:_EVENTS_SHOWN])
        if len(outcomes) > _EVENTS_SHOWN:
            yield f"    -> and {len(outcomes) - _EVENTS_SHOWN:,} more"


def _content(record: Record, document: Any) -> str:
    """A binary message is shown by its first event, as it was decoded."""
    if record.value is None:
        return "no value"
    is_text = record.value.decode(errors="replace").replace("\n", " ").replace("\t", " ").strip().isprintable()
    if is_text or document is None:
        return _text(record.value)
    try:
        return _text(orjson.dumps(document, default=repr))
    except orjson.JSONEncodeError:
        return _text(record.value)


def _text(value: bytes) -> str:
    text = _one_line(value[: 4 * _LONGEST_SHOWN].decode(errors="backslashreplace").strip())
    return text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."


def _one_line(text: str) -> str:
    return text.replace("\n", "\\n")


def _in_words(book: Book, outcome: Outcome) -> str:
    reader, event, _ = outcome
    by_source = f" (source {reader.source.name})" if reader and reader.source.name else ""
    if isinstance(event, BadEvent):
        return f"rejected as {event.reason}{by_source}: {event}"
    if isinstance(event, Skipped):
        causes = {
            UNUSED_SYMBOL: f"the book does not use the symbol {event.symbol}",
            UNUSABLE_QUOTE: "it marks no price, or the quote is crossed or lacks a side",
        }
        return f"skipped{by_source}: {causes.get(event.reason, 'no source fits it')}"
    symbol = f" {book.symbols.names[event.symbol]}" if event.symbol >= 0 else ""
    has_price = event.kind not in (Kind.HEARTBEAT, Kind.DISRUPTION, Kind.STALE) and not isnan(event.price)
    price = f" {event.price!r}" if has_price else ""
    when = f"at {rfc3339(event.ts)}" if is_timed(event.kind) else f"ex {book.schedule.ex_date(event.ts)}"
    return f"{event.kind.name.lower()}{symbol}{price} {when}{by_source}"


def _warnings(topic: str, messages: Sequence[_Message], counts: Counter[str]) -> Iterator[str]:
    outcomes = [(message.record, outcome) for message in messages for _, outcome, _ in message.outcomes]
    if counts["rejected"]:
        yield f"{topic}: {counts['rejected']:,} of the newest events would be rejected. See above for why."
    elif not counts["read"]:
        unused = dict.fromkeys(each.symbol for _, each in outcomes if isinstance(each, Skipped) and each.symbol)
        cure = f"They have {', '.join(list(unused)[:5])}: rename those in `symbols`" if unused else "Check `where`"
        yield f"{topic}: the book has no use for any of the newest messages. {cure}."
    skews_ns = [
        outcome.ts - record.timestamp * 10**6
        for record, outcome in outcomes
        if isinstance(outcome, Event) and outcome.kind == Kind.TICK and record.timestamp > 0
    ]
    if skews_ns and max(skews_ns) > CLOCK_SKEW_NS:
        yield (
            f"{topic}: ticks are stamped up to {max(skews_ns) / SECOND_NS:,.0f} s after they were sent, "
            "and would be rejected as `future`. Check the producer's clock, and the source's `timezone`."
        )


def _proposal(book: Book, records: Sequence[Record]) -> Iterator[str]:
    """Only a source that has been tried on the messages is proposed."""
    for source in proposed_sources(book, records):
        messages = _read(with_only_source(book, source), records)
        if _with_events(messages) or _finds_symbols(messages):
            heading = "This source is a guess from the messages. Check each line before you add it:"
            yield from _proposed(book, heading, source, messages)
            return
    yield from ("", "  No source could be guessed from these messages. See docs/reference/sources.md to write one.")


def _mend(book: Book, own: Source, records: Sequence[Record]) -> Iterator[str]:
    """The user's own source with the fewest changes that make it read the messages."""
    best = None
    own_finds_symbols = _finds_symbols(_read(with_only_source(book, own), records))
    for source in mended_sources(book, own, records):
        messages = _read(with_only_source(book, source), records)
        if _with_events(messages):
            best = source, messages
            break
        # An event on an unknown symbol is skipped unchecked, so then the last source, with the whole guess, is safest.
        if _finds_symbols(messages) and not own_finds_symbols:
            best = source, messages
    if best:
        source, messages = best
        changed = ", ".join(f"`{key}`" for key in own.__struct_fields__ if getattr(own, key) != getattr(source, key))
        heading = f"This is the source {own.label} with a guess for {changed}. Check it before you use it:"
        yield from _proposed(book, heading, source, messages)


def _with_events(messages: Sequence[_Message]) -> list[_Message]:
    return [each for each in messages if any(isinstance(outcome, Event) for _, outcome, _ in each.outcomes)]


def _finds_symbols(messages: Sequence[_Message]) -> bool:
    outcomes = (outcome for message in messages for _, outcome, _ in message.outcomes)
    return any(isinstance(outcome, Skipped) and outcome.reason == UNUSED_SYMBOL for outcome in outcomes)


def _proposed(book: Book, heading: str, source: Source, messages: Sequence[_Message]) -> Iterator[str]:
    yield from ("", f"  {heading}", "")
    yield from (f"    {line}" for line in as_toml(source))
    yield from ("", "  It would read them like this:", *_shown(book, _with_events(messages) or messages, most=2))
