"""Each of the five objectives as prices on the same few events."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.models.screening.problem import NEVER, Goal, Problem


@dataclass(frozen=True)
class ObjectiveWeights:
    problem: Problem
    inspection: float = 0.0
    sound_inspection: float = 0.0  # with its false alarms
    detected: float = 0.0
    surfaced: float = 0.0
    delay: float = 0.0
    discount_rate: float = 0.0
    by_age: bool = False  # detection and surfacing are priced for each unit of time that the fault was hidden
    endless: bool = False  # only the time saved counts, and it counts past the horizon

    @classmethod
    def of(cls, problem: Problem, goal: Goal) -> "ObjectiveWeights":
        costs = problem.costs
        match goal:
            case "delay":
                return cls(problem, delay=1.0)
            case "resolved_delay":
                return cls(problem, detected=1.0, surfaced=1.0, by_age=True)
            case "detection":
                return cls(problem, detected=-1.0)
            case "lead_time":
                return cls(problem, delay=1.0, endless=True)
        sound = costs.inspection + (1 - problem.specificity) * costs.false_alarm
        return cls(problem, costs.inspection, sound, costs.detected, costs.surfaced, costs.delay, problem.discount_rate)

    def discount(self, times: Floats) -> Floats | float:
        return self.problem.discount(times) if self.discount_rate else 1.0

    def weight(self, times: Floats) -> Floats:
        """Of anything that happens at these ages: the chance of being present, discounted."""
        return self.problem.present(times) * self.discount(times)

    def fading(self, times: Floats) -> Floats:
        """The relative rate at which `weight` falls."""
        if self.problem.leaving is NEVER:
            return np.full(times.shape, self.discount_rate)
        hazards = self.problem.leaving.hazard(np.maximum(times, 1e-14 * self.problem.horizon))
        return np.where(hazards < np.inf, hazards, 0.0) + self.discount_rate
