"""A FHIR R4 Bundle: a CarePlan for each subject and a ServiceRequest for each visit, all of them proposals."""

import re
from collections.abc import Iterator
from typing import Any

import orjson

from schemas.planning.requests import FhirOptions
from schemas.planning.rosters.results import RosterPlan
from service.exports.subjects import (
    VISIT_TITLES,
    ExportedSubject,
    omission_note,
    roster_warnings,
    subjects_of,
    window_note,
)
from service.results.completed import CompletedJob
from service.results.warnings import plan_notes

_ID = r"[A-Za-z0-9\-.]{1,64}"
_REFERENCE = re.compile(rf"(https?://\S+/)?(Patient|Group)/{_ID}|urn:uuid:[0-9a-f-]{{36}}")

Resource = dict[str, Any]


def bundle(job: CompletedJob) -> Iterator[bytes]:
    """The Bundle as JSON text, a resource at a time."""
    options, references = job.request.fhir, _own_references(job)
    head: Resource = {"resourceType": "Bundle", "type": "collection"}
    # Tags are a set by their codes. The roster's warnings name other subjects, so they stay out of anyone's CarePlan.
    shared = roster_warnings(job)
    tags = {"incomplete": omission_note(job)} | {f"warning-{number}": text for number, text in enumerate(shared, 1)}
    listed = [{"system": "urn:nextcheck:roster", "code": code, "display": text} for code, text in tags.items() if text]
    if listed:
        head["meta"] = {"tag": listed}
    yield orjson.dumps(head)[:-1]
    is_empty = True  # FHIR has no empty lists
    for subject in subjects_of(job):
        row = subject.plan.row if isinstance(subject.plan, RosterPlan) else 1
        reference = _reference(subject, references.get(row), options)
        for resource in _resources(subject, reference, options):
            entry = orjson.dumps({"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource})
            yield (b',"entry":[' if is_empty else b",") + entry
            is_empty = False
    yield b"}" if is_empty else b"]}"


def _own_references(job: CompletedJob) -> dict[int, str | None]:
    """Each subject's `fhir_reference`, by its row."""
    request = job.request
    if job.route == "plans":
        return {1: request.subject.fhir_reference}
    rows = request.source.rows if request.source else range(1, len(request.entries) + 1)
    return {row: entry.get("fhir_reference") for row, entry in zip(rows, request.entries, strict=True)}


def _reference(subject: ExportedSubject, own: str | None, options: FhirOptions) -> Resource:
    """The subject's Reference. An id that cannot be part of an address is given as an identifier instead."""
    name, pattern = subject.plan.subject, options.subject or "Patient/{id}"
    if own is not None:
        return {"reference": own}
    if "{id}" not in pattern:
        return {"reference": pattern}
    if name is None:
        return {"display": subject.label}
    if re.fullmatch(_ID, name):
        return {"reference": pattern.replace("{id}", name)}
    return {"reference": name} if _REFERENCE.fullmatch(name) else {"identifier": {"value": name}, "display": name}


def _resources(subject: ExportedSubject, reference: Resource, options: FhirOptions) -> Iterator[Resource]:
    plan, visits = subject.plan, subject.plan.visits

    def proposal(kind: str, number: int) -> Resource:
        identifier = {"system": "urn:ietf:rfc:3986", "value": f"urn:uuid:{subject.uid(number)}"}
        named = {"resourceType": kind, "id": subject.uid(number), "identifier": [identifier]}
        return {**named, "status": "draft", "intent": "proposal", "subject": reference}

    care_plan = proposal("CarePlan", 0) | {"title": "Inspection plan", "created": plan.as_of}
    if visits:
        care_plan["period"] = {"start": visits[0].date, "end": visits[-1].date}
        links = (f"urn:uuid:{subject.uid(number)}" for number in range(1, len(visits) + 1))
        care_plan["activity"] = [{"reference": {"reference": link}} for link in links]
    if notes := plan_notes(plan):
        care_plan["note"] = [{"text": note} for note in notes]
    yield care_plan
    for number, visit in enumerate(visits, 1):
        code: Resource = {"text": VISIT_TITLES[visit.kind]}
        if given := options.code:
            code = {"coding": [given.model_dump(exclude_none=True)], "text": given.display or code["text"]}
        yield proposal("ServiceRequest", number) | {
            "basedOn": [{"reference": f"urn:uuid:{subject.uid(0)}"}],
            "code": code,
            "occurrenceDateTime": visit.date,
            "authoredOn": plan.as_of,
            "note": [{"text": window_note(visit)}],
        }
