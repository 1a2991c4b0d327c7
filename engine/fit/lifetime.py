"""A lifetime distribution from censored and truncated records.

A unit observed from age e that failed in (l, u] adds log(S(l) − S(u)) − log S(e) to the log-likelihood; one that failed
exactly at t adds log f(t) − log S(e); one still sound at l adds log S(l) − log S(e). Each family's likelihood is
maximised by Newton's method in rescaled time, and intervals come from the observed information, on the log scale.

No family with a shape has a finite fit when a single age agrees with every record, since a distribution narrowing onto
that age gains for ever. That is tested beforehand; Newton's method detects other cases of divergence.

Meeker and Escobar, Statistical Methods for Reliability Data (1998), chapters 8 and 11.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from engine.core import Deadline, Floats, Refusal
from engine.fit.families import FAMILIES, Family
from engine.fit.lifetime_estimate import NO_MAXIMUM, ONE_AGE, LifetimeEstimate, NoEstimate
from engine.fit.log_location import LogLocationLikelihood
from engine.fit.records import LikelihoodTerms, Records
from engine.fit.starts import WeibullStarts
from engine.fit.uniform import fit_uniform
from engine.numerics import newton


def has_spread(records: Records) -> bool:
    """Whether no one age at failure agrees with every record. Raises `Refusal` for records that no family can fit."""
    survived = records.lower > records.entry
    if not records.failed.any():
        raise Refusal("/records", 'no finite fit exists, because nothing has failed: add records with an "upper" age')
    if not survived.any():
        remedy = 'add records of units found sound, with "lower" above "entry"'
        raise Refusal("/records", f"no finite fit exists, because every unit had failed when first seen: {remedy}")
    return bool(records.lower[survived].max() > records.upper.min())


def first_maximum(
    likelihood: Callable[[], newton.LogLikelihood],
    starts: Iterable[Floats],
    is_inside: Callable[[Floats], bool],
    deadline: Deadline,
) -> newton.Maximum | newton.NoMaximum:
    """The first maximum from these starts that is no lower than the value at which an earlier search diverged.

    `likelihood` is called for each start, since finite differences adapt to the last point.
    """
    highest = -math.inf
    for start in starts:
        reached = newton.maximize(likelihood(), start, is_inside, deadline)
        if isinstance(reached, newton.NoMaximum):
            highest = max(highest, reached.value)
        elif reached.value >= highest - 1e-9:
            return reached
    return newton.NoMaximum(highest)


class LifetimeFitter:
    """Holds what the families share. Raises `Refusal` for records that no family can fit."""

    def __init__(self, records: Records) -> None:
        self._records = records = records.where(records.count > 0)
        self._has_spread = has_spread(records)
        self._terms = LikelihoodTerms.of(records)
        self._starts = WeibullStarts(records, self._terms.unit)

    def fit(self, name: str, confidence: float, deadline: Deadline) -> LifetimeEstimate:
        """The family's best fit, in the records' unit of time. Raises `NoEstimate`, or `OutOfTime` at the deadline."""
        if name != "exponential" and not self._has_spread:
            raise NoEstimate(ONE_AGE)
        if name == "uniform":
            return fit_uniform(self._records, {}, deadline)
        family, terms = FAMILIES[name], self._terms
        starts = (np.array(family.start(k, self._starts.level(k))) for k in self._starts.shapes(family))
        maximum = first_maximum(lambda: self._likelihood(family), starts, family.is_inside, deadline)
        if isinstance(maximum, newton.NoMaximum):
            raise NoEstimate(NO_MAXIMUM)

        def parameters(x: Floats) -> list[float]:
            return [float(value) for value in family.parameters(x, terms.unit)]

        intervals = newton.wald_intervals(parameters, family.positive, maximum, terms.failures, confidence)
        return LifetimeEstimate(
            dict(zip(family.names, parameters(maximum.x), strict=True)),
            dict(zip(family.names, intervals, strict=True)),
            terms.log_likelihood(maximum.value),
            len(family.names),
        )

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
