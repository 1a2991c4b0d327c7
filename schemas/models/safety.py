"""Which proof-test intervals keep a safety function within its target."""

import re
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, Field, model_validator

from engine.core import Deadline
from engine.models import safety as engine
from engine.models.safety.problem import MAX_REPEATS, RATE_METRICS, SIL_LIMITS
from engine.models.safety.simplified import has_equation
from schemas.common import Evaluation, ObjectiveMetric, Optimum, Sampling, Simulation
from schemas.fields import Label, NonNegative, Positive, Probability, Schema, fault, with_example
from schemas.targets import LONGEST_INTERVAL, METRIC_PATH, Target

MAX_TESTS = 6
MAX_SUBSYSTEMS = 30
MAX_CHANNELS = 100
MAX_STEPS = 10_000_000  # in the longest interval
MAX_HAZARD = 1e6  # a rate times the mission

_MANY_FAILURES = 10  # of one channel in a mission: few real devices have more
_LEAST_COST = ObjectiveMetric("cost_rate", "minimize", "the cost of testing per unit time")
_LOWEST_PFD = ObjectiveMetric("pfd", "minimize", "the average probability of failure on demand")
_NEEDS_TARGET = 'this field is required: add a "target" under "search", such as {"metric": "sil", "at_least": 2}'

_EXAMPLE: dict[str, Any] = {
    "mission": 131400,
    "tests": [{"name": "partial stroke", "cost": 250}, {"name": "proof test", "cost": 8000}],
    "subsystems": [
        {
            "name": "transmitters",
            "vote": "2oo3",
            "rate": 4e-7,
            "detected_rate": 2e-6,
            "common_cause": 0.05,
            "repair_time": 8,
            "coverage": {"proof test": 0.95},
        },
        {"name": "logic solver", "vote": "1oo1", "rate": 1e-8, "coverage": {"proof test": 0.99}},
        {
            "name": "valves",
            "vote": "1oo2",
            "rate": 1.8e-6,
            "common_cause": 0.05,
            "repair_time": 24,
            "coverage": {"partial stroke": 0.6, "proof test": 0.96},
        },
    ],
}
_SEARCH = {"search": {"target": {"metric": "sil", "at_least": 3}, "step": 730}}
_POLICY = {"policy": {"intervals": {"partial stroke": 2190, "proof test": 17520}}}


def _as_vote(vote: str) -> str:
    found = re.fullmatch(r"([0-9]{1,4})oo([0-9]{1,4})", vote.strip().lower())
    if found is None:
        raise fault('write how many channels must work out of how many there are, such as "1oo2" or "2oo3"')
    needed, channels = map(int, found.groups())
    if not needed or not channels:
        raise fault('at least one channel must work: write a vote such as "1oo2"')
    if needed > channels:
        raise fault(f'this needs {needed} working channels out of {channels}: did you mean "{channels}oo{needed}"?')
    if channels > MAX_CHANNELS:
        raise fault(f"{channels} channels are over the limit: write at most {MAX_CHANNELS}")
    return f"{needed}oo{channels}"


class SafetyTest(Schema):
    name: Label
    """Such as "proof test" or "partial stroke"."""
    cost: NonNegative | None = None
    """Of making it once, on all channels. Give it for every test or for none."""


