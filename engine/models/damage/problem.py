"""What goes into the damage model, and what comes out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from engine.core.arrays import Floats
from engine.distributions import Distribution
from engine.distributions.panels import measure, resolve

MAX_PERIODS = 20_000

# Sums of exact increments this close to a level, as a share of the threshold, are at it: 0.1 + 0.2 is not past 0.3.
TIE = 1e-11

Objective: TypeAlias = Literal["cost_rate", "cycle_cost_rate"]


@dataclass(frozen=True, eq=False)
class Specificity:
    """Straight between the levels and constant outside them. At a repeated level, the later value holds."""

    levels: Floats
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Specificity":
        return cls(np.zeros(1), np.array([value]))

    def at(self, damage: Floats) -> Floats:
        return np.interp(damage, self.levels, self.values)


@dataclass(frozen=True, eq=False)
class Problem:
    increment: Distribution
    threshold: float
    specificity: Specificity
    planned: float
    unplanned: float

    @cached_property
    def edges(self) -> Floats:
        """From 0 to the threshold, between which the increment is smooth."""
        landmarks = self.increment.landmarks()
        return np.union1d(resolve(self.increment, 0.0, self.threshold), landmarks[landmarks < self.threshold])

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation of an increment, counting none as more than the threshold."""
        sizes, chances = measure(self.increment, self.edges)
        sizes = np.append(sizes, self.threshold)
        chances = np.append(chances, self.increment.survival_at(self.threshold))
        mean = float(chances @ sizes)
        return mean, math.sqrt(float(chances @ (sizes - mean) ** 2))

    def periods_to_reach(self, damage: float) -> float:
        """A generous guess at the period by which hardly any unit is still running below `damage`."""
        mean, deviation = self.moments
        if mean < 1e-100 * self.threshold:
            by_damage = math.inf
        else:
            typical, variation = damage / mean, deviation / mean
            by_damage = 1 + typical + 7 * variation * math.sqrt(typical) + 20 * variation**2
        passing = float(self.specificity.values[0])
        return min(by_damage, 1 - 30 / math.log(max(passing, 1e-300))) if passing < 1 else by_damage


@dataclass(frozen=True)
class Policy:
    limits: Sequence[float]  # the last holds on


@dataclass(frozen=True)
class Metrics:
    cost_rate: float
    cycle_cost_rate: float
    expected_cycle: float
    failure_probability: float
