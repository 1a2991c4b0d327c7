"""The report of one subject's plan, in dates."""

import math
from dataclasses import replace
from datetime import date
from typing import Any

from schemas.common import ObjectiveMetric
from schemas.findings import RiskRule
from schemas.models.condition import ConditionOptimizeRequest
from schemas.models.delay_time import DelayTimeOptimizeRequest
from schemas.models.safety import SafetyMetrics, SafetyOptimizeRequest, SafetyPolicy
from schemas.planning.classes import AnyProblem
from schemas.planning.delay_time import own_problem
from schemas.planning.requests import PlanRequest, Programme
from schemas.planning.results import FixedInterval, PlanResult, Visit
from schemas.planning.set_interval import SetIntervalMetrics, SetIntervalProblem
from service.results.completed import CompletedJob
from service.web.reports import changes, inputs, metrics, plan_charts, words
from service.web.reports.document import MAX_ROWS, Report, ReportTable, TableRow, truncation_note
from service.web.reports.models import safety, verbs
from service.web.reports.models.base import Alternative
from service.web.reports.models.condition import ConditionReport
from service.web.reports.models.delay_time import DelayTimeReport
from service.web.reports.models.findings import against_limit, risk_limit
from service.web.reports.plan_charts import age_unit, later_dates

_MAX_LATER_NAMED = 3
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


def title(noun: str, programme: Programme) -> str:
    """A report's title, such as "A plan as of 1 Mar 2027"."""
    name = f" for the programme “{programme.programme}”" if programme.programme else ""
    return f"A {noun}{name} as of {words.day(programme.as_of)}"


def report(job: CompletedJob) -> Report:
    """The plan's visits, beside the best fixed interval, and what changed since `previous`."""
    request: PlanRequest = job.request
    result: PlanResult = job.result
    problem, unit = request.own.problem, age_unit(request)
    summary = words.capitalized(_summary(request, result)) + ("." if result.converged else f". {verbs.NOT_PROVEN}")
    alternatives: list[Alternative[Any, Any]] = []
    tables = [_visits(result, unit)]
    if changes.follows_a_run(result) and result.totals:
        log = changes.ChangeLog(result.cancelled)
        log.add_plan(result.subject or "No id", result)
        phrases: dict[str, str] = {result.objective: objective_in_unit(problem, unit).phrase}
        tables[:0] = log.tables(result.totals.changes, request.as_of, phrases)
        summary += f" {changes.sentence(result.totals.changes)}"
    if result.policy and result.metrics:
        alternatives.append(Alternative("This plan", result.policy, result.metrics))
        if fixed := result.fixed_interval:
            alternatives.append(Alternative("Best fixed interval", fixed.policy, fixed.metrics, "periodic"))
        columns = {each.label: each.metrics for each in alternatives}
        tables.append(metrics.table("What to expect", columns, note=_about_metrics(request)))
    if isinstance(problem, SetIntervalProblem):
        charts = [plan_charts.intervals(request, result, problem)]
    elif isinstance(problem, DelayTimeOptimizeRequest):
        every = result.then_every_days or (result.fixed_interval and result.fixed_interval.every_days)
        charts = [plan_charts.gaps(request, result, every, words.counted(every, "day"))] if every else []
        if alternatives and isinstance(in_age := request.problem_in_age, DelayTimeOptimizeRequest):
            charts += DelayTimeReport(own_problem(in_age, request.subject), alternatives[:1]).charts()[:1]
        charts = charts or [plan_charts.no_visits(request)]
    elif isinstance(problem, RiskRule):
        charts = plan_charts.forecast(request, result, problem)
    elif isinstance(problem, SafetyOptimizeRequest):
        charts = [plan_charts.saw_tooth(request, result, problem)]
        if isinstance(result.metrics, SafetyMetrics):
            tables.append(safety.subsystems_table(problem, result.metrics))
    elif not isinstance(problem, ConditionOptimizeRequest):
        charts = [plan_charts.over_hazard(request, result, problem)]
    elif alternatives:
        condition = ConditionReport(problem, alternatives)
        charts, tables = condition.charts()[:1], [*tables, *condition.tables()]
    else:
        charts = [plan_charts.no_visits(request)]
    return Report(title("plan", request), _answer(request, result), summary, charts, tables, inputs=_inputs(request))


def _inputs(request: PlanRequest) -> list[TableRow]:
    """The subject's own model and problem stand in for the classes."""
    own = request.model_copy(update={"model": request.own.model, "problem": request.own.problem})
    return inputs.programme_rows(own, ["classes"])


def _about_metrics(request: PlanRequest) -> str:
    if request.own.model == "set-interval":
        return ""
    if isinstance(request.own.problem, RiskRule):
        return "These are for the day of the next visit."
    unit = age_unit(request)
    note = f"Times are in {unit}s"
    if unit != request.time_unit:
        note += f", of which the subject gains {words.exact(request.subject.usage)} in a calendar {request.time_unit}"
    return f"{note}." + " They count the whole plan, with the visits that are not listed." * bool(request.until)


