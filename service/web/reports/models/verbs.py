"""The reports of optimize, evaluate and simulate, for any model."""

from typing import Any

from schemas.common import Evaluation, Optimum, Simulation, Solver
from service.results.completed import CompletedJob
from service.web.reports import inputs, metrics, words
from service.web.reports.document import Report, ReportTable, TableRow
from service.web.reports.models import CUSTOM_REPORTS
from service.web.reports.models.base import Alternative, ModelReport
from workers.operations.table import Model

NOT_PROVEN = "The search stopped at its limit, so a better answer may exist."

_AnyReport = ModelReport[Any, Any, Any]
_Alternatives = list[Alternative[Any, Any]]


def report(model: Model, job: CompletedJob) -> Report:
    """The report of one of the model's three verbs."""
    own, result = CUSTOM_REPORTS.get(model.name, ModelReport)(job.request), job.result
    errors = result.standard_errors if isinstance(result, Simulation) else None
    if isinstance(result, Optimum):
        alternatives = _ranked(own, result)
        answer = words.capitalized(own.advice(result.policy)) + "."
        summary = _gain(own, alternatives) + ("" if result.solver.converged else f" {NOT_PROVEN}")
        method = solver_note(result.solver)
    else:
        policy = result.policy if isinstance(result, Evaluation) else job.request.policy
        alternatives = [Alternative("Your policy", policy, result.metrics)]
        answer, summary = _outcome(own, result), f"The policy: {own.advice(policy)}."
        method = "Simulated by Monte Carlo." if errors else "Calculated, not simulated."
    tables = [metrics.table("What to expect", {each.label: each.metrics for each in alternatives}, errors)]
    if len(alternatives) > 1:
        rows = [TableRow(each.label, [words.capitalized(own.advice(each.policy)) + "."]) for each in alternatives]
        tables.append(ReportTable("The policies compared", ["Policy", "What to do"], rows, is_prose=True))
    tables += own.tables(alternatives)
    charts, given = own.charts(alternatives), inputs.rows(job.request)
    return Report(own.title or model.title, answer, summary, charts, tables, given, result.warnings, method)


def solver_note(solver: Solver) -> str:
    """A sentence with the search's method and time, for the footer."""
    ending = "" if solver.converged else ", stopped at its limit"
    return f"Method: {solver.method} ({words.number(solver.seconds, 2)} s{ending})."


def _ranked(own: _AnyReport, result: Optimum[Any, Any]) -> _Alternatives:
    """The answer, the baselines that the report knows in its order, and then any others, the best first."""

    def rank(each: Alternative[Any, Any]) -> tuple[int, float]:
        return [*own.baselines, each.name].index(each.name), metrics.loss(own.objective, own.value(each.metrics))

    best = Alternative("Recommended" if result.solver.converged else "Best found", result.policy, result.metrics)
    baselines = (
        Alternative(own.baseline(name)[0], each.policy, each.metrics, name) for name, each in result.baselines.items()
    )
    return [best, *sorted(baselines, key=rank)]


def _outcome(own: _AnyReport, result: Evaluation[Any, Any] | Simulation[Any]) -> str:
    stated = metrics.stated(own.objective, own.value(result.metrics))
    if isinstance(result, Evaluation):
        return f"With your policy, {stated}."
    error = own.value(result.standard_errors)
    spread = "" if error is None else f", with a standard error of {metrics.formatted(own.objective.name, error, 2)}"
    return f"In {result.runs:,} simulated runs of your policy, {stated}{spread}."


def _gain(own: _AnyReport, alternatives: _Alternatives) -> str:
    """Sentences that compare the answer with the first baseline and, if that does as well, with the next."""
    objective, (best, *baselines) = own.objective, alternatives
    ours, others = own.value(best.metrics), [each for each in baselines if each.policy != best.policy]
    if not others:
        stated = words.capitalized(metrics.stated(objective, ours))
        return f"{stated}." + " Nothing more elaborate was found to do better." * bool(baselines)
    values = [own.value(each.metrics) for each in others]
    gain = words.capitalized(metrics.compared(objective, ours, values[0], own.baseline(others[0].name)[1])) + "."
    if metrics.is_tie(ours, values[0]) and len(others) > 1:
        gain += f" It is {metrics.formatted(objective.name, values[1])} {own.baseline(others[1].name)[1]}."
    for each, theirs in zip(others, values, strict=True):
        if metrics.loss(objective, theirs) < metrics.loss(objective, ours) and not metrics.is_tie(ours, theirs):
            return f"{gain} “{each.label}” does better, but was not among the choices searched."
    is_periodic = baselines[0].name == "periodic" and baselines[0].policy == best.policy
    return gain + " This is also the best fixed interval." * is_periodic
