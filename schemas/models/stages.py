"""Several stages of deterioration before a catastrophic failure, inspected at set times or on random visits."""

import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from engine.core import Deadline
from engine.models import stages as engine
from schemas.common import OBJECTIVES, Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.distributions import Distribution, check_order, check_table
from schemas.fields import NonNegative, NumberOrList, Positive, Probability, Schema, fault, with_example
from schemas.schedules import Schedule, SearchLimits
from schemas.targets import FEWEST_INSPECTIONS, Target, without_costs
from schemas.warnings import nothing_to_gain

MAX_STAGES = 20
MAX_BRANCHES = 60
MAX_LEAD_TIMES = 200
MAX_STEPS = 100
FAILED = "failed"

Name = Annotated[str, Field(strict=True, min_length=1, max_length=100)]
PerStage = Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_STAGES)]
Steps = Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_STEPS)]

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


class StagesBranch(Schema):
    """One way out of a stage."""

    to: Name
    """The name of a later stage, or "failed"."""
    probability: Probability
    """The probability of leaving this way."""
    sojourn: Distribution | None = None
    """The time spent in the stage by those who leave this way. Left out, the stage's own `sojourn`."""


class StagesStage(Schema):
    name: Name
    """Any name but "failed", used once."""
    positive_probability: Probability
    """That a test in this stage is positive: a false alarm in the first stage, a detection in the others."""
    sojourn: Distribution | None = None
    """The time spent in this stage. Not needed if every entry of `next` has its own."""
    next: Annotated[list[StagesBranch], Field(min_length=1, max_length=MAX_STAGES)] | None = None
    """Where it leads, with probabilities that sum to 1. Left out, to the following stage or else to failure."""

    @model_validator(mode="after")
    def _check_branches(self) -> Self:
        if self.name == FAILED:
            raise fault('"failed" is the end that follows the last stage: remove this stage, or rename it', "name")
        if self.next is None and self.sojourn is None:
            raise fault('say how long this stage lasts: add "sojourn", or "next" with one for each branch', "sojourn")
        for index, branch in enumerate(self.next or ()):
            if branch.sojourn is None and self.sojourn is None:
                raise fault('say how long it takes: add "sojourn" here, or to the stage', "next", index, "sojourn")
        total = sum(branch.probability for branch in self.next) if self.next else 1.0
        if abs(total - 1) > 1e-6:
            raise fault(f"the probabilities sum to {total:.12g}: make them sum to 1", "next")
        return self

    def to_engine(self, indices: dict[str, int]) -> engine.Stage:
        """The stage with its branches normalised. `indices` gives each stage's position by name."""
        exits = [(indices[each.to], each.probability, each.sojourn or self.sojourn) for each in self.next or ()]
        exits = exits or [(indices[self.name] + 1, 1.0, self.sojourn)]
        total = sum(share for _, share, _ in exits)
        branches = (engine.Branch(to, share / total, stay.to_engine()) for to, share, stay in exits if share and stay)
        return engine.Stage(self.name, self.positive_probability, tuple(branches))


class StagesCosts(Schema):
    inspection: NonNegative = 0.0
    """Of each test, scheduled or on a random visit."""
    false_alarm: NonNegative = 0.0
    """Of clearing a positive result in the sound stage."""
    failure: NonNegative = 0.0
    """Of an undetected failure by the horizon."""


