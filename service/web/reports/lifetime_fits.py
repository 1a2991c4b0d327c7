"""The report of a lifetime's fit, beside what was observed."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from schemas.fit.lifetimes.observed import at_values
from schemas.fit.lifetimes.request import FitLifetimeRequest
from schemas.fit.lifetimes.result import FitLifetimeResult, FitObserved
from service.results.completed import CompletedJob
from service.web.reports import inputs, words
from service.web.reports.chart import Axis, Chart, Line, Points
from service.web.reports.document import Report, ReportTable, TableRow
from service.web.reports.fits import METHOD, estimates_table, named, parameters_table

_MAX_MARKERS = 40  # more observed points than this are drawn as a line
_SURVIVAL_POINTS = 200
_CLOSE_AIC = 2  # the usual rule for fits that the data cannot tell apart


def lifetime(job: CompletedJob) -> Report:
    """The best family's curve beside the observed one, and the ranking of all families."""
    request: FitLifetimeRequest = job.request
    result: FitLifetimeResult = job.result
    best = result.candidates[0].family
    family, parameters = inputs.family(best), _parameters(result.distribution)
    answer = f"Use the {family} lifetime with {named(parameters)}"
    answer += " where every covariate is 0, and the hazard ratios for other units." if result.hazard_ratios else "."
    estimates = parameters_table(parameters, result.intervals.parameters, result.confidence)
    if fixed := [name.replace("_", " ") for name in parameters if name in request.fixed]:
        estimates = replace(estimates, note=f"{estimates.note} Given, and not fitted: {words.joined(fixed)}.")
    tables = [estimates, *[_hazard_ratios(result)] * bool(result.hazard_ratios), _ranking(result)]
    chart = _failures_chart(result.observed, family) if request.repair else _survival_chart(result, family)
    return Report("A lifetime fitted to records", answer, _summary(request, result), [chart], tables, METHOD)


def _summary(request: FitLifetimeRequest, result: FitLifetimeResult) -> str:
    units = words.counted(result.units, "unit")
    if request.repair:
        summary = (
            f"It is fitted to {words.counted(result.failures, 'failure')} of {units}, each repaired to as bad as old. "
            "Its hazard is the rate of failures at each age."
        )
    else:
        summary = f"It is fitted to {units}, of which {result.failures:,} failed."
    if (risk := result.distribution.lifetime_risk) < 1:
        summary += f" Only {words.percent(risk)} of units ever fail, and the other parameters are for those."
    if fitted := [(each.family, each.aic) for each in result.candidates[1:] if each.aic is not None]:
        close = [inputs.family(name) for name, aic in fitted if aic - result.aic < _CLOSE_AIC]
        summary += f" It is the best of {len(fitted) + 1} families by AIC"
        summary += f", but the records can hardly tell it from the {words.joined(close)}." if close else "."
    return summary


def _survival_chart(result: FitLifetimeResult, family: str) -> Chart:
    observed = result.observed
    ages = np.linspace(observed.times[0], observed.times[-1], _SURVIVAL_POINTS)
    logs = at_values(result.distribution, result.hazard_ratios, observed.covariates).to_engine().log_survival(ages)
    layers = [
        _observed(observed, observed.survival),
        Line(f"Fitted {family}", ages.tolist(), np.exp(logs - logs[0]).tolist()),
    ]
    shown = "“Observed” is what the records show by themselves"
    if observed.covariates:
        shown = "“Adjusted” is what the records show once the hazard ratios have converted each age to that of one unit"
    caption = (
        f"{shown} (Kaplan-Meier, or Turnbull for failures found late); the solid curve is the fit. "
        f"Both are for a unit that is sound at age {words.number(ages[0])}{_with_means(observed)}."
    )
    x, y = Axis("Age", low=float(ages[0])), Axis("Still sound", "share", 0, 1)
    return Chart("Fitted against observed survival", caption, x, y, layers)


def _failures_chart(observed: FitObserved, family: str) -> Chart:
    layers = [
        _observed(observed, observed.mean_failures or []),
        Line(f"Fitted {family}", observed.times, observed.fitted_mean_failures or []),
    ]
    shown = "“Observed” is what the records show by themselves (Nelson-Aalen)"
    if observed.covariates:
        shown = "“Adjusted” is what the records show once each unit is weighted by its hazard ratio (Breslow)"
    caption = (
        f"{shown}; the solid curve is the fit. Both count from age {words.number(observed.times[0])}, over the ages "
        f"at which some unit was observed, for one unit{_with_means(observed)}."
    )
    x, y = Axis("Age", low=observed.times[0]), Axis("Mean number of failures so far", low=0)
    return Chart("Fitted against observed failures", caption, x, y, layers)


def _observed(observed: FitObserved, values: list[float]) -> Line | Points:
    kind = Points if len(values) <= _MAX_MARKERS else Line
    return kind("Adjusted" if observed.covariates else "Observed", observed.times, values, "baseline")


def _with_means(observed: FitObserved) -> str:
    means = [f"{name} {words.number(value)}" for name, value in observed.covariates.items()]
    return f", with the mean covariates: {words.joined(means)}" if means else ""


def _hazard_ratios(result: FitLifetimeResult) -> ReportTable:
    limits = result.intervals.hazard_ratios
    rows = [(name, ratio, limits[name]) for name, ratio in result.hazard_ratios.items()]
    # A ratio per small unit, such as 1.00003, must not read as 1.
    digits = max((words.digits_to_distinguish([low, high]) for _, _, (low, high) in rows), default=words.DIGITS)
    return estimates_table("The hazard ratios, for a rise of 1", "Covariate", rows, result.confidence, digits)


def _ranking(result: FitLifetimeResult) -> ReportTable:
    rows = []
    for each in result.candidates:
        name = words.capitalized(inputs.family(each.family))
        if each.aic is None or each.distribution is None:
            rows.append(TableRow(name, ["–"] * 3, f"No fit: {each.error}."))
        else:
            values = each.log_likelihood, each.aic, each.aic - result.aic
            cells = [f"{value:,.2f}".replace("-", "−") for value in values]
            rows.append(TableRow(name, cells, named(_parameters(each.distribution))))
    note = "A lower AIC is better, and a gap under 2 says little."
    return ReportTable("The families compared", ["Family", "Log-likelihood", "AIC", "Behind the best"], rows, note)


def _parameters(distribution: BaseModel) -> dict[str, float]:
    """The family's own come first."""
    parameters = distribution.model_dump(exclude={"type"}, exclude_defaults=True)
    return dict(sorted(parameters.items(), key=lambda each: each[0] == "lifetime_risk"))
