"""Each family's coordinates, in which its likelihood is nearly quadratic, and its starting point.

Time is in multiples of a typical age at failure. A start is made from a Weibull with shape k and a cumulative hazard of
exp(−c) at time 1.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from engine import distributions
from engine.core import Floats
from engine.fit import log_location

_SIGNED = ("mu", "mean", "growth")


@dataclass(frozen=True)
class Family:
    names: tuple[str, ...]
    build: Callable[..., distributions.Distribution]
    parameters: Callable[[Floats, float], tuple[float, ...]]  # from the coordinates and the unit of time
    start: Callable[[float, float], tuple[float, ...]]  # the coordinates, from k and c
    standard: log_location.StandardDistribution | None = None  # gives exact derivatives
    is_inside: Callable[[Floats], bool] = lambda x: bool(-7 < x[0] < 18)  # outside, the parameters are diverging
    shape_coordinate: Callable[[float, float], float] = lambda shape, unit: np.log(shape)  # x[0], for a known shape
    is_shape_last: bool = False  # among the names
    hazard_sign: int = 0  # the change in x[-1] that multiplies the hazard by e; 0 if the family does not keep its form

    @property
    def by_coordinate(self) -> tuple[str, ...]:
        """The parameter that each coordinate chiefly sets: the shape, if there is one, and then the level."""
        return self.names[::-1] if self.is_shape_last else self.names

    @property
    def positive(self) -> list[bool]:
        return [name not in _SIGNED for name in self.names]


def _shape_and_scale(x: Floats, unit: float) -> tuple[float, ...]:
    return np.exp(x[0]), unit * np.exp(x[1] / np.exp(x[0]))


def _lognormal_start(k: float, c: float) -> tuple[float, ...]:
    z = float(-special.ndtri_exp(-np.exp(-c)))
    return np.log(k) - c - np.log(np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))), -z


def _loglogistic_start(k: float, c: float) -> tuple[float, ...]:
    level = np.exp(-c)
    log_failed = np.log(-np.expm1(-level))
    return np.log(k) - c - log_failed, -(level + log_failed)


def _gamma_start(k: float, c: float) -> tuple[float, ...]:
    shape = max(k, k * k / (1 + max(c, 0.0)))
    return np.log(shape), np.log(shape / distributions.Gamma(shape, 1.0).time_at(np.exp(-c)))


def _normal(x: Floats, unit: float) -> tuple[float, ...]:
    """As sd grows, x[1] becomes mean/sd², which stays finite on the way to the exponential limit."""
    sd = np.exp(-x[0])
    return unit * (1 + x[1] * sd * (1 + sd)), unit * sd


def _normal_start(k: float, c: float) -> tuple[float, ...]:
    steepness, distance = _lognormal_start(k, c)
    return steepness, distance / (1 + np.exp(-steepness))


def _gompertz(x: Floats, unit: float) -> tuple[float, ...]:
    """x[1] is the log-hazard at time 1. A growth of exactly 0 would divide by 0."""
    growth = np.sinh(x[0]) or 1e-100
    return np.exp(x[1] - growth) / unit, growth / unit


FAMILIES = {
    "exponential": Family(
        ("rate",),
        distributions.Exponential,
        lambda x, unit: (np.exp(x[0]) / unit,),
        lambda k, c: (-c,),
        is_inside=lambda x: bool(abs(x[0]) < 300),
        hazard_sign=1,
    ),
    "weibull": Family(
        ("shape", "scale"),
        distributions.Weibull,
        _shape_and_scale,
        lambda k, c: (np.log(k), c),
        log_location.EXTREME,
        hazard_sign=-1,
    ),
    "gamma": Family(
        ("shape", "scale"),
        distributions.Gamma,
        lambda x, unit: (np.exp(x[0]), unit * np.exp(x[1] - x[0])),
        _gamma_start,
    ),
    "lognormal": Family(
        ("mu", "sigma"),
        distributions.LogNormal,
        lambda x, unit: (np.log(unit) + x[1] / np.exp(x[0]), np.exp(-x[0])),
        _lognormal_start,
        log_location.NORMAL,
        shape_coordinate=lambda sigma, unit: -np.log(sigma),
        is_shape_last=True,
    ),
    "loglogistic": Family(
        ("shape", "scale"), distributions.LogLogistic, _shape_and_scale, _loglogistic_start, log_location.LOGISTIC
    ),
    "normal": Family(
        ("mean", "sd"),
        distributions.Normal,
        _normal,
        _normal_start,
        is_inside=lambda x: bool(-40 < x[0] < 21 and x[1] * (1 + np.exp(-x[0])) + np.exp(x[0]) > -100),
        shape_coordinate=lambda sd, unit: np.log(unit / sd),
        is_shape_last=True,
    ),
    "gompertz": Family(
        ("rate", "growth"),
        distributions.Gompertz,
        _gompertz,
        lambda k, c: (np.arcsinh(max(k - 1, 0.0)), np.log(k) - c),
        is_inside=lambda x: bool(abs(x[0]) < 7.2),
        shape_coordinate=lambda growth, unit: np.arcsinh(growth * unit),
        is_shape_last=True,
        hazard_sign=1,
    ),
}


def parameter_names(family: str) -> tuple[str, ...]:
    """Of a family in `FAMILIES`, or of the uniform."""
    return ("low", "high") if family == "uniform" else FAMILIES[family].names
