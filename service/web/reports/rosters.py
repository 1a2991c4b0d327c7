"""The report of a roster: its load by week, its totals, and who is due first."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date

from schemas.planning.rosters.requests import RosterRequest
from schemas.planning.rosters.results import RosterError, RosterPlan, RosterResult, RosterTotals
from service.results.completed import CompletedJob
from service.results.plans import roster_plans
from service.results.warnings import WarningSummary
from service.web.reports import inputs, metrics, words
from service.web.reports.chart import Axis, Bars, Chart, Layer, Line
from service.web.reports.document import MAX_SUMMARY_ROWS, Report, ReportTable, TableRow, truncation_note
from service.web.reports.plans import STATUSES, kind, objective_in_unit, window

_MIN_WEEKS, _WEEKS_AS_BARS = 8, 105  # in the first chart: up to two years
_MAX_STEPS = 1_200  # in the chart that runs to the end
_MAX_CAPACITY_RATIO = 3  # to the busiest week: a line any higher would flatten the bars


@dataclass
class _PlanSums:
    """What is kept of plans that may not fit in memory together."""

    warnings: WarningSummary
    visits: Counter[date] = field(default_factory=Counter)
    compared: int = 0
    ours: float = 0.0
    fixed: float = 0.0

    def counting(self, plans: Iterable[RosterPlan]) -> Iterator[RosterPlan]:
        for plan in plans:
            self.visits.update([visit.date for visit in plan.visits])
            self.warnings.add_plan(plan)
            if plan.fixed_interval:
                self.compared += 1
                self.ours += getattr(plan.metrics, plan.objective)
                self.fixed += getattr(plan.fixed_interval.metrics, plan.objective)
            yield plan


def report(job: CompletedJob) -> Report:
    """The roster's report. It reads the plans once, and keeps only those that are due first."""
    request: RosterRequest = job.request
    result: RosterResult = job.result
    totals = result.totals
    sums = _PlanSums(WarningSummary("plan", result.warnings))
    soonest = heapq.nsmallest(MAX_SUMMARY_ROWS, sums.counting(roster_plans(job)), _urgency)
    planned = words.counted(totals.planned, "subject")
    if totals.first_due:
        listed = words.counted(totals.visits, "visit")
        answer = f"Begin on {words.day(totals.first_due)}: the plans list {listed} to {planned}."
    else:
        answer = f"Nothing is due for the {planned} planned." if totals.planned else "No subject could be planned."
    warnings = list(result.warnings)
    if totals.failed:
        warnings.insert(0, f"There is no plan for {words.counted(totals.failed, 'subject')}: see the rows to correct.")
    warnings += sums.warnings.lines()
    given = [TableRow("Subjects", [f"{totals.subjects:,}"]), *inputs.rows(request, ["subjects", "source"])]
    title, summary = f"A roster as of {words.day(request.as_of)}", _summary(request, totals, sums)
    tables = [_totals(totals), _errors(result.errors), _soonest(soonest, totals.planned)]
    return Report(title, answer, summary, _load(request, sums.visits), tables, inputs=given, warnings=warnings)


def _urgency(plan: RosterPlan) -> tuple[bool, bool, date, bool]:
    return plan.status != "act_now", plan.next_due is None, plan.next_due or date.max, plan.status != "overdue"


def _summary(request: RosterRequest, totals: RosterTotals, sums: _PlanSums) -> str:
    problem = next(iter(request.all_classes.values())).problem
    objective = replace(
        objective_in_unit(problem, request.time_unit), name="sum"
    )  # a sum of probabilities is no percentage
    if totals.objective == "detection_probability":
        objective = replace(objective, phrase="the expected number of cases found")
    sentences = []
    if sums.compared:
        whom = "all subjects" if sums.compared == totals.planned else f"the {sums.compared:,} with a fixed interval"
        baseline = "with each one's best fixed interval" + ", which ignores the capacity" * bool(totals.capacity)
        sentences.append(f"Summed over {whom}, {metrics.compared(objective, sums.ours, sums.fixed, baseline)}.")
    if totals.busiest_day:
        visits = words.counted(totals.most_in_a_day, "visit")
        sentences.append(f"No day has more than {visits}, as on {words.day(totals.busiest_day)}.")
    return " ".join(sentences)


