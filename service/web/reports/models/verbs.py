"""The reports of optimize, evaluate and simulate, for any model."""

from typing import Any

from service.results.completed import CompletedJob
from service.web.reports import inputs, metrics, words
from service.web.reports.document import Entry, Report, Table
from service.web.reports.models.base import Side, Telling
from workers.operations.table import OPERATIONS

NOT_PROVEN = "The search stopped at its limit, so a better answer may exist."


def optimum(kind: type[Telling], finished: CompletedJob) -> Report:
    telling, result = kind(finished.request), finished.result
    converged = result["solver"]["converged"]
    best = Side("Recommended" if converged else "Best found", result["policy"], result["metrics"])
    ranks = {name: rank for rank, name in enumerate(telling.baselines)}
    names = sorted(result["baselines"], key=lambda name: ranks.get(name, len(ranks)))
    rivals = [Side(telling.baseline(name)[0], name=name, **result["baselines"][name]) for name in names]
    worth = _gain(telling, best, rivals) + ("" if converged else f" {NOT_PROVEN}")
    answer = words.capital(telling.advice(best.policy)) + "."
    return _report(telling, finished, answer, worth, [best, *rivals], method(result["solver"]))


def evaluation(kind: type[Telling], finished: CompletedJob) -> Report:
    telling, result = kind(finished.request), finished.result
    given = Side("Your policy", result["policy"], result["metrics"])
    answer = f"With your policy, {telling.goal.stated(given.metrics)}."
    return _report(telling, finished, answer, _restated(telling, given), [given], "Calculated, not simulated.")


def simulation(kind: type[Telling], finished: CompletedJob) -> Report:
    telling, result = kind(finished.request), finished.result
    given, goal = Side("Your policy", finished.request.policy.model_dump(), result["metrics"]), telling.goal
    error = result["standard_errors"][goal.metric]
    spread = "" if error is None else f", with a standard error of {metrics.shown(goal.metric, error, 2)}"
    answer = f"In {result['runs']:,} simulated runs of your policy, {goal.stated(given.metrics)}{spread}."
    return _report(telling, finished, answer, _restated(telling, given), [given], "Simulated by Monte Carlo.")


def method(solver: dict[str, Any]) -> str:
    ending = "" if solver["converged"] else ", stopped at its limit"
    return f"Method: {solver['method']} ({words.number(solver['seconds'], 2)} s{ending})."


def _restated(telling: Telling, given: Side) -> str:
    return f"The policy: {telling.advice(given.policy)}."


def _gain(telling: Telling, best: Side, rivals: list[Side]) -> str:
    """Against the strongest baseline and, if that does as well, against the next."""
    goal = telling.goal
    if not rivals:
        return words.capital(goal.stated(best.metrics)) + "."
    others = [each for each in rivals if each.policy != best.policy]
    if not others:
        return f"{words.capital(goal.stated(best.metrics))}. Nothing more elaborate was found to do better."
    gain = words.capital(goal.compared(best.metrics, others[0].metrics, telling.baseline(others[0].name)[1])) + "."
    if goal.ties(best.metrics, others[0].metrics) and len(others) > 1:
        gain += f" It is {goal.text(others[1].metrics)} {telling.baseline(others[1].name)[1]}."
    if winner := next((each for each in others if goal.loses(best.metrics, each.metrics)), None):
        gain += f" “{winner.label}” does better, but was not among the choices searched."
    elif rivals[0].name == "periodic" and rivals[0] not in others:
        gain += " This is also the best fixed interval."
    return gain


def _report(telling: Telling, finished: CompletedJob, answer: str, worth: str, sides: list[Side], how: str) -> Report:
    schema = metrics.inner_schema(OPERATIONS[finished.route].result_type, "metrics")
    columns = {side.label: side.metrics for side in sides}
    tables = [metrics.table("What to expect", columns, schema, finished.result.get("standard_errors"))]
    if len(sides) > 1:
        policies = [Entry(side.label, [words.capital(telling.advice(side.policy)) + "."]) for side in sides]
        tables.append(Table("The policies compared", ["Policy", "What to do"], policies, is_prose=True))
    return Report(
        telling.title,
        answer,
        worth,
        telling.charts(sides),
        [*tables, *telling.tables(sides)],
        inputs.entries(finished.request),
        finished.result["warnings"],
        how,
    )
