"""How closely one stage is watched: the chance of going undetected between two times."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.core.arrays import Flags, Floats, Ints
from engine.numerics.piecewise_polynomial import just_before

CERTAIN = 40.0  # exp(−40) stands for no chance at all
_FADES = np.array([2.0, 4.0, 8.0, 16.0, 32.0])


@dataclass(frozen=True)
class Watch:
    """Fixed `tests` in order, and random visits at `rates` from each of `knots` on; each finds with `chance`."""

    chance: float = 0.0
    tests: Floats = field(default_factory=lambda: np.empty(0))
    knots: Floats = field(default_factory=lambda: np.zeros(1))
    rates: Floats = field(default_factory=lambda: np.zeros(1))

    @property
    def toll(self) -> float:
        """Minus the logarithm of the chance to slip through one test."""
        return -math.log1p(-self.chance) if self.chance < 1 else CERTAIN

    @cached_property
    def is_random(self) -> bool:
        return bool(self.rates.any())

    @cached_property
    def _rounds(self) -> tuple[Floats, Ints]:
        return np.unique(self.tests, return_counts=True)

    @property
    def dates(self) -> Floats:
        """The tests' times, each once."""
        return self._rounds[0]

    @cached_property
    def taken(self) -> Floats:
        """How many tests are expected on each date of one who is there, since a positive ends them."""
        counts = self._rounds[1]
        return -np.expm1(-self.toll * counts) / self.chance if self.chance > 0 else counts.astype(float)

    def passed(self, t: Floats, before: Flags | bool = False) -> Ints:
        """How many tests lie at or, for a limit from below, before each time."""
        return np.searchsorted(self.tests, just_before(t, before), side="right")

    def rate(self, t: Floats) -> Floats:
        return self.rates[self._segment(t)]

    def exposure(self, start: Floats, end: Floats) -> Floats:
        """Minus the logarithm of the chance that no random visit in between finds it."""
        if self.knots.size == 1:
            return np.asarray(self.chance * self.rates[0] * (end - start))
        first, last = self._segment(start), self._segment(end)
        after = np.minimum(first + 1, last)
        head = self.rates[first] * (np.where(first < last, self.knots[after], end) - start)
        tail = np.where(first < last, self.rates[last] * (end - self.knots[last]), 0.0)
        return np.asarray(self.chance * (head + tail) + (self._exposures[last] - self._exposures[after]))

    def level(self, t: Floats, passed: Ints) -> Floats:
        """Grows as the exposure does, tests included: differences show which entries are long since found."""
        if not self.is_random:
            return np.asarray(self.toll * passed)
        segment = self._segment(t)
        whole = np.append(0.0, np.cumsum(self.rates[:-1] * np.diff(self.knots)))[segment]
        visits = whole + self.rates[segment] * (t - self.knots[segment])
        return np.asarray(self.toll * passed + self.chance * visits)

    def fading_ages(self) -> Floats:
        """Ages that cut exp(−exposure) into smooth parts, whichever rate applies."""
        finding = self.chance * self.rates
        return np.ravel(_FADES[:, None] / np.exp2(np.unique(np.round(np.log2(finding[finding > 0])))))

    def bends(self) -> Floats:
        """The knots, and times that do the same for a span that ends, or begins, at one."""
        finding = self.chance * self.rates
        widths = np.diff(self.knots, append=np.inf)
        depths = _FADES[:, None] / finding
        inside = depths < widths
        ending, beginning = (self.knots + widths - depths)[inside], (self.knots + depths)[:, 1:][inside[:, 1:]]
        return np.concatenate((self.knots, ending[np.isfinite(ending)], beginning))

    @cached_property
    def _exposures(self) -> Floats:
        """Up to each knot. A step that is sure to find it is capped, so that the steps after it keep their digits."""
        steps = np.minimum(self.chance * self.rates[:-1] * np.diff(self.knots), CERTAIN)
        return np.append(0.0, np.cumsum(steps))

    def _segment(self, t: Floats) -> Ints:
        return np.searchsorted(self.knots[1:], t, side="right")
