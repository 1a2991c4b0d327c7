"""From the engine's plan in days to a subject's plan in dates, with its warnings."""

from datetime import date, timedelta
from typing import Any, NamedTuple

from engine.planning import OpenDays, Plan
from engine.planning.commitments import Commitments
from engine.planning.matching import count_listed
from schemas.common import NOT_CONVERGED
from schemas.findings import NextInspectionPolicy, RiskRule
from schemas.models.condition import ConditionMetrics, ConditionOptimizeRequest, ConditionPolicy
from schemas.models.delay_time import DelayTimeMetrics, DelayTimeOptimizeRequest, DelayTimePolicy
from schemas.models.hidden_failure import HiddenFailureMetrics, HiddenFailureOptimize
from schemas.models.replacement import ReplacementMetrics, ReplacementPolicy
from schemas.models.safety import SafetyMetrics, SafetyOptimizeRequest, SafetyPolicy
from schemas.models.screening import ScreeningMetrics, ScreeningOptimize
from schemas.models.surveillance import SurveillanceMetrics
from schemas.models.trend import TrendMetrics
from schemas.planning.calendars import open_dates
from schemas.planning.classes import AnyProblem, Model
from schemas.planning.commitments import until_of
from schemas.planning.deadlines import WithDeadlines
from schemas.planning.findings import end_of, evident_finding, findings_warnings
from schemas.planning.requests import PlanRequest
from schemas.planning.results import AnyMetrics, AnyPolicy, FixedInterval, SubjectPlan, Visit
from schemas.planning.set_interval import SetIntervalMetrics, SetIntervalProblem
from schemas.schedules import Schedule
from schemas.targets import without_costs
from schemas.warnings import fixed_lifetime_risk

_TYPES: dict[Model, tuple[type[AnyPolicy], type[AnyMetrics]]] = {
    "hidden-failure": (Schedule, HiddenFailureMetrics),
    "screening": (Schedule, ScreeningMetrics),
    "replacement": (ReplacementPolicy, ReplacementMetrics),
    "condition": (ConditionPolicy, ConditionMetrics),
    "surveillance": (NextInspectionPolicy, SurveillanceMetrics),
    "trend": (NextInspectionPolicy, TrendMetrics),
    "set-interval": (Schedule, SetIntervalMetrics),
    "safety": (SafetyPolicy, SafetyMetrics),
    "delay-time": (DelayTimePolicy, DelayTimeMetrics),
}


_MAX_DATES_NAMED = 5


class DatedPlan(NamedTuple):
    plan: SubjectPlan
    recorded: dict[str, Any]  # the fields of its `record` that come from the plan


def result_of(
    request: PlanRequest, calendar: OpenDays, commitments: Commitments, plan: Plan, fitted: int | None = None
) -> DatedPlan:
    """The engine's plan in dates, with no ids yet. No visit after the first `fitted` is listed, unless it is booked."""
    problem, (policy_type, _) = request.own.problem, _TYPES[request.own.model]
    policy = None if plan.evaluated is None else policy_type.model_validate(plan.evaluated.policy)
    metrics = None if plan.evaluated is None else _metrics(request, plan.evaluated.metrics)
    visits = _visits(request, calendar, commitments, plan, policy)
    listed = len(visits)
    if plan.listed is not None:
        listed = plan.listed
    elif request.until is not None:
        days = [(visit.date - request.as_of).days for visit in visits]
        listed = count_listed(commitments.previous, days, until_of(request))
        if fitted is not None and fitted < plan.days.size:
            listed = min(listed, fitted)
    then_every = getattr(policy, "then_every", None)
    if plan.kinds[-1:] == ("inspection",) and isinstance(policy, ReplacementPolicy | DelayTimePolicy):
        then_every = policy.interval
    if then_every and isinstance(problem, DelayTimeOptimizeRequest):  # visits are also the plant's stop apart
        then_every += problem.inspection_time * request.subject.usage
    if then_every and (listed < len(visits) or plan.days[-1] + calendar.length(then_every) > calendar.final_day):
        then_every = None
    warnings = [*plan.warnings, *_booking_warnings(request, plan, visits), *([] if plan.converged else [NOT_CONVERGED])]
    if plan.evaluated is not None or (isinstance(problem, RiskRule) and plan.status != "ended"):
        general = problem_warnings(problem, request.subject.hazard_ratio) + request.calendar.warnings
        warnings = general + _subject_warnings(request, visits, listed) + warnings
    result = SubjectPlan(
        subject=request.subject.id,
        status=plan.status,
        action=plan.action,
        next_due=visits[0].date if visits else None,
        visits=visits[:listed],
        then_every_days=then_every and round(calendar.length(then_every)),
        restore_to=plan.restore_to,
        objective=problem.objective.name,
        fixed_interval=_fixed_interval(request, plan),
        as_of=request.as_of,
        converged=plan.converged,
        warnings=warnings,
        policy=policy,
        metrics=metrics,
        stability_loss=plan.stability_loss,
        mission_end=None if plan.mission_end is None else _dated(request, plan.mission_end),
        test_dates={name: [_dated(request, day) for day in days] for name, days in plan.test_days.items()},
    )
    valid_until = None if plan.valid_until is None else _dated(request, plan.valid_until)
    return DatedPlan(result, {"later": [visit.date for visit in visits[listed:]], "valid_until": valid_until})


