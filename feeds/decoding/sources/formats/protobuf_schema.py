"""From a Protobuf schema, as text or compiled, to the descriptors of its messages."""

import base64
import re
import subprocess
import sys
from collections.abc import Iterable, Mapping
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import grpc_tools  # noqa: F401 (it is run below, and its absence should show at once)
from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from engine.errors import ServiceError
from feeds.decoding.sources.schema_registry import SchemaText, UnusableSchema

Files = dict[str, FileDescriptorProto]
"""By name. Each comes after those that it imports."""

_OWN_NAME = "gearing-source.proto"
_COMPILER_DEADLINE_S = 20
# A registry knows these by itself, so no schema lists them among its references.
_BUILT_IN = {
    "google.protobuf": "any api descriptor duration empty field_mask source_context struct timestamp type wrappers",
    "google.type": "calendar_period color date datetime dayofweek decimal expr fraction interval latlng localized_text "
    "money month phone_number postal_address quaternion timeofday",
    "confluent_kafka.schema_registry.confluent": "meta type.decimal type.variant types.decimal",
}
_MAP_ENTRY_OPTION = re.compile(r"option\s+map_entry\s*=\s*true\s*;")
"""A registry that has no compiled form may write a map out with this, which protoc refuses."""


class ProtobufSchema(NamedTuple):
    file: FileDescriptor
    counts_maps: bool
    """Whether a map is likely to count among the nested types when a record gives its type's place.

    It does in a compiled schema, which producers register. A registry that counts in a text passes over `map<>`.
    """


def registered_file(schema: SchemaText) -> ProtobufSchema:
    """Raises UnusableSchema."""
    files = _built_in_files()
    for name, text in {**schema.references, _OWN_NAME: schema.text}.items():
        if name not in files:
            files[name] = _serialized(text) or _from_registered_text(text, files)
            files[name].name = name
    counts_maps = _serialized(schema.text) is not None or bool(_MAP_ENTRY_OPTION.search(schema.text))
    return ProtobufSchema(_loaded(files, _OWN_NAME), counts_maps)


def _from_registered_text(text: str, known: Files) -> FileDescriptorProto:
    plain, maps = _MAP_ENTRY_OPTION.subn("", text)
    file = _compiled(plain, known)[-1]
    waiting = [nested for each in file.message_type for nested in each.nested_type] if maps else []
    while waiting:
        each = waiting.pop()
        waiting += each.nested_type
        if each.name.endswith("Entry") and [field.name for field in each.field] == ["key", "value"]:
            each.options.map_entry = True
    return file


def local_file(path: Path, content: bytes) -> FileDescriptor:
    """From a .proto file, which may import others beside it, or from the output of protoc --descriptor_set_out."""
    files = _built_in_files()
    if path.suffix == ".proto":
        listed = _compiled(content.decode("utf-8-sig", "replace"), files, path.parent)
    else:
        try:
            listed = list(FileDescriptorSet.FromString(content).file)
        except DecodeError:
            listed = []
    if not listed:
        raise UnusableSchema("is neither a .proto file nor a set of descriptors")
    return _loaded({each.name: each for each in listed} | files, listed[-1].name)


def _built_in_files() -> Files:
    files: Files = {}

    def add(file: FileDescriptor) -> None:
        if file.name not in files:
            for imported in file.dependencies:
                add(imported)
            files[file.name] = FileDescriptorProto.FromString(file.serialized_pb)

    for package, names in _BUILT_IN.items():
        for name in names.split():
            add(import_module(f"{package}.{name}_pb2").DESCRIPTOR)
    return files


def _serialized(text: str) -> FileDescriptorProto | None:
    """The compiled schema in Base64, which a registry gives if it can. None for any other text."""
    try:
        return FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (ValueError, DecodeError):
        return None


def _compiled(text: str, known: Files, imports_from: Path | None = None) -> list[FileDescriptorProto]:
    """The file comes last, after all that it imports. protoc runs apart, so that no schema can bring this down."""
    with TemporaryDirectory(prefix="gearing-") as name:
        folder = Path(name)
        (folder / _OWN_NAME).write_text(text, "utf-8", "replace")
        (folder / "known").write_bytes(FileDescriptorSet(file=known.values()).SerializeToString())
        places = [".", *([imports_from.resolve()] if imports_from else [])]
        arguments = [*(f"--proto_path={place}" for place in places), "--descriptor_set_in=known", "--include_imports"]
        command = [sys.executable, "-m", "grpc_tools.protoc", *arguments, "--descriptor_set_out=compiled", _OWN_NAME]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, timeout=_COMPILER_DEADLINE_S, check=False)
        except subprocess.TimeoutExpired:
            raise ServiceError(f"protoc did not compile a schema in {_COMPILER_DEADLINE_S} s") from None
        if done.returncode:
            complaint = done.stderr.decode(errors="replace").partition("\n")[0].replace(f"{_OWN_NAME}:", "line ")
            raise UnusableSchema(f"is not valid Protobuf ({ascii(complaint)[1:-1][:200]})")
        return list(FileDescriptorSet.FromString((folder / "compiled").read_bytes()).file)


def _loaded(files: Mapping[str, FileDescriptorProto], name: str) -> FileDescriptor:
    pool = DescriptorPool()
    begun: set[str] = set()

    def add(names: Iterable[str]) -> None:
        for each in names:
            if each not in begun:
                begun.add(each)
                add(files[each].dependency)
                pool.Add(files[each])

    try:
        add([name])
        found: FileDescriptor = pool.FindFileByName(name)
    except KeyError as error:
        raise UnusableSchema(f"imports {ascii(error.args[0])[:200]}, which is not given") from None
    except (TypeError, ValueError, RecursionError) as error:
        raise UnusableSchema(f"is not valid Protobuf ({ascii(str(error))[1:-1][:200]})") from None
    return found
