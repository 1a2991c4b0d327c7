"""The best limits under each criterion, and the simple policies to compare them with."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Refusal, Solution, Target
from engine.models.damage.evaluate import Evaluator
from engine.models.damage.problem import MAX_PERIODS, Criterion, Metrics, Policy, Problem
from engine.models.damage.stopping import limits_for_risk
from engine.models.damage.target import constrained_limits

_MIN_LIMITS = 10  # listed in a policy whose limits change with age
_MAX_STEPS = 60  # of Dinkelbach's iteration, which converges superlinearly
_TOLERANCE = 1e-9  # relative: rates this close are equal
_COARSE_ERROR = 1e-6  # relative: an age that misses a target by less on the coarsest grid may meet it on the finest
_MAX_AGES_TRIED = 4  # that meet a target on the coarsest grid, until one does on the finest
_NO_BASELINES = "Some baselines are left out, because their cycles are too long to evaluate within the limits."


def optimize(
    problem: Problem, criterion: Criterion, deadline: Deadline, target: Target | None = None
) -> Solution[Policy, Metrics]:
    """The limits that minimise the criterion and meet the target. Baselines: `run_to_failure` and `fixed_age`."""
    evaluator, converged = Evaluator(problem, deadline), True
    if problem.unplanned <= problem.planned:
        policy, method = Policy([problem.threshold]), "no planned replacement can pay"
    elif criterion == "cycle_cost_rate":
        policy, method = _limits_by_period(evaluator), "closed form"
    else:
        (policy, converged), method = _one_limit(evaluator), "Dinkelbach's iteration"
    deadline.report(1, 3)
    free = Solution(policy, evaluator.evaluate(policy)[0], method)
    if target is not None and not target.is_met(free.metrics):
        policy, converged = constrained_limits(evaluator, criterion, target, policy)
        method = "optimal stopping, with a Lagrange multiplier for the target"
    metrics, warnings = evaluator.evaluate(policy)
    deadline.report(2, 3)
    baselines: dict[str, Evaluated[Policy, Metrics]] = {}
    try:
        for name, simple in _baseline_policies(evaluator, criterion, target):
            baselines[name] = Evaluated(simple, evaluator.evaluate(simple)[0])
    except Refusal:
        warnings = (*warnings, _NO_BASELINES)
    found = Solution(policy, metrics, method, converged, baselines, warnings)
    if target is None:
        return found
    for each in baselines.values():
        is_better = getattr(each.metrics, criterion) < getattr(found.metrics, criterion) * (1 - _TOLERANCE)
        if is_better and policy != free.policy and target.is_met(each.metrics):
            found = replace(found, policy=each.policy, metrics=each.metrics)
    return target.finished(found, free)


def _limits_at(problem: Problem, costs: Floats) -> Floats:
    """The largest damage from which the next period's expected cost of failure is at most each of `costs`."""
    return limits_for_risk(problem, costs / (problem.unplanned - problem.planned))


def _limits_by_period(evaluator: Evaluator) -> Policy:
    """The policy with a limit for every period that a unit can reach."""
    problem = evaluator.problem
    count = math.ceil(min(2 * problem.periods_to_reach(problem.threshold) + _MIN_LIMITS, MAX_PERIODS))
    limits = _limits_at(problem, problem.planned / np.arange(1, count + 1)).tolist()
    reached = evaluator.coarse_cycle(Policy(limits)).at_risk.size
    needed = limits.index(limits[min(reached, count) - 1]) + 1
    return Policy(limits[: max(needed, _MIN_LIMITS)])


def _one_limit(evaluator: Evaluator) -> tuple[Policy, bool]:
    """The best constant limit, and whether it converged. After the first evaluation the rate can only fall."""
    problem = evaluator.problem

    def policy_for(rate: float) -> Policy:
        return Policy(_limits_at(problem, np.array([rate])).tolist())

    policy, rate = policy_for(problem.planned / problem.periods_to_reach(problem.threshold)), math.inf
    for _ in range(_MAX_STEPS):
        previous, rate = rate, evaluator.coarse_cycle(policy).metrics(problem).cost_rate
        tried, policy = policy, policy_for(rate)
        if policy == tried:
            return policy, True
        if rate > previous * (1 - _TOLERANCE):
            return policy_for(evaluator.evaluate(policy)[0].cost_rate), True
    return policy, False


def _baseline_policies(
    evaluator: Evaluator, criterion: Criterion, target: Target | None
) -> Iterator[tuple[str, Policy]]:
    """The baselines by name. Neither needs the damage to be measured. The fixed age meets the target, if any does."""
    threshold = evaluator.problem.threshold
    run_to_failure = Policy([threshold])
    by_age = evaluator.coarse_cycle(run_to_failure).metrics_by_age(evaluator.problem)
    yield "run_to_failure", run_to_failure
    rates = by_age[criterion]
    if target is not None:
        is_near = target.sign * (by_age[target.metric] - target.limit) <= _COARSE_ERROR * abs(target.limit)
        rates = np.where(is_near, rates, np.inf)
    for _ in range(min(_MAX_AGES_TRIED, np.isfinite(rates).sum())):
        age = int(np.argmax(rates <= rates.min() * (1 + _TOLERANCE))) + 1
        fixed_age = Policy([threshold] * (age - 1) + [0.0])
        if target is None or target.is_met(evaluator.evaluate(fixed_age)[0]):
            yield "fixed_age", fixed_age
            return
        rates = np.where(np.arange(1, rates.size + 1) == age, np.inf, rates)
