"""Once a schedule repeats, all that matters of a time is its phase between two tests.

So a long wait that no test can end, in the sound stage or in one where tests find nothing, is shortened by whole
periods, and a tail of any length costs nothing to follow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Flags, Floats
from engine.core.schedule import SAME_TIME
from engine.distributions.panels import resolve
from engine.models.stages.problem import JUST_PAST, Branch
from engine.numerics.piecewise_polynomial import Curve, Precision, just_before, ladder, snap
from engine.numerics.quadrature import Antiderivative, integrate

_MARGIN = 16  # periods summed one by one on each side of any place where the sojourn is not smooth
_MAX_PHASES = 50


@dataclass(frozen=True)
class Fold:
    """The `periods` that follow the test at `first` are laid over one another, and later times close up behind."""

    first: float
    gap: float
    periods: float = math.inf

    @property
    def removed(self) -> float:
        return (self.periods - 1) * self.gap

    def __call__(self, t: Floats) -> Floats:
        phase = (t - self.first) % self.gap
        phase = np.where(np.minimum(phase, self.gap - phase) <= SAME_TIME * t, 0.0, phase)
        whole = np.maximum(np.round((t - self.first - phase) / self.gap) - self.periods + 1, 0.0)
        return np.where(t < self.first, t, self.first + self.gap * whole + phase)

    def starts_reached(self, branch: Branch, area: Antiderivative, ties_count: bool = False) -> float:
        """How many of the periods' starts the sojourn is expected to outlast, given its survival's integral."""
        sojourn, lattice = branch.sojourn, _Lattice.over(branch, self)
        atoms = np.array(sojourn.atoms)
        total = lattice.total(
            lambda t: sojourn.survival(just_before(snap(t, atoms), ties_count)),
            lambda lower, upper: area_between(area, lower, upper),
        )
        beyond = area.onward_from(lattice.singles[-1:] + self.gap / 2)[0] if self.periods == math.inf else 0.0
        return float(total + beyond / self.gap)

    def cdf(self, branch: Branch, stop: float, precision: Precision) -> Curve:
        """Of the shortened sojourn, up to `stop`."""
        sojourn, lattice, first, gap = branch.sojourn, _Lattice.over(branch, self), self.first, self.gap
        atoms, knots = np.array(sojourn.atoms), np.array(sojourn.knots)
        heights = np.concatenate(([0.0], np.cumsum(sojourn.mass(np.nextafter(atoms, 0), atoms))))

        def smooth_mass(lower: Floats, upper: Floats) -> Floats:
            steps = heights[np.searchsorted(atoms, upper, "right")] - heights[np.searchsorted(atoms, lower, "right")]
            return np.asarray(sojourn.mass(lower, upper) - steps)

        def up_to_phase(phase: Floats) -> Floats:
            def over_runs(lower: Floats, upper: Floats) -> Floats:
                shifts = np.broadcast_to(phase, (phase.size, lower.size))
                return integrate(lambda y: smooth_mass(lower[:, None] + y, upper[:, None] + y), 0 * shifts, shifts, 3)

            precision.check_time()
            return lattice.total(lambda t: smooth_mass(t, t + phase), over_runs)

        def cumulative(t: Floats, before: Flags) -> Floats:
            total = smooth_mass(np.zeros(1), np.minimum(t, first))
            total += (just_before(t, before)[:, None] >= self(atoms)) @ np.diff(heights)
            if self.periods < math.inf:
                total += smooth_mass(np.array([first + gap + self.removed]), np.maximum(t, first + gap) + self.removed)
            phases, place = np.unique(np.clip(t - first, 0.0, gap), return_inverse=True)
            parts = np.array_split(phases[:, None], min(1 + phases.size * lattice.singles.size // 200_000, phases.size))
            return total + np.concatenate([up_to_phase(part) for part in parts])[place]

        if self.periods == math.inf:
            stop = (first + gap) * JUST_PAST
        bends = self(knots) if (knots > first).sum() <= _MAX_PHASES else np.append(knots[knots < first], self(atoms))
        edges = np.unique(np.concatenate((ladder(branch.median, first), bends[bends < stop], [first + gap, stop])))
        size = max(float(sojourn.cdf(np.array([stop + self.removed]))[0]), 1e-200)
        return precision.curve(cumulative, edges, size / 10)


def area_between(area: Antiderivative, lower: Floats, upper: Floats) -> Floats:
    early, late = area.up_to(upper), area.onward_from(lower)  # subtracting from the smaller loses fewer digits
    between = np.where(early < late, early - area.up_to(lower), late - area.onward_from(upper))
    return np.where(upper < math.inf, between, late)


@dataclass(frozen=True)
class _Lattice:
    """Sums over the periods' starts: term by term at `singles`, and by Euler–Maclaurin over the runs between them."""

    singles: Floats
    starts: Floats  # each run's first time
    stops: Floats  # the time after its last
    gap: float

    @classmethod
    def over(cls, branch: Branch, fold: Fold) -> "_Lattice":
        first, gap = fold.first, fold.gap
        edges = resolve(branch.sojourn, first, first + gap * fold.periods, tolerance=1e-8)
        steps = np.unique(np.floor((edges - first) / gap)[:, None] + np.arange(-_MARGIN, _MARGIN + 1))
        steps = steps[(steps >= 0) & (steps < fold.periods)]
        run = np.diff(steps) > 1
        return cls(first + gap * steps, first + gap * (steps[:-1][run] + 1), first + gap * steps[1:][run], gap)

    def total(self, term: Callable[[Floats], Floats], integral: Callable[[Floats, Floats], Floats]) -> Floats:
        """Both functions keep the times on the last axis."""
        starts, stops, gap = self.starts, self.stops, self.gap
        slopes = term(stops) - term(stops - gap) - term(starts) + term(starts - gap)
        runs = integral(starts - gap / 2, stops - gap / 2) / gap - slopes / 24
        return np.asarray(term(self.singles).sum(axis=-1) + runs.sum(axis=-1))
