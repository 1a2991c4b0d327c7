"""A limit on a metric, as a linear constraint on the amounts per period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats, Target
from engine.models.condition.evaluate import COSTS, DOWNTIME, FAILURES, INSPECTION, PERIODS, REPAIR, VISITS, rounded
from engine.models.condition.problem import Metrics

_MARGIN = 1e-12  # relative: a random draw aims this far within its limit, so that rounding cannot take it outside
_COLUMNS: dict[str, int | slice] = {
    "cost_rate": COSTS,
    "inspection_cost_rate": INSPECTION,
    "repair_cost_rate": REPAIR,
    "downtime_cost_rate": DOWNTIME,
    "failure_rate": FAILURES,
}


def value_at(metrics: Metrics, prices: Floats) -> float:
    """What the amounts per period come to at `prices[column]`."""
    costs = metrics.inspection_cost_rate, metrics.repair_cost_rate, metrics.downtime_cost_rate
    return float(prices @ (1.0, 1 / metrics.mean_interval, metrics.failure_rate, *costs))


@dataclass(frozen=True)
class Constraint(Target):
    """A limit on the mean interval is one on its reciprocal, the inspections per period."""

    @classmethod
    def of(cls, target: Target) -> "Constraint":
        return cls(target.metric, target.limit, target.sign)

    @classmethod
    def on_mean_interval(cls, longest: float) -> "Constraint":
        return cls("mean_interval", rounded(longest))

    @property
    def is_on_interval(self) -> bool:
        return self.metric == "mean_interval"

    @property
    def margin(self) -> float:
        """In the metric's unit. The mean interval is rounded, and needs none."""
        return 0.0 if self.is_on_interval else _MARGIN * abs(self.limit)

    @cached_property
    def prices(self) -> Floats:
        """By column. At these, `value_at` is `overshoot`."""
        prices = np.zeros(6)
        if self.is_on_interval:
            prices[PERIODS], prices[VISITS] = 1 / max(self.limit, 0.5), -1.0  # no interval is under 1
        else:
            prices[PERIODS], prices[_COLUMNS[self.metric]] = -self.limit, 1.0
        return self.sign * prices

    def overshoot(self, metrics: Metrics) -> float:
        """Of the same sign as `excess`, and linear when policies are mixed."""
        if self.is_on_interval:
            return self.excess(metrics) / (max(self.limit, 0.5) * metrics.mean_interval)
        return self.excess(metrics)
