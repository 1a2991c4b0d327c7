"""The problem, and what follows from it before any schedule is named."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core import Floats, InspectionRecord
from engine.core.misses import carried
from engine.distributions import Distribution, Fixed, LeftTruncated
from engine.distributions.panels import survival_integral
from engine.distributions.posterior import onset_posterior
from engine.numerics.quadrature import Antiderivative


@dataclass(frozen=True)
class Costs:
    inspection: float
    downtime: float
    false_alarm: float = 0.0


@dataclass(frozen=True)
class Metrics:
    expected_cost: float
    expected_inspections: float
    expected_downtime: float
    expected_false_alarms: float


@dataclass(frozen=True)
class Problem:
    lifetime: Distribution
    costs: Costs
    sensitivity: float = 1.0
    specificity: float = 1.0
    history: InspectionRecord = InspectionRecord()  # noqa: RUF009 (frozen)
    horizon: float = math.inf

    @property
    def start(self) -> float:
        return self.history.start

    @property
    def miss(self) -> float:
        return 1 - self.sensitivity

    @property
    def alarm_cost(self) -> float:
        """The mean cost of inspecting a sound unit, beyond the inspection itself."""
        return (1 - self.specificity) * self.costs.false_alarm

    @cached_property
    def sound_at_start(self) -> float:
        return float(onset_posterior(self.history, self.lifetime, self.miss)[1][-1]) if self.start else 1.0

    @cached_property
    def remaining(self) -> Distribution:
        """The lifetime of a unit that is sound at the start; any will do if none is."""
        if not self.sound_at_start:
            return Fixed(self.start * (1 + 1e-6))
        return LeftTruncated(self.lifetime, self.start) if self.start else self.lifetime

    @cached_property
    def uptime(self) -> Antiderivative:
        """The integral of the survival of a unit that is sound at the start."""
        return survival_integral(self.remaining, self.start, self.horizon)

    def with_costs(self, costs: Costs) -> "Problem":
        """The same problem, sharing what has been worked out about its lifetime."""
        other = replace(self, costs=costs)
        vars(other).update(sound_at_start=self.sound_at_start, remaining=self.remaining, uptime=self.uptime)
        return other

    def measuring(self, metric: str) -> "Problem":
        """The problem whose expected cost is this metric."""
        unit_costs = {
            "expected_inspections": Costs(1.0, 0.0),
            "expected_downtime": Costs(0.0, 1.0),
            "expected_false_alarms": Costs(0.0, 0.0, 1.0),
        }
        return self.with_costs(unit_costs.get(metric, self.costs))

    def sound(self, times: Floats) -> Floats:
        """The chance that the unit is sound at each time, given the record."""
        return self.sound_at_start * self.remaining.survival(times)

    def running(self, sound: Floats) -> Floats:
        """R_0 to R_n along the last axis, from the chance of being sound at each of n inspections."""
        fresh = np.empty((*sound.shape[:-1], sound.shape[-1] + 1))
        fresh[..., 0] = 1.0
        np.multiply(sound, self.sensitivity, out=fresh[..., 1:])
        return carried(fresh, self.miss)

    def running_after(self, times: Floats) -> Floats:
        """R_1 to R_n: the chance that the programme is still running after each inspection."""
        return self.running(self.sound(times))[1:]
