"""The charts of a forecast from findings, over ages for a model's report and over dates for a plan's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy.special import ndtri

from engine.core.risk_limit import LAST_TIME
from engine.models import surveillance, trend
from service.web.reports import words
from service.web.reports.chart import Axis, Band, Bars, Chart, Layer, Line, Points, Timeline

Forecast = surveillance.Forecast | trend.Forecast

_POINTS = 81  # of a curve
_OVERHANG = 1.25  # of the longest wait that is marked
_MARGIN = 0.02  # of the axis, which keeps the first finding clear of the labels
_HEADROOM = 2.5  # a risk is drawn up to this multiple of its limit, which a steep curve would otherwise flatten
_USUAL_TAIL = 0.05  # on each side of the band, where no target suggests another
_MAX_NAME = 14  # characters of a state's name on an axis
_MIN_DAYS_DRAWN = 7


@dataclass(frozen=True)
class Dates:
    """Turns ages into the days of a date axis."""

    origin: int
    days_in_unit: float


def charts(
    forecast: Forecast, limit: float | None, times: Sequence[Timeline], dates: Dates | None = None
) -> list[Chart]:
    """The main chart first. `limit` is that of the risk. `times` mark ages, and the first is the next inspection's."""
    end = _last_age_drawn(forecast, times)
    if dates:
        end = max(end, forecast.start + _MIN_DAYS_DRAWN / dates.days_in_unit)
        end = min(end, (date.max.toordinal() - dates.origin) / dates.days_in_unit)
    risk = _risk(forecast, limit, times, end)
    if isinstance(forecast, trend.Forecast):
        by_age, others = [_level(forecast, limit, times, end), risk], []
    else:
        by_age, others = [risk, _findings(forecast, times, end)], [_states(forecast, times[0].xs)]
    return [*(_dated(each, dates) if dates else each for each in by_age), *others]


def _last_age_drawn(forecast: Forecast, times: Sequence[Timeline]) -> float:
    if wait := max((age - forecast.start for each in times for age in each.xs), default=0.0):
        return forecast.start + _OVERHANG * wait
    if isinstance(forecast, trend.Forecast):
        known, past = forecast.posterior, forecast.start - min(forecast.problem.history)[0]
        speed = abs(known.rate) + math.sqrt(known.rate_variance)
        typical = abs(forecast.problem.limit - known.level) / speed if speed else 0.0
    else:
        rates, past = forecast.problem.rates, forecast.start - float(forecast.problem.times.min())
        typical = 1 / float(np.median(rates[rates > 0])) if rates.any() else 0.0
    is_due_now = any(each.xs for each in times)
    ahead = (past / 2 or typical / 4) if is_due_now else max(past, typical)
    return forecast.start + min(ahead or 1.0, LAST_TIME)


def _dated(chart: Chart, dates: Dates) -> Chart:
    def days(ages: Sequence[float]) -> list[float]:
        return [dates.origin + age * dates.days_in_unit for age in ages]

    low, high = days([chart.x.low or 0.0, chart.x.high or 0.0])
    layers = [replace(each, xs=days(each.xs)) for each in chart.layers]
    timelines = [replace(each, xs=days(each.xs)) for each in chart.timelines]
    return replace(chart, x=Axis("Date", "date", low, high), layers=layers, timelines=timelines)


def _risk(forecast: Forecast, limit: float | None, times: Sequence[Timeline], end: float) -> Chart:
    start, marked = forecast.start, times[0].xs
    ages = np.union1d(np.linspace(start, end, _POINTS), marked).tolist()
    risks, at_marks = [forecast.risk(age) for age in ages], [forecast.risk(age) for age in marked]
    layers: list[Layer] = [Line("Risk", ages, risks, shaded=True)]
    if limit is not None:
        layers.append(Line(f"Its limit: {words.percent(limit)}", [start, end], [limit, limit], "other"))
    layers.append(Points("", marked, at_marks))
    high = _HEADROOM * max(limit or 0.0, risks[0], *at_marks)
    if isinstance(forecast, trend.Forecast):
        caption = "The curve is the chance that the true level is past its limit at that time."
    else:
        caption = "The curve is the chance of having been in a state to act on since the last finding."
    y = Axis("Risk", "share", 0, high if 0 < high < max(risks) else None if any(risks) or limit else 1)
    return Chart("The risk from now on", caption, Axis("Age", low=start, high=end), y, layers, times)


