"""The ids by which a calendar or a FHIR server recognises a plan and its visits in the next export."""

import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import orjson

from schemas.planning.results import SubjectPlan
from service.exports.subjects import label_of, plans_of, roster_of
from service.results.completed import CompletedJob

_NAMESPACE = uuid.UUID("6f1d5c0e-8f0b-4b57-9a43-0c6b1f2f7a19")

_Name = str | tuple[str, ...]  # a tuple for a subject with no id, so that it equals no id


def uuid_of(*parts: object) -> str:
    """A UUID that depends on these JSON values alone."""
    return str(uuid.uuid5(_NAMESPACE, orjson.dumps(parts).decode()))


@dataclass(frozen=True)
class ExportedSubject:
    plan: SubjectPlan
    label: str
    """The subject's id, or a description of one that has none."""
    key: tuple[str, _Name, int]
    """The client, what names the subject, and how many subjects before it had that name."""
    has_programme: bool

    def visit_id(self, number: int) -> str:
        """The id of the visit at this place in the plan, counted from 1. No date is in it, so it survives a move."""
        own = self.plan.visits[number - 1].id
        return own if self.has_programme and own else uuid_of(*self.key, number)

    def plan_id(self) -> str:
        """The UUID of a plan that has no programme."""
        return uuid_of(*self.key, 0)


def subjects_of(job: CompletedJob) -> Iterator[ExportedSubject]:
    """Each plan, with what identifies its subject from one export to the next."""
    seen: Counter[_Name] = Counter()
    for plan in plans_of(job):
        label = label_of(job, plan)
        name = _name(job, plan, label)
        # The record also counts the namesakes that have an error.
        repeat = plan.record.repeat if plan.record and plan.subject is not None else seen[name]
        seen[name] += 1
        yield ExportedSubject(plan, label, (job.client, name, repeat), job.result.programme is not None)


def _name(job: CompletedJob, plan: SubjectPlan, label: str) -> _Name:
    if plan.subject is not None or plan.record is None:  # a result of the first release has no record
        return label
    reference = plan.record.fhir_reference
    if reference is None and not roster_of(job) and "{id}" not in (job.request.fhir.subject or "{id}"):
        reference = job.request.fhir.subject
    if reference:
        return "reference", reference
    return "record", plan.record.digest, *map(str, (plan.record.origin, *plan.record.inspections))
