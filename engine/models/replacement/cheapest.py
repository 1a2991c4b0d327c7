"""The cheapest replacement age and, for hidden failures, inspection interval, when there is no target."""

import math
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Evaluated, Refusal, Solution
from engine.models.replacement import weibull
from engine.models.replacement.age_scan import best_age
from engine.models.replacement.evaluate import evaluate
from engine.models.replacement.interval_scan import IntervalScan
from engine.models.replacement.problem import MAX_TIME, MIN_SAVING, MIN_TIME, Metrics, Policy, Problem
from engine.models.replacement.warnings import warnings_for

Candidate = Evaluated[Policy, Metrics]

SCAN_SHARE = 0.8  # of the time left; the rest is for evaluating what the scan finds
DO_NOTHING = Policy()

_FIX_THE_INTERVAL = 'fix the interval with "search": {"interval": …}'
_FREE_REPLACEMENT = "a planned replacement that costs nothing could be made at every instant: give a cost above 0"
FREE_INSPECTION = (
    "inspections that cost nothing are best made all the time: give a cost above 0, "
    f'use "failures": "evident", or {_FIX_THE_INTERVAL}'
)
_NO_BEST_INTERVAL = (
    "the lifetime's mean is infinite, so the long-run cost keeps falling as the interval grows: "
    f'{_FIX_THE_INTERVAL}, or give a lifetime that is sure to end ("upper", and no "lifetime_risk")'
)
_ENDLESS_REPAIRS = "a unit that is mended for ever fails so often that the cost is infinite: give this cost"


def evaluated(problem: Problem, policy: Policy) -> Candidate:
    return Evaluated(policy, evaluate(problem, policy))


def cheapest(problem: Problem, best: Candidate, *others: Candidate) -> Candidate:
    """A later policy must save `MIN_SAVING` to be preferred, so list the simplest first."""
    for other in others:
        if problem.loss(other.metrics) < problem.loss(best.metrics) * (1 - MIN_SAVING):
            best = other
    return best


def cheapest_age(problem: Problem, max_age: float = math.inf) -> Solution[Policy, Metrics]:
    """The optimum with evident failures. A finite `max_age` needs a planned cost."""
    planned, is_limited = problem.costs.planned, max_age < math.inf
    best = latest = evaluated(problem, Policy(max_age) if is_limited else DO_NOTHING)
    method, max_rate = "no planned replacement can pay", problem.loss(latest.metrics)
    if planned is not None and problem.failure_penalty > 0 and max_rate > 0:
        if planned == 0:
            raise Refusal("/costs/planned", f"{_FREE_REPLACEMENT}, or leave this out to replace only on failure")
        age, method = _best_age(problem, planned, max_rate, max_age)
        best = cheapest(problem, latest, evaluated(problem, Policy(age))) if age and age < max_age else latest
    elif is_limited:
        method = "no earlier replacement can pay"
    if best.metrics.cost_rate == math.inf:
        raise Refusal("/costs/planned", _ENDLESS_REPAIRS)
    baselines = {} if is_limited or max_rate == math.inf else {"run_to_failure": latest}
    warnings = warnings_for(problem, best.policy, best.metrics) if best.metrics.expected_cycle is None else ()
    return Solution(best.policy, best.metrics, method, True, baselines, warnings)


def _best_age(problem: Problem, planned: float, max_rate: float, max_age: float) -> tuple[float | None, str]:
    """The best finite age, which may lie beyond `max_age`, and the method."""
    lifetime = None if problem.discount_rate else weibull.as_increasing_weibull(problem.lifetime)
    if lifetime and problem.minimal_repair:
        return weibull.minimal_repair_age(lifetime, planned / problem.failure_penalty), "closed form"
    if lifetime:
        return weibull.stationary_age(lifetime, planned / problem.failure_penalty), "Newton on the closed form"
    if max_rate == math.inf:
        early = min(problem.early_age, max_age)
        if (max_rate := problem.loss(evaluate(problem, Policy(early)))) == 0:
            return early, "scan of every local minimum"
    return best_age(problem, planned, max_rate, max_age), "scan of every local minimum"


