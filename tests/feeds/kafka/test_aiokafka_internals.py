"""Fails when aiokafka changes a private member that Gearing uses, or when another module starts to use one."""

import ast
import inspect
from pathlib import Path

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, codec, conn
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient
from aiokafka.consumer import fetcher
from aiokafka.consumer.group_coordinator import GroupCoordinator, NoGroupCoordinator
from aiokafka.producer.message_accumulator import MessageAccumulator
from aiokafka.producer.sender import Sender

from feeds.kafka import aiokafka_internals
from tests.support.servers import ROOT

ATTRIBUTES = {
    AIOKafkaClient: ["_sync_task", *(f"_{name}" for name in aiokafka_internals.CONNECTION_SETTINGS)],
    AIOKafkaAdminClient: ["_client"],
    AIOKafkaConsumer: ["_client", "_coordinator", "_fetcher"],
    AIOKafkaProducer: ["_message_accumulator", "_sender"],
    MessageAccumulator: ["_batch_size"],
    GroupCoordinator: ["_coordination_task", "_heartbeat_task", "_commit_refresh_task"],
    NoGroupCoordinator: ["_reset_committed_task"],
    fetcher.Fetcher: ["_client", "_records", "_fetch_task"],
    fetcher.FetchResult: ["_partition_records"],
    fetcher.PartitionRecords: ["_tp", "_aborted_transactions", "_check_crcs", "_records_iterator", "next_fetch_offset"],
}
METHODS = {
    AIOKafkaClient._metadata_update: ["cluster_metadata", "topics"],
    AIOKafkaClient._md_synchronizer: [],
    AIOKafkaClient._wait_on_metadata: ["topic"],
    GroupCoordinator.fetch_committed_offsets: ["partitions"],
    fetcher.Fetcher._proc_fetch_request: ["assignment", "node_id", "request"],
    Sender.sender_task.fget: [],
}
MENDED = {
    "_detect_xerial_stream": (codec.snappy_decode, "_detect_xerial_stream(payload)"),
    "_contains_abort_marker": (fetcher.PartitionRecords._unpack_records, "self._contains_abort_marker(next_batch)"),
    "OAuthAuthenticator": (conn.AIOKafkaConnection.authenticator_oauth, "OAuthAuthenticator("),
}


def members_of_others(path):
    """The private members that a module takes from anything but its own objects."""
    return {
        node.attr
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__")
        if ast.unparse(node.value) not in ("self", "cls")
    }


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_each_attribute_is_still_set(kind):
    source = inspect.getsource(kind.__init__)
    assert [name for name in ATTRIBUTES[kind] if f"self.{name} =" not in source] == []


@pytest.mark.parametrize("method", METHODS)
def test_each_method_takes_the_same_arguments(method):
    assert list(inspect.signature(method).parameters) == ["self", *METHODS[method]]


@pytest.mark.parametrize(("caller", "call"), MENDED.values())
def test_what_is_mended_is_still_called(caller, call):
    assert call in inspect.getsource(caller)


def test_every_private_member_in_use_is_listed_here():
    listed = {
        *MENDED,
        *(method.__name__ for method in METHODS),
        *(name for each in ATTRIBUTES.values() for name in each),
    }
    assert members_of_others(Path(aiokafka_internals.__file__)) - listed == set()


def test_no_other_module_uses_one():
    private = {name for names in ATTRIBUTES.values() for name in names} | {method.__name__ for method in METHODS}
    modules = (path for package in ("feeds", "publishers", "gearing") for path in (ROOT / package).rglob("*.py"))
    assert [path.name for path in modules if members_of_others(path) & private] == ["aiokafka_internals.py"]
