"""The search with its form and its steps relaxed, and the search for the best value of the metric alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.best import best_times
from engine.search.free import best_free
from engine.search.grids import resampled
from engine.search.newton import refine
from engine.search.state import Candidate, SearchState
from engine.search.targets.constraint import under_target
from engine.search.targets.multiplier import seeds_around_target
from engine.search.targets.problem import ConstrainedProblem, is_feasible

_BISECTIONS = 7
_COUNTS_TRIED = 40  # falling, until the allowed times have room for one


def relaxed(state: SearchState) -> SearchState:
    """The same search at any times, and no closer than the allowed ones."""
    if not state.constraints.is_discrete:
        return state
    limits = replace(state.limits, min_gap=max(state.limits.min_gap, AllowedTimes.of(state).step))
    return replace(state, limits=limits, constraints=replace(state.constraints, step=None, allowed_times=None))


def relaxed_optimum(state: SearchState, problem: ConstrainedProblem) -> Candidate:
    """The best schedule of any form at any times; if none meets the target, the one that comes nearest.

    For a periodic search, a rough one will do.
    """
    is_only_a_start, state = state.constraints.periodic, relaxed(state)
    state = replace(state, constraints=replace(state.constraints, periodic=False))
    seeds, multiplier = seeds_around_target(state, problem)
    starts, constrained = [each.times for each in seeds], under_target(state, problem, multiplier)
    if seeds[0].excess > 0:
        nearest = constrained.evaluate(lowest_metric(state, problem, starts[0]))
        if not is_feasible(nearest):
            return nearest
        starts = [nearest.times]
    elif is_only_a_start:
        return problem.candidate(starts[0], seeds[0].loss, seeds[0].excess, multiplier)
    elif seeds[-1].excess > 0 and -seeds[0].excess > tuning.FAR_FROM_TARGET * problem.scale:
        starts += _between(state, problem, seeds[0].times, seeds[-1].times)
    return best_free(constrained, starts)


def _between(state: SearchState, problem: ConstrainedProblem, inside: Floats, outside: Floats) -> list[Floats]:
    """Starts near the target where the paths jump far across it, and may lie where nothing has a slope: one with all
    times moved part of the way, and one with only as many moved as the target allows."""
    if inside.size != outside.size:
        return []

    def last_inside(times: Callable[[float], Floats]) -> Floats:
        low, high = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if problem.measure(state, times(middle))[1] <= 0 else (low, middle)
        return times(low)

    def moved(shares: Floats | float) -> Floats:
        return state.limits.project(np.sort(inside + shares * (outside - inside)))

    order = np.arange(inside.size)[:: -1 if outside.sum() > inside.sum() else 1]
    return [last_inside(moved), last_inside(lambda share: moved((share * inside.size - order).clip(0, 1)))]


def lowest_metric(state: SearchState, problem: ConstrainedProblem, start: Floats) -> Floats:
    """The times that are best for the metric, or any that meet the target. `start` is good for the metric."""
    state = replace(state.minimising(problem.metric), deadline=state.deadline.share(tuning.LOWEST_SHARE))
    if (
        start.size > tuning.MANY_INSPECTIONS and not state.constraints.periodic
    ):  # to add and drop so many takes too long
        if not state.constraints.is_discrete:
            return refine(state, start, enough=problem.bound).times
        allowed = AllowedTimes.of(state)
        counts = np.geomspace(min(start.size, allowed.size), 2, _COUNTS_TRIED).round().astype(int)
        for count in counts if state.count is None else [start.size]:
            if (snapped := allowed.snap(resampled(start, count))) is not None:
                return snapped
    times = best_times(state, baseline=False).times
    return times[: times.size - state.window.pinned]
