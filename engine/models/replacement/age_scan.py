"""Age replacement when a failure is noticed at once."""

import math

import numpy as np
from scipy.optimize import brentq

from engine.core.arrays import Floats
from engine.core.refusal import Refusal
from engine.core.solution import Evaluated, Solution
from engine.models.replacement import weibull
from engine.models.replacement.problem import ENDLESS_CYCLE, LONGEST, MIN_SAVING, SHORTEST, Metrics, Policy, Problem

_NEVER = Policy()
_QUARTERS = np.array([0.25, 0.5, 0.75])
_MAX_ROOTS = 32


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    age = math.inf if policy.age is None else policy.age
    if wearing := weibull.as_wearing_weibull(problem.lifetime):
        failed, cycle = weibull.failed_and_worked(wearing, age)
        spared = 1 - failed
    elif policy.age is None:
        failed, spared, cycle = 1.0, 0.0, problem.life.mean
    else:
        log_spared = problem.lifetime.log_survival_at(math.nextafter(age, 0))
        failed, spared = -math.expm1(log_spared), math.exp(log_spared)
        cycle = float(problem.life.mean_up_to(np.array([age]))[0])
    cost = (problem.costs.planned or 0.0) * spared + problem.costs.unplanned * failed
    return Metrics(cost / cycle, cycle if cycle < math.inf else None, 1.0)


def optimize(problem: Problem) -> Solution[Policy, Metrics]:
    planned, unplanned = problem.costs.planned, problem.costs.unplanned
    best = never = Evaluated(_NEVER, evaluate(problem, _NEVER))
    method = "no planned replacement can pay"
    if planned is not None and planned < unplanned and never.metrics.cost_rate > 0:
        if planned == 0:
            raise Refusal(
                "/costs/planned",
                "a planned replacement that costs nothing could be made at every instant: give a cost above 0, "
                "or leave this out to replace only on failure",
            )
        if wearing := weibull.as_wearing_weibull(problem.lifetime):
            age, method = weibull.stationary_age(wearing, planned / (unplanned - planned)), "Newton on the closed form"
        else:
            age, method = _best_age(problem, planned, never.metrics.cost_rate), "scan of every local minimum"
        policy = Policy(age)
        metrics = evaluate(problem, policy)
        if metrics.cost_rate < never.metrics.cost_rate * (1 - MIN_SAVING):
            best = Evaluated(policy, metrics)
    warnings = (ENDLESS_CYCLE,) if best.metrics.expected_cycle is None else ()
    return Solution(best.policy, best.metrics, method, True, {"run_to_failure": never}, warnings)


def _best_age(problem: Problem, planned: float, never_rate: float) -> float:
    life, penalty = problem.life, problem.costs.unplanned - planned

    def price(ages: Floats) -> tuple[Floats, Floats]:
        return planned - penalty * np.expm1(life.log_survival(np.nextafter(ages, 0))), life.mean_up_to(ages)

    def climb(ages: Floats, costs: Floats, cycles: Floats) -> Floats:
        """Has the sign of the cost rate's slope, and is nearly straight."""
        return np.clip(np.log(penalty * life.hazard(ages) * cycles / costs), -50, 50)

    def climb_at(age: float) -> float:
        ages = np.array([age])
        return float(climb(ages, *price(ages))[0])

    ages = _ages_to_scan(problem, planned / never_rate)
    costs, cycles = price(ages)
    climbs, rates = climb(ages, costs, cycles), costs / cycles
    floors = costs[:-1] / cycles[1:]  # cost and cycle both rise with age
    turning = np.flatnonzero((climbs[:-1] < 0) & (climbs[1:] > 0) & (floors <= min(rates.min(), never_rate)))
    brackets = [(ages[i], ages[i + 1]) for i in turning[np.argsort(rates[turning])][:_MAX_ROOTS]]
    roots = [
        brentq(climb_at, lower, upper, xtol=1e-300, rtol=1e-13)
        for lower, upper in brackets
        if upper > lower * (1 + 1e-13) and climb_at(lower) < 0 < climb_at(upper)
    ]
    knots = np.array(problem.lifetime.knots)
    candidates = np.concatenate((knots, roots, [ages[rates.argmin()]]))
    costs, cycles = price(candidates)
    rates = costs / cycles
    return float(candidates[np.argmax(rates <= rates.min() * (1 + 1e-14))])  # a knot, not its neighbour among floats


def _ages_to_scan(problem: Problem, earliest: float) -> Floats:
    """Below `earliest` the planned cost alone exceeds that of running to failure."""
    edges, knots = problem.life.edges, np.array(problem.lifetime.knots)
    inner = (edges[:-1, None] + np.diff(edges)[:, None] * _QUARTERS).ravel()
    earliest = min(max(earliest, SHORTEST), LONGEST)
    approach = np.geomspace(earliest, inner[0], 40) if earliest < inner[0] else [earliest]
    ages = np.unique(np.concatenate((approach, inner, edges, np.nextafter(knots, 0))))
    return ages[(ages >= earliest) & (ages <= LONGEST)]
