"""The report of a roster: its load by week, its totals, what changed, and who is due first."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date

from schemas.common import ObjectiveMetric
from schemas.models.safety import SafetyMetrics
from schemas.planning.rosters.requests import RosterRequest
from schemas.planning.rosters.results import RosterError, RosterPlan, RosterResult, RosterTotals
from service.results.completed import CompletedJob
from service.results.plans import roster_plans
from service.results.warnings import WarningSummary
from service.web.reports import changes, inputs, load, metrics, words
from service.web.reports.document import MAX_ROWS, MAX_SUMMARY_ROWS, Report, ReportTable, TableRow, truncation_note
from service.web.reports.plans import STATUSES, objective_in_unit, remarks_on, title, window

_SUMMED_RISK = "the expected number of subjects in a state to act on, or past the limit, by their next visit"


class _PlanSums:
    """What is kept of plans that may not fit in memory together."""

    def __init__(self, request: RosterRequest, result: RosterResult) -> None:
        self.warnings = WarningSummary("plan", result.warnings)
        self.changes = changes.ChangeLog(result.cancelled)
        self.places: dict[date, float] = defaultdict(float)
        self.booked = self.compared = 0
        self.ours = self.fixed = 0.0
        timed = [(row, entry) for row, entry in zip(request.rows, request.entries, strict=True) if "duration" in entry]
        self.durations: dict[int, float] = {row: entry["duration"] for row, entry in timed}
        for plan in result.carried:
            for visit in plan.visits:
                self.places[visit.date] += plan.record.duration

    def counting(self, plans: Iterable[RosterPlan]) -> Iterator[RosterPlan]:
        for plan in plans:
            for visit in plan.visits:
                self.places[visit.date] += self.durations.get(plan.row, 1)
                self.booked += visit.booked
            self.warnings.add_plan(plan)
            self.changes.add_plan(_name(plan), plan)
            if plan.fixed_interval:
                self.compared += 1
                self.ours += getattr(plan.metrics, plan.objective)
                self.fixed += getattr(plan.fixed_interval.metrics, plan.objective)
            yield plan


def report(job: CompletedJob) -> Report:
    """The roster's report. It reads the plans once, and keeps only those that are due first."""
    request: RosterRequest = job.request
    result: RosterResult = job.result
    totals, sums, objectives = result.totals, _PlanSums(request, result), _objectives(request)
    soonest = heapq.nsmallest(MAX_SUMMARY_ROWS, sums.counting(roster_plans(job)), _urgency)
    warnings = list(result.warnings)
    if totals.failed:
        warnings.insert(0, f"There is no plan for {words.counted(totals.failed, 'subject')}: see the rows to correct.")
    warnings += sums.warnings.lines()
    sentences, tables = list(_summary(totals, sums, objectives)), []
    if changes.follows_a_run(result) and totals.changes:
        sentences.insert(0, changes.sentence(totals.changes))
        phrases = {name: each.phrase for name, each in objectives.items()}
        tables += sums.changes.tables(totals.changes, request.as_of, phrases)
    tables += [_totals(totals, sums.booked), _classes(request, totals, objectives), _errors(result.errors)]
    tables += [changes.carried_table(result.carried), _soonest(soonest, totals.planned)]
    return Report(
        title("roster", request),
        _answer(request, totals, soonest),
        " ".join(sentences),
        load.charts(request, sums.places, in_places=bool(sums.durations)),
        tables,
        inputs=[
            TableRow("Subjects", [f"{totals.subjects:,}"]),
            *inputs.programme_rows(request, ["subjects", "source"]),
        ],
        warnings=warnings,
    )


def _name(plan: RosterPlan) -> str:
    return plan.subject or f"Row {plan.row:,}"


def _urgency(plan: RosterPlan) -> tuple[bool, bool, date, bool]:
    return plan.status != "act_now", plan.next_due is None, plan.next_due or date.max, plan.status != "overdue"


def _objectives(request: RosterRequest) -> dict[str, ObjectiveMetric]:
    """Each objective by its name, worded as a sum over subjects."""
    problems = (each.problem for each in request.all_classes.values())
    named = {each.objective.name: objective_in_unit(each, request.time_unit) for each in problems}
    phrases = {name: each.phrase for name, each in named.items()}
    phrases["detection_probability"] = "the expected number of cases found"
    phrases["risk"] = _SUMMED_RISK
    # Named so that a sum of probabilities is not shown as a percentage.
    return {name: replace(each, name="sum", phrase=phrases[name]) for name, each in named.items()}


def _answer(request: RosterRequest, totals: RosterTotals, soonest: list[RosterPlan]) -> str:
    planned = words.counted(totals.planned, "subject")
    if totals.visits and totals.first_due:
        listed = words.counted(totals.visits, "visit")
        # With `until`, many subjects may have no visit listed.
        plans = f"of {planned} list {listed} so far" if request.until else f"list {listed} to {planned}"
        return f"Begin on {words.day(totals.first_due)}: the plans {plans}."
    if not totals.planned:
        return "No subject could be planned."
    if request.until and (due := [plan.next_due for plan in soonest if plan.next_due]):
        until, first = words.day(request.until), words.day(min(due))
        return f"Nothing is due up to {until} for the {planned} planned. The first visit is on {first}."
    return f"Nothing is due for the {planned} planned."


