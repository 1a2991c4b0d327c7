"""Several stages of deterioration before a catastrophic failure, inspected at set times or on random visits."""

from typing import Any, Self

from pydantic import model_validator

from engine.core.deadline import Deadline
from engine.models import stages as engine
from schemas.common import Evaluation, Optimum, Sampling, Simulation
from schemas.fields import Schema, fault, with_example
from schemas.models.stages.policy import StagesPolicy, StagesSearch
from schemas.models.stages.problem import StagesCosts, StagesProblem
from schemas.warnings import nothing_to_gain

_PROBLEM: dict[str, Any] = {
    "stages": [
        {"name": "sound", "positive_probability": 0.02, "sojourn": {"type": "weibull", "shape": 3, "scale": 12}},
        {
            "name": "hairline",
            "positive_probability": 0.5,
            "next": [
                {"to": "cracked", "probability": 0.9, "sojourn": {"type": "gamma", "shape": 3, "scale": 1}},
                {"to": "failed", "probability": 0.1, "sojourn": {"type": "exponential", "mean": 1}},
            ],
        },
        {"name": "cracked", "positive_probability": 0.95, "sojourn": {"type": "weibull", "shape": 2, "scale": 2}},
    ],
    "costs": {"inspection": 1, "false_alarm": 5, "failure": 100},
}
_POLICY = {"times": [7, 10, 13, 16], "rate": [0, 0.05, 0.5]}


class StagesOptimizeRequest(StagesProblem):
    model_config = with_example({**_PROBLEM, "search": {"inspections": 4}})

    search: StagesSearch = StagesSearch()
    """The objective, and what the policy must satisfy."""

    @property
    def goal(self) -> engine.Goal:
        return self.search.objective or ("cost" if self.costs else "detection")

    @model_validator(mode="after")
    def _has_an_answer(self) -> Self:
        search, costs = self.search, self.costs or StagesCosts()
        self._check_per_stage(search.stage_factors, "search", "stage_factors")
        if self.goal == "cost" and self.costs is None:
            raise fault('the objective is "cost": add the costs, or choose another objective', "costs")
        if search.until_horizon and self.horizon is None:
            raise fault('"until_horizon" needs one: add it', "horizon")
        if search.inspections is not None:
            return self
        if self.goal != "cost" and not (search.form == "random" and search.min_gap):
            detail = "more inspections are always better: say how many, or add costs and make cost the objective"
            raise fault(detail, "search", "inspections")
        is_free = not costs.inspection and not (costs.false_alarm and self.stages[0].positive_probability)
        if self.goal == "cost" and is_free and costs.failure and not (search.min_gap or search.step):
            detail = 'inspections that cost nothing never end: give them a cost, or limit "inspections" or "min_gap"'
            raise fault(detail, "costs", "inspection")
        return self


class StagesEvaluateRequest(StagesProblem):
    model_config = with_example({**_PROBLEM, "policy": _POLICY})

    policy: StagesPolicy
    """The inspections to price."""

    @model_validator(mode="after")
    def _fits_the_problem(self) -> Self:
        self.policy.check_within(0.0, self.horizon)
        self._check_per_stage(self.policy.rate, "policy", "rate")
        return self


class StagesSimulateRequest(StagesEvaluateRequest, Sampling):
    model_config = with_example({**_PROBLEM, "policy": _POLICY, "runs": 100_000, "seed": 1})


class StagesLeadTimes(Schema):
    """The cumulative distribution of the lead time, which is 0 for a life with no detection."""

    times: list[float]
    """Lead times."""
    probabilities: list[float]
    """The chance that the lead time is at most each of `times`."""


class StagesMetrics(Schema):
    """Averages over all lives, detected or not, up to the horizon."""

    detection_probability: float
    """The chance of a true positive before failure."""
    detection_by_stage: dict[str, float]
    """That chance, split by the stage in which it is found."""
    failure_probability: float
    """The chance of failing undetected."""
    expected_inspections: float
    """Tests made, scheduled or on random visits."""
    expected_positives: float
    """False alarms and true positives."""
    expected_negatives: float
    """True and false negatives."""
    expected_false_alarms: float
    """Positive results in the sound stage."""
    expected_true_negatives: float
    """Negative results in the sound stage."""
    expected_false_negatives: float
    """Negative results in the later stages."""
    expected_lead_time: float | None
    """From detection to when it would have failed, even past the horizon; 0 if undetected. Null if infinite."""
    lead_time_distribution: StagesLeadTimes
    """How that lead time is distributed."""
    expected_cost: float
    """Of inspections, false alarms and failure."""


class StagesOptimum(Optimum[StagesPolicy, StagesMetrics]):
    """The best policy, beside simple ones."""


class StagesEvaluation(Evaluation[StagesPolicy, StagesMetrics]):
    """A policy and its exact metrics."""


class StagesSimulation(Simulation[StagesMetrics]):
    """Metrics estimated from simulated lives."""


def optimize(request: StagesOptimizeRequest, deadline: Deadline) -> StagesOptimum:
    """Find the best inspection times, or the best rate of random visits."""
    problem, search = request.to_engine(), request.search
    if search.form == "random":
        found = StagesOptimum.timed(lambda: engine.optimize_rate(problem, request.goal, search.visits(), deadline))
    else:
        constraints = search._rules(search.form == "periodic")
        found = StagesOptimum.timed(lambda: engine.optimize(problem, request.goal, constraints, deadline))
    if request.goal != "cost" or problem.costs.failure > problem.costs.inspection:
        return found
    return found.warned(
        nothing_to_gain("No inspection pays", "failing costs no more than being found", "costs.failure")
    )


def evaluate(request: StagesEvaluateRequest, deadline: Deadline) -> StagesEvaluation:
    """Price inspections at set times, on random visits, or both."""
    metrics = engine.evaluate(request.to_engine(), request.policy.to_policy(), deadline)
    return StagesEvaluation(policy=request.policy, metrics=StagesMetrics.model_validate(metrics))


def simulate(request: StagesSimulateRequest, deadline: Deadline) -> StagesSimulation:
    """Check a policy by simulating lives."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_policy(), request.runs, request.seed, deadline)
    return StagesSimulation.model_validate(estimate)
