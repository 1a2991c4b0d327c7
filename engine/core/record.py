"""What is known of a subject so far: its age, and the inspections that found nothing."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from engine.core.arrays import Floats
from engine.core.refusal import Refusal
from engine.distributions import Distribution

_WORTH_REJECTING = 0.05


@dataclass(frozen=True)
class History:
    start: float = 0.0
    times: tuple[float, ...] = ()

    @property
    def last(self) -> float | None:
        return self.times[-1] if self.times else None

    def unseen(self, onsets: Floats, miss: float) -> Floats:
        """The chance that every inspection on record missed a fault begun at each of these times."""
        misses: Floats = (len(self.times) - np.searchsorted(self.times, onsets)).astype(float)
        return miss**misses

    def stretches(self, onset: Distribution, miss: float) -> tuple[Floats, Floats]:
        """The log-survival at the edges of the stretches between inspections, and the chance, given the record alone,
        that the fault begins in each. The last stretch is the whole future."""
        logs = np.append(onset.log_survival(np.array([0.0, *self.times, self.start])), -np.inf)
        tests_since = np.maximum(np.arange(len(self.times), -2, -1), 0)
        weights = logs[:-1] + np.log(-np.expm1(np.fmin(np.diff(logs), 0.0))) + special.xlogy(tests_since, miss)
        if weights.max() == -math.inf:
            detail = "the fault was sure to have begun by then, and this test never misses: check the ages and the test"
            raise Refusal("/history", detail)
        chances = np.exp(weights - weights.max())
        return logs, chances / chances.sum()

    def draw_onsets(self, onset: Distribution, miss: float, generator: np.random.Generator, count: int) -> Floats:
        """Up to `count` onsets that the record missed: by playing it out, unless that would nearly always fail."""
        drawn = onset.sample(generator, count)
        tests = len(self.times) - np.searchsorted(self.times, drawn)
        kept: Floats = drawn[generator.binomial(tests, 1 - miss) == 0]
        if kept.size >= _WORTH_REJECTING * count:
            return kept
        logs, chances = self.stretches(onset, miss)
        stretch = generator.choice(chances.size, count, p=chances)
        within = np.log1p(generator.random(count) * np.expm1(np.diff(logs)[stretch]))
        return onset.inverse(-logs[stretch] - within)
