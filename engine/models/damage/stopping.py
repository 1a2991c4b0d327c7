"""The limits that minimise a weighted sum of a cycle's failure probability, its length and its cost per period.

Going on for one more period from damage x after period m gains reward_m − slope_m·S(L − x). If the limits at which that
is 0 never rise with m, a unit that is past one is past all later ones, and they are optimal. Otherwise going on also
has the value of the later periods, which backward induction adds.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.core import Floats
from engine.models.damage.evaluate import Evaluator
from engine.models.damage.grid import IncrementGrid
from engine.models.damage.problem import MAX_PERIODS, Policy, Problem

_MIN_CELLS, _MAX_CELLS, _CELLS_PER_INCREMENT = 1_024, 4_096, 16  # of the grid for backward induction
_MIN_CELLS_PER_INCREMENT = 2  # with fewer, cycles are so long that the limits hardly rise from one period to the next


class Weights(NamedTuple):
    failure_probability: float
    expected_cycle: float
    cycle_cost_rate: float


def limits_for_risk(problem: Problem, risks: Floats) -> Floats:
    """The largest damage from which the probability of failing in the next period is at most each of `risks`."""
    levels = np.minimum(-np.log(risks), 1e300)
    room = np.where(levels > 0, problem.increment.inverse(np.where(levels > 0, levels, 1.0)), 0.0)
    return np.maximum(problem.threshold - room, 0.0)


def best_limits(evaluator: Evaluator, weights: Weights) -> tuple[Policy, bool]:
    """The limits, and whether they are the best of all rules. They are not if that rule replaces the least worn."""
    problem = evaluator.problem
    count = math.ceil(min(problem.periods_to_reach(problem.threshold), MAX_PERIODS))
    periods = np.arange(1.0, count + 1)
    slopes = weights.failure_probability + weights.cycle_cost_rate * (problem.unplanned - problem.planned) / (
        periods + 1
    )
    rewards = weights.cycle_cost_rate * problem.planned / (periods * (periods + 1)) - weights.expected_cycle
    risks, place = np.unique(np.where(slopes > 0, np.maximum(rewards / slopes, 0.0), 1.0), return_inverse=True)
    limits = np.where(rewards < 0, 0.0, limits_for_risk(problem, risks)[place])
    is_optimal = not ((rewards < 0) & (slopes < rewards)).any()
    if not is_optimal or (np.diff(limits) > 0).any():
        per_increment = problem.moments[0] / problem.threshold
        cells = int(np.clip(_CELLS_PER_INCREMENT / max(per_increment, 1e-9), _MIN_CELLS, _MAX_CELLS))
        if cells * per_increment >= _MIN_CELLS_PER_INCREMENT:
            limits, is_optimal = _backward_induction(evaluator.grid(cells), rewards, slopes, limits)
    return policy_of(limits), is_optimal


def policy_of(limits: Floats) -> Policy:
    """Without the limits after a 0, which no unit reaches, or repeats of the last."""
    limits = limits[: int(limits.argmin()) + 1] if limits.min() <= 0 else limits
    changes = np.flatnonzero(np.diff(limits))
    return Policy(limits[: changes[-1] + 2 if changes.size else 1].tolist())


def _backward_induction(grid: IncrementGrid, rewards: Floats, slopes: Floats, at_least: Floats) -> tuple[Floats, bool]:
    """The limits by period, and whether nothing is gained by going on above one or by replacing below it."""
    cells, kernel = grid.cells, grid.from_cell
    edges = np.linspace(0.0, grid.problem.threshold, cells + 1)
    risks = grid.failure_between(edges[:-1], edges[1:])
    passes = grid.problem.specificity.at(edges[:-1] + grid.width / 2)
    transform = np.fft.rfft(np.pad(kernel.masses, (kernel.first, 0)), 2 * cells).conj()
    limits, values, is_optimal = at_least.copy(), np.zeros(cells), True
    for index in reversed(range(limits.size)):
        noise = 1e-12 * (abs(rewards[index]) + abs(slopes[index]) + np.abs(values).max())
        later = np.fft.irfft(np.fft.rfft(values, 2 * cells) * transform)[:cells]
        gains = rewards[index] - slopes[index] * risks + later
        cut = int(np.append(0.0, (gains + noise).cumsum()).argmax())
        is_optimal &= not (gains[:cut] < -noise).any() and not (gains[cut:] > noise).any()
        if cut == cells:
            limits[index] = edges[-1]
        elif cut and abs(later[cut]) > noise:
            share = np.clip(gains[cut - 1] / (gains[cut - 1] - gains[cut]), 0.0, 1.0)
            limits[index] = max(limits[index], edges[cut] + (share - 0.5) * grid.width)
        values = passes * gains * (np.arange(cells) < cut)
    return limits, is_optimal
