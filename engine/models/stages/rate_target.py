"""The best rate of random visits that meets a target."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Refusal, Solution, Target
from engine.models.stages.evaluate import check_finite, evaluate, totals_of
from engine.models.stages.objective import goal_weights
from engine.models.stages.optimize import (
    GRACE_SECONDS,
    RateSearch,
    check_goal,
    optimize_rate,
    typical_rate,
    wants_ever_more,
)
from engine.models.stages.problem import Goal, Metrics, ObjectiveWeights, Policy, Problem
from engine.numerics.constrained_scalar import Point, constrained_minimum

_FIRST_POWERS, _MAX_POWER = range(-3, 5), 20  # of 2, times the typical rate: those always scanned, and the furthest
_MARGINS = (1e-6, 1e-5, 1e-4, 1e-3)  # relative: the scan's values differ a little from those of `evaluate`
_RATE_SHARE, _BASELINE_SHARE, _BASELINE_LIMIT = 0.5, 0.4, 0.6  # of the time left
_SETTLED = 1e-7  # relative: the scan goes no further for a smaller gain


def optimize_rate_for_target(
    problem: Problem, goal: Goal, search: RateSearch, target: Target, deadline: Deadline
) -> Solution[Policy, Metrics]:
    """As `optimize_rate`, among the rates that meet the target."""
    check_goal(problem, goal, target)
    check_finite(problem, search.policy(1.0))
    unconstrained = partial(optimize_rate, problem, goal, search)
    if search.inspections is not None:  # that leaves one rate
        found = unconstrained(deadline)
        return target.finished(found, found)
    is_unbounded = search.max_rate == math.inf and wants_ever_more(problem, goal)
    return target.solve(
        None if is_unbounded else unconstrained, partial(_best, problem, goal, search, target), deadline
    )


def _best(
    problem: Problem, goal: Goal, search: RateSearch, target: Target, deadline: Deadline
) -> Solution[Policy, Metrics]:
    grace, share = deadline.extended(GRACE_SECONDS), deadline.share(_RATE_SHARE)
    scan = partial(_scanned, problem, goal, search, target)
    best = scan(search.policy, share, grace)
    converged, baselines = not share.expired, {"none": Evaluated(Policy(), evaluate(problem, Policy(), grace))}
    if target.is_met(best.metrics):
        with suppress(Refusal):
            times = deadline.share(_BASELINE_SHARE), deadline.share(_BASELINE_LIMIT)
            baselines["periodic"] = scan(lambda rate: Policy(then_every=1 / rate) if rate else Policy(), *times)
    return Solution(best.policy, best.metrics, "scan of rates, then Brent's method", converged, baselines)


def _scanned(
    problem: Problem,
    goal: Goal,
    search: RateSearch,
    target: Target,
    policy: Callable[[float], Policy],
    soft: Deadline,
    hard: Deadline,
) -> Evaluated[Policy, Metrics]:
    """The best policy that meets the target, or else the one that comes nearest."""
    weights = goal_weights(problem, goal), ObjectiveWeights.of(problem, target.metric)

    @cache
    def values(rate: float) -> tuple[float, float]:
        totals = totals_of(problem, policy(rate), hard, any(each.lead_time for each in weights))
        return totals.weighted(weights[0]), target.sign * (totals.weighted(weights[1]) - target.limit)

    rates = _rates_to_scan(lambda rate: Point(rate, *values(rate)), search, typical_rate(problem), soft)
    for margin in _MARGINS:
        tighter = margin * (min(abs(target.limit), abs(1 - target.limit)) or abs(target.limit))
        found = constrained_minimum(partial(_tightened, values, tighter), rates, soft.extended(GRACE_SECONDS / 3))
        metrics = evaluate(problem, policy(found.x), hard)
        if target.is_met(metrics) or not found.is_feasible:
            break
    return Evaluated(policy(found.x), metrics)


def _tightened(values: Callable[[float], tuple[float, float]], margin: float, rate: float) -> tuple[float, float]:
    loss, excess = values(rate)
    return loss, excess + margin


def _rates_to_scan(at: Callable[[float], Point], search: RateSearch, typical: float, deadline: Deadline) -> Floats:
    """Doubles the highest for as long as that does better."""
    rates = sorted({search.min_rate, *(search.clip(typical * 2.0**power) for power in _FIRST_POWERS)})
    for _ in range(_MAX_POWER - _FIRST_POWERS[-1] if len(rates) > 1 else 0):
        before, last = at(rates[-2]), at(rates[-1])
        gain, size = (
            (before.loss - last.loss, last.loss) if before.is_feasible else (before.excess - last.excess, last.excess)
        )
        if not gain > _SETTLED * abs(size) or (before.is_feasible and not last.is_feasible):
            break
        if rates[-1] == search.max_rate or deadline.expired:
            break
        try:
            rates.append(at(search.clip(2 * rates[-1])).x)
        except Refusal:  # too many inspections to evaluate
            break
    return np.array(rates)
