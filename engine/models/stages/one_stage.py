"""Seeds for long schedules: the hidden stages merged into one, for which the search's pair costs are exact.

Each stay counts in proportion to −log q of its stage, which keeps the chance of slipping through many tests. The one
sensitivity is then chosen to keep the chance that a lone test finds it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from engine.core.arrays import Floats
from engine.models.stages.backward import Weights
from engine.models.stages.courses import LONGEST, PATHS, exit_ages
from engine.models.stages.problem import Branch, Problem
from engine.search.objective import PairCosts

_SUREST = 0.99
# Paths are pooled by their length, the short ones most finely, since they are the ones that slip through.
_POOLS = np.unique(np.round(PATHS * np.linspace(0, 1, 41) ** 2).astype(int))


@dataclass(frozen=True)
class _Pool:
    onset: Branch
    shares: Floats
    opens: Floats  # from onset until a test can find it
    closes: Floats
    fails: Floats


@dataclass(frozen=True)
class OneStage:
    """For objectives without lead time, and lives that begin sound."""

    problem: Problem
    weights: Weights
    span: float

    @cached_property
    def _merged(self) -> tuple[float, list[_Pool]]:
        problem = self.problem
        ways = [way for way in problem.onsets if way.to in problem.hidden]
        exits = [exit_ages(problem, way.to) for way in ways]
        stays = [np.diff(np.minimum(each, self.span), axis=0) for each in exits]
        chances = np.minimum([stage.positive_probability for stage in problem.stages[1:]], _SUREST)
        tolls = -np.log1p(-chances)
        spent = sum(way.probability * each.mean(axis=1) for way, each in zip(ways, stays, strict=True))
        if not np.sum(tolls * spent) > 0:
            return 0.0, []
        ratio = min(float(np.sum(chances * spent) / np.sum(tolls * spent)), 1 - 1e-6)
        toll = float(brentq(lambda toll: -np.expm1(-toll) / toll - ratio, 1e-9, 10.0))
        pools = []
        for way, ages, stay in zip(ways, exits, stays, strict=True):
            length = tolls @ stay / toll
            opens = (stay * (np.cumsum(tolls[:, None] * stay, axis=0) == 0)).sum(axis=0)
            columns = np.array([opens, opens + length, ages[-1]])[:, np.argsort(length)]
            means = np.add.reduceat(columns, _POOLS[:-1], axis=1) / np.diff(_POOLS)
            pools.append(_Pool(way, way.probability * np.diff(_POOLS) / PATHS, *means))
        return float(-np.expm1(-toll)), pools

    def pair_costs(self, grid: Floats, base: float) -> PairCosts:
        problem, weights, (chance, pools) = self.problem, self.weights, self._merged
        single, both = np.zeros(grid.size), np.zeros((grid.size, grid.size))
        for way in problem.onsets:
            single += way.probability * way.sojourn.survival(grid) * weights.of_test(problem, 0, 0.0)
        for pool in pools:
            onset = pool.onset.sojourn
            opened, closed = (onset.cdf(np.maximum(grid - ages[:, None], 0.0)) for ages in (pool.opens, pool.closes))
            single += weights.inspection * pool.shares @ (onset.cdf(grid) - opened)
            # Detection saves a failure only if that would have come by the horizon.
            charged = onset.cdf(np.maximum(min(problem.horizon, LONGEST / 2) - pool.fails, 0.0))
            for share, early, late, limit in zip(pool.shares, opened, closed, charged, strict=True):
                worth = weights.inspection + chance * weights.detection
                both += share * worth * np.maximum(early[:, None] - late, 0.0)
                if weights.failure:
                    both -= share * chance * weights.failure * np.maximum(early.clip(max=limit)[:, None] - late, 0.0)
        return PairCosts(base, single + both.diagonal(), -chance * both, 1 - chance)
