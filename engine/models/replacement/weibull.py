"""Classic age replacement for a Weibull lifetime, for one problem or for whole arrays of them.

With x = (T/scale)^shape, a = 1/shape and P the regularised incomplete gamma function, ∫₀ᵀ S = scale·Γ(1 + a)·P(a, x).
The best x solves φ(x) = shape·x^(1 − a)·Γ(1 + a)·P(a, x) − (1 − e^(−x)) = planned/(unplanned − planned). φ rises from 0
with slope shape − 1 and is concave, so Newton's method approaches the root from 0 and never overshoots.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.special import cython_special  # for one number, several times as fast

from engine.core import Floats
from engine.distributions import Distribution, HazardScaled, Weibull
from engine.models.replacement.problem import MIN_SAVING

_MAX_LEVEL = 40.0  # a cumulative hazard that no unit reaches
_TOLERANCE = 1e-8  # the error left is the square of the last step
_MAX_STEPS = 30  # a safeguard: convergence is monotone and quadratic


def as_increasing_weibull(lifetime: Distribution) -> Weibull | None:
    """The lifetime as a plain Weibull, if it is one and its hazard rises."""
    base, ratio = (lifetime.base, lifetime.ratio) if type(lifetime) is HazardScaled else (lifetime, 1.0)
    if type(base) is not Weibull or base.shape <= 1:
        return None
    return base if ratio == 1 else Weibull(base.shape, base.scale * ratio ** (-1 / base.shape))


def cdf_and_mean_up_to(lifetime: Weibull, age: float) -> tuple[float, float]:
    """The chance of failing before `age`, and the mean time worked by then."""
    power = 1 / lifetime.shape
    log_level = lifetime.shape * math.log(age / lifetime.scale)
    if log_level < -_MAX_LEVEL:
        return math.exp(log_level), age
    level = math.exp(min(log_level, _MAX_LEVEL))
    return -math.expm1(-level), lifetime.scale * math.gamma(1 + power) * cython_special.gammainc(power, level)


def stationary_age(lifetime: Weibull, cost_ratio: float) -> float | None:
    """The best age for `cost_ratio` = planned/(unplanned − planned) > 0, or None if no unit reaches it."""
    shape = lifetime.shape
    level, mean = cost_ratio / (shape - 1), math.gamma(1 + 1 / shape)
    for _ in range(_MAX_STEPS):
        if level > _MAX_LEVEL:
            return None
        step = _newton_step(
            level, shape, mean * cython_special.gammainc(1 / shape, level), cost_ratio, math.expm1(-level)
        )
        level += step
        if step < _TOLERANCE * level:
            break
    return float(lifetime.scale * level ** (1 / shape))


def minimal_repair_age(lifetime: Weibull, cost_ratio: float) -> float:
    """The best age under minimal repair, for `cost_ratio` = planned/unplanned > 0."""
    return float(lifetime.scale * (cost_ratio / (lifetime.shape - 1)) ** (1 / lifetime.shape))


def weibull_optima(
    shape: ArrayLike, scale: ArrayLike, planned: ArrayLike, unplanned: ArrayLike
) -> tuple[Floats, Floats]:
    """The best ages (infinite: never) and their cost rates, for arguments above 0 that broadcast together."""
    shapes, scales, c_p, c_u = np.broadcast_arrays(*(np.asarray(a, float) for a in (shape, scale, planned, unplanned)))
    with np.errstate(all="ignore"):
        means, ratios = special.gamma(1 + 1 / shapes), c_p / (c_u - c_p)
        levels = np.where((shapes > 1) & (c_u > c_p), ratios / (shapes - 1), np.inf)
        moving = np.array(levels < _MAX_LEVEL)
        for _ in range(_MAX_STEPS):
            if not moving.any():
                break
            now = levels[moving]
            worked = means[moving] * special.gammainc(1 / shapes[moving], now)
            steps = _newton_step(now, shapes[moving], worked, ratios[moving], np.expm1(-now))
            levels[moving] = now + steps
            moving[moving.copy()] = (steps >= _TOLERANCE * now) & (now + steps < _MAX_LEVEL)
        never = c_u / (scales * means)
        rates = (c_p - (c_u - c_p) * np.expm1(-levels)) / (scales * means * special.gammainc(1 / shapes, levels))
        pays = rates < never * (1 - MIN_SAVING)
        return np.where(pays, scales * levels ** (1 / shapes), np.inf), np.where(pays, rates, never)


def _newton_step(level: Any, shape: Any, worked: Any, cost_ratio: Any, fall: Any) -> Any:
    """The step in x = `level`, for floats or arrays. `worked` is Γ(1 + a)·P(a, x) and `fall` is e^(−level) − 1."""
    share_worked = worked * level ** (-1 / shape)
    return (cost_ratio - fall - shape * level * share_worked) / ((shape - 1) * share_worked)
