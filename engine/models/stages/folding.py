"""Folding: times are reduced modulo the period of a repeating schedule, since only their phase matters.

A long stay that no test can end, in the sound stage or in one where tests find nothing, is thus shortened by whole
periods. The work then does not grow with the length of its tail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.core import SAME_TIME, Flags, Floats
from engine.distributions.panels import panel_edges
from engine.models.stages.problem import JUST_PAST, Branch
from engine.numerics.piecewise_polynomial import ChebyshevFitter, Piecewise, geometric_edges, just_before, snap
from engine.numerics.quadrature import Antiderivative, integrate

_MARGIN = 16  # periods summed one by one on each side of any place where the sojourn is not smooth
_MAX_KINKS = 50  # with more knots in the folded periods, the adaptive fit finds their kinks
_TOLERANCE, _ORDER = 1e-8, 3  # of the panels that show where the sojourn is smooth, and of the rule within one period
_BLOCK = 200_000  # terms at a time, which bounds the memory
_CDF_MARGIN = 10  # a distribution function is fitted this much more closely, since its derivative is used


@dataclass(frozen=True)
class Fold:
    """The `periods` that follow the test at `first` are mapped onto one, and later times move up by the rest."""

    first: float
    gap: float
    periods: float = math.inf

    @property
    def removed(self) -> float:
        return (self.periods - 1) * self.gap

    def __call__(self, t: Floats) -> Floats:
        """Each time after folding."""
        phase = (t - self.first) % self.gap
        phase = np.where(np.minimum(phase, self.gap - phase) <= SAME_TIME * t, 0.0, phase)
        whole = np.maximum(np.round((t - self.first - phase) / self.gap) - self.periods + 1, 0.0)
        return np.where(t < self.first, t, self.first + self.gap * whole + phase)

    def periods_begun(self, branch: Branch, area: Antiderivative, ties_count: bool = False) -> float:
        """The expected number of the periods' starts that the sojourn outlasts. `area` is its survival's integral."""
        sojourn, series = branch.sojourn, _EulerMaclaurin.over(branch, self)
        atoms = np.array(sojourn.atoms)
        total = series.total(lambda t: sojourn.survival(just_before(snap(t, atoms), ties_count)), area.between)
        beyond = area.onward_from(series.singles[-1:] + self.gap / 2)[0] if self.periods == math.inf else 0.0
        return float(total + beyond / self.gap)

    def cdf(self, branch: Branch, stop: float, fitter: ChebyshevFitter) -> Piecewise:
        """The distribution function of the folded sojourn, up to `stop`."""
        sojourn, series, first, gap = branch.sojourn, _EulerMaclaurin.over(branch, self), self.first, self.gap
        atoms, knots = np.array(sojourn.atoms), np.array(sojourn.knots)
        heights = np.concatenate(([0.0], np.cumsum(sojourn.atom_masses)))

        def smooth_mass(lower: Floats, upper: Floats) -> Floats:
            steps = heights[np.searchsorted(atoms, upper, "right")] - heights[np.searchsorted(atoms, lower, "right")]
            return np.asarray(sojourn.mass(lower, upper) - steps)

        def up_to_phase(phase: Floats) -> Floats:
            def over_runs(lower: Floats, upper: Floats) -> Floats:
                shifts = np.broadcast_to(phase, (phase.size, lower.size))
                lower, upper = lower[:, None], upper[:, None]
                return integrate(lambda y: smooth_mass(lower + y, upper + y), 0 * shifts, shifts, _ORDER)

            fitter.check_time()
            return series.total(lambda t: smooth_mass(t, t + phase), over_runs)

        def cumulative(t: Floats, before: Flags) -> Floats:
            total = smooth_mass(np.zeros(1), np.minimum(t, first))
            total += (just_before(t, before)[:, None] >= self(atoms)) @ np.diff(heights)
            if self.periods < math.inf:
                total += smooth_mass(np.array([first + gap + self.removed]), np.maximum(t, first + gap) + self.removed)
            phases, which = np.unique(np.clip(t - first, 0.0, gap), return_inverse=True)
            parts = np.array_split(phases[:, None], min(1 + phases.size * series.singles.size // _BLOCK, phases.size))
            return total + np.concatenate([up_to_phase(part) for part in parts])[which]

        if self.periods == math.inf:
            stop = (first + gap) * JUST_PAST
        kinks = self(knots) if (knots > first).sum() <= _MAX_KINKS else np.append(knots[knots < first], self(atoms))
        edges = np.union1d(geometric_edges(branch.median, first), np.append(kinks[kinks < stop], (first + gap, stop)))
        return fitter.fit(cumulative, edges, cdf_scale(branch, stop + self.removed))


def cdf_scale(branch: Branch, end: float) -> float:
    """The probability against which errors count in a fit of the sojourn's distribution function up to `end`."""
    return max(float(branch.sojourn.cdf(np.array([end]))[0]), 1e-200) / _CDF_MARGIN


@dataclass(frozen=True)
class _EulerMaclaurin:
    """Sums over the periods' starts: term by term at `singles`, and by Euler–Maclaurin over the runs between them."""

    singles: Floats
    starts: Floats  # each run's first time
    stops: Floats  # the time after its last
    gap: float

    @classmethod
    def over(cls, branch: Branch, fold: Fold) -> "_EulerMaclaurin":
        first, gap = fold.first, fold.gap
        edges = panel_edges(branch.sojourn, first, first + gap * fold.periods, tolerance=_TOLERANCE)
        steps = np.unique(np.floor((edges - first) / gap)[:, None] + np.arange(-_MARGIN, _MARGIN + 1))
        steps = steps[(steps >= 0) & (steps < fold.periods)]
        run = np.diff(steps) > 1
        return cls(first + gap * steps, first + gap * (steps[:-1][run] + 1), first + gap * steps[1:][run], gap)

    def total(self, term: Callable[[Floats], Floats], integral: Callable[[Floats, Floats], Floats]) -> Floats:
        """The sum of `term`, given its `integral`. Both functions keep the times on the last axis."""
        starts, stops, gap = self.starts, self.stops, self.gap
        derivatives = term(stops) - term(stops - gap) - term(starts) + term(starts - gap)
        runs = integral(starts - gap / 2, stops - gap / 2) / gap - derivatives / 24
        return np.asarray(term(self.singles).sum(axis=-1) + runs.sum(axis=-1))
