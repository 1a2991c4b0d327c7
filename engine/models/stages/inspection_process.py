"""The inspections of one stage, and the hazard of detection that they make."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.core import Flags, Floats, Ints
from engine.numerics.piecewise_polynomial import just_before

_CERTAIN = 40.0  # a cumulative hazard that stands for certain detection
_DECAY_LEVELS = np.array([2.0, 4.0, 8.0, 16.0, 32.0])[:, None]  # these split exp(−x) into smooth parts


@dataclass(frozen=True)
class InspectionProcess:
    """Scheduled `tests` in order, and Poisson visits at `rates` per unit time from each of `knots` on."""

    sensitivity: float = 0.0
    tests: Floats = field(default_factory=lambda: np.empty(0))
    knots: Floats = field(default_factory=lambda: np.zeros(1))
    rates: Floats = field(default_factory=lambda: np.zeros(1))

    @property
    def test_hazard(self) -> float:
        """The cumulative hazard of one test: −log q."""
        return -math.log1p(-self.sensitivity) if self.sensitivity < 1 else _CERTAIN

    @cached_property
    def has_visits(self) -> bool:
        return bool(self.rates.any())

    @cached_property
    def times(self) -> Floats:
        """The distinct times of the tests."""
        return np.unique(self.tests)

    @cached_property
    def tests_made(self) -> Floats:
        """The expected number of tests at each of `times`, for a subject in the stage: a positive ends the repeats."""
        counts, p = np.unique(self.tests, return_counts=True)[1], self.sensitivity
        return -np.expm1(-self.test_hazard * counts) / p if p > 0 else counts.astype(float)

    def tests_by(self, t: Floats, before: Flags | bool = False) -> Ints:
        """The number of tests up to each time, leaving out those at that time where `before`."""
        return np.searchsorted(self.tests, just_before(t, before), side="right")

    def rate(self, t: Floats) -> Floats:
        """Visits per unit time, at each time."""
        return self.rates[self._segment(t)]

    def visit_hazard(self, start: Floats, end: Floats) -> Floats:
        """The cumulative hazard of detection by visits, between each two times."""
        if self.knots.size == 1:
            return np.asarray(self.sensitivity * self.rates[0] * (end - start))
        first, last, at_knots = self._segment(start), self._segment(end), self._hazard_at_knots
        after = np.minimum(first + 1, last)
        head = self.rates[first] * (np.where(first < last, self.knots[after], end) - start)
        tail = np.where(first < last, self.rates[last] * (end - self.knots[last]), 0.0)
        return np.asarray(self.sensitivity * (head + tail) + (at_knots[last] - at_knots[after]))

    def undetected(self, start: Floats, end: Floats, tests: Ints) -> Floats:
        """W: the probability that the visits between each two times, and so many `tests`, all miss."""
        hazard = self.test_hazard * tests
        return np.exp(-(hazard + self.visit_hazard(start, end) if self.has_visits else hazard))

    def cumulative_hazard(self, t: Floats, tests: Ints) -> Floats:
        """The cumulative hazard of the visits from the first knot to each time, and of so many `tests`."""
        if not self.has_visits:
            return np.asarray(self.test_hazard * tests)
        segment = self._segment(t)
        whole = np.append(0.0, np.cumsum(self.rates[:-1] * np.diff(self.knots)))[segment]
        visits = whole + self.rates[segment] * (t - self.knots[segment])
        return np.asarray(self.test_hazard * tests + self.sensitivity * visits)

    def decay_ages(self) -> Floats:
        """Times since entry that split exp(−`visit_hazard`) into smooth parts, whichever rate applies."""
        hazards = self.sensitivity * self.rates
        return np.ravel(_DECAY_LEVELS / np.exp2(np.unique(np.round(np.log2(hazards[hazards > 0])))))

    def breakpoints(self) -> Floats:
        """The knots, and times on each side of them that split exp(−`visit_hazard`) into smooth parts; unordered."""
        widths, depths = np.diff(self.knots, append=np.inf), _DECAY_LEVELS / (self.sensitivity * self.rates)
        inside = depths < widths
        ending, beginning = (self.knots + widths - depths)[inside], (self.knots + depths)[:, 1:][inside[:, 1:]]
        return np.concatenate((self.knots, ending[np.isfinite(ending)], beginning))

    @cached_property
    def _hazard_at_knots(self) -> Floats:
        """A step in which detection is certain is capped, so that the steps after it keep their digits."""
        steps = np.minimum(self.sensitivity * self.rates[:-1] * np.diff(self.knots), _CERTAIN)
        return np.append(0.0, np.cumsum(steps))

    def _segment(self, t: Floats) -> Ints:
        return np.searchsorted(self.knots[1:], t, side="right")
