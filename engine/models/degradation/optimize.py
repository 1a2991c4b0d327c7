"""The best schedule, and the expected cost as the shared search sees it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import Schedule
from engine.core.solution import Solution
from engine.models.degradation.adjoint import cost_and_gradient, tariffs
from engine.models.degradation.evaluate import Pricer
from engine.models.degradation.forward import MAX_WORK, Budget, Cases, TooMuchWork, tally
from engine.models.degradation.pair_costs import Pairs
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.problem import Metrics, Problem
from engine.search import best_schedule
from engine.search.constraints import Constraints, Window
from engine.search.grids import weighted_grid
from engine.search.objective import Derivatives, Objective, PairCosts

# A price cannot be interrupted, so the search leaves time for its last few, and passes over the very slowest.
_SEARCH_SHARE = 0.7
_WORK_OF_A_TRIAL = MAX_WORK // 4
_PASSED_OVER = "Some schedules had too many inspections to be priced within a search, and were passed over."


def optimize(problem: Problem, constraints: Constraints, deadline: Deadline) -> Solution[Schedule, Metrics]:
    pricer = Pricer(problem)
    window, search_deadline = Window(0.0, problem.horizon), deadline.share(_SEARCH_SHARE, (0, 1))
    cost = ExpectedCost(pricer, search_deadline)
    try:
        solution = best_schedule(cost, window, constraints, search_deadline, pricer.price)
    except Refusal as refusal:
        if refusal.pointer != "/policy":
            raise
        raise Refusal("/search", refusal.detail) from None
    if cost.overworked:
        return replace(solution, converged=False, warnings=(*solution.warnings, _PASSED_OVER))
    return solution


class ExpectedCost(Objective):
    noise = 1e-7
    expensive = True
    table_size = 400  # a seed can hold no more inspections than its grid has times, and pair costs are cheap
    overworked = False  # some schedule was passed over

    def __init__(self, pricer: Pricer, deadline: Deadline | None = None) -> None:
        self._deadline = (
            deadline or Deadline()
        )  # slopes take several times as long as a value, so they heed the deadline
        self._problem, self._course, self._lag_edges = pricer.problem, pricer.course, pricer.lag_edges
        problem = self._problem
        self._debt = self._course.onsets.total * float(self._course.payoffs.at_onset[Payoff.DEBT])
        self._when_sound = problem.inspection + problem.false_alarm * (1 - problem.specificity)
        self.kinks = np.array([knot for knot in problem.onset.knots if knot < problem.horizon])
        self.left_discontinuities = np.array([atom for atom in problem.onset.atoms if atom < problem.horizon])

    def value(self, times: Floats) -> float:
        try:
            totals = tally(self._course, Cases.under(self._course, self._lag_edges, times), Budget(_WORK_OF_A_TRIAL))
        except TooMuchWork:
            self.overworked = True
            return math.inf
        at_tests, at_horizon = tariffs(self._course)
        return self._apart_from_cases(times) + float(totals[:-1].sum(axis=0) @ at_tests + totals[-1] @ at_horizon)

    def derivatives(self, times: Floats) -> Derivatives:
        try:
            cases = Cases.under(self._course, self._lag_edges, times)
            cost, gradient = cost_and_gradient(self._course, cases, Budget(_WORK_OF_A_TRIAL, self._deadline))
        except TooMuchWork:
            self.overworked |= not self._deadline.expired
            return Derivatives(self.value(times), np.zeros(times.size))
        return Derivatives(
            self._apart_from_cases(times) + cost, gradient - self._when_sound * self._course.density(times)
        )

    def grid(self, size: int) -> Floats:
        ages = self._course.longest * np.geomspace(1e-4, 1, 100)
        means = self._course.payoffs.means(self._course.shapes(ages))
        saving = means[:, Payoff.DEBT_ENDED] - means[:, Payoff.REPAIR]
        best = float(ages[np.argmax(saving * ages)])
        return weighted_grid(self._problem.onset, 0.0, self._problem.horizon, size, (best / 3, best))

    def pair_costs(self, grid: Floats) -> PairCosts:
        single, pair = self._pairs.effects(grid)
        single += self._when_sound * self._problem.onset.survival(grid)
        single += self.noise * abs(self._untested)  # keeps out tests at ages that next to nobody reaches
        return PairCosts(self._untested, single, pair, self._pairs.miss)

    def _apart_from_cases(self, times: Floats) -> float:
        return self._debt + self._when_sound * float(self._problem.onset.survival(times).sum())

    @cached_property
    def _untested(self) -> float:
        return self.value(np.empty(0))

    @cached_property
    def _pairs(self) -> Pairs:
        return Pairs.of(self._course, self._lag_edges)