def _summary(totals: RosterTotals, sums: _PlanSums, objectives: dict[str, ObjectiveMetric]) -> Iterator[str]:
    if totals.objective is None:
        yield "The classes have different objectives, so each class is summed by itself."
    elif sums.compared:
        whom = "all subjects" if sums.compared == totals.planned else f"the {sums.compared:,} with a fixed interval"
        baseline = "with each one's best fixed interval" + ", which ignores the capacity" * bool(totals.capacity)
        yield f"Summed over {whom}, {metrics.compared(objectives[totals.objective], sums.ours, sums.fixed, baseline)}."
    if "risk" in objectives and (count := (totals.by_status or {}).get("act_now")):
        yield f"Act now on {words.counted(count, 'subject')}, listed first below."
    if totals.busiest_day:
        visits = words.counted(totals.most_in_a_day, "visit")
        yield f"No day has more than {visits}, as on {words.day(totals.busiest_day)}."


def _totals(totals: RosterTotals, booked: int) -> ReportTable:
    rows = [TableRow("Subjects planned", [f"{totals.planned:,}"]), TableRow("Visits listed", [f"{totals.visits:,}"])]
    rows[1:1] = [
        TableRow(STATUSES[name], [f"{count:,}"], depth=1) for name, count in (totals.by_status or {}).items() if count
    ]
    rows += [TableRow("Booked", [f"{booked:,}"], depth=1)] * bool(booked)
    rows += _metric_rows(totals.metrics) if totals.objective else []
    if budget := totals.budget:
        proof = "No other allocation does better." if budget.exact else "A better allocation may exist."
        rows += [
            TableRow("Budget used", [f"{budget.used:,} of {budget.inspections:,}"], proof),
            TableRow("Gain over equal shares", [words.number(budget.gain)], "In the objective's own unit."),
        ]
    if capacity := totals.capacity:
        unit = "In the objective's own unit." if totals.objective else "Summed as shares of each subject's objective."
        rows += [
            TableRow("Visits moved for capacity", [f"{capacity.moved_visits:,}"]),
            TableRow("Loss from those moves", [words.number(capacity.loss)], unit),
        ]
    return ReportTable("Totals", ["Metric", "All subjects"], rows)


def _metric_rows(sums: dict[str, float | None]) -> list[TableRow]:
    return [
        TableRow("Risk, summed", [words.number(value)], f"{words.capitalized(_SUMMED_RISK)}.")
        if name == "risk"
        else TableRow(words.label(name.replace("_probability", ": expected number of subjects")), [words.number(value)])
        for name, value in sums.items()
        if value is not None and name != "pfd"
    ]


def _classes(request: RosterRequest, totals: RosterTotals, objectives: dict[str, ObjectiveMetric]) -> ReportTable:
    rows = []
    for each in totals.by_class[:MAX_ROWS]:
        value = metrics.formatted("sum", each.metrics.get(each.objective))
        about = f"{words.capitalized(request.all_classes[each.name].model)}: {objectives[each.objective].phrase}"
        rows.append(TableRow(each.name or "No class", [f"{each.planned:,}", f"{each.visits:,}", value], about))
    note = truncation_note(len(rows), len(totals.by_class), "classes")
    return ReportTable("By class", ["Class", "Subjects", "Visits", "Objective, summed"], rows, note)


def _errors(errors: list[RosterError]) -> ReportTable:
    rows = []
    for error in errors[:MAX_SUMMARY_ROWS]:
        name = f"Row {error.row:,}" + " of the events" * (error.file == "events")
        name += f": {error.subject}" if error.subject else ""
        rows.append(TableRow(name, [f"{error.column}: {error.cause}" if error.column else error.cause]))
    note = truncation_note(len(rows), len(errors), "errors")
    return ReportTable("Rows to correct", ["Row", "Cause"], rows, note, is_prose=True)


def _soonest(plans: list[RosterPlan], total: int) -> ReportTable:
    def row(plan: RosterPlan) -> TableRow:
        status = plan.status  # the first release stored none
        remarks = [plan.class_name, STATUSES[status] if status in ("overdue", "act_now") and plan.next_due else None]
        if plan.visits:
            cells = [words.day(plan.visits[0].date), window(plan.visits[0]), f"{len(plan.visits):,}"]
            remarks += remarks_on(plan.visits[0])
        elif plan.next_due:
            cells = [words.day(plan.next_due), "Not yet fixed", "0"]
        else:
            cells = [STATUSES[status or "nothing_due"], "–", "0"]
        if (risk := getattr(plan.metrics, "risk", None)) is not None and not plan.action:
            remarks.append(f"Risk on that day: {words.percent(risk)}")
        if isinstance(plan.metrics, SafetyMetrics):
            remarks.append(f"PFD {words.number(plan.metrics.pfd)}, SIL {plan.metrics.sil}")
        return TableRow(_name(plan), cells, ". ".join(filter(None, [*remarks, plan.action])))

    headings = ["Subject", "Next due", "Can move within", "Visits"]
    note = truncation_note(len(plans), total, "subjects")
    return ReportTable("Who is due first", headings, [row(plan) for plan in plans], note, is_prose=True)
