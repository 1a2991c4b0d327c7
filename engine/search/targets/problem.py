"""The two functions of a search under a target."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.search import tuning
from engine.search.objective import Objective
from engine.search.state import Candidate, SearchState
from engine.search.targets.weighted_sum import WeightedSum

INFEASIBLE = 1e150  # a schedule that misses the target has at least this value


@dataclass(frozen=True)
class ConstrainedProblem:
    """Minimise the `loss`, with the `metric` at most `bound`. For a lower limit, both of these are negated."""

    parts: WeightedSum  # of the loss and the metric, as the model gives them
    sign: int
    bound: float
    scale: float  # the size of the metric
    min_gain: float = tuning.TARGET_GAIN  # relative: a refinement takes no step for less

    @classmethod
    def of(cls, loss: Objective, metric: Objective, sign: int, limit: float, typical: float) -> "ConstrainedProblem":
        """`typical` is any value that the metric takes."""
        scale = abs(limit) or (abs(typical) if math.isfinite(typical) else 0.0) or 1.0
        return cls(WeightedSum((1.0, loss), (1.0, metric)), sign, sign * limit, scale)

    def lagrangian(self, multiplier: float) -> WeightedSum:
        return self.parts.with_weights(1.0, self.sign * multiplier)

    @cached_property
    def loss(self) -> WeightedSum:
        return self.parts.with_weights(1.0, 0.0)

    @cached_property
    def metric(self) -> WeightedSum:
        return self.parts.with_weights(0.0, self.sign)

    def measure(self, state: SearchState, times: Floats) -> tuple[float, float]:
        """The loss of these times, and the excess of their metric over the bound. Neither is NaN."""
        whole = state.with_pinned(times)
        loss, excess = self.loss.value(whole), self.metric.value(whole) - self.bound
        return (loss, excess) if math.isfinite(loss + excess) else (math.inf, math.inf)

    def measure_rows(self, state: SearchState, rows: Floats) -> tuple[Floats, Floats]:
        """The same for each row."""
        if not self.parts.vectorised or not rows.size:
            losses, excesses = np.array([self.measure(state, times) for times in rows]).reshape(-1, 2).T
            return losses, excesses
        whole = state.with_pinned(rows)
        losses, excesses = self.loss.values(whole), self.metric.values(whole) - self.bound
        is_finite = np.isfinite(losses + excesses)
        return np.where(is_finite, losses, np.inf), np.where(is_finite, excesses, np.inf)

    def candidate(self, times: Floats, loss: float, excess: float, multiplier: float = 0.0) -> Candidate:
        """Its value is the loss if it meets the target, and otherwise grows from `INFEASIBLE` with the excess."""
        value = loss if excess <= 0 else INFEASIBLE * (1 + excess / self.scale)
        return Candidate(times, value, multiplier=multiplier)

    def metric_to_beat(self, value: float) -> float:
        """The metric that a schedule must get below to beat a candidate of this value."""
        return self.bound + self.scale * max(value / INFEASIBLE - 1, 0.0)


def is_feasible(candidate: Candidate | None) -> bool:
    """Whether there is a candidate, and it meets the target."""
    return candidate is not None and candidate.value < INFEASIBLE
