"""A lifetime cut into smooth panels, once, for use at every age.

A cheap planned replacement puts the best age far below the mean, and a heavy tail puts the mean far above the bulk. So
each panel is held to an error that is small against what has accumulated by its own age, not against the whole.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.distributions import Distribution
from engine.distributions.base import mass_between
from engine.distributions.panels import integral_beyond, split_panels
from engine.numerics.quadrature import Antiderivative, integrate

_ORDER = 6  # Gauss nodes in a panel, for the error test and for downtime
_TOLERANCE = 1e-10  # of a panel's error, relative to what has accumulated
_NOISE = 1e-3  # a smaller relative error that splitting does not reduce is the distribution's own rounding
_NEGLIGIBLE = 1e-17  # a probability, or a share of the mean, too small for a float to add to 1
_MAX_AGE = 1e290  # leaves room to multiply without overflow
_MAX_ROUNDS, _MAX_PANELS = 60, 40_000  # bound the time and memory of splitting
_SLICE = 65_536  # times evaluated at once, since a mixture holds an array for each component
_RAMP_NODES = (4 + np.array([-1, 1]) * math.sqrt(6)) / 10  # Gauss's rule for the weight 1 − x on [0, 1]
_RAMP_WEIGHTS = (9 + np.array([1, -1]) * math.sqrt(6)) / 36
_THIRDS = np.array([1 / 3, 2 / 3])
_TOWARDS_ZERO = np.array([1e-4, 1e-2])  # the cuts in a panel that begins at 0
DISCOUNT_LEVELS = np.r_[1:8, 8:24:2, 24:44:4, 50, 62, 75]  # edges, times the discount rate, that keep its factor smooth


@dataclass(frozen=True, eq=False)
class LifetimePanels:
    lifetime: Distribution

    @cached_property
    def edges(self) -> Floats:
        """Rising ages from 0, with every knot. Survival is as good as constant after the last."""
        return _refined(self.lifetime, _initial_edges(self.lifetime))

    def log_survival(self, t: Floats) -> Floats:
        """The lifetime's log-survival, computed in bounded memory."""
        return _in_slices(self.lifetime.log_survival, t)

    def hazard(self, t: Floats) -> Floats:
        """The lifetime's hazard, computed in bounded memory."""
        return _in_slices(self.lifetime.hazard, t)

    @cached_property
    def never_fails(self) -> float:
        return self.lifetime.survival_at(math.inf) if self.lifetime.tail_index == 0 else 0.0

    @cached_property
    def reached_edges(self) -> Floats:
        """The edges without the far end of a heavy tail, which no unit reaches though it may hold much of the mean."""
        return self.edges[: np.count_nonzero(self.log_survival(self.edges) > math.log(_NEGLIGIBLE)) + 1]

    @cached_property
    def survival_integral(self) -> Antiderivative:
        beyond = integral_beyond(self.lifetime, float(self.edges[-1]))
        return Antiderivative.of(lambda t: np.exp(self.log_survival(t)), self.edges, beyond)

    @cached_property
    def _cdf_integral(self) -> Antiderivative:
        return Antiderivative.of(lambda t: self._discounted(-np.expm1(self.log_survival(t)), t), self.edges)

    def _discounted(self, values: Floats, t: Floats) -> Floats:
        return values

    def _span(self, lower: Floats, upper: Floats) -> Floats:
        return upper - lower

    @property
    def mean(self) -> float:
        return self.survival_integral.total

    def mean_up_to(self, ages: Floats) -> Floats:
        """∫ S from 0 to each age: the mean time that a unit works before it."""
        beyond: Floats = np.maximum(ages - self.edges[-1], 0.0)
        return self.survival_integral.up_to(ages) + self.never_fails * beyond

    def failed_before(self, ages: Floats) -> Floats:
        """The chance of failing strictly before each age."""
        return -np.expm1(self.log_survival(np.nextafter(ages, 0)))

    def downtime_between(self, starts: Floats, ends: Floats, log_survivals: Floats) -> Floats:
        """∫ (S(start) − S(t)) dt from each start to its end, given log S at the starts."""

        def within_panel(lower: Floats, upper: Floats, logs: Floats) -> Floats:
            def failed(t: Floats) -> Floats:
                return self._discounted(mass_between(logs[:, None], self.log_survival(t)), t)

            return integrate(failed, lower, upper, _ORDER)

        first = np.searchsorted(self.edges, starts, side="right")
        next_edges = np.append(self.edges, np.inf)[first]
        total = within_panel(starts, np.minimum(ends, next_edges), log_survivals)
        crossing = np.flatnonzero(next_edges < ends)
        if crossing.size:
            first, ends, logs = first[crossing], ends[crossing], log_survivals[crossing]
            last = np.searchsorted(self.edges, ends, side="left") - 1
            span, up = self._span(self.edges[first], self.edges[last]), self.survival_integral.before
            early = self._cdf_integral.before[last] - self._cdf_integral.before[first] + span * np.expm1(logs)
            late = span * np.exp(logs) - (up[last] - up[first])
            total[crossing] += np.where(logs > -0.7, early, late) + within_panel(self.edges[last], ends, logs)
        return np.maximum(total, 0.0)

    def short_downtime(self, starts: Floats, lengths: Floats) -> Floats:
        """`downtime_between` for intervals so short that survivals would cancel, as ∫ (end − t)·density(t) dt."""
        densities = _in_slices(self.lifetime.density, starts[:, None] + lengths[:, None] * _RAMP_NODES)
        failed: Floats = densities @ _RAMP_WEIGHTS * lengths * lengths
        return failed

    def short_mass(self, starts: Floats, lengths: Floats) -> Floats:
        """The chance of failing within each of such short intervals. It is never discounted."""
        return integrate(lambda t: _in_slices(self.lifetime.density, starts[:, None] + t), 0 * lengths, lengths, 2)


