"""When to stop testing software and release it, if tests can miss faults."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import release as engine
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.fields import WHOLE, NonNegative, NumberOrList, Positive, PositiveProbability, Schema, fault, with_example
from schemas.targets import Target
from schemas.warnings import nothing_to_gain

MAX_FAULTS = 100_000
MAX_RATES = 5_000

_EXAMPLE: dict[str, Any] = {
    "faults": 12,
    "rate": 0.25,
    "test": {"sensitivity": 0.8},
    "costs": {"testing": 2000, "fix_in_test": 500, "fix_in_field": 6000},
}
_POLICY = {"policy": {"time": 8}}


class ReleaseTest(Schema):
    sensitivity: PositiveProbability = 1.0
    """The chance that a fault is noticed each time it shows itself."""


class ReleaseCosts(Schema):
    testing: NonNegative
    """Per unit time spent testing, the cost of a later release included."""
    fix_in_test: NonNegative
    """Fixing one fault found before release."""
    fix_in_field: NonNegative
    """Fixing one fault left in the release, with the harm it does."""


class ReleasePolicy(Schema):
    time: Annotated[float, Field(strict=True, ge=0, le=1e70)]
    """How long to test before release; 0 is to release at once."""


class ReleaseMetrics(Schema):
    expected_found: float
    """Faults found by the release."""
    expected_remaining: float
    """Faults left in the release."""
    expected_gain: float
    """What is saved against releasing at once, after paying for the testing."""
    expected_time_to_find: list[float]
    """The mean time to find 1, 2, … faults, were testing to go on."""


class ReleaseProblem(Schema):
    faults: Annotated[int, Field(strict=True, ge=1, le=MAX_FAULTS), WHOLE]
    """How many faults there are when testing begins."""
    rate: NumberOrList[Positive, Annotated[list[Positive], Field(max_length=MAX_RATES)]]
    """How often a fault shows itself per unit time of testing: one number for all, or one for each fault."""
    test: ReleaseTest = ReleaseTest()
    """How well the tests notice faults."""
    costs: ReleaseCosts
    """What testing and fixing cost."""

    objective: ClassVar = ObjectiveMetric("expected_gain", "maximize", "the expected gain")

    @model_validator(mode="after")
    def _has_a_rate_for_each_fault(self) -> Self:
        if isinstance(self.rate, list) and len(self.rate) != self.faults:
            counts = f"there are {len(self.rate)} rates for {self.faults} faults"
            raise fault(f"{counts}: give one for each, or one number for all", "rate")
        return self

    def to_engine(self) -> engine.Problem:
        costs, rates = self.costs, np.full(self.faults, self.rate, dtype=float)
        return engine.Problem(rates, self.test.sensitivity, costs.testing, costs.fix_in_field - costs.fix_in_test)


class ReleaseTarget(Target):
    """A limit that the release time must keep. Give `at_most` or `at_least`."""

    metrics: ClassVar = ReleaseMetrics


class ReleaseSearch(Schema):
    target: ReleaseTarget | None = None
    """A limit on one metric, such as the faults left in the release."""


class ReleaseOptimizeRequest(ReleaseProblem):
    model_config = with_example(_EXAMPLE)

    search: ReleaseSearch = ReleaseSearch()
    """What the release time must satisfy."""

    @model_validator(mode="after")
    def _has_the_metric(self) -> Self:
        if (target := self.search.target) and target.metric.startswith("expected_time_to_find."):
            target.check_among("", dict.fromkeys(f"expected_time_to_find.{index}" for index in range(self.faults)))
        return self


class ReleaseEvaluateRequest(ReleaseProblem):
    model_config = with_example(_EXAMPLE | _POLICY)

    policy: ReleasePolicy
    """When to release."""


class ReleaseSimulateRequest(Sampling, ReleaseEvaluateRequest):
    model_config = with_example(_EXAMPLE | _POLICY | {"runs": 20_000})


class ReleaseOptimum(Optimum[ReleasePolicy, ReleaseMetrics]):
    """The best release time. The baseline `none` releases at once."""


class ReleaseEvaluation(Evaluation[ReleasePolicy, ReleaseMetrics]):
    """The metrics of the given release time."""


class ReleaseSimulation(Simulation[ReleaseMetrics]):
    """Averages over simulated test campaigns."""


def optimize(request: ReleaseOptimizeRequest, deadline: Deadline) -> ReleaseOptimum:
    """Find the release time with the greatest expected gain."""
    if target := request.search.target:
        found = ReleaseOptimum.timed(engine.optimize_for_target, request.to_engine(), target.to_engine())
    else:
        found = ReleaseOptimum.timed(engine.optimize, request.to_engine())
    if request.costs.fix_in_field > request.costs.fix_in_test or found.policy.time:
        return found
    cause = "a fault in the field costs no more than one found in testing"
    return found.with_warnings(nothing_to_gain("No testing pays", cause, "costs.fix_in_field"))


def evaluate(request: ReleaseEvaluateRequest, deadline: Deadline) -> ReleaseEvaluation:
    """Evaluate a release time."""
    metrics = engine.evaluate(request.to_engine(), engine.Policy(request.policy.time))
    return ReleaseEvaluation.of(request.policy, metrics)


def simulate(request: ReleaseSimulateRequest, deadline: Deadline) -> ReleaseSimulation:
    """Check a release time by simulating test campaigns."""
    problem, policy = request.to_engine(), engine.Policy(request.policy.time)
    return ReleaseSimulation.of(engine.simulate(problem, policy, request.runs, request.seed, deadline))
