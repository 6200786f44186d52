"""Signs a request with an operator's OpenSSH key, and checks a signature against a book's `operators`."""

import getpass
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import msgspec
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.serialization import load_ssh_private_key

from engine.book.control import Control
from engine.errors import GearingError
from gearing.live.control import Signed, Statement, login_and_host

KEY_VARIABLE = "GEARING_OPERATOR_KEY"
PASSPHRASE_VARIABLE = "GEARING_OPERATOR_PASSPHRASE"
_PURPOSE = b"gearing request 1\0"
"""It is signed with each statement, so that nothing which the same key has signed for SSH can pass for a request."""
_MAX_KEY_BYTES = 64 * 1024
_MAKE_ONE = "Name the private key's file that `ssh-keygen -t ed25519` writes, which is the one without .pub."


@dataclass(frozen=True)
class Operator:
    """Whoever runs a command: one of the book's operators with their key, or else just a login."""

    name: str
    key: Ed25519PrivateKey | None = None

    @classmethod
    def from_environment(cls, control: Control) -> "Operator":
        """`control` is that of the running edition. Raises GearingError without a key that it lists."""
        if not control.operators:
            return cls(login_and_host())
        if not (path := os.environ.get(KEY_VARIABLE)):
            raise GearingError(
                f"this book takes only signed requests. Set {KEY_VARIABLE} to the file of your private OpenSSH key."
            )
        key = _read_key(Path(path).expanduser())
        public = key.public_key().public_bytes_raw()
        for name in control.operators:
            if control.key_of(name) == public:
                return cls(name, key)
        raise GearingError(
            f"{KEY_VARIABLE}: {path} is not the key of an operator of the running book. "
            f"Its operators are {', '.join(control.operators)}, and they can add you with `gearing apply`."
        )

    def sign(self, statement: Statement) -> Signed:
        data = msgspec.msgpack.encode(statement)
        return Signed(data, self.key.sign(_PURPOSE + data) if self.key else b"")


def is_signed_by(signed: Signed, public_key: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signed.signature, _PURPOSE + signed.statement)
    except InvalidSignature:
        return False
    return True


def _read_key(path: Path) -> Ed25519PrivateKey:
    """No error repeats the variable's value until it has proved to be a path, since it might be the key itself."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_KEY_BYTES)
    except OSError as error:
        raise GearingError(f"{KEY_VARIABLE}: its file cannot be read ({error.strerror}). {_MAKE_ONE}") from None
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):  # as PowerShell saves text
        data = data.decode("utf-16", errors="replace").encode()
    key: object
    try:
        try:
            key = load_ssh_private_key(data, None)
        except (TypeError, ValueError) as error:  # Which of the two depends on the version of the library.
            if "password" not in str(error):
                raise
            key = _with_passphrase(path, data)
    except (ValueError, UnsupportedAlgorithm):
        raise GearingError(f"{KEY_VARIABLE}: {path} is not a private OpenSSH key. {_MAKE_ONE}") from None
    if not isinstance(key, Ed25519PrivateKey):
        raise GearingError(f"{KEY_VARIABLE}: {path} is not an Ed25519 key. {_MAKE_ONE}")
    return key


def _with_passphrase(path: Path, data: bytes) -> object:
    passphrase = os.environ.get(PASSPHRASE_VARIABLE)
    if not passphrase and sys.stdin.isatty():
        passphrase = getpass.getpass(f"Passphrase of {path}: ")
    if not passphrase:
        raise GearingError(f"{KEY_VARIABLE}: {path} has a passphrase. Use a terminal, or set {PASSPHRASE_VARIABLE}.")
    try:
        return load_ssh_private_key(data, os.fsencode(passphrase))
    except ValueError:
        raise GearingError(f"{KEY_VARIABLE}: that is not the passphrase of {path}. Try again.") from None