@dataclass(frozen=True, eq=False)
class DiscountedPanels(LifetimePanels):
    """The same integrals over time, with each moment discounted to age 0. So the `mean` is always finite."""

    plain: LifetimePanels
    rate: float

    @cached_property
    def edges(self) -> Floats:
        return np.union1d(self.plain.edges, DISCOUNT_LEVELS / self.rate)

    @cached_property
    def survival_integral(self) -> Antiderivative:
        return Antiderivative.of(lambda t: np.exp(self.log_survival(t) - self.rate * t), self.edges)

    def _discounted(self, values: Floats, t: Floats) -> Floats:
        return values * np.exp(-self.rate * t)

    def _span(self, lower: Floats, upper: Floats) -> Floats:
        return self._discounted(-np.expm1(self.rate * (lower - upper)) / self.rate, lower)

    def mean_up_to(self, ages: Floats) -> Floats:
        return self.survival_integral.up_to(ages)

    def failed_before(self, ages: Floats) -> Floats:
        """By parts, so that no terms cancel."""
        at_end = self._discounted(super().failed_before(ages), np.minimum(ages, self.edges[-1]))
        return at_end + self.rate * self._cdf_integral.up_to(ages)

    def short_downtime(self, starts: Floats, lengths: Floats) -> Floats:
        times = starts[:, None] + lengths[:, None] * _RAMP_NODES
        spans = self._discounted(-np.expm1(self.rate * lengths[:, None] * (_RAMP_NODES - 1)) / self.rate, times)
        failed: Floats = _in_slices(self.lifetime.density, times) * spans @ (_RAMP_WEIGHTS / (1 - _RAMP_NODES))
        return failed * lengths


def _in_slices(function: Callable[[Floats], Floats], t: Floats) -> Floats:
    if t.size <= _SLICE:
        return function(t)
    parts = np.array_split(t.ravel(), math.ceil(t.size / _SLICE))
    return np.concatenate([function(part) for part in parts]).reshape(t.shape)


def _initial_edges(lifetime: Distribution) -> Floats:
    """Knots and landmarks, up to the age after which neither a chance nor a share of the mean is left to fall."""
    times = np.concatenate((lifetime.landmarks(), lifetime.knots))
    times = times[(times > 1e-290) & (times < _MAX_AGE)]
    top = math.log10(times.max(initial=1e-30))
    half_decades = 10 ** np.arange(top + 0.5, math.log10(_MAX_AGE), 0.5)
    ages = np.unique(np.concatenate(([0.0], times, half_decades, [_MAX_AGE])))
    logs = lifetime.log_survival(ages)
    to_fall = lifetime.mass(ages, np.array([np.inf])) if lifetime.tail_index == 0 else np.exp(logs)
    uptime = np.cumsum(np.diff(ages, prepend=0.0) * np.exp(logs))
    unfinished = np.flatnonzero((to_fall > _NEGLIGIBLE * to_fall[0]) | (to_fall * ages > _NEGLIGIBLE * uptime))
    return ages[: unfinished.max(initial=0) + 2]


def _refined(lifetime: Distribution, edges: Floats) -> Floats:
    """The edges after splitting each panel until a Gauss rule on the density finds its known mass."""
    atoms, knots = np.array(lifetime.atoms), np.array([0.0, *lifetime.knots])
    uptime = np.cumsum(np.diff(edges, prepend=0.0) * lifetime.survival(np.nextafter(edges, 0)))
    initial, lower, upper = edges, edges[:-1], edges[1:]
    parents = np.full(lower.size, np.inf)
    for _ in range(_MAX_ROUNDS):
        widths = upper - lower
        ends = np.where(np.isin(upper, atoms), np.nextafter(upper, 0), upper) if atoms.size else upper
        before, after = lifetime.log_survival(np.stack((lower, ends)))
        found = integrate(lambda t: _in_slices(lifetime.density, t), lower, upper, _ORDER)
        error = np.abs(found - mass_between(before, after))
        so_far = uptime[np.searchsorted(initial, lower, side="right") - 1] + widths * np.exp(after)
        allowed = _TOLERANCE * np.minimum(1e-6 - np.expm1(after), so_far / widths)
        rounding = 1e-14 * found * upper / widths - 1e-14 * np.fmin(before * np.exp(before), 0.0)
        shares = error / found
        # Away from knots a real error falls steeply with each split. What does not is the distribution's own rounding.
        is_noise = (shares > parents / 10) & (np.maximum(shares, parents) < _NOISE)
        is_noise &= ~(np.isin(lower, knots) | np.isin(upper, knots)) & (widths < 0.01 * upper)
        inaccurate = ~((error <= allowed + rounding) | is_noise | (widths <= 1e-12 * upper) | (upper < 1e-280))
        if not inaccurate.any() or edges.size > _MAX_PANELS:
            break
        lower, upper, parents = lower[inaccurate, None], upper[inaccurate, None], shares[inaccurate].repeat(3)
        cuts = split_panels(lower, upper, _THIRDS, _TOWARDS_ZERO)
        edges = np.append(edges, cuts)
        lower, upper = np.hstack((lower, cuts)).ravel(), np.hstack((cuts, upper)).ravel()
    return np.unique(edges)
