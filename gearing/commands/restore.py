"""`gearing restore`: puts a backup on a cluster or a prefix that does not have its book."""

from pathlib import Path
from typing import Annotated

import typer

from gearing.commands.asking import Remark, Yes, checked_reason, confirmed
from gearing.commands.options import DEFAULT_PREFIX, Kafka, Prefix
from gearing.commands.terminal import remark


def restore(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A file of `gearing backup`.", show_default=False)],
    kafka: Kafka,
    prefix: Prefix = DEFAULT_PREFIX,
    partitions: Annotated[
        int,
        typer.Option(
            envvar="GEARING_PARTITIONS", min=1, max=1000, help="The partitions of each topic that it creates."
        ),
    ] = 1,
    reason: Remark = "",
    yes: Yes = False,
) -> None:
    """Put a backup on an empty cluster or prefix, and say from when to send the input again."""
    import asyncio
    import sys

    from engine.definitions.instants import SECOND_NS, rfc3339
    from gearing.commands.logs import start_logging
    from gearing.kafka.connection import Connection
    from gearing.kafka.provision import provision, reaching
    from gearing.kafka.topics import Topics
    from gearing.live.control import login_and_host
    from gearing.live.settings import Settings
    from gearing.live.world import World
    from gearing.recovery.backup_file import BackupFile
    from gearing.recovery.restoring import Restoring, input_needed
    from publishers.text import printable

    start_logging()
    connection, topics = Connection.from_environment(kafka), Topics(prefix)
    restoring = Restoring(BackupFile(path), topics, login_and_host(), checked_reason(reason, is_required=False) or None)
    book, contents = restoring.book, restoring.backup.contents
    taken = rfc3339(contents.taken_ns // SECOND_NS * SECOND_NS)
    # It overwrites nothing, so a script is not asked.
    question = f"Restore {printable(book.name)}, as of {taken}, under the prefix {prefix} at {printable(kafka)}?"
    if sys.stdin.isatty() and not confirmed(question, yes):
        return

    async def put() -> None:
        async with reaching(connection):
            needed = topics.settings([book])
            await provision(connection, needed, dict.fromkeys(needed.keys() - {topics.control(book)}, partitions))
            await restoring.run(World(book, Settings(connection, topics), poll_ms=10))

    asyncio.run(put())
    remark(
        [
            f"restored {book.name} under the prefix {prefix}, as of commit {contents.commit}, backed up at {taken}",
            f"send {input_needed(restoring.saved)} again, to {', '.join(topics.inputs(book))}: all that was stamped "
            "or sent since then. You may start earlier, since nothing counts twice.",
            "then start the producers and `gearing run`, and repeat any edit, restatement or suspension made since "
            "the backup.",
        ]
    )
