"""The reports of fitted growth, transitions and rates: what was fitted, beside what was observed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from schemas.fit.common import Interval, Intervals
from schemas.fit.gamma_growth import FitGrowthRequest, FitGrowthResult
from schemas.fit.grades import FitTransitionsResult
from schemas.fit.rate_tables import FitRatesResult
from service.results.completed import CompletedJob
from service.web.reports import words
from service.web.reports.chart import Axis, Chart, Line
from service.web.reports.document import Report, ReportTable, TableRow

UNITS_DRAWN = 30
READINGS_DRAWN = 100
_GROWTH_POINTS = 120
_STRIDES = 64  # steps of the chart of grades; their length is doubled until they cover most failures
_MAX_DOUBLINGS = 20
METHOD = "Fitted by maximum likelihood."


def growth(job: CompletedJob) -> Report:
    """The readings, beside the fitted mean and its spread."""
    request: FitGrowthRequest = job.request
    result: FitGrowthResult = job.result
    scale, shape = result.growth.scale, result.growth.shape
    parameters = {"coefficient": shape.coefficient, "exponent": shape.exponent, "scale": scale}
    answer = f"Use gamma-process growth with {named(parameters)}."
    units: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for reading in request.readings:
        units[reading.unit].append((reading.time, reading.level))
    end = max(reading.time for reading in request.readings)
    times = np.linspace(0, end, _GROWTH_POINTS)
    shapes = shape.coefficient * times**shape.exponent
    summary = (
        f"By time {words.number(end)} the level rises by {words.number(scale * shapes[-1])} on average. The fit rests "
        f"on {words.counted(result.rises, 'rise')} between readings of {words.counted(len(units), 'unit')}."
    )
    xs: list[float] = []
    ys: list[float] = []
    for readings in list(units.values())[:UNITS_DRAWN]:
        readings.sort()
        began, level = readings[0]
        is_anchored = began == 0 or not request.from_zero
        shift = scale * shape.coefficient * began**shape.exponent - level if is_anchored else 0.0
        readings = [(0.0, 0.0)] * (not is_anchored) + readings[:: len(readings) // READINGS_DRAWN + 1]
        xs += [*(time for time, _ in readings), end]
        ys += [*(level + shift for _, level in readings), np.nan]
    low, high = (np.nan_to_num(scale * special.gammaincinv(shapes, share)).tolist() for share in (0.05, 0.95))
    caption = "Each thin line is a unit's readings. Under the fit, nine units in ten lie between the dashed lines."
    caption += "" if request.from_zero else " Each unit is shifted to begin on the fitted mean."
    caption += f" The first {UNITS_DRAWN} units are drawn." * (len(units) > UNITS_DRAWN)
    layers = [
        Line("Readings", xs, ys, "context"),
        Line("Fitted mean", times.tolist(), (scale * shapes).tolist()),
        Line("5% and 95%", [*times.tolist(), end, *times.tolist()], [*low, np.nan, *high], "baseline"),
    ]
    x, y = Axis("Time since it began to degrade", low=0), Axis("Rise in level since time 0", low=0)
    chart = Chart("Fitted against observed growth", caption, x, y, layers)
    tables = [parameters_table(parameters, result.intervals, result.confidence)]
    return Report("Growth fitted to readings", answer, summary, [chart], tables, METHOD)


def transitions(job: CompletedJob) -> Report:
    """The fitted matrix, and how a new unit ages under it."""
    result: FitTransitionsResult = job.result
    matrix = np.array(result.transitions)
    failed, stride, power = len(matrix) - 1, 1, matrix
    for _ in range(_MAX_DOUBLINGS):
        ahead = np.linalg.matrix_power(power, _STRIDES)
        if ahead[0, -1] >= 0.9 * np.linalg.matrix_power(ahead, 2**20)[0, -1]:
            break
        stride, power = 2 * stride, power @ power
    shares = np.array([np.linalg.matrix_power(power, count)[0] for count in range(_STRIDES + 1)])
    shown = min(int(np.append(shares[:, -1] > 0.99, True).argmax()) + 2, _STRIDES + 1)
    periods, shares = [stride * count for count in range(shown)], shares[:shown]
    names = result.grades or [str(grade) for grade in range(failed + 1)]
    labels = [name if name == str(grade) else f"{grade} ({name})" for grade, name in enumerate(names)]
    answer = f"Use these chances of moving between {failed + 1} grades in one period."
    summary = (
        f"A unit in grade 0 is still in it a period later with a chance of {words.percent(matrix[0, 0])}. "
        f"The fit rests on {words.counted(sum(result.observations), 'pair')} of readings."
    )
    layers = [
        Line("New (grade 0)", periods, shares[:, 0].tolist()),
        Line("Failed", periods, shares[:, -1].tolist(), "baseline"),
    ]
    if failed > 1:
        layers.insert(1, Line("In between", periods, shares[:, 1:-1].sum(axis=1).tolist(), "other"))
    caption = "Where the fitted chances take units that begin new and are never repaired."
    x, y = Axis("Periods since new", "whole", 0), Axis("Share of units", "share", 0, 1)
    rows = [
        TableRow(labels[grade], [*(words.percent(chance) if chance >= 1e-9 else "0%" for chance in row), f"{seen:,}"])
        for grade, (row, seen) in enumerate(zip(result.transitions, result.observations, strict=False))
    ]
    headings = ["From grade", *(f"To {label}" for label in labels[:-1]), f"To {failed} (failed)", "Seen again"]
    tables = [ReportTable("The chances over one period", headings, rows, "A failed unit stays failed.")]
    chart = Chart("How a new unit ages under the fit", caption, x, y, layers)
    return Report("Transitions fitted to grades", answer, summary, [chart], tables, METHOD)


def rates(job: CompletedJob) -> Report:
    """The hazard by age, with the cumulative chance at each step."""
    result: FitRatesResult = job.result
    times, hazards = result.distribution.times, result.distribution.rates
    end = times[-1] * 1.12 or 1.0
    answer = f"Use this hazard in {words.counted(len(times), 'step')} as an onset, a lifetime or a competing risk."
    chances = -np.expm1(-np.append(0.0, np.cumsum(np.diff(times) * hazards[:-1])))
    peak = times[np.argmax(hazards)]
    summary = f"It is highest from age {words.number(peak)}, at {words.number(max(hazards))} per unit time."
    caption = "The rate of events at each age, among those who have had none. The last step goes on for ever."
    line = Line.steps("", [*times, end], hazards, shaded=True)
    chart = Chart("The hazard by age", caption, Axis("Age", low=0), Axis("Hazard, per unit time", low=0), [line])
    rows = [
        TableRow(words.exact(time), [words.number(hazard), words.percent(chance)])
        for time, hazard, chance in zip(times, hazards, chances.tolist(), strict=True)
    ]
    note = "The chances take no account of leaving for other causes."
    tables = [ReportTable("The steps", ["From age", "Hazard", "Chance by that age"], rows, note)]
    return Report("A hazard from a table of rates", answer, summary, [chart], tables)


def named(parameters: Mapping[str, float]) -> str:
    """The parameters as in "shape 2 and scale 400"."""
    return words.joined([f"{name.replace('_', ' ')} {words.number(value)}" for name, value in parameters.items()])


def parameters_table(parameters: Mapping[str, float], intervals: Intervals, confidence: float) -> ReportTable:
    """A row for each parameter, with its limits if it has any."""
    rows = [(words.label(name), value, intervals.get(name)) for name, value in parameters.items()]
    return estimates_table("The parameters", "Parameter", rows, confidence)


def estimates_table(
    title: str,
    heading: str,
    estimates: Sequence[tuple[str, float, Interval]],
    confidence: float,
    digits: int = words.DIGITS,
) -> ReportTable:
    """A row for each name, with its value and its limits, or dashes where it has none."""
    rows = [
        TableRow(name, [words.number(each, digits) for each in (value, *(limits or ()))] + ["–", "–"] * (not limits))
        for name, value, limits in estimates
    ]
    note = f"The limits are those of a {words.percent(confidence, 4)} confidence interval."
    return ReportTable(title, [heading, "Estimate", "Lower limit", "Upper limit"], rows, note)
