"""The report of one subject's plan, in dates."""

from dataclasses import replace
from datetime import date
from typing import Any

from schemas.common import ObjectiveMetric
from schemas.models.condition import ConditionOptimizeRequest
from schemas.models.screening import ScreeningOptimize
from schemas.planning.classes import AnyProblem
from schemas.planning.requests import PlanRequest
from schemas.planning.results import FixedInterval, PlanResult, Visit
from schemas.planning.set_interval import SetIntervalProblem
from schemas.schedules import Schedule
from service.results.completed import CompletedJob
from service.web.reports import metrics, words
from service.web.reports.chart import Axis, Chart, Timeline
from service.web.reports.document import MAX_ROWS, Report, ReportTable, TableRow, truncation_note
from service.web.reports.models import schedules, verbs
from service.web.reports.models.base import Alternative
from service.web.reports.models.condition import ConditionReport

_MAX_DRAWN = 40  # visits of a plan that has no end
_MIN_DAYS_DRAWN, _DAYS_DRAWN_IF_EMPTY = 7, 365
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_INSTRUCTIONS = {
    "inspection": "Inspect {}",
    "closing_check": "Make the closing check of {}",
    "replacement": "Replace {}",
}
STATUSES = {
    "due": "Due",
    "overdue": "Overdue",
    "act_now": "Act now",
    "nothing_due": "Nothing due",
    "past_horizon": "Past the horizon",
    "ended": "Ended",
}


def objective_in_unit(problem: AnyProblem, time_unit: str) -> ObjectiveMetric:
    """The problem's objective, with a cost rate named in the time unit."""
    objective = problem.objective
    phrase = f"the cost per {time_unit}" if objective.name == "cost_rate" else objective.phrase
    return replace(objective, phrase=phrase)


def report(job: CompletedJob) -> Report:
    """The plan's visits, beside the best fixed interval."""
    request: PlanRequest = job.request
    result: PlanResult = job.result
    alternatives: list[Alternative[Any, Any]] = []
    tables = [_visits(result, request.time_unit)]
    if result.policy and result.metrics:
        alternatives.append(Alternative("This plan", result.policy, result.metrics))
        if fixed := result.fixed_interval:
            alternatives.append(Alternative("Best fixed interval", fixed.policy, fixed.metrics, "periodic"))
        columns = {each.label: each.metrics for each in alternatives}
        tables.append(metrics.table("What to expect", columns, note=f"Times are in {request.time_unit}s."))
    if not isinstance(request.own.problem, ConditionOptimizeRequest):
        chart = _visits_chart(request, result)
    elif alternatives:
        condition = ConditionReport(request.own.problem, alternatives)
        chart, tables = condition.charts()[0], [*tables, *condition.tables()]
    else:
        today = request.as_of.toordinal()
        x = Axis("Date", "date", today, min(today + _DAYS_DRAWN_IF_EMPTY, date.max.toordinal()))
        y, timelines = Axis("Visits", "whole", 0, 1), [Timeline("This plan: nothing due", [])]
        chart = Chart("No visits", "The subject is no longer in service.", x, y, [], timelines)
    title = f"A plan as of {words.day(result.as_of)}"
    summary = words.capitalized(_summary(request, result)) + ("." if result.converged else f". {verbs.NOT_PROVEN}")
    return Report(title, _answer(request, result), summary, [chart], tables)


def _summary(request: PlanRequest, result: PlanResult) -> str:
    if result.metrics is None:
        is_past_horizon = result.status in (None, "past_horizon")  # the first release stored no status
        return "the subject is past the horizon" if is_past_horizon else "no more visits are made"
    objective, ours = (
        objective_in_unit(request.own.problem, request.time_unit),
        getattr(result.metrics, result.objective),
    )
    if (fixed := result.fixed_interval) is None:
        return metrics.stated(objective, ours)
    theirs = getattr(fixed.metrics, result.objective)
    return metrics.compared(objective, ours, theirs, f"with the best fixed interval ({_repeat(fixed)})")


