"""Set times and random visits, and the search among them."""

import math
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from engine.models import stages as engine
from schemas.distributions import check_order
from schemas.fields import NonNegative, Schema, fault
from schemas.models.stages.problem import MAX_STAGES
from schemas.schedules import Schedule, SearchLimits

MAX_STEPS = 100

PerStage = Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_STAGES)]
Steps = Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_STEPS)]
Rate = Annotated[
    Annotated[NonNegative, Tag("one")] | Annotated[PerStage, Tag("each")],
    Discriminator(lambda value: "each" if isinstance(value, list | tuple) else "one"),
]


class StagesRateProfile(Schema):
    """How the rate of random visits changes with age, in steps."""

    times: Steps
    """The age at which each step begins; the first is 0."""
    factors: Steps
    """Multiplies the rate from each time on; the last goes on for ever."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.times[0] != 0:
            raise fault("the first time must be 0: begin there, with a factor of 0 if need be", "times", 0)
        check_order(self.times, "times", strictly=True)
        if len(self.factors) != len(self.times):
            raise fault(f"there are {len(self.factors)} factors for {len(self.times)} times: give one each", "factors")
        return self

    def to_engine(self) -> engine.RateProfile:
        return engine.RateProfile(tuple(self.times), tuple(self.factors))


class StagesPolicy(Schedule):
    """Inspections at set times, on random visits, or both."""

    rate: Rate | None = None
    """Random visits per unit time: one number, or a list with one for each stage."""
    rate_profile: StagesRateProfile | None = None
    """Scales `rate` with age."""

    @model_validator(mode="after")
    def _has_a_rate_to_scale(self) -> Self:
        if self.rate_profile is not None and self.rate is None:
            raise fault('"rate_profile" multiplies this: add it, as 1 if the factors are the rates themselves', "rate")
        return self

    def to_policy(self) -> engine.Policy:
        rate = tuple(self.rate) if isinstance(self.rate, list) else self.rate
        profile = self.rate_profile.to_engine() if self.rate_profile else None
        return engine.Policy(tuple(self.times), self.then_every, rate, profile)


class StagesSearch(SearchLimits):
    """Which policies to choose among, and by what measure."""

    objective: engine.Goal | None = None
    """The highest chance of detection, the longest lead time or the least cost. Left out, cost if there are costs."""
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

    def visits(self) -> engine.Visits:
        return engine.Visits(
            self.inspections,
            1 / self.max_gap if self.max_gap else 0.0,
            1 / self.min_gap if self.min_gap else math.inf,
            tuple(self.stage_factors) if self.stage_factors else None,
            self.rate_profile.to_engine() if self.rate_profile else None,
        )
