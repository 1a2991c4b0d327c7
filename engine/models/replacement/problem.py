"""The inputs and outputs of the replacement model."""

import math
from dataclasses import dataclass
from functools import cached_property

from engine.distributions import Distribution
from engine.models.replacement.panels import LifetimePanels

MIN_SAVING = 1e-9  # the share of the cost rate that a policy must save to be preferred to a simpler one
MIN_TIME, MAX_TIME = 1e-90, 1e90  # the range of ages and intervals, far wider than that of any input
ATOM_MARGIN = 1 + 2**-50  # an inspection meant to fall on an atom of the lifetime must not round to just before it


@dataclass(frozen=True)
class Costs:
    planned: float | None  # None rules out age replacement
    unplanned: float
    inspection: float = 0.0
    downtime: float = 0.0  # per unit time


@dataclass(frozen=True)
class Problem:
    lifetime: Distribution
    costs: Costs
    hidden: bool = False
    specificity: float = 1.0

    @cached_property
    def panels(self) -> LifetimePanels:
        return LifetimePanels(self.lifetime)

    @property
    def log_specificity(self) -> float:
        """Finite even if every test raises an alarm, so that passing no tests has chance 1."""
        return math.log(max(self.specificity, 1e-300))


@dataclass(frozen=True)
class Policy:
    age: float | None = None  # None: never
    interval: float | None = None  # None: no inspections

    @property
    def visit_interval(self) -> float:
        """The time between inspections or, with none, between planned replacements. Infinite if there are neither."""
        return self.interval or self.age or math.inf

    @property
    def intervals_per_age(self) -> float:
        if self.age is None:
            return math.inf
        return 1.0 if self.interval is None else float(max(1, round(self.age / self.interval)))


@dataclass(frozen=True)
class Metrics:
    cost_rate: float
    expected_cycle: float | None  # None: infinite
    availability: float
