"""Two approximations of the objective by `PairCosts`, from which the search takes its starting points.

The stages miss with different probabilities, which the search's one `miss` cannot express.

`PeriodicApproximation` values a test as if the gap before it had always been kept. That is right for a single test and
within a periodic run, but biased where many gaps drift.

`OneStageApproximation` merges the hidden stages into one, for which pair costs are exact. Each stay counts in
proportion to −log q of its stage, which keeps the probability that many tests all miss. The one sensitivity is then
chosen to keep the probability that a single test finds the fault.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from engine.core import Floats
from engine.distributions import Distribution
from engine.models.stages.inspection_process import InspectionProcess
from engine.models.stages.problem import MAX_TIME, ObjectiveWeights, Problem
from engine.search import PairCosts
from engine.search.grids import resampled

_PATHS, _AGES, _GAPS, _QUANTILES = 2048, 64, 96, 200  # sample and table sizes: enough for starting points
_GAPS_PER_PHASE = 300  # the table's shortest gap fits this often into the median hidden phase
_USUAL_PHASE = 0.9  # the quantile of the hidden phase up to which cells are even
_MIN_CELL = 1e-3  # relative to its age: a narrower cell would hold only noise
_MAX_SENSITIVITY = 0.99  # keeps −log q finite
_PHASES = (np.arange(_PATHS) + 0.5) * ((math.sqrt(5) - 1) / 2) % 1  # a low-discrepancy sequence
# Paths are pooled by their length, the short ones most finely, since they are the ones that tests miss.
_POOLS = np.unique(np.round(_PATHS * np.linspace(0, 1, 41) ** 2).astype(int))


def _exit_ages(problem: Problem, start: int) -> Floats:
    """By stage and path of a fixed stratified sample, the time from entering `start` until it is past that stage."""
    generator = np.random.default_rng(0)
    exits, now, stage = np.zeros((problem.failed, _PATHS)), np.zeros(_PATHS), np.full(_PATHS, start)
    for index in range(start, problem.failed):
        here, branches = np.flatnonzero(stage == index), problem.stages[index].branches
        here = here if index == start else generator.permutation(here)
        splits = np.round(np.cumsum([branch.probability for branch in branches])[:-1] * here.size).astype(int)
        for branch, members in zip(branches, np.split(here, splits), strict=True):
            levels = -np.log1p(-(np.arange(members.size) + 0.5) / max(members.size, 1))
            now[members] = np.minimum(now[members] + branch.sojourn.inverse(levels), MAX_TIME)
            stage[members] = branch.to
        exits[index] = now
    return exits


@dataclass(frozen=True)
class _Approximation:
    problem: Problem
    weights: ObjectiveWeights
    span: float  # of the schedules

    def _sound_costs(self, grid: Floats) -> Floats:
        cost, onsets = self.weights.of_test(self.problem, 0, 0.0), self.problem.onsets
        return sum((each.probability * each.sojourn.survival(grid) * cost for each in onsets), np.zeros(grid.size))


@dataclass(frozen=True)
class _TestCostTable:
    """What a test adds to the objective in the hidden phase from one stage on."""

    ages: Floats  # since the phase began: the edges of cells
    gaps: Floats  # back to the test before, from 0 to longer than the phase
    costs: Floats  # by part (the test itself, a detection), cell and gap
    time_left: Floats  # its quantiles, among the faults that a single test finds


class PeriodicApproximation(_Approximation):
    @cached_property
    def tables(self) -> list[tuple[float, Distribution | None, _TestCostTable]]:
        """For each branch into the hidden phase: its probability, its onset (None if that is time 0) and its table."""
        if not self.problem.onsets:
            return [(1.0, None, self._table(self.problem.initial))]
        return [(branch.probability, branch.sojourn, self._table(branch.to)) for branch in self.problem.hidden_onsets]

    @property
    def lags(self) -> list[float]:
        """Typical times from onset to a test that finds something."""
        return [float(table.ages[_AGES * quarter // 4]) for _, _, table in self.tables for quarter in (1, 2)]

    def pair_costs(self, grid: Floats, base: float) -> PairCosts:
        """The approximation on `grid`, given the value of no inspection."""
        single, pair = self._sound_costs(grid), np.zeros((grid.size, grid.size))
        later, gaps = np.arange(grid.size), np.maximum(grid - grid[:, None], 0.0)
        for probability, onset, table in self.tables:
            began = grid[:, None] - table.ages
            begun = np.where(began < 0, 0.0, onset.cdf(np.maximum(began, 0.0)) if onset else 1.0)
            testing, detecting = -probability * np.diff(begun, axis=1) @ table.costs
            if self.weights.failure:  # detection saves a failure only if that would have come by the horizon
                detecting *= (np.searchsorted(table.time_left, self.problem.horizon - grid) / _QUANTILES)[:, None]
            costs = testing + detecting
            position = np.interp(gaps, table.gaps, np.arange(table.gaps.size))
            cell = np.minimum(position.astype(int), table.gaps.size - 2)
            single += costs[:, -1]
            pair += costs[later, cell] + (position - cell) * np.diff(costs, axis=1)[later, cell] - costs[:, -1]
        return PairCosts(base, single, pair, 0.0)

    def _table(self, start: int) -> _TestCostTable:
        exits = _exit_ages(self.problem, start)
        capped = np.minimum(exits, self.span)
        ages, longest, stays = _cell_edges(capped[start:]), float(capped[-1].max()), np.diff(capped, axis=0)
        gaps = np.geomspace(max(float(np.median(capped[-1])), 1e-9 * longest) / _GAPS_PER_PHASE, longest, _GAPS)
        costs = np.stack([self._costs(exits, ages, gap) for gap in (gaps[0], *gaps)], axis=-1)
        sensitivities = np.array([stage.positive_probability for stage in self.problem.stages[1:]])[:, None]
        left = (exits[-1] - exits[:-1] - stays * _PHASES).ravel()
        order = np.argsort(left)
        found = np.cumsum((sensitivities * stays).ravel()[order])
        time_left = left[order][np.searchsorted(found, found[-1] * (np.arange(_QUANTILES) + 0.5) / _QUANTILES)]
        return _TestCostTable(ages, np.append(0.0, gaps), costs, time_left)

    def _costs(self, exits: Floats, ages: Floats, gap: float) -> Floats:
        """Costs by part and cell. Each path stands for a run of tests, `gap` apart, at a phase of its own."""
        weights, failure_age = self.weights, exits[-1]
        undetected, parts = np.minimum(gap, np.minimum(failure_age, self.span)), np.zeros((2, ages.size - 1))
        first = undetected * _PHASES
        tests_by = np.maximum(np.ceil((np.minimum(exits, self.span) - first) / gap), 0.0)
        for index, stage in self.problem.hidden.items():
            p, tests = stage.positive_probability, tests_by[index] - tests_by[index - 1]
            hazard = InspectionProcess(p).test_hazard
            found = -np.expm1(-hazard * tests)
            made = undetected * (found / p if p else tests)
            delay = np.minimum(tests, -np.log1p(-found * _PHASES[::-1]) / hazard) if p else tests / 2
            age = first + gap * (tests_by[index - 1] + np.floor(delay))
            cell, lead = np.searchsorted(ages[1:-1], age, side="right"), failure_age - age
            detection = weights.of_detection(index) - weights.failure * (failure_age < MAX_TIME)
            detection += weights.lead_time * lead
            parts[0] += np.bincount(cell, made * weights.inspection, parts.shape[1])
            parts[1] += np.bincount(cell, undetected * found * detection, parts.shape[1])
            undetected *= 1 - found
        return np.asarray(parts / np.diff(ages) / _PATHS)


def _cell_edges(exits: Floats) -> Floats:
    """Ages from 0 to the last exit: half of them even across the usual hidden phase, the rest where stages change."""
    even = np.linspace(0, np.quantile(exits[-1], _USUAL_PHASE), _AGES // 2 + 1)
    changes = np.quantile(exits[exits > 0], np.sin(np.linspace(0, math.pi / 2, _AGES // 2)))
    ages = np.unique(np.concatenate((even, changes)))
    ages = ages[np.diff(ages, append=np.inf) > _MIN_CELL * ages]
    return resampled(ages, _AGES + 1)


class OneStageApproximation(_Approximation):
    """For objectives without lead time, and lives that begin sound."""

    @cached_property
    def _merged(self) -> tuple[float, list[tuple[Distribution, Floats, Floats]]]:
        """The one sensitivity and, for each onset, the probability of each pool of paths and three rows of their mean
        times from onset: until they are detectable, until they no longer are, and until failure."""
        problem, branches = self.problem, self.problem.hidden_onsets
        exits = [_exit_ages(problem, branch.to) for branch in branches]
        stays = [np.diff(np.minimum(each, self.span), axis=0) for each in exits]
        sensitivities = np.minimum([stage.positive_probability for stage in problem.stages[1:]], _MAX_SENSITIVITY)
        hazards = -np.log1p(-sensitivities)
        spent = sum(branch.probability * each.mean(axis=1) for branch, each in zip(branches, stays, strict=True))
        if not np.sum(hazards * spent) > 0:
            return 0.0, []
        ratio = min(float(np.sum(sensitivities * spent) / np.sum(hazards * spent)), 1 - 1e-6)
        hazard = float(brentq(lambda hazard: -np.expm1(-hazard) / hazard - ratio, 1e-9, 10.0))
        pools = []
        for branch, ages, stay in zip(branches, exits, stays, strict=True):
            length = hazards @ stay / hazard
            opens = (stay * (np.cumsum(hazards[:, None] * stay, axis=0) == 0)).sum(axis=0)
            columns = np.array([opens, opens + length, ages[-1]])[:, np.argsort(length)]
            means = np.add.reduceat(columns, _POOLS[:-1], axis=1) / np.diff(_POOLS)
            pools.append((branch.sojourn, branch.probability * np.diff(_POOLS) / _PATHS, means))
        return float(-np.expm1(-hazard)), pools

    def pair_costs(self, grid: Floats, base: float) -> PairCosts:
        """The approximation on `grid`, given the value of no inspection."""
        weights, (p, pools) = self.weights, self._merged
        single, both = self._sound_costs(grid), np.zeros((grid.size, grid.size))
        for onset, shares, (opens, closes, fails) in pools:
            opened, closed = (onset.cdf(np.maximum(grid - ages[:, None], 0.0)) for ages in (opens, closes))
            single += weights.inspection * shares @ (onset.cdf(grid) - opened)
            # Detection saves a failure only if that would have come by the horizon.
            charged = onset.cdf(np.maximum(min(self.problem.horizon, MAX_TIME / 2) - fails, 0.0))
            for share, early, late, limit in zip(shares, opened, closed, charged, strict=True):
                both += share * (weights.inspection + p * weights.detection) * np.maximum(early[:, None] - late, 0.0)
                if weights.failure:
                    both -= share * p * weights.failure * np.maximum(early.clip(max=limit)[:, None] - late, 0.0)
        return PairCosts(base, single + both.diagonal(), -p * both, 1 - p)
