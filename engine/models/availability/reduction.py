"""The problem reduced by facts 1 and 2 of the package's docstring: a schedule is its sorted phases in [0, 1)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.core import Floats
from engine.models.availability.problem import Problem

MAX_PERIODS = 10_000
_KNOT_SPACING = 2.0**-38  # knots are rounded to this, so that adding up to 2·MAX_PERIODS to one is exact


@dataclass(frozen=True, eq=False)
class ReducedProblem(Problem):
    """Time is in periods. There are `count` inspections in `periods` periods, and the two have no common factor."""

    count: int
    periods: int

    @classmethod
    def of(cls, problem: Problem, count: int, periods: int) -> "ReducedProblem":
        """The problem rescaled to a period of 1."""
        knots = np.round(problem.knots / problem.period / _KNOT_SPACING) * _KNOT_SPACING
        return cls(1.0, knots, problem.rates * problem.period, count, periods)

    @cached_property
    def unrolled_drops(self) -> Floats:
        """The times from −1 to 3 at which the rate falls."""
        return (np.arange(-1, 3)[:, None] + self.drops).ravel()

    def times(self, phases: Floats, shift: int = 0) -> Floats:
        """The inspection times of one cycle and the first of the next, each moved on by `shift` phases."""
        whole, index = np.divmod(np.arange(self.count + 1) * self.periods + shift, self.count)
        return np.asarray(whole + phases[index])

    def uptime(self, phases: Floats) -> float:
        """The expected uptime in one cycle, in periods."""
        times = self.times(phases)
        return float(self.shocks_and_uptime(times[:-1], times[1:])[1].sum())


def phases_of(times: Floats) -> Floats:
    """The sorted phases of `times`. Visiting them in the order of fact 2 never does worse than `times`."""
    return np.sort(times % 1.0 % 1.0)  # twice, since −1e-20 % 1 is 1
