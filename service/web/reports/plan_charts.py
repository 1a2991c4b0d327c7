"""The chart of one subject's visits."""

from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from schemas.findings import RiskRule
from schemas.models.hidden_failure import HiddenFailureOptimize
from schemas.models.replacement import ReplacementOptimizeRequest
from schemas.models.safety import SafetyMetrics, SafetyOptimizeRequest
from schemas.models.screening import ScreeningOptimize
from schemas.planning.findings import evident_finding, forecast_of
from schemas.planning.requests import HOURS, PlanRequest
from schemas.planning.results import PlanResult
from schemas.planning.set_interval import SetIntervalProblem
from schemas.schedules import Schedule
from service.web.reports import forecast_charts, words
from service.web.reports.chart import Axis, Bars, Chart, Layer, Line, Timeline
from service.web.reports.models import safety, schedules
from service.web.reports.models.findings import risk_limit

_MAX_DRAWN = 40  # visits of a plan that has no end
_MIN_DAYS_DRAWN, _DAYS_DRAWN_IF_EMPTY = 7, 365


def age_unit(request: PlanRequest) -> str:
    """The unit in which the subject ages, such as "week" or "running week"."""
    return request.time_unit if request.unit_hours == HOURS[request.time_unit] else f"running {request.time_unit}"


def later_dates(result: PlanResult) -> list[date]:
    """The dates after `until`, which are not listed as visits."""
    later = result.record.later if result.record else []
    return later or ([result.next_due] if result.next_due and not result.visits else [])


def no_visits(request: PlanRequest) -> Chart:
    """The chart of a subject for whom there is nothing to draw."""
    today = request.as_of.toordinal()
    x = Axis("Date", "date", today, min(today + _DAYS_DRAWN_IF_EMPTY, date.max.toordinal()))
    timelines = [Timeline("This plan: nothing due", [])]
    return Chart("No visits", "No visit is planned.", x, Axis("Visits", "whole", 0, 1), [], timelines)


def over_hazard(
    request: PlanRequest,
    result: PlanResult,
    problem: HiddenFailureOptimize | ScreeningOptimize | ReplacementOptimizeRequest,
) -> Chart:
    """The visits beneath the subject's hazard, beside the best fixed interval."""
    origin, today, days_in_unit = request.subject.origin.toordinal(), request.as_of.toordinal(), request.unit_hours / 24
    ours, goes_on = _all_days(result), bool(result.then_every_days)
    last = _last_day_drawn(request, ours[:_MAX_DRAWN] if goes_on else ours)
    start, end = (today - origin) / days_in_unit, (last - origin) / days_in_unit
    timelines = _timelines(request, result)
    if fixed := result.fixed_interval:
        if isinstance(fixed.policy, Schedule):
            theirs = [origin + age * days_in_unit for age in schedules.times_within(fixed.policy, start, end)]
        else:
            first, final = fixed.first.toordinal(), fixed.last.toordinal() if fixed.last else int(last)
            theirs = [*range(first, min(final, int(last)), fixed.every_days)] if fixed.every_days else [first]
            theirs += [final] * bool(fixed.last)
        timelines.append(Timeline("Best fixed interval", theirs, "baseline"))
    what, given = ("onset", problem.onset) if isinstance(problem, ScreeningOptimize) else ("failure", problem.lifetime)
    event = (request.subject.at_own_risk(given) if result.metrics else given).to_engine()
    remark = "Each mark beneath it is a visit." + " They go on beyond the chart." * goes_on
    by_age = schedules.hazard_chart(event, what, start, end, timelines, remark)
    y_label = by_age.y.label.replace("unit time", age_unit(request)).replace("this age", "this date")
    x, y = Axis("Date", "date", today, last), replace(by_age.y, label=y_label)
    layers = [replace(each, xs=[origin + age * days_in_unit for age in each.xs]) for each in by_age.layers]
    return Chart(by_age.title.replace("Inspections", "Visits"), by_age.caption, x, y, layers, timelines)


def forecast(request: PlanRequest, result: PlanResult, problem: RiskRule) -> list[Chart]:
    """The subject's findings and what they imply, with the visit."""
    found = None if result.status == "ended" or evident_finding(request) else forecast_of(request)
    if not isinstance(found, forecast_charts.Forecast):
        chart = no_visits(request)
        if not (days := _all_days(result)):
            return [chart]
        x, caption = replace(chart.x, high=_last_day_drawn(request, days)), "There is no finding to forecast from."
        return [replace(chart, title="The first visit", caption=caption, x=x, timelines=_timelines(request, result))]
    dates = forecast_charts.Dates(request.subject.origin.toordinal(), request.unit_hours / 24)
    times = [
        replace(each, xs=[max((day - dates.origin) / dates.days_in_unit, found.start) for day in each.xs])
        for each in _timelines(request, result)
    ]
    return forecast_charts.charts(found, risk_limit(problem), times, dates)


