"""At what age to replace a unit, and how often to proof-test it if its failures are hidden."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from engine import core
from engine.core import Deadline, Refusal
from engine.models import replacement as engine
from engine.models.replacement.problem import MIN_TIME
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import Distribution
from schemas.fields import (
    SMALLEST,
    NonNegative,
    Positive,
    PositiveProbability,
    Probability,
    Schema,
    fault,
    with_example,
)
from schemas.targets import LONGEST_INTERVAL, METRIC_PATH, Target, check_costs_or_target
from schemas.warnings import nothing_to_gain

_EXAMPLE: dict[str, Any] = {
    "lifetime": {"type": "weibull", "shape": 2.5, "scale": 1000},
    "costs": {"planned": 200, "unplanned": 1500},
}
_POLICY = {"policy": {"age": 400}}
_ONLY_IF_HIDDEN = 'this applies only when failures are hidden: add "failures": "hidden", or remove it'
_MULTIPLE_TOLERANCE = 1e-6  # relative: lets an age be a multiple of an interval that was rounded for display
_MAX_REPAIRS = 1e100  # in a simulated cycle, so that their variance is finite
_MAX_DISCOUNTING = 10  # discount rate × median life, above which the rate is likely to be in the wrong unit
_HEAVY_DISCOUNT = (
    'At this "discount_rate" almost nothing counts by the time that most units fail. It is per unit of the '
    "lifetime's time: 5% a year is 0.05 if times are in years, and 0.000137 if they are in days."
)
_LOWEST_COST = ObjectiveMetric("cost_rate", "minimize", "the cost per unit time")
_HIGHEST_AGE = ObjectiveMetric("expected_cycle", "maximize", "the mean time between replacements")

# Wider than the inputs' range, so that whatever `optimize` returns can be sent back.
Duration = Annotated[float, Field(strict=True, gt=0, le=1e300)]


class ReplacementTest(Schema):
    specificity: Probability = 1.0
    """The chance that an inspection passes a working unit."""
    sensitivity: PositiveProbability = 1.0
    """The chance that an inspection finds a failed unit, anew each time. For a proof test's coverage, use `safety`."""


class ReplacementCosts(Schema):
    planned: NonNegative | None = None
    """Replacing a unit because of its age. Left out, there is no age replacement."""
    unplanned: NonNegative
    """Replacing a unit after a failure or a false alarm (the whole cost, not the extra), or one minimal repair."""
    inspection: NonNegative = 0.0
    """One inspection (hidden failures only)."""
    downtime: NonNegative = 0.0
    """Per unit time that the unit lies failed (hidden failures only)."""


class ReplacementPolicy(Schema):
    age: Duration | None = None
    """The age of planned replacement, a multiple of the interval if there is one; null is never."""
    interval: Duration | None = None
    """The time between inspections (hidden failures only); null is no inspection."""

    def to_engine(self) -> engine.Policy:
        return engine.Policy(self.age, self.interval)


class ReplacementMetrics(Schema):
    cost_rate: float | None
    """The long-run cost per unit time, or the level rate with the same present value; null without costs."""
    expected_cycle: float | None
    """The mean time between replacements; null if it is infinite."""
    availability: float
    """The long-run share of time for which the unit works."""
    failure_rate: float | None = None
    """The long-run number of failures per unit time; null if it is infinite."""
    inspection_rate: float | None = None
    """The long-run number of inspections per unit time."""
    present_value: float | None = Field(default=None, exclude_if=lambda value: value is None)
    """All future costs, discounted to when a new unit goes in. Given with a discount rate and costs."""


class ReplacementTarget(Target):
    """A limit that the answer must keep. Give `at_most` or `at_least`."""

    metrics: ClassVar = ReplacementMetrics


class ReplacementSearch(Schema):
    interval: Positive | None = None
    """Fixes the time between inspections (hidden failures only). Left out, it is optimised too."""
    max_interval: Positive | None = None
    """A legal limit on the time between inspections or, with evident failures, on the age."""
    target: ReplacementTarget | None = None
    """A limit on one metric. With it, costs may be left out: the answer is then the longest interval, or age."""

    def limits(self) -> tuple[float, core.Target | None]:
        """`max_interval` and `target` in the engine's terms."""
        return self.max_interval or math.inf, self.target.to_engine() if self.target else None


class ReplacementProblem(Schema):
    lifetime: Distribution
    """The age at which a unit fails."""
    failures: Literal["evident", "hidden"] = "evident"
    """Whether a failure is noticed at once, or only by an inspection."""
    repair: Literal["renewal", "minimal"] = "renewal"
    """Whether a failed unit is replaced by a new one, or mended to as bad as old (evident failures only)."""
    test: ReplacementTest = ReplacementTest()
    """How often an inspection is right (hidden failures only)."""
    costs: ReplacementCosts | None = None
    """What replacing, inspecting and lying failed cost. To optimise without them, give a target."""
    discount_rate: NonNegative = 0.0
    """The continuous rate at which later costs count less, per unit of the lifetime's time."""

    @property
    def objective(self) -> ObjectiveMetric:
        """The metric by which a policy is judged."""
        if self.costs is not None:
            return _LOWEST_COST
        return LONGEST_INTERVAL if self.failures == "hidden" else _HIGHEST_AGE

    @model_validator(mode="after")
    def _ignores_no_field(self) -> Self:
        if self.failures == "evident":
            if self.costs and (self.costs.inspection or self.costs.downtime):
                raise fault(_ONLY_IF_HIDDEN, "costs", "inspection" if self.costs.inspection else "downtime")
            if self.test.specificity < 1 or self.test.sensitivity < 1:
                raise fault(_ONLY_IF_HIDDEN, "test", "specificity" if self.test.specificity < 1 else "sensitivity")
        elif self.repair == "minimal":
            raise fault('minimal repair is for evident failures only: remove this, or "failures"', "repair")
        if 0 < self.discount_rate < SMALLEST:
            raise fault(f"this is too small: write 0, or at least {SMALLEST:g}", "discount_rate")
        return self

    def to_engine(self) -> engine.Problem:
        hidden, is_minimal, given = self.failures == "hidden", self.repair == "minimal", self.costs
        return engine.Problem(
            self.lifetime.to_engine(),
            engine.Costs(**vars(given)) if given else engine.Costs.counting(hidden, is_minimal),
            hidden,
            self.test.specificity,
            self.test.sensitivity,
            self.discount_rate if given else 0.0,
            is_minimal,
            given is not None,
        )

    def discount_warnings(self) -> list[str]:
        """A warning if the discount rate looks like a percentage, or like one for a longer unit of time."""
        if not (self.discount_rate and self.costs):
            return []
        with np.errstate(all="ignore"):
            lifetime = self.lifetime.to_engine()
            failed, ever = lifetime.cdf(np.array([_MAX_DISCOUNTING / self.discount_rate, np.inf]))
        return [_HEAVY_DISCOUNT] if failed < ever / 2 else []


