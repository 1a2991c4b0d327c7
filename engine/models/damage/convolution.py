"""Carries the damage of running units from period to period, on one grid."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.models.damage.grid import EMPTY, Band, Grid
from engine.models.damage.problem import MAX_PERIODS, TIE, Metrics, Problem

_ALL_REPLACED = 1e-13
_FFT_NOISE = 1e-15
_LIGHTEST_ATOM = 1e-17
_MAX_ATOM_PAIRS = 20_000  # in a period, and in all: the lightest atoms beyond that join the grid
_MAX_ATOM_WORK = 20_000_000


def too_long() -> Refusal:
    return Refusal(
        "/increment",
        f"a cycle can last more periods than can be followed ({MAX_PERIODS:,} at most, and within the time limit): "
        "describe the damage over a longer period, and check that the increment and the threshold share one unit",
    )


@dataclass(frozen=True)
class Course:
    """Chances for each period, from the first."""

    begun: Floats
    failed: Floats
    is_exact: bool  # nothing was put on the grid

    def metrics(self, problem: Problem) -> Metrics:
        failure, cycle = min(float(self.failed.sum()), 1.0), float(self.begun.sum())
        cost = problem.planned * (1 - failure) + problem.unplanned * failure
        return Metrics(cost / cycle, float(self._costs_per_period(problem).sum()), cycle, failure)

    def rates_by_age(self, problem: Problem) -> dict[str, Floats]:
        """Each criterion, were every unit still running after period 1, 2, … replaced then."""
        periods, running = np.arange(1, self.begun.size + 1), np.append(self.begun[1:], 0.0)
        costs = problem.planned + (problem.unplanned - problem.planned) * self.failed.cumsum()
        return {
            "cost_rate": costs / self.begun.cumsum(),
            "cycle_cost_rate": self._costs_per_period(problem).cumsum() + problem.planned * running / periods,
        }

    def _costs_per_period(self, problem: Problem) -> Floats:
        spared = np.maximum(-np.diff(self.begun, append=0.0) - self.failed, 0.0)
        costs: Floats = problem.planned * spared + problem.unplanned * self.failed
        return costs / np.arange(1, self.begun.size + 1)


def walk(grid: Grid, limits: Floats, deadline: Deadline) -> Course:
    """`limits` lie between 0 and the threshold."""
    problem = grid.problem
    places = np.minimum(limits / problem.threshold, 1.0) * grid.cells
    whole_cells = np.floor(places)
    part_failures = grid.failure_between(whole_cells * grid.width, limits)
    from_cell, from_edge, passing = _Convolver(grid.from_cell), _Convolver(grid.from_edge), _Passing(grid)
    pairs = min(_MAX_ATOM_PAIRS, _MAX_ATOM_WORK / problem.periods_to_reach(float(limits.max())))
    most_atoms = max(1, int(pairs) // max(grid.atoms.size, 1))

    band, points, chances = EMPTY, np.zeros(1), np.ones(1)
    begun, failed, is_exact = [1.0], [float(grid.failure_from(points)[0])], True
    for period in range(MAX_PERIODS):
        index = min(period, limits.size - 1)
        limit, cut = float(limits[index]), int(whole_cells[index])
        band = from_cell(band, cut + 1)
        if points.size:
            if grid.from_edge.masses.size:
                band += from_edge(grid.spread(points / grid.width, chances), cut + 1)
            points, chances = _add_atoms(grid, points, chances, limit)
            if points.size > most_atoms:
                light, heavy = np.split(np.argsort(chances), [-most_atoms])
                band += grid.spread(points[light] / grid.width - 0.5, chances[light])
                points, chances = points[heavy], chances[heavy]
            chances = chances * problem.specificity.at(points + TIE * problem.threshold)
        band = passing(_trimmed(band.before(cut + 1)))
        failing = grid.failing(band.before(cut)) + (float(chances @ grid.failure_from(points)) if points.size else 0.0)
        if band.masses.size and band.end > cut:
            band.masses[-1] *= places[index] - cut
            failing += band.masses[-1] * part_failures[index]
        running = float(band.masses.sum() + chances.sum())
        is_exact = is_exact and not band.masses.size
        if running < _ALL_REPLACED:
            return Course(np.array(begun), np.clip(failed, 0.0, begun), is_exact)
        begun.append(running)
        failed.append(failing)
        if deadline.expired:
            break
    raise too_long()


def _add_atoms(grid: Grid, points: Floats, chances: Floats, limit: float) -> tuple[Floats, Floats]:
    """The distinct sums of each point and each atom of the increment that are not past the limit."""
    tie = TIE * grid.problem.threshold
    sums, products = (grid.atoms[:, None] + points).ravel(), (grid.atom_chances[:, None] * chances).ravel()
    kept = np.flatnonzero((sums <= (limit + tie if limit > 0 else 0.0)) & (products > _LIGHTEST_ATOM))
    if grid.atoms.size < 2 or kept.size < 2:
        return sums[kept], products[kept]
    kept = kept[np.argsort(sums[kept], kind="stable")]
    starts = np.flatnonzero(np.diff(sums[kept], prepend=-np.inf) > tie / 10)
    return sums[kept[starts]], np.add.reduceat(products[kept], starts)


def _trimmed(band: Band) -> Band:
    held = band.masses > _FFT_NOISE * band.masses.max(initial=1e-6)
    if not held.any():
        return EMPTY
    first = int(held.argmax())
    return Band(band.first + first, band.masses[first : held.size - int(held[::-1].argmax())])


class _Convolver:
    """Moves a band by a kernel, whose transform is kept for as long as the band stays about the same size."""

    def __init__(self, kernel: Band) -> None:
        self._kernel = kernel
        self._size = 0
        self._transform = np.empty(0, complex)

    def __call__(self, band: Band, end: int) -> Band:
        """The result is cut off before the cell `end`."""
        band = band.before(end - self._kernel.first)
        if not band.masses.size:
            return EMPTY
        needed = band.masses.size + self._kernel.masses.size - 1
        if not needed <= self._size <= 1.5 * needed + 64:
            self._size = fft.next_fast_len(int(1.1 * needed), real=True)
            self._transform = np.fft.rfft(self._kernel.masses, self._size)
        moved = np.fft.irfft(np.fft.rfft(band.masses, self._size) * self._transform, self._size)
        return Band(band.first + self._kernel.first, moved[:needed]).before(end)


class _Passing:
    """Thins a band by false alarms. A cell's mean specificity is that at its middle, unless it holds a level."""

    def __init__(self, grid: Grid) -> None:
        self._width, self._specificity = grid.width, grid.problem.specificity
        places = self._specificity.levels[self._specificity.levels < grid.problem.threshold] / grid.width
        cells = np.unique(np.floor(places))
        cuts = np.unique(np.concatenate((cells, cells + 1, places)))
        areas = np.diff(cuts) * self._specificity.at((cuts[:-1] + cuts[1:]) / 2 * grid.width)
        self._cells = cells.astype(np.intp)
        self._means = np.array([areas[np.floor(cuts[:-1]) == cell].sum() for cell in cells])

    def __call__(self, band: Band) -> Band:
        if self._specificity.values.size == 1:
            return Band(band.first, band.masses * self._specificity.values[0])
        means = self._specificity.at((np.arange(band.first, band.end) + 0.5) * self._width)
        inside = (self._cells >= band.first) & (self._cells < band.end)
        means[self._cells[inside] - band.first] = self._means[inside]
        return Band(band.first, band.masses * means)
