"""From a request in dates to the engine's `SubjectProblem`, in days since the subject's origin."""

import math
from dataclasses import replace
from datetime import timedelta

from engine.core import Deadline, InspectionRecord, Ints, Refusal
from engine.planning import OpenDays, SubjectProblem
from engine.planning.committed import CommittedSubject
from engine.planning.ending import RetiringSubject, TruncatedSubject
from engine.planning.finished import FinishedSubject
from engine.planning.horizon_models import ClosingCheckSubject, OverdueClosingSubject, ScreeningSubject
from engine.planning.infinite_horizon import InfiniteHorizonSubject
from engine.planning.target import PlanTarget
from schemas.models.condition import ConditionOptimizeRequest
from schemas.models.delay_time import DelayTimeOptimizeRequest
from schemas.models.hidden_failure import HiddenFailureOptimize
from schemas.models.replacement import ReplacementOptimizeRequest
from schemas.models.safety import SafetyOptimizeRequest
from schemas.models.screening import ScreeningOptimize
from schemas.models.surveillance import SurveillanceRule
from schemas.planning.calendars import has_open_day
from schemas.planning.commitments import PreviousDays, commitments_of, open_days_of
from schemas.planning.condition import condition_subject
from schemas.planning.delay_time import delay_time_subject
from schemas.planning.findings import after_evident_finding
from schemas.planning.own_risk import at_own_risk
from schemas.planning.replacement import replacement_subject
from schemas.planning.requests import PlanRequest
from schemas.planning.safety import safety_subject
from schemas.schedules import SearchLimits

_PAST_HORIZON = "The subject has reached the horizon, so nothing is due."
_CLOSING_CHECK_MADE = "The closing check at the horizon is on record, so nothing is due."
_NO_TIME_LEFT = 'No time is left for a visit before "ended", so nothing is due.'
_TAIL_SHARE = 0.5  # of the time left, for planning what follows the dates that are kept
_MAX_CLOSURE = 366  # days between a closing check and its horizon


def subject_problem_of(
    request: PlanRequest, deadline: Deadline, previous: PreviousDays | None = None, margin: float = 0.0
) -> SubjectProblem:
    """The engine's problem for this subject, with no regard to its commitments but for its open days.

    A schedule keeps `margin` inside its target. Raises `Refusal` for a record or a ratio that is impossible.
    """
    calendar, subject = open_days_of(request, commitments_of(request, previous)), request.subject
    seen = sorted({(day - subject.origin).days for day in subject.inspections})
    subject_problem = _subject_problem(request, calendar, seen, deadline, margin)
    closes = isinstance(subject_problem, OverdueClosingSubject) or getattr(subject_problem, "closes", False)
    if previous is not None and previous.is_over and closes:
        return FinishedSubject(calendar, "past_horizon", _CLOSING_CHECK_MADE)
    return subject_problem


def committed(
    request: PlanRequest, subject: SubjectProblem, previous: PreviousDays | None, deadline: Deadline
) -> CommittedSubject:
    """The subject's problem, held to its booked dates and its previous plan."""
    calendar, seen = subject.calendar, {(day - request.subject.origin).days for day in request.subject.inspections}

    def after(visits: Ints) -> SubjectProblem:
        day = int(visits[-1])
        then = replace(calendar, open=calendar.between(day, calendar.end), today=day, previous=day)
        return _subject_problem(request, then, sorted({*seen, *visits.tolist()}), deadline.share(_TAIL_SHARE))

    return CommittedSubject(calendar, subject, commitments_of(request, previous), after, deadline)


def _subject_problem(
    request: PlanRequest, calendar: OpenDays, seen: list[int], deadline: Deadline, margin: float = 0.0
) -> SubjectProblem:
    subject = request.subject
    if calendar.final_day < calendar.today:
        return FinishedSubject(calendar, "ended", f"The subject had ended by {subject.ended}, so nothing is due.")
    if calendar.final_day < min(calendar.opening(calendar.soonest), calendar.end):
        return FinishedSubject(calendar, "nothing_due", _NO_TIME_LEFT)
    history = InspectionRecord(calendar.time(calendar.today), tuple(map(calendar.time, seen)))
    subject_problem: SubjectProblem
    match problem := request.problem_in_age:
        case HiddenFailureOptimize():
            return _hidden_failure(
                request, at_own_risk(problem, "lifetime", subject), calendar, history, deadline, margin
            )
        case ScreeningOptimize():
            return _screening(at_own_risk(problem, "onset", subject), calendar, history, deadline, margin)
        case ReplacementOptimizeRequest():
            subject_problem = replacement_subject(request, problem, calendar, deadline)
        case DelayTimeOptimizeRequest():
            subject_problem = delay_time_subject(request, problem, calendar, deadline)
        case SafetyOptimizeRequest():
            return safety_subject(request, problem, calendar)
        case SurveillanceRule():
            return after_evident_finding(request, calendar)
        case ConditionOptimizeRequest():
            subject_problem = condition_subject(request, problem, calendar, deadline)
    return TruncatedSubject(calendar, subject_problem) if calendar.final_day < calendar.end else subject_problem


