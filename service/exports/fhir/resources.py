"""What the resources of both kinds of Bundle have in common."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import orjson

from schemas.planning.previous import CancelledVisit
from schemas.planning.requests import FhirOptions
from schemas.planning.results import Visit
from service.exports.fhir.references import Resource
from service.exports.identifiers import uuid_of
from service.exports.subjects import tests_of, visit_title

Status = Literal["draft", "revoked"]


@dataclass(frozen=True)
class Identity:
    """A resource's identifier, and the address by which others in its Bundle refer to it."""

    system: str
    value: str
    id: str
    url: str

    @classmethod
    def of(cls, kind: Literal["plan", "visit"], name: str, has_programme: bool = True) -> "Identity":
        """The identity of the plan or visit with this id."""
        if not has_programme:
            return cls("urn:ietf:rfc:3986", f"urn:uuid:{name}", name, f"urn:uuid:{name}")
        # A server replaces an entry's address wherever it finds it, so the identifier must not hold it.
        return cls(f"urn:nextcheck:{kind}", name, name, f"urn:uuid:{uuid_of(kind, name)}")


class CarePlanIds:
    """The identities of one programme's CarePlans. Each depends on its patient's reference."""

    def __init__(self, client: str, programme: str) -> None:
        self._scope = client, programme
        self._seen: Counter[bytes] = Counter()

    def next(self, name: str | None, reference: Resource) -> Identity:
        """The identity for the next subject with this id and reference."""
        key = orjson.dumps((name, reference))
        self._seen[key] += 1
        return Identity.of("plan", uuid_of(*self._scope, name, reference, self._seen[key]))


def _proposal(kind: str, identity: Identity, reference: Resource, status: Status) -> Resource:
    identifier = {"system": identity.system, "value": identity.value}
    named = {"resourceType": kind, "identifier": [identifier]}
    return {**named, "status": status, "intent": "proposal", "subject": reference}


def care_plan(identity: Identity, reference: Resource, notes: list[str], status: Status = "draft") -> Resource:
    """A CarePlan with no id and no dates."""
    resource = _proposal("CarePlan", identity, reference, status) | {"title": "Inspection plan"}
    return with_notes(resource, notes)


def service_request(
    identity: Identity,
    reference: Resource,
    visit: Visit | CancelledVisit,
    plan: Identity | None,
    options: FhirOptions,
    is_urgent: bool = False,
) -> Resource:
    """A ServiceRequest with no id, and no date but the visit's. It is based on `plan`, if there is one."""
    status: Status = "revoked" if isinstance(visit, CancelledVisit) else "draft"
    code: Resource = {"text": visit_title(visit)}
    if given := options.code:
        text = tests_of(visit) or given.display or code["text"]
        code = {"coding": [given.model_dump(exclude_none=True)], "text": text}
    based_on = {"basedOn": [{"reference": plan.url}]} if plan else {}
    resource = _proposal("ServiceRequest", identity, reference, status)
    priority = {"priority": "urgent"} if is_urgent else {}
    return resource | priority | based_on | {"code": code, "occurrenceDateTime": visit.date}


def with_notes(resource: Resource, notes: list[str]) -> Resource:
    """The resource with these notes. FHIR has no empty lists."""
    return resource | {"note": [{"text": note} for note in notes]} if notes else resource
