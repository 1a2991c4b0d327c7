"""The reports of the fits for the models that go by what was found: states in continuous time, and a trend."""

from collections import defaultdict

import numpy as np
from scipy import special

from engine.numerics.matrix_exponential import MatrixExponential
from schemas.fit.state_moves import FitMultistateResult
from schemas.fit.trends import FitTrendRequest, FitTrendResult
from service.results.completed import CompletedJob
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Line
from service.web.reports.chart.parts import Role
from service.web.reports.document import Report
from service.web.reports.fits import METHOD, READINGS_DRAWN, UNITS_DRAWN, estimates_table

_POINTS = 120
_ROLES: tuple[Role, ...] = ("main", "other", "context", "baseline")


def multistate(job: CompletedJob) -> Report:
    """The fitted rates, and where they take a unit from the first state."""
    result: FitMultistateResult = job.result
    limits, confidence = result.intervals, result.confidence
    moves = words.counted(len(result.rates), "move")
    answer = f"Use the fitted rate{'s' * (len(result.rates) > 1)} of {moves} between {len(result.states)} states"
    answer += ", with the chances of misreading." if result.misreadings else "."
    summary = (
        f"The fit rests on {words.counted(result.gaps, 'pair')} of readings of {words.counted(result.units, 'unit')}."
    )
    summary += " The rates are for a unit whose covariates are all 0." * bool(result.hazard_ratios)
    rates = [(f"{each.from_state} to {each.to}", each.rate) for each in result.rates]
    mistakes = [(f"{each.state} read as {each.seen}", each.probability) for each in result.misreadings]
    ratios = [(f"{each.covariate}: {each.from_state} to {each.to}", each.ratio) for each in result.hazard_ratios]
    tables = [
        estimates_table(title, heading, [(*row, each) for row, each in zip(rows, intervals, strict=True)], confidence)
        for title, heading, rows, intervals in (
            ("The rates, per unit of time", "Move", rates, limits.rates),
            ("The chances of misreading", "Misreading", mistakes, limits.misreadings),
            ("The hazard ratios, for a rise of 1", "Covariate and move", ratios, limits.hazard_ratios),
        )
        if rows
    ]
    times = defaultdict(list)
    for reading in job.request.readings:
        times[reading.unit].append(reading.time)
    longest = max(max(own) - min(own) for own in times.values())
    return Report("Rates of moves fitted to states", answer, summary, [_shares(result, longest)], tables, METHOD)


def _shares(result: FitMultistateResult, end: float) -> Chart:
    """Each line needs a style of its own, so the middle states of many are drawn as one."""
    states, times = result.states, np.linspace(0, end, _POINTS)
    rates = np.zeros((len(states), len(states)))
    for each in result.rates:
        rates[states.index(each.from_state), states.index(each.to)] = each.rate
    first = int(rates.any(axis=1).argmax())
    shares = MatrixExponential(rates).at(times)[:, first].T
    named = list(zip(states, shares, strict=True))
    if len(named) > len(_ROLES):
        named = [named[0], ("In between", shares[1:-1].sum(axis=0)), named[-1]]
    roles = [*_ROLES[: len(named) - 1], _ROLES[-1]]
    layers = [
        Line(name, times.tolist(), share.tolist(), role) for (name, share), role in zip(named, roles, strict=True)
    ]
    caption = f"The true states of units that begin as “{states[first]}”, for as long as the longest history."
    caption += " Every covariate is 0." * bool(result.hazard_ratios)
    x, y = Axis("Time", low=0), Axis("Share of units", "share", 0, 1)
    return Chart("How units move under the fit", caption, x, y, layers)


def trend(job: CompletedJob) -> Report:
    """Each unit's changes since its first reading, beside the fitted mean and its spread."""
    result: FitTrendResult = job.result
    rate, limits = result.rate, result.intervals
    answer = (
        f"Use a rate with mean {words.number(rate.mean)} and standard deviation {words.number(rate.sd)}, "
        f"volatility {words.number(result.volatility)} and noise {words.number(result.noise)}."
    )
    pairs, units = words.counted(result.differences, "pair"), words.counted(result.units, "unit")
    rows = [
        ("Mean rate", rate.mean, limits.rate.mean),
        ("Standard deviation of the rate", rate.sd, limits.rate.sd),
        ("Volatility", result.volatility, limits.volatility),
        ("Noise", result.noise, limits.noise),
    ]
    table = estimates_table("The parameters", "Parameter", rows, result.confidence)
    summary = f"The fit rests on {pairs} of readings of {units}."
    return Report("A trend fitted to readings", answer, summary, [_changes(job.request, result)], [table], METHOD)


def _changes(request: FitTrendRequest, result: FitTrendResult) -> Chart:
    units = defaultdict(list)
    for reading in request.readings:
        units[reading.unit].append((reading.time, reading.level))
    histories = [sorted(readings) for readings in units.values() if len(readings) > 1]
    end = max(readings[-1][0] - readings[0][0] for readings in histories)
    xs: list[float] = []
    ys: list[float] = []
    for readings in histories[:UNITS_DRAWN]:
        began, first = readings[0]
        drawn = readings[:: len(readings) // READINGS_DRAWN + 1]
        xs += [*(time - began for time, _ in drawn), end]
        ys += [*(level - first for _, level in drawn), np.nan]
    times = np.linspace(0, end, _POINTS)
    mean = result.rate.mean * times
    variance = (result.rate.sd * times) ** 2 + result.volatility**2 * times + 2 * result.noise**2
    low, high = (mean + special.ndtri(share) * np.sqrt(variance) for share in (0.05, 0.95))
    layers = [
        Line("Readings", xs, ys, "context"),
        Line("Fitted mean", times.tolist(), mean.tolist()),
        Line(
            "5% and 95%", [*times.tolist(), end, *times.tolist()], [*low.tolist(), np.nan, *high.tolist()], "baseline"
        ),
    ]
    caption = "Each thin line is a unit's readings. Under the fit, nine readings in ten lie between the dashed lines."
    caption += f" The first {UNITS_DRAWN} units are drawn." * (len(histories) > UNITS_DRAWN)
    x, y = Axis("Time since the first reading", low=0), Axis("Change in level")
    return Chart("Fitted against observed changes", caption, x, y, layers)
