"""The result of a plan or of a roster, as a sequence of subjects."""

import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import orjson

from schemas.planning.results import SubjectPlan, Visit
from schemas.planning.rosters.results import RosterPlan, RosterResult
from service.results.completed import CompletedJob
from service.results.plans import roster_plans

_NAMESPACE = uuid.UUID("6f1d5c0e-8f0b-4b57-9a43-0c6b1f2f7a19")

VISIT_TITLES = {"inspection": "Inspection", "closing_check": "Closing check", "replacement": "Replacement"}


@dataclass(frozen=True)
class ExportedSubject:
    plan: SubjectPlan
    client: str
    label: str
    """The subject's id, or a description of one that has none."""
    repeat: int
    """How many subjects before it had the same label."""

    def uid(self, number: int) -> str:
        """The UUID of a visit, or with 0 of the plan. No due date is in it, so planning again gives the same."""
        return str(uuid.uuid5(_NAMESPACE, orjson.dumps((self.client, self.label, self.repeat, number)).decode()))


def roster_of(job: CompletedJob) -> RosterResult | None:
    """The roster's result without its plans; None for a single plan."""
    return job.result if isinstance(job.result, RosterResult) else None


def plans_of(job: CompletedJob) -> Iterator[SubjectPlan]:
    """A roster's plans one at a time, or the single plan."""
    return roster_plans(job) if roster_of(job) else iter([job.result])


def subjects_of(job: CompletedJob) -> Iterator[ExportedSubject]:
    """Each plan, with what identifies its subject from one export to the next."""
    seen: Counter[str] = Counter()
    for plan in plans_of(job):
        label = plan.subject
        if label is None:
            label = f"row {plan.row}" if isinstance(plan, RosterPlan) else f"subject of {job.request.subject.origin}"
        yield ExportedSubject(plan, job.client, label, seen[label])
        seen[label] += 1


def roster_warnings(job: CompletedJob) -> list[str]:
    """The warnings that belong to no one plan."""
    return roster.warnings if (roster := roster_of(job)) else []


def joined(*notes: list[str]) -> str:
    """The notes as one text, each once."""
    return " ".join(dict.fromkeys(note for each in notes for note in each))


def omission_note(job: CompletedJob) -> str | None:
    """A sentence that counts the subjects with no plan, for formats that have no place for the errors."""
    roster = roster_of(job)
    if not roster or not roster.totals.failed:
        return None
    return f"{roster.totals.failed} of {roster.totals.subjects} subjects could not be planned and are left out."


def window_note(visit: Visit) -> str:
    """A sentence with the visit's due date and the dates between which it can move."""
    if visit.earliest == visit.latest:
        return f"Due on {visit.date}."
    return f"Due on {visit.date}; any open day from {visit.earliest} to {visit.latest} is nearly as good."
