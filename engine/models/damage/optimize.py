"""The best limits under each criterion, and the simple policies to compare them with."""

import math

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Refusal, Solution
from engine.models.damage.evaluate import Evaluator
from engine.models.damage.problem import MAX_PERIODS, Criterion, Metrics, Policy, Problem

_MIN_LIMITS = 10  # listed in a policy whose limits change with age
_MAX_STEPS = 60  # of Dinkelbach's iteration, which converges superlinearly
_TOLERANCE = 1e-9  # relative: rates this close are equal
_NO_BASELINES = "Some baselines are left out, because their cycles are too long to evaluate within the limits."


def optimize(problem: Problem, criterion: Criterion, deadline: Deadline) -> Solution[Policy, Metrics]:
    """The limits that minimise the criterion, with the baselines `run_to_failure` and `fixed_age`."""
    evaluator, converged = Evaluator(problem, deadline), True
    if problem.unplanned <= problem.planned:
        policy, method = Policy([problem.threshold]), "no planned replacement can pay"
    elif criterion == "cycle_cost_rate":
        policy, method = _limits_by_period(evaluator), "closed form"
    else:
        (policy, converged), method = _one_limit(evaluator), "Dinkelbach's iteration"
    deadline.report(1, 3)
    metrics, warnings = evaluator.evaluate(policy)
    deadline.report(2, 3)
    baselines: dict[str, Evaluated[Policy, Metrics]] = {}
    try:
        for name, simple in _baseline_policies(evaluator, criterion).items():
            baselines[name] = Evaluated(simple, metrics if simple == policy else evaluator.evaluate(simple)[0])
    except Refusal:
        warnings = (*warnings, _NO_BASELINES)
    return Solution(policy, metrics, method, converged, baselines, warnings)


def _limits_at(problem: Problem, costs: Floats) -> Floats:
    """The largest damage from which the next period's expected cost of failure is at most each of `costs`."""
    levels = np.minimum(-np.log(costs / (problem.unplanned - problem.planned)), 1e300)
    room = np.where(levels > 0, problem.increment.inverse(np.where(levels > 0, levels, 1.0)), 0.0)
    return np.maximum(problem.threshold - room, 0.0)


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


def _baseline_policies(evaluator: Evaluator, criterion: Criterion) -> dict[str, Policy]:
    """The baselines by name. Neither needs the damage to be measured."""
    threshold = evaluator.problem.threshold
    run_to_failure = Policy([threshold])
    rates = evaluator.coarse_cycle(run_to_failure).rates_by_age(evaluator.problem)[criterion]
    age = int(np.argmax(rates <= rates.min() * (1 + _TOLERANCE))) + 1
    return {"run_to_failure": run_to_failure, "fixed_age": Policy([threshold] * (age - 1) + [0.0])}
