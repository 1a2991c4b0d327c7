"""Gamma-process growth from repeated readings.

The rise between times s and t is gamma, with shape coefficient·(t^exponent − s^exponent) and one scale, independently
of all other rises. A gamma process always rises, so a rise of 0 is taken as one too small to be seen: it adds
log P(rise < resolution) in place of a log-density.

van Noortwijk, Reliability Engineering and System Safety 94 (2009).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from engine.core import Deadline, Floats, Refusal
from engine.numerics.newton import FiniteDifferences, NoMaximum, OutOfTime, maximize, wald_intervals

_MAX_LOG = 18  # a coordinate beyond this is diverging
_START_EXPONENTS = np.geomspace(1 / 8, 8, 13)  # the search starts from the best moment estimate among these


@dataclass(frozen=True)
class Increments:
    start: Floats
    end: Floats
    size: Floats


@dataclass(frozen=True)
class GrowthEstimate:
    coefficient: float
    scale: float
    exponent: float
    intervals: dict[str, tuple[float, float]]
    log_likelihood: float


def fit_growth(
    rises: Increments, exponent: float | None, resolution: float, confidence: float, deadline: Deadline
) -> GrowthEstimate:
    """The maximum-likelihood estimate, with Wald intervals. An `exponent` of None is fitted too."""
    seen = rises.size > 0
    if seen.sum() < 2:
        raise Refusal("/readings", "no finite fit exists, because the level rises fewer than two times: add readings")
    if exponent is None and np.ptp(rises.start) == np.ptp(rises.end) == 0:
        detail = 'every rise covers the same times, which leaves this unknown: give it, as "exponent": 1'
        raise Refusal("/exponent", detail)
    span, level = float(rises.end.max()), float(rises.size.mean())
    log_end, log_ratio = np.log(rises.end / span), np.log1p((rises.start - rises.end) / rises.end)
    size = rises.size[seen] / level
    log_size = np.log(size)

    def time_increments(power: float) -> Floats:
        return np.exp(power * log_end) * -np.expm1(power * log_ratio)

    def power_at(x: Floats) -> float:
        return exponent or float(np.exp(x[2]))

    def value(x: Floats) -> float:
        """x holds the logarithms of the mean shape of a rise, its mean size and, if free, the exponent."""
        increments, log_scale = time_increments(power_at(x)), x[1] - x[0]
        shapes = np.exp(x[0]) * increments / increments.mean()
        shape = shapes[seen]
        total = np.sum(shape * (log_size - log_scale) - size * np.exp(-log_scale) - special.gammaln(shape) - log_size)
        total += np.log(special.gammainc(shapes[~seen], resolution / level * np.exp(-log_scale))).sum()
        return float(total / seen.size) if np.isfinite(total) else -math.inf

    def parameters(x: Floats) -> tuple[float, ...]:
        power = power_at(x)
        coefficient = np.exp(x[0] - np.log(time_increments(power).mean()) - power * np.log(span))
        return (coefficient, level * np.exp(x[1] - x[0]), power)[: x.size]

    def by_moments(power: float) -> Floats:
        expected = time_increments(power) / time_increments(power).mean()
        variance = np.clip(np.mean((rises.size / level - expected) ** 2), 1e-7, 1e6)
        return np.array([-np.log(variance), 0.0, np.log(power)][: 2 if exponent else 3])

    start = max(map(by_moments, [exponent] if exponent else _START_EXPONENTS), key=value)
    try:
        maximum = maximize(FiniteDifferences(value, start.size), start, lambda x: abs(x).max() < _MAX_LOG, deadline)
    except OutOfTime as error:
        raise Refusal("/readings", str(error)) from error
    if isinstance(maximum, NoMaximum):
        remedy = "add readings" if exponent else 'add readings, or give the exponent, as "exponent": 1'
        raise Refusal("/readings", f"no finite fit exists, because the rises are too few or show no scatter: {remedy}")
    coefficient, scale = map(float, parameters(maximum.x)[:2])
    limits = wald_intervals(parameters, [True] * start.size, maximum, seen.size, confidence)
    intervals = dict(zip(("coefficient", "scale", "exponent"), limits, strict=False))
    log_likelihood = maximum.value * seen.size - size.size * math.log(level)
    return GrowthEstimate(coefficient, scale, power_at(maximum.x), intervals, log_likelihood)
