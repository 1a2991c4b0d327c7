"""Exact derivatives of the likelihood for log-location-scale families: z = k·log t − c has a standard distribution.

That is the smallest extreme value for the Weibull, the normal for the lognormal and the logistic for the
log-logistic. The coordinates are x = (log k, c).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from engine.core import Floats
from engine.distributions.families import LOG_ROOT_TWO_PI
from engine.fit.records import LikelihoodTerms
from engine.numerics.newton import ValueAndDerivatives

WithDerivatives = tuple[Floats, Floats, Floats]  # a function of z and its first two derivatives


@dataclass(frozen=True)
class StandardDistribution:
    log_survival: Callable[[Floats], WithDerivatives]
    log_density: Callable[[Floats], WithDerivatives]

    def log_hazard(self, z: Floats) -> WithDerivatives:
        """The extreme value's is z itself, which the difference would lose beside a large cumulative hazard."""
        if self is EXTREME:
            return z, np.ones_like(z), np.zeros_like(z)
        (a, a1, a2), (b, b1, b2) = self.log_density(z), self.log_survival(z)
        return a - b, a1 - b1, a2 - b2


def _extreme_survival(z: Floats) -> WithDerivatives:
    level = -np.exp(z)
    return level, level, level


def _extreme_density(z: Floats) -> WithDerivatives:
    level = -np.exp(z)
    return z + level, 1 + level, level


def _normal_survival(z: Floats) -> WithDerivatives:
    hazard = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    return special.log_ndtr(-z), -hazard, hazard * (z - hazard)


def _normal_density(z: Floats) -> WithDerivatives:
    return -z * z / 2 - LOG_ROOT_TWO_PI, -z, np.full_like(z, -1.0)


def _logistic_survival(z: Floats) -> WithDerivatives:
    failed = special.expit(z)
    return special.log_expit(-z), -failed, -failed * special.expit(-z)


def _logistic_density(z: Floats) -> WithDerivatives:
    value, first, second = _logistic_survival(z)
    return z + 2 * value, 1 + 2 * first, 2 * second


EXTREME = StandardDistribution(_extreme_survival, _extreme_density)
NORMAL = StandardDistribution(_normal_survival, _normal_density)
LOGISTIC = StandardDistribution(_logistic_survival, _logistic_density)


class LogLocationLikelihood:
    def __init__(self, standard: StandardDistribution, terms: LikelihoodTerms) -> None:
        self._standard, self._terms = standard, terms
        self._from_birth = terms.starts == 0
        self._exact, self._alive, self._ends = np.log(terms.exact), np.log(terms.alive), np.log(terms.ends)
        self._starts = np.log(np.where(self._from_birth, 1.0, terms.starts))
        self._exact_share = float(terms.exact_weight.sum())
        self._jacobian = float(terms.exact_weight @ self._exact)
        self._last: tuple[bytes, ValueAndDerivatives] | None = None

    def value(self, x: Floats) -> float:
        """The log-likelihood per failure. A trial step is nearly always taken, so its derivatives are cached too."""
        value = self.derivatives(x)[0]
        return value if np.isfinite(value) else -np.inf

    def derivatives(self, x: Floats) -> ValueAndDerivatives:
        """The log-likelihood per failure, with its gradient and Hessian in x."""
        if self._last and self._last[0] == x.tobytes():
            return self._last[1]
        k, c, terms = np.exp(x[0]), x[1], self._terms
        exact, alive = k * self._exact, k * self._alive
        sums = _sums(self._standard.log_density(exact - c), exact, terms.exact_weight)
        survival = self._standard.log_survival(alive - c)
        sums += _sums(survival, alive, terms.alive_weight) if terms.is_precise(survival[0]) else np.nan
        if self._starts.size:
            sums += self._span_sums(k * self._starts, k * self._ends, c)
        value, by_k, by_c, by_kk, by_kc, by_cc = sums.tolist()
        derivatives = (
            value + self._exact_share * float(x[0]) - self._jacobian,
            np.array([by_k + self._exact_share, by_c]),
            np.array([[by_kk + by_k, by_kc], [by_kc, by_cc]]),
        )
        self._last = x.tobytes(), derivatives
        return derivatives

    def _span_sums(self, starts: Floats, ends: Floats, c: float) -> Floats:
        """With A and B the log-survivals at its ends, a span adds A + g(A − B), where g(d) = log(1 − exp(−d))."""
        weight = self._terms.span_weight
        a, a1, a2 = (np.where(self._from_birth, 0.0, each) for each in self._standard.log_survival(starts - c))
        b, b1, b2 = self._standard.log_survival(ends - c)
        fall = a - b
        odds = 1 / np.expm1(fall)  # g′, and g″ = −g′·(1 + g′)
        b1, b2 = np.where(odds > 0, b1, 0.0), np.where(odds > 0, b2, 0.0)
        sums = _sums((a + np.log(-np.expm1(-fall)), a1 * (1 + odds), a2 * (1 + odds)), starts, weight)
        sums -= _sums((np.zeros_like(b), b1 * odds, b2 * odds), ends, weight)
        root = np.sqrt(weight * odds) * np.sqrt(1 + odds)
        along_k, along_c = root * (a1 * starts - b1 * ends), root * (b1 - a1)
        sums[3:] -= [along_k @ along_k, along_k @ along_c, along_c @ along_c]
        return sums


def _sums(curve: WithDerivatives, scaled_logs: Floats, weight: Floats) -> Floats:
    """The weighted sum, and its derivatives in the order k, c, kk, kc, cc (by log k), where z = scaled_logs − c."""
    value, first, second = curve
    moment = weight * scaled_logs
    by_k, by_c = moment @ first, -(weight @ first)
    return np.array([weight @ value, by_k, by_c, (moment * scaled_logs) @ second, -(moment @ second), weight @ second])
