"""The metrics, worked out at each scrape. Label values come from books and from fixed lists, never from input."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from time import monotonic, time_ns

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from engine.definitions.instants import SECOND_NS
from engine.definitions.trading_time import phase_at
from engine.errors import HaltError
from engine.messages.types import Message
from engine.methods.note import Note
from engine.methods.terms import Geared
from engine.view import FrozenView, Shown
from publishers.metrics.overdue import overdue_s, own_schedule
from publishers.metrics.scrape_gate import Pace, PacedList
from publishers.metrics.stats import BookStats, Histogram
from publishers.mqtt import MqttPublisher

NAMESPACE = "gearing_"
_BASIS_POINTS = 10_000
COUNTERS = {
    "consumed_messages": "Kafka messages read from the book's input topics.",
    "decoded_events": "Events decoded from those messages.",
    "rejected_events": "Events and messages sent to the rejects topic, by reason.",
    "skipped_events": "Valid events that the book has no use for, by reason.",
    "sequenced_events": "Events that have been put in order of time.",
    "late_events": "Events that missed their minute and were applied from then on.",
    "applied_ticks": "Ticks applied.",
    "level_updates": "Levels recomputed.",
    "published_messages": "Messages committed to the levels topic, by type.",
    "doubted_messages": "Committed messages that stand on suspect input, by reason.",
    "journal_written_bytes": "Bytes written to the journal.",
    "book_failures": "Times that the book stopped on an error.",
    "requests_refused": "Operators' requests that the book's owner has refused.",
    "mqtt_sent_messages": "Messages that the MQTT broker accepted.",
    "mqtt_denied_messages": "Messages that the MQTT broker refused to pass on.",
    "mqtt_dropped_messages": "Notices dropped because the MQTT queue was full.",
    "mqtt_failures": "MQTT connections refused or lost.",
}
HISTOGRAMS = {
    "step_duration_seconds": "Time taken by each step of the pipeline.",
    "publication_delay_seconds": "From the instant at which levels were due to their commit, on the wall clock.",
}
GAUGES = {
    "group_member": "1 while this worker is in the consumer group.",
    "book_assigned": "1 while the group gives this worker the book.",
    "book_running": "1 while this worker has the book, has recovered it and reads its input.",
    "book_unowned": "1 if this worker has heard of no worker running the book for 20 seconds.",
    "book_edit_refused": "1 if the edit in this worker's file is refused, so that the book runs as it was.",
    "book_file_outdated": "1 if this worker's file is older than the running book.",
    "book_given_up": "1 if this worker cannot run the book, and has left it to the others.",
    "book_overdue_seconds": "How late the next level or close is. Take the minimum over workers.",
    "book_progress_age_seconds": "Time since the book last read, stepped and committed.",
    "book_clock_timestamp_seconds": "The engine's clock.",
    "book_stale_after_seconds": "The book's stale_after.",
    "book_gaps": "Warnings that the book will soon lack a bond or a year of weights.",
    "schema_registry_down": "1 while the book's time stands still for a schema that the registry cannot give.",
    "failover_symbols": "Symbols whose prices now come from this backup source.",
    "late_input_waiting_seconds": "How long late input has waited to be taken in.",
    "held_closes": "Closes that wait for their release.",
    "held_close_age_seconds": "How long the oldest of them has waited, or 0.",
    "requests_waiting": "Requests that wait for a second operator.",
    "consumer_lag_messages": "Input messages not yet read.",
    "waiting_events": "Events that wait to be put in order of time.",
    "state_bytes": "The size of the book's saved state.",
    "rate_age_seconds": "Age of the newest value of each rate in use.",
    "index_phase": "1 for the phase that the index is in.",
    "index_level": "The last published level.",
    "index_published_timestamp_seconds": "The time of the last published level.",
    "index_close_official": "From a close to the next level: 1 if every price in it was official, else 0.",
    "index_trigger_ratio": "The adverse move that starts a reset.",
    "index_trigger_distance_ratio": "The adverse move still left before the trigger, as a share of the reference.",
    "index_resumes_timestamp_seconds": "From a trigger to its reset: when levels resume.",
    "index_price_age_seconds": "In trading hours: time since the index's newest tick, or else since the open.",
    "index_rate_age_seconds": "Age of the oldest rate that the index uses.",
    "index_provider_gap_bp": "Basis points by which the last level or close is above the provider's.",
    "note_disparity_ratio": "By how much a note's market price was above its last published value.",
    "note_disparity_limit_ratio": "The note's disparity_limit.",
    "note_fair_value": "The fair value in a note's last published level.",
    "note_fair_disparity_ratio": "By how much a note's market price was above that fair value.",
    "note_proxy_age_seconds": "In trading hours: time since the newest tick of a note's proxy, or else since the open.",
    "venue_phase": "1 for the phase that a venue or a linked book's market is in.",
    "mqtt_connected": "1 while connected to the MQTT broker.",
    "mqtt_queued_messages": "Messages waiting for the MQTT broker.",
}

Labels = dict[str, str]
Sample = tuple[str, Labels, float | Histogram]


class GearingCollector(Collector):
    """Reads a worker's statistics on the scraper's thread. It changes nothing."""

    def __init__(
        self,
        books: Sequence[BookStats],
        is_member: Callable[[], bool],
        mqtt: MqttPublisher | None,
        clock_ns: Callable[[], int] = time_ns,
    ) -> None:
        self._books = books
        self._is_member = is_member
        self._mqtt = mqtt
        self._clock_ns = clock_ns

    def collect(self) -> Iterable[Metric]:
        families = {
            name: Metric(NAMESPACE + name, meaning, type)
            for type, names in (("counter", COUNTERS), ("histogram", HISTOGRAMS), ("gauge", GAUGES))
            for name, meaning in names.items()
        }
        pace = Pace()
        for family in families.values():
            family.samples = PacedList(pace)
        for name, labels, value in pace.through(self._samples()):
            family = families[name]
            if isinstance(value, Histogram):
                _add_histogram(family, labels, value)
            else:
                family.add_sample(family.name + "_total" * (name in COUNTERS), labels, value)
        return [family for family in families.values() if family.samples]

    def _samples(self) -> Iterator[Sample]:
        now_ns = self._clock_ns()
        yield "group_member", {}, self._is_member()
        for stats in self._books:
            yield from _pipeline(stats, now_ns)
            if stats.owned and (view := stats.view):
                yield from _indices(view, stats.feed_time_ns(now_ns) if stats.wall_clock else view.clock_ns)
                yield from _side_prices(view, stats.last_levels)
        if mqtt := self._mqtt:
            yield "mqtt_connected", {}, mqtt.connected
            yield "mqtt_queued_messages", {}, mqtt.queued
            yield "mqtt_sent_messages", {}, mqtt.sent
            yield "mqtt_denied_messages", {}, mqtt.denied
            yield "mqtt_dropped_messages", {}, mqtt.dropped
            yield "mqtt_failures", {}, mqtt.failures


def _add_histogram(family: Metric, labels: Labels, histogram: Histogram) -> None:
    counts = list(accumulate(histogram.counts.copy()))
    for bound, count in zip([*map(str, histogram.bounds), "+Inf"], counts, strict=True):
        family.add_sample(f"{family.name}_bucket", labels | {"le": bound}, count)
    family.add_sample(f"{family.name}_count", labels, counts[-1])
    family.add_sample(f"{family.name}_sum", labels, histogram.sum)


def _pipeline(stats: BookStats, now_ns: int) -> Iterator[Sample]:
    book = {"book": stats.book.name}
    yield "book_assigned", book, stats.assigned
    yield "book_running", book, stats.owned
    yield "book_unowned", book, stats.is_unowned
    yield "book_edit_refused", book, bool(stats.refusal)
    yield "book_file_outdated", book, stats.has_older_file
    yield "book_given_up", book, bool(stats.fault)
    yield "book_failures", book, stats.failures
    yield "requests_refused", book, stats.refused_requests
    yield "consumed_messages", book, stats.consumed_messages
    yield "decoded_events", book, stats.decoded_events
    yield "sequenced_events", book, stats.released_events
    yield "late_events", book, stats.applied_late
    yield "applied_ticks", book, stats.applied_ticks
    yield "level_updates", book, stats.level_updates
    yield "journal_written_bytes", book, stats.journal_bytes
    yield "publication_delay_seconds", book, stats.delay
    for step, histogram in stats.steps.items():
        yield "step_duration_seconds", book | {"step": step}, histogram
    for name, label, counts in (
        ("rejected_events", "reason", stats.rejected),
        ("skipped_events", "reason", stats.skipped),
        ("published_messages", "type", stats.published),
        ("doubted_messages", "reason", stats.doubted),
    ):
        yield from ((name, book | {label: key}, count) for key, count in dict(counts).items())
    if (late_s := overdue_s(stats, now_ns)) is not None:
        yield "book_overdue_seconds", book, late_s
    if stats.assigned:
        yield "schema_registry_down", book, stats.registry_down
        yield "book_progress_age_seconds", book, monotonic() - stats.progressed_at
    if stats.owned:
        yield "book_gaps", book, stats.gaps
        late_since = stats.late_input_since
        yield "late_input_waiting_seconds", book, monotonic() - late_since if late_since else 0
        held = stats.view.held_since_ns if stats.view else ()
        book_ns = stats.view.clock_ns if stats.view and not stats.wall_clock else stats.feed_time_ns(now_ns)
        yield "held_closes", book, len(held)
        yield "held_close_age_seconds", book, max(book_ns - min(held, default=book_ns), 0) / SECOND_NS
        yield "requests_waiting", book, stats.waiting_requests
        for source, count in stats.symbols_on_backup.items():
            yield "failover_symbols", book | {"source": source}, count
        yield "waiting_events", book, stats.waiting_events
        yield "state_bytes", book, stats.state_bytes
        for (topic, partition), behind in dict(stats.lag).items():
            yield "consumer_lag_messages", book | {"topic": topic, "partition": str(partition)}, behind


def _indices(view: FrozenView, now_ns: int) -> Iterator[Sample]:
    book = {"book": view.book.name}
    yield "book_clock_timestamp_seconds", book, view.clock_ns / SECOND_NS
    yield "book_stale_after_seconds", book, view.session.stale_after
    phases = {venue: phase_at(own_schedule(venue.schedule.hours), view.clock_ns) for venue in view.book.venues}
    names = Counter(venue.name for venue in phases)
    for venue, phase in phases.items():
        name = venue.name if names[venue.name] == 1 else f"{venue.name}, {venue.place}"
        yield "venue_phase", book | {"venue": name, "phase": phase}, 1
    rate_ages_s: dict[str, float] = {}
    for position, (id, shown) in enumerate(zip(view.book.indices, view.shown(), strict=True)):
        labels = book | {"index": id}
        yield "index_phase", labels | {"phase": view.phases[position]}, 1
        yield from ((name, labels, value) for name, value in _index(view, position, id, shown, now_ns))
        ages_s = {each: max(now_ns - view.rates[each].ts_ns, 0) / SECOND_NS for each in _rates_in_use(view, id)}
        if ages_s and view.phases[position] != "ended":
            yield "index_rate_age_seconds", labels, max(ages_s.values())
            rate_ages_s |= ages_s
    yield from (("rate_age_seconds", book | {"symbol": symbol}, age_s) for symbol, age_s in rate_ages_s.items())


def _index(view: FrozenView, position: int, id: str, shown: Shown, now_ns: int) -> Iterator[tuple[str, float]]:
    phase = view.phases[position]
    _, shown_ns, level, _, status = shown
    if status:
        yield "index_level", level
        yield "index_published_timestamp_seconds", shown_ns / SECOND_NS
    if status in ("official", "last_price") and phase != "ended":
        yield "index_close_official", status == "official"
    if phase in ("live", "triggered", "blackout"):
        note = view.book.notes.get(id)
        if (since_ns := _trading_since_ns(view, note)) is not None:
            yield "index_price_age_seconds", max(now_ns - max(int(view.priced_ns[position]), since_ns), 0) / SECOND_NS
        if note and note.proxy:
            yield "note_proxy_age_seconds", max(now_ns - view.proxy_ns.get(id, view.session.open_ns), 0) / SECOND_NS
    if phase in ("triggered", "blackout"):
        yield "index_resumes_timestamp_seconds", view.resetting[id][-1] / SECOND_NS
    if phase in ("live", "break") and isinstance(terms := view.openings[id].terms, Geared) and terms.trigger:
        yield "index_trigger_ratio", terms.trigger / 100
        yield "index_trigger_distance_ratio", terms.trigger / 100 - terms.adverse_move(float(view.prices[position]))


def _trading_since_ns(view: FrozenView, note: Note | None) -> int | None:
    """Returns since when an index's prices should have been ticking. None while a note's venue does not trade."""
    venue = view.book.venue_of.get(note.underlying) if note else None
    if venue is None:
        return view.session.open_ns
    stretches = own_schedule(venue.schedule.hours).session_from(view.clock_ns).stretches
    return next((max(start, view.session.open_ns) for start, end in stretches if start <= view.clock_ns <= end), None)


def _side_prices(view: FrozenView, last_levels: Mapping[str, Message]) -> Iterator[Sample]:
    """How the indices stand to the prices that they are held against. A level counts only while it is the newest."""
    for (id, index), shown, phase in zip(view.book.indices.items(), view.shown(), view.phases, strict=True):
        labels = {"book": view.book.name, "index": id}
        level = last_levels.get(id, {}) if phase in ("live", "triggered", "break") else {}
        if isinstance(index, Note) and index.disparity_limit:
            yield "note_disparity_limit_ratio", labels, index.disparity_limit / 100
        if "disparity" in level:
            yield "note_disparity_ratio", labels, level["disparity"] / 100
        if "fair_value" in level:
            yield "note_fair_value", labels, level["fair_value"]
        if "fair_disparity" in level:
            yield "note_fair_disparity_ratio", labels, level["fair_disparity"] / 100
        theirs = view.closing_prices.get(index.compare_with or "")
        if theirs and phase == "closed" and shown.status in ("official", "last_price"):
            yield "index_provider_gap_bp", labels, _BASIS_POINTS * (shown.level / theirs.value - 1)
        elif "gap_bp" in level:
            yield "index_provider_gap_bp", labels, level["gap_bp"]


def _rates_in_use(view: FrozenView, id: str) -> list[str]:
    """A rate without any value has no age. It halts the index, and shows as that."""
    try:
        return [symbol for symbol in view.book.indices[id].rates_on(view.day) if symbol in view.rates]
    except HaltError:
        return []
