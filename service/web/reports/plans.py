"""The report of one subject's plan, in dates."""

from dataclasses import replace
from datetime import date
from typing import Any

from schemas.planning.requests import HOURS
from service.results.completed import CompletedJob
from service.web.reports import inputs, metrics, words
from service.web.reports.chart import Axis, Chart, Line, Row
from service.web.reports.document import MAX_ROWS, Entry, Report, Table, first_of
from service.web.reports.metrics import GOALS, Goal
from service.web.reports.models import TELLINGS, schedules
from service.web.reports.models import verbs as answers
from service.web.reports.models.base import Side
from workers.operations.table import OPERATIONS

_MAX_DRAWN = 40
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_ORDERS = {"inspection": "Inspect {}", "closing_check": "Make the closing check of {}", "replacement": "Replace {}"}
STATUSES = {
    "due": "Due",
    "overdue": "Overdue",
    "act_now": "Act now",
    "nothing_due": "Nothing due",
    "past_horizon": "Past the horizon",
    "ended": "Ended",
}


def goal_of(objective: str, time_unit: str) -> Goal:
    known = {goal.metric: goal for goal in GOALS.values()}
    return known.get(objective, Goal(objective, f"the cost per {time_unit}"))


def report(finished: CompletedJob) -> Report:
    request, result = finished.request, finished.result
    goal, fixed = goal_of(result["objective"], request.time_unit), result["fixed_interval"]
    sides = [Side("This plan", result["policy"], result["metrics"])] if result["metrics"] else []
    worth = (
        "The subject is past the horizon."
        if result.get("status") in (None, "past_horizon")
        else "No more visits are made."
    )
    if fixed:
        sides.append(Side("Best fixed interval", fixed["policy"], fixed["metrics"], "periodic"))
        worth = goal.compared(result["metrics"], fixed["metrics"], f"with the best fixed interval ({_repeat(fixed)})")
    elif sides:
        worth = goal.stated(result["metrics"])
    worth = words.capital(worth).removesuffix(".") + "." + ("" if result["converged"] else f" {answers.NOT_PROVEN}")
    tables = [_visits(result, request.time_unit)]
    if sides:
        schema = metrics.inner_schema(OPERATIONS[f"{request.model}/evaluate"].result_type, "metrics")
        columns = {side.label: side.metrics for side in sides}
        tables.append(metrics.table("What to expect", columns, schema, note=f"Times are in {request.time_unit}s."))
    if request.model == "condition" and sides:
        telling = TELLINGS["condition"](request.problem)
        chart, tables = telling.charts(sides)[0], [*tables, *telling.tables(sides)]
    elif request.model == "condition":
        today = request.as_of.toordinal()
        x, rows = (
            Axis("Date", "date", today, min(today + 365, date.max.toordinal())),
            [Row("This plan: nothing due", [])],
        )
        chart = Chart("No visits", "The subject is no longer in service.", x, Axis("Visits", "whole", 0, 1), [], rows)
    else:
        chart = _timeline(request, result)
    title = f"A plan as of {words.day(result['as_of'])}"
    return Report(title, _answer(request, result), worth, [chart], tables, inputs.entries(request), result["warnings"])


def _answer(request: Any, result: dict[str, Any]) -> str:
    name, visits = result["subject"] or "the subject", result["visits"]
    if action := result.get("action"):
        then = f" Then inspect it on {words.day(visits[0]['date'])}." if visits else ""
        return f"Act now on {name}. {action}{then}"
    if not visits:
        return f"Nothing is due for {name}."
    order = f"{_ORDERS[visits[0]['kind']].format(name)} on {words.day(visits[0]['date'])}"
    if result.get("status") == "overdue":
        order += " (overdue)"
    if request.model == "condition":
        grade, restored = request.subject.grade or 0, result["restore_to"]
        return order + ("." if restored in (None, grade) else f", having restored it from grade {grade} to {restored}.")
    if result["then_every_days"]:
        return f"{order}, and go on as listed below."
    return f"{order}, the first of {len(visits):,} visits." if len(visits) > 1 else f"{order}."


def _repeat(fixed: dict[str, Any]) -> str:
    first = words.day(fixed["first"])
    return (
        f"every {words.counted(fixed['every_days'], 'day')} from {first}"
        if fixed["every_days"]
        else f"once, on {first}"
    )


def window(visit: dict[str, Any]) -> str:
    if visit["earliest"] == visit["latest"]:
        return "That day only"
    return f"{words.day(visit['earliest'])} to {words.day(visit['latest'])}"


def kind(visit: dict[str, Any]) -> str:
    """Nothing for a plain inspection."""
    return "" if visit["kind"] == "inspection" else words.label(visit["kind"])


def _visits(result: dict[str, Any], unit: str) -> Table:
    entries = [
        Entry(
            f"{_WEEKDAYS[date.fromisoformat(visit['date']).weekday()]} {words.day(visit['date'])}",
            [window(visit), words.number(visit["time"])],
            kind(visit),
        )
        for visit in result["visits"][:MAX_ROWS]
    ]
    note = "Moving one visit within its dates costs under 1% of the objective. "
    if result["then_every_days"]:
        note += f"After these, inspect every {words.counted(result['then_every_days'], 'day')}. "
    note += first_of(len(entries), len(result["visits"]), "visits")
    return Table("The visits", ["Date", "Can move within", f"Age in {unit}s"], entries, note, True)


def _timeline(request: Any, result: dict[str, Any]) -> Chart:
    origin, today = request.subject.origin.toordinal(), request.as_of.toordinal()
    days_in_unit = HOURS[request.time_unit] / 24
    ours = [date.fromisoformat(visit["date"]).toordinal() for visit in result["visits"]]
    goes_on = bool(result["then_every_days"])
    drawn = ours[:_MAX_DRAWN] if goes_on else ours
    last = min(today + max(1.04 * (max(drawn, default=today + 365) - today), 7), date.max.toordinal())
    rows = [Row("This plan" + ("" if ours else ": nothing due"), ours)]
    if fixed := result["fixed_interval"]:
        first = date.fromisoformat(fixed["first"]).toordinal()
        final = date.fromisoformat(fixed["last"]).toordinal() if fixed["last"] else int(last)
        theirs = [*range(first, min(final, int(last)), fixed["every_days"])] if fixed["every_days"] else [first]
        if "times" in fixed["policy"]:
            ages = schedules.times_within(
                fixed["policy"], (today - origin) / days_in_unit, (last - origin) / days_in_unit
            )
            rows.append(Row("Best fixed interval", [origin + age * days_in_unit for age in ages], "rival"))
        else:
            rows.append(Row("Best fixed interval", theirs + [final] * bool(fixed["last"]), "rival"))
    is_onset = request.model == "screening"
    given = request.problem.onset if is_onset else request.problem.lifetime
    event = (request.subject.at_own_risk(given) if result["metrics"] else given).to_engine()
    span = ((day - origin) / days_in_unit for day in (today, last))
    chart = schedules.hazard_chart(event, "onset" if is_onset else "failure", next(span), next(span), rows)
    curves = [each for each in chart.layers if isinstance(each, Line)]
    return replace(
        chart,
        title=chart.title.replace("Inspections", "Visits"),
        caption=chart.caption + " Each mark beneath it is a visit." + " They go on beyond the chart." * goes_on,
        x=Axis("Date", "date", today, last),
        y=replace(
            chart.y, label=chart.y.label.replace("unit time", request.time_unit).replace("this age", "this date")
        ),
        layers=[replace(each, xs=[origin + age * days_in_unit for age in each.xs]) for each in curves],
    )
