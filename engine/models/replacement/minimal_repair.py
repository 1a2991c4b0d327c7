"""Failures that are mended to as bad as old: a Poisson process whose mean count is the cumulative hazard H."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.models.replacement.panels import LifetimePanels
from engine.numerics.quadrature import Antiderivative, integrate

_FAR_AGES = np.array([1e100, 1e200])  # by which any hazard that has a limit is at it
_LAST_LEVEL = 600  # discount rate × age at which integration ends; H may grow nearly as fast as discounting shrinks it
_TOLERANCE = 1e-12  # of a panel's error, relative to what has accumulated
_ROUNDING = 1e-15  # the absolute error of a small H
_MAX_ROUNDS, _MAX_PANELS = 40, 40_000  # bound the time and memory of splitting


@dataclass(frozen=True, eq=False)
class RepairProcess:
    panels: LifetimePanels
    discount_rate: float

    @cached_property
    def final_rate(self) -> float:
        """The failures per unit time of a unit that is never replaced: the hazard's limit, which may be infinite."""
        earlier, later = (-self.panels.log_survival(_FAR_AGES) / _FAR_AGES).tolist()
        return later if math.isclose(earlier, later, rel_tol=1e-9) else math.inf if later > earlier else 0.0

    def count_before(self, ages: Floats) -> Floats:
        """The mean number of failures strictly before each age, each discounted to age 0. It may be infinite."""
        counts = 0.0 - self.panels.log_survival(np.nextafter(ages, 0))
        if not self.discount_rate:
            return counts
        rate, last = self.discount_rate, _LAST_LEVEL / self.discount_rate
        at_end = np.where(ages < last, counts * np.exp(-rate * ages), self._beyond)
        total = at_end + rate * self._integral.up_to(ages)
        return np.where((ages > self.panels.lifetime.end) | np.isnan(total), np.inf, total)  # NaN: H has overflowed

    def _integrand(self, t: Floats) -> Floats:
        return -self.panels.log_survival(t) * np.exp(-self.discount_rate * t)

    @cached_property
    def _beyond(self) -> float:
        """ρ·∫ e^(−ρt)·H from the last level on, where the integrand is an exponential or negligible."""
        before, last = map(float, self._integrand(np.array([_LAST_LEVEL - 1, _LAST_LEVEL]) / self.discount_rate))
        if before == 0:
            return last
        return last / math.log(before / last) if before > last * (1 + 1e-9) else math.inf

    @cached_property
    def _integral(self) -> Antiderivative:
        """∫ e^(−ρt)·H. The lifetime's panels end where no unit survives, but a mended unit goes on."""
        lifetime, levels = self.panels.lifetime, np.arange(0, _LAST_LEVEL + 1, 4) / self.discount_rate
        edges = np.concatenate((self.panels.edges, lifetime.knots, levels))
        edges = np.unique(np.minimum(edges, min(levels[-1], math.nextafter(lifetime.end, 0))))
        for _ in range(_MAX_ROUNDS):
            lower, upper = edges[:-1], edges[1:]
            middle = np.where(upper > 4 * lower, np.sqrt(lower) * np.sqrt(upper), (lower + upper) / 2)
            halves = integrate(self._integrand, lower, middle) + integrate(self._integrand, middle, upper)
            allowed = _TOLERANCE * halves.cumsum() + _ROUNDING * (upper - lower) * np.exp(-self.discount_rate * lower)
            is_rough = np.abs(integrate(self._integrand, lower, upper) - halves) > allowed
            is_rough &= upper - lower > 1e-12 * upper
            if not is_rough.any() or edges.size > _MAX_PANELS:
                break
            edges = np.union1d(edges, middle[is_rough])
        return Antiderivative.of(self._integrand, edges)
