"""The best policy, and the best one that keeps to a single interval."""

import math
from dataclasses import replace

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.solution import Evaluated, Solution
from engine.models.condition.evaluate import Course, Legs, course_of
from engine.models.condition.lagrangian import keeps, within_limit
from engine.models.condition.policy_iteration import TIE, Menu, Settled, iterate, least_work
from engine.models.condition.problem import Choices, Metrics, Policy, Problem


def optimize(problem: Problem, deadline: Deadline, max_mean_interval: float = math.inf) -> Solution[Policy, Metrics]:
    legs, menu, searching = Legs(problem), Menu(problem.repair), deadline.share(0.6)
    free = iterate(legs, menu, least_work(problem, menu), searching)
    if problem.deferred_repair:
        joined = _join_waits(problem, free.choices)
        free = replace(free, choices=joined, metrics=legs.follow(joined).metrics)
    deadline.report(1, 3)
    best = within_limit(legs, menu, free, max_mean_interval, searching)
    deadline.report(2, 3)
    periodic = _best_periodic(problem, free, max_mean_interval, deadline.share(0.8))

    baseline = periodic.choices.to_policy(replace(problem, deferred_repair=False))
    baseline_metrics = course_of(legs, baseline).metrics
    policy = baseline if baseline_metrics.cost_rate < best.cost_rate * (1 - 1e-9) else best.choices.to_policy(problem)
    course = course_of(legs, policy)
    limited = not keeps(free.metrics, max_mean_interval)
    warnings = [*course.warnings(), *_remarks(problem, Choices.of(problem, policy), course, limited)]
    if best.bound is not None and not best.proven:
        warnings.append(
            f"No policy within the limit costs less than {best.bound:.6g} per period. To reach that, part of the fleet "
            "must be kept in one set of grades and the rest in another; this policy treats every unit alike."
        )
    if not periodic.converged:
        warnings.append("The search for the best fixed interval stopped at its limit: a better baseline may exist.")
    method = "policy iteration" + (", with a Lagrange multiplier for the limit" if limited else "")
    baselines = {"periodic": Evaluated(baseline, baseline_metrics)}
    return Solution(policy, course.metrics, method, best.proven, baselines, tuple(warnings))


def _join_waits(problem: Problem, choices: Choices) -> Choices:
    """Waits in a row cost the same as one long wait, which is simpler to follow."""
    interval, waits = choices.interval.copy(), choices.restore == problem.failed
    for state in np.flatnonzero(waits)[::-1]:
        if waits[later := state + interval[state]]:
            interval[state] += interval[later]
    return Choices.certain(choices.restore, interval)


def _best_periodic(problem: Problem, free: Settled, limit: float, deadline: Deadline) -> Settled:
    """Failures are repaired at once. Intervals are tried in order of a floor on their cost, while one can still win."""
    longest = int(min(problem.max_interval, limit))
    legs = Legs(replace(problem, deferred_repair=False, downtime=problem.downtime[:longest]))
    floors = _floors(legs, free.values[: problem.failed + 1])
    restore = least_work(legs.problem, Menu(problem.repair)).restore
    best, converged = None, True
    while best is None or floors.min() < best.metrics.cost_rate * (1 - TIE):
        if best is not None and deadline.expired:
            return replace(best, converged=False)
        interval = longest - int(floors[::-1].argmin())
        start = Choices.certain(restore, np.full(len(restore), interval))
        found = iterate(legs, Menu(problem.repair, interval), start, deadline)
        restore, converged = found.choices.restore, converged and found.converged
        if best is None or found.metrics.cost_rate < best.metrics.cost_rate * (1 - TIE):
            best = found
        floors = np.maximum(floors, _floors(legs, found.values))
        floors[interval - 1] = np.inf
    return replace(best, converged=converged)


def _floors(legs: Legs, values: Floats) -> Floats:
    """Whatever the values, a policy spends on each leg at least the least by which one step can raise them."""
    after_repair = legs.inspection + legs.downtime + legs.ahead(values)
    entry_value = (values[:, None] - legs.problem.repair).max(axis=0)
    rise = (after_repair - entry_value[:, None]).min(axis=0) - TIE * np.abs(values).max()
    return np.asarray(np.maximum(rise, 0.0) / np.arange(1, legs.problem.max_interval + 1))


def _remarks(problem: Problem, choices: Choices, course: Course, limited: bool) -> list[str]:
    lasting = np.isin(choices.state, course.lasting_states())
    remarks = []
    if problem.max_interval > 1 and (choices.interval[lasting] == problem.max_interval).any():
        remarks.append(f'Some intervals are at "max_interval" ({problem.max_interval}): a longer one may cost less.')
    if (choices.restore[lasting] == problem.failed).any():
        remarks.append(
            "A failed unit is left waiting, since downtime costs less than running it: check the downtime cost."
            + (" The end of each wait counts as an inspection towards the limit." if limited else "")
        )
    return remarks
