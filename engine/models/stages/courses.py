"""A fixed, evenly spread set of paths through the hidden phase, for estimates that only seed the search."""

import numpy as np

from engine.core.arrays import Floats
from engine.models.stages.problem import Problem

PATHS = 2048
LONGEST = 1e100  # stands for never


def exit_ages(problem: Problem, start: int) -> Floats:
    """By stage and path, the time from entering `start` until it is past that stage."""
    generator = np.random.default_rng(0)
    exits, now, place = np.zeros((problem.failed, PATHS)), np.zeros(PATHS), np.full(PATHS, start)
    for index in range(start, problem.failed):
        here = np.flatnonzero(place == index)
        here = here if index == start else generator.permutation(here)
        branches = problem.stages[index].branches
        cuts = np.round(np.cumsum([branch.probability for branch in branches])[:-1] * here.size).astype(int)
        for branch, members in zip(branches, np.split(here, cuts), strict=True):
            levels = -np.log1p(-(np.arange(members.size) + 0.5) / max(members.size, 1))
            now[members] = np.minimum(now[members] + branch.sojourn.inverse(levels), LONGEST)
            place[members] = branch.to
        exits[index] = now
    return exits
