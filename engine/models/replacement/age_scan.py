"""The best age for evident failures: a scan brackets each local minimum, and Brent's method finds it."""

import numpy as np
from scipy.optimize import brentq

from engine.core import Floats
from engine.distributions.panels import QUARTERS
from engine.models.replacement.problem import MAX_TIME, MIN_TIME, Problem

_MAX_ROOTS = 32  # local minima to solve for, the lowest in the scan first
_EARLY_AGES = 40  # scanned below the first panel's points, where a very cheap replacement puts the minimum


def cycle_costs_and_lengths(problem: Problem, ages: Floats) -> tuple[Floats, Floats]:
    """The mean cost and the mean length of a cycle, for evident failures and replacement at each of `ages`."""
    planned, failed = problem.costs.planned or 0.0, -np.expm1(problem.panels.log_survival(np.nextafter(ages, 0)))
    return planned + (problem.costs.unplanned - planned) * failed, problem.panels.mean_up_to(ages)


def best_age(problem: Problem, planned: float, max_rate: float) -> float:
    """The finite age with the lowest cost rate. `max_rate` is the cost rate of running to failure."""
    penalty = problem.costs.unplanned - planned

    def log_ratio(ages: Floats, costs: Floats, cycles: Floats) -> Floats:
        """log((c_u − c_p)·h / g), which has the sign of the cost rate's derivative and is nearly linear."""
        return np.clip(np.log(penalty * problem.panels.hazard(ages) * cycles / costs), -50, 50)

    def log_ratio_at(age: float) -> float:
        ages = np.array([age])
        return float(log_ratio(ages, *cycle_costs_and_lengths(problem, ages))[0])

    ages = _ages_to_scan(problem, planned / max_rate)
    costs, cycles = cycle_costs_and_lengths(problem, ages)
    signs, rates = log_ratio(ages, costs, cycles), costs / cycles
    lower_bounds = costs[:-1] / cycles[1:]  # cost and cycle both rise with age
    turning = np.flatnonzero((signs[:-1] < 0) & (signs[1:] > 0) & (lower_bounds <= min(rates.min(), max_rate)))
    brackets = [(ages[i], ages[i + 1]) for i in turning[np.argsort(rates[turning])][:_MAX_ROOTS]]
    roots = [
        brentq(log_ratio_at, lower, upper, xtol=1e-300, rtol=1e-13)
        for lower, upper in brackets
        if upper > lower * (1 + 1e-13) and log_ratio_at(lower) < 0 < log_ratio_at(upper)
    ]
    candidates = np.concatenate((problem.lifetime.knots, roots, [ages[rates.argmin()]]))
    rates = np.divide(*cycle_costs_and_lengths(problem, candidates))
    return float(candidates[np.argmax(rates <= rates.min() * (1 + 1e-14))])  # a knot, not its neighbour among floats


def _ages_to_scan(problem: Problem, earliest: float) -> Floats:
    """Rising ages from `earliest`, below which the planned cost alone exceeds that of running to failure."""
    edges, knots = problem.panels.edges, np.array(problem.lifetime.knots)
    inner = (edges[:-1, None] + np.diff(edges)[:, None] * QUARTERS).ravel()
    earliest = min(max(earliest, MIN_TIME), MAX_TIME)
    early = np.geomspace(earliest, inner[0], _EARLY_AGES) if earliest < inner[0] else [earliest]
    ages = np.unique(np.concatenate((early, inner, edges, np.nextafter(knots, 0))))
    return ages[(ages >= earliest) & (ages <= MAX_TIME)]
