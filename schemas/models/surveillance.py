"""When to look again, given grades that change over time and may have been misread."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from engine.core import Deadline
from engine.models import surveillance as engine
from schemas.common import Evaluation, Sampling, Simulation
from schemas.fields import Label, NonNegative, Positive, Probability, Schema, fault, with_example
from schemas.findings import MAX_FINDINGS, RISK, NextInspectionPolicy, RiskOptimum, RiskRule, age_now

MAX_STATES = 30

_SUM_TOLERANCE = 0.005  # of `initial`, whose probabilities may have been rounded
_ROUNDING = 1e-9

_EXAMPLE: dict[str, Any] = {
    "states": ["clear", "early", "advanced", "treatable", "dead"],
    "rates": [
        {"from": "clear", "to": "early", "rate": 0.08},
        {"from": "early", "to": "clear", "rate": 0.06},
        {"from": "early", "to": "advanced", "rate": 0.15},
        {"from": "advanced", "to": "treatable", "rate": 0.25},
        {"from": "clear", "to": "dead", "rate": 0.02},
        {"from": "early", "to": "dead", "rate": 0.02},
        {"from": "advanced", "to": "dead", "rate": 0.03},
        {"from": "treatable", "to": "dead", "rate": 0.06},
    ],
    "misreadings": [
        {"state": "clear", "seen": "early", "probability": 0.04},
        {"state": "early", "seen": "clear", "probability": 0.15},
        {"state": "advanced", "seen": "early", "probability": 0.1},
    ],
    "act_on": ["treatable"],
    "evident": ["dead"],
    "history": [{"time": 58, "finding": "clear"}, {"time": 60, "finding": "early"}, {"time": 61, "finding": "early"}],
}
_SEARCH = {"search": {"target": {"metric": "risk", "at_most": 0.03}, "max_gap": 5}}
_POLICY = {"policy": {"time": 62}}

_States = Annotated[list[Label], Field(max_length=MAX_STATES)]


class SurveillanceRate(Schema):
    model_config = ConfigDict(serialize_by_alias=True)

    from_state: Label = Field(alias="from")
    """The state that is left."""
    to: Label
    """The state that is entered."""
    rate: NonNegative
    """Moves per unit of time spent in the first state."""


class SurveillanceMisreading(Schema):
    state: Label
    """The true state."""
    seen: Label
    """What is found instead."""
    probability: Probability
    """The chance of that, at each inspection."""


class SurveillanceFinding(Schema):
    time: NonNegative
    """The age at the inspection."""
    finding: Label
    """The state that was seen."""


class SurveillanceMetrics(Schema):
    risk: float
    """The chance of having been in an `act_on` state at some time since the last finding."""
    state_probabilities: dict[str, float] | None
    """The chance of each state at that time; null if the time is."""


class SurveillanceProcess(Schema):
    """How the states change and are seen."""

    states: Annotated[list[Label], Field(min_length=2, max_length=MAX_STATES)]
    """Their names, from best to worst."""
    rates: Annotated[list[SurveillanceRate], Field(max_length=MAX_STATES**2)]
    """The moves between states. They may lead back."""
    misreadings: Annotated[list[SurveillanceMisreading], Field(max_length=MAX_STATES**2)] = Field(default_factory=list)
    """The rest of each state's chance is a right reading."""
    initial: Annotated[dict[Label, Probability], Field(max_length=MAX_STATES)] | None = None
    """The chance of each state just before the first finding. Left out, the first finding is taken as true."""
    act_on: Annotated[_States, Field(min_length=1)]
    """The states that must not go unnoticed."""
    evident: _States = Field(default_factory=list)
    """The states that show themselves without an inspection, such as death."""
    hazard_ratio: Positive = 1.0
    """Multiplies the rate of every move to a later state."""

    objective: ClassVar = RISK

    def check_state(self, name: str, *path: str | int) -> None:
        """For validators: refuses, at this path, a name that is not a state."""
        if name not in self.states:
            raise fault(f'"{name}" is not a state: write one of {", ".join(self.states)}', *path)

    def _check_pairs(self, field: str, keys: tuple[str, str], pairs: Iterable[tuple[str, str]]) -> None:
        known = set()
        for index, pair in enumerate(pairs):
            self.check_state(pair[0], field, index, keys[0])
            self.check_state(pair[1], field, index, keys[1])
            if pair[0] == pair[1]:
                raise fault(
                    f'this is the same as "{keys[0]}": name another state, or remove the entry', field, index, keys[1]
                )
            if pair in known:
                raise fault(f'"{pair[0]}" to "{pair[1]}" is given twice: keep one', field, index)
            known.add(pair)

    @model_validator(mode="after")
    def _names_its_states(self) -> Self:
        for index, name in enumerate(self.states):
            if name in self.states[:index]:
                raise fault(f'"{name}" is given twice: keep one', "states", index)
        self._check_pairs("rates", ("from", "to"), ((each.from_state, each.to) for each in self.rates))
        self._check_pairs("misreadings", ("state", "seen"), ((each.state, each.seen) for each in self.misreadings))
        for field, names in (("act_on", self.act_on), ("evident", self.evident)):
            for index, name in enumerate(names):
                self.check_state(name, field, index)
        if set(self.evident) == set(self.states):
            raise fault("if every state shows itself, no inspection finds anything: list fewer", "evident")
        return self

    @model_validator(mode="after")
    def _chances_add_up(self) -> Self:
        misread = dict.fromkeys(self.states, 0.0)
        for index, each in enumerate(self.misreadings):
            misread[each.state] += each.probability
            if misread[each.state] > 1 + _ROUNDING:
                detail = f'the misreadings of "{each.state}" add up to more than 1: lower them'
                raise fault(detail, "misreadings", index, "probability")
        if self.initial is not None:
            for name in self.initial:
                self.check_state(name, "initial", name)
            if abs((total := sum(self.initial.values())) - 1) > _SUM_TOLERANCE:
                raise fault(f"these add up to {total:.6g}: make them add up to 1", "initial")
        return self

    def with_history(self, history: Sequence[tuple[float, str]], start: float, ratio: float = 1.0) -> engine.Problem:
        """The engine's problem for a subject with these ages and findings, and a hazard ratio of its own."""
        size, place = len(self.states), {name: index for index, name in enumerate(self.states)}
        rates, seen = np.zeros((size, size)), np.zeros((size, size))
        for move in self.rates:
            left, entered = place[move.from_state], place[move.to]
            rates[left, entered] = move.rate * (self.hazard_ratio * ratio if entered > left else 1.0)
        for each in self.misreadings:
            seen[place[each.state], place[each.seen]] = each.probability
        right = 1 - seen.sum(axis=1)
        np.fill_diagonal(seen, np.where(right > _ROUNDING, right, 0.0))
        return engine.Problem(
            states=tuple(self.states),
            rates=rates,
            seen=seen,
            initial=np.array([self.initial.get(name, 0.0) for name in self.states]) if self.initial else None,
            act_on=np.array([name in self.act_on for name in self.states]),
            evident=np.array([name in self.evident for name in self.states]),
            times=np.array([time for time, _ in history]),
            findings=np.array([place[name] for _, name in history]),
            start=start,
        )


