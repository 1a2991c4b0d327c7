"""The report of a roster: its load by week, its totals, and who is due first."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from service.results.completed import CompletedJob
from service.results.warnings import WarningSummary
from service.web.reports import file_reading, inputs, words
from service.web.reports.chart import Axis, Bars, Chart, Layer, Line
from service.web.reports.document import MAX_SUMMARY_ROWS, Entry, Report, Table, first_of
from service.web.reports.metrics import Goal
from service.web.reports.plans import STATUSES, goal_of, kind, window

_WEEKS_AS_BARS = 105
_MAX_STEPS = 1_200
_SUM = "sum"


@dataclass
class _Tally:
    """What is kept of plans that may not fit in memory together."""

    objective: str
    warnings: WarningSummary
    visits: Counter[str] = field(default_factory=Counter)
    compared: int = 0
    ours: float = 0.0
    fixed: float = 0.0

    def counting(self, plans: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
        for plan in plans:
            self.visits.update([visit["date"] for visit in plan["visits"]])
            self.warnings.add_plan(plan)
            if plan["fixed_interval"]:
                self.compared += 1
                self.ours += plan["metrics"][self.objective]
                self.fixed += plan["fixed_interval"]["metrics"][self.objective]
            yield plan


def report(finished: CompletedJob) -> Report:
    request, result = finished.request, finished.result
    totals, errors = result["totals"], result["errors"]
    tally = _Tally(totals["objective"], WarningSummary("plan", result["warnings"]))
    soonest = heapq.nsmallest(MAX_SUMMARY_ROWS, tally.counting(finished.rows()), _urgency)
    planned = words.counted(totals["planned"], "subject")
    if totals["visits"]:
        listed = words.counted(totals["visits"], "visit")
        answer = f"Begin on {words.day(totals['first_due'])}: the plans list {listed} to {planned}."
    else:
        answer = f"Nothing is due for the {planned} planned." if totals["planned"] else "No subject could be planned."
    warnings = list(result["warnings"])
    if totals["failed"]:
        warnings.insert(0, f"There is no plan for {words.counted(totals['failed'], 'subject')}: see the rows to mend.")
    warnings += tally.warnings.lines()
    given = [Entry("Subjects", [f"{totals['subjects']:,}"]), *inputs.entries(request, ["subjects", "source"])]
    return Report(
        f"A roster as of {words.day(request.as_of)}",
        answer,
        _worth(request, totals, tally),
        _load(request, tally.visits),
        [_totals(totals), _errors(errors), _soonest(soonest, totals["planned"]), file_reading.table(result)],
        given,
        warnings,
    )


def _urgency(plan: dict[str, Any]) -> tuple[bool, str, bool]:
    status = plan.get("status")
    return status != "act_now", plan["next_due"] or "~", status != "overdue"


def _worth(request: Any, totals: dict[str, Any], tally: _Tally) -> str:
    is_count = tally.objective == "detection_probability"
    goal = Goal(
        _SUM, "the expected number of cases found" if is_count else goal_of(tally.objective, request.time_unit).noun
    )
    sentences = []
    if tally.compared:
        whom = (
            "all subjects" if tally.compared == totals["planned"] else f"the {tally.compared:,} with a fixed interval"
        )
        rival = "with each one's best fixed interval" + ", which ignores the capacity" * bool(totals["capacity"])
        sentences.append(f"Summed over {whom}, {goal.compared({_SUM: tally.ours}, {_SUM: tally.fixed}, rival)}.")
    if totals["busiest_day"]:
        most = words.counted(totals["most_in_a_day"], "visit")
        sentences.append(f"No day has more than {most}, as on {words.day(totals['busiest_day'])}.")
    return " ".join(sentences)


def _load(request: Any, visits: Counter[str]) -> list[Chart]:
    """Weeks are numbered from the one that holds `as_of`. Day 1 of the ordinals is a Monday."""
    monday = request.as_of.toordinal() - request.as_of.weekday()
    by_week: Counter[int] = Counter()
    for day, count in visits.items():
        by_week[(date.fromisoformat(day).toordinal() - monday) // 7] += count
    weeks = max(max(by_week, default=0) + 1, 8)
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
        most = request.capacity.per_day * len(request.calendar.weekdays)
        if most <= 3 * max(loads):
            layers.append(Line("Capacity of a full week", [x.low or 0, x.high or 0], [most, most], "rival"))
    y = Axis("Visits in the week", "whole", 0)
    if near.stop == weeks:
        return [Chart("The load per week", caption, x, y, layers)]
    stride = weeks // _MAX_STEPS + 1
    peaks = [max(by_week[week + offset] for offset in range(stride)) for week in range(0, weeks, stride)]
    whole = Line.steps("", [monday + 7 * stride * step for step in range(len(peaks) + 1)], peaks, shaded=True)
    thinned = f" Each step is the busiest of {stride} weeks." * (stride > 1)
    return [
        Chart("The load per week, for the first two years", caption, x, y, layers),
        Chart(
            "The load per week, to the end",
            "Every visit that the plans list." + thinned,
            Axis("Date", "date"),
            y,
            [whole],
        ),
    ]


def _totals(totals: dict[str, Any]) -> Table:
    entries = [Entry("Subjects planned", [f"{totals['planned']:,}"]), Entry("Visits listed", [f"{totals['visits']:,}"])]
    entries[1:1] = [
        Entry(STATUSES[name], [f"{count:,}"], depth=1) for name, count in totals.get("by_status", {}).items() if count
    ]
    entries += [
        Entry(words.label(name.replace("_probability", ": expected number of subjects")), [words.number(value)])
        for name, value in totals["metrics"].items()
        if value is not None
    ]
    if budget := totals["budget"]:
        proof = "No other sharing does better." if budget["exact"] else "A better sharing may exist."
        entries += [
            Entry("Budget used", [f"{budget['used']:,} of {budget['inspections']:,}"], proof),
            Entry("Gain over equal shares", [words.number(budget["gain"])], "In the objective's own unit."),
        ]
    if capacity := totals["capacity"]:
        entries += [
            Entry("Visits moved for capacity", [f"{capacity['moved_visits']:,}"]),
            Entry("Loss from those moves", [words.number(capacity["loss"])], "In the objective's own unit."),
        ]
    return Table("Totals", ["Metric", "All subjects"], entries)


def _errors(errors: list[dict[str, Any]]) -> Table:
    entries = [
        Entry(
            f"Row {error['row']:,}" + (f": {error['subject']}" if error["subject"] else ""),
            [f"{error['column']}: {error['cause']}" if error["column"] else error["cause"]],
        )
        for error in errors[:MAX_SUMMARY_ROWS]
    ]
    return Table("Rows to mend", ["Row", "Cause"], entries, first_of(len(entries), len(errors), "errors"), True)


def _soonest(plans: list[dict[str, Any]], total: int) -> Table:
    def entry(plan: dict[str, Any]) -> Entry:
        name = plan["subject"] or f"Row {plan['row']:,}"
        status = plan.get("status")  # the first release stored none
        if not plan["visits"]:
            return Entry(name, [STATUSES[status or "nothing_due"], "–", "0"], plan.get("action") or "")
        visit = plan["visits"][0]
        remarks = [STATUSES[status] if status in ("overdue", "act_now") else "", kind(visit), plan.get("action")]
        return Entry(
            name,
            [words.day(visit["date"]), window(visit), f"{len(plan['visits']):,}"],
            ". ".join(filter(None, remarks)),
        )

    headings, note = ["Subject", "Next due", "Can move within", "Visits"], first_of(len(plans), total, "subjects")
    return Table("Who is due first", headings, [entry(plan) for plan in plans], note, True)
