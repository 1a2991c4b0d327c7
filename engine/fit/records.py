"""Lifetime records, and their likelihood under any distribution."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.core import Flags, Floats
from engine.distributions import Distribution

_NARROW = 1e-7  # below this relative width a difference of survivals is mostly rounding, and density × width is exact
MAX_CANCELLATION = 1e7  # the terms for late entry cancel others, and if they are larger only rounding is left


@dataclass(frozen=True)
class Records:
    """`count` units, observed from age `entry`, failed in (lower, upper]: exactly if equal, not yet if upper is ∞."""

    lower: Floats
    upper: Floats
    entry: Floats
    count: Floats
    covariates: Floats = field(default_factory=lambda: np.empty((0, 0)))  # by covariate and record

    @cached_property
    def failed(self) -> Flags:
        return self.upper < np.inf

    @property
    def exact(self) -> Flags:
        """The failures whose age is known, or so nearly that the density serves."""
        return self.upper - self.lower <= _NARROW * self.lower

    @cached_property
    def failures(self) -> float:
        return float(self.count[self.failed].sum())

    @property
    def typical_age(self) -> float:
        """The geometric mean age at failure."""
        failed = self.failed
        count, middle = self.count[failed], (self.lower[failed] + self.upper[failed]) / 2
        return float(np.exp(count @ np.log(middle) / count.sum()))

    def where(self, kept: Flags) -> "Records":
        """The records for which `kept` is true."""
        if len(self.covariates.T) == kept.size and kept.all():
            return self
        rows = np.flatnonzero(kept)
        covariates = self.covariates.take(rows, axis=1) if len(self.covariates) else np.empty((0, rows.size))
        return Records(self.lower[rows], self.upper[rows], self.entry[rows], self.count[rows], covariates)

    def at_equivalent_ages(self, ratios: Floats, distribution: Distribution) -> "Records":
        """The records of units with this distribution that have the same cumulative hazards at each age recorded.

        `ratios` are each record's hazard over the distribution's.
        """
        ages = np.array([self.entry, self.lower, self.upper])
        moved = (ages > 0) & (ages < np.inf)
        found = distribution.inverse(
            -np.broadcast_to(ratios, ages.shape)[moved] * distribution.log_survival(ages[moved])
        )
        # Under a falling hazard, a level may never be reached.
        ages[moved] = found.clip(np.finfo(float).tiny, found.max(initial=ages[moved].max(), where=found < 1e100))
        entry, lower, upper = np.maximum.accumulate(ages)
        return Records(lower, upper, entry, self.count)


@dataclass(frozen=True)
class LikelihoodTerms:
    """The log-likelihood per failure, with time in multiples of `unit`:

    Σ exact_weight·log f(exact) + Σ alive_weight·log S(alive) + Σ span_weight·log(S(starts) − S(ends)).

    An entry is a term of the second kind with a negative weight.
    """

    unit: float
    failures: float
    offset: float  # the constant to add for the whole log-likelihood in the caller's unit
    exact: Floats
    exact_weight: Floats
    alive: Floats
    alive_weight: Floats
    starts: Floats
    ends: Floats
    span_weight: Floats

    @classmethod
    def of(cls, records: Records) -> "LikelihoodTerms":
        """The terms of these records, with equal ones pooled. `unit` is the geometric mean age at failure."""
        lower, upper, count, failed = records.lower, records.upper, records.count, records.failed
        failures, unit, exact = records.failures, records.typical_age, records.exact
        middle, width = (lower + upper) / 2, upper - lower
        narrow, span = exact & (width > 0), failed & ~exact
        offset = float(count[narrow] @ np.log(width[narrow]) - count[exact].sum() * np.log(unit))
        ages, weights = _pooled(np.append(lower[~failed], records.entry), np.append(count[~failed], -count))
        informative = (ages > 0) & (weights != 0)
        spans, span_count = _pooled(lower[span] + 1j * upper[span], count[span])
        exact_terms = middle[exact] / unit, count[exact] / failures
        alive_terms = ages[informative] / unit, weights[informative] / failures
        span_terms = spans.real / unit, spans.imag / unit, span_count / failures
        return cls(unit, failures, offset, *exact_terms, *alive_terms, *span_terms)

    def value(self, distribution: Distribution) -> float:
        """The log-likelihood per failure of a distribution in multiples of `unit`; −∞ if it cannot be computed."""
        total = self.exact_weight @ distribution.log_density(self.exact)
        alive = distribution.log_survival(self.alive)
        total += self.alive_weight @ alive if self.is_precise(alive) else np.nan
        if self.starts.size:
            before, after = distribution.log_survival(self.starts), distribution.log_survival(self.ends)
            total += self.span_weight @ (before + np.log(-np.expm1(after - before)))
        return float(total) if np.isfinite(total) else -np.inf

    def is_precise(self, alive: Floats) -> bool:
        """Whether the weighted sum of these log-survivals, one for each age in `self.alive`, is more than rounding."""
        return bool(np.minimum(self.alive_weight, 0) @ alive < MAX_CANCELLATION)

    def log_likelihood(self, value: float) -> float:
        """The whole log-likelihood in the caller's unit, from a `value` per failure."""
        return value * self.failures + self.offset


def _pooled(keys: Floats, weights: Floats) -> tuple[Floats, Floats]:
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(index, weights, distinct.size).astype(float)
