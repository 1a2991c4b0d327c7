"""The schedule and the search constraints of the models whose policy is a schedule."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from engine import core
from engine.core import MAX_INSPECTIONS, SAME_TIME, schedule
from engine.search import Constraints
from schemas.distributions import check_order
from schemas.fields import WHOLE, NonNegative, Positive, Schema, Switch, fault
from schemas.targets import Target

Times = Annotated[list[NonNegative], Field(max_length=MAX_INSPECTIONS)]


class Schedule(Schema):
    """When to inspect."""

    times: Times = Field(default_factory=list)
    """Ages at which to inspect, in order. A repeated time is a repeated test."""
    then_every: Positive | None = None
    """Carries on at this interval after the last of `times`, up to the horizon or for ever."""

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        check_order(self.times, "times")
        return self

    def check_within(self, start: float, horizon: float | None) -> None:
        """For the validator of a request whose `policy` this is: refuses a time outside [start, horizon]."""
        for index, time in enumerate(self.times):
            if time < start:
                detail = f'{time:.12g} is before "start" ({start:.12g}): past inspections belong in "history"'
                raise fault(detail, "policy", "times", index)
            if horizon is not None and time > horizon * (1 + SAME_TIME):
                detail = f"{time:.12g} is past the horizon ({horizon:.12g}): remove it, or set a later horizon"
                raise fault(detail, "policy", "times", index)

    def to_engine(self) -> schedule.Schedule:
        return schedule.Schedule(tuple(self.times), self.then_every)


class SearchLimits(Schema):
    """What a schedule must satisfy. A model adds `form`, and its objective if it has a choice."""

    inspections: Annotated[int, Field(strict=True, ge=0, le=MAX_INSPECTIONS), WHOLE] | None = None
    """How many inspections to plan. Left out, the best number is found."""
    until_horizon: Switch = False
    """The schedule may not stop early: a periodic one runs on to the horizon, a free one to within `max_gap` of it."""
    min_gap: NonNegative = 0.0
    """The shortest time between inspections, counting the last one on record."""
    max_gap: Positive | None = None
    """The longest time between inspections, and before the first: from the last on record, or else from the start."""
    step: Positive | None = None
    """Inspect only at the start plus multiples of this, and at most once at each."""
    target: Target | None = None
    """A limit on one metric. The answer is the best schedule that keeps it."""

    @property
    def engine_target(self) -> core.Target | None:
        return self.target.to_engine() if self.target else None

    @property
    def is_within_a_budget(self) -> bool:
        """Whether the target keeps the count finite."""
        return self.target is not None and self.target.to_engine().limits_inspections

    @model_validator(mode="after")
    def _gaps_agree(self) -> Self:
        if self.max_gap is not None and self.min_gap > self.max_gap:
            raise fault(f'this is above "max_gap" ({self.max_gap:.12g}): lower it, or raise that', "min_gap")
        return self

    def to_constraints(self, periodic: bool) -> Constraints:
        """These limits as the search takes them."""
        max_gap = math.inf if self.max_gap is None else self.max_gap
        return Constraints(self.inspections, periodic, self.until_horizon, self.min_gap, max_gap, self.step)


class Search(SearchLimits):
    """Which schedules to choose among."""

    form: Literal["free", "periodic"] = "free"
    """`periodic` keeps one gap throughout; its first time, gap and count are still chosen."""

    def to_engine(self) -> Constraints:
        return self.to_constraints(self.form == "periodic")