def _level(forecast: trend.Forecast, limit: float | None, times: Sequence[Timeline], end: float) -> Chart:
    problem, (read_at, readings) = forecast.problem, zip(*sorted(forecast.problem.history), strict=True)
    tail = limit if limit and limit < 0.5 else _USUAL_TAIL
    ages = np.linspace(forecast.last_time, end, _POINTS).tolist()
    means, sds = np.array([(level.mean, level.sd) for level in map(forecast.level, ages)]).T
    reach, x = -ndtri(tail) * sds, _ages_since(read_at[0], end)
    layers: list[Layer] = [
        Band(
            f"Band, with {words.percent(tail)} beyond each edge",
            ages,
            (means + reach).tolist(),
            (means - reach).tolist(),
        ),
        Line("Forecast", ages, means.tolist()),
        Line(f"The limit: {words.exact(problem.limit)}", [x.low or 0.0, end], [problem.limit] * 2, "other"),
        Points("Readings", read_at, readings, "context"),
    ]
    caption = f"The forecast is of the true level, which has a chance of {words.percent(tail)} of lying above the band"
    caption += ", and the same of lying below it."
    caption += " So the risk reaches its limit where the band meets the dotted line." * (tail == limit)
    return Chart("The readings and the forecast", caption, x, Axis("Level"), layers, times)


def _findings(forecast: surveillance.Forecast, times: Sequence[Timeline], end: float) -> Chart:
    problem = forecast.problem
    layers = [Points("", problem.times.tolist(), problem.findings.tolist(), "context")]
    last = problem.states[problem.findings[problem.order[-1]]]
    caption = f"Each triangle is a finding. The last was “{last}”."
    x, y = _ages_since(float(problem.times.min()), end), _state_axis("State seen", problem)
    return Chart("The findings so far", caption, x, y, layers, times[:1])


def _states(forecast: surveillance.Forecast, marked: Sequence[float]) -> Chart:
    columns = {"Now": forecast.start}
    if marked and marked[0] > forecast.start:
        columns["At the next inspection"] = marked[0]
    layers, width = [], 0.8 / len(columns)
    for index, (label, age) in enumerate(columns.items()):
        chances = list((forecast.metrics(age).state_probabilities or {}).values())
        places = [state + width * (index + 0.5) - 0.4 for state in range(len(chances))]
        notes = [words.percent(round(each, 3), 2) if each > 5e-4 else "" for each in chances]
        layers.append(Bars(label, places, chances, "main", width, notes))
    layers[:-1] = [replace(each, role="context", notes=()) for each in layers[:-1]]  # notes side by side would collide
    caption = "Each bar is the chance that this is the true state, given all the findings."
    x = _state_axis("State", forecast.problem)
    is_near_one = max(max(each.ys) for each in layers) > 0.9  # room for the notes would round the axis up to 120%
    return Chart("The true state", caption, x, Axis("Chance", "share", 0, 1.1 if is_near_one else None), layers)


def _ages_since(first: float, end: float) -> Axis:
    return Axis("Age", low=first - _MARGIN * (end - first), high=end)


def _state_axis(label: str, problem: surveillance.Problem) -> Axis:
    names = (name if len(name) <= _MAX_NAME else name[: _MAX_NAME - 1] + "…" for name in problem.states)
    return Axis(label, low=-0.5, high=len(problem.states) - 0.5, names=dict(enumerate(names)))
