"""Propagates the damage of running units from period to period by convolution, on one grid."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from engine.core import Deadline, Floats
from engine.models.damage.grid import EMPTY, CellBand, IncrementGrid, linear_binning
from engine.models.damage.problem import MAX_PERIODS, TIE, Metrics, Problem, too_long

_ALL_REPLACED = 1e-13  # the pass ends when less than this is still running
_FFT_NOISE = 1e-15  # relative to the largest mass
_MIN_ATOM_MASS = 1e-17
_MAX_ATOM_PAIRS = 20_000  # in a period, and in all: the lightest atoms beyond that join the grid
_MAX_ATOM_WORK = 20_000_000


@dataclass(frozen=True)
class CycleDistribution:
    """The probabilities, for each period from the first, that a cycle reaches it and that it fails in it."""

    at_risk: Floats
    failed: Floats
    is_exact: bool  # nothing was put on the grid

    def metrics(self, problem: Problem) -> Metrics:
        """The metrics on this one grid."""
        failure, length = min(float(self.failed.sum()), 1.0), float(self.at_risk.sum())
        cost = problem.planned * (1 - failure) + problem.unplanned * failure
        return Metrics(cost / length, float(self._costs_per_period(problem).sum()), length, failure)

    def metrics_by_age(self, problem: Problem) -> dict[str, Floats]:
        """Each metric by its name, if every unit still running is replaced after period 1, 2, …"""
        periods, running = np.arange(1, self.at_risk.size + 1), np.append(self.at_risk[1:], 0.0)
        costs = problem.planned + (problem.unplanned - problem.planned) * self.failed.cumsum()
        return {
            "cost_rate": costs / self.at_risk.cumsum(),
            "cycle_cost_rate": self._costs_per_period(problem).cumsum() + problem.planned * running / periods,
            "expected_cycle": self.at_risk.cumsum(),
            "failure_probability": self.failed.cumsum(),
        }

    def _costs_per_period(self, problem: Problem) -> Floats:
        planned = np.maximum(-np.diff(self.at_risk, append=0.0) - self.failed, 0.0)
        costs: Floats = problem.planned * planned + problem.unplanned * self.failed
        return costs / np.arange(1, self.at_risk.size + 1)


def propagate(grid: IncrementGrid, limits: Floats, deadline: Deadline) -> CycleDistribution:
    """The distribution of a cycle under `limits`, which are by period and lie between 0 and the threshold."""
    problem = grid.problem
    places = np.minimum(limits / problem.threshold, 1.0) * grid.cells
    whole_cells = np.floor(places)
    part_failures = grid.failure_between(whole_cells * grid.width, limits)
    from_cell, from_edge, thin = _Convolver(grid.from_cell), _Convolver(grid.from_edge), _FalseAlarmThinning(grid)
    pairs = min(_MAX_ATOM_PAIRS, _MAX_ATOM_WORK / problem.periods_to_reach(float(limits.max())))
    max_atoms = max(1, int(pairs) // max(grid.atoms.size, 1))

    band, points, masses = EMPTY, np.zeros(1), np.ones(1)
    at_risk, failed, is_exact = [1.0], [float(grid.failure_from(points)[0])], True
    for period in range(MAX_PERIODS):
        index = min(period, limits.size - 1)
        limit, cut = float(limits[index]), int(whole_cells[index])
        band = from_cell(band, cut + 1)
        if points.size:
            if grid.from_edge.masses.size:
                band += from_edge(linear_binning(points / grid.width, masses), cut + 1)
            points, masses = _add_atoms(grid, points, masses, limit)
            if points.size > max_atoms:
                light, heavy = np.split(np.argsort(masses), [-max_atoms])
                band += linear_binning(points[light] / grid.width - 0.5, masses[light])
                points, masses = points[heavy], masses[heavy]
            masses = masses * problem.specificity.at(points + TIE * problem.threshold)
        band = thin(_trimmed(band.before(cut + 1)))
        failing = grid.failing(band.before(cut)) + (float(masses @ grid.failure_from(points)) if points.size else 0.0)
        if band.masses.size and band.end > cut:
            band.masses[-1] *= places[index] - cut
            failing += band.masses[-1] * part_failures[index]
        running = float(band.masses.sum() + masses.sum())
        is_exact = is_exact and not band.masses.size
        if running < _ALL_REPLACED:
            return CycleDistribution(np.array(at_risk), np.clip(failed, 0.0, at_risk), is_exact)
        at_risk.append(running)
        failed.append(failing)
        if deadline.expired:
            break
    raise too_long()


def _add_atoms(grid: IncrementGrid, points: Floats, masses: Floats, limit: float) -> tuple[Floats, Floats]:
    """The distinct sums of each point and each atom of the increment that are not past the limit."""
    tie = TIE * grid.problem.threshold
    sums, products = (grid.atoms[:, None] + points).ravel(), (grid.atom_masses[:, None] * masses).ravel()
    kept = np.flatnonzero((sums <= (limit + tie if limit > 0 else 0.0)) & (products > _MIN_ATOM_MASS))
    if grid.atoms.size < 2 or kept.size < 2:
        return sums[kept], products[kept]
    kept = kept[np.argsort(sums[kept], kind="stable")]
    starts = np.flatnonzero(np.diff(sums[kept], prepend=-np.inf) > tie / 10)
    return sums[kept[starts]], np.add.reduceat(products[kept], starts)


def _trimmed(band: CellBand) -> CellBand:
    held = band.masses > _FFT_NOISE * band.masses.max(initial=1e-6)
    if not held.any():
        return EMPTY
    first = int(held.argmax())
    return CellBand(band.first + first, band.masses[first : held.size - int(held[::-1].argmax())])


class _Convolver:
    """Convolves a band with a kernel, whose transform is kept while the band stays about the same size."""

    def __init__(self, kernel: CellBand) -> None:
        self._kernel = kernel
        self._size = 0
        self._transform = np.empty(0, complex)

    def __call__(self, band: CellBand, end: int) -> CellBand:
        """The convolution, in cells below `end`."""
        band = band.before(end - self._kernel.first)
        if not band.masses.size:
            return EMPTY
        needed = band.masses.size + self._kernel.masses.size - 1
        if not needed <= self._size <= 1.5 * needed + 64:
            self._size = fft.next_fast_len(int(1.1 * needed), real=True)
            self._transform = np.fft.rfft(self._kernel.masses, self._size)
        moved = np.fft.irfft(np.fft.rfft(band.masses, self._size) * self._transform, self._size)
        return CellBand(band.first + self._kernel.first, moved[:needed]).before(end)


class _FalseAlarmThinning:
    """Thins a band by false alarms. A cell's mean specificity is that at its middle, unless it holds a level."""

    def __init__(self, grid: IncrementGrid) -> None:
        self._width, self._specificity = grid.width, grid.problem.specificity
        places = self._specificity.levels[self._specificity.levels < grid.problem.threshold] / grid.width
        cells = np.unique(np.floor(places))
        cuts = np.unique(np.concatenate((cells, cells + 1, places)))
        areas = np.diff(cuts) * self._specificity.at((cuts[:-1] + cuts[1:]) / 2 * grid.width)
        self._cells = cells.astype(np.intp)
        self._means = np.array([areas[np.floor(cuts[:-1]) == cell].sum() for cell in cells])

    def __call__(self, band: CellBand) -> CellBand:
        if self._specificity.values.size == 1:
            return CellBand(band.first, band.masses * self._specificity.values[0])
        means = self._specificity.at((np.arange(band.first, band.end) + 0.5) * self._width)
        inside = (self._cells >= band.first) & (self._cells < band.end)
        means[self._cells[inside] - band.first] = self._means[inside]
        return CellBand(band.first, band.masses * means)
