"""The problem, its costs and its metrics."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from engine.core import Floats, InspectionRecord, Refusal
from engine.distributions import Distribution, Exponential, LeftTruncated, PiecewiseHazard

Goal = Literal["delay", "resolved_delay", "detection", "lead_time", "cost"]

NEVER = PiecewiseHazard.constant([0.0], [0.0])  # an event that never happens


@dataclass(frozen=True)
class Costs:
    inspection: float = 0.0
    false_alarm: float = 0.0
    detected: float = 0.0
    surfaced: float = 0.0
    delay: float = 0.0


@dataclass(frozen=True)
class Metrics:
    detection_probability: float
    surfaced_probability: float
    expected_delay: float
    expected_resolved_delay: float
    expected_lead_time: float | None
    overdiagnosis_probability: float
    expected_inspections: float
    expected_false_alarms: float
    expected_cost: float

    def of(self, goal: Goal) -> float:
        """The metric that `goal` optimises."""
        measured = {
            "delay": self.expected_delay,
            "resolved_delay": self.expected_resolved_delay,
            "detection": self.detection_probability,
            "lead_time": self.expected_lead_time,
            "cost": self.expected_cost,
        }[goal]
        return math.inf if measured is None else measured


def is_maximised(goal: Goal) -> bool:
    """Whether more is better."""
    return goal in ("detection", "lead_time")


@dataclass(frozen=True)
class Problem:
    onset: Distribution
    horizon: float
    sojourn: Distribution = NEVER
    sensitivity: float = 1.0
    specificity: float = 1.0
    history: InspectionRecord = InspectionRecord()  # noqa: RUF009 (frozen)
    competing_risk: Distribution = NEVER
    discount_rate: float = 0.0
    costs: Costs = Costs()

    @property
    def start(self) -> float:
        return self.history.start

    @property
    def miss(self) -> float:
        return 1 - self.sensitivity

    @property
    def lead_time_is_finite(self) -> bool:
        return self.sojourn.tail_index + self.competing_risk.tail_index > 1

    @property
    def sojourn_rate(self) -> float | None:
        """The sojourn's hazard per unit time if it is constant (0 if it never ends), else None."""
        return self.sojourn.rate if isinstance(self.sojourn, Exponential) else 0.0 if self.sojourn is NEVER else None

    @cached_property
    def leaving(self) -> Distribution:
        """The age of leaving for another cause, given that the subject is present at the start."""
        if self.competing_risk is NEVER or not self.start:
            return self.competing_risk
        if self.competing_risk.log_survival_at(self.start) == -math.inf:
            raise Refusal("/start", 'by this age everyone has left: check it against "competing_risk"')
        return LeftTruncated(self.competing_risk, self.start)

    def present(self, times: Floats) -> Floats:
        """A(t): the probability of not having left by each age."""
        return np.ones(times.shape) if self.leaving is NEVER else self.leaving.survival(times)

    def discount(self, times: Floats) -> Floats:
        """The discount factor from each age back to the start."""
        return np.exp(-self.discount_rate * (times - self.start))
