"""Finds the Patient that a reference points to."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import unquote

from service.imports.fhir.elements import child, text_at

_CONDITIONAL = re.compile(r"(?:^|/)Patient\?identifier=([^&]+)$")
_UUID_PREFIX = "urn:uuid:"


class Address(NamedTuple):
    base: str
    """The server, without its scheme; empty in a relative address."""
    kind: str
    id: str


class Identifier(NamedTuple):
    system: str
    value: str


Reference = str | Identifier


def address_of(url: str) -> Address | None:
    """The parts of an address such as Patient/1 or https://host/fhir/Patient/1/_history/2; None for any other."""
    *server, kind, name = ["", *url.partition("/_history/")[0].rstrip("/").split("/")]
    if not (kind.isalpha() and kind[0].isupper() and name):
        return None
    return Address("/".join(server).rpartition("://")[2].strip("/").lower(), kind, name)


def identifier_of(node: object) -> Identifier | None:
    """The element as an Identifier, if it has a value."""
    return Identifier(text_at(node, "system"), value) if (value := text_at(node, "value")) else None


def reference_of(subject: object) -> Reference | None:
    """What a Reference element points to: an address, or an identifier."""
    if isinstance(subject, list) and len(subject) == 1:
        subject = subject[0]
    url = (subject if isinstance(subject, str) else text_at(subject, "reference")).strip()
    if match := _CONDITIONAL.search(url):
        system, _, value = unquote(match[1]).rpartition("|")
        return Identifier(system, value)
    return url or identifier_of(child(subject, "identifier"))


def id_in(full_url: str) -> str | None:
    """The id in a Patient's address, or the UUID that stands for it."""
    if full_url.startswith(_UUID_PREFIX):
        return full_url.removeprefix(_UUID_PREFIX)
    return address.id if (address := address_of(full_url)) and address.kind == "Patient" else None


class PatientIndex:
    """The Patients' ids, by everything that a reference may name them by."""

    def __init__(self) -> None:
        self._bases: dict[str, str] = {}
        self._aliases: dict[Reference, str | None] = {}  # None for one that several Patients share

    def add(self, name: str, full_url: str, identifiers: Iterable[Identifier]) -> None:
        """Adds a Patient, which may have been added before."""
        address = address_of(full_url)
        base = address.base if address else ""
        self._bases[name] = base if self._bases.get(name, base) == base else ""
        aliases: list[Reference] = [*identifiers, *([full_url] if full_url and not address else [])]
        for alias in aliases:
            self._aliases[alias] = name if self._aliases.get(alias, name) == name else None

    def find(self, reference: Reference | None) -> str | None:
        """The id of the one Patient that is meant, or None."""
        if reference in self._aliases:
            return self._aliases[reference]
        if not isinstance(reference, str) or (name := id_in(reference)) not in self._bases:
            return None
        address = address_of(reference)
        # The same id on another server is another person.
        return None if address and address.base and self._bases[name] not in ("", address.base) else name
