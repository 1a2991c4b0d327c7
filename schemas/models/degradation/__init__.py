"""Hidden damage that grows at random from an unknown onset, and costs more to repair the later it is found."""

from typing import Any, Self

from pydantic import model_validator

from engine.core.deadline import Deadline
from engine.models import degradation as engine
from schemas.common import Sampling
from schemas.fields import fault, with_example
from schemas.models.degradation.problem import DegradationProblem
from schemas.models.degradation.results import DegradationEvaluation, DegradationOptimum, DegradationSimulation
from schemas.schedules import Schedule, Search
from schemas.warnings import nothing_to_gain, single_onset

_PROBLEM: dict[str, Any] = {
    "onset": {"type": "weibull", "shape": 3, "scale": 15},
    "growth": {"shape": {"type": "power", "coefficient": 1.5, "exponent": 1}, "scale": 0.4},
    "threshold": {"type": "fixed", "value": 5},
    "test": {"sensitivity": {"type": "logistic", "intercept": -2, "slope": 2.5}, "specificity": 0.95},
    "costs": {"repair": [1000, 0, 600], "inspection": 400, "false_alarm": 500},
    "horizon": 25,
}
_POLICY = {"times": [8], "then_every": 3}


class DegradationOptimizeRequest(DegradationProblem):
    model_config = with_example(_PROBLEM)

    search: Search = Search()
    """Which schedules to choose among."""

    @model_validator(mode="after")
    def _count_has_a_bound(self) -> Self:
        search, costs = self.search, self.costs
        are_free = costs.inspection == 0 and (costs.false_alarm == 0 or self.test.specificity == 1)
        if are_free and search.inspections is None and search.min_gap == 0 and search.step is None:
            detail = 'inspections cost nothing, so nothing limits their count: give one here, or "costs.inspection"'
            raise fault(detail, "search", "inspections")
        return self


class DegradationEvaluateRequest(DegradationProblem):
    model_config = with_example({**_PROBLEM, "policy": _POLICY})

    policy: Schedule
    """The schedule to price."""

    @model_validator(mode="after")
    def _ends_by_the_horizon(self) -> Self:
        self.policy.check_within(0.0, self.horizon)
        return self


class DegradationSimulateRequest(Sampling, DegradationEvaluateRequest):
    model_config = with_example({**_PROBLEM, "policy": _POLICY, "runs": 20_000, "seed": 1})


def optimize(request: DegradationOptimizeRequest, deadline: Deadline) -> DegradationOptimum:
    """Finds the inspection times of least expected cost for growing damage."""
    found = DegradationOptimum.timed(lambda: engine.optimize(request.to_engine(), request.search.to_engine(), deadline))
    warnings = [] if request.recurrence else single_onset(request.onset, request.horizon)
    if not found.policy.times and all(term <= 0 for term in request.costs.repair[1:]):
        cause = "damage that surfaces costs no more to repair than damage that is found early"
        warnings = nothing_to_gain("No inspection pays", cause, "costs.repair") + warnings
    return found.warned(warnings)


def evaluate(request: DegradationEvaluateRequest, deadline: Deadline) -> DegradationEvaluation:
    """Prices a schedule of inspections for growing damage."""
    metrics = engine.evaluate(request.to_engine(), request.policy.to_engine())
    return DegradationEvaluation.model_validate({"policy": request.policy, "metrics": metrics})


def simulate(request: DegradationSimulateRequest, deadline: Deadline) -> DegradationSimulation:
    """Estimates a schedule's metrics by drawing random lives."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    return DegradationSimulation.model_validate(estimate)
