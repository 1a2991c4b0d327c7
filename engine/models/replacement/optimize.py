"""The best replacement age and, for hidden failures, the best inspection interval."""

import math
from dataclasses import replace

import numpy as np

from engine.core import Deadline, Evaluated, Refusal, Solution
from engine.models.replacement import weibull
from engine.models.replacement.age_scan import best_age
from engine.models.replacement.evaluate import evaluate
from engine.models.replacement.interval_scan import IntervalScan
from engine.models.replacement.problem import MAX_TIME, MIN_SAVING, MIN_TIME, Metrics, Policy, Problem

_SCAN_SHARE = 0.8  # of the time left; the rest is for evaluating what the scan finds
_NO_DEADLINE = Deadline()
_DO_NOTHING = Policy()

_FIX_THE_INTERVAL = 'fix the interval with "search": {"interval": …}'
_FREE_REPLACEMENT = "a planned replacement that costs nothing could be made at every instant: give a cost above 0"
_NO_BEST_INTERVAL = (
    "the lifetime's mean is infinite, so the long-run cost keeps falling as the interval grows: "
    f'{_FIX_THE_INTERVAL}, or give a lifetime that is sure to end ("upper", and no "lifetime_risk")'
)
_INFINITE_MEAN = (
    "The lifetime's mean is infinite: sooner or later a unit goes in that lasts practically for ever, so failures "
    'cost nothing in the long run. To plan for the units that do fail, bound the lifetime with "upper" and leave '
    'out "lifetime_risk".'
)


def optimize(
    problem: Problem, interval: float | None = None, deadline: Deadline = _NO_DEADLINE
) -> Solution[Policy, Metrics]:
    """The policy with the lowest cost rate. With hidden failures, `interval` fixes the time between inspections."""
    return _hidden(problem, interval, deadline) if problem.hidden else _evident(problem)


def _evaluated(problem: Problem, policy: Policy) -> Evaluated[Policy, Metrics]:
    return Evaluated(policy, evaluate(problem, policy))


def _cheapest(best: Evaluated[Policy, Metrics], *others: Evaluated[Policy, Metrics]) -> Evaluated[Policy, Metrics]:
    """A later policy must save `MIN_SAVING` to be preferred, so list the simplest first."""
    for other in others:
        if other.metrics.cost_rate < best.metrics.cost_rate * (1 - MIN_SAVING):
            best = other
    return best


def _evident(problem: Problem) -> Solution[Policy, Metrics]:
    planned, unplanned = problem.costs.planned, problem.costs.unplanned
    best = never = _evaluated(problem, _DO_NOTHING)
    method = "no planned replacement can pay"
    if planned is not None and planned < unplanned and never.metrics.cost_rate > 0:
        if planned == 0:
            raise Refusal("/costs/planned", f"{_FREE_REPLACEMENT}, or leave this out to replace only on failure")
        if lifetime := weibull.as_increasing_weibull(problem.lifetime):
            age, method = weibull.stationary_age(lifetime, planned / (unplanned - planned)), "Newton on the closed form"
        else:
            age, method = best_age(problem, planned, never.metrics.cost_rate), "scan of every local minimum"
        best = _cheapest(never, _evaluated(problem, Policy(age)))
    warnings = (_INFINITE_MEAN,) if best.metrics.expected_cycle is None else ()
    return Solution(best.policy, best.metrics, method, True, {"run_to_failure": never}, warnings)


