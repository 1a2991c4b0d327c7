"""From a request in dates to the engine's case, in days since the subject's origin."""

import math
from dataclasses import replace
from datetime import timedelta
from typing import TypeVar

from pydantic import ValidationError

from engine.core.deadline import Effort
from engine.core.record import History
from engine.core.refusal import Refusal
from engine.planning import Case, Diary
from engine.planning.condition import GradeCase, hastened
from engine.planning.ending import TruncatedCase, UnclosedCase
from engine.planning.finished import FinishedCase
from engine.planning.horizon_models import ClosedCase, OverdueClosingCase, ScreeningCase
from engine.planning.infinite_horizon import EndlessCase
from engine.planning.replacement import EvidentCase, ProofTestCase
from engine.planning.subject import too_far
from schemas.fields import Schema
from schemas.models.condition import ConditionOptimizeRequest
from schemas.models.hidden_failure import HiddenFailureOptimize
from schemas.models.replacement import ReplacementOptimizeRequest
from schemas.models.screening import ScreeningOptimize
from schemas.planning.calendars import has_open_day, open_days
from schemas.planning.requests import HOURS, PlanRequest, Subject

ProblemT = TypeVar("ProblemT", bound=Schema)

_OVER = "The subject has reached the horizon, so nothing is due."
_CLOSED = "The closing check at the horizon is on record, so nothing is due."
_NO_TIME_LEFT = 'No time is left for a visit before "ended", so nothing is due.'
_LONGEST_CLOSURE = 366  # days between a closing check and its horizon


def case_of(request: PlanRequest, effort: Effort) -> Case:
    subject, diary = request.subject, _diary(request)
    if diary.final_day < diary.today:
        return FinishedCase(diary, "ended", f"The subject had ended by {subject.ended}, so nothing is due.")
    if diary.final_day < min(diary.opening(diary.soonest), diary.end):
        return FinishedCase(diary, "nothing_due", _NO_TIME_LEFT)
    seen = sorted({(day - subject.origin).days for day in subject.inspections})
    history = History(diary.time(diary.today), tuple(map(diary.time, seen)))
    case: Case
    match problem := request.problem:
        case HiddenFailureOptimize():
            return _hidden_failure(request, _at_risk(problem, "lifetime", subject), diary, history, effort)
        case ScreeningOptimize():
            return _screening(_at_risk(problem, "onset", subject), diary, history, effort)
        case ReplacementOptimizeRequest():
            renewal = _at_risk(problem, "lifetime", subject).to_engine()
            case = (ProofTestCase if renewal.hidden else EvidentCase)(diary, renewal, problem.search.interval, effort)
        case ConditionOptimizeRequest():
            chain = hastened(problem.to_engine(), subject.hazard_ratio * subject.relative_risk)
            case = GradeCase(diary, chain, problem.search.max_mean_interval or math.inf, subject.grade or 0, effort)
    return TruncatedCase(diary, case) if diary.final_day < diary.end else case


def _diary(request: PlanRequest) -> Diary:
    subject, calendar = request.subject, open_days(request.calendar, request.as_of)
    if not calendar.days.size:
        raise too_far("the next open day is", "/calendar")
    origin = subject.origin.toordinal()
    previous = max(subject.inspections).toordinal() - origin if subject.inspections else None
    today, end = request.as_of.toordinal() - origin, calendar.end - origin
    diary = Diary(calendar.days - origin, today, end, HOURS[request.time_unit], previous)
    return diary if subject.ended is None else replace(diary, final_day=subject.ended.toordinal() - origin - 1)


def _at_risk(problem: ProblemT, field: str, subject: Subject) -> ProblemT:
    if subject.hazard_ratio == subject.relative_risk == 1:
        return problem
    try:
        return type(problem).model_validate({**dict(problem), field: subject.at_own_risk(getattr(problem, field))})
    except ValidationError:
        detail = f"with this ratio the {field} is out of range, or has no finite mean: bring it nearer to 1"
        ratio = max(("hazard_ratio", "relative_risk"), key=lambda name: abs(math.log(getattr(subject, name))))
        raise Refusal(f"/subject/{ratio}", detail) from None


def _hidden_failure(
    request: PlanRequest, asked: HiddenFailureOptimize, diary: Diary, history: History, effort: Effort
) -> Case:
    problem, rules = replace(asked.to_engine(), history=history), asked.search.to_engine()
    horizon_day = diary.days_within(problem.horizon)
    if _is_closed(request, diary, horizon_day):
        if asked.horizon is None and horizon_day < diary.soonest:
            detail = "no unit of this lifetime lasts so long: give its last renewal here, or add a later horizon"
            raise Refusal("/subject/origin", detail)
        return FinishedCase(diary, "past_horizon", _CLOSED)
    try:
        problem.sound_at_start  # noqa: B018 (refuses a record that cannot be)
    except Refusal as refusal:
        raise Refusal("/subject/inspections", refusal.detail) from None
    if horizon_day < diary.soonest:
        return OverdueClosingCase(diary, problem)
    case = (EndlessCase if problem.horizon == math.inf else ClosedCase)(diary, rules, effort, problem)
    if diary.final_day >= min(horizon_day, diary.end):
        return case
    if isinstance(case, EndlessCase) and case.best.days[-1] <= diary.final_day:
        return TruncatedCase(diary, case)
    if diary.final_day == diary.today:
        return FinishedCase(diary, "nothing_due", _NO_TIME_LEFT)
    return UnclosedCase.of(diary, rules, effort, problem)


def _is_closed(request: PlanRequest, diary: Diary, horizon_day: int) -> bool:
    """A closing check is planned on the last open day up to the horizon, so any inspection from then on is one."""
    if diary.previous is None or diary.previous < horizon_day - _LONGEST_CLOSURE:
        return False
    if diary.previous >= horizon_day:
        return True
    if horizon_day > diary.end or diary.between(diary.soonest, horizon_day).size:
        return False
    origin = request.subject.origin
    return not has_open_day(request.calendar, origin + timedelta(diary.previous + 1), origin + timedelta(horizon_day))


def _screening(asked: ScreeningOptimize, diary: Diary, history: History, effort: Effort) -> Case:
    if asked.horizon <= history.start * (1 + 1e-9):
        return FinishedCase(diary, "past_horizon", _OVER)
    if diary.final_day == diary.today:
        return FinishedCase(diary, "nothing_due", _NO_TIME_LEFT)
    problem, rules = replace(asked.to_engine(), history=history), asked.search.to_engine()
    closes, end = asked.search.last_at_horizon, diary.time(diary.final_day)
    if diary.final_day < diary.days_within(problem.horizon):
        share_left = (end - problem.start) / (problem.horizon - problem.start)
        rules = replace(rules, count=rules.count and math.ceil(rules.count * share_left))
        problem, closes = replace(problem, horizon=end), False
    case = ScreeningCase(diary, rules, effort, problem, asked.goal, closes)
    try:
        case.objective.onsets.sound(diary.times(diary.open[:1]))  # refuses a record that cannot be
        problem.leaving  # noqa: B018
    except Refusal as refusal:
        pointer = refusal.pointer.removeprefix("/problem")
        field = {"/history": "/subject/inspections", "/start": "/subject/origin"}.get(pointer, "/problem" + pointer)
        raise Refusal(field, refusal.detail) from None
    return case
