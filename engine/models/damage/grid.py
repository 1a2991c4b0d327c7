"""The increment of damage, discretised on a grid of equal cells from 0 to the threshold.

Damage within a cell is taken to be spread evenly. That keeps the mean of any increment, however singular its density,
and errs by the square of the cell's width. Only the cells that an increment can reach are held, so the cells can be
as narrow as a very regular increment needs.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from engine.core import Floats
from engine.models.damage.problem import TIE, Problem
from engine.numerics.quadrature import Antiderivative

_MIN_HAZARD, _MAX_HAZARD = 1e-16, 36.0  # cumulative hazards between which an increment is taken to lie
_POINTS_AT_ONCE = 16_384  # bounds memory: a mixture holds an array for each component
_MAX_KNOTS, _MAX_DENOMINATOR = 50, 1_000_000  # of the knots that cell edges are aligned with


@dataclass(frozen=True)
class CellBand:
    """Masses in consecutive cells."""

    first: int
    masses: Floats

    @property
    def end(self) -> int:
        return self.first + self.masses.size

    def __add__(self, other: "CellBand") -> "CellBand":
        if not (self.masses.size and other.masses.size):
            return self if self.masses.size else other
        first = min(self.first, other.first)
        masses = np.zeros(max(self.end, other.end) - first)
        for band in (self, other):
            masses[band.first - first : band.end - first] += band.masses
        return CellBand(first, masses)

    def before(self, end: int) -> "CellBand":
        """The part in cells below `end`."""
        return CellBand(self.first, self.masses[: max(end - self.first, 0)])


EMPTY = CellBand(0, np.empty(0))


class IncrementGrid:
    """The convolution kernels of one increment, and its probabilities of causing a failure."""

    def __init__(self, problem: Problem, cells: int) -> None:
        increment, width = problem.increment, problem.threshold / cells
        self.problem, self.cells, self.width = problem, cells, width
        smallest, largest = increment_range(problem)
        first, end = max(math.floor(smallest / width) - 1, 0), min(math.ceil(largest / width) + 1, cells)
        bounds: Floats = np.arange(first, end + 1, dtype=np.float64) * width
        edges = np.union1d(bounds, problem.edges[(problem.edges > bounds[0]) & (problem.edges < bounds[-1])])

        def survival(t: Floats) -> Floats:
            return np.concatenate([increment.survival(x) for x in np.array_split(t, 1 + len(t) // _POINTS_AT_ONCE)])

        self._integral = Antiderivative.of(survival, edges)
        self._tail = -np.diff(self._integral.after[np.searchsorted(edges, bounds)]) / np.diff(bounds)  # of `from_cell`
        self.atoms = atoms = np.array(increment.atoms)
        self.atom_masses = masses = increment.atom_masses
        atoms_beyond = np.append(np.cumsum(masses[::-1])[::-1], 0.0)[np.searchsorted(atoms, bounds, side="right")]
        smooth = -np.diff(survival(bounds) - atoms_beyond)
        # The distribution of the cells moved: by damage spread over a cell, and (atoms aside) from a cell's lower edge.
        self.from_cell = CellBand(first, -np.diff(self._tail, prepend=1.0))
        self.from_edge = CellBand(first, smooth) if smooth.sum() > 1e-14 else EMPTY

    def failing(self, band: CellBand) -> float:
        """The mass that the next increment takes past the threshold."""
        certain = self.cells - self.from_cell.first
        at_risk = self.cells - self.from_cell.end
        start, end = max(at_risk, band.first), min(certain, band.end)
        certain_mass = float(band.masses[max(certain - band.first, 0) :].sum())
        if start >= end:
            return certain_mass
        probabilities = self._tail[::-1][start - at_risk : end - at_risk]
        return certain_mass + float(band.masses[start - band.first : end - band.first] @ probabilities)

    def failure_between(self, lower: Floats, upper: Floats) -> Floats:
        """The mean probability of failing in the next period, for damage from `lower` to `upper`."""
        near, far = self.problem.threshold - upper, self.problem.threshold - lower
        certain = np.clip(self._integral.edges[0], near, far) - near
        total = certain + self._integral.onward_from(near) - self._integral.onward_from(far)
        return np.clip(np.where(far > near, total / (far - near), 0.0), 0.0, 1.0)

    def failure_from(self, damage: Floats) -> Floats:
        """The probability of failing in the next period, from exactly this damage."""
        threshold = self.problem.threshold
        room, ties = threshold - damage, np.append(0.0, self.atoms)
        nearest = ties[np.maximum(np.searchsorted(ties, room + TIE * threshold) - 1, 0)]
        return self.problem.increment.survival(np.where(room - nearest <= TIE * threshold, nearest, room))


def linear_binning(places: Floats, masses: Floats) -> CellBand:
    """Each mass shared between the whole numbers on either side of its place, which keeps its mean."""
    places = np.maximum(places, 0.0)
    below = np.floor(places)
    first, upper_shares = int(below.min()), masses * (places - below)
    offsets = (below - first).astype(np.intp)
    shared = np.bincount(np.append(offsets, offsets + 1), np.append(masses - upper_shares, upper_shares))
    return CellBand(first, shared.astype(float))


def increment_range(problem: Problem) -> tuple[float, float]:
    """The smallest and largest increment, capped at the threshold. Costly failures need more of the tail."""
    log_ratio = math.log(max(problem.unplanned / problem.planned, 1.0)) if problem.planned else 0.0
    hazards = np.array([_MIN_HAZARD, _MAX_HAZARD + log_ratio])
    smallest, largest = np.minimum(problem.increment.inverse(hazards), problem.threshold)
    return float(smallest), float(largest)


def aligned_cells(problem: Problem, cells: int) -> int:
    """A cell count, at least `cells`, that puts edges on the increment's atoms and knots if those are round numbers.

    An atom then moves damage by whole cells, and what lies just past a limit never moves to before it.
    """
    multiple = 1
    for mark in (*problem.increment.atoms, *problem.increment.knots[:_MAX_KNOTS]):
        share = mark / problem.threshold
        if share < 1:
            fraction = Fraction(share).limit_denominator(min(cells, _MAX_DENOMINATOR))
            widened = math.lcm(multiple, fraction.denominator)
            if abs(fraction - share) < 1e-14 and widened <= cells:
                multiple = widened
    return math.ceil(cells / multiple) * multiple