def _hidden(problem: Problem, interval: float | None, deadline: Deadline) -> Solution[Policy, Metrics]:
    scan = IntervalScan(problem, deadline.share(_SCAN_SHARE, (0, 1)))
    if interval is not None:
        scan.add(np.array([interval]))
        never, *others = (_evaluated(problem, policy) for policy in scan.best_policies())
        baselines, method = {"run_to_failure": never}, "scan of every multiple of the interval"
    else:
        baselines, others = {"none": _evaluated(problem, _DO_NOTHING)}, []
        method, max_rate = "refined scan of intervals, each at its best age", baselines["none"].metrics.cost_rate
        if max_rate > 0:
            if problem.panels.mean == math.inf and problem.specificity == 1 and problem.costs.inspection > 0:
                raise Refusal("/search/interval", _NO_BEST_INTERVAL)
            scan.search(*_interval_range(problem, max_rate), max_rate)
            found = [_evaluated(problem, policy) for policy in scan.best_policies()]
            simple, others = zip(("run_to_failure", "no_inspection"), found, strict=False), found[2:]
            # One that loses to doing nothing has no best interval, only the longest that was tried.
            baselines |= {name: each for name, each in simple if each.metrics.cost_rate < max_rate}
    best = _cheapest(*baselines.values(), *others)
    if interval is None and scan.finished and best.metrics.cost_rate > 0:
        _check_attained(problem, best.metrics.cost_rate)
    return Solution(best.policy, best.metrics, method, scan.finished, baselines, _hidden_warnings(problem, best))


def _hidden_warnings(problem: Problem, best: Evaluated[Policy, Metrics]) -> tuple[str, ...]:
    metrics, does_nothing = best.metrics, best.policy == _DO_NOTHING
    found = [_INFINITE_MEAN] if metrics.expected_cycle is None and not does_nothing else []
    if problem.costs.downtime == 0 and metrics.availability < 1 - 1e-12:
        effect = (
            "it is cheapest never to inspect and to leave a failed unit as it is"
            if does_nothing
            else f"the answer ignores that the unit lies failed for {100 * (1 - metrics.availability):.3g}% of the time"
        )
        found.append(f"The downtime cost is zero, so {effect}. Set costs.downtime if a hidden failure does harm.")
    elif does_nothing and metrics.availability < 1:
        found.append("Downtime costs less than keeping the unit working, so a failed unit is left as it is for ever.")
    return tuple(found)


def _cost_per_inspection(problem: Problem) -> float:
    """The mean cost of inspecting a working unit, false alarms included."""
    return problem.costs.inspection + (1 - problem.specificity) * problem.costs.unplanned


def _interval_range(problem: Problem, max_rate: float) -> tuple[float, float]:
    """The intervals to scan. Each ends in an inspection or a replacement, whose cost alone rules out short ones."""
    panels, planned = problem.panels, problem.costs.planned
    if planned == 0:
        raise Refusal("/costs/planned", f"{_FREE_REPLACEMENT}, leave this out, or {_FIX_THE_INTERVAL}")
    early = problem.lifetime.quantile(0.01 * (1 - panels.never_fails))
    shortest = min(_cost_per_inspection(problem) / max_rate or 1e-6 * early, (planned or math.inf) / max_rate)
    longest = min(max(2 * float(panels.reached_edges[-1]), 4 * MIN_TIME), MAX_TIME)
    return min(max(shortest, MIN_TIME), longest / 4), longest


def _check_attained(problem: Problem, best_rate: float) -> None:
    """Refuses a problem whose cost keeps falling as the interval goes to 0 or to infinity."""
    if _cost_per_inspection(problem) == 0:
        evident_rate = _evident(replace(problem, hidden=False)).metrics.cost_rate
        if best_rate > evident_rate * (1 + 1e-12):
            raise Refusal(
                "/costs/inspection",
                "inspections that cost nothing are best made all the time: give a cost above 0, "
                f'use "failures": "evident", or {_FIX_THE_INTERVAL}',
            )
    if problem.panels.mean == math.inf:
        lasting, passing = problem.panels.never_fails, problem.specificity
        unavailable = (1 - lasting) * (1 - passing) / (1 - passing + lasting * passing) if passing < 1 else 0.0
        if best_rate * (1 - MIN_SAVING) > problem.costs.downtime * unavailable:
            raise Refusal("/search/interval", _NO_BEST_INTERVAL)
