"""The damage problem, its policies and its metrics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from engine.core import Floats, Refusal
from engine.distributions import Distribution
from engine.distributions.panels import panel_edges, probability_rule

MAX_PERIODS = 20_000

# Sums of exact increments this close to a level, as a share of the threshold, are at it: 0.1 + 0.2 is not past 0.3.
TIE = 1e-11

Criterion: TypeAlias = Literal["cost_rate", "cycle_cost_rate"]


@dataclass(frozen=True, eq=False)
class Specificity:
    """Linear between the levels and constant outside them. At a repeated level, the later value holds."""

    levels: Floats
    values: Floats

    def at(self, damage: Floats) -> Floats:
        """The probability of no false alarm at each damage."""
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
        """Points from 0 to the threshold between which the increment is smooth."""
        landmarks = self.increment.landmarks()
        return np.union1d(panel_edges(self.increment, 0.0, self.threshold), landmarks[landmarks < self.threshold])

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation of an increment, capped at the threshold."""
        sizes, masses = probability_rule(self.increment, self.edges)
        sizes = np.append(sizes, self.threshold)
        masses = np.append(masses, self.increment.survival_at(self.threshold))
        mean = float(masses @ sizes)
        return mean, math.sqrt(float(masses @ (sizes - mean) ** 2))

    @cached_property
    def is_discrete(self) -> bool:
        """Whether the increment takes only some fixed values."""
        return bool(self.increment.atom_masses.sum() > 1 - 1e-12)

    def periods_to_reach(self, damage: float) -> float:
        """A high estimate of the number of periods after which almost no unit is still running below `damage`."""
        mean, deviation = self.moments
        if mean < 1e-100 * self.threshold:
            by_damage = math.inf
        else:
            typical, variation = damage / mean, deviation / mean
            by_damage = 1 + typical + 7 * variation * math.sqrt(typical) + 20 * variation**2
        specificity = float(self.specificity.values[0])
        return min(by_damage, 1 - 30 / math.log(max(specificity, 1e-300))) if specificity < 1 else by_damage


@dataclass(frozen=True)
class Policy:
    limits: Sequence[float]  # by period; the last applies to all later periods


@dataclass(frozen=True)
class Metrics:
    cost_rate: float
    cycle_cost_rate: float
    expected_cycle: float
    failure_probability: float


def too_long() -> Refusal:
    """The refusal of a cycle that outlasts `MAX_PERIODS` or the deadline."""
    return Refusal(
        "/increment",
        f"a cycle can last more periods than can be computed ({MAX_PERIODS:,} at most, and within the time limit): "
        "describe the damage over a longer period, and check that the increment and the threshold share one unit",
    )
