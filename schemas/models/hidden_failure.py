"""When to inspect for a failure that stays hidden until a test finds it, as in a relief valve or a standby pump."""

import math
from typing import ClassVar, Self

from pydantic import Field, model_validator

from engine.core import MAX_INSPECTIONS, Deadline
from engine.models import hidden_failure as engine
from engine.models.hidden_failure.evaluate import closed
from schemas.common import OBJECTIVES, Evaluation, FallibleTest, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import Distribution
from schemas.fields import NonNegative, Positive, Schema, fault, with_example
from schemas.history import SubjectHistory
from schemas.schedules import Schedule, Search
from schemas.targets import FEWEST_INSPECTIONS, METRIC_PATH, Target, check_costs_or_target, without_costs
from schemas.warnings import nothing_to_gain

_EXAMPLE = {
    "lifetime": {"type": "weibull", "shape": 2, "scale": 100},
    "test": {"sensitivity": 0.9},
    "costs": {"inspection": 10, "downtime": 1},
}
_EXAMPLE_POLICY = {"times": [70, 100, 125], "then_every": 20}


class HiddenFailureCosts(Schema):
    """In any one currency."""

    inspection: NonNegative
    """The cost of one inspection."""
    downtime: NonNegative
    """The cost of each unit of time spent failed and not yet found."""
    false_alarm: NonNegative = 0.0
    """The cost of following up a false alarm."""


class HiddenFailureMetrics(Schema):
    """Counted from the start, until the failure is found or the programme closes."""

    expected_cost: float | None
    """Null without costs."""
    expected_inspections: float
    """The closing check included."""
    expected_downtime: float
    """Time spent failed and not yet found."""
    expected_false_alarms: float


class HiddenFailureTarget(Target):
    metrics: ClassVar = HiddenFailureMetrics


class _Fields(Schema):
    lifetime: Distribution
    """The age at which it fails."""
    test: FallibleTest = FallibleTest()
    costs: HiddenFailureCosts | None = None
    """To find the best schedule, give these or a target."""
    horizon: Positive | None = None
    """The age at which a perfect check closes the programme. Left out: the end of a bounded lifetime, or never."""


class HiddenFailureProblem(SubjectHistory, _Fields):
    @property
    def objective(self) -> ObjectiveMetric:
        return OBJECTIVES["cost"] if self.costs else FEWEST_INSPECTIONS

    @property
    def end(self) -> float:
        """The horizon, or else the end of the lifetime, which may be infinite."""
        return self.lifetime.to_engine().end if self.horizon is None else self.horizon

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.horizon is not None:
            self.check_horizon(self.horizon)
            return self
        lifetime = self.lifetime.to_engine()
        if lifetime.tail_index <= 1:
            raise fault(
                "this lifetime may never end, or has no finite mean: add a horizon, an age to stop at", "horizon"
            )
        if lifetime.end <= self.start * (1 + 1e-9):
            raise fault(f"the lifetime ends by {lifetime.end:.12g}: check this age, or add a later horizon", "start")
        return self

    def to_engine(self) -> engine.Problem:
        """Without costs, the engine's are a count of the inspections."""
        costs, test = engine.Costs(**dict(self.costs)) if self.costs else engine.Costs(1.0, 0.0), self.test
        lifetime = self.lifetime.to_engine()
        return engine.Problem(lifetime, costs, test.sensitivity, test.specificity, self.to_record(), self.end)


class HiddenFailureOptimize(HiddenFailureProblem):
    model_config = with_example(_EXAMPLE)

    search: Search = Field(default_factory=Search, json_schema_extra=HiddenFailureTarget.annotation())

    @model_validator(mode="after")
    def _has_an_objective(self) -> Self:
        if self.search.target:
            HiddenFailureTarget.check_metric(self.search.target.metric, *METRIC_PATH)
        check_costs_or_target(self.costs is not None, self.search.target)
        return self

    @property
    def lacks_costs(self) -> bool:
        """Whether its cost metrics are null."""
        return self.costs is None

    def cost_warnings(self) -> list[str]:
        """A warning if the costs leave inspections nothing to gain."""
        if self.search.target or self.costs is None or self.costs.downtime:
            return []
        return nothing_to_gain("Inspections are this few", "a hidden failure costs nothing", "costs.downtime")


class HiddenFailureEvaluate(HiddenFailureProblem):
    model_config = with_example({**_EXAMPLE, "policy": _EXAMPLE_POLICY})

    policy: Schedule

    @model_validator(mode="after")
    def _policy_fits(self) -> Self:
        self.policy.check_within(self.start, self.end if self.end < math.inf else None)
        return self


class HiddenFailureSimulate(Sampling, HiddenFailureEvaluate):
    model_config = with_example({**_EXAMPLE, "policy": _EXAMPLE_POLICY, "runs": 100_000, "seed": 1})


class HiddenFailureOptimum(Optimum[Schedule, HiddenFailureMetrics]):
    pass


class HiddenFailureEvaluation(Evaluation[Schedule, HiddenFailureMetrics]):
    pass


class HiddenFailureSimulation(Simulation[HiddenFailureMetrics]):
    pass


def optimize(request: HiddenFailureOptimize, deadline: Deadline) -> HiddenFailureOptimum:
    """Find the inspection schedule with the lowest expected cost for a hidden failure."""
    problem, constraints = request.to_engine(), request.search.to_engine()
    if target := request.search.engine_target:
        found = HiddenFailureOptimum.timed(engine.optimize_for_target, problem, target, constraints, deadline)
        return found if request.costs else without_costs(found)
    return HiddenFailureOptimum.timed(engine.optimize, problem, constraints, deadline).with_warnings(
        request.cost_warnings()
    )


def evaluate(request: HiddenFailureEvaluate, deadline: Deadline) -> HiddenFailureEvaluation:
    """Evaluate a given schedule for a hidden failure."""
    problem, schedule = request.to_engine(), request.policy.to_engine()
    shown = closed(problem, schedule) if len(schedule.times) < MAX_INSPECTIONS else schedule
    found = HiddenFailureEvaluation.of(shown, engine.evaluate(problem, schedule))
    return found if request.costs else without_costs(found)


def simulate(request: HiddenFailureSimulate, deadline: Deadline) -> HiddenFailureSimulation:
    """Check a schedule for a hidden failure by Monte Carlo."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    found = HiddenFailureSimulation.of(estimate)
    return found if request.costs else without_costs(found)
