"""The result of a plan or of a roster, as a sequence of subjects."""

from collections.abc import Iterator

from schemas.planning.previous import CancelledVisit, KeptPlan, KeptVisit
from schemas.planning.results import SubjectPlan, Visit
from schemas.planning.rosters.results import RosterPlan, RosterResult
from service.results.completed import CompletedJob
from service.results.plans import roster_plans

VISIT_TITLES = {"inspection": "Inspection", "closing_check": "Closing check", "replacement": "Replacement"}
CARRIED_NOTE = "Kept from the previous plan, since the subject's row has an error."


def tests_of(visit: Visit | KeptVisit | CancelledVisit | None) -> str | None:
    """The tests that a visit names, as one text."""
    return " + ".join(visit.tests) or None if visit else None


def visit_title(visit: Visit | KeptVisit | CancelledVisit) -> str:
    """What is done: its tests, or else its kind."""
    return tests_of(visit) or VISIT_TITLES[visit.kind]


def with_test_column(job: CompletedJob, columns: tuple[str, ...]) -> tuple[str, ...]:
    """These columns, and last `test` if the result has a safety function."""
    roster = roster_of(job)
    others = [*job.result.cancelled, *(visit for plan in carried_of(job) for visit in plan.visits)]
    has_tests = ("pfd" in roster.totals.metrics if roster else job.result.mission_end) or any(
        each.test for each in others
    )
    return (*columns, "test") if has_tests else columns


def roster_of(job: CompletedJob) -> RosterResult | None:
    """The roster's result without its plans; None for a single plan."""
    return job.result if isinstance(job.result, RosterResult) else None


def plans_of(job: CompletedJob) -> Iterator[SubjectPlan]:
    """A roster's plans one at a time, or the single plan."""
    return roster_plans(job) if roster_of(job) else iter([job.result])


def carried_of(job: CompletedJob) -> list[KeptPlan]:
    """The previous visits of the subjects whose rows have an error."""
    return roster.carried if (roster := roster_of(job)) else []


def cancelled_by_subject(job: CompletedJob) -> dict[tuple[str | None, str | None], list[CancelledVisit]]:
    """The cancelled visits, by their subject's id and `fhir_reference`."""
    cancelled: dict[tuple[str | None, str | None], list[CancelledVisit]] = {}
    for visit in job.result.cancelled:
        cancelled.setdefault((visit.subject, visit.fhir_reference), []).append(visit)
    return cancelled


def label_of(job: CompletedJob, plan: SubjectPlan | KeptPlan) -> str:
    """The subject's id, or a description of one that has none."""
    if plan.subject is not None:
        return plan.subject
    if plan.record and (job.result.programme or isinstance(plan, KeptPlan)):  # its row may differ next week
        return plan.record.fhir_reference or f"subject of {plan.record.origin}"
    return f"row {plan.row}" if isinstance(plan, RosterPlan) else f"subject of {job.request.subject.origin}"


def cancelled_label(visit: CancelledVisit) -> str:
    """As `label_of`, for the subject of a cancelled visit."""
    return visit.subject or visit.fhir_reference or "subject with no id"


def roster_warnings(job: CompletedJob) -> list[str]:
    """The warnings that belong to no one plan."""
    return roster.warnings if (roster := roster_of(job)) else []


def is_urgent(plan: SubjectPlan) -> bool:
    """Whether its risk is over the limit. Under `condition`, the visit of `act_now` follows a repair and can wait."""
    return plan.status == "act_now" and plan.objective == "risk"


def joined(*notes: list[str]) -> str:
    """The notes as one text, each once."""
    return " ".join(dict.fromkeys(note for each in notes for note in each))


def omission_note(job: CompletedJob) -> str | None:
    """A sentence that counts the subjects with no plan, for formats that have no place for the errors."""
    roster = roster_of(job)
    if not roster or not roster.totals.failed:
        return None
    outcome = "keep any visits that they had" if roster.carried else "are left out"
    return f"{roster.totals.failed} of {roster.totals.subjects} subjects could not be planned and {outcome}."


def window_note(visit: Visit) -> str:
    """A sentence with the visit's due date and the dates between which it can move."""
    if visit.booked:
        return f"Booked for {visit.date}."
    if visit.earliest == visit.latest:
        return f"Due on {visit.date}."
    return f"Due on {visit.date}; any open day from {visit.earliest} to {visit.latest} is nearly as good."
