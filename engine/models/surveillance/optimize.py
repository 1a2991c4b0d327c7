"""The latest time that keeps the risk within its limit."""

from engine.core import Solution
from engine.core.risk_limit import NextInspection, RiskLimit
from engine.models.surveillance.evaluate import Forecast
from engine.models.surveillance.problem import Metrics, Problem

_METHOD = "forward filter and root of the risk"


def optimize(problem: Problem, limit: RiskLimit) -> Solution[NextInspection, Metrics]:
    """The age at the next inspection. There are no baselines."""
    return limit.solve(Forecast(problem), _METHOD)
