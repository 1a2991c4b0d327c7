"""The best schedule, with its baselines."""

import math
from functools import partial

from engine.core import Deadline, Evaluated, Refusal, Schedule, Solution
from engine.models.hidden_failure.evaluate import evaluate
from engine.models.hidden_failure.infinite_horizon import InfiniteHorizonSearch
from engine.models.hidden_failure.objective import FiniteHorizonCost
from engine.models.hidden_failure.problem import Metrics, Problem
from engine.search import Constraints, Window, tuning
from engine.search.best import PERIODIC_METHOD, best_schedule


def objective_and_window(problem: Problem) -> tuple[FiniteHorizonCost, Window]:
    """What the search needs of a problem with a horizon."""
    window = Window(problem.start, problem.horizon, problem.history.last, pinned=True)
    return FiniteHorizonCost(problem, problem.horizon, problem.costs.inspection), window


def optimize(problem: Problem, constraints: Constraints, deadline: Deadline) -> Solution[Schedule, Metrics]:
    """The schedule of least expected cost, beside the best periodic one and any closing check alone."""
    is_endless, costs = problem.horizon == math.inf, problem.costs
    unbounded = (constraints.count is None or is_endless) and not (constraints.min_gap or constraints.is_discrete)
    if unbounded and costs.downtime and not costs.inspection + problem.alarm_cost:
        cure = 'give their cost, or set "min_gap"' + ("" if is_endless else ' or "inspections"')
        raise Refusal("/costs/inspection", f"free inspections would be made without pause: {cure} under search")
    if not is_endless:
        return best_schedule(
            *objective_and_window(problem), constraints, deadline, partial(evaluate, problem), none_is_closed=True
        )
    if not costs.downtime and constraints.max_gap == math.inf:
        detail = 'with free downtime, later is always better: give its cost, or set a horizon or a "max_gap"'
        raise Refusal("/costs/downtime", detail)
    return _without_horizon(problem, constraints, deadline.share(tuning.SEARCH_SHARE[1], (0, 1)))


def _without_horizon(problem: Problem, constraints: Constraints, deadline: Deadline) -> Solution[Schedule, Metrics]:
    search = InfiniteHorizonSearch(problem, constraints, deadline)
    schedule = search.periodic()
    best = periodic = Evaluated(schedule, evaluate(problem, schedule))
    converged, method = True, PERIODIC_METHOD
    if not constraints.periodic:
        schedule, converged = search.free(periodic.policy)
        free, method = Evaluated(schedule, evaluate(problem, schedule)), "Newton, with an endless periodic tail"
        best = min(periodic, free, key=lambda evaluated: evaluated.metrics.expected_cost)
    converged &= not search.state.cut_short
    return Solution(best.policy, best.metrics, method, converged, {"periodic": periodic})