class SafetySubsystem(Schema):
    name: Label
    """Such as "sensors" or "valves"."""
    vote: Annotated[str, Field(strict=True, max_length=20), AfterValidator(_as_vote)]
    """MooN: M of its N channels must work, as in "1oo1", "1oo2" or "2oo3"."""
    rate: NonNegative
    """Dangerous undetected failures of one channel per unit time (λDU). 1 FIT is 1e-9 an hour."""
    detected_rate: NonNegative = 0.0
    """Dangerous failures of one channel that its diagnostics detect at once (λDD)."""
    common_cause: Probability = 0.0
    """The share of undetected failures that strike all channels together (β)."""
    detected_common_cause: Probability | None = None
    """The same share of detected failures. Left out: half of `common_cause`."""
    repair_time: NonNegative = 0.0
    """The mean time to restore a channel, for which it stays down."""
    coverage: dict[Label, Probability] = Field(default_factory=dict, max_length=10 * MAX_TESTS)
    """By test: the share of undetected failures that it reveals. It misses the rest every time. Left out: 0."""

    def to_engine(self, tests: tuple[str, ...]) -> engine.Subsystem:
        needed, channels = map(int, self.vote.split("oo"))
        detected = self.common_cause / 2 if self.detected_common_cause is None else self.detected_common_cause
        rates, coverage = (self.rate, self.detected_rate), tuple(self.coverage.get(name, 0.0) for name in tests)
        return engine.Subsystem(
            self.name, needed, channels, *rates, self.common_cause, detected, self.repair_time, coverage
        )


class SafetyPolicy(Schema):
    intervals: dict[Label, Positive] = Field(max_length=10 * MAX_TESTS)
    """By test: it is made at each multiple of this, on all channels at once."""


class SafetySubsystemMetrics(Schema):
    name: str
    pfd: float
    """The mean, over the mission, of the chance that too few of its channels work."""
    simplified_pfd: float | None
    """By the simplified equations of IEC 61508-6; null with several tests, or a vote that they do not cover."""


class SafetyMetrics(Schema):
    pfd: float
    """The probability of failure on demand, averaged over the mission (PFDavg)."""
    sil: int | None
    """The safety integrity level in whose band that lies, from 0 to 4; null only as a standard error."""
    risk_reduction_factor: float | None
    """1 divided by the PFD; null if that is 0."""
    simplified_pfd: float | None
    """The sum of the subsystems' PFDs by the simplified equations of IEC 61508-6; null if one of them has none."""
    cost_rate: float | None
    """The cost of testing per unit time; null without costs."""
    inspection_rate: float
    """The number of tests, of all kinds, per unit time."""
    subsystems: list[SafetySubsystemMetrics]
    """In the order given."""


class SafetyTarget(Target):
    """A limit that the answer must keep. `at_most` on a rate of cost or tests is a budget, and gives the lowest PFD."""

    metrics: ClassVar = SafetyMetrics

    @model_validator(mode="after")
    def _is_a_level(self) -> Self:
        if self.metric == "sil" and not 0 <= self.limit <= len(SIL_LIMITS):
            raise fault(f"there is no SIL {self.limit:.12g}: write a level from 0 to {len(SIL_LIMITS)}", self.side)
        return self


class SafetySearch(Schema):
    target: SafetyTarget | None = None
    """What the intervals must achieve. It is required."""
    step: Positive | None = None
    """Every interval is a multiple of this, such as 730 hours for whole months. Left out: any length."""
    max_interval: Positive | None = None
    """The longest interval allowed. Left out: the mission."""


def _listed(names: list[str] | tuple[str, ...]) -> str:
    return ", ".join(f'"{name}"' for name in names)


