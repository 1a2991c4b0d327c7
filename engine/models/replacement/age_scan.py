"""The best age for evident failures: a scan brackets each local minimum, and Brent's method finds it."""

import math

import numpy as np
from scipy.optimize import brentq

from engine.core import Floats
from engine.distributions.panels import QUARTERS
from engine.models.replacement.problem import MAX_TIME, MIN_TIME, Problem

_MAX_ROOTS = 32  # local minima to solve for, the lowest in the scan first
_EARLY_AGES = 40  # scanned below the first panel's points, where a very cheap replacement puts the minimum
_LATE_FACTORS = 2 ** np.r_[0:20:0.25, 20:400:4]  # times the last panel's end, which a mended unit outlives


def failures_and_lengths(problem: Problem, ages: Floats) -> tuple[Floats, Floats]:
    """A cycle's mean number of failures and its mean length, both discounted, for replacement at each of `ages`."""
    if problem.minimal_repair:
        return problem.repairs.count_before(ages), problem.annuity(ages)
    return problem.panels.failed_before(ages), problem.panels.mean_up_to(ages)


def cycle_costs_and_lengths(problem: Problem, ages: Floats) -> tuple[Floats, Floats]:
    """The mean cost and the mean length of a cycle, both discounted, for replacement at each of `ages`."""
    planned, unplanned = problem.costs.planned or 0.0, problem.costs.unplanned
    failures, lengths = failures_and_lengths(problem, ages)
    if not (problem.discount_rate or problem.minimal_repair):
        return planned + (unplanned - planned) * failures, lengths
    log_reached = 0.0 if problem.minimal_repair else problem.panels.log_survival(np.nextafter(ages, 0))
    replacing = planned * np.exp(log_reached - problem.discount_rate * ages)
    return replacing + unplanned * failures if unplanned else replacing, lengths


def best_age(problem: Problem, planned: float, max_rate: float, max_age: float = math.inf) -> float:
    """The finite age with the lowest cost rate, up to `max_age`. `max_rate` is the cost rate of another policy."""
    penalty, interest = problem.failure_penalty, problem.discount_rate * planned

    def with_interest(ages: Floats) -> tuple[Floats, Floats]:
        """Adding the interest on c_p to every rate gives costs that rise with age, as undiscounted ones do."""
        failures, lengths = failures_and_lengths(problem, ages)
        return planned + penalty * failures, lengths

    def log_ratio(ages: Floats, costs: Floats, cycles: Floats) -> Floats:
        """log((c_u − c_p)·h / g), which has the sign of the cost rate's derivative and is nearly linear."""
        return np.clip(np.log(penalty * problem.panels.hazard(ages) * cycles / costs), -50, 50)

    def log_ratio_at(age: float) -> float:
        ages = np.array([age])
        return float(log_ratio(ages, *with_interest(ages))[0])

    ages = ages_to_scan(problem, problem.period_costing(planned, max_rate), max_age)
    costs, cycles = with_interest(ages)
    signs, rates = log_ratio(ages, costs, cycles), costs / cycles
    lower_bounds = costs[:-1] / cycles[1:]  # cost and cycle both rise with age
    is_low = lower_bounds <= min(rates.min(), max_rate + interest)
    turning = np.flatnonzero((signs[:-1] < 0) & (signs[1:] > 0) & is_low)
    brackets = [(ages[i], ages[i + 1]) for i in turning[np.argsort(rates[turning])][:_MAX_ROOTS]]
    roots = [
        brentq(log_ratio_at, lower, upper, xtol=1e-300, rtol=1e-13)
        for lower, upper in brackets
        if upper > lower * (1 + 1e-13) and log_ratio_at(lower) < 0 < log_ratio_at(upper)
    ]
    candidates = np.concatenate((problem.lifetime.knots, roots, [ages[rates.argmin()]]))
    candidates = candidates[candidates <= max_age]
    rates = np.divide(*cycle_costs_and_lengths(problem, candidates))
    return float(candidates[np.argmax(rates <= rates.min() * (1 + 1e-14))])  # a knot, not its neighbour among floats


def ages_to_scan(problem: Problem, earliest: float, latest: float = math.inf) -> Floats:
    """Rising ages from `earliest` that resolve the lifetime. They end at `latest`, if that is finite."""
    edges, knots = problem.panels.edges, np.array(problem.lifetime.knots)
    inner = (edges[:-1, None] + np.diff(edges)[:, None] * QUARTERS).ravel()
    earliest = min(max(earliest, MIN_TIME), MAX_TIME, latest)
    early = np.geomspace(earliest, inner[0], _EARLY_AGES) if earliest < inner[0] else [earliest]
    parts = [early, inner, edges, np.nextafter(knots, 0)]
    if problem.minimal_repair or latest < math.inf:
        last = problem.undiscounted.panels.edges[-1] if problem.discount_rate else edges[-1]
        parts += [knots, last * _LATE_FACTORS, [latest]]
    ages = np.unique(np.concatenate(parts))
    return ages[(ages >= earliest) & (ages <= min(latest, MAX_TIME))]