def _hidden_failure(
    request: PlanRequest,
    requested: HiddenFailureOptimize,
    calendar: OpenDays,
    history: InspectionRecord,
    deadline: Deadline,
    margin: float,
) -> SubjectProblem:
    target = _target_of(requested.search, margin)
    problem, constraints = replace(requested.to_engine(), history=history), requested.search.to_engine()
    horizon_day = calendar.days_within(problem.horizon)
    if _is_closed(request, calendar, horizon_day):
        if requested.horizon is None and horizon_day < calendar.soonest:
            detail = "no unit of this lifetime lasts so long: give its last renewal here, or add a later horizon"
            raise Refusal("/subject/origin", detail)
        return FinishedSubject(calendar, "past_horizon", _CLOSING_CHECK_MADE)
    try:
        problem.sound_at_start  # noqa: B018 (refuses an impossible record)
    except Refusal as refusal:
        raise Refusal("/subject/inspections", refusal.detail) from None
    if horizon_day < calendar.soonest:
        return OverdueClosingSubject(calendar, problem, target)
    subject_problem = (InfiniteHorizonSubject if problem.horizon == math.inf else ClosingCheckSubject)(
        calendar, constraints, deadline, problem, target=target
    )
    if calendar.final_day >= min(horizon_day, calendar.end):
        return subject_problem
    if isinstance(subject_problem, InfiniteHorizonSubject) and subject_problem.best.days[-1] <= calendar.final_day:
        return TruncatedSubject(calendar, subject_problem)
    if calendar.final_day == calendar.today:
        return FinishedSubject(calendar, "nothing_due", _NO_TIME_LEFT)
    return RetiringSubject.of(calendar, constraints, deadline, problem, target)


def _target_of(search: SearchLimits, margin: float) -> PlanTarget | None:
    return PlanTarget(search.target.to_engine(), margin) if search.target else None


def _is_closed(request: PlanRequest, calendar: OpenDays, horizon_day: int) -> bool:
    """A closing check is planned on the last open day up to the horizon, so any inspection from then on is one."""
    if calendar.previous is None or calendar.previous < horizon_day - _MAX_CLOSURE:
        return False
    if calendar.previous >= horizon_day:
        return True
    if horizon_day > calendar.end or calendar.between(calendar.soonest, horizon_day).size:
        return False
    origin = request.subject.origin
    return not has_open_day(
        request.calendar, origin + timedelta(calendar.previous + 1), origin + timedelta(horizon_day)
    )


def _screening(
    requested: ScreeningOptimize, calendar: OpenDays, history: InspectionRecord, deadline: Deadline, margin: float
) -> SubjectProblem:
    if requested.horizon <= history.start * (1 + 1e-9):
        return FinishedSubject(calendar, "past_horizon", _PAST_HORIZON)
    if calendar.final_day == calendar.today:
        return FinishedSubject(calendar, "nothing_due", _NO_TIME_LEFT)
    problem, constraints = replace(requested.to_engine(), history=history), requested.search.to_engine()
    closes, end = requested.search.last_at_horizon, calendar.time(calendar.final_day)
    if calendar.final_day < calendar.days_within(problem.horizon):
        share_left = (end - problem.start) / (problem.horizon - problem.start)
        constraints = replace(constraints, count=constraints.count and math.ceil(constraints.count * share_left))
        problem, closes = replace(problem, horizon=end), False
    subject_problem = ScreeningSubject(
        calendar, constraints, deadline, problem, requested.goal, closes, target=_target_of(requested.search, margin)
    )
    try:
        subject_problem.objective.onsets.sound(calendar.times(calendar.open[:1]))  # refuses an impossible record
        problem.leaving  # noqa: B018
    except Refusal as refusal:
        pointer = refusal.pointer.removeprefix("/problem")
        field = {"/history": "/subject/inspections", "/start": "/subject/origin"}.get(pointer, "/problem" + pointer)
        raise Refusal(field, refusal.detail) from None
    return subject_problem
