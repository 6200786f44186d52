import msgspec
import pytest

from engine.errors import InputError
from engine.storage import snapshot
from engine.storage.versions import StoredFormat
from tests.support.builders import MONDAY, Live, make_book, short


def test_an_older_value_goes_through_each_migration_since():
    migrations = {1: lambda old: [*old, "from 1"], 3: lambda old: [*old, "from 3"]}
    newest = StoredFormat("list", 4, list[str], migrations)
    opened = [newest.unpack(StoredFormat("list", version, list[str]).pack([])) for version in (1, 2, 3, 4)]
    assert opened == [["from 1", "from 3"], ["from 3"], ["from 3"], []]
    with pytest.raises(InputError, match="has format version 5, and this release reads up to version 4"):
        newest.unpack(StoredFormat("list", 5, list[str]).pack([]))


def test_a_column_that_a_state_lacks_takes_its_default():
    live = Live(make_book(short(), base_prices={"U": 100}))
    live.feed((f"{MONDAY}T09:00:30", "U", 110))
    saved = snapshot.save(live.engine)
    state = msgspec.msgpack.decode(saved[1:])
    del state["columns"]["nodes.held"], state["columns"]["windows.count"]
    live.engine = snapshot.restore(saved[:1] + msgspec.msgpack.encode(state))
    assert [message["level"] for message in live.feed((f"{MONDAY}T09:01",))] == [900]
