"""When to measure again, given readings of a level that drifts towards a limit."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import trend as engine
from schemas.common import Evaluation, Sampling, Simulation
from schemas.fields import NonNegative, Real, Schema, with_example
from schemas.findings import MAX_FINDINGS, RISK, NextInspectionPolicy, RiskOptimum, RiskRule, age_now

_EXAMPLE: dict[str, Any] = {
    "rate": {"mean": -0.15, "sd": 0.06},
    "volatility": 0.05,
    "noise": 0.12,
    "limit": 8,
    "direction": "falling",
    "history": [
        {"time": 0, "level": 12},
        {"time": 4, "level": 11.3},
        {"time": 7, "level": 10.7},
        {"time": 9, "level": 10.75},
        {"time": 12, "level": 10},
    ],
}
_SEARCH = {"search": {"target": {"metric": "risk", "at_most": 0.01}}}
_POLICY = {"policy": {"time": 21}}


class TrendRate(Schema):
    mean: Real
    """The mean change of the level per unit of time: negative if it falls."""
    sd: NonNegative
    """How much that differs between units; 0 if all have the same."""


class TrendReading(Schema):
    time: NonNegative
    """The age at the inspection."""
    level: Real
    """What was measured."""


class TrendLevel(Schema):
    mean: float
    sd: float
    """Its standard deviation."""


class TrendMetrics(Schema):
    risk: float
    """The chance that the true level is past the limit at that time."""
    level: TrendLevel | None
    """The true level at that time; null if the time is."""


class TrendProcess(Schema):
    """How the level changes and is measured."""

    rate: TrendRate
    """What is known of a unit's own rate before its readings."""
    volatility: NonNegative = 0.0
    """The standard deviation by which the true level strays from its line in one unit of time."""
    noise: NonNegative
    """The standard deviation of a reading's error."""
    limit: Real
    """The level that must not be passed."""
    direction: Literal["rising", "falling"] = "rising"
    """`rising`: the level must stay below the limit. `falling`: it must stay above."""

    objective: ClassVar = RISK

    def with_history(self, history: Sequence[tuple[float, float]], start: float) -> engine.Problem:
        """The engine's problem for a subject with these ages and levels."""
        rate, sign = engine.Normal(self.rate.mean, self.rate.sd), 1 if self.direction == "rising" else -1
        return engine.Problem(rate, self.volatility, self.noise, self.limit, sign, tuple(history), start)


class TrendRule(RiskRule, TrendProcess):
    """The problem of a plan, whose subject has the readings."""

    def other_metrics(self) -> list[str]:
        return ["level.mean", "level.sd"]


class TrendProblem(TrendProcess):
    history: Annotated[list[TrendReading], Field(min_length=1, max_length=MAX_FINDINGS)]
    """The readings so far, in any order. One that goes the wrong way is ordinary."""
    start: NonNegative | None = None
    """The age now. Left out: that of the last reading."""

    @model_validator(mode="after")
    def _is_past(self) -> Self:
        age_now(self.start, self.history)
        return self

    def to_engine(self) -> engine.Problem:
        return self.with_history([(each.time, each.level) for each in self.history], age_now(self.start, self.history))


class TrendOptimizeRequest(TrendRule, TrendProblem):
    model_config = with_example(_EXAMPLE | _SEARCH)


class TrendEvaluateRequest(TrendProblem):
    model_config = with_example(_EXAMPLE | _POLICY)

    policy: NextInspectionPolicy
    """When to measure next."""

    @model_validator(mode="after")
    def _is_ahead(self) -> Self:
        self.policy.check_not_before(age_now(self.start, self.history))
        return self


class TrendSimulateRequest(Sampling, TrendEvaluateRequest):
    model_config = with_example(_EXAMPLE | _POLICY | {"runs": 20_000})


class TrendOptimum(RiskOptimum[TrendMetrics]):
    """The first time at which the risk reaches its limit. The baseline `half_life` is the rule of the piping codes."""


class TrendEvaluation(Evaluation[NextInspectionPolicy, TrendMetrics]):
    """The metrics at the given time."""


class TrendSimulation(Simulation[TrendMetrics]):
    """Averages over simulated units with these readings."""


def optimize(request: TrendOptimizeRequest, deadline: Deadline) -> TrendOptimum:
    """Find the time at which the risk of being past the limit reaches its target."""
    return TrendOptimum.timed(engine.optimize, request.to_engine(), request.search.to_engine())


def evaluate(request: TrendEvaluateRequest, deadline: Deadline) -> TrendEvaluation:
    """Evaluate the risk and the true level at a time."""
    forecast = engine.Forecast(request.to_engine())
    return TrendEvaluation.of(request.policy, forecast.metrics(request.policy.time), forecast.warnings)


def simulate(request: TrendSimulateRequest, deadline: Deadline) -> TrendSimulation:
    """Check the risk at a time by simulating units with these readings."""
    problem = request.to_engine()
    warnings = engine.Forecast(problem).warnings  # it also refuses the histories that `evaluate` does
    estimate = engine.simulate(problem, request.policy.to_engine(), request.runs, request.seed, deadline)
    return TrendSimulation.of(estimate, warnings)
