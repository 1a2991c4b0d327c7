"""How often to inspect a plant or a component in which defects keep arising."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import delay_time as engine
from engine.models.delay_time.problem import MAX_INTERVAL, MIN_INTERVAL
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import Distribution
from schemas.fields import NonNegative, Positive, PositiveProbability, Schema, fault, with_example
from schemas.targets import LONGEST_INTERVAL, Target, check_costs_or_target
from schemas.warnings import nothing_to_gain

_EXAMPLE: dict[str, Any] = {
    "defect_rate": 0.5,
    "delay": {"type": "weibull", "shape": 2, "scale": 45},
    "test": {"sensitivity": 0.8},
    "costs": {"inspection": 600, "repair": 150, "failure": 2000},
}
_POLICY = {"policy": {"interval": 14}}
_COST_RATE = ObjectiveMetric("cost_rate", "minimize", "the cost per unit time")
_ONSET_MAY_NEVER_COME = (
    'The "onset" has no finite mean, so the long run belongs to a component that never gets a defect: nothing fails, '
    'and only inspections cost. Give it a finite mean, or use the model "screening", which has a horizon.'
)
_DEFECT_MAY_NEVER_FAIL = (
    'The "delay" has no finite mean, so without inspection the long run belongs to a component whose defect never '
    'fails, and that costs nothing. If every defect fails in the end, give the "delay" a finite mean.'
)


class DelayTimeTest(Schema):
    sensitivity: PositiveProbability = 1.0
    """The chance that an inspection finds a defect that is there. Each inspection has this chance anew."""


class DelayTimeCosts(Schema):
    inspection: NonNegative
    """One inspection, with any output that is lost during it."""
    repair: NonNegative = 0.0
    """Mending a defect that an inspection found."""
    failure: NonNegative
    """A failure and its repair: the whole cost, not the extra."""


class DelayTimePolicy(Schema):
    # Wider than the inputs' range, so that whatever `optimize` returns can be sent back.
    interval: Annotated[float, Field(strict=True, ge=MIN_INTERVAL, le=MAX_INTERVAL)] | None
    """The running time between inspections; null is no inspection."""

    def to_engine(self) -> engine.Policy:
        return engine.Policy(self.interval)


class DelayTimeMetrics(Schema):
    cost_rate: float | None
    """The long-run cost per unit time; null without costs."""
    failure_rate: float
    """The long-run number of failures per unit time."""
    detection_probability: float
    """The share of defects that an inspection finds."""
    inspection_rate: float
    """One over the time from one inspection to the next."""


class DelayTimeTarget(Target):
    metrics: ClassVar = DelayTimeMetrics


class DelayTimeSearch(Schema):
    max_interval: Positive | None = None
    """A legal limit on the interval. With it, there are inspections even if they do not pay."""
    target: DelayTimeTarget | None = None
    """A limit on one metric. Without costs, the answer is the longest interval that keeps it."""


class DelayTimeProblem(Schema):
    defect_rate: Positive | None = None
    """For a whole plant: the defects that arise per unit of running time. Give this or `onset`."""
    onset: Distribution | None = None
    """For one component, which is renewed when its defect is found or it fails: the age at which that defect arises."""
    delay: Distribution
    """The time from when a defect can first be found to its failure: the P-F interval."""
    test: DelayTimeTest = DelayTimeTest()
    """How often an inspection finds a defect."""
    inspection_time: NonNegative = 0.0
    """How long an inspection stops the plant, in which nothing arises or ages (with `defect_rate` only)."""
    costs: DelayTimeCosts | None = None
    """What an inspection, a repair and a failure cost. `optimize` needs these or a target."""

    @property
    def objective(self) -> ObjectiveMetric:
        return LONGEST_INTERVAL if self.costs is None else _COST_RATE

    @model_validator(mode="after")
    def _is_a_plant_or_a_component(self) -> Self:
        if self.defect_rate is None and self.onset is None:
            detail = 'say how defects arise: add "defect_rate" for a whole plant, or "onset" for one component'
            raise fault(detail, "defect_rate")
        if self.defect_rate is not None and self.onset is not None:
            raise fault('give "defect_rate" for a whole plant or "onset" for one component: remove one', "onset")
        if self.onset is not None and self.inspection_time:
            detail = 'this applies only with "defect_rate": remove it, and count the stop in "costs.inspection"'
            raise fault(detail, "inspection_time")
        return self

    def input_warnings(self) -> list[str]:
        """A warning if a component may never be renewed, which then decides the long run."""
        if self.onset is None:
            return []
        if self.onset.to_engine().tail_index <= 1:
            return [_ONSET_MAY_NEVER_COME]
        return [_DEFECT_MAY_NEVER_FAIL] if self._may_go_uninspected and self.delay.to_engine().tail_index <= 1 else []

    @property
    def _may_go_uninspected(self) -> bool:
        return True

    def to_engine(self) -> engine.Problem:
        return engine.Problem(
            delay=self.delay.to_engine(),
            costs=None if self.costs is None else engine.Costs(**dict(self.costs)),
            defect_rate=self.defect_rate or 0.0,
            onset=None if self.onset is None else self.onset.to_engine(),
            sensitivity=self.test.sensitivity,
            inspection_time=self.inspection_time,
        )


class DelayTimeOptimizeRequest(DelayTimeProblem):
    model_config = with_example(_EXAMPLE)

    search: DelayTimeSearch = DelayTimeSearch()
    """What the interval must keep to."""

    @model_validator(mode="after")
    def _has_a_goal(self) -> Self:
        check_costs_or_target(self.costs is not None, self.search.target)
        return self

    def cost_warnings(self) -> list[str]:
        """A warning if the costs alone rule out inspection."""
        costs, search = self.costs, self.search
        if costs is None or costs.failure > costs.repair or search.target or search.max_interval:
            return []
        return nothing_to_gain("Inspecting does not pay", "a failure costs no more than a repair", "costs.failure")


class DelayTimeEvaluateRequest(DelayTimeProblem):
    model_config = with_example(_EXAMPLE | _POLICY)

    policy: DelayTimePolicy
    """How often to inspect."""

    @property
    def _may_go_uninspected(self) -> bool:
        return self.policy.interval is None


class DelayTimeSimulateRequest(Sampling, DelayTimeEvaluateRequest):
    model_config = with_example(_EXAMPLE | _POLICY)


class DelayTimeOptimum(Optimum[DelayTimePolicy, DelayTimeMetrics]):
    """The best interval. Baselines: `none`, `half_delay` (half the mean delay) and, with a target, `unconstrained`."""


class DelayTimeEvaluation(Evaluation[DelayTimePolicy, DelayTimeMetrics]):
    """What the given interval achieves."""


class DelayTimeSimulation(Simulation[DelayTimeMetrics]):
    """Averages over simulated defects."""


def optimize(request: DelayTimeOptimizeRequest, deadline: Deadline) -> DelayTimeOptimum:
    """Find the inspection interval with the lowest long-run cost, or the longest that meets a target."""
    target = request.search.target.to_engine() if request.search.target else None
    found = DelayTimeOptimum.timed(engine.optimize, request.to_engine(), target, request.search.max_interval, deadline)
    return found.with_warnings(request.input_warnings() + request.cost_warnings())


def evaluate(request: DelayTimeEvaluateRequest, deadline: Deadline) -> DelayTimeEvaluation:
    """Evaluate an inspection interval."""
    metrics = engine.evaluate(request.to_engine(), request.policy.to_engine())
    return DelayTimeEvaluation.of(request.policy, metrics, request.input_warnings())


def simulate(request: DelayTimeSimulateRequest, deadline: Deadline) -> DelayTimeSimulation:
    """Check an interval by simulating defects."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    return DelayTimeSimulation.of(estimate, request.input_warnings())
