"""`gearing backup`: writes all that a live book needs to go on after the loss of its cluster."""

from pathlib import Path
from typing import Annotated

import typer

from gearing.commands.options import DEFAULT_PREFIX, BookPath, Kafka, Prefix, check_out_is_no_input
from gearing.commands.terminal import remark


def backup(
    book_path: BookPath,
    kafka: Kafka,
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", envvar="GEARING_OUT", show_default=False, help="It appears whole or not at all."),
    ],
    prefix: Prefix = DEFAULT_PREFIX,
) -> None:
    """Save a live book's state and journal to a file, while it runs. `gearing restore` puts them on a new cluster."""
    import asyncio
    from time import time_ns

    from feeds.book_file import load_book
    from gearing.commands.logs import start_logging
    from gearing.kafka.connection import Connection
    from gearing.kafka.provision import reached
    from gearing.kafka.topics import Topics
    from gearing.live.store import Store
    from gearing.recovery.backing_up import back_up
    from gearing.recovery.restoring import input_needed

    start_logging()
    check_out_is_no_input(out, [book_path])
    store = Store(Connection.from_environment(kafka), Topics(prefix), load_book(book_path))
    taken = asyncio.run(reached(store.connection, back_up(store, out, time_ns())))
    name, size = store.book.name, out.stat().st_size
    lines = [
        f"wrote {out}: {name} as of commit {taken.commit}, {size:,} bytes, checksum {taken.checksum[:16]}",
        f"once restored, the book will need {input_needed(taken.saved)}",
    ]
    if taken.start.entry:
        lines.append(
            f"warning: {store.topics['journal']} has dropped the days before {taken.start.day}, so the backup lacks "
            "them. Keep the earlier backups, and keep that topic with retention.ms=-1."
        )
    remark(lines)
