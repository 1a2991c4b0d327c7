"""Inspect, repair or replace by condition grade: what to do on finding each grade, and when to look again."""

import math
from typing import Annotated, Any

from pydantic import Field

from engine.core.deadline import Deadline
from engine.models import condition
from schemas.common import Evaluation, Optimum, Sampling, Simulation
from schemas.fields import LARGEST, Schema, with_example
from schemas.models.condition.policy import ConditionPolicy, ConditionProblemWithPolicy
from schemas.models.condition.problem import ConditionProblem

_PROBLEM: dict[str, Any] = {
    "transitions": [[0.94, 0.05, 0.009, 0.001], [0, 0.9, 0.09, 0.01], [0, 0, 0.8, 0.2], [0, 0, 0, 1]],
    "max_interval": 12,
    "costs": {
        "inspection": 40,
        "downtime": 300,
        "repair": [[0, None, None], [650, 0, None], [700, 500, 0], [2000, None, None]],
    },
}
_POLICY = {
    "decisions": [
        {"state": 0, "restore_to": 0, "next_inspection": 4},
        {"state": 1, "restore_to": 1, "next_inspection": 2},
        {"state": 2, "restore_to": 0, "next_inspection": 4},
        {"state": 3, "restore_to": 0, "next_inspection": 4},
    ]
}


class ConditionMetrics(Schema):
    """Long-run averages for a unit that starts new."""

    cost_rate: float
    """The cost per period."""
    mean_interval: float
    """The mean number of periods between inspections."""
    inspection_cost_rate: float
    """The part of the cost per period that goes on inspections."""
    repair_cost_rate: float
    """The part that goes on repairs and replacements."""
    downtime_cost_rate: float
    """The part that goes on downtime."""
    failure_rate: float
    """Failures per period."""


class ConditionSearch(Schema):
    """What the policy must satisfy."""

    max_mean_interval: Annotated[float, Field(strict=True, ge=1, le=LARGEST)] | None = None
    """A legal limit on the mean number of periods between inspections. Meeting it may take a random draw."""


class ConditionOptimizeRequest(ConditionProblem):
    model_config = with_example(_PROBLEM)

    search: ConditionSearch = ConditionSearch()
    """What the policy must satisfy."""


class ConditionEvaluateRequest(ConditionProblemWithPolicy):
    model_config = with_example({**_PROBLEM, "policy": _POLICY})


class ConditionSimulateRequest(Sampling, ConditionEvaluateRequest):
    model_config = with_example({**_PROBLEM, "policy": _POLICY, "runs": 20_000, "seed": 1})


class ConditionOptimum(Optimum[ConditionPolicy, ConditionMetrics]):
    """The cheapest policy, beside the cheapest with one interval for all grades."""


class ConditionEvaluation(Evaluation[ConditionPolicy, ConditionMetrics]):
    """The price of a policy."""


class ConditionSimulation(Simulation[ConditionMetrics]):
    """The price of a policy, by Monte Carlo."""


def optimize(request: ConditionOptimizeRequest, deadline: Deadline) -> ConditionOptimum:
    """Find the cheapest repair and next inspection for every condition grade."""
    limit = request.search.max_mean_interval or math.inf
    result = ConditionOptimum.timed(lambda: condition.optimize(request.to_engine(), deadline, limit))
    return result.model_copy(
        update={"warnings": [*request.input_warnings(), *result.warnings, *request.cost_warnings()]}
    )


def evaluate(request: ConditionEvaluateRequest, deadline: Deadline) -> ConditionEvaluation:
    """Price a policy of repairs and inspections by condition grade."""
    metrics, warnings = condition.assess(request.to_engine(), request.policy.to_engine())
    return ConditionEvaluation.model_validate(
        {"policy": request.policy, "metrics": metrics, "warnings": [*request.input_warnings(), *warnings]}
    )


def simulate(request: ConditionSimulateRequest, deadline: Deadline) -> ConditionSimulation:
    """Check a policy by condition grade with a Monte Carlo."""
    estimate = condition.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    result = ConditionSimulation.model_validate(estimate)
    return result.model_copy(update={"warnings": [*request.input_warnings(), *result.warnings]})
