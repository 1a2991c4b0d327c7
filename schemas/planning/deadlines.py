"""From a request in dates to a subject whose visits are set by deadlines: a set interval, findings or proof tests."""

from dataclasses import replace
from datetime import date

from engine.core import Deadline
from engine.planning import OpenDays
from engine.planning.commitments import Commitments
from engine.planning.days import UNLIMITED
from engine.planning.deadlines import DeadlineSubject
from engine.planning.findings import FindingsSubject, RiskDeadline, deadline_of
from engine.planning.set_interval import SetInterval, later_by
from schemas.findings import RiskRule
from schemas.models.safety import SafetyOptimizeRequest
from schemas.planning.commitments import open_days_of, until_of
from schemas.planning.findings import evident_finding, forecast_of
from schemas.planning.requests import PlanRequest
from schemas.planning.safety import tested_subject
from schemas.planning.set_interval import SetIntervalProblem

WithDeadlines = SetIntervalProblem | RiskRule | SafetyOptimizeRequest


def deadline_subject_of(
    request: PlanRequest, commitments: Commitments, time_limit: Deadline | None = None
) -> DeadlineSubject | None:
    """None if the subject is of another model, or needs no more visits. Raises `Refusal` for impossible findings."""
    problem, subject = request.problem_in_age, request.subject
    if not isinstance(problem, WithDeadlines) or (subject.ended and subject.ended <= request.as_of):
        return None
    if evident_finding(request):
        return None
    calendar = open_days_of(request, commitments)
    rule = _due_at_once(request, calendar, commitments)
    if isinstance(problem, SafetyOptimizeRequest):
        is_over = calendar.today >= calendar.days_within(problem.mission)
        return None if is_over else tested_subject(request, problem, calendar, rule, time_limit or Deadline())
    if isinstance(problem, SetIntervalProblem):
        return DeadlineSubject(_set_interval(request, problem, rule), calendar)
    forecast, limit = forecast_of(request), problem.search.to_engine()
    if forecast is None:
        return FindingsSubject(RiskDeadline.of(rule, None), calendar, None, limit)
    deadline = deadline_of(forecast, limit, calendar, commitments)
    since_finding = (request.as_of - max(each.date for each in subject.findings)).days
    rule = replace(rule, first_deadline=deadline, days=max(since_finding + deadline, 1))
    risk, is_over = forecast.risk(forecast.start), deadline < 0 and limit.is_missed(forecast)
    return FindingsSubject(RiskDeadline.of(rule, risk, is_over), calendar, forecast, limit)


def _due_at_once(request: PlanRequest, calendar: OpenDays, commitments: Commitments) -> SetInterval:
    """A rule with the subject's limits and commitments, and a visit that is due at once."""
    soonest, final_day = calendar.soonest - calendar.today, min(calendar.final_day, calendar.end) - calendar.today
    frozen = [
        day
        for day in commitments.frozen
        if soonest <= day <= final_day and calendar.today + day in calendar.open[: day + 1]
    ]
    return SetInterval(
        today=request.as_of.toordinal(),
        days=1,
        months=0,
        lead=0,
        first_deadline=-1,
        last_deadline=UNLIMITED,
        soonest=max(soonest, request.notice),
        final_day=final_day,
        until=until_of(request),
        pinned=tuple(sorted({*commitments.booked, *frozen})),
        commitments=commitments,
    )


def _set_interval(request: PlanRequest, problem: SetIntervalProblem, rule: SetInterval) -> SetInterval:
    subject, today = request.subject, rule.today
    if subject.inspections or problem.from_age is None:
        since = max(subject.inspections, default=subject.origin).toordinal()
        first = later_by(since, problem.days, problem.months)
    else:
        first = _birthday(subject.origin, problem.from_age)
    last = UNLIMITED if problem.to_age is None else _birthday(subject.origin, problem.to_age) - today
    return replace(
        rule,
        days=problem.days,
        months=problem.months,
        lead=problem.lead,
        first_deadline=first - today,
        last_deadline=last,
    )


def _birthday(origin: date, years: float) -> int:
    months = round(12 * years)
    is_whole = abs(12 * years - months) < 1e-6
    return later_by(origin.toordinal(), 0 if is_whole else round(365.25 * years), months * is_whole)
