"""Monte Carlo of test campaigns. It shares no formula with `evaluate`, and so checks it."""

import numpy as np

from engine.core import Deadline, Floats
from engine.models.release.problem import Metrics, Policy, Problem
from engine.numerics.monte_carlo import Estimate, average

_DRAWS_PER_BLOCK = 1_000_000  # runs × faults held in memory at once


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The mean of each metric over `runs` campaigns, with its standard error."""
    faults = problem.rates.size

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        """A fault is missed a geometric number of times, so the time to find it is gamma. Arrays are [run, fault]."""
        misses = np.floor(np.log1p(-generator.random((count, faults))) / np.log1p(-problem.sensitivity))
        times = np.sort(generator.standard_gamma(misses + 1) / problem.rates, axis=1)
        found = (times < policy.time).sum(axis=1).astype(float)
        return {
            "expected_found": found,
            "expected_remaining": faults - found,
            "expected_gain": found * problem.saving - problem.testing * policy.time,
            "expected_time_to_find": times,
        }

    return average(draw, runs, seed, deadline, block=max(2, _DRAWS_PER_BLOCK // faults)).estimate(Metrics)
