"""The best schedule of any form that meets the target on steps or open days."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.allowed_times import AllowedTimes
from engine.search.discrete import fits_a_path, path_through
from engine.search.grids import resampled
from engine.search.newton import refine
from engine.search.state import Candidate, SearchState, best_of
from engine.search.targets.best_first import BestFirst, every_schedule, free_neighbours
from engine.search.targets.constraint import under_target
from engine.search.targets.multiplier import Seed, seeds_near
from engine.search.targets.problem import ConstrainedProblem
from engine.search.targets.relaxation import relaxed


def best_on_allowed_times(
    state: SearchState, problem: ConstrainedProblem, free: Candidate, others: Sequence[Candidate], tolerance: float
) -> Candidate:
    """The best schedule of any form on the allowed times, given the best at any times."""
    state, anywhere = state.minimising(problem.parts), under_target(relaxed(state), problem, free.multiplier)
    allowed, multiplier = AllowedTimes.of(state), free.multiplier or abs(free.value) / problem.scale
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
    if search.best.value > good_enough and search.best is best:
        search.explore(known, multiplier, good_enough)
    if search.best.value > free.value + tuning.PLAN_TOLERANCE * abs(free.value):  # the allowed times matter
        seeds, multiplier = _paths_around_target(allowed, problem, multiplier, search.best.times)
        for seed in seeds:
            search.explore([seed.times], multiplier, good_enough)
    return search.best


def _paths_around_target(
    allowed: AllowedTimes, problem: ConstrainedProblem, multiplier: float, near: Floats
) -> tuple[list[Seed], float]:
    """Shortest paths through all the allowed times or, if they are many, through those of a grid and of `near`."""
    state, indices = allowed.state, np.arange(allowed.size)
    if allowed.size > (tuning.MAX_RANKING_GRID if state.breadth.is_thorough else tuning.TRIAL_PLACES):
        indices = np.unique(allowed.indices(np.append(state.objective.grid(tuning.TRIAL_PLACES), near)))
    if not fits_a_path(state, indices.size):
        return [], multiplier

    def path(weighted: SearchState) -> Floats:
        found = path_through(replace(allowed, state=weighted), indices)
        return found[0].times if found else near

    seeds, multiplier = seeds_near(state, problem, multiplier, path)
    return [each for each in seeds if each.times is not near], multiplier
