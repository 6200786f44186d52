"""Asks a schema registry with Confluent's API for the schemas that records name.

Only the registry's own word that it has no such schema makes a record bad. Any other failure is `RegistryDown`, and
the record is read again later.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from engine.book.sources import Source
from engine.errors import GearingError, ServiceError
from feeds.secrets import secret

VARIABLE = "GEARING_SCHEMA_REGISTRY"

_TIMEOUT_S = 3
_SUBJECT_NOT_FOUND = 40401
_SCHEMA_NOT_FOUND = 40403
_MAX_REFERENCES = 100
_TLS_FILES = {"CA": "ssl.ca.location", "CERT": "ssl.certificate.location", "KEY": "ssl.key.location"}


class RegistryDown(ServiceError):
    """The registry gave no answer that can be trusted."""


class UnusableSchema(Exception):
    """The text completes "The schema ...", and has no full stop."""


@dataclass(frozen=True)
class SchemaText:
    """A schema as it was registered."""

    format: str
    text: str
    references: dict[str, str]
    """The texts of the schemas that it uses, by name. Each comes after those that it uses itself."""


_FETCHED: dict[tuple[str, str, int], SchemaText] = {}
"""A schema never changes. Kept for the whole process, it lets a book recover while its registry is down."""


class Registry:
    """Its calls wait for the network, so the service makes them in a thread."""

    def __init__(self, source: Source) -> None:
        """Raises GearingError if the environment does not describe a registry."""
        from confluent_kafka.schema_registry import SchemaRegistryClient

        written = secret(VARIABLE)
        if not written:
            raise GearingError(
                f"source {source.label}: its schema is not given. Set {VARIABLE} to the URL of the schema registry, "
                "or name a file in the source's `schema`."
            )
        self._subject = f"{source.topic}-value"
        # Confluent's registry writes a compiled schema out as text that protoc may refuse, as it does for a map.
        self._form = "serialized" if source.format == "protobuf" else None
        self.address, login = _without_login(written)
        settings = {"url": self.address, "timeout": _TIMEOUT_S, "max.retries": 0, **_login(login), **_tls()}
        for name in ("httpx", "httpx2"):
            logging.getLogger(name).setLevel(logging.WARNING)
        try:
            self._client = SchemaRegistryClient(settings)
        except (OSError, ValueError) as error:
            raise GearingError(
                f"{VARIABLE}_CA_FILE, _CERT_FILE or _KEY_FILE cannot be used ({type(error).__name__}). "
                "Name readable PEM files, and give a key together with its certificate."
            ) from None

    def schema(self, id: int) -> SchemaText:
        """Raises UnusableSchema or RegistryDown."""
        key = self.address, self._subject, id
        if key not in _FETCHED:
            _FETCHED[key] = self._fetch(id)
        return _FETCHED[key]

    def _fetch(self, id: int) -> SchemaText:
        """Each of a registry's contexts counts its ids apart, and the topic's subject says which is meant."""
        try:
            schema = self._by_id(id, self._subject)
        except UnusableSchema:  # The producer may name its subjects in another way.
            schema = self._by_id(id, None)
        references: dict[str, str] = {}
        self._add_references(schema, references, set())
        return SchemaText((schema.schema_type or "avro").lower(), schema.schema_str, references)

    def _by_id(self, id: int, subject: str | None) -> Any:
        with self._asking(absent=(_SCHEMA_NOT_FOUND, _SUBJECT_NOT_FOUND) if subject else (_SCHEMA_NOT_FOUND,)):
            schema = self._client.get_schema(id, subject, self._form)
            if not isinstance(schema.schema_str, str):
                raise TypeError("the answer holds no schema")
        return schema

    def _add_references(self, schema: Any, texts: dict[str, str], begun: set[str]) -> None:
        for reference in schema.references or ():
            if reference.name in begun:
                continue
            begun.add(reference.name)
            if len(begun) > _MAX_REFERENCES:
                raise UnusableSchema(f"uses over {_MAX_REFERENCES} others")
            with self._asking():
                used = self._client.get_version(
                    reference.subject, reference.version, deleted=True, fmt=self._form
                ).schema
            self._add_references(used, texts, begun)
            texts[reference.name] = used.schema_str or ""

    @contextmanager
    def _asking(self, absent: tuple[int, ...] = ()) -> Iterator[None]:
        """`absent` has the codes of the errors that mean that there is no such schema."""
        try:
            yield
        except Exception as error:
            if getattr(error, "error_code", None) in absent:
                raise UnusableSchema(f"is not in the registry at {self.address}") from None
            # The answer's own text is left out: a proxy may repeat the login in it.
            status = getattr(error, "http_status_code", None)
            cause = f"HTTP status {status}" if status else f"{type(error).__name__}: {str(error)[:200]}"
            raise RegistryDown(
                f"the schema registry at {self.address} cannot be used ({cause}), so time stands still. "
                f"Check that it is running, and the {VARIABLE} variables"
            ) from None


def _without_login(written: str) -> tuple[str, str | None]:
    """The URLs, fit for a log, and the login that one of them had in it."""
    addresses = []
    login = None
    for url in written.split(","):
        try:
            parts = urlsplit(url.strip())
            is_valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or "@" in parts.path or parts.query or parts.fragment:
            # The value is not shown: it may have a password in it.
            raise GearingError(f"{VARIABLE}: give a URL such as https://registry:8081, or several with commas between.")
        if parts.username:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
        addresses.append(parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl())
    return ",".join(addresses), login


def _login(in_url: str | None) -> dict[str, str]:
    username = secret(f"{VARIABLE}_USERNAME")
    password = secret(f"{VARIABLE}_PASSWORD")
    if bool(username) != bool(password):
        raise GearingError(f"{VARIABLE}_USERNAME and {VARIABLE}_PASSWORD go together. Set both, or neither.")
    login = f"{username}:{password}" if username else in_url
    return {"basic.auth.user.info": login} if login else {}


def _tls() -> dict[str, str]:
    settings = {key: os.environ.get(f"{VARIABLE}_{part}_FILE") for part, key in _TLS_FILES.items()}
    settings["ssl.key.password"] = secret(f"{VARIABLE}_KEY_PASSWORD")
    return {key: value for key, value in settings.items() if value}
