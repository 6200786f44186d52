"""The Grafana dashboards. After an edit, write their JSON with `python deploy/grafana/build.py`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, statetimeline, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as models

SOURCE = models.DataSourceRef("prometheus", "prometheus")
BOOK, INDEX = 'book=~"$book"', 'book=~"$book", index=~"$index"'
PHASES = {
    "waiting": ("not started", "#6e7079"),
    "closed": ("closed", "#44474e"),
    "live": ("live", "green"),
    "break": ("break", "#6e7079"),
    "triggered": ("triggered", "yellow"),
    "blackout": ("BLACKOUT (planned)", "blue"),
    "halted": ("HALTED", "red"),
    "ended": ("ENDED", "dark-red"),
}
"""Red is kept for what has gone wrong. A blackout has not."""
VENUE_PHASES = ("closed", "live", "break")

Queries = Mapping[str, str]
"""PromQL by legend."""


def indices() -> dashboard.Dashboard:
    def by_index(metric: str, among: str = "") -> str:
        return f"max by (book, index) (gearing_index_{metric}{{{INDEX}{among}}})"

    def in_phase(phase: str) -> str:
        return by_index("phase", f', phase="{phase}"')

    def count_in(phases: str) -> str:
        return f'count(gearing_index_phase{{{INDEX}, phase=~"{phases}"}}) or vector(0)'

    def each(query: str) -> Queries:
        return {"{{index}}": query}

    phase_number = " or ".join(f"{in_phase(phase)} * {number}" for number, phase in enumerate(PHASES))
    timeline = _timeline("Phase", each(phase_number), list(PHASES.values()), 24, 7).description(
        "Blue is a blackout: a planned pause while a reset's average is taken. A gap is an outage."
    )
    resumes = each(f"{by_index('resumes_timestamp_seconds')} * 1000")
    published = each(f"{by_index('published_timestamp_seconds')} * 1000")
    events = f'sum by (type) (increase(gearing_published_messages_total{{{BOOK}, type!="level"}}[$__rate_interval]))'
    closes = _stat("Close", each(by_index("close_official")), 12).no_value("trading")
    doubted = f"sum by (reason) (increase(gearing_doubted_messages_total{{{BOOK}}}[$__rate_interval]))"
    disparity = {
        "{{index}}": f"max by (book, index) (gearing_note_disparity_ratio{{{INDEX}}})",
        "{{index}} limit": f"max by (book, index) (gearing_note_disparity_limit_ratio{{{INDEX}}})",
    }
    fair_value = {
        "{{index}} fair value": f"max by (book, index) (gearing_note_fair_value{{{INDEX}}})",
        "{{index}}": f"{by_index('level')} and on (book, index) gearing_note_proxy_age_seconds",
    }
    disparity["{{index}} over fair value"] = f"max by (book, index) (gearing_note_fair_disparity_ratio{{{INDEX}}})"
    proxy_age = each(f"max by (book, index) (gearing_note_proxy_age_seconds{{{INDEX}}})")
    venue_phase = " or ".join(
        f'max by (book, venue) (gearing_venue_phase{{{BOOK}, phase="{phase}"}}) * {number}'
        for number, phase in enumerate(VENUE_PHASES)
    )
    venues = _timeline(
        "Notes: other markets", {"{{venue}}": venue_phase}, [PHASES[each] for each in VENUE_PHASES], 8, 8
    )
    redemptions = f'sum(increase(gearing_published_messages_total{{{BOOK}, type="redemption"}}[1d]))'
    return _dashboard(
        "indices",
        ("book", "index"),
        _overdue(),
        _stat("Live", {"": count_in("live")}, 3, "green"),
        _stat("Resetting (planned)", {"": count_in("triggered|blackout")}, 4, "text", (1, "blue")),
        _stat("Levels resume at", resumes, 7, "blue").unit("dateTimeAsIso").no_value("no reset under way"),
        _stat("Halted or ended", {"": count_in("halted|ended")}, 4, "green", (1, "red")),
        timeline,
        _stat("Last published level", each(by_index("level")), 12).unit("locale"),
        _stat("Published at", published, 12).unit("dateTimeAsIso"),
        _chart("Level (none in a blackout)", each(f"{by_index('level')} unless {in_phase('blackout')}"), "locale", 12),
        _chart("Move left before the trigger", each(by_index("trigger_distance_ratio")), "percentunit", 12),
        _chart("Age of prices", each(by_index("price_age_seconds")), "s"),
        _chart("Age of the oldest rate", each(by_index("rate_age_seconds")), "s"),
        _chart("Opens, closes and notices", {"{{type}}": f"{events} > 0"}, "short"),
        closes.mappings(_names([("last price", "yellow"), ("official", "green")])),
        _stat("Gaps ahead in the book", _by_book(f"gearing_book_gaps{{{BOOK}}}", "max"), 12, "green", (1, "yellow")),
        _chart("Messages on suspect input", {"{{reason}}": doubted}, "short"),
        _chart("Late input waiting", _by_book(f"gearing_late_input_waiting_seconds{{{BOOK}}}", "max"), "s"),
        _chart("Gap to the provider, in basis points", each(by_index("provider_gap_bp")), "short"),
        _chart("Notes: market price over value", disparity, "percentunit", 16),
        _stat("Notes: redemption notices in a day", {"": redemptions}, 8, "green", (0.5, "red")).decimals(0),
        venues.description("A shut market is no fault: its notes stand on its last price."),
        _chart("Notes: fair value and level", fair_value, "locale"),
        _chart("Notes: age of the proxy", proxy_age, "s"),
    )


def pipeline() -> dashboard.Dashboard:
    def rate(counter: str, by: str = "") -> str:
        return f"sum by ({by}) (rate(gearing_{counter}{{{BOOK}}}[$__rate_interval]))"

    def gauge(name: str) -> Queries:
        return _by_book(f"gearing_{name}{{{BOOK}}}")

    def delay(share: float) -> str:
        # A wide window: there is one observation a minute.
        buckets = f"sum by (le) (rate(gearing_publication_delay_seconds_bucket{{{BOOK}}}[10m]))"
        return f"histogram_quantile({share}, {buckets})"

    flow = {
        "messages consumed": rate("consumed_messages_total"),
        "events decoded": rate("decoded_events_total"),
        "events sequenced": rate("sequenced_events_total"),
        "applied late": rate("late_events_total"),
        "ticks applied": rate("applied_ticks_total"),
        "levels recomputed": rate("level_updates_total"),
    }
    slowest = f"histogram_quantile(0.99, {rate('step_duration_seconds_bucket', 'step, le')})"
    failures = f"sum(increase(gearing_book_failures_total{{{BOOK}}}[1h]))"
    mqtt = {
        "sent a second": "sum(rate(gearing_mqtt_sent_messages_total[$__rate_interval]))",
        "refused a second": "sum(rate(gearing_mqtt_denied_messages_total[$__rate_interval]))",
        "dropped a second": "sum(rate(gearing_mqtt_dropped_messages_total[$__rate_interval]))",
        "failures a second": "sum(rate(gearing_mqtt_failures_total[$__rate_interval]))",
        "queued": "sum(gearing_mqtt_queued_messages)",
    }
    connected = _stat("MQTT", {"": "min(gearing_mqtt_connected)"}, 4).no_value("not used")
    return _dashboard(
        "pipeline",
        ("book",),
        _overdue(),
        _stat("Owners", gauge("book_running"), 6, "red", (1, "green")),
        _stat("Workers", {"": "sum(gearing_group_member)"}, 4, "red", (1, "green")),
        _stat("Failures in the last hour", {"": failures}, 4, "green", (1, "yellow")).decimals(0),
        connected.mappings(_names([("down", "red"), ("connected", "green")])),
        _stat("Workers whose edit is refused", gauge("book_edit_refused"), 8, "green", (1, "yellow")),
        _stat("Workers with an older file", gauge("book_file_outdated"), 8, "green", (1, "yellow")),
        _stat("Workers that gave the book up", gauge("book_given_up"), 8, "green", (1, "red")),
        _chart("Minute boundary to commit", {"median": delay(0.5), "99th percentile": delay(0.99)}, "s"),
        _chart("Through each step, a second", flow, "short"),
        _chart("Published, a second", {"{{type}}": rate("published_messages_total", "type")}, "short"),
        _chart("Consumer lag, in messages", gauge("consumer_lag_messages"), "short"),
        _chart("Waiting in the sequencer", gauge("waiting_events"), "short"),
        _chart("Time since progress", _by_book(f"gearing_book_progress_age_seconds{{{BOOK}}}", "max"), "s"),
        _chart("Rejected, a second", {"{{reason}}": rate("rejected_events_total", "reason")}, "short"),
        _chart("Skipped, a second", {"{{reason}}": rate("skipped_events_total", "reason")}, "short"),
        _chart("MQTT", mqtt, "short"),
        _chart(
            "Share of time in each step", {"{{step}}": rate("step_duration_seconds_sum", "step")}, "percentunit", 12
        ),
        _chart("Step time, 99th percentile", {"{{step}}": slowest}, "s", 12),
        _chart("Saved state", gauge("state_bytes"), "bytes", 6),
        _chart("Journal", {"{{book}}": rate("journal_written_bytes_total", "book")}, "Bps", 6),
        _chart("CPU", {"{{instance}}": "rate(gearing_process_cpu_seconds_total[$__rate_interval])"}, "percentunit", 6),
        _chart("Memory", {"{{instance}}": "gearing_process_resident_memory_bytes"}, "bytes", 6),
    )


def _overdue() -> stat.Panel:
    on_time = models.RangeMap(
        models.DashboardRangeMapOptions(0, 5, models.ValueMappingResult(text="on time", color="green"))
    )
    return (
        _stat("Publication", _by_book(f"gearing_book_overdue_seconds{{{BOOK}}}", "min"), 6, "yellow", (30, "red"))
        .description("How late the next level is. It stays on time in a blackout, a break, overnight and on holidays.")
        .unit("s")
        .mappings([on_time])
        .no_value("NO OWNER")
    )


def _by_book(series: str, combine: str = "sum") -> Queries:
    return {"{{book}}": f"{combine} by (book) ({series})"}


def _panel(panel: Any, title: str, queries: Queries, width: int, height: int, instant: bool = False) -> Any:
    for letter, (legend, promql) in zip("ABCDEFGH", queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).expr(promql).legend_format(legend or title)
        panel.with_target(query.instant() if instant else query.range())
    return panel.title(title).datasource(SOURCE).span(width).height(height)


def _stat(title: str, queries: Queries, width: int, color: str = "text", *steps: tuple[float, str]) -> stat.Panel:
    """The value now: an instant query, so that what has gone does not linger."""
    colors = [models.Threshold(value, name) for value, name in ((None, color), *steps)]
    panel: stat.Panel = _panel(stat.Panel(), title, queries, width, 4, instant=True)
    return (
        panel.thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(colors))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .text_mode(options.BigValueTextMode.VALUE if "" in queries else options.BigValueTextMode.VALUE_AND_NAME)
        .graph_mode(options.BigValueGraphMode.NONE)
    )


def _chart(title: str, queries: Queries, unit: str, width: int = 8) -> timeseries.Panel:
    panel: timeseries.Panel = _panel(timeseries.Panel(), title, queries, width, 8)
    legend = common.VizLegendOptions().show_legend(True).placement(options.LegendPlacement.BOTTOM)
    return panel.unit(unit).legend(legend.display_mode(options.LegendDisplayMode.LIST))


def _timeline(title: str, queries: Queries, states: Sequence[tuple[str, str]], width: int, height: int) -> Any:
    """A band of colour for each series, whose values are places in `states`."""
    return (
        _panel(statetimeline.Panel(), title, queries, width, height)
        .color_scheme(dashboard.FieldColor().mode(models.FieldColorModeId.FIXED).fixed_color("text"))
        .mappings(_names(states))
        .merge_values(True)
        .legend(common.VizLegendOptions().show_legend(False))
    )


def _names(by_number: Sequence[tuple[str, str]]) -> list[Any]:
    """Words and a colour for 0, 1, 2 and so on."""
    return [models.ValueMap({str(n): models.ValueMappingResult(*shown) for n, shown in enumerate(by_number)})]


def _dashboard(name: str, variables: Sequence[str], *panels: Any) -> dashboard.Dashboard:
    board = (
        dashboard.Dashboard(f"Gearing: {name}")
        .uid(f"gearing-{name}")
        .tags(["gearing"])
        .refresh("5s")
        .time("now-1h", "now")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(dashboard.DashboardLink("Gearing").type(models.DashboardLinkType.DASHBOARDS).tags(["gearing"]))
    )
    sources = {"book": "gearing_book_running", "index": f"gearing_index_phase{{{BOOK}}}"}
    for label in variables:
        board.with_variable(
            dashboard.QueryVariable(label)
            .datasource(SOURCE)
            .query(f"label_values({sources[label]}, {label})")
            .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
            .multi(True)
            .include_all(True)
            .all_value(".+")
            .current(models.VariableOption(True, "All", "$__all"))
        )
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board


def rendered() -> dict[str, str]:
    """JSON by file name."""
    boards = {f"{make.__name__}.json": make().build() for make in (indices, pipeline)}
    return {name: json.dumps(board, cls=JSONEncoder, indent=1, sort_keys=True) + "\n" for name, board in boards.items()}


if __name__ == "__main__":
    for name, text in rendered().items():
        (Path(__file__).parent / "dashboards" / name).write_text(text)