def intervals(request: PlanRequest, result: PlanResult, problem: SetIntervalProblem) -> Chart:
    """The days before each visit, beside the interval that is set."""
    length = problem.days + problem.months * HOURS["month"] / 24
    remark = " Calendar months and years differ in length, and the line is their mean." * bool(problem.months)
    is_first_by_age = problem.from_age is not None and not request.subject.inspections
    chart = gaps(request, result, length, words.counted(problem.every, problem.unit), remark, is_first_by_age)
    return replace(chart, title="Visits at a set interval") if chart.layers else chart


def gaps(
    request: PlanRequest, result: PlanResult, length: float, named: str, remark: str = "", is_first_by_age: bool = False
) -> Chart:
    """The days before each visit, beside an interval of `length` days."""
    subject, ours = request.subject, _all_days(result)
    if not ours:
        return no_visits(request)
    drawn, since = ours[:_MAX_DRAWN], max(subject.inspections, default=subject.origin).toordinal()
    before_each = {day: day - before for before, day in pairwise(drawn if is_first_by_age else [since, *drawn])}
    today, last = request.as_of.toordinal(), _last_day_drawn(request, drawn)
    width = min(length / 3, (last - today) / _MAX_DRAWN)
    low = today - width * (drawn[0] < today + width)
    layers: list[Layer] = [
        Bars("Since the visit before", list(before_each), list(before_each.values()), width=width),
        Line(f"The interval of {named}", [low, last], [length] * 2, "baseline"),
    ]
    caption = "Each mark is a visit, and its bar is the time since the one before."
    caption += remark
    caption += " The visits go on beyond the chart." * (len(drawn) < len(ours))
    x, y = Axis("Date", "date", low, last), Axis("Days", "whole", 0)
    return Chart("The days between visits", caption, x, y, layers, _timelines(request, result))


def saw_tooth(request: PlanRequest, result: PlanResult, problem: SafetyOptimizeRequest) -> Chart:
    """The PFD through the mission, with the tests that were made and those that are planned."""
    if result.mission_end is None or not isinstance(result.metrics, SafetyMetrics):
        return no_visits(request)
    subject, days_in_unit = request.subject, request.unit_hours / 24
    origin, end = subject.origin.toordinal(), result.mission_end.toordinal()
    own = problem.to_engine().with_rates_times(subject.hazard_ratio * subject.relative_risk)
    own = replace(own, mission=(end - origin) / days_in_unit)
    days = {name: np.array([day.toordinal() for day in result.test_dates[name]], dtype=float) for name in own.tests}
    times, pfds = safety.saw_tooth(own, [(each - origin) / days_in_unit for each in days.values()])
    chart = safety.pfd_chart(
        problem, result.metrics, Axis("Date", "date", origin, end), origin + times * days_in_unit, pfds
    )
    today = Line(
        f"As of {words.day(request.as_of)}", [request.as_of.toordinal()] * 2, [0.0, chart.y.high or 0.0], "context"
    )
    return replace(chart, layers=[*chart.layers, today], timelines=safety.timelines(days))


def _all_days(result: PlanResult) -> list[int]:
    return [day.toordinal() for day in (*(visit.date for visit in result.visits), *later_dates(result))]


def _last_day_drawn(request: PlanRequest, days: list[int]) -> float:
    today = request.as_of.toordinal()
    days_ahead = max(days, default=today + _DAYS_DRAWN_IF_EMPTY) - today
    return min(today + max(schedules.OVERHANG * days_ahead, _MIN_DAYS_DRAWN), date.max.toordinal())


def _timelines(request: PlanRequest, result: PlanResult) -> list[Timeline]:
    listed, later = [visit.date.toordinal() for visit in result.visits], later_dates(result)
    timelines = [Timeline("This plan" + ("" if listed else ": nothing due"), listed)] if listed or not later else []
    if later and request.until:
        label = f"After {words.day(request.until)}, not yet fixed"
        timelines.append(Timeline(label, [day.toordinal() for day in later], "other"))
    given_up = [*(visit.moved_from for visit in result.visits), *(visit.date for visit in result.cancelled)]
    if days := [day.toordinal() for day in given_up if day and day >= request.as_of]:
        timelines.append(Timeline("Previous dates, moved or cancelled", days, "context"))
    return timelines
