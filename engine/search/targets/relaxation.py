"""The search with its form and its steps relaxed, and the search for the best value of the metric alone."""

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
    return best_free(constrained, starts)


def lowest_metric(state: SearchState, problem: ConstrainedProblem, start: Floats) -> Floats:
    """The times that are best for the metric, or any that meet the target. `start` is good for the metric."""
    state = replace(state.minimising(problem.metric), deadline=state.deadline.share(tuning.LOWEST_SHARE))
    is_relaxed = not (state.constraints.periodic or state.constraints.is_discrete)
    if is_relaxed and state.count is None and start.size > tuning.MANY_INSPECTIONS:  # its count was doubled already
        return refine(state, start, enough=problem.bound).times
    if state.constraints.is_discrete and not state.constraints.periodic and start.size > tuning.MANY_INSPECTIONS:
        allowed = AllowedTimes.of(state)
        counts = np.geomspace(min(start.size, allowed.size), 2, 40).astype(int) if state.count is None else [start.size]
        if (
            snapped := next((each for n in counts if (each := allowed.snap(resampled(start, n))) is not None), None)
        ) is not None:
            return snapped
    times = best_times(state, baseline=False).times
    return times[: times.size - state.window.pinned]
