"""When to screen for a hidden phase that would surface by itself, as a tumour or a growing defect does."""

import time
from dataclasses import replace
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from engine.core import Deadline
from engine.distributions import AtRisk
from engine.models import screening as engine
from engine.models.screening.problem import NEVER
from schemas.common import (
    NOT_CONVERGED,
    OBJECTIVES,
    Baseline,
    Evaluation,
    FallibleTest,
    ObjectiveMetric,
    Optimum,
    Sampling,
    Simulation,
    Solver,
)
from schemas.distributions import Distribution, Mixture
from schemas.fields import NonNegative, Positive, Schema, Switch, fault, with_example
from schemas.history import SubjectHistory
from schemas.schedules import Schedule, Search
from schemas.targets import FEWEST_INSPECTIONS, Target, without_costs
from schemas.warnings import fixed_lifetime_risk, nothing_to_gain, single_onset

_EXAMPLE = {
    "onset": {"type": "lognormal", "mu": 4.1, "sigma": 0.25, "lifetime_risk": 0.15},
    "sojourn": {"type": "exponential", "mean": 4},
    "test": {"sensitivity": 0.8, "specificity": 0.93},
    "costs": {"inspection": 120, "false_alarm": 900, "detected": 20000, "surfaced": 90000},
    "start": 50,
    "horizon": 80,
}
_EXAMPLE_POLICY = {"times": [50], "then_every": 2}
_EXAMPLE_GROUPS = {
    "onset": {
        "type": "mixture",
        "components": [
            {"weight": 0.1, "distribution": {"type": "weibull", "shape": 4, "scale": 55}},
            {"weight": 0.9, "distribution": {"type": "weibull", "shape": 6, "scale": 110}},
        ],
    },
    "sojourn": {"type": "exponential", "mean": 4},
    "test": {"sensitivity": 0.8},
    "start": 30,
    "horizon": 80,
    "search": {"objective": "detection", "inspections": 8},
}


class ScreeningCosts(Schema):
    """In any one currency."""

    inspection: NonNegative = 0.0
    """The cost of one test."""
    false_alarm: NonNegative = 0.0
    """The cost of following up a false alarm."""
    detected: NonNegative = 0.0
    """The cost of a case that a test finds."""
    surfaced: NonNegative = 0.0
    """The cost of a case that surfaces by itself."""
    delay: NonNegative = 0.0
    """The cost of each unit of time that a case spends hidden."""


class ScreeningMetrics(Schema):
    """From the start to the horizon, averaged over everyone, affected or not."""

    detection_probability: float
    """That a test finds it."""
    surfaced_probability: float
    """That it surfaces by itself."""
    expected_delay: float
    """Time spent hidden."""
    expected_resolved_delay: float
    """The same, counting only cases found or surfaced by the horizon."""
    expected_lead_time: float | None
    """From detection until it would have surfaced or the subject left, even past the horizon; null if infinite."""
    overdiagnosis_probability: float
    """That it is found, though the subject would have left before it surfaced."""
    expected_inspections: float
    expected_false_alarms: float
    expected_cost: float | None
    """Null with a target and no costs."""


class ScreeningTarget(Target):
    metrics: ClassVar = ScreeningMetrics


class ScreeningSearch(Search):
    """What to aim for, and which schedules to choose among."""

    objective: Literal["delay", "resolved_delay", "detection", "lead_time", "cost"] | None = None
    """Left out: `cost` when there are costs; else `delay` or, with a target, the fewest inspections."""
    target: ScreeningTarget | None = None
    """A limit on one metric. The answer is the best schedule that keeps it."""
    last_at_horizon: Switch = False
    """The last inspection, still fallible, is at the horizon."""


class _ScreeningFields(Schema):
    onset: Distribution
    """The age at which the hidden phase begins."""
    sojourn: Distribution | None = None
    """How long it stays hidden if no test finds it. Left out, it never surfaces."""
    test: FallibleTest = FallibleTest()
    costs: ScreeningCosts = ScreeningCosts()
    horizon: Positive
    """The age at which the programme ends."""
    competing_risk: Distribution | None = None
    """The age of leaving for another cause, after which nothing counts."""
    discount_rate: NonNegative = 0.0
    """Continuous, per unit time. It applies to costs only, back to the start."""