def _metrics(request: PlanRequest, found: object) -> AnyMetrics:
    problem, metrics = request.own.problem, _TYPES[request.own.model][1].model_validate(found)
    lacks_costs = isinstance(problem, HiddenFailureOptimize | ScreeningOptimize) and problem.lacks_costs
    return without_costs(metrics) if lacks_costs else metrics


def _dated(request: PlanRequest, day: int) -> date:
    return request.subject.origin + timedelta(day)


def _visits(
    request: PlanRequest, calendar: OpenDays, commitments: Commitments, plan: Plan, policy: AnyPolicy | None
) -> list[Visit]:
    """The plan's, and after them those that are booked outside its model."""
    origin, booked = request.subject.origin.toordinal(), [calendar.today + day for day in commitments.booked]
    times = policy.times if isinstance(policy, Schedule) else calendar.times(plan.days).tolist()
    rows = list(zip(plan.days.tolist(), times, plan.earliest.tolist(), plan.latest.tolist(), plan.kinds, strict=True))
    rows += [(day, calendar.time(day), day, day, "inspection") for day in booked if day > plan.days.max(initial=-1)]
    if isinstance(request.own.problem, WithDeadlines) and not evident_finding(request):
        rows = rows[: plan.days.size]  # a booked date that it has not reached is after `until`
    visits = [
        Visit(
            date=date.fromordinal(origin + day),
            time=time,
            earliest=date.fromordinal(origin + earliest),
            latest=date.fromordinal(origin + latest),
            kind=kind,
            booked=day in booked,
        )
        for day, time, earliest, latest, kind in rows
    ]
    for index, (test, *others) in enumerate(plan.tests):
        visits[index] = visits[index].model_copy(update={"test": test, "other_tests": tuple(others)})
    return visits


def _fixed_interval(request: PlanRequest, plan: Plan) -> FixedInterval | None:
    if plan.fixed is None or plan.evaluated is None:
        return None
    objective, (policy_type, _) = request.own.problem.objective, _TYPES[request.own.model]
    return FixedInterval(
        first=_dated(request, plan.fixed.first),
        every_days=plan.fixed.every,
        last=None if plan.fixed.last is None else _dated(request, plan.fixed.last),
        extra_cost=objective.excess(plan.fixed.evaluated.metrics, plan.evaluated.metrics),
        policy=policy_type.model_validate(plan.fixed.evaluated.policy),
        metrics=_metrics(request, plan.fixed.evaluated.metrics),
    )


def problem_warnings(problem: AnyProblem, hazard_ratio: float) -> list[str]:
    """The warnings about the problem, given a subject with this hazard ratio."""
    if isinstance(problem, SetIntervalProblem | RiskRule):
        return []
    if isinstance(problem, ConditionOptimizeRequest | SafetyOptimizeRequest | DelayTimeOptimizeRequest):
        return problem.input_warnings() + problem.cost_warnings()
    if isinstance(problem, ScreeningOptimize):
        warnings, event = problem.input_warnings(), problem.onset
    else:
        warnings, event = problem.cost_warnings(), problem.lifetime
    if hazard_ratio != 1 and event.lifetime_risk < 1:
        warnings.append(fixed_lifetime_risk("A subject's"))
    return warnings


def _subject_warnings(request: PlanRequest, visits: list[Visit], listed: int) -> list[str]:
    subject, problem, warnings = request.subject, request.own.problem, []
    inspections = subject.inspections
    if isinstance(problem, ScreeningOptimize):
        warnings += problem.cost_warnings(len(visits))
        if subject.ended and (subject.ended - subject.origin).days * 24 < problem.horizon * request.unit_hours:
            warnings.append('The plan and its metrics stop at "ended", which is before the horizon.')
    elif isinstance(problem, RiskRule):
        warnings += findings_warnings(request)
    elif isinstance(problem, SetIntervalProblem) and problem.from_age and inspections and visits:
        age = (visits[0].date - subject.origin).days + problem.lead
        if age < 365 * problem.from_age and not visits[0].booked:
            warnings.append('The next visit counts from the last inspection, and so falls before "from_age".')
    if len(set(inspections)) < len(inspections):
        warnings.append('A date that is repeated in "inspections" counts as one inspection.')
    years = open_dates(request.calendar, request.as_of).holiday_years
    if years is not None and listed and not (visits[0].date.year in years and visits[listed - 1].date.year in years):
        known = f"are known only from {years[0]} to {years[-1]}" if years else "are not known for these years"
        warnings.append(f"Public holidays in {request.calendar.country} {known}: a visit may fall on one.")
    return warnings


def _booking_warnings(request: PlanRequest, plan: Plan, visits: list[Visit]) -> list[str]:
    subject = request.subject
    if not subject.booked:
        return []
    open_days, ended = open_dates(request.calendar, request.as_of), end_of(request)
    faults = {
        "Booked on a closed day, and kept": [
            each.date for each in visits if each.booked and each.date not in open_days
        ],
        "Booked against a limit on the time between visits, and kept": [
            _dated(request, day) for day in plan.against_limits
        ],
        "Booked where the model has no visit, and kept, but not in the metrics": [
            each.date for each in visits[plan.days.size :]
        ],
        'Booked on or after "ended", and left out': sorted(
            {day for day in subject.booked if day >= max(ended, request.as_of)}
        ),
    }
    return [
        f"{what}: {', '.join(map(str, dates[:_MAX_DATES_NAMED]))}{', …' * (len(dates) > _MAX_DATES_NAMED)}."
        for what, dates in faults.items()
        if dates
    ]
