"""The store's folder and its tables. It is one SQLite file in WAL mode, with one writer beside many readers."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from engine.errors import GearingError, ServiceError

VERSION = 1
FILE_NAME = "history.sqlite"
_APPLICATION_ID = int.from_bytes(b"GEAR")
_KEPT_WAL_BYTES = 32 << 20

_TABLES = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- How far each partition of the levels topic has been stored. The checksum tells a topic that has been replaced.
CREATE TABLE places (
    partition INTEGER PRIMARY KEY, next_offset INTEGER NOT NULL, last_offset INTEGER, checksum INTEGER
);

-- `seq` and `state` are as of the index's last message that was not an ordinary level. `levels` has the rest.
CREATE TABLE indices (
    id INTEGER PRIMARY KEY, book TEXT NOT NULL, name TEXT NOT NULL, seq INTEGER NOT NULL, state BLOB NOT NULL,
    UNIQUE (book, name)
);

-- Every message but the levels, as it was published. The rowid gives the order of arrival.
CREATE TABLE messages (
    index_id INTEGER NOT NULL, date TEXT NOT NULL, seq INTEGER NOT NULL, type TEXT NOT NULL, line BLOB NOT NULL,
    UNIQUE (index_id, date, seq)
);
CREATE INDEX news ON messages (date) WHERE type NOT IN ('open', 'close');

-- Messages of commits that Kafka lost, after the service published others in their place. They are kept, not served.
CREATE TABLE superseded (index_id INTEGER NOT NULL, date TEXT NOT NULL, seq INTEGER NOT NULL, line BLOB NOT NULL);

-- Runs of one index's levels, as JSON Lines. A run is compressed, or else `loose` counts its levels.
CREATE TABLE levels (
    date TEXT NOT NULL, index_id INTEGER NOT NULL, first_seq INTEGER NOT NULL, high REAL NOT NULL, low REAL,
    loose INTEGER NOT NULL, lines BLOB NOT NULL,
    UNIQUE (date, index_id, first_seq)
);
CREATE INDEX loose_levels ON levels (index_id) WHERE loose > 0;

-- `close` is the day's row of /api/closes. `high` and `low` are of its levels, and outlast them.
CREATE TABLE days (
    index_id INTEGER NOT NULL, date TEXT NOT NULL, high REAL, low REAL, close BLOB, PRIMARY KEY (index_id, date)
) WITHOUT ROWID;

-- A book's trading days, and how far their end-of-day files have come.
CREATE TABLE book_days (
    book TEXT NOT NULL, date TEXT NOT NULL, has_levels INTEGER NOT NULL DEFAULT 1, is_due INTEGER NOT NULL DEFAULT 0,
    files INTEGER NOT NULL DEFAULT 0, restatements INTEGER NOT NULL DEFAULT 0, digest BLOB, PRIMARY KEY (book, date)
) WITHOUT ROWID;
CREATE INDEX due_days ON book_days (date) WHERE is_due;

-- Messages that Kafka dropped before they were read. A null `first_date` is the start of the index's history.
CREATE TABLE gaps (
    index_id INTEGER NOT NULL, first_seq INTEGER NOT NULL, last_seq INTEGER NOT NULL, first_date TEXT,
    last_date TEXT NOT NULL
);
CREATE INDEX gaps_of_index ON gaps (index_id);

-- The newest messages of all indices in the order of arrival, from which a stream resumes.
CREATE TABLE log (last INTEGER PRIMARY KEY, first INTEGER NOT NULL, tag TEXT NOT NULL, lines BLOB NOT NULL);
"""


class Database:
    """Opens or creates the store in a folder. Only one process can have it open, and one thread may write at a time."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / FILE_NAME
        self._connections: list[sqlite3.Connection] = []
        self._of_thread = threading.local()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock()
            self.writer = self._connect(self.path)
            self._check_or_create()
        except (OSError, sqlite3.Error) as error:
            self.close()
            cause = getattr(error, "strerror", None) or error
            fix = "Name a folder on a local disk that you can write to, with room, or restore it from a copy"
            raise GearingError(f"the store cannot be opened ({cause})", place=f"--data {folder}", fix=fix) from None
        except BaseException:
            self.close()
            raise

    def _connect(self, path: Path, timeout_s: float = 5.0) -> sqlite3.Connection:
        connection = sqlite3.connect(path, timeout=timeout_s, isolation_level=None, check_same_thread=False)
        self._connections.append(connection)
        return connection

    def _lock(self) -> None:
        """SQLite's own lock on a second file works on every system, and ends with the process."""
        try:
            self._connect(self.folder / "lock", 0).executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_BUSY":
                raise
            raise ServiceError(
                f"--data {self.folder}: another `gearing serve` is using this folder. Give each server its own."
            ) from None

    def _check_or_create(self) -> None:
        db = self.writer
        application, version = (
            db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
        )
        is_empty = not db.execute("SELECT 1 FROM sqlite_schema").fetchone()
        if not is_empty and application != _APPLICATION_ID:
            raise GearingError("this is another program's database", place=str(self.path), fix="Give another --data")
        if version > VERSION:
            cause = f"the store has format version {version}, and this release reads up to version {VERSION}"
            raise GearingError(cause, place=str(self.path), fix="Use the release that wrote it")
        # After a power cut the last commits may be gone, each with its offsets, so they are simply read again.
        db.executescript(
            f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = {_KEPT_WAL_BYTES};"
            "PRAGMA wal_autocheckpoint = 8000; PRAGMA cache_size = -16000;"
        )
        if is_empty:
            stamps = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION};"
            db.executescript(f"BEGIN; {_TABLES} {stamps} COMMIT;")

    @property
    def reader(self) -> sqlite3.Connection:
        """The calling thread's own connection. Each statement sees whole commits only."""
        if not hasattr(self._of_thread, "connection"):
            # It is not among `_connections`, so that it is closed when its thread ends.
            self._of_thread.connection = sqlite3.connect(self.path, isolation_level=None)
            self._of_thread.connection.executescript("PRAGMA query_only = ON; PRAGMA cache_size = -500")
        connection: sqlite3.Connection = self._of_thread.connection
        return connection

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Commits all that the block writes, or nothing."""
        self.writer.execute("BEGIN IMMEDIATE")
        try:
            yield self.writer
            self.writer.commit()
        except BaseException:
            self.writer.rollback()
            raise

    def checkpoint(self) -> None:
        """Moves the write-ahead log into the file. A commit that had to do it would wait for the disk."""
        self.writer.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def claim(self, prefix: str) -> None:
        """Ties the store to one prefix, since offsets and numbers mean nothing under another."""
        self.writer.execute("INSERT OR IGNORE INTO facts VALUES ('prefix', ?)", (prefix,))
        [held] = self.writer.execute("SELECT value FROM facts WHERE name = 'prefix'").fetchone()
        if held != prefix:
            cause = f"this folder holds the history of the prefix {held}, not {prefix}"
            raise GearingError(cause, place=f"--data {self.folder}", fix="Give each prefix a folder of its own")

    def size(self) -> int:
        """Returns the bytes that the store takes on disk."""
        return sum(path.stat().st_size for path in self.folder.glob(f"{FILE_NAME}*"))

    def close(self) -> None:
        self._of_thread = threading.local()
        while self._connections:
            self._connections.pop().close()
