"""Opens the samples of what each release has stored. Never write a sample again: add a version."""

import tomllib
from pathlib import Path

import msgspec

from engine.book.book import Book
from engine.storage import record_parts


class Sample:
    def __init__(self, version):
        self.folder = Path(__file__).parent / str(version)
        self.book = Book(tomllib.loads((self.folder / "book.toml").read_text()))

    def lines(self, name):
        return (self.folder / name).read_bytes().splitlines()

    def values(self, topic):
        return stored_values(self.folder.name, topic)


def stored_values(version, topic):
    """From the Kafka records as they were written."""
    records = msgspec.msgpack.decode((Path(__file__).parent / str(version) / "records.msgpack").read_bytes())[topic]
    return [
        value if topic == "control" else record_parts.join([record_parts.Part.read("stored", key, value)])
        for key, value in records
    ]
