"""The resources of a file in order, with its Bundles unpacked."""

import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from engine.core import Refusal
from service.imports.fhir.documents import BrokenLine, documents
from service.imports.fhir.elements import child, items_at, text_at
from service.imports.fhir.references import address_of
from service.imports.table import TooLarge, quote
from service.text import one_line

MAX_RESOURCES = 1_000_000
MAX_BUNDLE_DEPTH = 10

_OUTCOME_LENGTH = 200
_TYPES_READ = {kind.lower(): kind for kind in ("Patient", "Procedure", "Observation", "DiagnosticReport")}
_NO_RESOURCE = 'this is no FHIR resource: it needs to be an object with a "resourceType"'


class Place(NamedTuple):
    row: int
    """The line of NDJSON, or the entry of a Bundle, counted from 1. It runs on through further Bundles."""
    line: int
    """On which its JSON document begins."""
    pointer: str
    """Into that document."""

    def __str__(self) -> str:
        if not self.pointer:
            return f"line {self.line}"
        return self.pointer + f" from line {self.line}" * (self.line > 1)


class Found(NamedTuple):
    place: Place
    resource: dict[str, Any] | BrokenLine
    full_url: str


class ResourceReader:
    """Lists a file's resources, and notes on the way what shows the file to be incomplete."""

    def __init__(self, data: bytes, with_values: bool) -> None:
        self._data, self._with_values = data, with_values
        self._row = self._line = 0
        self._next_pages: dict[str | None, None] = {}  # the addresses of those not yet seen, in order
        self.count = 0
        self.server_error = ""
        """The first that an OperationOutcome or a response reports."""

    @property
    def lacks_pages(self) -> bool:
        """Whether a Bundle links to a next page that does not follow it."""
        return bool(self._next_pages)

    def __iter__(self) -> Iterator[Found]:
        """Raises `Refusal`."""
        for line, document in documents(self._data, self._with_values):
            self._line = line
            if isinstance(document, list):
                for index, each in enumerate(document):
                    yield from self._resources(each, f"/{index}", "", 0)
            else:
                yield from self._resources(document, "", "", 0)

    def _next_place(self, pointer: str) -> Place:
        self.count += 1
        if self.count > MAX_RESOURCES:
            raise TooLarge(f"the file has over {MAX_RESOURCES:,} resources: export only what the roster needs")
        self._row = max(self._row + 1, 0 if pointer else self._line)
        return Place(self._row, self._line, pointer)

    def _resources(self, resource: Any, pointer: str, full_url: str, depth: int) -> Iterator[Found]:
        kind = text_at(resource, "resourceType")
        if kind == "Bundle":
            yield from self._entries(resource, pointer + "/resource" * bool(depth), depth + 1)
            return
        if meant := _misspelt(kind):
            cause = f'{quote(kind)} is not a "resourceType": write "{meant}"'
            resource = BrokenLine(_outline(resource, meant), cause)
        elif kind == "OperationOutcome":
            self._note_outcome(resource)
        elif not kind and not isinstance(resource, BrokenLine):
            resource = BrokenLine(_outline(resource, ""), _NO_RESOURCE)
        yield Found(self._next_place(pointer), resource, full_url)

    def _entries(self, bundle: dict[str, Any], pointer: str, depth: int) -> Iterator[Found]:
        if depth > MAX_BUNDLE_DEPTH:
            raise Refusal("/file", f"Bundles are nested over {MAX_BUNDLE_DEPTH} deep: send the inner ones as NDJSON")
        entries = items_at(bundle, "entry")
        if not isinstance(bundle.get("entry"), list | None):
            place = Place(0, self._line, f"{pointer}/entry")
            raise Refusal("/file", f"{place} must be one list, in [ ]: export the Bundle again")
        self._note_links(bundle)
        is_history, seen = bundle.get("type") == "history", set[tuple[str, str]]()
        for index, entry in enumerate(entries):
            entries[index] = None  # its memory is needed for the subjects
            at, resource = f"{pointer}/entry/{index}", child(entry, "resource")
            if (status := text_at(entry, "response", "status")).startswith(("4", "5")):
                self._note_outcome(child(entry, "response", "outcome"))
                self.server_error = self.server_error or _excerpt(status)
            is_replaced = False
            if is_history and (name := _name_in_history(entry)):  # which lists the newest version first
                is_replaced = name in seen
                seen.add(name)
            if resource is None and not (isinstance(entry, dict) and "resourceType" not in entry):
                resource = entry  # written without its "resource"
            elif resource is None or is_replaced:
                self._next_place(at)
                continue
            yield from self._resources(resource, at, text_at(entry, "fullUrl"), depth)

    def _note_links(self, bundle: dict[str, Any]) -> None:
        links = {text_at(link, "relation"): text_at(link, "url") for link in items_at(bundle, "link")}
        # Some servers write a page's own address differently from the link to it, and some do not link back.
        if links.get("self") in self._next_pages:
            del self._next_pages[links["self"]]
        elif self._next_pages and links.keys() & {"previous", "prev"}:
            self._next_pages.popitem()
        if "next" in links:
            self._next_pages[links["next"]] = None

    def _note_outcome(self, outcome: object) -> None:
        for issue in items_at(outcome, "issue"):
            if not self.server_error and text_at(issue, "severity") != "information":
                said = text_at(issue, "diagnostics") or text_at(issue, "details", "text") or text_at(issue, "code")
                self.server_error = _excerpt(said or "no details")


def _excerpt(text: str) -> str:
    return one_line(text[:_OUTCOME_LENGTH])


def _name_in_history(entry: object) -> tuple[str, str] | None:
    kind, name = text_at(entry, "resource", "resourceType"), text_at(entry, "resource", "id")
    if kind and name:
        return kind, name
    address = address_of(text_at(entry, "request", "url")) or address_of(text_at(entry, "fullUrl"))
    return address and (address.kind, address.id)


@lru_cache(maxsize=256)
def _misspelt(kind: str) -> str | None:
    """The type that is read and was meant. Passing over a "patient" would cancel its visits."""
    meant = _TYPES_READ.get("".join(filter(str.isalpha, unicodedata.normalize("NFKC", kind[:100]).lower())))
    return None if meant == kind else meant


def _outline(value: object, kind: str) -> str:
    """What shows whose resource this was, as the text of a broken line would."""
    if reference := text_at(value, "subject", "reference"):
        return f'"subject":{{"reference":"{reference}"'
    is_patient = kind == "Patient" or child(value, "birthDate") is not None
    return f'"resourceType":"Patient","id":"{text_at(value, "id")}"' if is_patient else ""
