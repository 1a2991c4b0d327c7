"""A target on the availability or on the rate of inspection, with the count of inspections given or free.

One more inspection never lowers the best availability, so the fewest that meet a target are the root of a rising
function. The odds of being up are nearly linear in the count, so interpolating them takes few searches.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from engine.core import Deadline, Evaluated, Floats, Solution, Target
from engine.models.availability.evaluate import evaluate
from engine.models.availability.optimize import optimize
from engine.models.availability.problem import MAX_INSPECTIONS, Metrics, Policy, Problem
from engine.numerics.constrained_scalar import constrained_minimum

_SEARCH_SHARE = 0.5  # of the time left, for each count tried
_PERIODIC_MISSES = 12  # in a row, below a count that meets the target: equal gaps can do worse with one more
_PHASES = 16  # besides the knots, in the scan for the worst time of a single inspection
_AT_MOST_ALLOWED = f"The target allows more inspections than the {MAX_INSPECTIONS:,} that a cycle may hold."
_WASTED = "These inspections are placed badly on purpose, to keep the availability as low as the target asks."


def optimize_for_target(
    problem: Problem, inspections: int | None, cycle: float, target: Target, deadline: Deadline
) -> Solution[Policy, Metrics]:
    """The best schedule that meets the target.

    With `inspections` None it has the fewest that do, but under a highest rate of inspection the most.
    """
    if inspections is None and target.metric == "availability" and target.sign < 0:
        return target.finished(_fewest_inspections(problem, cycle, target, deadline), None)
    if inspections is None:
        count = _count_for_rate(cycle, target) if target.metric == "inspection_rate" else 0
        found = optimize(problem, count, cycle, deadline)
        is_capped = target.sign > 0 and target.is_met(Metrics(math.inf, (MAX_INSPECTIONS + 1) / cycle))
        return target.finished(replace(found, warnings=(_AT_MOST_ALLOWED,) * is_capped), None)
    found = free = optimize(problem, inspections, cycle, deadline)
    if not target.is_met(free.metrics) and target.metric == "availability" and target.sign > 0 and inspections:
        worse = _worsened(problem, free.policy, target, deadline)
        found = replace(free, policy=worse, metrics=evaluate(problem, worse), warnings=(_WASTED,))
    if not target.is_met(found.metrics):
        raise target.unreachable(target.value(found.metrics), 'leave out "inspections" and "interval"')
    return target.finished(found, free)


def _count_for_rate(cycle: float, target: Target) -> int:
    """The count nearest to the limit on its right side, or else the nearest that there can be."""
    near = int(np.clip(round(target.limit * cycle), 0, MAX_INSPECTIONS))
    count = near if target.is_met(Metrics(0.0, near / cycle)) else near - target.sign
    return min(max(count, 0), MAX_INSPECTIONS)


def _fewest_inspections(
    problem: Problem, cycle: float, target: Target, deadline: Deadline
) -> Solution[Policy, Metrics]:
    """Or the most that there can be, if no count meets the target. `periodic` has the fewest equal gaps that do."""

    @cache
    def periodic(count: int) -> Evaluated[Policy, Metrics]:
        policy = Policy(tuple((np.arange(count) * cycle / max(count, 1)).tolist()), cycle)
        return Evaluated(policy, evaluate(problem, policy))

    solved: dict[int, Solution[Policy, Metrics]] = {}

    def best(count: int) -> Solution[Policy, Metrics]:
        if count not in solved:
            deadline.report(len(solved), len(solved) + 2)
            solved[count] = optimize(problem, count, cycle, deadline.share(_SEARCH_SHARE))
        return solved[count]

    if target.is_met(periodic(0).metrics):
        return best(0)
    enough = tried = _least_count(lambda count: periodic(count).metrics, 1, target, Deadline())
    while tried > max(enough - _PERIODIC_MISSES, 1) and target.is_met(periodic(enough).metrics):
        tried -= 1
        enough = tried if target.is_met(periodic(tried).metrics) else enough
    found = best(_least_count(lambda count: best(count).metrics, enough, target, deadline))
    fewer = solved.get(len(found.policy.times) - 1)
    is_fewest = len(found.policy.times) == 1 or (fewer is not None and fewer.converged)
    baselines = {**found.baselines, "periodic": periodic(enough)}
    return replace(found, converged=found.converged and is_fewest, baselines=baselines)


def _least_count(metrics_of: Callable[[int], Metrics], guess: int, target: Target, deadline: Deadline) -> int:
    """A count that meets the target while one fewer does not, unless time runs out; `MAX_INSPECTIONS` if none does."""

    def odds(availability: float) -> float:
        return availability / max(1 - availability, 1e-17)

    missed, met, count, last, widths = 0, MAX_INSPECTIONS + 1, guess, (0, 0.0), [math.inf] * 3
    while True:
        metrics = metrics_of(count)
        missed, met = (missed, count) if target.is_met(metrics) else (count, met)
        if met - missed == 1 or deadline.expired:
            return min(met, MAX_INSPECTIONS)
        widths.append(met - missed if missed and met <= MAX_INSPECTIONS else math.inf)
        slope = (odds(metrics.availability) - last[1]) / (count - last[0])
        last = count, odds(metrics.availability)
        if slope > 0 and widths[-1] <= widths[-4] / 2:
            estimate = count + (odds(target.limit) - last[1]) / slope
        else:  # the secant stalls
            estimate = min((missed + met) / 2, 2 * count)
        count = math.ceil(min(max(estimate, missed + 1, count / 4), met - 1))


def _worsened(problem: Problem, best: Policy, target: Target, deadline: Deadline) -> Policy:
    """The schedule drawn together, as far as the target needs, to the time at which a single inspection does worst."""

    def measure(times: Floats) -> tuple[float, float]:
        metrics = evaluate(problem, policy_at(times))
        return -metrics.availability, target.excess(metrics)

    def policy_at(times: Floats) -> Policy:
        return Policy(tuple(np.sort(times % best.cycle).tolist()), best.cycle)

    phases = np.union1d(problem.edges, np.linspace(0, problem.period, _PHASES + 1))
    worst = constrained_minimum(lambda phase: (-measure(np.array([phase]))[0], 0.0), phases, deadline).x
    times = np.array(best.times)
    share = constrained_minimum(lambda x: measure(x * times + (1 - x) * worst), np.array([0.0, 1.0]), deadline).x
    return policy_at(share * times + (1 - share) * worst)
