"""The best schedule of any form that meets the target on steps or open days."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.discrete import fits_a_path, path_through
from engine.search.grids import resampled
from engine.search.newton import refine
from engine.search.state import Candidate, SearchState, best_of
from engine.search.targets.best_first import BestFirst, every_schedule, free_neighbours
from engine.search.targets.constraint import under_target
from engine.search.targets.problem import ConstrainedProblem
from engine.search.targets.relaxation import relaxed


def best_on_allowed_times(
    state: SearchState, problem: ConstrainedProblem, free: Candidate, others: Sequence[Candidate], tolerance: float
) -> Candidate:
    """The best schedule of any form on the allowed times, given the best at any times."""
    state, anywhere = state.minimising(problem.parts), under_target(relaxed(state), problem, free.multiplier)
    allowed, multiplier = AllowedTimes.of(state), free.multiplier
    known = [each.times for each in others] + [np.empty(0)] * (not state.count and state.limits.may_be_empty)
    best = best_of(Candidate(free.times, math.inf), *map(anywhere.evaluate, known))
    if state.count == 0 or not state.limits.counts or not allowed.size:
        return best
    if (enumerated := every_schedule(allowed, problem)) is not None:
        return best_of(best, replace(enumerated, multiplier=multiplier))
    search = BestFirst(allowed, problem, free_neighbours, is_quick=bool(tolerance))
    search.best, good_enough = best, free.value + max(tolerance, tuning.DISCRETE_GAP) * abs(free.value)

    def explore(near: Candidate) -> None:
        if (snapped := allowed.snap(near.times)) is not None:
            search.explore([snapped], max(near.multiplier, multiplier / 2), good_enough)

    explore(free)
    for sign in (1, -1) if state.count is None and free.times.size else ():
        near = free
        for _ in range(tuning.DISCRETE_COUNTS):
            if search.best.value <= good_enough or not state.limits.allows_count(count := near.times.size + sign):
                break
            if (near := refine(anywhere, resampled(near.times, count), search.best.value)).value >= search.best.value:
                break
            explore(near)
    is_coarse = allowed.size <= tuning.TRIAL_PLACES
    if (
        search.best.value > good_enough
        and fits_a_path(state, allowed.size)
        and (is_coarse or state.breadth.is_thorough)
    ):
        for factor in tuning.PATH_MULTIPLIERS:
            weighted = replace(allowed, state=state.minimising(problem.lagrangian(factor * multiplier)))
            known += [each.times for each in path_through(weighted, np.arange(allowed.size))]
    return search.explore(known, multiplier, good_enough)
