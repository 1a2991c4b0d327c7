"""At what age to replace a unit, and how often to proof-test it if its failures are hidden."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import replacement as engine
from engine.models.replacement.problem import MIN_TIME
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import Distribution
from schemas.fields import NonNegative, Positive, Probability, Schema, fault, with_example
from schemas.warnings import nothing_to_gain

_EXAMPLE: dict[str, Any] = {
    "lifetime": {"type": "weibull", "shape": 2.5, "scale": 1000},
    "costs": {"planned": 200, "unplanned": 1500},
}
_POLICY = {"policy": {"age": 400}}
_ONLY_IF_HIDDEN = 'this applies only when failures are hidden: add "failures": "hidden", or remove it'
_MULTIPLE_TOLERANCE = 1e-6  # relative: lets an age be a multiple of an interval that was rounded for display

# Wider than the inputs' range, so that whatever `optimize` returns can be sent back.
Duration = Annotated[float, Field(strict=True, gt=0, le=1e300)]


class ReplacementTest(Schema):
    specificity: Probability = 1.0
    """The chance that an inspection passes a working unit. A failed one is always found."""


class ReplacementCosts(Schema):
    planned: NonNegative | None = None
    """Replacing a unit because of its age. Left out, there is no age replacement."""
    unplanned: NonNegative
    """Replacing a unit after a failure or a false alarm: the whole cost, not the extra."""
    inspection: NonNegative = 0.0
    """One inspection (hidden failures only)."""
    downtime: NonNegative = 0.0
    """Per unit time that the unit lies failed (hidden failures only)."""


class ReplacementSearch(Schema):
    interval: Positive | None = None
    """Fixes the time between inspections (hidden failures only). Left out, it is optimised too."""


class ReplacementPolicy(Schema):
    age: Duration | None = None
    """The age of planned replacement, a multiple of the interval if there is one; null is never."""
    interval: Duration | None = None
    """The time between inspections (hidden failures only); null is no inspection."""

    def to_engine(self) -> engine.Policy:
        return engine.Policy(self.age, self.interval)


class ReplacementMetrics(Schema):
    cost_rate: float
    """The long-run cost per unit time."""
    expected_cycle: float | None
    """The mean time between replacements; null if it is infinite."""
    availability: float
    """The long-run share of time for which the unit works."""


class ReplacementProblem(Schema):
    lifetime: Distribution
    """The age at which a unit fails."""
    failures: Literal["evident", "hidden"] = "evident"
    """Whether a failure is noticed at once, or only by an inspection."""
    test: ReplacementTest = ReplacementTest()
    """How often an inspection raises a false alarm (hidden failures only)."""
    costs: ReplacementCosts
    """What replacing, inspecting and lying failed cost."""

    objective: ClassVar = ObjectiveMetric("cost_rate", "minimize", "the cost per unit time")

    @model_validator(mode="after")
    def _ignores_no_field(self) -> Self:
        if self.failures == "evident":
            if self.costs.inspection or self.costs.downtime:
                raise fault(_ONLY_IF_HIDDEN, "costs", "inspection" if self.costs.inspection else "downtime")
            if self.test.specificity < 1:
                raise fault(_ONLY_IF_HIDDEN, "test", "specificity")
        return self

    def to_engine(self) -> engine.Problem:
        costs = engine.Costs(**dict(self.costs))
        return engine.Problem(self.lifetime.to_engine(), costs, self.failures == "hidden", self.test.specificity)


class ReplacementOptimizeRequest(ReplacementProblem):
    model_config = with_example(_EXAMPLE)

    search: ReplacementSearch = ReplacementSearch()
    """Which policies to choose among."""

    def cost_warnings(self) -> list[str]:
        """A warning if the costs alone rule out a planned replacement."""
        answer, costs = "No planned replacement pays", self.costs
        if self.failures == "hidden":
            return []  # the engine warns of a downtime that costs nothing
        if costs.planned is None:
            return nothing_to_gain(answer, "it was given no cost, which rules it out", "costs.planned")
        cause = "a failure costs no more than a planned replacement"
        return nothing_to_gain(answer, cause, "costs.unplanned") if costs.unplanned <= costs.planned else []

    @model_validator(mode="after")
    def _inspects_only_if_hidden(self) -> Self:
        if self.failures == "evident" and self.search.interval is not None:
            raise fault(_ONLY_IF_HIDDEN, "search", "interval")
        return self


class ReplacementEvaluateRequest(ReplacementProblem):
    model_config = with_example(_EXAMPLE | _POLICY)

    policy: ReplacementPolicy
    """When to replace and to inspect."""

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        age, interval = self.policy.age, self.policy.interval
        for name, value in (("age", age), ("interval", interval)):
            if value is not None and value < MIN_TIME:
                raise fault(f"{value:.12g} is too small: write at least {MIN_TIME:g}", "policy", name)
        if age is not None and self.costs.planned is None:
            raise fault('replacing at an age needs its cost: add "planned", or set the age to null', "costs", "planned")
        if self.failures == "evident" and interval is not None:
            raise fault(_ONLY_IF_HIDDEN, "policy", "interval")
        if self.failures == "hidden" and "interval" not in self.policy.model_fields_set:
            detail = "hidden failures need the time between inspections: add it, or null for none"
            raise fault(detail, "policy", "interval")
        if age is not None and interval is not None:
            nearest = max(1, round(min(age / interval, 1e300))) * interval
            if abs(nearest - age) > _MULTIPLE_TOLERANCE * age:
                raise fault(f"this must be a multiple of the interval: the nearest is {nearest:.12g}", "policy", "age")
        return self


class ReplacementSimulateRequest(Sampling, ReplacementEvaluateRequest):
    model_config = with_example(_EXAMPLE | _POLICY)


class ReplacementOptimum(Optimum[ReplacementPolicy, ReplacementMetrics]):
    """The cheapest policy. Baselines: `run_to_failure` and, for a free interval, `no_inspection` and `none`."""


class ReplacementEvaluation(Evaluation[ReplacementPolicy, ReplacementMetrics]):
    """What the given policy costs."""


class ReplacementSimulation(Simulation[ReplacementMetrics]):
    """Averages over simulated replacement cycles."""


def optimize(request: ReplacementOptimizeRequest, deadline: Deadline) -> ReplacementOptimum:
    """Find the replacement age and inspection interval with the lowest long-run cost."""
    found = ReplacementOptimum.timed(engine.optimize, request.to_engine(), request.search.interval, deadline)
    return found.with_warnings(request.cost_warnings())


def evaluate(request: ReplacementEvaluateRequest, deadline: Deadline) -> ReplacementEvaluation:
    """Evaluate a replacement age and inspection interval."""
    return ReplacementEvaluation.of(request.policy, engine.evaluate(request.to_engine(), request.policy.to_engine()))


def simulate(request: ReplacementSimulateRequest, deadline: Deadline) -> ReplacementSimulation:
    """Check a policy by simulating replacement cycles."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    return ReplacementSimulation.of(estimate)
