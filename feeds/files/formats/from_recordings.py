"""Events from files of recorded messages, which --source reads as the live service would."""

from collections.abc import Iterator

from feeds.files.account import FileAccount
from feeds.files.file_argument import FileArgument
from feeds.files.opening import opened
from feeds.files.reading import Reading
from feeds.files.rows import Located
from feeds.recordings import RecordedMessages


class Recordings:
    """The recordings of one run. feeds.recordings reads them, and this gives them the form of any other file."""

    def __init__(self, reading: Reading, source_name: str) -> None:
        self._reading = reading
        self._messages = RecordedMessages(reading.book, source_name)
        self._last_account: FileAccount | None = None

    def takes(self, source: FileArgument) -> bool:
        return self._messages.takes(source.symbol, source.path.suffixes)

    def read(self, source: FileArgument) -> Iterator[Located]:
        self._last_account = self._reading.account
        with opened(source.path) as file:
            for batch in self._messages.read(file.name, file.blocks(), self._reading.refuse, source.symbol):
                yield Located(batch, lambda event: source.name)

    def note_what_was_skipped(self) -> None:
        self._reading.unused_symbols.update(self._messages.unused_symbols)
        if self._last_account and (remarks := list(self._messages.remarks())):
            self._last_account.skipped_messages = "; ".join(remark.partition(". ")[0] for remark in remarks)
            self._last_account.remarks += remarks
