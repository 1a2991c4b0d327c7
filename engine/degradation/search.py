"""The expected cost as the shared search sees it."""

from functools import cached_property

import numpy as np

from engine.arrays import Floats
from engine.degradation.cases import MOST_WORK, Budget, Cases, tally
from engine.degradation.pairs import Pairs
from engine.degradation.payoffs import Payoff
from engine.degradation.pricing import Pricer
from engine.degradation.slopes import cost_and_gradient, tariffs
from engine.search.grids import spread
from engine.search.objective import Objective, PairCosts, Slopes


class ExpectedCost(Objective):
    noise = 1e-8
    costly = True

    def __init__(self, pricer: Pricer) -> None:
        self._problem, self._course, self._lag_edges = pricer.problem, pricer.course, pricer.lag_edges
        problem = self._problem
        self._debt = self._course.onsets.total * float(self._course.payoffs.at_onset[Payoff.DEBT])
        self._when_sound = problem.inspection + problem.false_alarm * (1 - problem.specificity)
        self.kinks = np.array([knot for knot in problem.onset.knots if knot < problem.horizon])
        self.cliffs = np.array([atom for atom in problem.onset.atoms if atom < problem.horizon])

    def value(self, times: Floats) -> float:
        totals = tally(self._course, Cases.under(self._course, self._lag_edges, times), Budget(MOST_WORK))
        at_tests, at_horizon = tariffs(self._course)
        return self._apart_from_cases(times) + float(totals[:-1].sum(axis=0) @ at_tests + totals[-1] @ at_horizon)

    def slopes(self, times: Floats) -> Slopes:
        cases = Cases.under(self._course, self._lag_edges, times)
        cost, gradient = cost_and_gradient(self._course, cases, Budget(MOST_WORK))
        return Slopes(self._apart_from_cases(times) + cost, gradient - self._when_sound * self._course.density(times))

    def grid(self, size: int) -> Floats:
        ages = self._course.longest * np.geomspace(1e-4, 1, 100)
        means = self._course.payoffs.means(self._course.shapes(ages))
        saving = means[:, Payoff.DEBT_ENDED] - means[:, Payoff.REPAIR]
        best = float(ages[np.argmax(saving * ages)])
        return spread(self._problem.onset, 0.0, self._problem.horizon, size, (best / 3, best))

    def pair_costs(self, grid: Floats) -> PairCosts:
        single, pair, miss = self._pairs.effects(grid)
        return PairCosts(self._untested, single + self._when_sound * self._problem.onset.survival(grid), pair, miss)

    def _apart_from_cases(self, times: Floats) -> float:
        return self._debt + self._when_sound * float(self._problem.onset.survival(times).sum())

    @cached_property
    def _untested(self) -> float:
        return self.value(np.empty(0))

    @cached_property
    def _pairs(self) -> Pairs:
        return Pairs.of(self._course, self._lag_edges)