class StagesProblem(Schema):
    stages: Annotated[list[StagesStage], Field(min_length=2, max_length=MAX_STAGES)]
    """In order of deterioration. The first is sound; failure follows the last, and is not listed."""
    initial: Name | None = None
    """The name of the stage entered at time 0. Left out, the first."""
    horizon: Positive | None = None
    """No inspection is made, and no failure is charged, after this age."""
    costs: StagesCosts | None = None
    """What inspections, false alarms and a failure cost."""
    lead_times: Annotated[list[NonNegative], Field(max_length=MAX_LEAD_TIMES)] | None = None
    """Where to read the distribution of lead time, in order. Left out, at 21 even steps across the hidden phase."""

    @property
    def objective(self) -> ObjectiveMetric:
        """With no search to name one, it is the cost if anything has a cost."""
        return OBJECTIVES["detection" if self.costs in (None, StagesCosts()) else "cost"]

    @property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate([*(stage.name for stage in self.stages), FAILED])}

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        names = [stage.name for stage in self.stages]
        for index, stage in enumerate(self.stages):
            if stage.name in names[:index]:
                raise fault("an earlier stage has this name: give each its own", "stages", index, "name")
            for number, branch in enumerate(stage.next or ()):
                if branch.to not in (*names[index + 1 :], FAILED):
                    detail = "this is not a later stage" if branch.to in names else "no stage has this name"
                    where = ("stages", index, "next", number, "to")
                    raise fault(f'{detail}: name one that is listed after this stage, or "failed"', *where)
        if sum(len(stage.next or [stage]) for stage in self.stages) > MAX_BRANCHES:
            raise fault(f"use at most {MAX_BRANCHES} branches in all", "stages")
        if self.initial is not None and self.initial not in names:
            raise fault('no stage has this name: write one from "stages"', "initial")
        check_order(self.lead_times or [], "lead_times")
        return self

    def _check_per_stage(self, values: object, *path: str) -> None:
        if isinstance(values, list) and len(values) != len(self.stages):
            raise fault(f"there are {len(values)} for {len(self.stages)} stages: give one each, sound first", *path)

    def to_engine(self) -> engine.Problem:
        """The engine's problem, with stages by index and an omitted horizon as infinity."""
        return engine.Problem(
            tuple(stage.to_engine(self._indices) for stage in self.stages),
            self._indices[self.initial] if self.initial else 0,
            self.horizon or math.inf,
            engine.Costs(**dict(self.costs or StagesCosts())),
            None if self.lead_times is None else tuple(self.lead_times),
        )


class StagesRateProfile(Schema):
    """How the rate of random visits changes with age, in steps."""

    times: Steps
    """The age at which each step begins; the first is 0."""
    factors: Steps
    """Multiplies the rate from each time on; the last goes on for ever."""

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        check_table(self.times, self.factors, strictly=True, noun="factor")
        return self

    def to_engine(self) -> engine.RateProfile:
        return engine.RateProfile(tuple(self.times), tuple(self.factors))


class StagesPolicy(Schedule):
    """Inspections at set times, on random visits, or both."""

    rate: NumberOrList[NonNegative, PerStage] | None = None
    """Random visits per unit time: one number, or a list with one for each stage."""
    rate_profile: StagesRateProfile | None = None
    """Scales `rate` with age."""

    @model_validator(mode="after")
    def _has_a_rate_to_scale(self) -> Self:
        if self.rate_profile is not None and self.rate is None:
            raise fault('"rate_profile" multiplies this: add it, as 1 if the factors are the rates themselves', "rate")
        return self

    def to_engine(self) -> engine.Policy:
        rate = tuple(self.rate) if isinstance(self.rate, list) else self.rate
        profile = self.rate_profile.to_engine() if self.rate_profile else None
        return engine.Policy(tuple(self.times), self.then_every, rate, profile)


class StagesLeadTimes(Schema):
    """The cumulative distribution of the lead time, which is 0 for a life with no detection."""

    times: list[float]
    """Lead times."""
    probabilities: list[float]
    """The probability that the lead time is at most each of `times`."""


class StagesMetrics(Schema):
    """Averages over all lives, detected or not, up to the horizon."""

    detection_probability: float
    """The probability of a true positive before failure."""
    detection_by_stage: dict[str, float]
    """That probability, split by the stage in which it is found."""
    failure_probability: float
    """The probability of failing undetected."""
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
    expected_cost: float | None
    """Of inspections, false alarms and failure. Null with a target and no costs."""


class StagesTarget(Target):
    metrics: ClassVar = StagesMetrics
    excluded: ClassVar = ("lead_time_distribution",)


class StagesSearch(SearchLimits):
    """Which policies to choose among, and by what measure."""

    objective: engine.Goal | None = None
    """The metric to optimise. Left out, `cost` if there are costs; else `detection` or, with a target, the fewest
    inspections."""
    target: StagesTarget | None = None
    """A limit on one metric. The answer is the best policy that keeps it."""
    form: Literal["free", "periodic", "random"] = "free"
    """`periodic` keeps one gap throughout. `random` finds a rate of visits: `inspections` is then their expected
    number, and the gap limits apply to the mean gap, 1/rate."""
    stage_factors: PerStage | None = None
    """For `random`: multiplies the rate in each stage."""
    rate_profile: StagesRateProfile | None = None
    """For `random`: multiplies the rate at each age."""

    @model_validator(mode="after")
    def _fits_the_form(self) -> Self:
        if self.form == "random" and self.step is not None:
            raise fault('random visits keep to no grid: remove this, or choose another "form"', "step")
        for name in ("stage_factors", "rate_profile"):
            if self.form != "random" and getattr(self, name) is not None:
                raise fault('this is for random visits: remove it, or set "form" to "random"', name)
        return self

    def to_rate_search(self) -> engine.RateSearch:
        return engine.RateSearch(
            self.inspections,
            1 / self.max_gap if self.max_gap else 0.0,
            1 / self.min_gap if self.min_gap else math.inf,
            tuple(self.stage_factors) if self.stage_factors else None,
            self.rate_profile.to_engine() if self.rate_profile else None,
        )


