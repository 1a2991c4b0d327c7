"""A hazard given as a table: straight between its knots, constant after the last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.core import Floats, Ints
from engine.distributions.base import Distribution


@dataclass(frozen=True, eq=False)
class PiecewiseHazard(Distribution):
    """From starts[i] the hazard is rates[i] + slopes[i]·(t − starts[i]), and levels[i] has accumulated before it."""

    starts: Floats
    rates: Floats
    slopes: Floats
    levels: Floats

    @classmethod
    def constant(cls, times: Sequence[float], rates: Sequence[float]) -> "PiecewiseHazard":
        """The hazard that is rates[i] from times[i] on."""
        return cls._build(np.array(times, dtype=float), np.array(rates, dtype=float), np.zeros(len(times)))

    @classmethod
    def linear(cls, times: Sequence[float], rates: Sequence[float]) -> "PiecewiseHazard":
        """The hazard that interpolates `rates` at `times`. A repeated time is a jump."""
        widths = np.diff(np.array(times, dtype=float), append=np.inf)
        rises = np.diff(np.array(rates, dtype=float), append=rates[-1])
        real = widths > 0
        return cls._build(np.array(times, float)[real], np.array(rates, float)[real], rises[real] / widths[real])

    @classmethod
    def _build(cls, starts: Floats, rates: Floats, slopes: Floats) -> "PiecewiseHazard":
        widths = np.diff(starts)
        gained = widths * (rates[:-1] + 0.5 * slopes[:-1] * widths)
        return cls(starts, rates, slopes, np.concatenate(([0.0], np.cumsum(gained))))

    def _locate(self, t: Floats) -> tuple[Ints, Floats]:
        piece = np.maximum(np.searchsorted(self.starts, t, side="right") - 1, 0)
        return piece, np.minimum(t - self.starts[piece], 1e308)  # 0·∞ must come out as 0

    def log_survival(self, t: Floats) -> Floats:
        piece, into = self._locate(t)
        return -(self.levels[piece] + into * (self.rates[piece] + 0.5 * self.slopes[piece] * into))

    def hazard(self, t: Floats) -> Floats:
        piece, into = self._locate(t)
        return np.maximum(self.rates[piece] + self.slopes[piece] * into, 0.0)

    def log_density(self, t: Floats) -> Floats:
        return np.log(self.hazard(t)) + self.log_survival(t)

    def inverse(self, level: Floats) -> Floats:
        piece = np.maximum(np.searchsorted(self.levels, level, side="left") - 1, 0)
        left, rate, slope = level - self.levels[piece], self.rates[piece], self.slopes[piece]
        root = np.where(slope == 0, rate, np.sqrt(np.maximum(rate**2 + 2 * slope * left, 0.0)))
        return self.starts[piece] + np.where(left > 0, 2 * left / (rate + root), 0.0)

    @property
    def knots(self) -> tuple[float, ...]:
        return tuple(self.starts[1:].tolist())

    @property
    def tail_index(self) -> float:
        return math.inf if self.rates[-1] > 0 else 0.0
