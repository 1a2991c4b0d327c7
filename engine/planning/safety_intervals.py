"""The intervals of a safety function's plan: the model's best, and others for when real dates miss the target."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from engine.core import Deadline, Solution
from engine.models import safety
from engine.models.safety import Metrics, Policy, Problem, Search
from engine.models.safety.criteria import Goal

Intervals = tuple[float, ...]
"""Over the problem's tests."""

# The shares by which an interval may change. To test over four times as often is for an engineer to decide.
_CHANGES = (0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.045, 0.06, 0.08, *(np.arange(2, 16) / 20).tolist())
_ROUNDING = 1e-7


@lru_cache(maxsize=256)
def _solved(problem: Problem, search: Search) -> list[Solution[Policy, Metrics]]:
    """Holds the solution once one has converged. A roster has many subjects with one problem."""
    return []


def best_intervals(problem: Problem, search: Search, deadline: Deadline) -> tuple[Intervals, bool]:
    """The model's optimum, and whether it converged. With no step, it is in whole days: `search.min_interval`."""
    known = _solved(problem, search)
    found = known[0] if known else safety.optimize(problem, search, deadline)
    known[:] = [found] * found.converged
    intervals, day = found.policy.in_order(problem), search.min_interval
    if search.step is None:
        days = np.ceil(intervals / day - _ROUNDING) if search.is_budget else np.floor(intervals / day + _ROUNDING)
        in_days = np.minimum(days, math.floor(search.max_interval / day + _ROUNDING)) * day
        intervals = np.where(intervals < problem.mission, in_days, intervals)
    return tuple(intervals.tolist()), found.converged


@lru_cache(maxsize=256)
def fallback_intervals(problem: Problem, search: Search, best: Intervals) -> list[Intervals]:
    """`best`, and then those with one interval or all changed towards the target, the least change in cost first."""
    goal, day = Goal.of(problem, search, Deadline()), search.min_interval
    unit = day if search.step is None else search.step * math.ceil(day / search.step - _ROUNDING)
    direction = 1 if search.is_budget or (goal.constraint.sign < 0 and "rate" not in search.target.metric) else -1

    def changed(interval: float, share: float) -> float:
        room = search.max_interval - interval if direction > 0 else interval - unit
        steps = min(max(round(share * interval / unit), 1), math.floor(room / unit + _ROUNDING))
        return interval + direction * max(steps, 0) * unit

    def variants() -> Iterator[Intervals]:
        for share in _CHANGES:
            others = tuple(changed(each, share) for each in best)
            yield others
            yield from ((*best[:test], others[test], *best[test + 1 :]) for test in range(len(best)))

    weights = goal.spending.weights
    return [best, *sorted(set(variants()) - {best}, key=lambda each: (-direction * (weights / each).sum(), each))]