class StagesOptimizeRequest(StagesProblem):
    model_config = with_example({**_PROBLEM, "search": {"inspections": 4}})

    search: StagesSearch = StagesSearch()
    """The objective, and what the policy must satisfy."""

    @property
    def objective(self) -> ObjectiveMetric:
        return FEWEST_INSPECTIONS if self._counts_inspections else OBJECTIVES[self.goal]

    @property
    def _counts_inspections(self) -> bool:
        return self.search.target is not None and self.costs is None and self.search.objective is None

    def to_engine(self) -> engine.Problem:
        problem = super().to_engine()
        return replace(problem, costs=engine.Costs(1.0)) if self._counts_inspections else problem

    @property
    def goal(self) -> engine.Goal:
        return self.search.objective or ("cost" if self.costs or self.search.target else "detection")

    @model_validator(mode="after")
    def _has_an_answer(self) -> Self:
        search, costs = self.search, self.costs or StagesCosts()
        self._check_per_stage(search.stage_factors, "search", "stage_factors")
        if search.target is not None:
            search.target.check_among(
                "detection_by_stage", [f"detection_by_stage.{each.name}" for each in self.stages[1:]]
            )
            if self.costs is None:
                search.target.check_needs_no_costs()
        if search.objective == "cost" and self.costs is None:
            raise fault('the objective is "cost": add the costs, or choose another objective', "costs")
        if search.until_horizon and self.horizon is None:
            raise fault('"until_horizon" needs one: add it', "horizon")
        if search.inspections is not None or search.is_within_a_budget:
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
    """The inspections to evaluate."""

    @model_validator(mode="after")
    def _fits_the_problem(self) -> Self:
        self.policy.check_within(0.0, self.horizon)
        self._check_per_stage(self.policy.rate, "policy", "rate")
        return self


class StagesSimulateRequest(StagesEvaluateRequest, Sampling):
    model_config = with_example({**_PROBLEM, "policy": _POLICY, "runs": 100_000, "seed": 1})


class StagesOptimum(Optimum[StagesPolicy, StagesMetrics]):
    """The best policy, beside simple ones."""


class StagesEvaluation(Evaluation[StagesPolicy, StagesMetrics]):
    """A policy and its exact metrics."""


class StagesSimulation(Simulation[StagesMetrics]):
    """Metrics estimated from simulated lives."""


def optimize(request: StagesOptimizeRequest, deadline: Deadline) -> StagesOptimum:
    """Find the best inspection times, or the best rate of random visits."""
    problem, search, target = request.to_engine(), request.search, request.search.engine_target
    if search.form == "random" and target:
        rates = search.to_rate_search()
        found = StagesOptimum.timed(engine.optimize_rate_for_target, problem, request.goal, rates, target, deadline)
    elif search.form == "random":
        found = StagesOptimum.timed(engine.optimize_rate, problem, request.goal, search.to_rate_search(), deadline)
    else:
        constraints = search.to_constraints(search.form == "periodic")
        found = StagesOptimum.timed(engine.optimize, problem, request.goal, constraints, deadline, target)
    if target:
        return found if request.costs else without_costs(found)
    if request.goal != "cost" or problem.costs.failure > problem.costs.inspection:
        return found
    cause = "failing costs no more than being found"
    return found.with_warnings(nothing_to_gain("No inspection pays", cause, "costs.failure"))


def evaluate(request: StagesEvaluateRequest, deadline: Deadline) -> StagesEvaluation:
    """Evaluate inspections at set times, on random visits, or both."""
    metrics = engine.evaluate(request.to_engine(), request.policy.to_engine(), deadline)
    return StagesEvaluation.of(request.policy, metrics)


def simulate(request: StagesSimulateRequest, deadline: Deadline) -> StagesSimulation:
    """Check a policy by simulating lives."""
    estimate = engine.simulate(request.to_engine(), request.policy.to_engine(), request.runs, request.seed, deadline)
    return StagesSimulation.of(estimate)