class SafetyProblem(Schema):
    tests: Annotated[list[SafetyTest], Field(min_length=1, max_length=MAX_TESTS)]
    """The kinds of test."""
    mission: Positive
    """The time until everything is renewed."""
    subsystems: Annotated[list[SafetySubsystem], Field(min_length=1, max_length=MAX_SUBSYSTEMS)]
    """In series: the function fails if any one does."""

    @property
    def objective(self) -> ObjectiveMetric:
        return _LOWEST_PFD

    @property
    def test_names(self) -> tuple[str, ...]:
        return tuple(test.name for test in self.tests)

    def least_thorough_test(self) -> str | None:
        """The test that reveals nothing that any other misses, if there is one."""
        problem, tests = self.to_engine(), range(len(self.tests))
        weakest = (test for test in tests if all(problem.reveals_all_of(other, test) for other in tests))
        return next((problem.tests[test] for test in weakest), None)

    def check_test(self, name: str, *path: str | int) -> None:
        """For a validator: `name`, which is at `path`, must be that of a test."""
        if name not in self.test_names:
            raise fault(
                f'there is no test "{name}": write one of {_listed(self.test_names)}, or add it to "tests"', *path
            )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for field in ("tests", "subsystems"):
            names = [each.name for each in getattr(self, field)]
            for index, name in enumerate(names):
                if name in names[:index]:
                    raise fault(f'"{name}" is used twice: give each a name of its own', field, index, "name")
        costs = [test.cost for test in self.tests]
        if 0 < costs.count(None) < len(costs):
            raise fault(
                'another test has a cost: add "cost" here, or leave all out', "tests", costs.index(None), "cost"
            )
        for index, subsystem in enumerate(self.subsystems):
            for name in subsystem.coverage:
                self.check_test(name, "subsystems", index, "coverage", name)
            for field in ("rate", "detected_rate"):
                if (rate := getattr(subsystem, field)) * max(self.mission, subsystem.repair_time) > MAX_HAZARD:
                    cure = f"give it per unit of the mission's time, so {rate:.6g} FIT as {rate * 1e-9:.6g} an hour"
                    raise fault(
                        f"this is over {MAX_HAZARD:,.0f} failures in a mission: {cure}", "subsystems", index, field
                    )
        return self

    def check_interval(self, interval: float, *path: str | int) -> None:
        """For a validator: the interval at `path` must not make too many tests."""
        if interval < (shortest := self.mission / MAX_REPEATS) * (1 - 1e-9):
            detail = f"this makes over {MAX_REPEATS} tests in a mission, the limit: write at least {shortest:.12g}"
            raise fault(f'{detail}, in the unit of "mission"', *path)

    def input_warnings(self) -> list[str]:
        """Warnings about input that is valid, but likely to be a mistake or to flatter the answer."""
        warnings = [
            f'The test "{name}" reveals nothing: give it a "coverage" in a subsystem, or remove it.'
            for name in self.test_names
            if not any(each.coverage.get(name) for each in self.subsystems)
        ]
        for given, each in zip(self.subsystems, self.to_engine().subsystems, strict=True):
            if not given.coverage:
                warnings.append(f'"{each.name}" has no "coverage", so no test reveals its failures.')
            if each.failures_to_defeat > 1 and not each.common_cause:
                warnings.append(
                    f'"{each.name}" has redundant channels and no "common_cause". That is rarely true, and common '
                    "causes are usually most of such a subsystem's PFD."
                )
            if each.detected_rate and not each.repair_time:
                warnings.append(f'"{each.name}" has no "repair_time", so its "detected_rate" counts for nothing.')
            if each.rate * self.mission > _MANY_FAILURES:
                warnings.append(
                    f'A channel of "{each.name}" fails {each.rate * self.mission:,.0f} times in a mission: check that '
                    '"rate" and "mission" have the same unit of time.'
                )
        return warnings

    def to_engine(self) -> engine.Problem:
        costs = tuple(test.cost for test in self.tests if test.cost is not None)
        subsystems = tuple(each.to_engine(self.test_names) for each in self.subsystems)
        return engine.Problem(self.test_names, costs or None, self.mission, subsystems)


