"""Two problems solved without nextcheck: SLSQP, numerical gradients, and the papers' sums over quad."""

from itertools import pairwise
from math import exp

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize

HIDDEN_FAILURE = {
    "lifetime": {"type": "weibull", "shape": 2, "scale": 100},
    "test": {"sensitivity": 0.9},
    "costs": {"inspection": 10, "downtime": 1},
    "horizon": 300,
    "search": {"inspections": 15},
}
SCREENING = {
    "onset": {"type": "weibull", "shape": 3, "scale": 70},
    "sojourn": {"type": "exponential", "mean": 4},
    "test": {"sensitivity": 0.8},
    "horizon": 90,
    "search": {"objective": "delay", "inspections": 15},
}


def _lowest(objective, free_times, horizon):
    found = minimize(
        lambda times: objective([0, *times, horizon]),
        np.arange(1, free_times + 1) * horizon / (free_times + 1),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda times: np.diff(times, prepend=0, append=horizon)},
        options={"ftol": 1e-10, "maxiter": 500},
    )
    return found.fun


def _cost_of_failure_at(age, findings):
    return age / 5000 * exp(-(age**2) / 10_000) * sum(chance * (spent - age) for chance, spent in findings)


def _expected_cost(edges):
    closing = len(edges) - 1
    cost = 10 * closing * exp(-(edges[-1] ** 2) / 10_000)
    for first, (lower, upper) in enumerate(pairwise(edges), 1):
        tests = range(first, closing + 1)
        findings = [(0.1 ** (k - first) * (1 if k == closing else 0.9), 10 * k + edges[k]) for k in tests]
        cost += quad(_cost_of_failure_at, lower, upper, (findings,))[0]
    return cost


def _delay_of_onset_at(age, stretches):
    hidden = sum(
        unfound * (exp(min(age - since, 0) / 4) - exp(min(age - until, 0) / 4)) for unfound, since, until in stretches
    )
    return 3 * age**2 / 70**3 * exp(-((age / 70) ** 3)) * 4 * hidden


def _expected_delay(edges):
    spans, delay = list(pairwise(edges)), 0.0
    for first, (lower, upper) in enumerate(spans):
        stretches = [(0.2**misses, *span) for misses, span in enumerate(spans[first:])]
        delay += quad(_delay_of_onset_at, lower, upper, (stretches,))[0]
    return delay


def hidden_failure():
    return _lowest(_expected_cost, 14, 300)


def screening():
    return _lowest(_expected_delay, 15, 90)
