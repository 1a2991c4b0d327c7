"""Prices limits on ever finer grids, until two agree."""

import math
from dataclasses import astuple, dataclass, field, fields

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.models.damage.convolution import Course, too_long, walk
from engine.models.damage.grid import Grid, aligned, reach
from engine.models.damage.problem import MAX_PERIODS, Metrics, Policy, Problem

_SETTLED = 3e-6  # the change between two grids, relative; the extrapolated value is usually far closer
_DOUBTFUL = 3e-4
_RARE = 1e-4  # a failure probability below this is held to an absolute error, unless failures drive the cost
_CELLS_TO_THRESHOLD = 2_048
_CELLS_PER_DEVIATION = 24
_MAX_CELLS = 10**10
_NARROWEST_BAND, _WIDEST_BAND = 2_048, 2**18
_MAX_WORK = 12_000_000  # cells times periods, on the second grid
_MAX_REFINEMENT = 5_000_000  # and on any later one


@dataclass(frozen=True)
class Pricing:
    metrics: Metrics
    warnings: tuple[str, ...] = ()


def evaluate(problem: Problem, policy: Policy, deadline: Deadline) -> Pricing:
    return Pricer(problem, deadline).price(policy)


@dataclass
class Pricer:
    """Keeps the grids of one problem. Which are used never depends on the clock, so a price can be repeated."""

    problem: Problem
    deadline: Deadline
    _grids: dict[int, Grid] = field(default_factory=dict)

    def course(self, policy: Policy) -> Course:
        """On the coarsest grid."""
        limits = self._limits(policy)
        return walk(self._grid(self._cell_counts(limits)[0]), limits, self.deadline)

    def price(self, policy: Policy) -> Pricing:
        limits = self._limits(policy)
        coarse = best = changes = None
        for cells in self._cell_counts(limits):
            grid = self._grid(cells)
            course = walk(grid, limits, self.deadline)
            if course.is_exact:
                return Pricing(course.metrics(self.problem))
            fine = np.array(astuple(course.metrics(self.problem)))
            if coarse is not None:
                best = np.clip(fine + (fine - coarse) / 3, fine / 2, [np.inf, np.inf, np.inf, 1.0])
                changes = np.abs(fine - coarse) / np.maximum(fine, [1e-300, 1e-300, 1.0, _RARE])
                if changes.max() < _SETTLED and not _is_lumpy(grid):
                    break
            coarse = fine
        assert best is not None and changes is not None
        return Pricing(Metrics(*best.tolist()), _doubts(grid, limits, changes))

    def _limits(self, policy: Policy) -> Floats:
        return np.array(policy.limits, dtype=float).clip(0.0, self.problem.threshold)

    def _grid(self, cells: int) -> Grid:
        if cells not in self._grids:
            self._grids[cells] = Grid.of(self.problem, cells)
        return self._grids[cells]

    def _cell_counts(self, limits: Floats) -> list[int]:
        """Two or more, each twice the last, up to the most that the number of periods allows."""
        problem, threshold = self.problem, self.problem.threshold
        periods = problem.periods_to_reach(float(limits.max()))
        periods = min(periods, int(limits.argmin()) + 1) if limits.min() == 0 else periods
        if periods > MAX_PERIODS:
            raise too_long()
        deviation, (least, most) = problem.moments[1], reach(problem)
        spread = max(most - least, deviation * 16 * math.sqrt(periods))
        band = min(max(_MAX_WORK / periods, _NARROWEST_BAND * 2), _WIDEST_BAND)
        finest = min(band * threshold / min(max(spread, threshold / _MAX_CELLS), threshold), _MAX_CELLS)
        wanted = max(_CELLS_TO_THRESHOLD, _CELLS_PER_DEVIATION * threshold / max(deviation, threshold / _MAX_CELLS))
        counts = [aligned(problem, math.ceil(min(wanted, finest / 2)))]
        affordable = _MAX_REFINEMENT / (2 if problem.increment.atoms else 1) / periods / band * finest
        while len(counts) < 2 or 2 * counts[-1] <= min(finest, affordable):
            counts.append(2 * counts[-1])
        return counts


def _is_lumpy(grid: Grid) -> bool:
    """Whether the increment has a peak narrower than a cell, which two grids could both miss alike."""
    masses = grid.from_edge.masses
    if masses.size < 8:
        return False
    away_from_zero = masses if grid.from_edge.first else np.append(np.full(3, masses[3]), masses[3:])
    padded = np.pad(away_from_zero, 2, mode="edge")
    standing_out = away_from_zero - 4 * np.maximum(padded[:-4], padded[4:])
    return bool(standing_out.max() > 1e-3)


def _doubts(grid: Grid, limits: Floats, changes: Floats) -> tuple[str, ...]:
    if limits.max() < 10 * grid.width and changes.max() > _SETTLED:
        return ("The limits are too near 0 for the finest grid, so the metrics may be far off: check with simulate.",)
    if _is_lumpy(grid):
        return (
            "The increment has a peak narrower than the finest grid, so the metrics may be off where damage lands on "
            'a limit: describe that peak as "fixed", or check the answer with simulate.',
        )
    if changes.max() > _DOUBTFUL:
        name = fields(Metrics)[changes.argmax()].name
        return (f"The two finest grids differ by {100 * changes.max():.2g}% in {name}: trust it no further than that.",)
    return ()