def _summary(request: PlanRequest, result: PlanResult) -> str:
    problem = request.own.problem
    if isinstance(problem, RiskRule) and result.status != "ended":
        return _risk_summary(request, result, problem)
    if result.metrics is None:
        is_past_horizon = result.status in (None, "past_horizon")  # the first release stored no status
        return "the subject is past the horizon" if is_past_horizon else "no more visits are made"
    if isinstance(problem, SetIntervalProblem) and isinstance(result.metrics, SetIntervalMetrics):
        rule = f"the interval is set at {words.counted(problem.every, problem.unit)}"
        rule += f", and each visit is planned {words.counted(problem.lead, 'day')} ahead" * bool(problem.lead)
        if late := round(result.metrics.days_overdue):
            return f"{rule}. The visits miss their deadlines by {words.counted(late, 'day')} in all"
        return rule + ". Every visit meets its deadline" * bool(result.visits)
    if isinstance(result.metrics, SafetyMetrics) and isinstance(result.policy, SafetyPolicy) and result.mission_end:
        return _safety_summary(request, result.policy, result.metrics, result.mission_end)
    objective, ours = objective_in_unit(problem, age_unit(request)), getattr(result.metrics, result.objective)
    if (fixed := result.fixed_interval) is None:
        return metrics.stated(objective, ours)
    theirs = getattr(fixed.metrics, result.objective)
    return metrics.compared(objective, ours, theirs, f"with the best fixed interval ({_repeat(fixed)})")


def _safety_summary(request: PlanRequest, policy: SafetyPolicy, achieved: SafetyMetrics, end: date) -> str:
    days = {name: math.floor(each * request.unit_hours / 24 + 1e-7) for name, each in policy.intervals.items()}
    mission = (end - request.subject.origin).days
    made = [f"“{name}” every {words.counted(each, 'day')}" for name, each in days.items() if each < mission]
    advice = f"Make the test {words.joined(made)} or sooner, and renew" if made else "Renew"
    return f"{safety.verdict(achieved)} {advice} everything by {words.day(end)}. {safety.ONLY_THE_PFD[:-1]}"


def _risk_summary(request: PlanRequest, result: PlanResult, problem: RiskRule) -> str:
    if not request.subject.findings:
        return "there is no finding to plan from"
    last = f"the last finding was on {words.day(max(each.date for each in request.subject.findings))}"
    if result.metrics is None:
        return last
    risk = against_limit(getattr(result.metrics, result.objective), risk_limit(problem))
    return f"the risk on the day of the next visit is {risk}. {words.capitalized(last)}"


def _answer(request: PlanRequest, result: PlanResult) -> str:
    name, visits, due = result.subject or "the subject", result.visits, result.next_due
    if result.action and due and isinstance(rule := request.own.problem, RiskRule) and risk_limit(rule) is not None:
        return f"Act now on {name}: the risk is over its limit already. Inspect on {words.day(due)}."
    if action := result.action:
        return f"Act now on {name}. {action}" + (f" Then inspect it on {words.day(due)}." if due else "")
    if not visits:
        if due and request.until:
            return f"Nothing is due for {name} up to {words.day(request.until)}. The next visit is on {words.day(due)}."
        return f"Nothing is due for {name}."
    instruction = f"{_INSTRUCTIONS[visits[0].kind].format(name)} on {words.day(visits[0].date)}"
    if tests := [f"“{each}”" for each in visits[0].tests]:
        instruction = f"Make the test {words.joined(tests)} of {name} on {words.day(visits[0].date)}"
    if remarks := ["booked"] * visits[0].booked + ["overdue"] * (result.status == "overdue"):
        instruction += f" ({', '.join(remarks)})"
    if request.own.model == "condition":
        grade, restored = request.subject.grade or 0, result.restore_to
        repair = "" if restored in (None, grade) else f", having restored it from grade {grade} to {restored}"
        return f"{instruction}{repair}."
    if result.then_every_days:
        return f"{instruction}, and go on as listed below."
    listed = " listed" * bool(later_dates(result))
    return f"{instruction}, the first of {len(visits):,} visits{listed}." if len(visits) > 1 else f"{instruction}."


def _repeat(fixed: FixedInterval) -> str:
    first = words.day(fixed.first)
    return f"every {words.counted(fixed.every_days, 'day')} from {first}" if fixed.every_days else f"once, on {first}"


def window(visit: Visit) -> str:
    """The dates between which the visit can move, as a table cell."""
    if visit.earliest == visit.latest:
        return "That day only"
    return f"{words.day(visit.earliest)} to {words.day(visit.latest)}"


def remarks_on(visit: Visit) -> list[str]:
    """What is special about the visit: its kind or tests, a booking, a change. Empty for a plain inspection."""
    remarks = [words.label(visit.kind)] * (visit.kind != "inspection") + [words.joined(visit.tests)] * bool(visit.test)
    remarks += ["Booked"] * visit.booked
    if visit.moved_from:
        return [*remarks, f"Moved from {words.day(visit.moved_from)}"]
    return remarks


def _visits(result: PlanResult, unit: str) -> ReportTable:
    rows = []
    for visit in result.visits[:MAX_ROWS]:
        day = f"{_WEEKDAYS[visit.date.weekday()]} {words.day(visit.date)}"
        rows.append(TableRow(day, [window(visit), words.number(visit.time)], ". ".join(remarks_on(visit))))
    note = "Moving one visit within its dates costs under 1% of the objective. "
    if result.objective == "intervals_lost":
        note = "One visit can move as late as its deadline, or earlier by up to 1% of an interval. "
    elif result.objective == "risk":
        note = "The visit can move as late as the limits allow, or earlier by up to 1% of the interval. "
    elif result.mission_end:
        note = "One visit can move within its dates and keep both the intervals and the target. "
    if later := later_dates(result):
        note += f"Later dates are not yet fixed: {words.abridged(later, words.day, _MAX_LATER_NAMED)}. "
    if result.then_every_days:
        note += f"After these, inspect every {words.counted(result.then_every_days, 'day')}. "
    note += truncation_note(len(rows), len(result.visits), "visits")
    return ReportTable("The visits", ["Date", "Can move within", f"Age in {unit}s"], rows, note, True)