class SafetyOptimizeRequest(SafetyProblem):
    model_config = with_example(_EXAMPLE | _SEARCH)

    search: SafetySearch = SafetySearch()
    """The target, and which intervals to choose among."""

    @property
    def objective(self) -> ObjectiveMetric:
        target = self.search.target
        if target is not None and target.metric in RATE_METRICS and target.at_most is not None:
            return _LOWEST_PFD
        return LONGEST_INTERVAL if self.tests[0].cost is None else _LEAST_COST

    @model_validator(mode="after")
    def _can_be_searched(self) -> Self:
        target, step, longest = self.search.target, self.search.step, self.search.max_interval or self.mission
        if target is None:
            raise fault(_NEEDS_TARGET, "search", "target")
        self._check_metric(target)
        self.check_interval(longest, "search", "max_interval")
        if step is not None and step > longest * (1 + 1e-9):
            raise fault(f"this is above the longest interval: write at most {longest:.12g}", "search", "step")
        if step is not None and longest / step > MAX_STEPS:
            detail = f"the longest interval is over {MAX_STEPS} steps, the limit: raise this, or leave it out"
            raise fault(detail, "search", "step")
        return self

    def _check_metric(self, target: SafetyTarget) -> None:
        subsystems = self.to_engine().subsystems
        names = [f"subsystems.{index}.{pfd}" for pfd in ("pfd", "simplified_pfd") for index in range(len(subsystems))]
        target.check_among("subsystems.", names)
        if target.metric == "cost_rate" and self.tests[0].cost is None:
            raise fault('without costs this is null: give each test a "cost", or name another metric', *METRIC_PATH)
        for index, each in enumerate(subsystems):
            if target.metric in ("simplified_pfd", f"subsystems.{index}.simplified_pfd") and not has_equation(each):
                cause = f'"{each.name}" has several tests, or a vote that the simplified equations do not cover'
                raise fault(f'this is null, since {cause}: write "pfd"', *METRIC_PATH)

    def cost_warnings(self) -> list[str]:
        """A warning for each test that costs nothing while others do."""
        free = [test.name for test in self.tests if test.cost == 0] if any(test.cost for test in self.tests) else []
        return [f'The test "{name}" costs nothing, so it is made as often as that spares other tests.' for name in free]

    def search_to_engine(self) -> engine.Search:
        """The engine's form of `search`."""
        assert self.search.target is not None
        return engine.Search(self.search.target.to_engine(), self.search.max_interval or self.mission, self.search.step)


class SafetyEvaluateRequest(SafetyProblem):
    model_config = with_example(_EXAMPLE | _POLICY)

    policy: SafetyPolicy
    """How often each test is made."""

    @model_validator(mode="after")
    def _has_each_interval(self) -> Self:
        for name, interval in self.policy.intervals.items():
            self.check_test(name, "policy", "intervals", name)
            self.check_interval(interval, "policy", "intervals", name)
        for name in self.test_names:
            if name not in self.policy.intervals:
                detail = f'the test "{name}" needs an interval: add it, or the mission if it is never made'
                raise fault(detail, "policy", "intervals", name)
        return self


class SafetySimulateRequest(Sampling, SafetyEvaluateRequest):
    model_config = with_example(_EXAMPLE | _POLICY)


class SafetyOptimum(Optimum[SafetyPolicy, SafetyMetrics]):
    """The best intervals that meet the target. The baseline `unconstrained` ignores it."""


class SafetyEvaluation(Evaluation[SafetyPolicy, SafetyMetrics]):
    """What the given intervals achieve."""


class SafetySimulation(Simulation[SafetyMetrics]):
    """Averages over simulated missions."""


def optimize(request: SafetyOptimizeRequest, deadline: Deadline) -> SafetyOptimum:
    """Find the cheapest test intervals that meet a target, such as a SIL."""
    found = SafetyOptimum.timed(engine.optimize, request.to_engine(), request.search_to_engine(), deadline)
    return found.with_warnings(request.input_warnings() + request.cost_warnings())


def evaluate(request: SafetyEvaluateRequest, deadline: Deadline) -> SafetyEvaluation:
    """Find the average probability of failure on demand with given test intervals."""
    metrics = engine.evaluate(request.to_engine(), engine.Policy(request.policy.intervals), deadline)
    return SafetyEvaluation.of(request.policy, metrics, request.input_warnings())


def simulate(request: SafetySimulateRequest, deadline: Deadline) -> SafetySimulation:
    """Check test intervals by simulating the failures of channels and their common causes."""
    policy = engine.Policy(request.policy.intervals)
    estimate = engine.simulate(request.to_engine(), policy, request.runs, request.seed, deadline)
    return SafetySimulation.of(estimate, request.input_warnings())
