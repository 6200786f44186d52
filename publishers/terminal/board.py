"""A desk's board: one row an index, then the newest notices. Drawn live on a terminal, printed as lines when piped."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, tzinfo
from threading import Lock

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.table import Table
from rich.text import Text

from engine.messages.sentences import describe
from engine.messages.types import Message
from publishers.terminal.board_row import FAULT, PLANNED, WARNING, BoardRow
from publishers.terminal.restatements import marked
from publishers.text import printable

MAX_NOTICES = 10
BLACKOUT_NOTE = "A blackout is planned, not an outage: prices are being gathered for a reset."
_TREND_FROM_WIDTH = 100
_BARS = "▁▂▃▄▅▆▇█"
_NOTICE_STYLES = {
    "trigger": "yellow",
    "blackout": "bright_blue",
    "reset": "green",
    "halted": "red",
    "terminated": "red",
    "restated": "yellow",
    "disparity": "yellow",
    "redemption": "red",
    "adjustment": "yellow",
    "final_value": "yellow",
}

Show = Callable[[Sequence[Message]], None]


class Board:
    """Takes messages, and draws itself when rich prints it."""

    def __init__(
        self,
        title: str,
        zone: tzinfo | None = None,
        zones: Mapping[str, tzinfo] | None = None,
        now: Callable[[], datetime] | None = None,
    ) -> None:
        """Times are in a book's entry of `zones`, or else in `zone`, or else in UTC. Give `now` where messages follow
        the wall clock, and levels that fail to come are flagged."""
        self.title = title
        self._zone, self._zones, self._now = zone or UTC, zones or {}, now
        self._books: dict[str, dict[str, BoardRow]] = {name: {} for name in self._zones}
        self._notices: deque[Message] = deque(maxlen=MAX_NOTICES)
        self._lock = Lock()  # rich draws on a thread of its own

    def add(self, messages: Sequence[Message]) -> None:
        with self._lock:
            for message in messages:
                self.row(message["book"], message["index"]).take(message)
                if message["type"] not in ("latest", "level", "open", "close"):
                    self._notices.append(message)

    def row(self, book: str, index: str) -> BoardRow:
        rows = self._books.setdefault(book, {})
        return rows.get(index) or rows.setdefault(index, BoardRow(book, index, self._zones.get(book, self._zone)))

    def state(self, row: BoardRow) -> tuple[str, str]:
        return row.state(self._now() if self._now else None)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        with self._lock:
            return list(self._draw(options.max_width, console.height))

    def _draw(self, width: int, height: int) -> RenderResult:
        zone = "each book's local time" if self._zones else f"times in {self._zone}"
        yield _line(self.title, "bold") + _line(f"  ({zone})", "dim")
        rows = [row for rows in self._books.values() for row in rows.values()]
        if not rows:
            yield _line("Waiting for the first message.", "dim")
            return
        planned = any(row.phase == "blackout" and self.state(row)[1] == PLANNED for row in rows)
        footer = [_line(BLACKOUT_NOTE, "bright_blue")] if planned else []
        room = max(height - 3 - len(footer), 2)  # the title, the headings and the cursor take a line each
        if len(rows) > room:
            footer.insert(0, _line(f"and {len(rows) - room + 1:,} more indices", "dim"))
            rows = self._most_urgent(rows, room - 1)
            room -= 1
        yield self._table(rows, width)
        room -= len(rows)
        if room > 3 and (footer or self._notices):
            yield Text()
            room -= 1
        yield from footer
        for notice, mark in marked(self._notices)[-room:] if room else ():
            row = self.row(notice["book"], notice["index"])
            words = f"{row.clock(notice['ts'])}  {row.index}  {mark}{describe(notice, row.zone)}"
            yield _line(words, "dim" if mark else _NOTICE_STYLES.get(notice["type"], "dim"))

    def _most_urgent(self, rows: list[BoardRow], count: int) -> list[BoardRow]:
        """Returns the rows that most need a desk's eye, in the board's order."""
        urgency = {PLANNED: 0, WARNING: 0, FAULT: 1}
        ranked = sorted(range(len(rows)), key=lambda number: urgency.get(self.state(rows[number])[1], 2))
        return [rows[number] for number in sorted(ranked[:count])]

    def _table(self, rows: list[BoardRow], width: int) -> Table:
        with_trend = width >= _TREND_FROM_WIDTH
        names = max(width - 57 - (17 if with_trend else 0), 12)
        book_width = min(max(len(row.book) for row in rows), names * 2 // 5)
        table = Table(box=None, padding=(0, 1, 0, 0), pad_edge=False, header_style="dim underline")
        table.add_column("Book", no_wrap=True, max_width=max(book_width, 4))
        table.add_column("Index", no_wrap=True, max_width=names - book_width)
        table.add_column("Level", no_wrap=True, justify="right", min_width=10)
        table.add_column("Day", no_wrap=True, justify="right", min_width=7)
        if with_trend:
            table.add_column("Trend", no_wrap=True, min_width=16)
        table.add_column("As of", no_wrap=True, min_width=8)
        # The state is cut short on a narrow terminal, so that it never squeezes a name or a level.
        index_width = min(max(len(row.index) for row in rows), names - book_width)
        taken = max(book_width, 4) + max(index_width, 5) + 31 + (17 if with_trend else 0)
        table.add_column("State", no_wrap=True, max_width=max(width - taken, 20))
        for number, row in enumerate(rows):
            first_of_book, change = number == 0 or rows[number - 1].book != row.book, row.change
            table.add_row(
                _line(row.book if first_of_book else "", "dim"),
                _line(row.index),
                Text(row.level_text, "dim" if row.phase in ("blackout", "halted") else "bold"),
                "" if change is None else Text(f"{change:+z.2%}", "red" if change < 0 else "green"),
                *([Text(_trend(row.trend), "cyan")] if with_trend else []),
                row.clock(row.level_ts),
                self._state_and_remark(row),
            )
        return table

    def _state_and_remark(self, row: BoardRow) -> Text:
        text, (remark, style) = _line(*self.state(row)), row.remark()
        return text + _line(f"  {remark}", style) if remark else text


@contextmanager
def showing(
    board: Board,
    level_every_s: float = 0,
    console: Console | None = None,
    is_printed: Callable[[Message], bool] = lambda _: True,
) -> Iterator[Show]:
    """Gives the function to call with each list of messages. When piped, each index prints at most one ordinary level
    for every `level_every_s` of event time; notices, closes and the level of a reset always print, unless
    `is_printed` says no."""
    console = console or Console()
    if console.is_terminal and not console.is_dumb_terminal:
        with Live(board, console=console, refresh_per_second=4):
            yield board.add
        return

    printed_at: dict[tuple[str, str], float] = {}

    def is_thinned(message: Message) -> bool:
        if message["type"] != "level" or message["status"] in ("reset", "terminated"):
            return False
        key, at = (message["book"], message["index"]), datetime.fromisoformat(message["ts"]).timestamp()
        if key in printed_at and at - printed_at[key] < level_every_s:
            return True
        printed_at[key] = at
        return False

    def print_lines(messages: Sequence[Message]) -> None:
        for message in messages:
            board.add([message])
            if is_printed(message) and not is_thinned(message):
                print(_plain_line(board, message), file=console.file)
        console.file.flush()

    yield print_lines


def _plain_line(board: Board, message: Message) -> str:
    row = board.row(message["book"], message["index"])
    ts = message.get("level_ts") or message["ts"]
    match message["type"]:
        case "latest":
            words = f"latest: {row.level_text or 'no level'} ({board.state(row)[0]})"
        case "level" | "close":
            words = f"{message['type']}: {row.number(message['level'])} ({message['status']})"
            words += f"  {remark}" if (remark := row.remark()[0]) else ""
        case "blackout" if "revision" not in message:
            words = f"{describe(message, row.zone)} (planned, not an outage)"
        case _:
            words = describe(message, row.zone)
    when = datetime.fromisoformat(ts).astimezone(row.zone).isoformat(" ", "seconds")
    return _line(f"{when}  {row.book}  {row.index}  {words}").plain


def _line(words: str, style: str = "") -> Text:
    """Returns one line as a Text, which rich never reads as markup."""
    return Text(printable(words).replace("\n", "\\n"), style, no_wrap=True, overflow="ellipsis")


def _trend(levels: Sequence[float]) -> str:
    if not levels:
        return ""
    low, span = min(levels), max(levels) - min(levels)
    return "".join(_BARS[round((level - low) / span * (len(_BARS) - 1)) if span else 0] for level in levels)
