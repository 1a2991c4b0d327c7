from engine.models.lot_sampling.evaluate import evaluate
from engine.models.lot_sampling.problem import Metrics, Policy, Problem

from engine.core import Evaluated, Solution

LOT_SIZE = 100


def optimize(problem: Problem) -> Solution[Policy, Metrics]:
    every = [Evaluated(Policy(size), evaluate(problem, Policy(size))) for size in range(LOT_SIZE + 1)]
    best = max(every, key=lambda each: each.metrics.expected_saving)
    baselines = {"whole_lot": every[LOT_SIZE], "ten_items": every[10]}
    return Solution(best.policy, best.metrics, "enumeration", baselines=baselines)
