import numpy as np
from engine.models.lot_sampling.problem import Metrics, Policy, Problem

from engine.core import Deadline, Floats
from engine.numerics.monte_carlo import Estimate, average


def simulate(problem: Problem, policy: Policy, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        rejected = 1.0 * (generator.binomial(policy.sample_size, problem.defective_share, count) > 0)
        saving = problem.loss * rejected - problem.test_cost * policy.sample_size
        return {"expected_saving": saving, "rejection_probability": rejected}

    return average(draw, runs, seed, deadline).estimate(Metrics)