class SurveillanceRule(RiskRule, SurveillanceProcess):
    """The problem of a plan, whose subject has the findings."""

    def other_metrics(self) -> list[str]:
        return [f"state_probabilities.{name}" for name in self.states]


class SurveillanceProblem(SurveillanceProcess):
    history: Annotated[list[SurveillanceFinding], Field(min_length=1, max_length=MAX_FINDINGS)]
    """What the inspections so far have found, in any order."""
    start: NonNegative | None = None
    """The age now, at which the subject is in no evident state. Left out: that of the last finding."""

    @model_validator(mode="after")
    def _found_states(self) -> Self:
        for index, each in enumerate(self.history):
            self.check_state(each.finding, "history", index, "finding")
        age_now(self.start, self.history)
        return self

    def to_engine(self) -> engine.Problem:
        history = [(each.time, each.finding) for each in self.history]
        return self.with_history(history, age_now(self.start, self.history))


class SurveillanceOptimizeRequest(SurveillanceRule, SurveillanceProblem):
    model_config = with_example(_EXAMPLE | _SEARCH)


class SurveillanceEvaluateRequest(SurveillanceProblem):
    model_config = with_example(_EXAMPLE | _POLICY)

    policy: NextInspectionPolicy
    """When to inspect next."""

    @model_validator(mode="after")
    def _is_ahead(self) -> Self:
        self.policy.check_not_before(age_now(self.start, self.history))
        return self


class SurveillanceSimulateRequest(Sampling, SurveillanceEvaluateRequest):
    model_config = with_example(_EXAMPLE | _POLICY | {"runs": 20_000})


class SurveillanceOptimum(RiskOptimum[SurveillanceMetrics]):
    """The latest time that keeps the risk within its limit. There are no baselines."""


class SurveillanceEvaluation(Evaluation[NextInspectionPolicy, SurveillanceMetrics]):
    """The metrics at the given time."""


class SurveillanceSimulation(Simulation[SurveillanceMetrics]):
    """Averages over simulated subjects with these findings."""


def optimize(request: SurveillanceOptimizeRequest, deadline: Deadline) -> SurveillanceOptimum:
    """Find the time at which the risk of an unnoticed grade reaches its limit."""
    return SurveillanceOptimum.timed(engine.optimize, request.to_engine(), request.search.to_engine())


def evaluate(request: SurveillanceEvaluateRequest, deadline: Deadline) -> SurveillanceEvaluation:
    """Evaluate the risk and the state probabilities at a time."""
    forecast = engine.Forecast(request.to_engine())
    return SurveillanceEvaluation.of(request.policy, forecast.metrics(request.policy.time), forecast.warnings)


def simulate(request: SurveillanceSimulateRequest, deadline: Deadline) -> SurveillanceSimulation:
    """Check the risk at a time by simulating subjects with these findings."""
    problem = request.to_engine()
    warnings = engine.Forecast(problem).warnings  # it also refuses the histories that `evaluate` does
    estimate = engine.simulate(problem, request.policy.to_engine(), request.runs, request.seed, deadline)
    return SurveillanceSimulation.of(estimate, warnings)
