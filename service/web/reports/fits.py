"""The reports of the fits: what was fitted, beside what was observed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from scipy import special

from schemas.distributions import Distribution
from service.results.completed import CompletedJob
from service.web.reports import file_reading, inputs, words
from service.web.reports.chart import Axis, Chart, Line, Points
from service.web.reports.document import Entry, Report, Table

_MAX_UNITS_DRAWN = 30
_MAX_READINGS_DRAWN = 100
_CLOSE_AIC = 2
_MAX_DOUBLINGS = 20
_ADAPTER: TypeAdapter[Distribution] = TypeAdapter(Distribution)


def lifetime(finished: CompletedJob) -> Report:
    result = finished.result
    best, *others = result["candidates"]
    parameters = {name: value for name, value in result["distribution"].items() if name != "type"}
    family = inputs.family(best["family"])
    answer = f"Use the {family} lifetime with {_named(parameters)}."
    worth = f"It is fitted to {words.counted(result['units'], 'unit')}, of which {result['failures']:,} failed."
    if fitted := [each for each in others if each["aic"] is not None]:
        close = [inputs.family(each["family"]) for each in fitted if each["aic"] - best["aic"] < _CLOSE_AIC]
        worth += f" It is the best of {len(fitted) + 1} families by AIC"
        worth += f", but the records can hardly tell it from the {words.joined(close)}." if close else "."
    observed = result["observed"]
    times = np.array(observed["times"])
    ages = np.linspace(times[0], times[-1], 200)
    logs = _ADAPTER.validate_python(result["distribution"]).to_engine().log_survival(ages)
    chart = Chart(
        "Fitted against observed survival",
        "“Observed” is what the records show by themselves (Kaplan-Meier, or Turnbull for failures found late); "
        f"the solid curve is the fit. Both are for a unit that is sound at age {words.number(times[0])}.",
        Axis("Age", low=float(times[0])),
        Axis("Still sound", "share", 0, 1),
        [
            Points("Observed", observed["times"], observed["survival"], "rival")
            if times.size <= 40
            else Line("Observed", observed["times"], observed["survival"], "rival"),
            Line(f"Fitted {family}", ages.tolist(), np.exp(logs - logs[0]).tolist()),
        ],
    )
    ranking = [
        Entry(words.capital(inputs.family(each["family"])), ["–"] * 3, f"No fit: {each['error']}.")
        if each["aic"] is None
        else Entry(
            words.capital(inputs.family(each["family"])),
            [
                f"{value:,.2f}".replace("-", "−")
                for value in (each["log_likelihood"], each["aic"], each["aic"] - best["aic"])
            ],
            _named({name: value for name, value in each["distribution"].items() if name != "type"}),
        )
        for each in result["candidates"]
    ]
    note = "A lower AIC is better, and a gap under 2 says little."
    tables = [
        _estimates(parameters, result),
        Table("The families compared", ["Family", "Log-likelihood", "AIC", "Behind the best"], ranking, note),
    ]
    return _report(finished, "A lifetime fitted to records", answer, worth, chart, tables)


def growth(finished: CompletedJob) -> Report:
    result, request = finished.result, finished.request
    scale, shape = result["growth"]["scale"], result["growth"]["shape"]
    parameters = {"coefficient": shape["coefficient"], "exponent": shape["exponent"], "scale": scale}
    answer = f"Use gamma-process growth with {_named(parameters)}."
    units: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for reading in request.readings:
        units[reading.unit].append((reading.time, reading.level))
    end = max(reading.time for reading in request.readings)
    times = np.linspace(0, end, 120)
    shapes = shape["coefficient"] * times ** shape["exponent"]
    worth = (
        f"By time {words.number(end)} the level rises by {words.number(scale * shapes[-1])} on average. The fit rests "
        f"on {words.counted(result['rises'], 'rise')} between readings of {words.counted(len(units), 'unit')}."
    )
    xs: list[float] = []
    ys: list[float] = []
    for readings in list(units.values())[:_MAX_UNITS_DRAWN]:
        readings.sort()
        began, level = readings[0]
        is_anchored = began == 0 or not request.from_zero
        shift = scale * shape["coefficient"] * began ** shape["exponent"] - level if is_anchored else 0.0
        readings = [(0.0, 0.0)] * (not is_anchored) + readings[:: len(readings) // _MAX_READINGS_DRAWN + 1]
        xs += [*(time for time, _ in readings), end]
        ys += [*(level + shift for _, level in readings), np.nan]
    low, high = (np.nan_to_num(scale * special.gammaincinv(shapes, share)).tolist() for share in (0.05, 0.95))
    caption = "Each thin line is a unit's readings. Under the fit, nine units in ten lie between the dashed lines."
    caption += "" if request.from_zero else " Each unit is shifted to begin on the fitted mean."
    caption += f" The first {_MAX_UNITS_DRAWN} units are drawn." * (len(units) > _MAX_UNITS_DRAWN)
    layers = [
        Line("Readings", xs, ys, "context"),
        Line("Fitted mean", times.tolist(), (scale * shapes).tolist()),
        Line("5% and 95%", [*times.tolist(), end, *times.tolist()], [*low, np.nan, *high], "rival"),
    ]
    x, y = Axis("Time since it began to degrade", low=0), Axis("Rise in level since time 0", low=0)
    chart = Chart("Fitted against observed growth", caption, x, y, layers)
    return _report(finished, "Growth fitted to readings", answer, worth, chart, [_estimates(parameters, result)])


def transitions(finished: CompletedJob) -> Report:
    result = finished.result
    matrix = np.array(result["transitions"])
    failed, stride, power = len(matrix) - 1, 1, matrix
    for _ in range(_MAX_DOUBLINGS):  # until 64 strides show most of what will ever happen
        ahead = np.linalg.matrix_power(power, 64)
        if ahead[0, -1] >= 0.9 * np.linalg.matrix_power(ahead, 2**20)[0, -1]:
            break
        stride, power = 2 * stride, power @ power
    shares = np.array([np.linalg.matrix_power(power, count)[0] for count in range(65)])
    shown = min(int(np.append(shares[:, -1] > 0.99, True).argmax()) + 2, 65)
    periods, shares = [stride * count for count in range(shown)], shares[:shown]
    names = result.get("grades") or [str(grade) for grade in range(failed + 1)]
    labels = [name if name == str(grade) else f"{grade} ({name})" for grade, name in enumerate(names)]
    answer = f"Use these chances of moving between {failed + 1} grades in one period."
    worth = (
        f"A unit in grade 0 is still in it a period later with a chance of {words.percent(matrix[0, 0])}. "
        f"The fit rests on {words.counted(sum(result['observations']), 'pair')} of readings."
    )
    layers = [
        Line("New (grade 0)", periods, shares[:, 0].tolist()),
        Line("Failed", periods, shares[:, -1].tolist(), "rival"),
    ]
    if failed > 1:
        layers.insert(1, Line("In between", periods, shares[:, 1:-1].sum(axis=1).tolist(), "other"))
    caption = "Where the fitted chances take units that begin new and are never repaired."
    x, y = Axis("Periods since new", "whole", 0), Axis("Share of units", "share", 0, 1)
    entries = [
        Entry(labels[grade], [*(words.percent(chance) if chance >= 1e-9 else "0%" for chance in row), f"{seen:,}"])
        for grade, (row, seen) in enumerate(zip(result["transitions"], result["observations"], strict=False))
    ]
    headings = ["From grade", *(f"To {label}" for label in labels[:-1]), f"To {failed} (failed)", "Seen again"]
    tables = [Table("The chances over one period", headings, entries, "A failed unit stays failed.")]
    chart = Chart("How a new unit ages under the fit", caption, x, y, layers)
    return _report(finished, "Transitions fitted to grades", answer, worth, chart, tables)


def rates(finished: CompletedJob) -> Report:
    times, hazards = (finished.result["distribution"][name] for name in ("times", "rates"))
    end = times[-1] * 1.12 or 1.0
    answer = f"Use this hazard in {words.counted(len(times), 'step')} as an onset, a lifetime or a competing risk."
    chances = -np.expm1(-np.append(0.0, np.cumsum(np.diff(times) * hazards[:-1])))
    peak = times[np.argmax(hazards)]
    worth = f"It is highest from age {words.number(peak)}, at {words.number(max(hazards))} per unit time."
    caption = "The rate of events at each age, among those who have had none. The last step goes on for ever."
    line = Line.steps("", [*times, end], hazards, shaded=True)
    chart = Chart("The hazard by age", caption, Axis("Age", low=0), Axis("Hazard, per unit time", low=0), [line])
    entries = [
        Entry(words.exact(time), [words.number(hazard), words.percent(chance)])
        for time, hazard, chance in zip(times, hazards, chances.tolist(), strict=True)
    ]
    note = "The chances take no account of leaving for other causes."
    tables = [Table("The steps", ["From age", "Hazard", "Chance by that age"], entries, note)]
    return _report(finished, "A hazard from a table of rates", answer, worth, chart, tables, "")


def _named(parameters: Mapping[str, float]) -> str:
    return words.joined([f"{name} {words.number(value)}" for name, value in parameters.items()])


def _estimates(parameters: Mapping[str, float], result: Mapping[str, Any]) -> Table:
    intervals = result["intervals"]
    entries = [
        Entry(words.label(name), [words.number(value), *([*map(words.number, intervals.get(name, ()))] or ["–"] * 2)])
        for name, value in parameters.items()
    ]
    note = f"The limits are those of a {words.percent(result['confidence'], 4)} confidence interval."
    return Table("The parameters", ["Parameter", "Estimate", "Lower limit", "Upper limit"], entries, note)


def _report(
    finished: CompletedJob,
    title: str,
    answer: str,
    worth: str,
    chart: Chart,
    tables: Sequence[Table],
    method: str = "Fitted by maximum likelihood.",
) -> Report:
    given = inputs.entries(finished.request, ["read", "file_warnings"])
    return Report(
        title,
        answer,
        worth,
        [chart],
        [*tables, file_reading.table(finished.result)],
        given,
        finished.result["warnings"],
        method,
    )
