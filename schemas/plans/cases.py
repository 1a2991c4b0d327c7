"""From a request in dates to the engine's case, in days since the subject's origin."""

import math
from dataclasses import replace
from typing import TypeVar

from pydantic import ValidationError

from engine.effort import Effort
from engine.history import History
from engine.plans import Case, Diary
from engine.plans.case import too_far
from engine.plans.endless import EndlessCase
from engine.plans.finished import FinishedCase
from engine.plans.grades import GradeCase, hastened
from engine.plans.horizons import ClosedCase, ScreeningCase
from engine.plans.renewals import EvidentCase, ProofTestCase
from engine.refusal import Refusal
from schemas.condition import ConditionOptimizeRequest
from schemas.fields import Schema
from schemas.hidden_failure import HiddenFailureOptimize
from schemas.plans.calendars import open_days
from schemas.plans.requests import HOURS, PlanRequest
from schemas.replacement import ReplacementOptimizeRequest
from schemas.screening import ScreeningOptimize

ProblemT = TypeVar("ProblemT", bound=Schema)

_OVER = "The subject has reached the horizon, so nothing is due"


def case_of(request: PlanRequest, effort: Effort) -> Case:
    subject, problem = request.subject, request.problem
    origin, calendar = subject.origin.toordinal(), open_days(request.calendar, request.as_of)
    if not calendar.days.size:
        raise too_far("the next open day is", "/calendar")
    seen = sorted({day.toordinal() - origin for day in subject.inspections})
    today, previous = request.as_of.toordinal() - origin, seen[-1] if seen else None
    diary = Diary(calendar.days - origin, today, calendar.end - origin, HOURS[request.time_unit], previous)
    history = History(diary.time(today), tuple(map(diary.time, seen)))
    match problem:
        case HiddenFailureOptimize():
            return _hidden_failure(_at_risk(problem, "lifetime", subject.hazard_ratio), diary, history, effort)
        case ScreeningOptimize():
            return _screening(_at_risk(problem, "onset", subject.hazard_ratio), diary, history, effort)
        case ReplacementOptimizeRequest():
            renewal = _at_risk(problem, "lifetime", subject.hazard_ratio).to_engine()
            return (ProofTestCase if renewal.hidden else EvidentCase)(diary, renewal, problem.search.interval, effort)
        case ConditionOptimizeRequest():
            chain, limit = hastened(problem.to_engine(), subject.hazard_ratio), problem.search.max_mean_interval
            return GradeCase(diary, chain, limit or math.inf, subject.grade or 0, effort)


def _at_risk(problem: ProblemT, field: str, ratio: float) -> ProblemT:
    if ratio == 1:
        return problem
    given = getattr(problem, field)
    try:
        scaled = type(given).model_validate({**dict(given), "hazard_ratio": given.hazard_ratio * ratio})
        return type(problem).model_validate({**dict(problem), field: scaled})
    except ValidationError:
        detail = f"with this ratio the {field} is out of range, or has no finite mean: bring it nearer to 1"
        raise Refusal("/subject/hazard_ratio", detail) from None


def _hidden_failure(asked: HiddenFailureOptimize, diary: Diary, history: History, effort: Effort) -> Case:
    problem, rules = replace(asked.to_engine(), history=history), asked.search.to_engine()
    if problem.horizon < math.inf and diary.days_within(problem.horizon) < diary.soonest:
        if asked.horizon is None:
            detail = "no unit of this lifetime lasts so long: give its last renewal here, or add a later horizon"
            raise Refusal("/subject/origin", detail)
        return FinishedCase(diary, f"{_OVER}. If its closing check was missed, make it now, or set a later horizon.")
    try:
        problem.sound_at_start  # noqa: B018 (refuses a record that cannot be)
    except Refusal as refusal:
        raise Refusal("/subject/inspections", refusal.detail) from None
    return (EndlessCase if problem.horizon == math.inf else ClosedCase)(diary, rules, effort, problem)


def _screening(asked: ScreeningOptimize, diary: Diary, history: History, effort: Effort) -> Case:
    if asked.horizon <= history.start * (1 + 1e-9):
        return FinishedCase(diary, f"{_OVER}.")
    problem, search = replace(asked.to_engine(), history=history), asked.search
    case = ScreeningCase(diary, search.to_engine(), effort, problem, asked.goal, search.last_at_horizon)
    try:
        case.objective.onsets.sound(diary.times(diary.open[:1]))  # refuses a record that cannot be
        problem.leaving  # noqa: B018
    except Refusal as refusal:
        pointer = refusal.pointer.removeprefix("/problem")
        field = {"/history": "/subject/inspections", "/start": "/subject/origin"}.get(pointer, "/problem" + pointer)
        raise Refusal(field, refusal.detail) from None
    return case
