"""Lifetime records, and their likelihood under any distribution."""

from dataclasses import dataclass

import numpy as np

from engine.core import Flags, Floats
from engine.distributions import Distribution

_NARROW = 1e-7  # below this relative width a difference of survivals is mostly rounding, and density × width is exact
_MAX_CANCELLATION = 1e7  # the terms for late entry cancel others, and if they are larger only rounding is left


@dataclass(frozen=True)
class Records:
    """`count` units, observed from age `entry`, failed in (lower, upper]: exactly if equal, not yet if upper is ∞."""

    lower: Floats
    upper: Floats
    entry: Floats
    count: Floats

    @property
    def failed(self) -> Flags:
        return self.upper < np.inf

    def where(self, kept: Flags) -> "Records":
        """The records for which `kept` is true."""
        return Records(self.lower[kept], self.upper[kept], self.entry[kept], self.count[kept])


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
        failures = float(count[failed].sum())
        middle, width = (lower + upper) / 2, upper - lower
        unit = float(np.exp(count[failed] @ np.log(middle[failed]) / failures))
        exact = width <= _NARROW * lower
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
        return bool(np.minimum(self.alive_weight, 0) @ alive < _MAX_CANCELLATION)

    def log_likelihood(self, value: float) -> float:
        """The whole log-likelihood in the caller's unit, from a `value` per failure."""
        return value * self.failures + self.offset


def _pooled(keys: Floats, weights: Floats) -> tuple[Floats, Floats]:
    distinct, index = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(index, weights, distinct.size).astype(float)
