"""Evaluates limits on successively finer grids, until two agree."""

import math
from dataclasses import astuple, fields
from functools import cache, partial

import numpy as np

from engine.core import Deadline, Floats
from engine.models.damage.convolution import CycleDistribution, propagate
from engine.models.damage.grid import IncrementGrid, aligned_cells, increment_range
from engine.models.damage.problem import MAX_PERIODS, Metrics, Policy, Problem, too_long

_TOLERANCE = 3e-6  # the change between two grids, relative; the extrapolated value is usually far closer
_WARNING_CHANGE = 3e-4  # a larger change brings a warning
_RARE = 1e-4  # a failure probability below this is held to an absolute error, unless failures drive the cost
_CELLS_TO_THRESHOLD, _CELLS_PER_DEVIATION = 2_048, 24  # the first grid has both, if the work allows
_MAX_CELLS = 10**10
_MIN_BAND, _MAX_BAND = 4_096, 2**18  # cells that hold mass at one time, on the finest grid
_BAND_DEVIATIONS = 16  # the width of that band, in standard deviations of the damage
_MAX_WORK = 12_000_000  # cells times periods, on the second grid
_MAX_REFINEMENT = 5_000_000  # and on any later one
_PEAK_RATIO, _PEAK_MASS = 4, 1e-3  # a cell is a narrow peak if it exceeds this multiple of those near it by this mass
_MIN_CELLS_TO_LIMIT = 10  # a limit nearer 0 is not resolved


def evaluate(problem: Problem, policy: Policy, deadline: Deadline) -> tuple[Metrics, tuple[str, ...]]:
    """The metrics of a policy, with any warning that the grid is too coarse."""
    return Evaluator(problem, deadline).evaluate(policy)


class Evaluator:
    """Caches one problem's grids and metrics. The choice of grids never depends on the clock, so results repeat."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem, self.deadline = problem, deadline
        self.grid = cache(partial(IncrementGrid, problem))
        self._evaluated: dict[tuple[float, ...], tuple[Metrics, tuple[str, ...]]] = {}

    def coarse_cycle(self, policy: Policy) -> CycleDistribution:
        """The distribution of a cycle under the policy, on the coarsest grid."""
        limits = self._limits(policy)
        return propagate(self.grid(self._cell_counts(limits)[0]), limits, self.deadline)

    def evaluate(self, policy: Policy) -> tuple[Metrics, tuple[str, ...]]:
        """The metrics, extrapolated from the last two grids, with any warning that those are too coarse."""
        if (key := tuple(policy.limits)) not in self._evaluated:
            self._evaluated[key] = self._extrapolated(self._limits(policy))
        return self._evaluated[key]

    def _extrapolated(self, limits: Floats) -> tuple[Metrics, tuple[str, ...]]:
        coarse = best = changes = None
        for cells in self._cell_counts(limits):
            grid = self.grid(cells)
            cycle = propagate(grid, limits, self.deadline)
            if cycle.is_exact:
                return cycle.metrics(self.problem), ()
            fine = np.array(astuple(cycle.metrics(self.problem)))
            if coarse is not None:
                best = np.clip(fine + (fine - coarse) / 3, fine / 2, [np.inf, np.inf, np.inf, 1.0])
                changes = np.abs(fine - coarse) / np.maximum(fine, [1e-300, 1e-300, 1.0, _RARE])
                if changes.max() < _TOLERANCE and not _has_narrow_peak(grid):
                    break
            coarse = fine
        assert best is not None and changes is not None
        return Metrics(*best.tolist()), _accuracy_warnings(grid, limits, changes)

    def _limits(self, policy: Policy) -> Floats:
        return np.array(policy.limits, dtype=float).clip(0.0, self.problem.threshold)

    def _cell_counts(self, limits: Floats) -> list[int]:
        """The sizes of two or more grids, each twice the last, up to the largest that the number of periods allows."""
        problem, threshold = self.problem, self.problem.threshold
        periods = problem.periods_to_reach(float(limits.max()))
        periods = min(periods, int(limits.argmin()) + 1) if limits.min() == 0 else periods
        if periods > MAX_PERIODS:
            raise too_long()
        deviation, (smallest, largest) = problem.moments[1], increment_range(problem)
        spread = max(largest - smallest, deviation * _BAND_DEVIATIONS * math.sqrt(periods))
        band = min(max(_MAX_WORK / periods, _MIN_BAND), _MAX_BAND)
        finest = min(band * threshold / min(max(spread, threshold / _MAX_CELLS), threshold), _MAX_CELLS)
        wanted = max(_CELLS_TO_THRESHOLD, _CELLS_PER_DEVIATION * threshold / max(deviation, threshold / _MAX_CELLS))
        counts = [aligned_cells(problem, math.ceil(min(wanted, finest / 2)))]
        affordable = _MAX_REFINEMENT / (2 if problem.increment.atoms else 1) / periods / band * finest
        while len(counts) < 2 or 2 * counts[-1] <= min(finest, affordable):
            counts.append(2 * counts[-1])
        return counts


def _has_narrow_peak(grid: IncrementGrid) -> bool:
    """Whether the increment has a peak narrower than a cell, which two grids could both miss alike."""
    masses = grid.from_edge.masses
    if masses.size < 8:
        return False
    away_from_zero = masses if grid.from_edge.first else np.append(np.full(3, masses[3]), masses[3:])
    padded = np.pad(away_from_zero, 2, mode="edge")
    return bool((away_from_zero - _PEAK_RATIO * np.maximum(padded[:-4], padded[4:])).max() > _PEAK_MASS)


def _accuracy_warnings(grid: IncrementGrid, limits: Floats, changes: Floats) -> tuple[str, ...]:
    if limits.max() < _MIN_CELLS_TO_LIMIT * grid.width and changes.max() > _TOLERANCE:
        return ("The limits are too near 0 for the finest grid, so the metrics may be far off: check with simulate.",)
    if _has_narrow_peak(grid):
        return (
            "The increment has a peak narrower than the finest grid, so the metrics may be off where damage lands on "
            'a limit: describe that peak as "fixed", or check the answer with simulate.',
        )
    if changes.max() > _WARNING_CHANGE:
        name = fields(Metrics)[changes.argmax()].name
        return (f"The two finest grids differ by {100 * changes.max():.2g}% in {name}: trust it no further than that.",)
    return ()
