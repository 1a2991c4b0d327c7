"""The metrics of a given release time, in closed form."""

import numpy as np

from engine.models.release.problem import Metrics, Policy, Problem


def evaluate(problem: Problem, policy: Policy) -> Metrics:
    """The expected faults found and left at the release, and the expected gain over releasing at once."""
    exposures = problem.finding_rates * policy.time
    found = float(-np.expm1(-exposures).sum()) + 0.0  # adding 0 turns −0 into 0
    gain = problem.saving * found - problem.testing * policy.time + 0.0
    return Metrics(found, float(np.exp(-exposures).sum()), gain, problem.times_to_find)
