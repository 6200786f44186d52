"""Made-up operators and their keys. The keys follow from the names, so they protect nothing."""

from hashlib import sha256

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat

NAMES = ("desk", "risk", "night")


def key_of(name):
    return Ed25519PrivateKey.from_private_bytes(sha256(name.encode()).digest())


def public_line(name):
    return key_of(name).public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH).decode()


def operators(*names):
    """The value of `control.operators`."""
    return {name: public_line(name) for name in names or NAMES}


def key_file(folder, name, encryption=None):
    path = folder / f"{name}.key"
    path.write_bytes(key_of(name).private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, encryption or NoEncryption()))
    return path
