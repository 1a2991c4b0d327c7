"""The reports of optimize, evaluate and simulate, for any model."""

from typing import Any

from schemas.common import Evaluation, ObjectiveMetric, Optimum, Simulation, Solver
from schemas.findings import RiskRule
from service.results.completed import CompletedJob
from service.web.reports import metrics, words
from service.web.reports.document import Report, ReportTable, TableRow
from service.web.reports.models import CUSTOM_REPORTS, targets
from service.web.reports.models.base import UNCONSTRAINED, Alternative, ModelReport
from workers.operations.table import Model

NOT_PROVEN = "The search stopped at its limit, so a better answer may exist."

_AnyReport = ModelReport[Any, Any, Any]
_AnyAlternative = Alternative[Any, Any]


def report(model: Model, job: CompletedJob) -> Report:
    """The report of one of the model's three verbs."""
    report_type, result = CUSTOM_REPORTS.get(model.name, ModelReport), job.result
    errors = result.standard_errors if isinstance(result, Simulation) else None
    if isinstance(result, Optimum):
        own = report_type(job.request, _ranked(report_type, job.request.objective, result))
        answer = words.capitalized(own.advice(result.policy)) + "."
        sentences = own.summary() or _gain(own), targets.summary(own), "" if result.solver.converged else NOT_PROVEN
        summary = " ".join(filter(None, sentences))
        method = solver_note(result.solver)
    else:
        policy = result.policy if isinstance(result, Evaluation) else job.request.policy
        own = report_type(job.request, [Alternative("Your policy", policy, result.metrics)])
        answer, summary = _outcome(own, result), f"The policy: {own.advice(policy)}."
        method = "Simulated by Monte Carlo." if errors else "Calculated, not simulated."
    tables = [metrics.table("What to expect", {each.label: each.metrics for each in own.alternatives}, errors)]
    if len(own.alternatives) > 1:
        rows = [TableRow(each.label, [words.capitalized(own.advice(each.policy)) + "."]) for each in own.alternatives]
        tables.append(ReportTable("The policies compared", ["Policy", "What to do"], rows, is_prose=True))
    return Report(own.title or model.title, answer, summary, own.charts(), tables + own.tables(), method)


def solver_note(solver: Solver) -> str:
    """A sentence with the search's method and time, for the footer."""
    ending = "" if solver.converged else ", stopped at its limit"
    return f"Method: {solver.method} ({words.number(solver.seconds, 2)} s{ending})."


def _ranked(own: type[_AnyReport], objective: ObjectiveMetric, result: Optimum[Any, Any]) -> list[_AnyAlternative]:
    """The answer, the baselines that the report knows in its order, and then any others, the best first."""

    def rank(each: _AnyAlternative) -> tuple[int, float]:
        return [*own.baselines, each.name].index(each.name), metrics.loss(
            objective, getattr(each.metrics, objective.name)
        )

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


def _gain(own: _AnyReport) -> str:
    """Sentences that compare the answer with the first baseline and, if that does as well, with the next."""
    objective, (best, *baselines), target = own.objective, own.alternatives, targets.target_of(own.request)
    if target is not None:  # one that misses the target is no alternative
        baselines = [each for each in baselines if each.name != UNCONSTRAINED and target.is_met(each.metrics)]
    ours, others = own.value(best.metrics), [each for each in baselines if each.policy != best.policy]
    if not others:
        stated = words.capitalized(metrics.stated(objective, ours))
        return f"{stated}." + " Nothing more elaborate was found to do better." * bool(baselines)
    values = [own.value(each.metrics) for each in others]
    gain = words.capitalized(metrics.compared(objective, ours, values[0], own.baseline(others[0].name)[1])) + "."
    if metrics.is_tie(ours, values[0]) and len(others) > 1:
        gain += f" It is {metrics.formatted(objective.name, values[1])} {own.baseline(others[1].name)[1]}."
    if isinstance(own.request, RiskRule):  # an earlier visit has a lower risk, and is no better for that
        return gain
    for each, theirs in zip(others, values, strict=True):
        if metrics.loss(objective, theirs) < metrics.loss(objective, ours) and not metrics.is_tie(ours, theirs):
            return f"{gain} “{each.label}” does better, but was not among the choices searched."
    is_periodic = baselines[0].name == "periodic" and baselines[0].policy == best.policy
    return gain + " This is also the best fixed interval." * is_periodic
