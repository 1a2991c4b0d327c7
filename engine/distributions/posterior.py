"""The onset of a fault, given a record of inspections that found nothing."""

import math

import numpy as np
from scipy import special

from engine.core import Floats, InspectionRecord, Refusal
from engine.distributions.base import Distribution

_MIN_ACCEPTANCE = 0.05  # below this share, rejection sampling wastes too many draws


def onset_posterior(record: InspectionRecord, onset: Distribution, miss: float) -> tuple[Floats, Floats]:
    """The log-survival at the edges of the intervals between inspections, and the chance, given the record alone,
    that the fault begins in each. The last interval is the whole future."""
    logs = np.append(onset.log_survival(np.array([0.0, *record.times, record.start])), -np.inf)
    tests_since = np.maximum(np.arange(len(record.times), -2, -1), 0)
    weights = logs[:-1] + np.log(-np.expm1(np.fmin(np.diff(logs), 0.0))) + special.xlogy(tests_since, miss)
    if weights.max() == -math.inf:
        detail = "the fault was sure to have begun by then, and this test never misses: check the ages and the test"
        raise Refusal("/history", detail)
    chances = np.exp(weights - weights.max())
    return logs, chances / chances.sum()


def draw_onsets(
    record: InspectionRecord, onset: Distribution, miss: float, generator: np.random.Generator, count: int
) -> Floats:
    """Up to `count` onsets that the record missed: by rejection, unless that would nearly always fail."""
    drawn = onset.sample(generator, count)
    tests = len(record.times) - np.searchsorted(record.times, drawn)
    kept: Floats = drawn[generator.binomial(tests, 1 - miss) == 0]
    if kept.size >= _MIN_ACCEPTANCE * count:
        return kept
    logs, chances = onset_posterior(record, onset, miss)
    interval = generator.choice(chances.size, count, p=chances)
    within = np.log1p(generator.random(count) * np.expm1(np.diff(logs)[interval]))
    return onset.inverse(-logs[interval] - within)
