"""A plan, in dates."""

import datetime
from typing import Literal

from engine.planning import Plan, SubjectProblem
from engine.planning.subject import Kind, Status
from schemas.common import NOT_CONVERGED
from schemas.fields import Schema
from schemas.models.condition import ConditionMetrics, ConditionOptimizeRequest, ConditionPolicy
from schemas.models.hidden_failure import HiddenFailureMetrics
from schemas.models.replacement import ReplacementMetrics, ReplacementPolicy
from schemas.models.screening import ScreeningMetrics, ScreeningOptimize
from schemas.planning.calendars import open_dates
from schemas.planning.requests import HOURS, Model, PlanRequest, Programme
from schemas.schedules import Schedule
from schemas.warnings import fixed_lifetime_risk

AnyMetrics = HiddenFailureMetrics | ScreeningMetrics | ReplacementMetrics | ConditionMetrics
AnyPolicy = Schedule | ReplacementPolicy | ConditionPolicy
Objective = Literal[
    "expected_cost",
    "cost_rate",
    "expected_delay",
    "expected_resolved_delay",
    "detection_probability",
    "expected_lead_time",
]

_TYPES: dict[Model, tuple[type[AnyPolicy], type[AnyMetrics]]] = {
    "hidden-failure": (Schedule, HiddenFailureMetrics),
    "screening": (Schedule, ScreeningMetrics),
    "replacement": (ReplacementPolicy, ReplacementMetrics),
    "condition": (ConditionPolicy, ConditionMetrics),
}


class Visit(Schema):
    date: datetime.date
    time: float
    """The subject's age on that day, in the problem's unit."""
    earliest: datetime.date
    """From here to `latest` it can move, by itself, for under 1% of the objective and within the gap limits."""
    latest: datetime.date
    kind: Kind


class FixedInterval(Schema):
    """The best plan that a system with one due date and one interval can follow."""

    first: datetime.date
    every_days: int | None
    """Null when there is only one visit."""
    last: datetime.date | None
    """Null when it has no end."""
    metrics: AnyMetrics
    """With each visit on the nearest open day."""
    extra_cost: float
    """How much worse its objective is than the plan's, in the objective's own unit; never below 0."""
    policy: AnyPolicy
    """The policy that `metrics` evaluate."""


class PlanResult(Schema):
    subject: str | None
    """The subject's id."""
    status: Status
    """`due`: a visit is planned. `overdue`: a limit has passed, and it is planned for the first open day. `act_now`:
    see `action`. `nothing_due`: no visit pays. `past_horizon`: the programme is over. `ended`: dead or scrapped."""
    action: str | None
    """With `act_now`: what the last finding calls for, before any visit."""
    next_due: datetime.date | None
    """Null when nothing is due."""
    visits: list[Visit]
    then_every_days: int | None
    """With no horizon: the gap at which inspections go on after the last visit listed."""
    restore_to: int | None
    """For `condition`: the grade to which the unit is restored on finding the one last seen."""
    objective: Objective
    """The metric that the plan optimises."""
    metrics: AnyMetrics | None
    """The model's `evaluate` of `policy`; null for a subject who has ended or is past the horizon."""
    policy: AnyPolicy | None
    """The plan in the model's own terms."""
    fixed_interval: FixedInterval | None
    """Null when nothing is due, or no one interval meets the limits."""
    as_of: datetime.date
    converged: bool
    """False when the search stopped at a limit."""
    warnings: list[str]


