"""A lifetime distribution from censored and truncated records.

A unit watched from age e and found to have failed in (l, u] adds log(S(l) − S(u)) − log S(e) to the log-likelihood; one
that failed exactly at t adds log f(t) − log S(e); one still sound at l adds log S(l) − log S(e). Each family is climbed
by Newton's method in rescaled time, and intervals come from the observed information, on the log scale.

No family with a shape has a finite fit when a single age agrees with every record, since a distribution narrowing onto
that age gains for ever. That is tested beforehand; other escapes to infinity show themselves during the climb.

Meeker and Escobar, Statistical Methods for Reliability Data (1998), chapters 8 and 11.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.distributions import Uniform
from engine.fit.families import FAMILIES, Family
from engine.fit.log_location import LogLocationSurface
from engine.fit.records import Records, Terms
from engine.numerics.newton import Differenced, NoFit, Peak, Slope, Surface, climb, wald_intervals

_ONE_AGE = (
    "no finite fit exists, because one age at failure agrees with every record, which leaves the spread unknown: "
    'add records, or use "exponential"'
)
_RUNS_OFF = (
    "no finite fit exists, because the likelihood has no peak and its parameters run off without limit: "
    "add records, or use another family"
)


@dataclass(frozen=True)
class Estimate:
    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float

    @property
    def aic(self) -> float:
        return 2 * len(self.parameters) - 2 * self.log_likelihood


class LifetimeFitter:
    """Holds what the families share. Raises `Refusal` for records that no family can fit."""

    def __init__(self, records: Records) -> None:
        self._records = records = records.where(records.count > 0)
        failed, survived = records.failed, records.lower > records.entry
        if not failed.any():
            raise Refusal(
                "/records", 'no finite fit exists, because nothing has failed: add records with an "upper" age'
            )
        if not survived.any():
            raise Refusal(
                "/records",
                "no finite fit exists, because every unit had failed when first seen: "
                'add records of units found sound, with "lower" above "entry"',
            )
        self._has_spread = records.lower[survived].max() > records.upper.min()
        self._terms = terms = Terms.of(records)
        # For a start, each failure is put in the middle of its span.
        self._ends = np.where(failed, (records.lower + records.upper) / 2, records.lower) / terms.unit
        telling = failed | (self._ends > 1)
        spread = np.average(np.log(self._ends[telling]) ** 2, weights=records.count[telling])
        self._steepness = 1.2 / max(math.sqrt(spread), 1e-7)

    def fit(self, name: str, confidence: float, deadline: Deadline) -> Estimate:
        """Raises `NoFit`."""
        if name != "exponential" and not self._has_spread:
            raise NoFit(_ONE_AGE)
        if name == "uniform":
            return self._uniform(deadline)
        family, terms = FAMILIES[name], self._terms
        peak = self._peak(family, deadline)
        values = [float(value) for value in family.parameters(peak.x, terms.unit)]
        intervals = wald_intervals(
            lambda x: family.parameters(x, terms.unit), family.positive, peak, terms.failures, confidence
        )
        return Estimate(
            dict(zip(family.names, values, strict=True)),
            dict(zip(family.names, intervals, strict=True)),
            terms.log_likelihood(peak.value),
        )

    def _peak(self, family: Family, deadline: Deadline) -> Peak:
        """A later start counts only if it climbs above where the earlier ones ran off to."""
        highest, steep = -math.inf, self._steepness
        for k in (steep, 1.0, 4 * steep, steep / 4) if len(family.names) > 1 else (1.0,):
            reached = climb(
                self._surface(family), np.array(family.start(k, self._level(k))), family.is_inside, deadline
            )
            if isinstance(reached, Slope):
                highest = max(highest, reached.value)
            elif reached.value >= highest - 1e-9:
                return reached
        raise NoFit(_RUNS_OFF)

    def _level(self, k: float) -> float:
        """The c at which a Weibull of shape k expects as many failures as were seen."""
        records, longest = self._records, self._ends.max()
        exposure = records.count @ ((self._ends / longest) ** k - (records.entry / (self._terms.unit * longest)) ** k)
        return float(k * np.log(longest) + np.log(exposure / self._terms.failures))

    def _surface(self, family: Family) -> Surface:
        if family.law:
            return LogLocationSurface(family.law, self._terms)

        def value(x: Floats) -> float:
            parameters = family.parameters(x, 1.0)
            sizes = [abs(each) for each, positive in zip(parameters, family.positive, strict=True) if positive]
            if not all(1e-300 < size < 1e300 for size in sizes):
                return -math.inf
            return self._terms.value(family.build(*parameters))

        return Differenced(value, len(family.names))

    def _uniform(self, deadline: Deadline) -> Estimate:
        """Its likelihood has corners, often at the peak: so no slopes, and no intervals."""
        terms = self._terms
        first = float(self._records.upper.min()) / terms.unit
        last = float(self._records.lower.max()) / terms.unit * (1 + 1e-12)

        def ends(x: Floats) -> tuple[float, float]:
            return first * math.cos(x[0]) ** 2, last * math.cosh(min(abs(x[1]), 200))

        def loss(x: Floats) -> float:
            if deadline.expired:
                raise NoFit("the time limit came first: send fewer records")
            return min(-terms.value(Uniform(*ends(x))), 1e300)

        climbs = (
            optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-13})
            for start in np.array([[0.3, 0.3], [1.2, 0.3], [0.3, 2.0], [1.2, 2.0]])
        )
        best = min(climbs, key=lambda found: found.fun)
        if best.fun >= 1e300:
            raise NoFit(_RUNS_OFF)
        low, high = ends(best.x)
        low = low if low > 1e-12 * first else 0.0
        return Estimate({"low": low * terms.unit, "high": high * terms.unit}, {}, terms.log_likelihood(-best.fun))
