"""A lifetime cut into smooth panels, once, for use at every age.

A cheap planned replacement puts the best age far below the mean, and a heavy tail puts the mean far above the bulk. So
each panel is held to an error that is small against what has accumulated by its own age, not against the whole.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.distributions import Distribution
from engine.distributions.base import mass_between
from engine.numerics.quadrature import Antiderivative, integrate

_ORDER = 6
_TOLERANCE = 1e-10
_NOISE = 1e-3
_NEGLIGIBLE = 1e-17
_LAST_AGE = 1e290
_MAX_ROUNDS = 60
_MAX_PANELS = 40_000
_SLICE = 65_536
_RAMP_NODES = (4 + np.array([-1, 1]) * math.sqrt(6)) / 10  # Gauss's rule for the weight 1 − x on [0, 1]
_RAMP_WEIGHTS = (9 + np.array([1, -1]) * math.sqrt(6)) / 36
_THIRDS = np.array([1 / 3, 2 / 3])
_TOWARDS_ZERO = np.array([1e-4, 1e-2])


@dataclass(frozen=True, eq=False)
class Life:
    lifetime: Distribution
    edges: Floats  # from 0, with every knot; survival is as good as constant after the last

    @classmethod
    def of(cls, lifetime: Distribution) -> "Life":
        return cls(lifetime, _refined(lifetime, _outline(lifetime)))

    def log_survival(self, t: Floats) -> Floats:
        return _in_slices(self.lifetime.log_survival, t)

    def density(self, t: Floats) -> Floats:
        return _in_slices(self.lifetime.density, t)

    def hazard(self, t: Floats) -> Floats:
        return _in_slices(self.lifetime.hazard, t)

    @cached_property
    def never_fails(self) -> float:
        return self.lifetime.survival_at(math.inf) if self.lifetime.tail_index == 0 else 0.0

    @cached_property
    def lived_edges(self) -> Floats:
        """Without the far end of a heavy tail, which no unit reaches though it may hold much of the mean."""
        return self.edges[: np.count_nonzero(self.log_survival(self.edges) > math.log(_NEGLIGIBLE)) + 1]

    @cached_property
    def working(self) -> Antiderivative:
        """∫ S."""
        last, excess = float(self.edges[-1]), self.lifetime.tail_index - 1
        beyond = last * self.lifetime.survival_at(last) / excess if excess > 0 else math.inf
        return Antiderivative.of(lambda t: np.exp(self.log_survival(t)), self.edges, beyond)

    @cached_property
    def _failed(self) -> Antiderivative:
        return Antiderivative.of(lambda t: -np.expm1(self.log_survival(t)), self.edges)

    @property
    def mean(self) -> float:
        return self.working.total

    def mean_up_to(self, ages: Floats) -> Floats:
        beyond: Floats = np.maximum(ages - self.edges[-1], 0.0)
        return self.working.up_to(ages) + self.never_fails * beyond

    def time_failed(self, starts: Floats, ends: Floats, log_survivals: Floats) -> Floats:
        """∫ (S(start) − S(t)) dt from each start to its end, given log S at the starts."""

        def within_panel(lower: Floats, upper: Floats, logs: Floats) -> Floats:
            return integrate(lambda t: mass_between(logs[:, None], self.log_survival(t)), lower, upper, _ORDER)

        first = np.searchsorted(self.edges, starts, side="right")
        next_edges = np.append(self.edges, np.inf)[first]
        total = within_panel(starts, np.minimum(ends, next_edges), log_survivals)
        crossing = np.flatnonzero(next_edges < ends)
        if crossing.size:
            first, ends, logs = first[crossing], ends[crossing], log_survivals[crossing]
            last = np.searchsorted(self.edges, ends, side="left") - 1
            span, failed, working = self.edges[last] - self.edges[first], self._failed.before, self.working.before
            early = failed[last] - failed[first] + span * np.expm1(logs)
            late = span * np.exp(logs) - (working[last] - working[first])
            total[crossing] += np.where(logs > -0.7, early, late) + within_panel(self.edges[last], ends, logs)
        return np.maximum(total, 0.0)

    def time_failed_briefly(self, starts: Floats, lengths: Floats) -> Floats:
        """The same over a small part of a panel, where the survivals would cancel: ∫ (end − t)·density(t) dt."""
        densities = self.density(starts[:, None] + lengths[:, None] * _RAMP_NODES)
        failed: Floats = densities @ _RAMP_WEIGHTS * lengths * lengths
        return failed


def _in_slices(function: Callable[[Floats], Floats], t: Floats) -> Floats:
    """A mixture holds an array for each component, so long inputs are cut up."""
    if t.size <= _SLICE:
        return function(t)
    parts = np.array_split(t.ravel(), math.ceil(t.size / _SLICE))
    return np.concatenate([function(part) for part in parts]).reshape(t.shape)


def _outline(lifetime: Distribution) -> Floats:
    """Knots and landmarks, up to the age after which neither a chance nor a share of the mean is left to fall."""
    marks = np.concatenate((lifetime.landmarks(), lifetime.knots))
    marks = marks[(marks > 1e-290) & (marks < _LAST_AGE)]
    top = math.log10(marks.max(initial=1e-30))
    ladder = 10 ** np.arange(top + 0.5, math.log10(_LAST_AGE), 0.5)
    ages = np.unique(np.concatenate(([0.0], marks, ladder, [_LAST_AGE])))
    logs = lifetime.log_survival(ages)
    to_fall = (
        mass_between(logs, lifetime.log_survival(np.array([np.inf]))) if lifetime.tail_index == 0 else np.exp(logs)
    )
    worked = np.cumsum(np.diff(ages, prepend=0.0) * np.exp(logs))
    unfinished = np.flatnonzero((to_fall > _NEGLIGIBLE * to_fall[0]) | (to_fall * ages > _NEGLIGIBLE * worked))
    return ages[: unfinished.max(initial=0) + 2]


def _refined(lifetime: Distribution, edges: Floats) -> Floats:
    """Splits panels until a Gauss rule on the density finds their known mass."""
    atoms, knots = np.array(lifetime.atoms), np.array([0.0, *lifetime.knots])
    worked = np.cumsum(np.diff(edges, prepend=0.0) * lifetime.survival(np.nextafter(edges, 0)))
    outline, lower, upper = edges, edges[:-1], edges[1:]
    parents = np.full(lower.size, np.inf)
    for _ in range(_MAX_ROUNDS):
        widths = upper - lower
        ends = np.where(np.isin(upper, atoms), np.nextafter(upper, 0), upper) if atoms.size else upper
        before, after = lifetime.log_survival(np.stack((lower, ends)))
        found = integrate(lambda t: _in_slices(lifetime.density, t), lower, upper, _ORDER)
        error = np.abs(found - mass_between(before, after))
        so_far = worked[np.searchsorted(outline, lower, side="right") - 1] + widths * np.exp(after)
        allowed = _TOLERANCE * np.minimum(1e-6 - np.expm1(after), so_far / widths)
        rounding = 1e-14 * found * upper / widths - 1e-14 * np.fmin(before * np.exp(before), 0.0)
        shares = error / found
        # Away from knots a real error falls steeply with each split. What does not is the distribution's own rounding.
        is_noise = (shares > parents / 10) & (np.maximum(shares, parents) < _NOISE)
        is_noise &= ~(np.isin(lower, knots) | np.isin(upper, knots)) & (widths < 0.01 * upper)
        rough = ~((error <= allowed + rounding) | is_noise | (widths <= 1e-12 * upper) | (upper < 1e-280))
        if not rough.any() or edges.size > _MAX_PANELS:
            break
        lower, upper, parents = lower[rough, None], upper[rough, None], shares[rough].repeat(3)
        geometric = np.where(lower > 0, lower ** (1 - _THIRDS) * upper**_THIRDS, upper * _TOWARDS_ZERO)
        cuts = np.where(upper > 2 * lower, geometric, lower + (upper - lower) * _THIRDS)
        edges = np.append(edges, cuts)
        lower, upper = np.hstack((lower, cuts)).ravel(), np.hstack((cuts, upper)).ravel()
    return np.unique(edges)
