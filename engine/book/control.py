"""A book's `[control]`: which closes wait for an operator, who the operators are, and how many must agree."""

from base64 import b64decode
from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta

from engine.definitions.key_types import BookTable

THE_SERVICE = "service"
"""Whom the audit names for what no operator asked for."""
MAX_OPERATORS = 100
_KEY_TYPE = "ssh-ed25519"
_KEY_START = b"\0\0\0\x0bssh-ed25519\0\0\0\x20"
"""RFC 8709: the type and then the 32 bytes of the key, each after its length."""


class Control(BookTable, frozen=True, kw_only=True):
    """Only the service follows it. A replay of files holds nothing back."""

    hold_close: Literal["never", "doubtful", "always"] = "never"
    hold_gap_bp: Annotated[float, Meta(ge=0, le=10_000)] = 1
    approvals: Annotated[int, Meta(ge=1, le=2)] = 1
    operators: Annotated[dict[str, str], Meta(max_length=MAX_OPERATORS)] = {}  # noqa: RUF012 (msgspec copies it)
    """By name, each one's public key as OpenSSH writes it."""

    def __post_init__(self) -> None:
        holders: dict[bytes, str] = {}
        for name, line in self.operators.items():
            place = f"operators.{name[:100]}"
            if name == THE_SERVICE or not 0 < len(name) <= 100:
                raise ValueError(f"{place}: choose a name of 1 to 100 characters, other than `{THE_SERVICE}`")
            if (key := public_key(line)) is None:
                raise ValueError(
                    f"{place}: this is not a public key of the type {_KEY_TYPE}. "
                    "Give the line in the .pub file that `ssh-keygen -t ed25519` writes"
                )
            if holders.setdefault(key, name) != name:
                raise ValueError(f"{place}: {holders[key]} has the same key. Give each operator their own")
        if self.approvals > 1 and len(self.operators) < self.approvals:
            raise ValueError("approvals: nobody could give a second one. List at least two `operators`")

    def key_of(self, operator: str) -> bytes | None:
        return public_key(self.operators.get(operator, ""))

    def warnings(self) -> Iterator[str]:
        if 0 < len(self.operators) <= self.approvals:
            yield (
                "control.operators: if one key is lost, nobody can edit the book again, not even to replace that key. "
                f"List more operators than `approvals`, which is {self.approvals}."
            )


def public_key(line: str) -> bytes | None:
    """Returns the 32 bytes of an Ed25519 key in OpenSSH's form, or None if the line is no such key."""
    words = line.split()
    try:
        data = b64decode(words[1], validate=True) if len(words) > 1 and words[0] == _KEY_TYPE else b""
    except ValueError:
        return None
    return data[len(_KEY_START) :] if data.startswith(_KEY_START) and len(data) == len(_KEY_START) + 32 else None
