"""What goes into the replacement model, and what comes out."""

import math
from dataclasses import dataclass
from functools import cached_property

from engine.distributions import Distribution
from engine.models.replacement.panels import Life

# An action must save this share of the cost rate to be preferred to "never".
MIN_SAVING = 1e-9

# The range of ages and intervals, far wider than that of any input.
SHORTEST = 1e-90
LONGEST = 1e90

ENDLESS_CYCLE = (
    "The lifetime's mean is infinite: sooner or later a unit goes in that lasts practically for ever, so failures "
    'cost nothing in the long run. To plan for the units that do fail, bound the lifetime with "upper" and leave '
    'out "lifetime_risk".'
)


@dataclass(frozen=True)
class Costs:
    planned: float | None  # None rules out age replacement
    unplanned: float
    inspection: float = 0.0
    downtime: float = 0.0


@dataclass(frozen=True)
class Problem:
    lifetime: Distribution
    costs: Costs
    hidden: bool = False
    specificity: float = 1.0

    @cached_property
    def life(self) -> Life:
        return Life.of(self.lifetime)

    @property
    def log_pass(self) -> float:
        """Finite even if every test raises an alarm, so that passing no tests has chance 1."""
        return math.log(max(self.specificity, 1e-300))


@dataclass(frozen=True)
class Policy:
    age: float | None = None  # None: never
    interval: float | None = None  # None: no inspections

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
