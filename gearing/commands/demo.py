"""`gearing demo`: the whole pipeline on a made-up trading day."""

import logging
from typing import Any

NEXT_STEPS = """
Every price was made up. SX5TS reset when its underlying passed +50%, and SX5T2S at +25%.
The note ETN_2X traded away from its value for a while, and was restated when the exchange corrected its close.
While Europe was shut, a future gave the note ETN_EU_SHORT a fair value. Try next:

  {gearing} init stoxx                   a ready book and this day's ticks (also etn, hang-seng, kis, gsci)
  {gearing} replay stoxx.toml stoxx-sample.csv --plot day.png
  {gearing} explain stoxx.toml stoxx-sample.csv --index SX5TS --at 2024-01-04

To go from your own prices to a live level, follow docs/guides/tutorial.md."""


_TOLD_IN_FULL = ("SX5TS", "ETN_EU_SHORT")
_FRAME_S, _FRAME_ON_A_TERMINAL_S = 0.2, 0.7
"""On a terminal the day takes long enough for the user to open the board."""


def _tells_the_story(message: dict[str, Any]) -> bool:
    """When piped, the demo prints two indices' mornings, every notice but the opens, and all closes."""
    if message["type"] == "level":
        is_morning = message["ts"][11:13] in ("00", "01", "02", "08", "09", "10")  # in Seoul or in Frankfurt
        return bool(message["index"] in _TOLD_IN_FULL and is_morning)
    return message["type"] not in ("open", "latest")


def demo() -> None:
    """Watch the service calculate a made-up day, here and in a browser. It needs no Kafka, Docker or Java."""
    import asyncio
    import shutil
    import sys

    print("Starting an embedded broker and the service. The first run is slower, because it compiles.", file=sys.stderr)

    from contextlib import suppress

    from engine.errors import ServiceError
    from gearing.commands.logs import start_logging
    from gearing.commands.serve import DEFAULT_PORT
    from gearing.demo import PlayDay, demo_books, run
    from publishers.terminal.board import Board, showing
    from publishers.web.guard import Access
    from publishers.web.server import Listener, bind

    start_logging(logging.ERROR)
    books = demo_books()
    board = Board("Gearing demo: a made-up day", zones={book.name: book.schedule.zone for book in books})
    for book in books:
        for id in book.indices:
            board.row(book.name, id)
    try:
        listener = Listener(bind("127.0.0.1", DEFAULT_PORT), Access())
    except ServiceError:
        listener = Listener(bind("127.0.0.1", 0), Access())
    is_on_a_terminal = sys.stdout.isatty()

    async def script(play_day: PlayDay) -> None:
        print(f"\nThe board is at {listener.url}\n", flush=True)
        with showing(board, level_every_s=3600, is_printed=_tells_the_story) as show:
            await play_day(show, _FRAME_ON_A_TERMINAL_S if is_on_a_terminal else _FRAME_S)
        # `make demo` runs it from a virtual environment that is not on the PATH.
        is_on_path = shutil.which("gearing") or sys.argv[0].endswith(".py")
        print(NEXT_STEPS.format(gearing="gearing" if is_on_path else sys.argv[0]))
        if is_on_a_terminal:
            print(f"\nThe board stays at {listener.url} until you press Ctrl-C.", flush=True)
            await asyncio.Event().wait()

    with listener.socket, suppress(KeyboardInterrupt):
        asyncio.run(run(books, listener, script))
