"""The chance m(x) that every test so far has missed, given that the level is now x, when sensitivity varies with it.

The level at an earlier shape a, given x at shape b, is x·B with B ~ Beta(a, b − a), whatever x is. So a step from one
test to the next, m(x) ← E[(q·m)(x·B)] with q = 1 − sensitivity, is a convolution in log x, and it multiplies the mode
x^z by E[B^z] = Γ(a + z)·Γ(b) / (Γ(a)·Γ(b + z)). Unlike the level's density, m is smooth, so few modes hold it.

A grid that is even in log x carries the excess (m(x) − m(0)) / x^γ. The power damps what the FFT wraps round, and
smooth windows beyond the levels that matter make everything periodic.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray
from scipy import fft, special

from engine.core.arrays import Floats
from engine.models.degradation.payoffs import Payoff, Payoffs, Span, log_level_density, repair_polynomial
from engine.models.degradation.problem import Logistic, Problem

Spectra: TypeAlias = NDArray[np.complex128]

_NODES_AT_ONCE = 4096
_WINDOW = 4.0  # half its length, in widths: erfc(4) is 1e-8


@dataclass(frozen=True)
class Lattice:
    logs: Floats
    powers: Spectra  # the z of each mode kept
    rise: Floats
    fall: Floats
    top: float

    @classmethod
    def of(cls, problem: Problem, test: Logistic, span: Span, tolerance: float) -> "Lattice":
        turn = max(-test.intercept, 0.0)
        knee = min(span.top, (turn + 1) / (test.slope * problem.scale))
        octaves = math.log(span.top / knee)
        damping = min(1.0, 7 / max(octaves, 1.0))
        digits = -math.log(tolerance)
        magnified = digits + damping * octaves  # by x^γ, from the knee to the top
        band = magnified / math.atan2(math.pi, turn)  # the logistic's nearest pole sets how fast modes fade
        width = 2 * math.sqrt(magnified) / band
        low = min(math.log(knee) - digits, math.log(span.top) - digits / damping) - _WINDOW * width
        high = math.log(span.top) + 2 * _WINDOW * width
        density_band = math.sqrt(2 * digits * (span.last_shape + len(problem.repair)))
        size = 2 * fft.next_fast_len(math.ceil(math.hypot(band, density_band) * (high - low) / math.tau), real=True)
        logs = np.linspace(low, high, size, endpoint=False)
        frequencies = np.arange(size // 2) * math.tau / (high - low)
        rise = special.erfc(_WINDOW - (logs - low) / width) / 2
        fall = special.erfc(_WINDOW - (high - logs) / width) / 2
        return cls(logs, damping + 1j * frequencies[frequencies <= band], rise, fall, span.top)

    @property
    def cuts(self) -> Floats:
        """Panels narrow enough to integrate any mode."""
        levels: Floats = np.exp(self.logs[::3])
        return levels[levels < self.top]

    def weights(self, logs: Floats, masses: Floats) -> Floats:
        """Moves `masses` from `logs` to the lattice, so that each mode has the same sum against them."""
        size = self.logs.size
        side = math.isqrt(size // 2) + 1
        angles = (logs - self.logs[0]) * (-math.tau / (size * (self.logs[1] - self.logs[0])))
        spectra = np.zeros((masses.shape[1], side, side), dtype=complex)
        for begin in range(0, logs.size, _NODES_AT_ONCE):
            some = slice(begin, begin + _NODES_AT_ONCE)
            # Mode side·j + k is the product of a coarse wave j and a fine wave k.
            fine = np.vander(np.exp(1j * angles[some]), side, increasing=True)
            coarse = np.vander(np.exp(1j * side * angles[some]), side, increasing=True).T
            for spectrum, mass in zip(spectra, masses[some].T, strict=True):
                spectrum += (coarse * mass) @ fine
        return np.asarray(fft.irfft(spectra.reshape(-1, side * side)[:, : size // 2], size).T, dtype=float)


class Misses:
    """Steps the excess, a row for each case, and weighs it against the payoffs."""

    def __init__(self, problem: Problem, test: Logistic, lattice: Lattice, payoffs: Payoffs) -> None:
        self.logs, self.levels = lattice.logs, np.exp(lattice.logs)
        self.size, self.modes = self.logs.size, lattice.powers.size
        self._damping = float(lattice.powers[0].real)
        lift = self.levels**self._damping

        least = float(problem.chance_to_find(np.zeros(1))[0])
        gained = -np.expm1(-test.slope * problem.scale * self.levels)
        rise = problem.chance_to_find(self.levels * problem.scale) * special.expit(-test.intercept) * gained  # p − p(0)
        self.miss = 1 - least - rise * lattice.fall
        self.fresh = -rise / lift * lattice.fall * lattice.rise  # the excess of q itself

        masses = payoffs.values * payoffs.log_weights[:, None] / _envelope(problem, payoffs.levels, lattice.top)
        logs = np.log(payoffs.levels)
        weights = lattice.weights(logs[logs > self.logs[0]], masses[logs > self.logs[0]])
        self.weights = weights * _envelope(problem, self.levels, lattice.top) * (lift * lattice.fall)[:, None]

        # log Γ(s + z) as a Chebyshev series in log(s + γ), where its poles stay π/2 away.
        self._length = math.log1p(max(payoffs.span.last_shape, 1.0) / self._damping)
        terms = math.ceil(24 / math.asinh(math.pi / self._length))
        points = chebyshev.chebpts1(terms)
        shifted = self._damping * np.exp((points[:, None] + 1) * self._length / 2)
        logs_of_gamma = special.loggamma(shifted + 1j * lattice.powers.imag) - special.gammaln(shifted)
        self._series = chebyshev.chebvander(points, terms - 1).T @ logs_of_gamma.view(float) * (2 / terms)
        self._series[0] /= 2
        self._slope_series = chebyshev.chebder(self._series) * (2 / self._length)

    def density(self, shapes: Floats) -> Floats:
        return log_level_density(shapes, self.levels, self.logs)

    def means_and_slopes(self, shapes: Floats, weighted: Floats) -> tuple[Floats, Floats]:
        """What the excess times the density adds to each payoff, and its derivative in the shape of that density."""
        means = weighted @ self.weights
        return means, weighted @ (self.logs[:, None] * self.weights) - special.digamma(shapes)[:, None] * means

    def tested(self, floor: float, excess: Floats | None) -> Spectra:
        """The spectrum of the excess after one more miss."""
        return self.spectrum(floor * self.fresh[None] if excess is None else self.miss * excess + floor * self.fresh)

    def spectrum(self, values: Floats) -> Spectra:
        return np.asarray(fft.rfft(values)[:, : self.modes], dtype=complex)

    def values(self, spectra: Spectra) -> Floats:
        return np.asarray(fft.irfft(spectra, self.size), dtype=float)

    def shrinkage(self, before: Floats, after: Floats) -> Spectra:
        """E[B^z] for each mode."""
        logs = (self._chebyshev(before) - self._chebyshev(after)) @ self._series
        real = np.log(special.poch(before, self._damping) / special.poch(after, self._damping))
        factors: Spectra = np.exp(logs.view(complex) + real[:, None])
        return factors

    def shrinkage_slope(self, shapes: Floats, pull: Spectra) -> Floats:
        """Re Σ pull·∂/∂s log(Γ(s + z)/Γ(s)) over the modes."""
        varying = (self._chebyshev(shapes)[:, :-1] * (pull.conj().view(float) @ self._slope_series.T)).sum(axis=1)
        common = special.digamma(shapes + self._damping) - special.digamma(shapes)
        slope: Floats = varying / (shapes + self._damping) + common * pull.real.sum(axis=1)
        return slope

    def _chebyshev(self, shapes: Floats) -> Floats:
        position = np.minimum(2 * np.log1p(shapes / self._damping) / self._length - 1, 1.0)
        turn = position + 1j * np.sqrt(1 - position**2)
        return np.vander(turn, len(self._series), increasing=True).real


def _envelope(problem: Problem, levels: Floats, top: float) -> Floats:
    """A smooth size for each payoff. Dividing it out keeps ripples of the dear, high levels away from the low ones."""
    coefficients = np.abs(repair_polynomial(problem))
    envelope = np.ones((levels.size, len(Payoff)))
    if coefficients.any():
        envelope[:, Payoff.REPAIR :] = polynomial.polyval(1 + levels / (1 + levels / top), coefficients)[:, None]
    return envelope
