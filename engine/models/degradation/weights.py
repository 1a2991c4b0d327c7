"""Each metric as a weighted sum of the payoffs."""

from dataclasses import dataclass

import numpy as np

from engine.core import Floats
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.problem import Problem


@dataclass(frozen=True)
class MetricWeights:
    inspection: float = 0.0  # of a case
    sound_inspection: float = 0.0
    found: float = 0.0
    surfaced: float = 0.0
    counts_cases: bool = False  # the last two weigh cases, and not what their repairs cost

    @classmethod
    def of(cls, problem: Problem, metric: str) -> "MetricWeights":
        """The weights whose sum is this metric."""
        alarms, inspection = 1 - problem.specificity, problem.inspection
        return {
            "expected_cost": cls(inspection, inspection + problem.false_alarm * alarms, 1.0, 1.0),
            "costs.detected": cls(found=1.0),
            "costs.surfaced": cls(surfaced=1.0),
            "costs.inspection": cls(inspection, inspection),
            "costs.false_alarm": cls(sound_inspection=problem.false_alarm * alarms),
            "detection_probability": cls(found=1.0, counts_cases=True),
            "surfaced_probability": cls(surfaced=1.0, counts_cases=True),
            "expected_inspections": cls(1.0, 1.0),
            "expected_false_alarms": cls(sound_inspection=alarms),
        }[metric]

    @property
    def found_payoff(self) -> Payoff:
        return Payoff.DETECTED if self.counts_cases else Payoff.REPAIR

    @property
    def surfacing_payoff(self) -> Payoff:
        return Payoff.RISK if self.counts_cases else Payoff.SURFACING

    @property
    def averted_payoff(self) -> Payoff:
        return Payoff.RISK_AVERTED if self.counts_cases else Payoff.SURFACING_AVERTED

    @property
    def coefficients(self) -> Floats:
        """Of each `Payoff`: row 0 at a test, row 1 at the horizon."""
        coefficients = np.zeros((2, len(Payoff)))
        at_test = [Payoff.HIDDEN, self.found_payoff, self.averted_payoff]
        coefficients[0, at_test] = self.inspection, self.found, -self.surfaced
        coefficients[1, self.surfacing_payoff] = -self.surfaced
        return coefficients
