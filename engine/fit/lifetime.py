"""A lifetime distribution from censored and truncated records.

A unit observed from age e that failed in (l, u] adds log(S(l) − S(u)) − log S(e) to the log-likelihood; one that failed
exactly at t adds log f(t) − log S(e); one still sound at l adds log S(l) − log S(e). Each family's likelihood is
maximised by Newton's method in rescaled time, and intervals come from the observed information, on the log scale.

No family with a shape has a finite fit when a single age agrees with every record, since a distribution narrowing onto
that age gains for ever. That is tested beforehand; Newton's method detects other cases of divergence.

Meeker and Escobar, Statistical Methods for Reliability Data (1998), chapters 8 and 11.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize

from engine.core import Deadline, Floats, Refusal
from engine.distributions import Uniform
from engine.fit.families import FAMILIES, Family
from engine.fit.log_location import LogLocationLikelihood
from engine.fit.records import LikelihoodTerms, Records
from engine.numerics import newton

_UNIFORM_STARTS = np.array([[0.3, 0.3], [1.2, 0.3], [0.3, 2.0], [1.2, 2.0]])  # each end near the records, and far

_ONE_AGE = (
    "no finite fit exists, because one age at failure agrees with every record, which leaves the spread unknown: "
    'add records, or use "exponential"'
)
_NO_MAXIMUM = (
    "no finite fit exists, because the likelihood has no maximum and its parameters grow without limit: "
    "add records, or use another family"
)


class NoEstimate(Exception):
    """The records give no usable estimate in this family, however long the search. The text says why."""


@dataclass(frozen=True)
class LifetimeEstimate:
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
            detail = 'no finite fit exists, because nothing has failed: add records with an "upper" age'
            raise Refusal("/records", detail)
        if not survived.any():
            remedy = 'add records of units found sound, with "lower" above "entry"'
            raise Refusal("/records", f"no finite fit exists, because every unit had failed when first seen: {remedy}")
        self._has_spread = records.lower[survived].max() > records.upper.min()
        self._terms = terms = LikelihoodTerms.of(records)
        # For a start, each failure is put in the middle of its span.
        self._ends = np.where(failed, (records.lower + records.upper) / 2, records.lower) / terms.unit
        informative = failed | (self._ends > 1)
        spread = np.average(np.log(self._ends[informative]) ** 2, weights=records.count[informative])
        self._shape_guess = 1.2 / max(math.sqrt(spread), 1e-7)

    def fit(self, name: str, confidence: float, deadline: Deadline) -> LifetimeEstimate:
        """The family's best fit, in the records' unit of time. Raises `NoEstimate`, or `OutOfTime` at the deadline."""
        if name != "exponential" and not self._has_spread:
            raise NoEstimate(_ONE_AGE)
        if name == "uniform":
            return self._uniform(deadline)
        family, terms = FAMILIES[name], self._terms
        maximum = self._maximum(family, deadline)

        def parameters(x: Floats) -> list[float]:
            return [float(value) for value in family.parameters(x, terms.unit)]

        intervals = newton.wald_intervals(parameters, family.positive, maximum, terms.failures, confidence)
        return LifetimeEstimate(
            dict(zip(family.names, parameters(maximum.x), strict=True)),
            dict(zip(family.names, intervals, strict=True)),
            terms.log_likelihood(maximum.value),
        )

    def _maximum(self, family: Family, deadline: Deadline) -> newton.Maximum:
        """The first maximum, over several starts, that is no lower than the value at which an earlier one diverged."""
        highest, guess = -math.inf, self._shape_guess
        for k in (guess, 1.0, 4 * guess, guess / 4) if len(family.names) > 1 else (1.0,):
            start = np.array(family.start(k, self._level(k)))
            reached = newton.maximize(self._likelihood(family), start, family.is_inside, deadline)
            if isinstance(reached, newton.NoMaximum):
                highest = max(highest, reached.value)
            elif reached.value >= highest - 1e-9:
                return reached
        raise NoEstimate(_NO_MAXIMUM)

    def _level(self, k: float) -> float:
        """The c at which a Weibull of shape k expects as many failures as were seen."""
        records, longest = self._records, self._ends.max()
        exposure = records.count @ ((self._ends / longest) ** k - (records.entry / (self._terms.unit * longest)) ** k)
        return float(k * np.log(longest) + np.log(exposure / self._terms.failures))

    def _likelihood(self, family: Family) -> newton.LogLikelihood:
        if family.standard:
            return LogLocationLikelihood(family.standard, self._terms)

        def value(x: Floats) -> float:
            parameters = family.parameters(x, 1.0)
            sizes = [abs(each) for each, positive in zip(parameters, family.positive, strict=True) if positive]
            if not all(1e-300 < size < 1e300 for size in sizes):
                return -math.inf
            return self._terms.value(family.build(*parameters))

        return newton.FiniteDifferences(value, len(family.names))

    def _uniform(self, deadline: Deadline) -> LifetimeEstimate:
        """By Nelder-Mead and without intervals, since this likelihood has kinks, often at the maximum."""
        terms = self._terms
        first = float(self._records.upper.min()) / terms.unit
        last = float(self._records.lower.max()) / terms.unit * (1 + 1e-12)

        def ends(x: Floats) -> tuple[float, float]:
            return first * math.cos(x[0]) ** 2, last * math.cosh(min(abs(x[1]), 200))

        def loss(x: Floats) -> float:
            newton.check_deadline(deadline)
            return min(-terms.value(Uniform(*ends(x))), 1e300)

        search = partial(optimize.minimize, loss, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-13})
        best = min(map(search, _UNIFORM_STARTS), key=lambda found: found.fun)
        if best.fun >= 1e300:
            raise NoEstimate(_NO_MAXIMUM)
        low, high = ends(best.x)
        low = low if low > 1e-12 * first else 0.0
        parameters = {"low": low * terms.unit, "high": high * terms.unit}
        return LifetimeEstimate(parameters, {}, terms.log_likelihood(-best.fun))
