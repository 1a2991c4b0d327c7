"""The chain of stages, and its costs."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from engine.models import stages as engine
from schemas.distributions import Distribution, check_order
from schemas.fields import NonNegative, Positive, Probability, Schema, fault

MAX_STAGES = 20
MAX_BRANCHES = 60
MAX_LEAD_TIMES = 200
FAILED = "failed"

Name = Annotated[str, Field(strict=True, min_length=1, max_length=100)]


class StagesBranch(Schema):
    """One way out of a stage."""

    to: Name
    """The name of a later stage, or "failed"."""
    probability: Probability
    """The chance of leaving this way."""
    sojourn: Distribution | None = None
    """The time spent in the stage by those who leave this way. Left out, the stage's own `sojourn`."""


class StagesStage(Schema):
    name: Name
    """Any name but "failed", used once."""
    positive_probability: Probability
    """The chance that a test in this stage is positive: a false alarm in the first stage, a detection in the others."""
    sojourn: Distribution | None = None
    """The time spent in this stage. Not needed if every entry of `next` has its own."""
    next: Annotated[list[StagesBranch], Field(min_length=1, max_length=MAX_STAGES)] | None = None
    """Where it leads, with probabilities that sum to 1. Left out, to the following stage or else to failure."""

    @model_validator(mode="after")
    def _can_be_left(self) -> Self:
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

    def to_engine(self, places: dict[str, int]) -> engine.Stage:
        ways = [(places[way.to], way.probability, way.sojourn or self.sojourn) for way in self.next or ()]
        ways = ways or [(places[self.name] + 1, 1.0, self.sojourn)]
        total = sum(share for _, share, _ in ways)
        branches = (engine.Branch(to, share / total, stay.to_engine()) for to, share, stay in ways if share and stay)
        return engine.Stage(self.name, self.positive_probability, tuple(branches))


class StagesCosts(Schema):
    inspection: NonNegative = 0.0
    """Of each test, scheduled or on a random visit."""
    false_alarm: NonNegative = 0.0
    """Of clearing a positive result in the sound stage."""
    failure: NonNegative = 0.0
    """Of a failure, by the horizon, that no true positive came before."""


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
    def _places(self) -> dict[str, int]:
        return {name: index for index, name in enumerate([*(stage.name for stage in self.stages), FAILED])}

    @model_validator(mode="after")
    def _leads_onward(self) -> Self:
        names = [stage.name for stage in self.stages]
        for index, stage in enumerate(self.stages):
            if stage.name in names[:index]:
                raise fault("an earlier stage has this name: give each its own", "stages", index, "name")
            for way, branch in enumerate(stage.next or ()):
                if branch.to not in (*names[index + 1 :], FAILED):
                    detail = "this is not a later stage" if branch.to in names else "no stage has this name"
                    where = ("stages", index, "next", way, "to")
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
        costs = self.costs or StagesCosts()
        return engine.Problem(
            tuple(stage.to_engine(self._places) for stage in self.stages),
            self._places[self.initial] if self.initial else 0,
            self.horizon or math.inf,
            engine.Costs(costs.inspection, costs.false_alarm, costs.failure),
            None if self.lead_times is None else tuple(self.lead_times),
        )
