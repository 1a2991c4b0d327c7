"""A plan, in dates."""

import datetime
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from engine.planning import Plan, SubjectProblem
from engine.planning.subject import Kind, Status
from schemas.common import NOT_CONVERGED
from schemas.fields import Schema, is_empty
from schemas.models.condition import ConditionMetrics, ConditionOptimizeRequest, ConditionPolicy
from schemas.models.hidden_failure import HiddenFailureMetrics
from schemas.models.replacement import ReplacementMetrics, ReplacementPolicy
from schemas.models.screening import ScreeningMetrics, ScreeningOptimize
from schemas.planning.calendars import open_dates
from schemas.planning.classes import AnyProblem, Model
from schemas.planning.previous import CancelledVisit, Changes, Run, SubjectRecord
from schemas.planning.requests import PlanRequest
from schemas.planning.set_interval import SetIntervalMetrics, SetIntervalProblem
from schemas.schedules import Schedule
from schemas.warnings import fixed_lifetime_risk

AnyMetrics = HiddenFailureMetrics | ScreeningMetrics | ReplacementMetrics | ConditionMetrics | SetIntervalMetrics
AnyPolicy = Schedule | ReplacementPolicy | ConditionPolicy
Objective = Literal[
    "expected_cost",
    "cost_rate",
    "expected_delay",
    "expected_resolved_delay",
    "detection_probability",
    "expected_lead_time",
    "intervals_lost",
]

_TYPES: dict[Model, tuple[type[AnyPolicy], type[AnyMetrics]]] = {
    "hidden-failure": (Schedule, HiddenFailureMetrics),
    "screening": (Schedule, ScreeningMetrics),
    "replacement": (ReplacementPolicy, ReplacementMetrics),
    "condition": (ConditionPolicy, ConditionMetrics),
    "set-interval": (Schedule, SetIntervalMetrics),
}


class Visit(Schema):
    date: datetime.date
    time: float
    """The subject's age on that day, in the problem's unit."""
    earliest: datetime.date
    """From here to `latest` it can move, by itself, for under 1% of the objective and within the gap limits."""
    latest: datetime.date
    kind: Kind
    id: str | None = None
    """Stays with the visit when its date moves, and is never used again once it was made."""
    revision: int = 0
    """One more each time its date changes."""
    booked: Annotated[bool, Field(exclude_if=is_empty)] = False
    """Given, as true, for a date in the subject's `booked`."""
    change: Annotated[Literal["added", "moved"] | None, Field(exclude_if=is_empty)] = None
    """Given for a visit that differs from `previous`."""
    moved_from: Annotated[datetime.date | None, Field(exclude_if=is_empty)] = None
    """Given with `moved`: its date in `previous`."""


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


class SubjectPlan(Schema):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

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
    class_name: Annotated[str | None, Field(alias="class", exclude_if=is_empty)] = None
    """Given for a subject that has one."""
    stability_loss: Annotated[float, Field(exclude_if=is_empty)] = 0.0
    """Given if keeping dates of `previous` makes its objective worse: by how much, in the objective's unit."""
    record: SubjectRecord | None = None
    """For the next run."""


class ProgrammeRun(Schema):
    """What a plan and a roster both say of their programme."""

    programme: str | None = None
    run: Run | None = None
    cancelled: list[CancelledVisit] = Field(default_factory=list)
    """The visits of `previous` that were neither made nor are still planned."""


class PlanTotals(Schema):
    changes: Changes


class PlanResult(ProgrammeRun, SubjectPlan):
    totals: PlanTotals | None = None


def result_of(request: PlanRequest, subject: SubjectProblem, plan: Plan) -> PlanResult:
    """The engine's plan in dates, with all its warnings."""
    origin, objective = request.subject.origin.toordinal(), request.own.problem.objective

    def dated(day: int) -> datetime.date:
        return datetime.date.fromordinal(origin + day)

    policy_type, metrics_type = _TYPES[request.own.model]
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
            problem_warnings(request.own.problem, request.subject.hazard_ratio)
            + request.calendar.warnings
            + _subject_warnings(request, visits)
            + warnings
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


def problem_warnings(problem: AnyProblem, hazard_ratio: float) -> list[str]:
    """The warnings about the problem, given a subject with this hazard ratio."""
    if isinstance(problem, SetIntervalProblem):
        return []
    if isinstance(problem, ConditionOptimizeRequest):
        return problem.input_warnings() + problem.cost_warnings()
    if isinstance(problem, ScreeningOptimize):
        warnings, event = problem.input_warnings(), problem.onset
    else:
        warnings, event = problem.cost_warnings(), problem.lifetime
    if hazard_ratio != 1 and event.lifetime_risk < 1:
        warnings.append(fixed_lifetime_risk("A subject's"))
    return warnings


def _subject_warnings(request: PlanRequest, visits: list[Visit]) -> list[str]:
    subject, problem, warnings = request.subject, request.own.problem, []
    inspections = subject.inspections
    if isinstance(problem, ScreeningOptimize):
        warnings += problem.cost_warnings(len(visits))
        if subject.ended and (subject.ended - subject.origin).days * 24 < problem.horizon * request.unit_hours:
            warnings.append('The plan and its metrics stop at "ended", which is before the horizon.')
    if len(set(inspections)) < len(inspections):
        warnings.append('A date that is repeated in "inspections" counts as one inspection.')
    years = open_dates(request.calendar, request.as_of).holiday_years
    if years is not None and visits and not (visits[0].date.year in years and visits[-1].date.year in years):
        known = f"are known only from {years[0]} to {years[-1]}" if years else "are not known for these years"
        warnings.append(f"Public holidays in {request.calendar.country} {known}: a visit may fall on one.")
    return warnings