def result_of(request: PlanRequest, subject: SubjectProblem, plan: Plan) -> PlanResult:
    """The engine's plan in dates, with all its warnings."""
    origin, objective = request.subject.origin.toordinal(), request.problem.objective

    def dated(day: int) -> datetime.date:
        return datetime.date.fromordinal(origin + day)

    policy_type, metrics_type = _TYPES[request.model]
    policy = None if plan.evaluated is None else policy_type.model_validate(plan.evaluated.policy)
    metrics = None if plan.evaluated is None else metrics_type.model_validate(plan.evaluated.metrics)
    fixed = None
    times = policy.times if isinstance(policy, Schedule) else subject.calendar.times(plan.days).tolist()
    columns = plan.days.tolist(), times, plan.earliest.tolist(), plan.latest.tolist(), plan.kinds
    visits = [
        Visit(date=dated(day), time=time, earliest=dated(earliest), latest=dated(latest), kind=kind)
        for day, time, earliest, latest, kind in zip(*columns, strict=True)
    ]
    if plan.fixed is not None and plan.evaluated is not None:
        extra = objective.loss(plan.fixed.evaluated.metrics) - objective.loss(plan.evaluated.metrics)
        fixed = FixedInterval(
            first=dated(plan.fixed.first),
            every_days=plan.fixed.every,
            last=None if plan.fixed.last is None else dated(plan.fixed.last),
            extra_cost=max(0.0, extra),
            policy=policy_type.model_validate(plan.fixed.evaluated.policy),
            metrics=metrics_type.model_validate(plan.fixed.evaluated.metrics),
        )
    then_every = getattr(policy, "then_every", None)
    if visits and visits[-1].kind == "inspection" and isinstance(policy, ReplacementPolicy):
        then_every = policy.interval
    if then_every and plan.days[-1] + subject.calendar.length(then_every) > subject.calendar.final_day:
        then_every = None
    warnings = [*plan.warnings, *([] if plan.converged else [NOT_CONVERGED])]
    if plan.evaluated is not None:
        warnings = (
            problem_warnings(request, request.subject.hazard_ratio) + _subject_warnings(request, visits) + warnings
        )
    return PlanResult(
        subject=request.subject.id,
        status=subject.status(plan.days),
        action=subject.action,
        next_due=visits[0].date if visits else None,
        visits=visits,
        then_every_days=then_every and round(subject.calendar.length(then_every)),
        restore_to=subject.restore_to,
        objective=objective.name,
        fixed_interval=fixed,
        as_of=request.as_of,
        converged=plan.converged,
        warnings=warnings,
        policy=policy,
        metrics=metrics,
    )


def problem_warnings(programme: Programme, hazard_ratio: float) -> list[str]:
    """The warnings about the problem and the calendar, given a subject with this hazard ratio."""
    problem = programme.problem
    if isinstance(problem, ConditionOptimizeRequest):
        return problem.input_warnings() + problem.cost_warnings() + programme.calendar.warnings
    if isinstance(problem, ScreeningOptimize):
        warnings, event = problem.input_warnings(), problem.onset
    else:
        warnings, event = problem.cost_warnings(), problem.lifetime
    if hazard_ratio != 1 and event.lifetime_risk < 1:
        warnings.append(fixed_lifetime_risk("A subject's"))
    return warnings + programme.calendar.warnings


def _subject_warnings(request: PlanRequest, visits: list[Visit]) -> list[str]:
    subject, problem, warnings = request.subject, request.problem, []
    inspections = subject.inspections
    if isinstance(problem, ScreeningOptimize):
        warnings += problem.cost_warnings(len(visits))
        if subject.ended and (subject.ended - subject.origin).days * 24 < problem.horizon * HOURS[request.time_unit]:
            warnings.append('The plan and its metrics stop at "ended", which is before the horizon.')
    if len(set(inspections)) < len(inspections):
        warnings.append('A date that is repeated in "inspections" counts as one inspection.')
    years = open_dates(request.calendar, request.as_of).holiday_years
    if years is not None and visits and not (visits[0].date.year in years and visits[-1].date.year in years):
        known = f"are known only from {years[0]} to {years[-1]}" if years else "are not known for these years"
        warnings.append(f"Public holidays in {request.calendar.country} {known}: a visit may fall on one.")
    return warnings
