"""The best schedule, with its baselines."""

from functools import partial

from engine.core.deadline import Deadline
from engine.core.refusal import Refusal
from engine.core.schedule import Schedule
from engine.core.solution import Solution
from engine.models.screening.evaluate import price
from engine.models.screening.exponential_objective import objective_for
from engine.models.screening.lag_quadrature import Lags
from engine.models.screening.objective import ScreeningObjective
from engine.models.screening.objective_weights import ObjectiveWeights
from engine.models.screening.onset_quadrature import Onsets
from engine.models.screening.problem import Goal, Metrics, Problem
from engine.search import best_schedule
from engine.search.constraints import Constraints, Window


def objective_and_window(
    problem: Problem, goal: Goal, last_at_horizon: bool, deadline: Deadline
) -> tuple[ScreeningObjective, Window]:
    if goal == "lead_time" and not problem.lead_time_is_finite:
        detail = 'the lead time is infinite here: give a "sojourn" that ends, or a "competing_risk", or choose another'
        raise Refusal("/search/objective", detail)
    window = Window(problem.start, problem.horizon, problem.history.last, last_at_horizon)
    return objective_for(ObjectiveWeights.of(problem, goal), Lags(Onsets(problem), deadline)), window


def optimize(
    problem: Problem, goal: Goal, last_at_horizon: bool, constraints: Constraints, deadline: Deadline
) -> Solution[Schedule, Metrics]:
    objective, window = objective_and_window(problem, goal, last_at_horizon, deadline)
    lags = objective.lags if objective.vectorised else Lags(Onsets(problem), deadline)
    unbounded = (
        constraints.count is None and not constraints.min_gap and constraints.step is None and constraints.slots is None
    )
    if unbounded and not objective.objective_weights.sound_inspection:
        cure = 'give their cost, or set "inspections" or "min_gap" under search'
        raise Refusal("/costs/inspection", f"free inspections would be made without pause: {cure}")
    return best_schedule(objective, window, constraints, deadline, partial(price, lags))
