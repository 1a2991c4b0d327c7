"""How much measured wear or damage to allow before replacing a unit."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import damage as engine
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import MAX_KNOTS, Distribution, Table, check_order
from schemas.fields import NonNegative, NumberOrObject, Positive, Probability, Real, Schema, fault, with_example
from schemas.targets import Target
from schemas.warnings import nothing_to_gain

_EXAMPLE: dict[str, Any] = {
    "increment": {"type": "gamma", "shape": 3, "scale": 0.2},
    "threshold": 8,
    "test": {"specificity": {"levels": [4, 8], "values": [1, 0.9]}},
    "costs": {"planned": 300, "unplanned": 4000},
}
_POLICY = {"policy": {"limits": [6.5]}}


class DamageSpecificityTable(Schema):
    """A specificity that falls with damage: linear between the levels, constant outside them."""

    levels: Table
    """Levels of damage, in rising order; a repeated level is a jump."""
    values: Annotated[list[Probability], Field(min_length=1, max_length=MAX_KNOTS)]
    """The specificity at each level."""

    @model_validator(mode="after")
    def _falls_with_damage(self) -> Self:
        check_order(self.levels, "levels")
        if len(self.values) != len(self.levels):
            detail = f"there are {len(self.values)} values for {len(self.levels)} levels: give one for each"
            raise fault(detail, "values")
        for index in range(1, len(self.values)):
            if self.values[index] > self.values[index - 1]:
                detail = "specificity cannot rise with damage: give the chance of passing, not that of a false alarm"
                raise fault(detail, "values", index)
        return self


class DamageTest(Schema):
    specificity: NumberOrObject[Probability, DamageSpecificityTable] = 1.0
    """The chance that a sound unit is not mistaken for a failed one: a number, or a table by level of damage."""

    def to_engine(self) -> engine.Specificity:
        """The specificity as a table; a number becomes a table of one level."""
        if isinstance(self.specificity, DamageSpecificityTable):
            return engine.Specificity(np.array(self.specificity.levels), np.array(self.specificity.values))
        return engine.Specificity(np.zeros(1), np.array([self.specificity]))


class DamageCosts(Schema):
    planned: NonNegative
    """Replacing a unit that has not failed, at a limit or on a false alarm."""
    unplanned: NonNegative
    """Replacing a failed unit: the whole cost, not the extra."""


class DamagePolicy(Schema):
    limits: Annotated[list[Real], Field(min_length=1, max_length=engine.MAX_PERIODS)]
    """Replace after period 1, 2, … if the damage is past this; the last repeats. At 0 or below, always replace."""


class DamageMetrics(Schema):
    cost_rate: float
    """The long-run cost per period: a cycle's mean cost over its mean length."""
    cycle_cost_rate: float
    """The mean of a single cycle's cost over its length."""
    expected_cycle: float
    """The mean number of periods between replacements."""
    failure_probability: float
    """The chance that a cycle ends in failure."""


class DamageTarget(Target):
    """A limit that the policy must keep. Give `at_most` or `at_least`."""

    metrics: ClassVar = DamageMetrics


class DamageSearch(Schema):
    objective: Literal["cost_rate", "cycle_cost_rate"] = "cost_rate"
    """The metric to minimise."""
    target: DamageTarget | None = None
    """A limit on one metric, such as the chance that a cycle ends in failure."""


class DamageProblem(Schema):
    increment: Distribution
    """The damage added in one period."""
    threshold: Positive
    """The unit fails when its damage passes this."""
    test: DamageTest = DamageTest()
    """How often the measurement raises a false alarm."""
    costs: DamageCosts
    """What replacing costs."""

    @property
    def objective(self) -> ObjectiveMetric:
        return ObjectiveMetric("cost_rate", "minimize", "the cost per period")

    @model_validator(mode="after")
    def _increment_is_an_amount(self) -> Self:
        if self.increment.to_engine().tail_index == 0:
            raise fault(
                'an increment must be a finite amount: remove "lifetime_risk", and let no hazard die away to 0. '
                'For periods with almost no damage, mix in a tiny "fixed" increment',
                "increment",
                *(["lifetime_risk"] if self.increment.lifetime_risk < 1 else []),
            )
        return self

    def to_engine(self) -> engine.Problem:
        return engine.Problem(
            self.increment.to_engine(), self.threshold, self.test.to_engine(), self.costs.planned, self.costs.unplanned
        )


class DamageOptimizeRequest(DamageProblem):
    model_config = with_example(_EXAMPLE)

    search: DamageSearch = DamageSearch()
    """What to minimise, and what the policy must satisfy."""

    @property
    def objective(self) -> ObjectiveMetric:
        if self.search.objective == "cycle_cost_rate":
            return ObjectiveMetric("cycle_cost_rate", "minimize", "a cycle's mean cost per period")
        return super().objective


class DamageEvaluateRequest(DamageProblem):
    model_config = with_example(_EXAMPLE | _POLICY)

    policy: DamagePolicy
    """The limits on damage."""


class DamageSimulateRequest(Sampling, DamageEvaluateRequest):
    model_config = with_example(_EXAMPLE | _POLICY | {"runs": 20_000})


class DamageOptimum(Optimum[DamagePolicy, DamageMetrics]):
    """The best limits. The baselines `run_to_failure` and `fixed_age` ignore the measured damage."""


class DamageEvaluation(Evaluation[DamagePolicy, DamageMetrics]):
    """What the given limits cost."""


class DamageSimulation(Simulation[DamageMetrics]):
    """Averages over simulated replacement cycles."""


def optimize(request: DamageOptimizeRequest, deadline: Deadline) -> DamageOptimum:
    """Find the limits on damage with the lowest cost per period."""
    objective, target = request.search.objective, request.search.target.to_engine() if request.search.target else None
    found = DamageOptimum.timed(engine.optimize, request.to_engine(), objective, deadline, target)
    if request.costs.unplanned > request.costs.planned or found.policy.limits != [request.threshold]:
        return found
    cause = "a failure costs no more than a planned replacement"
    return found.with_warnings(nothing_to_gain("No early replacement pays", cause, "costs.unplanned"))


def evaluate(request: DamageEvaluateRequest, deadline: Deadline) -> DamageEvaluation:
    """Evaluate limits on damage."""
    metrics, warnings = engine.evaluate(request.to_engine(), engine.Policy(request.policy.limits), deadline)
    return DamageEvaluation.of(request.policy, metrics, warnings)


def simulate(request: DamageSimulateRequest, deadline: Deadline) -> DamageSimulation:
    """Check limits on damage by simulating replacement cycles."""
    problem, policy = request.to_engine(), engine.Policy(request.policy.limits)
    return DamageSimulation.of(engine.simulate(problem, policy, request.runs, request.seed, deadline))
