"""Fills the store from files: the messages that `gearing replay --out` wrote, or exported journals."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

import orjson

from engine.errors import InputError
from engine.messages.encoding import json_bytes
from feeds.journal_file import journal_among, read_journal
from feeds.message_file import NOT_A_MESSAGE, read_messages
from publishers.history.lines import runs_of
from publishers.history.series import Origin
from publishers.history.store import Store

_BATCH_MESSAGES = 50_000


def load(store: Store, paths: Sequence[Path]) -> None:
    """Takes in files of either kind, the earliest first. What two of them share is stored once."""
    for path in sorted(paths, key=_start_of) if len(paths) > 1 else paths:
        if journal_among([path]):
            fill(store, path)
            continue
        numbered, origin = read_messages(path), Origin(str(path), has_every_message=False)
        while batch := list(islice(numbered, _BATCH_MESSAGES)):
            if unreadable := store.take([line for _, line in batch], origin=origin).unreadable:
                raise InputError("this is not a message", place=f"{path}:{batch[unreadable[0]][0]}", fix=NOT_A_MESSAGE)


def _start_of(path: Path) -> float:
    """A journal comes last, since finding its first message would take a replay."""
    if journal_among([path]):
        return float("inf")
    with closing(read_messages(path)) as numbered:
        runs, _ = runs_of([next(numbered)[1]])
    return min((own[0].first.ts.timestamp() for own in runs.values()), default=0.0)


def fill(store: Store, path: Path) -> None:
    """Plays a journal, which gives exactly what was published, and stores what is lacking. The rest must agree."""
    if not journal_among([path]):
        raise InputError("this is not a journal", place=f"--fill {path}", fix="Export one with `gearing journal`")
    lines = _published(path)
    while batch := list(islice(lines, _BATCH_MESSAGES)):
        store.take(batch, origin=Origin(str(path)))


def _published(path: Path) -> Iterator[bytes]:
    from engine.storage.journal import Player

    with closing(read_messages(path)) as numbered:
        book = orjson.loads(next(numbered)[1])["book"]
    player = Player()
    for entry in read_journal(path, book):
        for messages in player.play(entry):
            yield from map(json_bytes, messages)
