"""The best schedule, with its baselines."""

from functools import partial

from engine.core import Deadline, Refusal, Schedule, Solution
from engine.models.screening.evaluate import evaluate_with
from engine.models.screening.exponential_objective import ExponentialObjective
from engine.models.screening.objective import ObjectiveWeights, ScreeningObjective
from engine.models.screening.problem import Goal, Metrics, Problem
from engine.models.screening.quadrature_objective import QuadratureObjective
from engine.models.screening.sojourn_quadrature import SojournQuadrature
from engine.search import Constraints, Window, best_schedule

_MAX_MEAN_SOJOURNS = 20_000  # from start to horizon, for the exponential objective, whose tables grow with them


def objective_and_window(
    problem: Problem, goal: Goal, last_at_horizon: bool, deadline: Deadline
) -> tuple[ScreeningObjective, Window]:
    """The function to minimise, by the fastest method that applies, and the range of ages for the tests."""
    if goal == "lead_time" and not problem.lead_time_is_finite:
        detail = 'the lead time is infinite here: give a "sojourn" that ends, or a "competing_risk", or choose another'
        raise Refusal("/search/objective", detail)
    window = Window(problem.start, problem.horizon, problem.history.last, last_at_horizon)
    weights, rate = ObjectiveWeights.of(problem, goal), problem.sojourn_rate
    if weights.per_delay or rate is None or rate * (problem.horizon - problem.start) > _MAX_MEAN_SOJOURNS:
        return QuadratureObjective(weights, problem, deadline), window
    return ExponentialObjective(weights, SojournQuadrature(problem, deadline), rate), window


def optimize(
    problem: Problem, goal: Goal, last_at_horizon: bool, constraints: Constraints, deadline: Deadline
) -> Solution[Schedule, Metrics]:
    """The best schedule under the constraints, with the `periodic` and `none` baselines."""
    objective, window = objective_and_window(problem, goal, last_at_horizon, deadline)
    lags = objective.lags if objective.vectorised else SojournQuadrature(problem, deadline)
    is_spaced = constraints.min_gap or constraints.is_discrete
    if constraints.count is None and not is_spaced and not objective.objective_weights.sound_inspection:
        remedy = 'give their cost, or set "inspections" or "min_gap" under search'
        raise Refusal("/costs/inspection", f"free inspections would be made without pause: {remedy}")
    return best_schedule(objective, window, constraints, deadline, partial(evaluate_with, lags))
