"""The questions about one subject that a roster with a budget or a capacity asks, and their answers. None is public."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from engine import planning as engine
from engine.core import MAX_INSPECTIONS, Deadline, Ints, Refusal
from engine.planning import DayLimits, SubjectProblem
from engine.planning.days import MAX_DAYS
from engine.planning.finite_horizon import FiniteHorizonSubject
from engine.planning.rosters.losses import ExactLoss, QuadraticLoss
from schemas.fields import Schema
from schemas.planning.requests import PlanRequest
from schemas.planning.results import result_of
from schemas.planning.rosters.results import SharedPlan
from schemas.planning.translation import subject_problem_of

COUNTS_PER_QUESTION = 6  # in one question, which has the time limit of one plan

_MAX_INFEASIBLE = 30  # counts tried in the search for the smallest that has a plan
_FREE_SEARCH_SHARE, _FIRST_COUNT_SHARE = 0.5, 0.3  # of the time left, in a subject's first question

# The job store keeps these fields under the names that they were released with.
_STORED_NAMES = {
    "max_count": "most",
    "coefficients": "springs",
    "gradient": "slope",
    "shift_curvature": "anchor",
    "gap_curvature": "link",
    "groups": "kinds",
    "decisions": "settled",
    "errors": "faults",
}

Count = Annotated[int, Field(ge=0, le=MAX_INSPECTIONS)]


class StoredValue(Schema):
    """A value that the job store keeps between a roster's steps."""

    model_config = ConfigDict(alias_generator=lambda name: _STORED_NAMES.get(name, name), validate_by_name=True)


class Counts(Schema):
    counts: Annotated[list[Count], Field(max_length=COUNTS_PER_QUESTION)]
    """Empty asks for the smallest count that has a plan, and for the subject's best count."""


class CountsQuestion(Counts, PlanRequest):
    """How good is this subject's best plan with each of these numbers of visits?"""


class CountsAnswer(StoredValue):
    values: list[tuple[int, float | None]]
    """Each count and its objective, signed so that lower is better; null where no plan has that count."""
    max_count: int


class Share(Schema):
    count: Count | None = None
    """The subject's visits, once a budget has been allocated."""
    days: Annotated[list[Annotated[int, Field(ge=0, le=MAX_DAYS)]], Field(max_length=MAX_INSPECTIONS)] | None = None
    """From `as_of`, once visits have been assigned to days."""


class ShareQuestion(Share, PlanRequest):
    def to_engine(self, deadline: Deadline) -> SubjectProblem:
        """The subject's problem, held to its count."""
        subject = subject_problem_of(self, deadline)
        if isinstance(subject, FiniteHorizonSubject) and self.count is not None:
            return subject.with_count(self.count)
        return subject


class LossCoefficients(StoredValue):
    """Those of a `QuadraticLoss`. One that overflowed is stored as null, and matters only if visits must move."""

    model_config = ConfigDict(allow_inf_nan=True)

    gradient: list[float | None]
    shift_curvature: list[float | None]
    gap_curvature: list[float | None]
    limits: DayLimits


class DraftAnswer(StoredValue):
    days: list[int]
    """From `as_of`."""
    coefficients: LossCoefficients | None

    def to_engine(self) -> QuadraticLoss | None:
        """The loss from moving these days; None if there are none."""
        if (fit := self.coefficients) is None:
            return None
        arrays = map(np.array, (fit.gradient, fit.shift_curvature, fit.gap_curvature))
        return QuadraticLoss(np.array(self.days), fit.limits, *arrays)


def counts(request: CountsQuestion, deadline: Deadline) -> CountsAnswer:
    """Evaluate one subject's best plans of several counts."""
    subject = subject_problem_of(request, deadline.share(_FREE_SEARCH_SHARE))

    def value(days: Ints) -> float:
        evaluated = subject.evaluate(days)
        return 0.0 if evaluated is None else request.own.problem.objective.loss(evaluated.metrics)

    if not isinstance(subject, FiniteHorizonSubject):
        only = subject.best.days
        return CountsAnswer(values=[(only.size, value(only))], max_count=only.size)
    possible = subject.count_range()

    def evaluate(count: int, time_share: float) -> tuple[int, float | None]:
        days = subject.with_count(count, deadline.share(time_share)).best_days_or_none()
        return count, None if days is None or days.size != count else value(days)

    if request.counts:
        values = [evaluate(count, 1 / (len(request.counts) - done)) for done, count in enumerate(request.counts)]
        return CountsAnswer(values=values, max_count=possible[-1])
    values, max_count = [], possible[-1]
    if not subject.is_free_of_charge and (days := subject.with_count(None).best_days_or_none()) is not None:
        values, max_count = [(days.size, value(days))], days.size
    for count in range(possible[0], min(max_count + (not values), possible[0] + _MAX_INFEASIBLE)):
        values.append(evaluate(count, _FIRST_COUNT_SHARE))
        if values[-1][1] is not None:
            break
    if all(found is None for _, found in values):
        raise subject.with_count(None).no_dates()
    return CountsAnswer(values=values, max_count=max_count)


def draft(request: ShareQuestion, deadline: Deadline) -> DraftAnswer:
    """Find one subject's best days, and the loss from moving them."""
    subject = request.to_engine(deadline)
    if not subject.best.days.size:
        return DraftAnswer(days=[], coefficients=None)
    loss = ExactLoss(subject, subject.best.days).quadratic()
    return DraftAnswer(days=loss.ideal.tolist(), coefficients=LossCoefficients.model_validate(loss))


def share(request: ShareQuestion, deadline: Deadline) -> SharedPlan:
    """Plan one subject with its share of a budget, on the days assigned to it."""
    subject = request.to_engine(deadline)
    if request.days is None:
        return SharedPlan(**dict(result_of(request, subject, engine.plan(subject, deadline))), loss=0.0)
    days, ideal = np.array(request.days, dtype=np.intp) + subject.calendar.today, subject.best.days
    if not days.size or not ideal.size or not (loss := ExactLoss(subject, ideal)).limits.allow(days):
        raise Refusal("/days", "these days do not meet the subject's limits")
    plan = engine.plan(subject, deadline, days)
    result = result_of(request, subject, replace(plan, warnings=(*plan.warnings, *_move_warnings(subject, days))))
    return SharedPlan(**dict(result), loss=loss.objective_increase(days))


def _move_warnings(subject: SubjectProblem, days: Ints) -> list[str]:
    ideal = subject.best.days
    if np.array_equal(days, ideal):
        return []
    which = f"{np.count_nonzero(days != ideal)} of its {days.size} visits" if days.size > 1 else "its visit"
    warnings = [f"To keep within the daily capacity, {which} moved."]
    if subject.is_overdue and days[0] > ideal[0]:
        warnings.append("It is overdue, but others fill the first open day.")
    if subject.limits.closes and days[-1] < ideal[-1]:
        warnings.append("The last visit is before the last open day, which others fill.")
    return warnings
