"""Everything that is computed once for a problem, whatever the schedule."""

import numpy as np

from engine.core import Floats
from engine.models.degradation.lag_quadrature import LagQuadrature
from engine.models.degradation.mellin import LevelGrid, MissRecursion
from engine.models.degradation.payoffs import LevelSpan, Payoff, PayoffTable
from engine.models.degradation.problem import Logistic, Problem

_INTERPOLATED = [Payoff.HIDDEN, Payoff.DETECTED, Payoff.RISK, Payoff.REPAIR, Payoff.SURFACING]  # set the lag panels
_LAG_TOLERANCE = 1e-5  # a density averages most of it away
_LAG_TOLERANCE_AT_ATOMS = 1e-6
_MIN_SHAPE = 1e-12  # stands for 0, where the gamma function has its pole


class ProcessTables:
    """The payoff table, the miss recursion and the lag quadrature of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, span, test, shape = problem, LevelSpan(problem), problem.sensitivity, problem.shape
        self.miss_at_zero = 1 - float(problem.sensitivity_at(np.zeros(1))[0])
        self.misses: MissRecursion | None = None  # not needed for a constant sensitivity, where m is constant too
        if isinstance(test, Logistic) and test.slope * problem.scale * span.max_level > 1e-12:
            grid = LevelGrid(problem, test, span)
            self.payoffs = PayoffTable(problem, span, grid.cuts)
            self.misses = MissRecursion(problem, test, grid, self.payoffs)
        else:
            self.payoffs = PayoffTable(problem, span, np.empty(0))
        # The age since onset after which nothing more happens, and about how long damage stays hidden.
        ends_early = span.max_shape < shape.at(np.array(problem.horizon))
        self.max_age = max(shape.age_at(span.max_shape), 1e-100) if ends_early else problem.horizon
        self.sojourn = min(max(shape.age_at(span.max_shape / 2), 1e-9 * self.max_age), self.max_age)
        self.quadrature = LagQuadrature(problem.onset, problem.horizon, self.sojourn)
        tolerance = _LAG_TOLERANCE_AT_ATOMS if problem.onset.atoms else _LAG_TOLERANCE
        self.lag_edges = self.quadrature.lag_edges(
            lambda ages: self.payoffs.means(shape.at(ages))[..., _INTERPOLATED], self.max_age, tolerance
        )

    def density(self, times: Floats) -> Floats:
        """The density of the onset at each time, kept finite at its poles."""
        horizon = self.problem.horizon
        return np.minimum(self.problem.onset.density(np.maximum(times, 1e-12 * horizon)), 1e14 / horizon)

    def shapes(self, ages: Floats) -> Floats:
        """η at each age since onset, clipped to the range of the tables."""
        max_shape = self.payoffs.span.max_shape
        return self.problem.shape.at(ages).clip(_MIN_SHAPE * min(max_shape, 1.0), max_shape)

    def means(self, shapes: Floats, base: float, excess: Floats | None) -> Floats:
        """E[m·payoff] by [shape, `Payoff`], where m is `base` at level 0 and elsewhere exceeds that by `excess`."""
        means = base * self.payoffs.means(shapes)
        if self.misses is not None and excess is not None:
            means += (self.misses.density(shapes) * excess) @ self.misses.weights
        return means
