"""An increment of damage, laid on a grid of equal cells from 0 to the threshold.

Damage within a cell is taken to be spread evenly. That keeps the mean of any increment, however singular its density,
and errs by the square of the cell's width. Only the cells that an increment can reach are held, so the cells can be
as narrow as a very regular increment needs.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from engine.core.arrays import Floats
from engine.models.damage.problem import TIE, Problem
from engine.numerics.quadrature import Antiderivative

_NEVER_BELOW = 1e-16  # cumulative hazards between which an increment is taken to lie
_NEVER_ABOVE = 36.0
_SLICE = 16_384


@dataclass(frozen=True)
class Band:
    """Masses in consecutive cells."""

    first: int
    masses: Floats

    @property
    def end(self) -> int:
        return self.first + self.masses.size

    def __add__(self, other: "Band") -> "Band":
        if not (self.masses.size and other.masses.size):
            return self if self.masses.size else other
        first = min(self.first, other.first)
        masses = np.zeros(max(self.end, other.end) - first)
        for band in (self, other):
            masses[band.first - first : band.end - first] += band.masses
        return Band(first, masses)

    def before(self, end: int) -> "Band":
        return Band(self.first, self.masses[: max(end - self.first, 0)])


EMPTY = Band(0, np.empty(0))


@dataclass(frozen=True, eq=False)
class Grid:
    problem: Problem
    cells: int
    from_cell: Band  # how many cells on an increment takes damage that is spread over a cell
    from_edge: Band  # the same from a cell's lower edge, for increments other than atoms
    overshoots: Floats  # the chance of going further than each entry of `from_cell`
    survival: Antiderivative
    atoms: Floats
    atom_chances: Floats

    @classmethod
    def of(cls, problem: Problem, cells: int) -> "Grid":
        increment, width = problem.increment, problem.threshold / cells
        least, most = reach(problem)
        first, end = max(math.floor(least / width) - 1, 0), min(math.ceil(most / width) + 1, cells)
        bounds: Floats = np.arange(first, end + 1, dtype=np.float64) * width
        edges = np.union1d(bounds, problem.edges[(problem.edges > bounds[0]) & (problem.edges < bounds[-1])])

        def survival(t: Floats) -> Floats:  # in slices, because a mixture holds an array for each component
            return np.concatenate([increment.survival(part) for part in np.array_split(t, 1 + len(t) // _SLICE)])

        integral = Antiderivative.of(survival, edges)
        overshoots = -np.diff(integral.after[np.searchsorted(edges, bounds)]) / np.diff(bounds)
        atoms = np.array(increment.atoms)
        chances = increment.mass(np.nextafter(atoms, 0), atoms) if atoms.size else atoms
        atoms_beyond = np.append(np.cumsum(chances[::-1])[::-1], 0.0)[np.searchsorted(atoms, bounds, side="right")]
        smooth = -np.diff(survival(bounds) - atoms_beyond)
        from_edge = Band(first, smooth) if smooth.sum() > 1e-14 else EMPTY
        from_cell = Band(first, -np.diff(overshoots, prepend=1.0))
        return cls(problem, cells, from_cell, from_edge, overshoots, integral, atoms, chances)

    @property
    def width(self) -> float:
        return self.problem.threshold / self.cells

    def failing(self, band: Band) -> float:
        """The mass that the next increment takes past the threshold."""
        certain = self.cells - self.from_cell.first
        at_risk = self.cells - self.from_cell.end
        start, end = max(at_risk, band.first), min(certain, band.end)
        doomed = float(band.masses[max(certain - band.first, 0) :].sum())
        if start >= end:
            return doomed
        chances = self.overshoots[::-1][start - at_risk : end - at_risk]
        return doomed + float(band.masses[start - band.first : end - band.first] @ chances)

    def failure_between(self, lower: Floats, upper: Floats) -> Floats:
        """The mean chance of failing in the next period, for damage from `lower` to `upper`."""
        near, far = self.problem.threshold - upper, self.problem.threshold - lower
        certain = np.clip(self.survival.edges[0], near, far) - near
        total = certain + self.survival.onward_from(near) - self.survival.onward_from(far)
        return np.clip(np.where(far > near, total / (far - near), 0.0), 0.0, 1.0)

    def failure_from(self, damage: Floats) -> Floats:
        """The chance of failing in the next period, from exactly this damage."""
        threshold = self.problem.threshold
        room, ties = threshold - damage, np.append(0.0, self.atoms)
        nearest = ties[np.maximum(np.searchsorted(ties, room + TIE * threshold) - 1, 0)]
        return self.problem.increment.survival(np.where(room - nearest <= TIE * threshold, nearest, room))

    def spread(self, places: Floats, masses: Floats) -> Band:
        """Shares each mass between the whole numbers on either side of its place, which keeps its mean."""
        places = np.maximum(places, 0.0)
        below = np.floor(places)
        first, upper_shares = int(below.min()), masses * (places - below)
        offsets = (below - first).astype(np.intp)
        shared = np.bincount(np.append(offsets, offsets + 1), np.append(masses - upper_shares, upper_shares))
        return Band(first, shared.astype(float))


def reach(problem: Problem) -> tuple[float, float]:
    """The least and most that an increment can be, up to the threshold. Costly failures ask for more of the tail."""
    stakes = math.log(max(problem.unplanned / problem.planned, 1.0)) if problem.planned else 0.0
    least, most = np.minimum(
        problem.increment.inverse(np.array([_NEVER_BELOW, _NEVER_ABOVE + stakes])), problem.threshold
    )
    return float(least), float(most)


def aligned(problem: Problem, cells: int) -> int:
    """At least `cells`, so that edges fall on the increment's atoms and knots where those are round numbers.

    An atom then moves damage by whole cells, and what lies just past a limit is never blurred to before it.
    """
    multiple = 1
    for mark in (*problem.increment.atoms, *problem.increment.knots[:50]):
        share = mark / problem.threshold
        if share < 1:
            fraction = Fraction(share).limit_denominator(min(cells, 1_000_000))
            widened = math.lcm(multiple, fraction.denominator)
            if abs(fraction - share) < 1e-14 and widened <= cells:
                multiple = widened
    return math.ceil(cells / multiple) * multiple
