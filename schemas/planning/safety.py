"""From a request in dates to the plan of a safety function."""

from dataclasses import replace
from datetime import date, timedelta

from engine.core import Deadline, Refusal, refusals_under
from engine.models import safety as engine
from engine.planning import OpenDays, SubjectProblem
from engine.planning.finished import FinishedSubject
from engine.planning.safety import SafetySubject
from engine.planning.safety_intervals import best_intervals
from engine.planning.safety_record import ProofRecord, proof_tests
from engine.planning.set_interval import SetInterval
from engine.planning.subject import beyond_calendar
from schemas.models.safety import MAX_HAZARD, SafetyOptimizeRequest
from schemas.planning.calendars import open_dates
from schemas.planning.requests import PlanRequest

_SEARCH_SHARE = 0.6  # of the time; the rest is for the dates

_MISSION_OVER = (
    "The mission ended on {}, and no PFD is claimed after that. Renew the function and give that day as "
    '"origin", or show that a longer "mission" meets the target.'
)
_RENEWAL_DUE = "The mission ends on {}: everything must be renewed by then."
_ENDED = 'The mission, its intervals and its metrics stop at "ended".'
_ASSUMED = (
    'Of "{}" only the last date is known, so the metrics take it as made on time before that. If it was not, list all '
    'its dates in "tests".'
)
_AS_WEAKEST = (
    'The dates in "inspections" name no test, so they count as "{}", the least thorough. Name them in "tests".'
)
_UNNAMED = (
    'The dates in "inspections" name no test, and no test is the least thorough, so they do not count: use "tests".'
)
_NOT_LISTED = 'Only the first visits are listed. The metrics count all, and "test_dates" has them.'
_BOOKED_LATER = "Booked on or after the mission's end, and left out: {}."


def safety_subject(request: PlanRequest, problem: SafetyOptimizeRequest, calendar: OpenDays) -> SubjectProblem:
    """A subject whose mission is over. Any other has deadlines."""
    end = request.subject.origin + timedelta(calendar.days_within(problem.mission))
    return FinishedSubject(calendar, "past_horizon", _MISSION_OVER.format(end))


def tested_subject(
    request: PlanRequest, asked: SafetyOptimizeRequest, calendar: OpenDays, limits: SetInterval, deadline: Deadline
) -> SafetySubject:
    """A subject within its mission. Raises `Refusal` if no intervals of a day or more meet its target."""
    problem, search = (
        _own_problem(request, asked, calendar),
        replace(asked.search_to_engine(), min_interval=calendar.time(1)),
    )
    final_day = calendar.days_within(problem.mission) - 1
    if final_day >= calendar.end:
        raise beyond_calendar("the mission ends")
    if calendar.days_within(search.max_interval) < 1:
        raise Refusal("/problem/search/max_interval", 'this is under a day, the shortest in a plan: check "time_unit"')
    with refusals_under("/problem"):
        best, converged = best_intervals(problem, search, deadline.share(_SEARCH_SHARE))
    today, dates, records = calendar.today, open_dates(request.calendar, request.as_of), _records(request, asked)
    within_notice = range(calendar.soonest - today, request.notice)
    still_open = {
        day for day in limits.commitments.previous if day in within_notice and request.as_of + timedelta(day) in dates
    }
    limits = replace(limits, final_day=final_day - today)
    rule = proof_tests(limits, problem, search, today, best, records, calendar.open - today, still_open)
    assumed = zip(problem.tests, rule.histories, records, strict=True)
    warnings = [_ASSUMED.format(name) for name, history, record in assumed if len(history.made) > len(record.made)]
    warnings += _reading_warnings(request, asked)
    end = request.subject.origin + timedelta(final_day + 1)
    if problem.mission < asked.mission:
        warnings.append(_ENDED)
    elif rule.first_deadline > rule.final_day or (request.until and end <= request.until):
        warnings.append(_RENEWAL_DUE.format(end))
    warnings += [_NOT_LISTED] * (rule.until < limits.until)
    if later := [request.as_of + timedelta(day) for day in limits.commitments.booked if day > rule.final_day]:
        warnings.append(_BOOKED_LATER.format(later[0]) + " So are later ones." * (len(later) > 1))
    return SafetySubject(rule, calendar, converged, tuple(warnings))


def _own_problem(request: PlanRequest, asked: SafetyOptimizeRequest, calendar: OpenDays) -> engine.Problem:
    subject = request.subject
    problem = asked.to_engine().with_rates_times(subject.hazard_ratio * subject.relative_risk)
    if max(max(each.rate, each.detected_rate) for each in problem.subsystems) * problem.mission > MAX_HAZARD:
        field = "relative_risk" if subject.relative_risk > subject.hazard_ratio else "hazard_ratio"
        raise Refusal(f"/subject/{field}", f"this makes over {MAX_HAZARD:,.0f} failures in a mission: lower it")
    if subject.ended is None:
        return problem
    return replace(problem, mission=min(problem.mission, calendar.time(calendar.final_day + 1)))


def _records(request: PlanRequest, problem: SafetyOptimizeRequest) -> list[ProofRecord]:
    subject, weakest = request.subject, problem.least_thorough_test()

    def days(dates: list[date]) -> tuple[int, ...]:
        return tuple(sorted({(each - request.as_of).days for each in dates}))

    return [
        ProofRecord(
            days(subject.dates_of(name) + _unnamed(request) * (name == weakest)),
            isinstance(subject.tests.get(name), date),
            days(subject.booked_tests.get(name, [])),
        )
        for name in problem.test_names
    ]


def _unnamed(request: PlanRequest) -> list[date]:
    subject = request.subject
    named = {day for name in subject.tests for day in subject.dates_of(name)}
    return [day for day in subject.inspections if day not in named]


def _reading_warnings(request: PlanRequest, problem: SafetyOptimizeRequest) -> list[str]:
    if not _unnamed(request) or len(problem.tests) == 1:
        return []
    weakest = problem.least_thorough_test()
    return [_UNNAMED if weakest is None else _AS_WEAKEST.format(weakest)]
