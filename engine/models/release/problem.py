"""The inputs and outputs of the release model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.models.release.poisson_binomial import mean_times_to_find


@dataclass(frozen=True, eq=False)
class Problem:
    rates: Floats  # θ: how often each fault shows itself, per unit time
    sensitivity: float  # p: the probability of noticing it each time
    testing: float  # the cost per unit time of testing
    saving: float  # c: the cost of a fix in the field less that of a fix in test

    @cached_property
    def finding_rates(self) -> Floats:
        """λ: the rate at which each fault is found, in rising order."""
        return self.sensitivity * np.sort(self.rates)

    @cached_property
    def times_to_find(self) -> list[float]:
        """The mean time to find 1, 2, … M faults. Cached, since it is slow and the same for every policy."""
        return list(mean_times_to_find(self.finding_rates).tolist())


@dataclass(frozen=True)
class Policy:
    time: float  # T: how long to test


@dataclass(frozen=True)
class Metrics:
    expected_found: float
    expected_remaining: float
    expected_gain: float  # G(T)
    expected_time_to_find: list[float]
