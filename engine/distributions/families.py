"""The parametric families."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from engine.core import Floats
from engine.distributions.base import Distribution

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_UNDERFLOW = 1e-290


@dataclass(frozen=True)
class Exponential(Distribution):
    rate: float

    def log_survival(self, t: Floats) -> Floats:
        return -self.rate * t

    def log_density(self, t: Floats) -> Floats:
        return math.log(self.rate) - self.rate * t

    def inverse(self, level: Floats) -> Floats:
        return level / self.rate


@dataclass(frozen=True)
class Weibull(Distribution):
    shape: float
    scale: float

    def log_survival(self, t: Floats) -> Floats:
        return -((t / self.scale) ** self.shape)

    def log_density(self, t: Floats) -> Floats:
        z = t / self.scale
        return math.log(self.shape / self.scale) + _log_power(z, self.shape - 1) - z**self.shape

    def inverse(self, level: Floats) -> Floats:
        return self.scale * level ** (1 / self.shape)


@dataclass(frozen=True)
class Gamma(Distribution):
    shape: float
    scale: float

    def log_survival(self, t: Floats) -> Floats:
        z = np.asarray(t / self.scale)
        early = z < self.shape
        result = np.empty(z.shape)
        result[early] = np.log1p(-special.gammainc(self.shape, z[early]))
        result[~early] = self._log_tail(z[~early])
        return result

    def _log_tail(self, z: Floats) -> Floats:
        tail = special.gammaincc(self.shape, z)
        result: Floats = np.log(tail)
        deep = (tail < _UNDERFLOW) & (z < np.inf)
        if deep.any():
            far = z[deep]
            fraction = np.zeros_like(far)  # Legendre's continued fraction, which converges at once this far out
            for term in range(20, 0, -1):
                fraction = term * (self.shape - term) / (far + 2 * term + 1 - self.shape + fraction)
            leading = self.shape * np.log(far) - far - math.lgamma(self.shape)
            result[deep] = leading - np.log(far + 1 - self.shape + fraction)
        return result

    def log_density(self, t: Floats) -> Floats:
        z = t / self.scale
        return _log_power(z, self.shape - 1) - z - (math.lgamma(self.shape) + math.log(self.scale))

    def inverse(self, level: Floats) -> Floats:
        early, deep = level < 0.5, (level > -math.log(_UNDERFLOW)) & (level < np.inf)
        z = np.empty(level.shape)
        z[early] = special.gammaincinv(self.shape, -np.expm1(-level[early]))
        z[~early] = special.gammainccinv(self.shape, np.exp(-level[~early]))
        if deep.any():
            t = (special.gammainccinv(self.shape, _UNDERFLOW) + level[deep] + math.log(_UNDERFLOW)) * self.scale
            for _ in range(8):
                hazard = (1 + (1 - self.shape) * self.scale / t) / self.scale  # this far out; `hazard` would cancel
                t = t + (level[deep] + self.log_survival(t)) / hazard
            z[deep] = t / self.scale
        return z * self.scale

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        return generator.gamma(self.shape, self.scale, count)


@dataclass(frozen=True)
class LogLogistic(Distribution):
    shape: float
    scale: float

    def log_survival(self, t: Floats) -> Floats:
        return -np.logaddexp(0.0, self.shape * np.log(t / self.scale))

    def log_density(self, t: Floats) -> Floats:
        power = _log_power(t / self.scale, self.shape - 1)
        return math.log(self.shape / self.scale) + power + 2 * self.log_survival(t)

    def inverse(self, level: Floats) -> Floats:
        return self.scale * np.exp((level + np.log(-np.expm1(-level))) / self.shape)

    @property
    def tail_index(self) -> float:
        return self.shape


@dataclass(frozen=True)
class LogNormal(Distribution):
    mu: float
    sigma: float

    def log_survival(self, t: Floats) -> Floats:
        return special.log_ndtr((self.mu - np.log(t)) / self.sigma)

    def log_density(self, t: Floats) -> Floats:
        log_t = np.log(t)
        z = (log_t - self.mu) / self.sigma
        return np.where(t > 0, -0.5 * z * z - log_t - (math.log(self.sigma) + LOG_ROOT_TWO_PI), -np.inf)

    def inverse(self, level: Floats) -> Floats:
        return np.exp(self.mu - self.sigma * special.ndtri_exp(-level))


@dataclass(frozen=True)
class Normal(Distribution):
    """Truncated at 0; `mean` and `sd` are those before truncation."""

    mean: float
    sd: float

    @property
    def _log_kept(self) -> float:
        return float(special.log_ndtr(self.mean / self.sd))

    def log_survival(self, t: Floats) -> Floats:
        return special.log_ndtr((self.mean - t) / self.sd) - self._log_kept

    def log_density(self, t: Floats) -> Floats:
        z = (t - self.mean) / self.sd
        return -0.5 * z * z - (math.log(self.sd) + LOG_ROOT_TWO_PI + self._log_kept)

    def inverse(self, level: Floats) -> Floats:
        return np.maximum(self.mean - self.sd * special.ndtri_exp(self._log_kept - level), 0.0)


@dataclass(frozen=True)
class Uniform(Distribution):
    low: float
    high: float

    def log_survival(self, t: Floats) -> Floats:
        inside, width = np.clip(t, self.low, self.high), self.high - self.low
        passed = (inside - self.low) / width
        return np.where(passed < 0.5, np.log1p(-passed), np.log((self.high - inside) / width))

    def log_density(self, t: Floats) -> Floats:
        return np.where((t >= self.low) & (t < self.high), -math.log(self.high - self.low), -np.inf)

    def inverse(self, level: Floats) -> Floats:
        return np.minimum(self.low - (self.high - self.low) * np.expm1(-level), self.high)

    @property
    def knots(self) -> tuple[float, ...]:
        return (self.low, self.high) if self.low > 0 else (self.high,)

    @property
    def end(self) -> float:
        return self.high


@dataclass(frozen=True)
class Gompertz(Distribution):
    """Hazard rate·exp(growth·t), with growth ≠ 0. Below 0, it may never happen."""

    rate: float
    growth: float

    def log_survival(self, t: Floats) -> Floats:
        return -self.rate / self.growth * np.expm1(self.growth * t)

    def log_density(self, t: Floats) -> Floats:
        return math.log(self.rate) + self.growth * t + self.log_survival(t)

    def inverse(self, level: Floats) -> Floats:
        return np.log1p(np.maximum(level * (self.growth / self.rate), -1.0)) / self.growth

    @property
    def tail_index(self) -> float:
        return math.inf if self.growth > 0 else 0.0


@dataclass(frozen=True)
class Fixed(Distribution):
    value: float

    def log_survival(self, t: Floats) -> Floats:
        return np.where(t < self.value, 0.0, -np.inf)

    def log_density(self, t: Floats) -> Floats:
        return np.full(np.shape(t), -np.inf)

    def inverse(self, level: Floats) -> Floats:
        return np.full(np.shape(level), float(self.value))

    @property
    def knots(self) -> tuple[float, ...]:
        return (self.value,)

    @property
    def atoms(self) -> tuple[float, ...]:
        return (self.value,)

    @property
    def end(self) -> float:
        return self.value


def _log_power(z: Floats, exponent: float) -> Floats:
    """log(z^exponent), with 0^0 = 1."""
    return exponent * np.log(z) if exponent else np.zeros(np.shape(z))
