"""The first time at which the risk reaches its limit, beside the half-life rule."""

from collections import defaultdict
from dataclasses import replace
from statistics import fmean

from engine.core import Evaluated, Solution
from engine.core.risk_limit import LAST_TIME, NextInspection, RiskLimit
from engine.models.trend.evaluate import Forecast
from engine.models.trend.problem import Metrics, Problem

_METHOD = "Kalman filter and root of a quadratic"


def optimize(problem: Problem, limit: RiskLimit) -> Solution[NextInspection, Metrics]:
    """The age at the next inspection, with the baseline `half_life` where that rule gives one."""
    forecast, time = Forecast(problem), _half_life(problem)
    baselines = {} if time is None else {"half_life": Evaluated(NextInspection(time), forecast.metrics(time))}
    return replace(limit.solve(forecast, _METHOD), baselines=baselines)


def _half_life(problem: Problem) -> float | None:
    """Half of the margin at the faster of the long-run and the short-run rate. Readings of one time are averaged."""
    by_time = defaultdict(list)
    for time, level in sorted(problem.history):
        by_time[time].append(problem.sign * (problem.limit - level))
    *earlier, last = by_time
    margin = fmean(by_time[last])
    rate = max(((fmean(by_time[each]) - margin) / (last - each) for each in earlier[:1] + earlier[-1:]), default=0.0)
    if rate <= 0 or (time := last + margin / rate / 2) > LAST_TIME:
        return None
    return max(time, problem.start)
