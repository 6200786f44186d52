"""The records of a book's control topic: operators' requests, and the answers of the book's owner."""

import getpass
import os
import socket
from datetime import date
from hashlib import sha256
from typing import Any

import msgspec
from cramjam import DecompressionError, zstd
from msgspec import Struct

from engine.errors import InputError
from engine.restatement.corrections import Request
from engine.storage.audit import Action
from engine.storage.versions import StoredFormat


class SuspendRequest(Struct, frozen=True, tag="suspend"):
    """Asks to stop publishing or, without a reason, to go on."""

    id: str
    indices: tuple[str, ...]
    """Empty for all of the book's."""
    reason: str | None


class EditRequest(Struct, frozen=True, tag="edit"):
    """Asks for another edition of the book to take the place of the running one."""

    id: str
    reason: str
    document: dict[str, Any]
    """The book's tables. An index that stays as it is stands there as its id alone, which keeps the record small."""
    edition: str
    """The fingerprint of the book that results."""


class ReleaseRequest(Struct, frozen=True, tag="release"):
    """Asks for held closes of one trading day to go out."""

    id: str
    day: date
    indices: tuple[str, ...]
    """Empty for all that can."""
    digest: str
    """Of the closes that the operator was shown."""


class Approval(Struct, frozen=True, tag="approve"):
    """A second operator's verdict on a request that waits."""

    id: str
    request: str
    action: Action
    digest: str
    """Of that request's statement, as the operator was shown it."""
    rejects: bool = False


AnyRequest = Request | SuspendRequest | EditRequest | ReleaseRequest | Approval


class Statement(Struct, frozen=True):
    """A request with all that a signature covers: who asks, of which book, and until when."""

    request: AnyRequest
    by: str | None
    prefix: str = ""
    book: str = ""
    edition: str = ""
    epoch: str = ""
    expires_ns: int = 0
    remark: str | None = None
    """Why, for a request that has no reason of its own."""

    @property
    def reason(self) -> str | None:
        return getattr(self.request, "reason", None) or self.remark

    @property
    def action(self) -> Action:
        match self.request:
            case SuspendRequest(reason=reason):
                return "resume" if reason is None else "suspend"
            case Approval(action=action):
                return action
            case EditRequest():
                return "edit"
            case ReleaseRequest():
                return "release"
        return "restate"


class Signed(Struct, frozen=True, tag="signed"):
    """Since version 3 every request travels so. An older release sends its requests bare."""

    statement: bytes
    """As it was signed, so that nothing depends on how another release would encode it."""
    signature: bytes = b""
    """Empty for a book that has no operators."""

    def read(self) -> Statement:
        try:
            return msgspec.msgpack.decode(self.statement, type=Statement)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(f"the request is damaged ({error}). Send it again.") from None


class Answer(Struct, frozen=True, tag="outcome", omit_defaults=True):
    id: str
    restated: int = 0
    """How many `restated` messages were published."""
    error: str | None = None
    indices: int = 0
    """How many indices were suspended or resumed, or how many closes were released."""
    waits: bool = False
    """The request waits for a second operator, whose approval gets the last answer."""
    held: int = 0
    """How many of a restatement's changes are kept back by a held close or a suspension."""


class _Compressed(Struct, frozen=True, tag="compressed"):
    record: bytes


Record = Signed | Request | SuspendRequest | Answer
_FORMAT = StoredFormat[Record | _Compressed]("control record", 3, Record | _Compressed)
_OLDER_FORMAT = StoredFormat[Record | _Compressed]("control record", 2, Record | _Compressed)
_COMPRESSED_FROM_BYTES = 50_000


def encode(record: Record) -> bytes:
    """What version 2 can say is written in it, so that commands and workers of two releases understand each other."""
    format = _FORMAT if isinstance(record, Signed) else _OLDER_FORMAT
    data = format.pack(record)
    return data if len(data) < _COMPRESSED_FROM_BYTES else format.pack(_Compressed(bytes(zstd.compress(data))))


def decode(data: bytes | None) -> Record:
    record = _FORMAT.unpack(data or b"")
    if not isinstance(record, _Compressed):
        return record
    try:
        return decode(bytes(zstd.decompress(record.record)))
    except DecompressionError as error:
        raise InputError(f"the control record is damaged ({error}). Send the request again.") from None


def digest_of(shown: object) -> str:
    """Stands in a signed request for what an operator has looked at."""
    return sha256(msgspec.json.encode(shown, order="sorted")).hexdigest()


def login_and_host() -> str:
    """Returns who runs this process, as the audit has it where no signature says more."""
    try:
        login = getpass.getuser()
    except (KeyError, OSError):  # A container may run under a number that has no name.
        login = str(os.getuid())
    return f"{login}@{socket.gethostname()}"