def _load(request: RosterRequest, visits: Counter[date]) -> list[Chart]:
    """Weeks are numbered from the one that holds `as_of`. Day 1 of the ordinals is a Monday."""
    monday = request.as_of.toordinal() - request.as_of.weekday()
    by_week: Counter[int] = Counter()
    for day, count in visits.items():
        by_week[(day.toordinal() - monday) // 7] += count
    weeks = max(max(by_week, default=0) + 1, _MIN_WEEKS)
    first = min(by_week) if by_week and min(by_week) >= _WEEKS_AS_BARS // 2 else 0
    near = range(first, min(weeks, first + _WEEKS_AS_BARS))
    x = Axis("Date", "date", monday + 7 * near.start, monday + 7 * near.stop)
    loads = [by_week[week] for week in near]
    layers: list[Layer] = [Bars("Visits", [monday + 7 * week + 3.5 for week in near], loads, width=5)]
    caption = "Each bar counts the visits that the plans list from one Monday to Sunday."
    if request.model in ("hidden-failure", "screening"):
        caption += " A subject needs no more of them once a fault is found, so the real load will be lower."
    else:
        caption += " What follows a repair or a replacement is not counted."
    if request.capacity:
        per_week = request.capacity.per_day * len(request.calendar.weekdays)
        if per_week <= _MAX_CAPACITY_RATIO * max(loads):
            layers.append(Line("Capacity of a full week", [x.low or 0, x.high or 0], [per_week, per_week], "baseline"))
    y = Axis("Visits in the week", "whole", 0)
    if near.stop == weeks:
        return [Chart("The load per week", caption, x, y, layers)]
    stride = weeks // _MAX_STEPS + 1
    peaks = [max(by_week[week + offset] for offset in range(stride)) for week in range(0, weeks, stride)]
    whole = Line.steps("", [monday + 7 * stride * step for step in range(len(peaks) + 1)], peaks, shaded=True)
    whole_caption = "Every visit that the plans list." + f" Each step is the busiest of {stride} weeks." * (stride > 1)
    return [
        Chart("The load per week, for the first two years", caption, x, y, layers),
        Chart("The load per week, to the end", whole_caption, Axis("Date", "date"), y, [whole]),
    ]


def _totals(totals: RosterTotals) -> ReportTable:
    rows = [TableRow("Subjects planned", [f"{totals.planned:,}"]), TableRow("Visits listed", [f"{totals.visits:,}"])]
    rows[1:1] = [
        TableRow(STATUSES[name], [f"{count:,}"], depth=1) for name, count in (totals.by_status or {}).items() if count
    ]
    rows += [
        TableRow(words.label(name.replace("_probability", ": expected number of subjects")), [words.number(value)])
        for name, value in totals.metrics.items()
        if value is not None
    ]
    if budget := totals.budget:
        proof = "No other allocation does better." if budget.exact else "A better allocation may exist."
        rows += [
            TableRow("Budget used", [f"{budget.used:,} of {budget.inspections:,}"], proof),
            TableRow("Gain over equal shares", [words.number(budget.gain)], "In the objective's own unit."),
        ]
    if capacity := totals.capacity:
        rows += [
            TableRow("Visits moved for capacity", [f"{capacity.moved_visits:,}"]),
            TableRow("Loss from those moves", [words.number(capacity.loss)], "In the objective's own unit."),
        ]
    return ReportTable("Totals", ["Metric", "All subjects"], rows)


def _errors(errors: list[RosterError]) -> ReportTable:
    rows = []
    for error in errors[:MAX_SUMMARY_ROWS]:
        name = f"Row {error.row:,}" + (f": {error.subject}" if error.subject else "")
        rows.append(TableRow(name, [f"{error.column}: {error.cause}" if error.column else error.cause]))
    note = truncation_note(len(rows), len(errors), "errors")
    return ReportTable("Rows to correct", ["Row", "Cause"], rows, note, is_prose=True)


def _soonest(plans: list[RosterPlan], total: int) -> ReportTable:
    def row(plan: RosterPlan) -> TableRow:
        name = plan.subject or f"Row {plan.row:,}"
        status = plan.status  # the first release stored none
        if not plan.visits:
            return TableRow(name, [STATUSES[status or "nothing_due"], "–", "0"], plan.action or "")
        visit = plan.visits[0]
        cells = [words.day(visit.date), window(visit), f"{len(plan.visits):,}"]
        remarks = [STATUSES[status] if status in ("overdue", "act_now") else "", kind(visit), plan.action]
        return TableRow(name, cells, ". ".join(filter(None, remarks)))

    headings = ["Subject", "Next due", "Can move within", "Visits"]
    note = truncation_note(len(plans), total, "subjects")
    return ReportTable("Who is due first", headings, [row(plan) for plan in plans], note, is_prose=True)
