"""A replay as a picture: a panel an index, with its underlying, and with triggers, blackouts and resets marked."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from math import ceil, isnan, nan
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from engine.book.book import Book
from engine.definitions.instants import to_datetime
from engine.errors import GearingError
from engine.methods.note import Note
from publishers.files import Write
from publishers.plot.canvas import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    RED,
    VIOLET,
    DateAxis,
    add_title_and_legend,
    picture_file,
    scale_levels,
)
from publishers.plot.series import PlotData, Point, Series
from publishers.text import printable

MAX_PANELS = 12
_NIGHT = 0.06
"""The gap between two trading days, as a share of one."""
_MARKS = {
    "trigger": ("trigger", "v", AMBER),
    "trigger_ignored": ("trigger ignored", "x", AMBER),
    "reset": ("reset", "D", GREEN),
    "terminated": ("ended", "X", RED),
    "split": ("split", "s", VIOLET),
    "adjustment": ("split or distribution", "s", VIOLET),
    "final_value": ("final value", "*", GREEN),
    "restated": ("restated", "P", RED),
}


@contextmanager
def plot_file(path: Path, book: Book) -> Iterator[Write]:
    """Gives the function to call with each list of messages, and draws at the end."""
    data = PlotData(book)
    with picture_file(path, lambda: draw(book, data)):
        yield data.add


def draw(book: Book, data: PlotData) -> Figure:
    chosen = data.most_eventful(MAX_PANELS)
    if not chosen:
        raise GearingError("--plot: the replay gave no level or close to draw. Give events from after the base date.")
    columns = ceil(len(chosen) / 4)
    rows = ceil(len(chosen) / columns)
    figure = Figure(figsize=(5 + 4.5 * columns, 1.1 + max(1.9 * rows, 3.4)), layout="constrained")
    days = sorted(data.days)
    axis = _TradingTime(book, days) if data.is_intraday else _Dates(days)
    for number, series in enumerate(chosen):
        panel = figure.add_subplot(rows, columns, number + 1)
        _draw_panel(panel, book, series, axis)
        axis.label(panel, max_ticks=10 if columns == 1 else 6)

    span = str(days[0]) if len(days) == 1 else f"{days[0]} to {days[-1]}"
    title = f"{book.name}, {span}" + (f", {book.schedule.zone} time" if data.is_intraday else ", closes")
    if len(chosen) < len(book.indices):
        title += f" ({len(chosen)} of {len(book.indices):,} indices)"
    add_title_and_legend(figure, title)
    return figure


class _TradingTime:
    """Each trading day spans 0 to 1 after its number, so that nights and weekends take no room."""

    def __init__(self, book: Book, days: Sequence[date]) -> None:
        sessions = [book.schedule.session(day) for day in days]
        zone = book.schedule.zone
        self._hours = {each.date: (to_datetime(each.open_ns, zone), to_datetime(each.close_ns)) for each in sessions}
        self._breaks = [(each.date, to_datetime(start_ns)) for each in sessions for start_ns, _ in each.breaks]
        self._starts = {day: number * (1 + _NIGHT) for number, day in enumerate(days)}

    def place(self, day: date, ts: datetime) -> float:
        opens, closes = self._hours[day]
        return self._starts[day] + min(max((ts - opens) / (closes - opens), 0.0), 1.0)

    def line(self, series: Series) -> list[Point]:
        """Returns the levels, broken overnight, in breaks and in blackouts, where nothing was published."""
        gaps = series.pauses()
        gaps += [Point(day, closes, nan, nan) for day, (_, closes) in self._hours.items()]
        gaps += [Point(day, start, nan, nan) for day, start in self._breaks]
        return sorted([*series.levels(), *gaps], key=lambda point: point.ts)

    def label(self, panel: Any, max_ticks: int) -> None:
        if len(self._hours) > 2:
            days = list(self._starts)[:: ceil(len(self._starts) / max_ticks)]
            panel.set_xticks([self._starts[day] for day in days], [f"{day:%d %b}" for day in days])
            return
        left, right = panel.get_xlim()
        opens, closes = next(iter(self._hours.values()))
        shown = (closes - opens) * (right - left)
        step = next((m for m in (1, 5, 15, 30, 60, 120, 180, 360) if shown / timedelta(minutes=m) <= max_ticks), 720)
        ticks = {}
        for day, (opens, closes) in self._hours.items():
            midnight = datetime.combine(opens.date(), time(), opens.tzinfo)
            moments = [midnight + timedelta(minutes=minutes) for minutes in range(0, 2 * 1440, step)]
            # A time just before the close would run into the next day's first.
            last = closes if day == max(self._hours) else closes - timedelta(minutes=step / 2)
            for number, moment in enumerate(m for m in moments if opens <= m <= last):
                dated = number == 0 and len(self._hours) > 1
                ticks[self.place(day, moment)] = f"{moment:%H:%M}" + f"\n{day:%d %b}" * dated
        panel.set_xticks(list(ticks), list(ticks.values()))
        panel.set_xlim(left, right)


class _Dates(DateAxis):
    """For a replay that is drawn from its closes."""

    def line(self, series: Series) -> list[Point]:
        return series.closes()


def _draw_panel(panel: Any, book: Book, series: Series, axis: _TradingTime | _Dates) -> None:
    index = book.indices[series.id]
    points = axis.line(series)
    places = [axis.place(point.day, point.ts) for point in points]
    underlying = getattr(index, "underlying", None)
    leverage = getattr(index, "leverage", None)
    about = f"{leverage:g}x {underlying}" if leverage else str(type(index).__struct_config__.tag)
    about += f" on {underlying}" if isinstance(index, Note) else ""
    panel.set_title(printable(f"{series.id}: {about}"))
    panel.grid()

    levels = [point.level for point in points]
    panel.plot(places, levels, color=BLUE, linewidth=1.4, label="level")
    if not all(isnan(point.fair_value) for point in points):
        panel.plot(places, [point.fair_value for point in points], color=AMBER, linewidth=1, label="fair value")
    scale_levels(panel, levels, BLUE)
    if isinstance(axis, _TradingTime) or len(points) < 30:
        closes = [close for close in series.closes() if close.level]
        at = [axis.place(close.day, close.ts) for close in closes]
        panel.plot(at, [close.level for close in closes], "o", color=BLUE, markersize=4, label="close" if at else None)
    prices = [point.underlying for point in points]
    if not all(map(isnan, prices)):
        behind = panel.twinx()
        behind.plot(places, prices, color=GREY, linewidth=1, label="underlying (right)")
        scale_levels(behind, prices, "#6b7177")
        behind.margins(y=0.3)  # with equal margins a long index would hide its underlying exactly
        panel.set(zorder=behind.get_zorder() + 1, facecolor="none")
    _mark(panel, series, axis, [(place, level) for place, level in zip(places, levels, strict=True) if level >= 0])


def _mark(panel: Any, series: Series, axis: _TradingTime | _Dates, line: list[tuple[float, float]]) -> None:
    for day, ts, notice in series.marks():
        type, place = notice["type"], axis.place(day, ts)
        if type != "blackout":
            label, marker, color = _MARKS[type]
            # A trigger carries no level, so it is marked on the first one published from then on.
            level = next((level for at, level in line if at >= place), line[-1][1] if line else nan)
            level = 0 if type == "terminated" else level
            panel.plot(place, level, marker, color=color, markersize=7, label=label, zorder=3)
        elif isinstance(axis, _TradingTime):
            end = axis.place(day, datetime.fromisoformat(notice["resumes_at"]))
            label = "blackout, as restated" if "revision" in notice else "blackout (no levels)"
            panel.axvspan(place, end, color=VIOLET, alpha=0.15 if "revision" in notice else 0.3, lw=0, label=label)
