"""The best release time: where the marginal saving of testing falls to its cost."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from engine.core import Evaluated, Refusal, Solution
from engine.models.release.evaluate import evaluate
from engine.models.release.problem import Metrics, Policy, Problem

_BREAK_EVEN = 1e-12  # a saving that exceeds the cost by a smaller share is rounding error


def optimize(problem: Problem) -> Solution[Policy, Metrics]:
    """The release time with the greatest expected gain. The baseline `none` releases at once."""
    best, at_once = Policy(_best_time(problem)), Policy(0.0)
    baselines = {"none": Evaluated(at_once, evaluate(problem, at_once))}
    return Solution(best, evaluate(problem, best), "root of the marginal gain", baselines=baselines)


def _best_time(problem: Problem) -> float:
    """Solves log(c·Σλ_i·exp(−λ_i·T) / testing) = 0 for log T, so that the unit of time does not matter."""
    if problem.saving <= 0:
        return 0.0
    if problem.testing == 0:
        raise Refusal("/costs/testing", "testing that costs nothing is never worth stopping: give a cost above 0")
    rates = problem.finding_rates
    log_terms = np.log(rates) + math.log(problem.saving) - math.log(problem.testing)
    log_ratio_at_zero = float(logsumexp(log_terms))
    if log_ratio_at_zero <= _BREAK_EVEN:
        return 0.0
    # The root lies between those for faults that all have the highest rate, and all the lowest.
    earliest, latest = log_ratio_at_zero / rates[-1], log_ratio_at_zero / rates[0]
    if rates[0] == rates[-1]:
        return float(earliest)

    def log_ratio(log_time: float) -> float:
        return float(logsumexp(log_terms - rates * math.exp(log_time)))

    return math.exp(brentq(log_ratio, math.log(earliest / 2), math.log(2 * latest), xtol=1e-14))
