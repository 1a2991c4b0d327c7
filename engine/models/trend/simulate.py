"""Monte Carlo of units with the given readings. It uses no Kalman recursion, and so checks `evaluate`.

The differences d between successive readings, over gaps Δ, do not depend on the unknown first level. Given the rate r
they are normal with mean r·Δ and a tridiagonal covariance C. So each run draws, exactly and independently, a rate given
d by generalised least squares, then the last reading's error given d and that rate, and then the path onward.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from engine.core import Deadline, Floats
from engine.core.risk_limit import NextInspection
from engine.models.trend.problem import Metrics, Normal, Problem
from engine.numerics.monte_carlo import FEW, Estimate, average

_TOO_RARE = (
    f"Fewer than {FEW} runs ended on one side of the limit, so the risk may be off by more than its standard error: "
    'raise "runs", or use "evaluate".'
)


@dataclass(frozen=True)
class _Unit:
    """At the last reading, the true level is `level` + `slope`·(r − its mean), with a normal error of its own."""

    rate: Normal
    level: Normal
    slope: float = 0.0


def simulate(problem: Problem, policy: NextInspection, runs: int, seed: int, deadline: Deadline) -> Estimate[Metrics]:
    """The risk and the true level at the next inspection, with their standard errors."""
    times, levels = np.array(sorted(problem.history, key=lambda reading: reading[0])).T
    unit = _given_readings(problem, np.diff(times), levels)
    gap = 0.0 if policy.time is None else policy.time - float(times[-1])
    centre = unit.level.mean + unit.rate.mean * gap  # kept apart, or a small spread would be lost in rounding

    def draw(generator: np.random.Generator, count: int) -> dict[str, Floats]:
        own_rate, error, wiener = generator.standard_normal((3, count))
        own_rate, wiener = unit.rate.sd * own_rate, problem.volatility * wiener
        offset = own_rate * (unit.slope + gap) + unit.level.sd * error + wiener * math.sqrt(gap)
        excess = centre - problem.limit + offset
        if policy.time is None:  # in the long run the rate decides, or else the Wiener process
            rate = unit.rate.mean + own_rate
            excess = np.where(rate != 0, rate, np.where(wiener != 0, wiener, excess))
        return {"risk": (problem.sign * excess > 0).astype(float), "offset": offset}

    found = average(draw, runs, seed, deadline)
    risk, risk_error = float(found.means["risk"]), float(found.errors["risk"])
    is_random = bool(unit.rate.sd or unit.level.sd or problem.volatility)
    if policy.time is None:
        level = level_errors = None
    else:
        mean_error = float(found.errors["offset"])
        level = Normal(centre + float(found.means["offset"]), mean_error * math.sqrt(found.runs))
        level_errors, is_random = Normal(mean_error, level.sd / math.sqrt(2 * (found.runs - 1))), level.sd > 0
    warnings = found.warnings + (_TOO_RARE,) * (is_random and min(risk, 1 - risk) * found.runs < FEW)
    return Estimate(Metrics(risk, level), Metrics(risk_error, level_errors), found.runs, warnings)


def _given_readings(problem: Problem, gaps: Floats, levels: Floats) -> _Unit:
    prior, noise, last, changes = problem.rate, problem.noise**2, float(levels[-1]), np.diff(levels)
    span = float(gaps.sum())
    if not gaps.size or not (noise or span):
        return _Unit(prior, Normal(last, problem.noise))
    if not noise:  # C is diagonal and may be singular, and only the first and the last reading matter
        own, shared = problem.volatility**2, prior.sd**2 * span
        trust = shared / (shared + own) if shared else 0.0
        mean = prior.mean + trust * (float(levels[-1] - levels[0]) / span - prior.mean)
        return _Unit(Normal(mean, prior.sd * math.sqrt(own / (shared + own)) if shared else 0.0), Normal(last, 0.0))
    bands = np.vstack((np.full(gaps.size, -noise), 2 * noise + problem.volatility**2 * gaps))
    is_last = np.arange(gaps.size) == gaps.size - 1
    by_gaps, by_last = cho_solve_banded((cholesky_banded(bands), False), np.column_stack((gaps, is_last))).T
    shrinkage = 1 + prior.sd**2 * float(by_gaps @ gaps)
    rate = Normal((prior.mean + prior.sd**2 * float(by_gaps @ changes)) / shrinkage, prior.sd / math.sqrt(shrinkage))
    error = noise * float(by_last @ (changes - rate.mean * gaps))
    level = Normal(last - error, math.sqrt(noise * (1 - noise * float(by_last[-1]))))
    return _Unit(rate, level, noise * float(by_last @ gaps))
