"""The log-likelihood per failure, with its derivatives, as sums of functions of Λ = exp(b·z)·H.

The coordinates are the baseline's free ones, then the coefficients b, and last α = logit p if that is fitted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from engine.core import Flags, Floats
from engine.fit.records import MAX_CANCELLATION, Records
from engine.fit.regression.baseline import Baseline, Curve
from engine.numerics.newton import ValueAndDerivatives

_CERTAIN = 700.0  # a cumulative hazard beyond which nothing survives in floating point


@dataclass(frozen=True)
class _Terms:
    curve: Callable[[Floats], Curve]
    weight: Floats
    covariates: Floats  # by covariate and term


class RegressionLikelihood:
    """`covariates` run over covariates and records. `lifetime_risk` is None if it is fitted."""

    def __init__(self, baseline: Baseline, records: Records, covariates: Floats, lifetime_risk: float | None) -> None:
        self._baseline, self._risk = baseline, lifetime_risk
        self._own, self._size = len(baseline.free), len(baseline.free) + len(covariates)
        lower, upper, entry, failed, exact = records.lower, records.upper, records.entry, records.failed, records.exact
        weight, span, late = records.count / records.failures, failed & ~exact, entry > 0

        def terms(*parts: tuple[Floats, Flags, int]) -> _Terms:
            return _Terms(
                baseline.cumulative_hazard(np.concatenate([ages[kept] for ages, kept, _ in parts])),
                np.concatenate([sign * weight[kept] for _, kept, sign in parts]),
                np.hstack([covariates.compress(kept, axis=1) for _, kept, _ in parts]),
            )

        # A unit that failed was one of those at risk. One that is sound, now or on entry, may not be.
        self._mixed = None if lifetime_risk == 1 else terms((lower, ~failed & (lower > 0), 1), (entry, late, -1))
        if self._mixed is None:
            self._survived = terms((lower, lower > 0, 1), (entry, late, -1))
        else:
            self._survived = terms((lower, failed & (lower > 0), 1))
        self._spans = None
        if span.any():
            rise = _rise(baseline, lower[span], upper[span])
            self._spans = _Terms(rise, weight[span], covariates.compress(span, axis=1))
        self._log_hazard, self._exact_weight = baseline.log_hazard(lower[exact]), weight[exact]
        self._exact_covariates = covariates @ (weight * exact)
        narrow = exact & (upper > lower)
        self._offset = float(weight[narrow] @ np.log(upper[narrow] - lower[narrow]))
        self._last: tuple[bytes, ValueAndDerivatives] | None = None

    def restarted(self) -> Self:
        """Itself, without the steps that its differences had adapted to an earlier search."""
        self._baseline.adapt_steps(np.zeros(self._own))
        return self

    def value(self, x: Floats) -> float:
        """−∞ if it cannot be computed. A trial step is nearly always taken, so its derivatives are cached too."""
        value, gradient, hessian = self._evaluated(x)
        return value if np.isfinite(value + gradient.sum() + hessian.sum()) else -np.inf

    def derivatives(self, x: Floats) -> ValueAndDerivatives:
        """The value, with its gradient and Hessian in x."""
        found = self._evaluated(x)
        self._baseline.adapt_steps(np.diag(found[2])[: self._own])
        return found

    def _evaluated(self, x: Floats) -> ValueAndDerivatives:
        if self._last is None or self._last[0] != x.tobytes():
            gradient, hessian = np.zeros(self._size + 1), np.zeros((self._size + 1, self._size + 1))
            try:
                value = self._add_hazards(x, gradient, hessian) + self._add_survivals(x, gradient, hessian)
                value += self._add_spans(self._spans, x, gradient, hessian) if self._spans else 0.0
                value += self._add_mixture(self._mixed, x, gradient, hessian) if self._mixed else 0.0
            except FloatingPointError:
                value = -np.inf
            self._last = x.tobytes(), (value + self._offset, gradient[: x.size], hessian[: x.size, : x.size])
        return self._last[1]

    def _add_hazards(self, x: Floats, gradient: Floats, hessian: Floats) -> float:
        """log h(t) + b·z, for each failure at a known age."""
        own, weight = self._own, self._exact_weight
        curve = self._log_hazard(x[:own])
        gradient[: self._size] += np.append(curve.first @ weight, self._exact_covariates)
        hessian[:own, :own] += curve.second @ weight
        return float(curve.value @ weight + self._exact_covariates @ x[own : self._size])

    def _add_survivals(self, x: Floats, gradient: Floats, hessian: Floats) -> float:
        """−Λ, for each age that a unit at risk outlived."""
        terms = self._survived
        curve, ratio = self._at(terms, x)
        slope = -terms.weight * ratio
        self._add_slopes(terms, curve, slope, gradient, hessian)
        return float(slope @ curve.value) if np.maximum(slope, 0) @ curve.value < MAX_CANCELLATION else np.nan

    def _add_spans(self, terms: _Terms, x: Floats, gradient: Floats, hessian: Floats) -> float:
        """log(1 − exp(−Λ)), where Λ is the rise over the span of a failure."""
        curve, ratio = self._at(terms, x)
        level = ratio * curve.value
        curve = Curve(*(np.where(level < _CERTAIN, each, 0.0) for each in curve))
        odds = 1 / np.expm1(level)
        self._add_slopes(terms, curve, terms.weight * odds * ratio, gradient, hessian)
        root = _gradients(terms, curve) * (ratio * np.sqrt(terms.weight * odds) * np.sqrt(1 + odds))
        hessian[:-1, :-1] -= root @ root.T
        return float(terms.weight @ np.log(-np.expm1(-level)))

    def _add_mixture(self, terms: _Terms, x: Floats, gradient: Floats, hessian: Floats) -> float:
        """log(1 − p + p·exp(−Λ)) for each age at which a unit was sound, and log p for each failure."""
        logit = x[-1] if self._risk is None else special.logit(self._risk)
        curve, ratio = self._at(terms, x)
        level, weight, risk = ratio * curve.value, terms.weight, special.expit(logit)
        curve = Curve(*(np.where(level < _CERTAIN, each, 0.0) for each in curve))
        at_risk = special.expit(logit - level)  # the chance that it is, given that it is sound
        bend, gradients = weight * at_risk * (1 - at_risk), _gradients(terms, curve) * ratio
        self._add_slopes(terms, curve, -weight * at_risk * ratio, gradient, hessian)
        hessian[:-1, :-1] += (gradients * bend) @ gradients.T
        hessian[-1, :-1] = hessian[:-1, -1] = -(gradients @ bend)
        gradient[-1] = weight @ (at_risk - risk) + 1 - risk
        hessian[-1, -1] = bend.sum() - (weight.sum() + 1) * risk * (1 - risk)
        fall = risk * np.expm1(-level)
        sound = np.where(fall > -0.5, np.log1p(fall), special.log_expit(-logit) - special.log_expit(level - logit))
        return float(weight @ sound + special.log_expit(logit))

    def _at(self, terms: _Terms, x: Floats) -> tuple[Curve, Floats]:
        return terms.curve(x[: self._own]), np.exp(x[self._own : self._size] @ terms.covariates)

    def _add_slopes(self, terms: _Terms, curve: Curve, slope: Floats, gradient: Floats, hessian: Floats) -> None:
        """Adds the first and second derivatives of Λ, each times the derivative of its term by H."""
        own, rest, z = slice(self._own), slice(self._own, self._size), terms.covariates
        by_own, by_ratio = curve.first * slope, curve.value * slope
        gradient[own] += by_own.sum(axis=1)
        gradient[rest] += z @ by_ratio
        hessian[own, own] += curve.second @ slope
        hessian[own, rest] += (mixed := by_own @ z.T)
        hessian[rest, own] += mixed.T
        hessian[rest, rest] += (z * by_ratio) @ z.T


def _gradients(terms: _Terms, curve: Curve) -> Floats:
    """Of Λ over its hazard ratio, by coordinate and term."""
    return np.vstack([curve.first, terms.covariates * curve.value])


def _rise(baseline: Baseline, starts: Floats, ends: Floats) -> Callable[[Floats], Curve]:
    is_late = starts > 0
    before, after = baseline.cumulative_hazard(starts[is_late]), baseline.cumulative_hazard(ends)

    def curve(free: Floats) -> Curve:
        rise = after(free)
        for whole, earlier in zip(rise, before(free), strict=True):
            whole[..., is_late] -= earlier
        return rise

    return curve
