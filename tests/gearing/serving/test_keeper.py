"""The keeper's faults, on the real store and without Kafka."""

import asyncio
from contextlib import closing

from gearing.serving.keeper import Keeper
from publishers.history.database import Database
from publishers.history.store import Store
from publishers.web.live import Live


def test_a_fault_of_the_store_ends_once_it_has_caught_up_though_no_message_comes(tmp_path):
    with closing(Database(tmp_path)) as database:
        store = Store(database)
        with closing(Keeper(store, live := Live(database, store.now, "a test", False), None, 400)) as keeper:
            keeper.report("store", "The disk is full.")
            asyncio.run(keeper.do_chores(0.0, is_idle=True))
            assert "store" in live.faults
            asyncio.run(keeper.do_chores(1.0, is_idle=True))
            assert live.faults == {}