def cheapest_inspection(
    problem: Problem, interval: float | None, max_interval: float, deadline: Deadline
) -> Solution[Policy, Metrics]:
    """The optimum with hidden failures, at this `interval` or at the best one up to `max_interval`."""
    scan, loss = IntervalScan(problem, deadline.share(SCAN_SHARE, (0, 1))), problem.loss
    method = "refined scan of intervals, each at its best age"
    if interval is not None:
        scan.add(np.array([interval]))
        never, *others = (evaluated(problem, policy) for policy in scan.best_policies())
        baselines, method = {"run_to_failure": never}, "scan of every multiple of the interval"
    elif max_interval < math.inf:
        scan.add(np.array([max_interval]))
        if scan.rates.min() > 0:
            max_rate = 2 * float(scan.rates[scan.curves].max())
            _check_replacement_costs(problem)
            scan.search(min(shortest_interval(problem, max_rate), max_interval / 4), max_interval, max_rate)
        found = [evaluated(problem, policy) for policy in scan.best_policies()]
        baselines, others = dict(zip(("run_to_failure", "no_inspection"), found, strict=False)), found[2:]
    else:
        baselines, others = {"none": evaluated(problem, DO_NOTHING)}, []
        if (max_rate := loss(baselines["none"].metrics)) > 0:
            if problem.panels.mean == math.inf and problem.specificity == 1 and problem.costs.inspection > 0:
                raise Refusal("/search/interval", _NO_BEST_INTERVAL)
            _check_replacement_costs(problem)
            longest = longest_interval(problem)
            scan.search(min(shortest_interval(problem, max_rate), longest / 4), longest, max_rate)
            found = [evaluated(problem, policy) for policy in scan.best_policies()]
            simple, others = zip(("run_to_failure", "no_inspection"), found, strict=False), found[2:]
            # One that loses to doing nothing has no best interval, only the longest that was tried.
            baselines |= {name: each for name, each in simple if loss(each.metrics) < max_rate}
    best = cheapest(problem, *baselines.values(), *others)
    if interval is None and scan.finished and loss(best.metrics) > 0:
        _check_attained(problem, loss(best.metrics), max_interval)
    warnings = warnings_for(problem, best.policy, best.metrics, is_binding=best.policy.interval == max_interval)
    return Solution(best.policy, best.metrics, method, scan.finished, baselines, warnings)


def cost_per_inspection(problem: Problem) -> float:
    """The least mean cost of an inspection, with the replacement that a positive test brings."""
    return problem.costs.inspection + min(1 - problem.specificity, problem.sensitivity) * problem.costs.unplanned


def shortest_interval(problem: Problem, max_rate: float) -> float:
    """Each interval ends in an inspection or a replacement, whose cost alone puts shorter ones above `max_rate`."""
    costs = (cost_per_inspection(problem), math.inf if problem.costs.planned is None else problem.costs.planned)
    return max(min(problem.period_costing(cost, max_rate) or 1e-6 * problem.early_age for cost in costs), MIN_TIME)


def longest_interval(problem: Problem) -> float:
    """Beyond this, the cost rate only moves steadily towards its limit."""
    return min(max(2 * float(problem.panels.reached_edges[-1]), 4 * MIN_TIME), MAX_TIME)


def _check_replacement_costs(problem: Problem) -> None:
    if problem.costs.planned == 0:
        raise Refusal("/costs/planned", f"{_FREE_REPLACEMENT}, leave this out, or {_FIX_THE_INTERVAL}")


def _check_attained(problem: Problem, best_rate: float, max_interval: float) -> None:
    """Refuses a problem whose cost keeps falling as the interval goes to 0 or to infinity."""
    if cost_per_inspection(problem) == 0:
        evident_rate = problem.loss(cheapest_age(replace(problem, hidden=False)).metrics)
        if best_rate > evident_rate * (1 + 1e-12):
            raise Refusal("/costs/inspection", FREE_INSPECTION)
    if problem.panels.mean == math.inf == max_interval:
        lasting, alarm = problem.panels.never_fails, 1 - problem.specificity
        failed = (1 - lasting) * alarm
        unavailable = failed / (failed + lasting * problem.sensitivity) if alarm else 0.0
        if best_rate * (1 - MIN_SAVING) > problem.costs.downtime * unavailable:
            raise Refusal("/search/interval", _NO_BEST_INTERVAL)
