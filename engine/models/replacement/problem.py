"""The inputs and outputs of the replacement model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.distributions import Distribution
from engine.models.replacement.minimal_repair import RepairProcess
from engine.models.replacement.panels import DiscountedPanels, LifetimePanels

MIN_SAVING = 1e-9  # the share of the cost rate that a policy must save to be preferred to a simpler one
MIN_TIME, MAX_TIME = 1e-90, 1e90  # the range of ages and intervals, far wider than that of any input
ATOM_MARGIN = 1 + 2**-50  # an inspection meant to fall on an atom of the lifetime must not round to just before it
TARGET_RANGE = 1e12  # how far below and above the lifetime's own ages a target is followed


@dataclass(frozen=True)
class Costs:
    planned: float | None  # None rules out age replacement
    unplanned: float
    inspection: float = 0.0
    downtime: float = 0.0  # per unit time

    @classmethod
    def counting(cls, hidden: bool, minimal_repair: bool) -> "Costs":
        """For a problem that has no costs: 1 for each inspection or, with evident failures, for each replacement."""
        return cls(None, 0.0, 1.0) if hidden else cls(1.0, 0.0 if minimal_repair else 1.0)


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
    cost_rate: float | None  # None: there are no costs
    expected_cycle: float | None  # None: infinite
    availability: float
    failure_rate: float | None = 0.0  # None: infinite
    inspection_rate: float = 0.0
    present_value: float | None = None  # None: no costs, or no discounting


@dataclass(frozen=True)
class Problem:
    lifetime: Distribution
    costs: Costs
    hidden: bool = False
    specificity: float = 1.0
    sensitivity: float = 1.0
    discount_rate: float = 0.0
    minimal_repair: bool = False
    has_costs: bool = True  # False: `costs` is `Costs.counting`, and the discount rate is 0

    @cached_property
    def undiscounted(self) -> "Problem":
        """The problem that gives every metric but the costs."""
        return replace(self, discount_rate=0.0)

    @cached_property
    def panels(self) -> LifetimePanels:
        if self.discount_rate:
            return DiscountedPanels(self.lifetime, self.undiscounted.panels, self.discount_rate)
        return LifetimePanels(self.lifetime)

    @cached_property
    def repairs(self) -> RepairProcess:
        return RepairProcess(self.panels, self.discount_rate)

    @property
    def log_specificity(self) -> float:
        """Finite even if every test raises an alarm, so that passing no tests has chance 1."""
        return math.log(max(self.specificity, 1e-300))

    @property
    def log_miss(self) -> float:
        """The logarithm of 1 − sensitivity, finite likewise."""
        return math.log1p(-self.sensitivity) if self.sensitivity < 1 else math.log(1e-300)

    @property
    def failure_penalty(self) -> float:
        """What an evident failure costs beyond the planned replacement that it makes needless."""
        return self.costs.unplanned - (0.0 if self.minimal_repair else self.costs.planned or 0.0)

    @cached_property
    def early_age(self) -> float:
        """The age by which 1% of the failures have come."""
        return self.lifetime.quantile(0.01 * (1 - self.panels.never_fails))

    def annuity(self, times: Floats) -> Floats:
        """The present value of 1 per unit time, paid from 0 to each of `times`."""
        return -np.expm1(-self.discount_rate * times) / self.discount_rate if self.discount_rate else times

    def period_costing(self, cost: float, rate: float) -> float:
        """The period at whose every end `cost` must be paid to come to this cost rate."""
        ratio = cost / rate if rate else math.inf
        return math.log1p(self.discount_rate * ratio) / self.discount_rate if self.discount_rate else ratio

    def loss(self, metrics: Metrics) -> float:
        """What `optimize` minimises: the cost rate or, without costs, the rate of what `Costs.counting` counts."""
        if metrics.cost_rate is not None:
            return metrics.cost_rate
        return metrics.inspection_rate if self.hidden else 1 / (metrics.expected_cycle or math.inf)
