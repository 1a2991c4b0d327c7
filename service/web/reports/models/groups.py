"""The report of screening/groups."""

from schemas.models.screening import ScreeningComparison
from service.results.completed import CompletedJob
from service.web.reports import metrics, words
from service.web.reports.chart import Timeline
from service.web.reports.document import Report, ReportTable, TableRow
from service.web.reports.models import schedules, verbs
from service.web.reports.models.base import Alternative
from service.web.reports.models.scheduled import ScreeningReport

_MAX_DRAWN = 10


def report(job: CompletedJob) -> Report:
    """Each risk group's own schedule, beside one schedule for all."""
    result: ScreeningComparison = job.result
    shared = result.population
    screening = ScreeningReport(job.request, [Alternative("Everyone", shared.policy, shared.metrics)])
    objective, end, for_all = screening.objective, screening.horizon, screening.value(shared.metrics)
    groups = {f"Group {place} ({words.percent(each.weight)})": each for place, each in enumerate(result.groups, 1)}
    tailored = sum(each.weight * getattr(each.tailored.metrics, objective.name) for each in result.groups)
    tailored /= sum(each.weight for each in result.groups)
    is_tie = metrics.is_tie(tailored, for_all)
    answer = "One schedule will do for all groups." if is_tie else "Give each risk group a schedule of its own."
    gain = metrics.compared(objective, tailored, for_all, "with one schedule for all")
    benefit = "infinite" if result.benefit is None else words.number(result.benefit)
    summary = (
        f"Over everyone, with a schedule for each group, {gain}. "
        f"The benefit, which is the groups' mean ratio of gain and is 1 for none, is {benefit}."
    )
    summary += "" if result.solver.converged else f" {verbs.NOT_PROVEN}"
    shared_times = screening.times(shared.policy, end)
    times = {name: screening.times(each.tailored.policy, end) for name, each in groups.items()}
    timelines = [Timeline(name, ages) for name, ages in list(times.items())[:_MAX_DRAWN]]
    timelines.insert(0, Timeline("One schedule for all", shared_times, "baseline"))
    remark = "It is the whole population's. Each mark beneath it is an inspection."
    remark += f" The first {_MAX_DRAWN} groups are drawn." * (len(groups) > _MAX_DRAWN)
    chart = schedules.hazard_chart(screening.event, "onset", screening.start, end, timelines, remark)
    value_rows = []
    for name, group in groups.items():
        values = screening.value(group.tailored.metrics), screening.value(group.shared.metrics)
        value_rows.append(TableRow(name, [metrics.formatted(objective.name, value) for value in values]))
    digits = words.digits_to_distinguish(shared.policy.times)
    schedule_rows = [
        TableRow(name, ["; ".join(words.precise(age, digits) for age in ages) or "none"])
        for name, ages in ({"Everyone": shared_times} | times).items()
    ]
    headings = ["Group", "Its own schedule", "One schedule for all"]
    tables = [
        ReportTable(words.capitalized(objective.phrase), headings, value_rows),
        ReportTable("The schedules", ["For", "Ages"], schedule_rows, is_prose=True),
        metrics.table("What to expect of one schedule for all", {"Everyone": shared.metrics}),
    ]
    return Report("Screening by risk group", answer, summary, [chart], tables, verbs.solver_note(result.solver))
