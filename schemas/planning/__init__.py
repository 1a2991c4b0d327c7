"""One patient or asset, in dates."""

from engine import planning as engine
from engine.core import Deadline, Refusal
from schemas.planning.caller import LOCAL_CALLER, Caller
from schemas.planning.commitments import PreviousDays, commitments_of
from schemas.planning.dating import DatedPlan, result_of
from schemas.planning.deadlines import deadline_subject_of
from schemas.planning.replanning import Replanning, SubjectKey, name_of
from schemas.planning.requests import PlanRequest
from schemas.planning.results import PlanResult, PlanTotals
from schemas.planning.translation import committed, subject_problem_of


def plan(request: PlanRequest, deadline: Deadline, caller: Caller = LOCAL_CALLER) -> PlanResult:
    """Turn a model's best policy into dates for one subject."""
    replanning = Replanning(request, caller)
    entry = request.subject.model_dump(mode="json", exclude_defaults=True)
    subject = replanning.follow(entry, _key_of(request, replanning))
    found, recorded = _dated_plan(request, subject.previous_days, deadline)
    dates, tests = [visit.date for visit in found.visits], [visit.tests for visit in found.visits if visit.test]
    identities = replanning.identify(subject, dates, tests)
    own = {
        "visits": [visit.model_copy(update=each) for visit, each in zip(found.visits, identities, strict=True)],
        "class_name": request.subject.class_name,
        "record": subject.record.model_copy(update=recorded),
    }
    return PlanResult(
        **dict(found) | own,
        programme=request.programme,
        run=replanning.run,
        cancelled=replanning.cancelled,
        totals=PlanTotals(changes=replanning.changes(found.stability_loss)),
    )


def _key_of(request: PlanRequest, replanning: Replanning) -> SubjectKey:
    subject = request.subject
    if replanning.previous is None:
        return name_of(subject.id, subject.fhir_reference, subject.origin), 0
    plans = list(replanning.previous_plans()) if replanning.previous.route == "plans" else []
    if len(plans) != 1:
        raise Refusal("/previous", "this is a roster's result: plan again at /v1/rosters, with all its subjects")
    [(key, previous)] = plans
    if previous.subject != subject.id:
        raise Refusal("/previous", 'this is the plan of another subject: send this one\'s, or correct its "id"')
    return key


def _dated_plan(request: PlanRequest, previous: PreviousDays | None, deadline: Deadline) -> DatedPlan:
    commitments = commitments_of(request, previous)
    if due := deadline_subject_of(request, commitments, deadline):
        return result_of(request, due.calendar, commitments, due.plan(due.best.days))
    subject = subject_problem_of(request, deadline, previous)
    if commitments.booked or previous is not None:
        subject = committed(request, subject, previous, deadline)
    return result_of(request, subject.calendar, commitments, engine.plan(subject, deadline))
