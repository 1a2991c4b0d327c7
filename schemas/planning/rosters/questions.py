"""The questions about one subject into which a roster with a budget or a capacity is cut. None is a route."""

from dataclasses import asdict, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from engine import planning as engine
from engine.core.arrays import Ints
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import MAX_INSPECTIONS
from engine.planning import DayLimits, SubjectProblem
from engine.planning.days import MAX_DAYS
from engine.planning.finite_horizon import FiniteHorizonSubject
from engine.planning.rosters.losses import Movable, Springs
from schemas.fields import Schema
from schemas.planning.requests import PlanRequest
from schemas.planning.results import objective_of, result_of, sign_of
from schemas.planning.rosters.results import SharedPlan
from schemas.planning.translation import subject_problem_of

COUNTS_AT_ONCE = 6

_MAX_MISSES = 30

Count = Annotated[int, Field(ge=0, le=MAX_INSPECTIONS)]


class CountsQuestion(PlanRequest):
    counts: Annotated[list[Count], Field(max_length=COUNTS_AT_ONCE)]
    """With none, the fewest that it can have, and as many as it would choose."""


class CountsAnswer(Schema):
    values: list[tuple[int, float | None]]
    """Signed so that lower is better; null where no plan has that count."""
    most: int


class ShareQuestion(PlanRequest):
    count: Count | None = None
    days: Annotated[list[Annotated[int, Field(ge=0, le=MAX_DAYS)]], Field(max_length=MAX_INSPECTIONS)] | None = None
    """From `as_of`, once capacity has settled them."""

    def to_case(self, deadline: Deadline) -> SubjectProblem:
        case = subject_problem_of(self, deadline)
        return (
            case.with_count(self.count) if isinstance(case, FiniteHorizonSubject) and self.count is not None else case
        )


class Draft(Schema):
    days: list[int]
    springs: dict[str, Any] | None


def springs_of(draft: dict[str, Any]) -> Springs:
    arrays = (np.array(draft["springs"][name]) for name in ("slope", "anchor", "link"))
    return Springs(np.array(draft["days"]), DayLimits(**draft["springs"]["limits"]), *arrays)


def _value(request: PlanRequest, case: SubjectProblem, days: Ints) -> float:
    priced, objective = case.evaluate(days), objective_of(request)
    return 0.0 if priced is None else sign_of(objective) * float(getattr(priced.metrics, objective))


def counts(request: CountsQuestion, deadline: Deadline) -> CountsAnswer:
    """Price one subject's best plans of several counts."""
    case = subject_problem_of(request, deadline.share(0.5))
    if not isinstance(case, FiniteHorizonSubject):
        only = case.best.days
        return CountsAnswer(values=[(only.size, _value(request, case, only))], most=only.size)
    possible = case.count_range()

    def priced(count: int, share: float) -> tuple[int, float | None]:
        days = case.with_count(count, deadline.share(share)).best_days_or_none()
        return count, None if days is None or days.size != count else _value(request, case, days)

    if request.counts:
        values = [priced(count, 1 / (len(request.counts) - done)) for done, count in enumerate(request.counts)]
        return CountsAnswer(values=values, most=possible[-1])
    values, most = [], possible[-1]
    if not case.is_free_of_charge and (days := case.with_count(None).best_days_or_none()) is not None:
        values, most = [(days.size, _value(request, case, days))], days.size
    for count in range(possible[0], min(most + (not values), possible[0] + _MAX_MISSES)):
        values.append(priced(count, 0.3))
        if values[-1][1] is not None:
            break
    if all(value is None for _, value in values):
        raise case.with_count(None).no_dates()
    return CountsAnswer(values=values, most=most)


def draft(request: ShareQuestion, deadline: Deadline) -> Draft:
    """Find one subject's days, and what moving them costs."""
    case = request.to_case(deadline)
    days, springs = case.best.days, None
    if days.size:
        fitted = Movable(case, days).springs()
        springs = {name: getattr(fitted, name).tolist() for name in ("slope", "anchor", "link")}
        springs["limits"] = asdict(fitted.limits)
    return Draft(days=(days - case.calendar.today).tolist(), springs=springs)


def share(request: ShareQuestion, deadline: Deadline) -> SharedPlan:
    """Plan one subject with its share of a budget, on the days that capacity leaves it."""
    case = request.to_case(deadline)
    if request.days is None:
        return SharedPlan(**dict(result_of(request, case, engine.plan(case, deadline))), loss=0.0)
    days = np.array(request.days, dtype=np.intp) + case.calendar.today
    movable = Movable(case, case.best.days)
    if not days.size or not case.best.days.size or not movable.limits.allow(days):
        raise Refusal("/days", "these days do not meet the subject's limits")
    plan = engine.plan(case, deadline, days)
    result = result_of(request, case, replace(plan, warnings=(*plan.warnings, *_moves(case, days))))
    return SharedPlan(**dict(result), loss=movable.worsening(days))


def _moves(case: SubjectProblem, days: Ints) -> list[str]:
    ideal = case.best.days
    if np.array_equal(days, ideal):
        return []
    which = f"{np.count_nonzero(days != ideal)} of its {days.size} visits" if days.size > 1 else "its visit"
    remarks = [f"For want of room, {which} moved."]
    if case.is_overdue and days[0] > ideal[0]:
        remarks.append("It is overdue, but others fill the first open day.")
    if case.limits.closes and days[-1] < ideal[-1]:
        remarks.append("The last visit is before the last open day, which others fill.")
    return remarks
