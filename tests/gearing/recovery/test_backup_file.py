import asyncio
import gzip
import tracemalloc
from random import Random
from unittest.mock import patch

import pytest

from engine.errors import InputError
from gearing.recovery.backup_file import SIGNATURE, BackupFile, BackupWriter, Contents
from tests.simulator.restore import backed_up
from tests.simulator.service import Simulated
from tests.support.builders import make_book, short

CONTENTS = Contents("test", "gearing", 1, 7, b"made up")


def written(path, entries):
    with path.open("wb") as file:
        writer = BackupWriter(file, CONTENTS)
        for entry in entries:
            writer.add(entry)
        writer.finish()
    return path


def test_any_change_to_the_file_is_refused(tmp_path):
    with patch("gearing.recovery.backup_file.BLOCK_BYTES", 1):
        path = written(tmp_path / "b", [b"one", b"two"])
    backup, data = BackupFile(path), path.read_bytes()
    assert (backup.contents, list(backup.entries())) == (CONTENTS, [[b"one"], [b"two"]])
    flipped = (data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in range(len(data)))
    cut = (data[:at] for at in range(len(data)))
    for damaged in (*flipped, *cut, data + b"\n", data * 2, gzip.compress(data), data.replace(b"\n", b"\r\n")):
        path.write_bytes(damaged)
        cause = "is damaged" if damaged.startswith(SIGNATURE) else "is not a backup"
        with pytest.raises(InputError, match=f"^{path}: .*{cause}"):
            BackupFile(path)
    written(path, [b"another"])
    with pytest.raises(InputError, match="it changed while it was read"):
        list(backup.entries())


def test_a_later_version_and_a_missing_file_are_named(tmp_path):
    with patch("gearing.recovery.backup_file._FORMAT") as later:
        later.pack.return_value = b"\x02"
        path = written(tmp_path / "b", [])
    with pytest.raises(InputError, match=f"^{path}: the backup has format version 2"):
        BackupFile(path)
    with pytest.raises(InputError, match="there is no such file"):
        BackupFile(tmp_path)


def test_a_backup_that_fails_leaves_the_earlier_one(tmp_path):
    live = Simulated(make_book(short()))
    before = backed_up(live, tmp_path / "b").read_bytes()

    async def entries(*_):
        raise asyncio.CancelledError
        yield

    with patch.object(live.world, "entries", entries), pytest.raises(asyncio.CancelledError):
        backed_up(live, tmp_path / "b")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_memory_does_not_grow_with_the_file(tmp_path):
    entry = Random(1).randbytes(50_000)

    def peak(count):
        tracemalloc.start()
        try:
            backup = BackupFile(written(tmp_path / "b", (entry[row:] for row in range(count))))
            assert sum(map(len, backup.entries())) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    with patch("gearing.recovery.backup_file.BLOCK_BYTES", 200_000):
        assert peak(400) < 1.5 * peak(20)


def test_what_a_killed_backup_has_left_does_not_stop_the_next_of_the_same_process_id(tmp_path):
    live, path = Simulated(make_book(short())), tmp_path / "b"
    with (
        patch("pathlib.Path.unlink"),
        patch("os.fsync", side_effect=KeyboardInterrupt),
        pytest.raises(KeyboardInterrupt),
    ):
        backed_up(live, path)
    assert [each.suffix for each in tmp_path.iterdir()] == [".part"]
    assert BackupFile(backed_up(live, path)).contents.book == "test"
