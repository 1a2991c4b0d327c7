"""The best limits under each criterion, and the simple policies to compare them with."""

import math

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.solution import Evaluated, Solution
from engine.models.damage.evaluate import Pricer
from engine.models.damage.problem import MAX_PERIODS, Metrics, Objective, Policy, Problem

_FEWEST_LIMITS = 10
_MAX_STEPS = 60
_SETTLED = 1e-9
_NO_BASELINES = "Some baselines are left out, because their cycles are too long to follow within the limits."


def optimize(problem: Problem, objective: Objective, deadline: Deadline) -> Solution[Policy, Metrics]:
    pricer, converged = Pricer(problem, deadline), True
    if problem.unplanned <= problem.planned:
        policy, method = Policy([problem.threshold]), "no planned replacement can pay"
    elif objective == "cycle_cost_rate":
        policy, method = _limits_by_period(pricer), "closed form"
    else:
        (policy, converged), method = _one_limit(pricer), "Dinkelbach's iteration"
    deadline.report(1, 3)
    pricing = pricer.price(policy)
    deadline.report(2, 3)
    best, warnings = Evaluated(policy, pricing.metrics), pricing.warnings
    baselines: dict[str, Evaluated[Policy, Metrics]] = {}
    try:
        for name, simple in _simple_policies(pricer, objective).items():
            baselines[name] = best if simple == policy else Evaluated(simple, pricer.price(simple).metrics)
    except Refusal:
        warnings = (*warnings, _NO_BASELINES)
    return Solution(best.policy, best.metrics, method, converged, baselines, warnings)


def _limits_at(problem: Problem, costs: Floats) -> Floats:
    """The most damage from which the next period's expected cost of failure is no more than each of `costs`."""
    levels = np.minimum(-np.log(costs / (problem.unplanned - problem.planned)), 1e300)
    room = np.where(levels > 0, problem.increment.inverse(np.where(levels > 0, levels, 1.0)), 0.0)
    return np.maximum(problem.threshold - room, 0.0)


def _limits_by_period(pricer: Pricer) -> Policy:
    """One for every period that a unit can reach."""
    problem = pricer.problem
    most = math.ceil(min(2 * problem.periods_to_reach(problem.threshold) + _FEWEST_LIMITS, MAX_PERIODS))
    limits = _limits_at(problem, problem.planned / np.arange(1, most + 1)).tolist()
    reached = pricer.course(Policy(limits)).begun.size
    needed = limits.index(limits[min(reached, most) - 1]) + 1
    return Policy(limits[: max(needed, _FEWEST_LIMITS)])


def _one_limit(pricer: Pricer) -> tuple[Policy, bool]:
    """Starts from a rate that no policy can beat by much; from the first price on, the rate can only fall."""
    problem = pricer.problem

    def policy_for(rate: float) -> Policy:
        return Policy(_limits_at(problem, np.array([rate])).tolist())

    policy, rate = policy_for(problem.planned / problem.periods_to_reach(problem.threshold)), math.inf
    for _ in range(_MAX_STEPS):
        previous, rate = rate, pricer.course(policy).metrics(problem).cost_rate
        tried, policy = policy, policy_for(rate)
        if policy == tried:
            return policy, True
        if rate > previous * (1 - _SETTLED):
            return policy_for(pricer.price(policy).metrics.cost_rate), True
    return policy, False


def _simple_policies(pricer: Pricer, objective: Objective) -> dict[str, Policy]:
    """Neither needs the damage to be measured."""
    threshold = pricer.problem.threshold
    run_to_failure = Policy([threshold])
    rates = pricer.course(run_to_failure).rates_by_age(pricer.problem)[objective]
    age = int(np.argmax(rates <= rates.min() * (1 + _SETTLED))) + 1
    return {"run_to_failure": run_to_failure, "fixed_age": Policy([threshold] * (age - 1) + [0.0])}
