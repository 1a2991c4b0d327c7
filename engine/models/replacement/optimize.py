"""The best inspection interval and replacement age for hidden failures."""

import math
from dataclasses import replace

import numpy as np

from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.solution import Evaluated, Solution
from engine.models.replacement import age_scan as evident
from engine.models.replacement import interval_sums as hidden
from engine.models.replacement.interval_scan import Scan
from engine.models.replacement.problem import ENDLESS_CYCLE, LONGEST, MIN_SAVING, SHORTEST, Metrics, Policy, Problem

_FIX_THE_INTERVAL = 'fix the interval with "search": {"interval": …}'


def optimize(problem: Problem, interval: float | None, deadline: Deadline) -> Solution[Policy, Metrics]:
    scan = Scan(problem, deadline.share(0.8, (0, 1)))

    def price(policy: Policy) -> Evaluated[Policy, Metrics]:
        return Evaluated(policy, hidden.evaluate(problem, policy))

    if interval is not None:
        scan.add(np.array([interval]))
        never, *aged = map(price, scan.best_policies())
        baselines, method = {"run_to_failure": never}, "scan of every multiple of the interval"
    else:
        baselines, aged, method = {"none": price(Policy())}, [], "refined scan of intervals, each at its best age"
        neglect = baselines["none"].metrics.cost_rate
        if neglect > 0:
            if problem.life.mean == math.inf and problem.specificity == 1 and problem.costs.inspection > 0:
                raise _no_longest_interval()
            scan.search(*_range(problem, neglect), ceiling=neglect)
            found = map(price, scan.best_policies())
            simple = {name: next(found, None) for name in ("run_to_failure", "no_inspection")}
            # One that loses to doing nothing has no best interval, only the longest that was tried.
            baselines |= {name: each for name, each in simple.items() if each and each.metrics.cost_rate < neglect}
            aged = list(found)

    best, *others = (*baselines.values(), *aged)
    for other in others:
        if other.metrics.cost_rate < best.metrics.cost_rate * (1 - MIN_SAVING):
            best = other
    if interval is None and scan.finished and best.metrics.cost_rate > 0:
        _check_attained(problem, best.metrics.cost_rate)
    return Solution(best.policy, best.metrics, method, scan.finished, baselines, warnings(problem, best))


def warnings(problem: Problem, priced: Evaluated[Policy, Metrics]) -> tuple[str, ...]:
    policy, metrics = priced.policy, priced.metrics
    is_neglected = policy == Policy()
    found = [ENDLESS_CYCLE] if metrics.expected_cycle is None and not is_neglected else []
    if problem.costs.downtime == 0 and metrics.availability < 1 - 1e-12:
        effect = (
            "it is cheapest never to look and to leave a failed unit as it is"
            if is_neglected
            else f"the answer ignores that the unit lies failed for {100 * (1 - metrics.availability):.3g}% of the time"
        )
        found.append(f"The downtime cost is zero, so {effect}. Set costs.downtime if a hidden failure does harm.")
    elif is_neglected and metrics.availability < 1:
        found.append("Downtime costs less than keeping the unit working, so a failed unit is left as it is for ever.")
    return tuple(found)


def _cost_of_a_check(problem: Problem) -> float:
    return problem.costs.inspection + (1 - problem.specificity) * problem.costs.unplanned


def _range(problem: Problem, ceiling: float) -> tuple[float, float]:
    """Every interval ends in a check or a planned replacement, whose cost alone rules out the short ones."""
    life, planned = problem.life, problem.costs.planned
    if planned == 0:
        raise Refusal(
            "/costs/planned",
            "a planned replacement that costs nothing could be made at every instant: give a cost above 0, "
            f"leave this out, or {_FIX_THE_INTERVAL}",
        )
    early = problem.lifetime.quantile(0.01 * (1 - life.never_fails))
    shortest = min(_cost_of_a_check(problem) / ceiling or 1e-6 * early, (planned or math.inf) / ceiling)
    longest = min(max(2 * float(life.lived_edges[-1]), 4 * SHORTEST), LONGEST)
    return min(max(shortest, SHORTEST), longest / 4), longest


def _check_attained(problem: Problem, best: float) -> None:
    """Refuses a problem whose cost keeps falling as the interval goes to 0 or to infinity."""
    if _cost_of_a_check(problem) == 0:
        watched = evident.optimize(replace(problem, hidden=False)).metrics.cost_rate
        if best > watched * (1 + 1e-12):
            raise Refusal(
                "/costs/inspection",
                "inspections that cost nothing are best made all the time: give a cost above 0, "
                f'use "failures": "evident", or {_FIX_THE_INTERVAL}',
            )
    if problem.life.mean == math.inf:
        lasting, passing = problem.life.never_fails, problem.specificity
        unavailable = (1 - lasting) * (1 - passing) / (1 - passing + lasting * passing) if passing < 1 else 0.0
        if best * (1 - MIN_SAVING) > problem.costs.downtime * unavailable:
            raise _no_longest_interval()


def _no_longest_interval() -> Refusal:
    return Refusal(
        "/search/interval",
        "the lifetime's mean is infinite, so the long-run cost keeps falling as the interval grows: "
        f'{_FIX_THE_INTERVAL}, or give a lifetime that is sure to end ("upper", and no "lifetime_risk")',
    )
