"""The best schedule, with its baselines."""

from functools import partial

from engine.core import Deadline, Refusal, Schedule, Solution, Target
from engine.models.screening.evaluate import evaluate_with
from engine.models.screening.exponential_objective import ExponentialObjective
from engine.models.screening.objective import ObjectiveWeights, ScreeningObjective
from engine.models.screening.problem import Goal, Metrics, Problem
from engine.models.screening.quadrature_objective import QuadratureObjective
from engine.models.screening.sojourn_quadrature import SojournQuadrature
from engine.search import Constraints, Window, best_schedule
from engine.search.targets import best_schedule_meeting

_MAX_MEAN_SOJOURNS = 20_000  # from start to horizon, for the exponential objective, whose tables grow with them
_INFINITE_LEAD_TIME = (
    'the lead time is infinite here: give a "sojourn" that ends, or a "competing_risk", or choose another'
)


def objective_and_window(
    problem: Problem, goal: Goal, last_at_horizon: bool, deadline: Deadline
) -> tuple[ScreeningObjective, Window]:
    """The function to minimise, by the fastest method that applies, and the range of ages for the tests."""
    if goal == "lead_time" and not problem.lead_time_is_finite:
        raise Refusal("/search/objective", _INFINITE_LEAD_TIME)
    window = Window(problem.start, problem.horizon, problem.history.last, last_at_horizon)
    return _objective(problem, ObjectiveWeights.of(problem, goal), deadline), window


def metric_objective(problem: Problem, metric: str, deadline: Deadline) -> ScreeningObjective:
    """This field of the metrics, as the search sees it."""
    if metric == "expected_lead_time" and not problem.lead_time_is_finite:
        raise Refusal("/search/target/metric", _INFINITE_LEAD_TIME)
    return _objective(problem, ObjectiveWeights.of_metric(problem, metric), deadline)


def _objective(problem: Problem, weights: ObjectiveWeights, deadline: Deadline) -> ScreeningObjective:
    rate = problem.sojourn_rate
    if weights.per_delay or rate is None or rate * (problem.horizon - problem.start) > _MAX_MEAN_SOJOURNS:
        return QuadratureObjective(weights, problem, deadline)
    return ExponentialObjective(weights, SojournQuadrature(problem, deadline), rate)


def optimize(
    problem: Problem,
    goal: Goal,
    last_at_horizon: bool,
    constraints: Constraints,
    deadline: Deadline,
    target: Target | None = None,
) -> Solution[Schedule, Metrics]:
    """The best schedule under the constraints and any target, with the `periodic` and `none` baselines."""
    objective, window = objective_and_window(problem, goal, last_at_horizon, deadline)
    lags = objective.lags if objective.vectorised else SojournQuadrature(problem, deadline)
    is_spaced = constraints.min_gap or constraints.is_discrete
    is_unbounded = constraints.count is None and not is_spaced and not objective.objective_weights.sound_inspection
    if is_unbounded and not (target and target.limits_inspections):
        remedy = 'give their cost, or set "inspections" or "min_gap" under search'
        raise Refusal("/costs/inspection", f"free inspections would be made without pause: {remedy}")
    evaluate = partial(evaluate_with, lags)
    if target is None:
        return best_schedule(objective, window, constraints, deadline, evaluate)

    def constrained(deadline: Deadline) -> Solution[Schedule, Metrics]:
        metric = metric_objective(problem, target.metric, lags.deadline)
        return best_schedule_meeting(target, objective, metric, window, constraints, deadline, evaluate)

    unconstrained = partial(best_schedule, objective, window, constraints, evaluate=evaluate)
    return target.solve(None if is_unbounded else unconstrained, constrained, deadline)