class ReplacementOptimizeRequest(ReplacementProblem):
    model_config = with_example(_EXAMPLE)

    search: ReplacementSearch = ReplacementSearch()
    """Which policies to choose among."""

    def cost_warnings(self) -> list[str]:
        """A warning if the costs alone rule out a planned replacement, and any about the discount rate."""
        answer, costs, search = "No planned replacement pays", self.costs, self.search
        found = self.discount_warnings()
        if self.failures == "hidden" or costs is None:
            return found  # the engine warns of a downtime that costs nothing
        if costs.planned is None:
            return found + nothing_to_gain(answer, "it was given no cost, which rules it out", "costs.planned")
        if search.target or search.max_interval:
            return found
        if self.repair == "minimal":
            return found + ([] if costs.unplanned else nothing_to_gain(answer, "repairs are free", "costs.unplanned"))
        cause = "a failure costs no more than a planned replacement"
        return found + (nothing_to_gain(answer, cause, "costs.unplanned") if costs.unplanned <= costs.planned else [])

    @model_validator(mode="after")
    def _can_be_searched(self) -> Self:
        search, is_evident = self.search, self.failures == "evident"
        check_costs_or_target(self.costs is not None, search.target)
        if is_evident and search.max_interval and self.costs and self.costs.planned is None:
            detail = 'a limit on the age means replacing at an age: add its cost, or remove "max_interval"'
            raise fault(detail, "costs", "planned")
        if is_evident and search.interval is not None:
            raise fault(_ONLY_IF_HIDDEN, "search", "interval")
        if search.interval and search.max_interval and search.interval > search.max_interval:
            raise fault(f'this is above "max_interval": write at most {search.max_interval:.12g}', "search", "interval")
        if search.target and search.target.metric == "present_value" and not self.discount_rate:
            detail = 'without discounting this is null: add "discount_rate", or name another metric'
            raise fault(detail, *METRIC_PATH)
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
        if age is not None and self.costs and self.costs.planned is None:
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
    """The best policy. Baselines, where they are allowed: `run_to_failure` and, for a free interval, `no_inspection`
    and `none`. With a target also `unconstrained`."""


class ReplacementEvaluation(Evaluation[ReplacementPolicy, ReplacementMetrics]):
    """What the given policy costs."""


class ReplacementSimulation(Simulation[ReplacementMetrics]):
    """Averages over simulated replacement cycles."""


def optimize(request: ReplacementOptimizeRequest, deadline: Deadline) -> ReplacementOptimum:
    """Find the replacement age and inspection interval with the lowest long-run cost."""
    search = request.search
    found = ReplacementOptimum.timed(engine.optimize, request.to_engine(), search.interval, deadline, *search.limits())
    return found.with_warnings(request.cost_warnings())


def evaluate(request: ReplacementEvaluateRequest, deadline: Deadline) -> ReplacementEvaluation:
    """Evaluate a replacement age and inspection interval."""
    problem, policy = request.to_engine(), request.policy.to_engine()
    return ReplacementEvaluation.of(request.policy, _finite_metrics(problem, policy), request.discount_warnings())


def simulate(request: ReplacementSimulateRequest, deadline: Deadline) -> ReplacementSimulation:
    """Check a policy by simulating replacement cycles."""
    problem, policy = request.to_engine(), request.policy.to_engine()
    if problem.minimal_repair:
        _finite_metrics(problem, policy)
        if policy.age and -problem.lifetime.log_survival_at(math.nextafter(policy.age, 0)) > _MAX_REPAIRS:
            raise Refusal("/policy/age", f"over {_MAX_REPAIRS:g} failures come before this age, the limit: lower it")
    estimate = engine.simulate(problem, policy, request.runs, request.seed, deadline)
    return ReplacementSimulation.of(estimate, request.discount_warnings())


def _finite_metrics(problem: engine.Problem, policy: engine.Policy) -> engine.Metrics:
    metrics = engine.evaluate(problem, policy)
    if problem.minimal_repair and math.inf in (metrics.cost_rate, metrics.present_value):
        end = problem.lifetime.end
        cure = f"an age below {end:.12g}" if end < math.inf else "a lower age" if policy.age else "an age"
        raise Refusal(
            "/policy/age", f"a unit that is mended for so long fails so often that the cost is infinite: give {cure}"
        )
    return metrics
