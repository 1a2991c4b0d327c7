"""How many items of a suspect lot to test before accepting it."""

from typing import Annotated, ClassVar

from pydantic import Field

from engine.core import Deadline
from engine.models import lot_sampling as engine
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.fields import WHOLE, NonNegative, Probability, Schema, with_example

_EXAMPLE = {"defective_share": 0.1, "test_cost": 5, "loss": 400}
_POLICY = {"policy": {"sample_size": 10}}


class LotSamplingProblem(Schema):
    defective_share: Probability
    """The share of items that are defective."""
    test_cost: NonNegative
    """The cost of testing one item."""
    loss: NonNegative
    """The cost of accepting the lot."""

    objective: ClassVar = ObjectiveMetric("expected_saving", "maximize", "the expected saving")

    def to_engine(self) -> engine.Problem:
        return engine.Problem(self.defective_share, self.test_cost, self.loss)


class LotSamplingPolicy(Schema):
    sample_size: Annotated[int, Field(strict=True, ge=0, le=100), WHOLE]
    """How many items to test."""


class LotSamplingMetrics(Schema):
    expected_saving: float
    """The loss avoided, less the cost of the tests."""
    rejection_probability: float
    """The chance that a defect is found."""


class LotSamplingOptimizeRequest(LotSamplingProblem):
    model_config = with_example(_EXAMPLE)


class LotSamplingEvaluateRequest(LotSamplingProblem):
    model_config = with_example(_EXAMPLE | _POLICY)

    policy: LotSamplingPolicy


class LotSamplingSimulateRequest(Sampling, LotSamplingEvaluateRequest):
    model_config = with_example(_EXAMPLE | _POLICY | {"runs": 2_000})


class LotSamplingOptimum(Optimum[LotSamplingPolicy, LotSamplingMetrics]):
    """The best sample size."""


class LotSamplingEvaluation(Evaluation[LotSamplingPolicy, LotSamplingMetrics]):
    """What a sample size saves."""


class LotSamplingSimulation(Simulation[LotSamplingMetrics]):
    """Averages over simulated lots."""


def optimize(request: LotSamplingOptimizeRequest, deadline: Deadline) -> LotSamplingOptimum:
    """Find the sample size with the greatest expected saving."""
    return LotSamplingOptimum.timed(engine.optimize, request.to_engine())


def evaluate(request: LotSamplingEvaluateRequest, deadline: Deadline) -> LotSamplingEvaluation:
    """Evaluate a sample size."""
    metrics = engine.evaluate(request.to_engine(), engine.Policy(request.policy.sample_size))
    return LotSamplingEvaluation.of(request.policy, metrics)


def simulate(request: LotSamplingSimulateRequest, deadline: Deadline) -> LotSamplingSimulation:
    """Check a sample size by simulating lots."""
    problem, policy = request.to_engine(), engine.Policy(request.policy.sample_size)
    return LotSamplingSimulation.of(engine.simulate(problem, policy, request.runs, request.seed, deadline))
