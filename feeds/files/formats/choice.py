"""Chooses the reader for a file of events, by its content and never by its name."""

from collections.abc import Callable, Iterator
from itertools import chain

from engine.errors import InputError
from feeds.files.file_argument import FileArgument
from feeds.files.formats.as_text import text_blocks
from feeds.files.formats.from_csv import read_csv
from feeds.files.formats.from_json import read_json
from feeds.files.formats.recognition import is_json, is_parquet
from feeds.files.opening import Opened
from feeds.files.reading import Reading
from feeds.files.rows import Located


def read_events(
    reading: Reading, source: FileArgument, file: Opened, progress: Callable[[float], None]
) -> Iterator[Located]:
    """`progress` is told how many bytes of the file are done."""
    if is_parquet(file.head):
        from feeds.files.formats.from_arrow import read_parquet  # pyarrow takes a while to import

        size = source.size
        yield from read_parquet(reading, source, file, lambda share: progress(share * size))
        return
    blocks = text_blocks(file, source, reading.options)
    top = next(blocks)
    if not top or top.isspace():
        raise InputError("the file is empty", place=source.name, fix="Give one with events, or leave it out")
    read = read_json if is_json(top) else read_csv
    for piece in read(reading, source, chain([top], blocks)):
        progress(file.position())
        yield piece