class ScreeningProblem(SubjectHistory, _ScreeningFields):
    @property
    def objective(self) -> ObjectiveMetric:
        """With no search to name one, it is the cost if anything has a cost."""
        return OBJECTIVES["detection" if self.costs == ScreeningCosts() else "cost"]

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        self.check_horizon(self.horizon)
        return self

    def input_warnings(self) -> list[str]:
        """Warnings about inputs that are valid, but probably not what was meant."""
        warnings = single_onset(self.onset, self.horizon)
        if self.onset.hazard_ratio != 1 and self.onset.lifetime_risk < 1:
            warnings.append(fixed_lifetime_risk("The onset's"))
        if self.discount_rate * (self.horizon - self.start) >= 20:
            warnings.append(
                'At this "discount_rate" almost nothing after the start counts: 3% per unit time is written 0.03.'
            )
        return warnings

    def to_engine(self) -> engine.Problem:
        """The engine's problem, in which an omitted sojourn or competing risk never ends."""
        return engine.Problem(
            self.onset.to_engine(),
            self.horizon,
            self.sojourn.to_engine() if self.sojourn else NEVER,
            self.test.sensitivity,
            self.test.specificity,
            self.to_record(),
            self.competing_risk.to_engine() if self.competing_risk else NEVER,
            self.discount_rate,
            engine.Costs(**dict(self.costs)),
        )


class ScreeningOptimize(ScreeningProblem):
    model_config = with_example(_EXAMPLE)

    search: ScreeningSearch = Field(default_factory=ScreeningSearch)

    @property
    def objective(self) -> ObjectiveMetric:
        return FEWEST_INSPECTIONS if self._counts_inspections else OBJECTIVES[self.goal]

    @property
    def lacks_costs(self) -> bool:
        """Whether its cost metrics are null. Without a target they are 0."""
        return self.search.target is not None and self.costs == ScreeningCosts()

    @property
    def _counts_inspections(self) -> bool:
        return self.lacks_costs and self.search.objective is None

    def to_engine(self) -> engine.Problem:
        problem = super().to_engine()
        return replace(problem, costs=engine.Costs(1.0), discount_rate=0.0) if self._counts_inspections else problem

    @property
    def goal(self) -> engine.Goal:
        """`search.objective`, or its default."""
        return self.search.objective or (
            "delay" if self.costs == ScreeningCosts() and not self.search.target else "cost"
        )

    def cost_warnings(self, inspections: int) -> list[str]:
        """Warnings that the costs make screening pointless, given the number of inspections in the optimum."""
        costs = self.costs
        if self.goal != "cost" or self.search.target or costs.delay or inspections > self.search.last_at_horizon:
            return []
        if self.sojourn is None:
            return nothing_to_gain(
                "No test pays", "a case never surfaces and costs nothing while hidden", "costs.delay"
            )
        cause = "a case that surfaces costs no more than one that is found"
        return nothing_to_gain("No test pays", cause, "costs.surfaced") if costs.surfaced <= costs.detected else []

    @model_validator(mode="after")
    def _has_an_answer(self) -> Self:
        if self.search.target and self.lacks_costs:
            self.search.target.check_needs_no_costs()
        if self.search.objective == "cost" and self.costs == ScreeningCosts():
            raise fault('the objective "cost" needs costs: add them, or choose another objective', "costs")
        if self.goal != "cost" and self.search.inspections is None and not self.search.is_within_a_budget:
            detail = f'for the objective "{self.goal}" more tests are always better: give their number, or add costs'
            raise fault(detail, "search", "inspections")
        return self


