"""The records of a book's control topic: operators' requests, and the answers of the book's owner."""

import getpass
import os
import socket

from cramjam import DecompressionError, zstd
from msgspec import Struct

from engine.errors import InputError
from engine.restatement.corrections import Request
from engine.storage.versions import StoredFormat


class SuspendRequest(Struct, frozen=True, tag="suspend"):
    """Asks to stop publishing or, without a reason, to go on."""

    id: str
    indices: tuple[str, ...]
    """Empty for all of the book's."""
    reason: str | None


class Answer(Struct, frozen=True, tag="outcome"):
    id: str
    restated: int = 0
    """How many `restated` messages were published."""
    error: str | None = None
    indices: int = 0
    """How many indices were suspended or resumed."""


class _Compressed(Struct, frozen=True, tag="compressed"):
    record: bytes


Record = Request | SuspendRequest | Answer
_FORMAT = StoredFormat[Record | _Compressed]("control record", 2, Record | _Compressed)
_COMPRESSED_FROM_BYTES = 50_000


def encode(record: Record) -> bytes:
    data = _FORMAT.pack(record)
    return data if len(data) < _COMPRESSED_FROM_BYTES else _FORMAT.pack(_Compressed(bytes(zstd.compress(data))))


def decode(data: bytes | None) -> Record:
    record = _FORMAT.unpack(data or b"")
    if not isinstance(record, _Compressed):
        return record
    try:
        return decode(bytes(zstd.decompress(record.record)))
    except DecompressionError as error:
        raise InputError(f"the control record is damaged ({error}). Send the request again.") from None


def login_and_host() -> str:
    """Returns who runs this process, as the audit has it where no signature says more."""
    try:
        login = getpass.getuser()
    except (KeyError, OSError):  # A container may run under a number that has no name.
        login = str(os.getuid())
    return f"{login}@{socket.gethostname()}"
