"""The best schedule, and the expected cost as the shared search sees it."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from engine.core import Deadline, Floats, Refusal, Schedule, Solution, Target
from engine.models.degradation.adjoint import cost_and_gradient
from engine.models.degradation.evaluate import Evaluator
from engine.models.degradation.forward import MAX_WORK, OnsetNodes, WorkLimit, WorkLimitExceeded, payoff_totals
from engine.models.degradation.pair_costs import PairEffects
from engine.models.degradation.payoffs import Payoff
from engine.models.degradation.problem import Metrics, Problem
from engine.models.degradation.tables import ProcessTables
from engine.models.degradation.weights import MetricWeights
from engine.search import Constraints, Derivatives, Objective, PairCosts, Window, best_schedule
from engine.search.grids import weighted_grid
from engine.search.targets import best_schedule_meeting

_SEARCH_SHARE = 0.7  # of the deadline: an evaluation cannot be interrupted, so the last few need time
_MAX_TRIAL_WORK = MAX_WORK // 4  # the search skips slower schedules
_SKIPPED = "Some schedules had too many inspections to be evaluated within a search, and were skipped."
_REMEMBERED = 12  # schedules: enough for a stencil of second differences
_TRIAL_AGES = np.geomspace(1e-4, 1, 100)  # as shares of the oldest; the grid follows the best age for a test


def optimize(
    problem: Problem, constraints: Constraints, deadline: Deadline, target: Target | None = None
) -> Solution[Schedule, Metrics]:
    """The schedule of lowest expected cost within the constraints and any target, with its baselines."""
    search = partial(_best_schedule, Evaluator(problem), constraints)
    if target is None:
        return search(None, deadline)
    is_spaced = constraints.count is not None or constraints.min_gap or constraints.step
    has_optimum = is_spaced or MetricWeights.of(problem, "expected_cost").sound_inspection
    return target.solve(partial(search, None) if has_optimum else None, partial(search, target), deadline)


def _best_schedule(
    evaluator: Evaluator, constraints: Constraints, target: Target | None, deadline: Deadline
) -> Solution[Schedule, Metrics]:
    window, search_deadline = Window(0.0, evaluator.problem.horizon), deadline.share(_SEARCH_SHARE, (0, 1))
    cost = DegradationObjective(evaluator, search_deadline)
    search = partial(best_schedule, cost)
    if target is not None:
        search = partial(best_schedule_meeting, target, cost, cost.of_metric(target.metric))
    try:
        solution = search(window, constraints, search_deadline, evaluator.evaluate)
    except Refusal as refusal:
        if refusal.pointer != "/policy":
            raise
        raise Refusal("/search", refusal.detail) from None
    if cost.has_skipped:
        return replace(solution, converged=False, warnings=(*solution.warnings, _SKIPPED))
    return solution


def _payoff_totals(tables: ProcessTables, times: tuple[float, ...]) -> Floats:
    return payoff_totals(tables, OnsetNodes(tables, np.array(times)), WorkLimit(_MAX_TRIAL_WORK))


class DegradationObjective(Objective):
    """A metric up to the horizon; infinite for a schedule that takes more than `_MAX_TRIAL_WORK`."""

    noise = 1e-7
    expensive = True
    table_size = 400  # a seed can hold no more inspections than its grid has times, and pair costs are cheap
    has_skipped = False

    def __init__(self, evaluator: Evaluator, deadline: Deadline | None = None, metric: str = "expected_cost") -> None:
        self._deadline = deadline or Deadline()  # checked by gradients, which take several times as long as a value
        self._problem, self._tables = problem, tables = evaluator.problem, evaluator.tables
        self._evaluator, self._weights = evaluator, (weights := MetricWeights.of(problem, metric))
        unscreened = tables.quadrature.total * float(tables.payoffs.at_onset[weights.surfacing_payoff])
        self._surfacing, self._cost_if_sound = weights.surfaced * unscreened, weights.sound_inspection
        self._totals = lru_cache(_REMEMBERED)(partial(_payoff_totals, tables))
        self.kinks = np.array([knot for knot in problem.onset.knots if knot < problem.horizon])
        self.left_discontinuities = np.array([atom for atom in problem.onset.atoms if atom < problem.horizon])

    def of_metric(self, metric: str) -> "DegradationObjective":
        """Another metric of the same problem. The two share their work on a schedule."""
        other = DegradationObjective(self._evaluator, self._deadline, metric)
        other._totals = self._totals
        return other

    def value(self, times: Floats) -> float:
        try:
            totals = self._totals(tuple(times.tolist()))
        except WorkLimitExceeded:
            self.has_skipped = True
            return math.inf
        at_tests, at_horizon = self._weights.coefficients
        return self._base_cost(times) + float(totals[:-1].sum(axis=0) @ at_tests + totals[-1] @ at_horizon)

    def derivatives(self, times: Floats) -> Derivatives:
        try:
            nodes = OnsetNodes(self._tables, times)
            work = WorkLimit(_MAX_TRIAL_WORK, self._deadline)
            cost, gradient = cost_and_gradient(self._tables, nodes, self._weights.coefficients, work)
        except WorkLimitExceeded:
            self.has_skipped |= not self._deadline.expired
            return Derivatives(self.value(times), np.zeros(times.size))
        gradient = gradient - self._cost_if_sound * self._tables.density(times)
        return Derivatives(self._base_cost(times) + cost, gradient)

    def grid(self, size: int) -> Floats:
        ages = self._tables.max_age * _TRIAL_AGES
        means = self._tables.payoffs.means(self._tables.shapes(ages))
        saving = means[:, Payoff.SURFACING_AVERTED] - means[:, Payoff.REPAIR]
        saving = saving if any(self._problem.repair) else means[:, Payoff.DETECTED]
        best = float(ages[np.argmax(saving * ages)])
        return weighted_grid(self._problem.onset, 0.0, self._problem.horizon, size, (best / 3, best))

    def pair_costs(self, grid: Floats) -> PairCosts:
        single, pair = self._pairs.effects(grid)
        single += self._cost_if_sound * self._problem.onset.survival(grid)
        single += self.noise * abs(self._no_inspection)  # keeps out tests at ages that almost nobody reaches
        return PairCosts(self._no_inspection, single, pair, self._pairs.miss)

    def _base_cost(self, times: Floats) -> float:
        return self._surfacing + self._cost_if_sound * float(self._problem.onset.survival(times).sum())

    @cached_property
    def _no_inspection(self) -> float:
        return self.value(np.empty(0))

    @cached_property
    def _pairs(self) -> PairEffects:
        return PairEffects(self._tables, self._weights)