class ScreeningGroups(ScreeningOptimize):
    model_config = with_example(_EXAMPLE_GROUPS)

    @model_validator(mode="after")
    def _has_groups(self) -> Self:
        if not isinstance(self.onset, Mixture):
            raise fault('the groups are the components of the onset: give it the type "mixture"', "onset", "type")
        for name, neutral in (("relative_risk", 1), ("hazard_ratio", 1), ("upper", None)):
            if getattr(self.onset, name) != neutral:
                raise fault("on the whole mixture this belongs to no group: set it on each component", "onset", name)
        return self


class ScreeningEvaluate(ScreeningProblem):
    model_config = with_example({**_EXAMPLE, "policy": _EXAMPLE_POLICY})

    policy: Schedule

    @model_validator(mode="after")
    def _policy_fits(self) -> Self:
        self.policy.check_within(self.start, self.horizon)
        return self


class ScreeningSimulate(Sampling, ScreeningEvaluate):
    model_config = with_example({**_EXAMPLE, "policy": _EXAMPLE_POLICY, "runs": 100_000, "seed": 1})


class ScreeningOptimum(Optimum[Schedule, ScreeningMetrics]):
    pass


class ScreeningEvaluation(Evaluation[Schedule, ScreeningMetrics]):
    pass


class ScreeningSimulation(Simulation[ScreeningMetrics]):
    pass


class ScreeningGroup(Schema):
    weight: float
    shared: Baseline[Schedule, ScreeningMetrics]
    """The whole population's best schedule, evaluated for this group."""
    tailored: Baseline[Schedule, ScreeningMetrics]
    """This group's own best schedule."""


class ScreeningComparison(Schema):
    benefit: float | None
    """Σ weight·shared/tailored of the objective, inverted for a maximised one: 1 means no gain. Null if infinite."""
    groups: list[ScreeningGroup]
    population: Baseline[Schedule, ScreeningMetrics]
    """The shared schedule, evaluated for everyone."""
    solver: Solver
    warnings: list[str]


def optimize(request: ScreeningOptimize, deadline: Deadline) -> ScreeningOptimum:
    """Find the best screening schedule."""
    problem, goal, search = request.to_engine(), request.goal, request.search
    found = ScreeningOptimum.timed(
        engine.optimize, problem, goal, search.last_at_horizon, search.to_engine(), deadline, search.engine_target
    )
    found = without_costs(found) if request.lacks_costs else found
    return found.with_warnings(request.input_warnings() + request.cost_warnings(len(found.policy.times)))


def evaluate(request: ScreeningEvaluate, deadline: Deadline) -> ScreeningEvaluation:
    """Evaluate a given screening schedule."""
    metrics = engine.evaluate(request.to_engine(), request.policy.to_engine(), deadline)
    return ScreeningEvaluation.of(request.policy, metrics, request.input_warnings())


def simulate(request: ScreeningSimulate, deadline: Deadline) -> ScreeningSimulation:
    """Check a screening schedule by Monte Carlo."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    return ScreeningSimulation.of(estimate, request.input_warnings())


def groups(request: ScreeningGroups, deadline: Deadline) -> ScreeningComparison:
    """Measure the gain from giving each risk group a schedule of its own."""
    began, goal, search, mixture = time.perf_counter(), request.goal, request.search, request.onset
    assert isinstance(mixture, Mixture)
    onsets = [(part.weight, part.distribution.to_engine()) for part in mixture.components]
    if mixture.lifetime_risk < 1:
        onsets = [(weight, AtRisk(each, mixture.lifetime_risk)) for weight, each in onsets]
    problem = request.to_engine()
    found = engine.compare_groups(
        problem, onsets, goal, search.last_at_horizon, search.to_engine(), deadline, search.engine_target
    )
    solver = Solver(converged=found.converged, method=found.method, seconds=time.perf_counter() - began)
    warnings = request.input_warnings() + request.cost_warnings(len(found.population.policy.times))
    warnings += [] if found.converged else [NOT_CONVERGED]
    comparison = ScreeningComparison(
        benefit=found.benefit, groups=found.groups, population=found.population, solver=solver, warnings=warnings
    )
    return without_costs(comparison) if request.lacks_costs else comparison
