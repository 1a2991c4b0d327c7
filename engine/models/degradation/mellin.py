"""The probability m(x) that every test so far has missed, given the level x now, by a discrete Mellin transform.

The level at an earlier shape a, given x at shape b, is x·B with B ~ Beta(a, b − a), whatever x is. So a step from one
test to the next, m(x) ← E[(q·m)(x·B)] with q = 1 − sensitivity, is a convolution in log x, and it multiplies the mode
x^z by E[B^z] = Γ(a + z)·Γ(b) / (Γ(a)·Γ(b + z)). Unlike the level's density, m is smooth, so few modes hold it.

A uniform grid in log x holds the excess (m(x) − m(0)) / x^γ. The power damps what the FFT wraps round, and
smooth windows beyond the levels that matter make everything periodic.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, polynomial
from numpy.typing import NDArray
from scipy import fft, special

from engine.core import Floats
from engine.models.degradation.payoffs import LevelSpan, Payoff, PayoffTable, log_level_density, repair_polynomial
from engine.models.degradation.problem import Logistic, Problem

Spectra: TypeAlias = NDArray[np.complex128]

_NODES_AT_ONCE = 4096  # bounds memory
_WINDOW = 4.0  # half its length, in widths: erfc(4) is 1e-8
_LOG_ACCURACY = -math.log(1e-6)  # of the modes and levels left out
_MAX_LOG_GAIN = 7  # x^γ may magnify errors by this many powers of e
_SERIES_LOG_ACCURACY = 24  # of the Chebyshev series for log Γ


class LevelGrid:
    """A uniform grid in the logarithm of the level, with its Fourier modes and the windows at its ends."""

    def __init__(self, problem: Problem, test: Logistic, span: LevelSpan) -> None:
        midpoint = max(-test.intercept, 0.0)
        knee = min(span.max_level, (midpoint + 1) / (test.slope * problem.scale))
        log_range = math.log(span.max_level / knee)
        damping = min(1.0, _MAX_LOG_GAIN / max(log_range, 1.0))
        magnified = _LOG_ACCURACY + damping * log_range  # by x^γ, from the knee to the highest level
        band = magnified / math.atan2(math.pi, midpoint)  # the logistic's nearest pole sets how fast modes decay
        width = 2 * math.sqrt(magnified) / band
        low = min(math.log(knee) - _LOG_ACCURACY, math.log(span.max_level) - _LOG_ACCURACY / damping) - _WINDOW * width
        high = math.log(span.max_level) + 2 * _WINDOW * width
        density_band = math.sqrt(2 * _LOG_ACCURACY * (span.max_shape + len(problem.repair)))
        size = 2 * fft.next_fast_len(math.ceil(math.hypot(band, density_band) * (high - low) / math.tau), real=True)
        frequencies = np.arange(size // 2) * math.tau / (high - low)
        self.logs: Floats = np.linspace(low, high, size, endpoint=False)
        self.powers: Spectra = damping + 1j * frequencies[frequencies <= band]  # the z of each mode kept
        self.low_window: Floats = special.erfc(_WINDOW - (self.logs - low) / width) / 2
        self.high_window: Floats = special.erfc(_WINDOW - (high - self.logs) / width) / 2
        levels = np.exp(self.logs[::3])
        self.cuts: Floats = levels[levels < span.max_level]  # edges of panels narrow enough to integrate any mode

    def weights(self, logs: Floats, masses: Floats) -> Floats:
        """Weights by [grid point, column] that give each mode the same sum as `masses` at `logs` do."""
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


class MissRecursion:
    """Propagates the excess from test to test. Values run over [node, grid point], and spectra over [node, mode]."""

    def __init__(self, problem: Problem, test: Logistic, grid: LevelGrid, payoffs: PayoffTable) -> None:
        self.logs, self.levels = grid.logs, np.exp(grid.logs)
        self.size, self.modes = self.logs.size, grid.powers.size
        self._damping = float(grid.powers[0].real)
        lift = self.levels**self._damping

        at_zero = float(problem.sensitivity_at(np.zeros(1))[0])
        gained = -np.expm1(-test.slope * problem.scale * self.levels)
        rise = problem.sensitivity_at(self.levels * problem.scale) * special.expit(-test.intercept) * gained  # p − p(0)
        self.miss = 1 - at_zero - rise * grid.high_window
        self.first_excess = -rise / lift * grid.high_window * grid.low_window  # the excess of q itself

        logs, max_level = np.log(payoffs.levels), payoffs.span.max_level
        masses = payoffs.weighted / _envelope(problem, payoffs.levels, max_level)
        weights = grid.weights(logs[logs > self.logs[0]], masses[logs > self.logs[0]])
        self.weights = weights * _envelope(problem, self.levels, max_level) * (lift * grid.high_window)[:, None]

        # log Γ(s + z) as a Chebyshev series in log(s + γ), where its poles stay π/2 away.
        self._length = math.log1p(max(payoffs.span.max_shape, 1.0) / self._damping)
        terms = math.ceil(_SERIES_LOG_ACCURACY / math.asinh(math.pi / self._length))
        points = chebyshev.chebpts1(terms)
        shifted = self._damping * np.exp((points[:, None] + 1) * self._length / 2)
        logs_of_gamma = special.loggamma(shifted + 1j * grid.powers.imag) - special.gammaln(shifted)
        self._series = chebyshev.chebvander(points, terms - 1).T @ logs_of_gamma.view(float) * (2 / terms)
        self._series[0] /= 2
        self._derivative_series = chebyshev.chebder(self._series) * (2 / self._length)

    def density(self, shapes: Floats) -> Floats:
        """The density of the level's logarithm on the grid, a row for each shape."""
        return log_level_density(shapes, self.levels, self.logs)

    def means_and_derivatives(self, shapes: Floats, weighted: Floats) -> tuple[Floats, Floats]:
        """What `weighted`, the excess times the density, adds by [node, `Payoff`]; and its derivative in the shape."""
        means = weighted @ self.weights
        return means, weighted @ (self.logs[:, None] * self.weights) - special.digamma(shapes)[:, None] * means

    def after_miss(self, base: float, excess: Floats | None) -> Spectra:
        """The spectrum of the excess after one more miss."""
        of_base = base * self.first_excess
        return self.spectrum(of_base[None] if excess is None else self.miss * excess + of_base)

    def spectrum(self, values: Floats) -> Spectra:
        """The modes kept of values on the grid."""
        return np.asarray(fft.rfft(values)[:, : self.modes], dtype=complex)

    def values(self, spectra: Spectra) -> Floats:
        """The values on the grid of these modes."""
        return np.asarray(fft.irfft(spectra, self.size), dtype=float)

    def beta_moments(self, before: Floats, after: Floats) -> Spectra:
        """E[B^z] by [node, mode], for a step from the shape `before` to the shape `after`."""
        logs = (self._chebyshev(before) - self._chebyshev(after)) @ self._series
        real = np.log(special.poch(before, self._damping) / special.poch(after, self._damping))
        factors: Spectra = np.exp(logs.view(complex) + real[:, None])
        return factors

    def log_moment_derivative(self, shapes: Floats, cotangent: Spectra) -> Floats:
        """Re Σ cotangent·∂/∂s log(Γ(s + z)/Γ(s)) over the modes, for each node's shape s."""
        series = cotangent.conj().view(float) @ self._derivative_series.T
        varying = (self._chebyshev(shapes)[:, :-1] * series).sum(axis=1)
        common = special.digamma(shapes + self._damping) - special.digamma(shapes)
        return np.asarray(varying / (shapes + self._damping) + common * cotangent.real.sum(axis=1))

    def _chebyshev(self, shapes: Floats) -> Floats:
        position = np.minimum(2 * np.log1p(shapes / self._damping) / self._length - 1, 1.0)
        return np.vander(position + 1j * np.sqrt(1 - position**2), len(self._series), increasing=True).real


def _envelope(problem: Problem, levels: Floats, max_level: float) -> Floats:
    """A smooth size for each payoff. Dividing it out keeps ringing from the costly high levels out of the low ones."""
    coefficients = np.abs(repair_polynomial(problem))
    envelope = np.ones((levels.size, len(Payoff)))
    if coefficients.any():
        envelope[:, Payoff.REPAIR :] = polynomial.polyval(1 + levels / (1 + levels / max_level), coefficients)[:, None]
    return envelope
