"""A backup as a file. It is written and read a block at a time, so memory does not grow with the history.

    gearing backup\\n    the signature
    a block            the `Contents`, with the format's version
    more blocks        the journal's entries, in order
    an empty block
    32 bytes           the SHA-256 of all that came before

A block is its length in four bytes, its CRC-32 in four, and then zstd. The CRC names the place of any damage, and
keeps damaged bytes from being unpacked. The SHA-256 shows that no block is missing or out of place.
"""

import struct
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import IO
from zlib import crc32

import msgspec
from cramjam import DecompressionError, zstd
from msgspec import Struct

from engine.errors import InputError
from engine.storage.versions import StoredFormat

SIGNATURE = b"gearing backup\n"
BLOCK_BYTES = 4 << 20
"""A block ends with the entry that takes it beyond this size, before compression."""
_HEAD = struct.Struct(">II")


class Contents(Struct, frozen=True):
    """Which commit of which book the backup holds. It has nothing of how the cluster was reached."""

    book: str
    prefix: str
    taken_ns: int
    commit: int
    state: bytes
    first_entry: int = 0
    """The number of the first entry in the file. It is 0 unless Kafka had dropped the start of the journal."""


_FORMAT = StoredFormat[Contents]("backup", 1, Contents)


class BackupWriter:
    """Give it every entry in order, and then call `finish`."""

    def __init__(self, file: IO[bytes], contents: Contents) -> None:
        self._file = file
        self._digest = sha256()
        self._entries: list[bytes] = []
        self._size = 0
        self._write(SIGNATURE)
        self._write_block(_FORMAT.pack(contents))

    def add(self, entry: bytes) -> None:
        self._entries.append(entry)
        self._size += len(entry)
        if self._size >= BLOCK_BYTES:
            self._write_entries()

    def finish(self) -> str:
        """Returns the checksum."""
        self._write_entries()
        self._write(_HEAD.pack(0, 0))
        self._file.write(self._digest.digest())
        return self._digest.hexdigest()

    def _write_entries(self) -> None:
        if self._entries:
            self._write_block(msgspec.msgpack.encode(self._entries))
        self._entries, self._size = [], 0

    def _write_block(self, data: bytes) -> None:
        packed = bytes(zstd.compress(data, level=3))
        self._write(_HEAD.pack(len(packed), crc32(packed)) + packed)

    def _write(self, data: bytes) -> None:
        self._digest.update(data)
        self._file.write(data)


class BackupFile:
    """A backup that has been checked to its end. Raises InputError for any other file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checksum = ""
        blocks = self._blocks()
        try:
            self.contents = _FORMAT.unpack(self._unpacked(next(blocks, b"")))
        except InputError as error:
            raise (error if error.place else InputError(str(error), place=str(path))) from None
        for _ in blocks:
            pass

    def entries(self) -> Iterator[list[bytes]]:
        """Gives them a block at a time. The file is checked again, so trust them only once the last has come."""
        blocks = self._blocks()
        next(blocks)
        for block in blocks:
            try:
                yield msgspec.msgpack.decode(self._unpacked(block), type=list[bytes])
            except msgspec.DecodeError as error:
                raise self._damaged(f"a block holds no entries: {error}") from None

    def _blocks(self) -> Iterator[bytes]:
        try:
            if not self.path.is_file():
                raise InputError("there is no such file", place=str(self.path), fix="Name a file of `gearing backup`")
            with self.path.open("rb") as file:
                yield from self._blocks_of(file, self.path.stat().st_size)
        except OSError as error:
            raise InputError(str(error.strerror), place=str(self.path), fix="Name a file that you can read") from None

    def _blocks_of(self, file: IO[bytes], size: int) -> Iterator[bytes]:
        digest = sha256()

        def read(count: int) -> bytes:
            if count > size - file.tell() or len(data := file.read(count)) < count:
                raise self._damaged("it has been cut short")
            digest.update(data)
            return data

        if size < len(SIGNATURE) or read(len(SIGNATURE)) != SIGNATURE:
            fix = "Name a file of `gearing backup`, as it was written: unpack it, and copy it as binary"
            raise InputError("this is not a backup", place=str(self.path), fix=fix)
        while (head := _HEAD.unpack(read(_HEAD.size)))[0]:
            at = file.tell()
            if crc32(block := read(head[0])) != head[1]:
                raise self._damaged(f"the block at byte {at:,} does not match its checksum")
            yield block
        checksum = digest.hexdigest()
        if read(digest.digest_size).hex() != checksum or file.read(1):
            raise self._damaged("it does not match its checksum")
        if self.checksum not in ("", checksum):
            raise self._damaged("it changed while it was read")
        self.checksum = checksum

    def _unpacked(self, block: bytes) -> bytes:
        try:
            return bytes(zstd.decompress(block))
        except DecompressionError as error:
            raise self._damaged(f"a block cannot be unpacked: {error}") from None

    def _damaged(self, how: str) -> InputError:
        fix = "Use another copy, or an earlier backup"
        return InputError(f"this backup is damaged: {how}", place=str(self.path), fix=fix)
