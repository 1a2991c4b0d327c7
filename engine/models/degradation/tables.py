"""All that is known of a problem before any schedule is."""

from dataclasses import dataclass

import numpy as np

from engine.core.arrays import Floats
from engine.models.degradation.lag_quadrature import Onsets
from engine.models.degradation.mellin import Lattice, Misses
from engine.models.degradation.payoffs import Payoff, Payoffs, Span
from engine.models.degradation.problem import Logistic, Problem

_TELLING = [Payoff.HIDDEN, Payoff.FOUND, Payoff.RISK, Payoff.REPAIR, Payoff.DEBT]
_MIN_SHAPE = 1e-12  # stands for 0, where the gamma function has its pole


@dataclass(frozen=True)
class Course:
    problem: Problem
    payoffs: Payoffs
    misses: Misses | None  # None when the sensitivity is constant, for then so is the chance of having been missed
    onsets: Onsets
    longest: float  # the age since onset after which nothing is left to happen
    lifespan: float  # and about how long a case takes to run its course

    @classmethod
    def of(cls, problem: Problem, tolerance: float = 1e-6) -> "Course":
        span = Span.of(problem)
        test, misses = problem.sensitivity, None
        if isinstance(test, Logistic) and test.slope * problem.scale * span.top > 1e-12:
            lattice = Lattice.of(problem, test, span, tolerance)
            payoffs = Payoffs.of(problem, span, lattice.cuts)
            misses = Misses(problem, test, lattice, payoffs)
        else:
            payoffs = Payoffs.of(problem, span, np.empty(0))
        ends_early = span.last_shape < problem.shape.at(np.array(problem.horizon))
        longest = max(problem.shape.age_at(span.last_shape), 1e-100) if ends_early else problem.horizon
        lifespan = min(max(problem.shape.age_at(span.last_shape / 2), 1e-9 * longest), longest)
        onsets = Onsets.until(problem.onset, problem.horizon, lifespan)
        return cls(problem, payoffs, misses, onsets, longest, lifespan)

    @property
    def first_miss(self) -> float:
        """The chance of a miss at level 0."""
        return 1 - float(self.problem.chance_to_find(np.zeros(1))[0])

    def density(self, times: Floats) -> Floats:
        """The onset's, kept finite at its poles."""
        horizon = self.problem.horizon
        return np.minimum(self.problem.onset.density(np.maximum(times, 1e-12 * horizon)), 1e14 / horizon)

    def shapes(self, ages: Floats) -> Floats:
        last = self.payoffs.span.last_shape
        return self.problem.shape.at(ages).clip(_MIN_SHAPE * min(last, 1.0), last)

    def lag_edges(self, tolerance: float) -> Floats:
        def outcomes(ages: Floats) -> Floats:
            return self.payoffs.means(self.problem.shape.at(ages))[..., _TELLING]

        return self.onsets.lag_edges(outcomes, self.longest, tolerance)

    def means(self, shapes: Floats, floor: float, excess: Floats | None) -> Floats:
        """E[m·payoff] for each case, where m is `floor` at level 0 and otherwise exceeds it by `excess`."""
        means = floor * self.payoffs.means(shapes)
        if self.misses is not None and excess is not None:
            means += (self.misses.density(shapes) * excess) @ self.misses.weights
        return means
