"""Operators' keys, in the book and in their files. All are made up."""

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from engine.book.control import Control
from engine.errors import BookError, GearingError
from gearing.live.oversight.signatures import KEY_VARIABLE, PASSPHRASE_VARIABLE, Operator
from tests.support.builders import make_book, short
from tests.support.operators import key_file, operators, public_line

CONTROL = Control(operators=operators())


@pytest.mark.parametrize(
    ("control", "words"),
    [
        ({"operators": {"desk": "ssh-rsa AAAA"}}, "operators.desk: this is not a public key"),
        ({"operators": {"desk": public_line("desk")[:-4]}}, "operators.desk: this is not a public key"),
        ({"operators": {"desk": "ssh-ed25519 é"}}, "operators.desk: this is not a public key"),
        ({"operators": {"a": public_line("a"), "b": public_line("a") + " b@host"}}, "a has the same key"),
        ({"operators": operators("service")}, "other than `service`"),
        ({"operators": operators("desk"), "approvals": 2}, "at least two"),
        ({"approvals": 3}, "control.approvals"),
        ({"hold_close": "doubtfull"}, "Did you mean `doubtful`"),
    ],
)
def test_a_fault_in_control_is_named(control, words):
    with pytest.raises(BookError, match=words):
        make_book(short(), control=control)


@pytest.mark.parametrize(("names", "approvals", "warns"), [("a", 1, True), ("ab", 2, True), ("abc", 2, False)])
def test_a_book_warns_unless_it_has_a_spare_operator(names, approvals, warns):
    book = make_book(short(), control={"operators": operators(*names), "approvals": approvals})
    assert any("one key is lost" in each for each in book.warnings()) == warns


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.strip().encode(),
    ],
)
def test_a_key_is_read_however_it_was_saved(saved, tmp_path, monkeypatch):
    path = key_file(tmp_path, "risk")
    path.write_bytes(saved(path.read_text()))
    monkeypatch.setenv(KEY_VARIABLE, str(path))
    assert Operator.from_environment(CONTROL).name == "risk"


def test_a_key_with_a_passphrase(tmp_path, monkeypatch):
    encryption = PrivateFormat.OpenSSH.encryption_builder().kdf_rounds(1).build(b"made up")
    monkeypatch.setenv(KEY_VARIABLE, str(key_file(tmp_path, "risk", encryption)))
    for passphrase, words in (("", "has a passphrase"), ("other", "not the passphrase")):
        monkeypatch.setenv(PASSPHRASE_VARIABLE, passphrase)
        with pytest.raises(GearingError, match=words):
            Operator.from_environment(CONTROL)
    monkeypatch.setenv(PASSPHRASE_VARIABLE, "made up")
    assert Operator.from_environment(CONTROL).name == "risk"


def test_what_is_no_key_file_is_named_and_a_key_is_never_repeated(tmp_path, monkeypatch):
    secret = key_file(tmp_path, "risk").read_text()
    (tmp_path / "risk.pub").write_text(public_line("risk"))
    other = ec.generate_private_key(ec.SECP256R1()).private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption())
    (tmp_path / "ecdsa").write_bytes(other)
    for value, words in (
        (secret, "cannot be read"),
        (tmp_path, "cannot be read"),
        (tmp_path / "risk.pub", "not a private OpenSSH key"),
        (tmp_path / "ecdsa", "not an Ed25519 key"),
    ):
        monkeypatch.setenv(KEY_VARIABLE, str(value))
        with pytest.raises(GearingError, match=words) as refusal:
            Operator.from_environment(CONTROL)
        assert secret.splitlines()[2] not in str(refusal.value)
