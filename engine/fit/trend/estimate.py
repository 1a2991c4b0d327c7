"""The estimates of a trend in the caller's units, with their intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from engine.core import Deadline, Flags, Floats, Refusal
from engine.fit.parameter import Parameter
from engine.fit.trend.likelihood import NOISE, SPREAD, VOLATILITY, Differences, Likelihood
from engine.fit.trend.profile import Profile
from engine.numerics.newton import OutOfTime

# Which variances each start has. Volatility alone is first, and so takes the scatter that could belong to any.
_CORNERS = np.array([[0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [1, 1, 1], [1, 0, 0]], dtype=float)
_DEPENDENT = 1e-10  # an eigenvalue of the covariance terms' correlations, below which they cannot be told apart


@dataclass(frozen=True)
class TrendEstimate:
    mean: Parameter
    sd: Parameter
    volatility: Parameter
    noise: Parameter
    log_likelihood: float | None  # None where it has no bound, since the readings lie on straight lines
    units: int  # those with readings at two times


def fit_trend(data: Differences, rounding: tuple[float, float], confidence: float, deadline: Deadline) -> TrendEstimate:
    """The maximum-likelihood estimate. Some gap must be above 0. `rounding` is the error of a time and of a level."""
    slopes = data.slopes[data.spans > 0]
    tolerance = rounding[1] + rounding[0] * np.abs(slopes).max()
    # Taking out the pooled rate keeps the digits of a scatter that is small beside it.
    pooled = float(data.slopes @ data.spans / data.spans.sum())
    excess = data.change - pooled * data.gap
    is_one_line = bool(np.abs(excess).max() <= tolerance)
    if is_one_line or (data.gap.size > slopes.size and np.abs(data.scatter).max() <= tolerance):
        return _straight_lines(np.full(slopes.size, pooled) if is_one_line else slopes, confidence)
    span, level = float(data.gap.mean()), float(np.sqrt(np.mean(excess**2)))
    scaled = Differences(data.is_first, data.gap / span, excess / level)
    try:
        fitted = _fit(scaled, slopes.size, confidence, deadline)
    except OutOfTime as error:
        raise Refusal("/readings", str(error)) from error
    return TrendEstimate(
        _rescaled(fitted.mean, level / span, pooled),
        _rescaled(fitted.sd, level / span),
        _rescaled(fitted.volatility, level / np.sqrt(span)),
        _rescaled(fitted.noise, level),
        (fitted.log_likelihood or 0.0) - data.gap.size * float(np.log(level)),
        slopes.size,
    )


def _fit(data: Differences, units: int, confidence: float, deadline: Deadline) -> TrendEstimate:
    likelihood, free = Likelihood(data), np.array([units > 1, True, True])
    profile = Profile(likelihood, free, False, deadline)
    starts = _starts(likelihood, free)
    if not (maxima := profile.maxima(starts)):
        raise Refusal("/readings", "the gaps or the levels lie too far apart for a fit: check the times and levels")
    best, is_determined = maxima[0], _determined(data, free)
    # With equal histories and a spread above 0, this cutoff gives exactly Student's interval.
    count = units if units > 1 else data.gap.size
    student = special.stdtrit(count - 1, (1 + confidence) / 2)
    mean = Parameter(best.mean, profile.mean_limits(maxima, count / 2 * np.log1p(student**2 / (count - 1))))
    restricted = replace(profile, restricted=True)
    peaks = restricted.maxima([*(at.variances for at in maxima), *starts])
    deviations = []
    for which, variance in enumerate(best.variances):
        deadline.report(which + 1, free.size + 1)
        drop = special.ndtri((1 + confidence) / 2) ** 2 / 2
        limits = restricted.variance_limits(peaks, which, drop) if is_determined[which] else None
        value = float(np.sqrt(variance))
        interval = limits and (min(value, limits[0] ** 0.5), max(value, limits[1] ** 0.5))
        deviations.append(Parameter(value, interval, is_zero=value == 0))
    return TrendEstimate(mean, deviations[SPREAD], deviations[VOLATILITY], deviations[NOISE], best.value, units)


def _starts(likelihood: Likelihood, free: Flags) -> list[Floats]:
    """Each corner's variances by the method of moments, times the common factor that fits best."""
    data = likelihood.data
    within = data.gap.size - np.count_nonzero(data.spans)
    scatter = float(data.scatter @ data.scatter / within) if within else 1.0
    sizes = np.array([np.mean(data.slopes**2), scatter, scatter / 2])
    found = (likelihood(corner * sizes) for corner in _CORNERS if free[SPREAD] or not corner[SPREAD])
    return [at.variances * at.squares / data.gap.size for at in found if at]


def _determined(data: Differences, free: Flags) -> Flags:
    """For each variance, whether no mixture of the others gives the same covariance."""
    if data.gap.size - 1 < free.sum():
        return np.zeros(free.size, dtype=bool)
    squares = data.gap**2
    neighbours = (data.gap[1:] * data.gap[:-1]) @ ~data.is_first[1:]
    products = np.zeros((free.size, free.size))  # Σ of the products of two terms' entries
    products[SPREAD] = (data.by_unit(squares) ** 2).sum(), squares @ data.gap, 2 * (squares.sum() - neighbours)
    products[VOLATILITY, VOLATILITY:] = squares.sum(), 2 * data.gap.sum()
    products[NOISE, NOISE] = 6 * data.gap.size - 2 * data.firsts.size
    norms = np.sqrt(np.diag(products))
    values, vectors = np.linalg.eigh((products / norms / norms[:, None])[free][:, free], UPLO="U")
    determined = free.copy()
    determined[free] = (vectors[:, values < _DEPENDENT] ** 2).sum(axis=1) < _DEPENDENT
    return determined


def _straight_lines(slopes: Floats, confidence: float) -> TrendEstimate:
    """Without scatter each unit's rate is known, and the rates are a normal sample."""
    units, none = slopes.size, Parameter(0.0, None, is_zero=True)
    if np.ptp(slopes) == 0:
        return TrendEstimate(Parameter(float(slopes[0]), None), none, none, none, None, units)
    mean, sd, tail = float(slopes.mean()), float(slopes.std()), (1 - confidence) / 2
    reach = float(special.stdtrit(units - 1, 1 - tail) * sd / np.sqrt(units - 1))
    low, high = (sd * np.sqrt(units / special.chdtri(units - 1, [tail, 1 - tail]))).tolist()
    spread = Parameter(sd, (min(low, sd), high))
    return TrendEstimate(Parameter(mean, (mean - reach, mean + reach)), spread, none, none, None, units)


def _rescaled(parameter: Parameter, scale: float, offset: float = 0.0) -> Parameter:
    limits = parameter.interval
    interval = limits and (float(offset + scale * limits[0]), float(offset + scale * limits[1]))
    return Parameter(float(offset + scale * parameter.value), interval, parameter.is_zero)
