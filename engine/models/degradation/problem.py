"""The degradation problem and its metrics."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from engine.core import Floats
from engine.distributions import Distribution


@dataclass(frozen=True)
class Saturating:
    """η(age) = limit·(1 − exp(−rate·age))."""

    limit: float
    rate: float

    def at(self, age: Floats) -> Floats:
        """η at each age since onset."""
        return -self.limit * np.expm1(-self.rate * age)

    def derivative(self, age: Floats) -> Floats:
        """dη/d(age) at each age."""
        return self.limit * self.rate * np.exp(-self.rate * age)

    def age_at(self, shape: float) -> float:
        """The age at which η reaches `shape`; infinite if it never does."""
        return float(-np.log1p(-min(shape / self.limit, 1.0)) / self.rate)


@dataclass(frozen=True)
class Power:
    """η(age) = coefficient·age^exponent."""

    coefficient: float
    exponent: float

    def at(self, age: Floats) -> Floats:
        """η at each age since onset."""
        return self.coefficient * age**self.exponent

    def derivative(self, age: Floats) -> Floats:
        """dη/d(age) at each age."""
        return self.coefficient * self.exponent * age ** (self.exponent - 1)

    def age_at(self, shape: float) -> float:
        """The age at which η reaches `shape`."""
        return float(np.power(shape / self.coefficient, 1 / self.exponent))


@dataclass(frozen=True)
class Logistic:
    """A sensitivity of 1/(1 + exp(−intercept − slope·level))."""

    intercept: float
    slope: float


@dataclass(frozen=True)
class Recurrence:
    period: float
    max_repairs: int | None = None


@dataclass(frozen=True)
class Problem:
    onset: Distribution
    shape: Saturating | Power
    scale: float
    threshold: Distribution
    horizon: float
    repair: tuple[float, ...]  # polynomial coefficients in the level, constant first
    inspection: float = 0.0
    false_alarm: float = 0.0
    sensitivity: float | Logistic = 1.0
    specificity: float = 1.0
    overshoot: bool = True
    recurrence: Recurrence | None = None

    def sensitivity_at(self, level: Floats) -> Floats:
        """The probability of detection at each level, in the caller's unit."""
        if isinstance(self.sensitivity, Logistic):
            return special.expit(self.sensitivity.intercept + self.sensitivity.slope * level)
        return np.full(level.shape, self.sensitivity)

    @property
    def no_onset(self) -> float:
        """The probability that there is never an onset."""
        return self.onset.survival_at(np.inf)


@dataclass(frozen=True)
class Costs:
    detected: float
    surfaced: float
    inspection: float
    false_alarm: float


@dataclass(frozen=True)
class Inspection:
    time: float
    attendance_probability: float
    detection_probability: float
    false_alarm_probability: float
    surfaced_probability: float  # since the inspection before


@dataclass(frozen=True)
class Bounds:
    infinite_horizon_bound: float | None
    period_bound: float
    repairs_bound: float | None


@dataclass(frozen=True)
class Metrics:
    expected_cost: float
    costs: Costs
    detection_probability: float
    surfaced_probability: float
    expected_inspections: float
    expected_false_alarms: float
    by_inspection: tuple[Inspection, ...]
    recurrence: Bounds | None = None


def list_inspections(times: Floats, *probabilities: Floats) -> tuple[Inspection, ...]:
    """One `Inspection` for each time; `probabilities` are in the order of its fields."""
    return tuple(Inspection(*row) for row in np.column_stack((times, *probabilities)).tolist())
