"""The report of screening/groups."""

from dataclasses import replace

from service.results.completed import CompletedJob
from service.web.reports import inputs, metrics, words
from service.web.reports.chart import Row
from service.web.reports.document import Entry, Report, Table
from service.web.reports.models import schedules
from service.web.reports.models import verbs as answers
from service.web.reports.models.scheduled import Screening
from workers.operations.table import OPERATIONS

_MAX_DRAWN = 10


def report(finished: CompletedJob) -> Report:
    telling, result = Screening(finished.request), finished.result
    goal, shared = telling.goal, result["population"]
    groups = {
        f"Group {place + 1} ({words.percent(each['weight'])})": each for place, each in enumerate(result["groups"])
    }
    tailored = sum(each["weight"] * each["tailored"]["metrics"][goal.metric] for each in groups.values())
    tailored /= sum(each["weight"] for each in groups.values())
    is_better = not goal.ties({goal.metric: tailored}, shared["metrics"])
    answer = "Give each risk group a schedule of its own." if is_better else "One schedule will do for all groups."
    gain = goal.compared({goal.metric: tailored}, shared["metrics"], "with one schedule for all")
    benefit = "infinite" if result["benefit"] is None else words.number(result["benefit"])
    worth = (
        f"Over everyone, with a schedule for each group, {gain}. "
        f"The benefit, which is the groups' mean ratio of gain and is 1 for none, is {benefit}."
    )
    rows = [
        Row(name, telling.times(each["tailored"]["policy"], telling.horizon))
        for name, each in list(groups.items())[:_MAX_DRAWN]
    ]
    rows.insert(0, Row("One schedule for all", telling.times(shared["policy"], telling.horizon), "rival"))
    chart = schedules.hazard_chart(telling.event, "onset", telling.start, telling.horizon, rows)
    caption = " It is the whole population's. Each mark beneath it is an inspection."
    caption += f" The first {_MAX_DRAWN} groups are drawn." * (len(groups) > _MAX_DRAWN)
    by_group = [
        Entry(name, [goal.text(each[side]["metrics"]) for side in ("tailored", "shared")])
        for name, each in groups.items()
    ]
    policies = {"Everyone": shared} | {name: each["tailored"] for name, each in groups.items()}
    digits = words.digits_apart(shared["policy"]["times"])
    ages = [
        Entry(name, ["; ".join(words.setting(age, digits) for age in telling.times(each["policy"], telling.horizon))])
        for name, each in policies.items()
    ]
    schema = metrics.inner_schema(OPERATIONS["screening/evaluate"].result_type, "metrics")
    return Report(
        "Screening by risk group",
        answer,
        worth + ("" if result["solver"]["converged"] else f" {answers.NOT_PROVEN}"),
        [replace(chart, caption=chart.caption + caption)],
        [
            Table(words.capital(goal.noun), ["Group", "Its own schedule", "One schedule for all"], by_group),
            Table(
                "The schedules",
                ["For", "Ages"],
                [each if each.cells[0] else replace(each, cells=["none"]) for each in ages],
                is_prose=True,
            ),
            metrics.table("What to expect of one schedule for all", {"Everyone": shared["metrics"]}, schema),
        ],
        inputs.entries(finished.request),
        result["warnings"],
        answers.method(result["solver"]),
    )