def _answer(request: PlanRequest, result: PlanResult) -> str:
    name, visits = result.subject or "the subject", result.visits
    if action := result.action:
        then = f" Then inspect it on {words.day(visits[0].date)}." if visits else ""
        return f"Act now on {name}. {action}{then}"
    if not visits:
        return f"Nothing is due for {name}."
    instruction = f"{_INSTRUCTIONS[visits[0].kind].format(name)} on {words.day(visits[0].date)}"
    if result.status == "overdue":
        instruction += " (overdue)"
    if request.own.model == "condition":
        grade, restored = request.subject.grade or 0, result.restore_to
        repair = "" if restored in (None, grade) else f", having restored it from grade {grade} to {restored}"
        return f"{instruction}{repair}."
    if result.then_every_days:
        return f"{instruction}, and go on as listed below."
    return f"{instruction}, the first of {len(visits):,} visits." if len(visits) > 1 else f"{instruction}."


def _repeat(fixed: FixedInterval) -> str:
    first = words.day(fixed.first)
    return f"every {words.counted(fixed.every_days, 'day')} from {first}" if fixed.every_days else f"once, on {first}"


def window(visit: Visit) -> str:
    """The dates between which the visit can move, as a table cell."""
    if visit.earliest == visit.latest:
        return "That day only"
    return f"{words.day(visit.earliest)} to {words.day(visit.latest)}"


def kind(visit: Visit) -> str:
    """The visit's kind as a label; empty for a plain inspection."""
    return "" if visit.kind == "inspection" else words.label(visit.kind)


def _visits(result: PlanResult, unit: str) -> ReportTable:
    rows = []
    for visit in result.visits[:MAX_ROWS]:
        day = f"{_WEEKDAYS[visit.date.weekday()]} {words.day(visit.date)}"
        rows.append(TableRow(day, [window(visit), words.number(visit.time)], kind(visit)))
    note = "Moving one visit within its dates costs under 1% of the objective. "
    if result.then_every_days:
        note += f"After these, inspect every {words.counted(result.then_every_days, 'day')}. "
    note += truncation_note(len(rows), len(result.visits), "visits")
    return ReportTable("The visits", ["Date", "Can move within", f"Age in {unit}s"], rows, note, True)


def _visits_chart(request: PlanRequest, result: PlanResult) -> Chart:
    origin, today = request.subject.origin.toordinal(), request.as_of.toordinal()
    days_in_unit = request.unit_hours / 24
    ours = [visit.date.toordinal() for visit in result.visits]
    goes_on = bool(result.then_every_days)
    drawn = ours[:_MAX_DRAWN] if goes_on else ours
    days_ahead = max(drawn, default=today + _DAYS_DRAWN_IF_EMPTY) - today
    last = min(today + max(schedules.OVERHANG * days_ahead, _MIN_DAYS_DRAWN), date.max.toordinal())
    start, end = (today - origin) / days_in_unit, (last - origin) / days_in_unit
    timelines = [Timeline("This plan" + ("" if ours else ": nothing due"), ours)]
    if fixed := result.fixed_interval:
        if isinstance(fixed.policy, Schedule):
            theirs = [origin + age * days_in_unit for age in schedules.times_within(fixed.policy, start, end)]
        else:
            first, final = fixed.first.toordinal(), fixed.last.toordinal() if fixed.last else int(last)
            theirs = [*range(first, min(final, int(last)), fixed.every_days)] if fixed.every_days else [first]
            theirs += [final] * bool(fixed.last)
        timelines.append(Timeline("Best fixed interval", theirs, "baseline"))
    problem = request.own.problem
    assert not isinstance(problem, ConditionOptimizeRequest | SetIntervalProblem)
    what, given = ("onset", problem.onset) if isinstance(problem, ScreeningOptimize) else ("failure", problem.lifetime)
    event = (request.subject.at_own_risk(given) if result.metrics else given).to_engine()
    remark = "Each mark beneath it is a visit." + " They go on beyond the chart." * goes_on
    by_age = schedules.hazard_chart(event, what, start, end, timelines, remark)
    y_label = by_age.y.label.replace("unit time", request.time_unit).replace("this age", "this date")
    x, y = Axis("Date", "date", today, last), replace(by_age.y, label=y_label)
    layers = [replace(each, xs=[origin + age * days_in_unit for age in each.xs]) for each in by_age.layers]
    return Chart(by_age.title.replace("Inspections", "Visits"), by_age.caption, x, y, layers, timelines)
