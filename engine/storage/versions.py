"""The envelope of everything that Gearing stores: one byte of format version, then MessagePack.

A value of an older version opens through migrations. Each takes the plain decoded data of one version and returns
that of the next. A field that is added with a default needs no migration, only the new version number, which keeps
an older release from opening data that it would not understand.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import msgspec

from engine.errors import InputError

T = TypeVar("T")
Migration = Callable[[Any], Any]


@dataclass(frozen=True)
class StoredFormat(Generic[T]):
    name: str
    version: int
    kind: Any
    migrations: Mapping[int, Migration] = field(default_factory=dict)
    """Each is listed under the version that it starts from."""

    def pack(self, value: T) -> bytes:
        return bytes([self.version]) + msgspec.msgpack.encode(value)

    def unpack(self, data: bytes) -> T:
        if not data:
            raise InputError(f"the {self.name} is empty. Restore it from a copy.")
        if not 1 <= data[0] <= self.version:
            raise InputError(
                f"the {self.name} has format version {data[0]}, and this release reads up to version {self.version}. "
                "Use the release that wrote it."
            )
        try:
            value: T = msgspec.msgpack.decode(self._migrated(data[0], memoryview(data)[1:]), type=self.kind)
        except (msgspec.DecodeError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"the {self.name} is damaged ({error}). Restore it from a copy.") from None
        return value

    def _migrated(self, version: int, body: memoryview) -> bytes | memoryview:
        steps = [self.migrations[each] for each in range(version, self.version) if each in self.migrations]
        if not steps:
            return body
        plain = msgspec.msgpack.decode(body)
        for step in steps:
            plain = step(plain)
        return msgspec.msgpack.encode(plain)
