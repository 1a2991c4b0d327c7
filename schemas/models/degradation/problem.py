"""The fields that every degradation request shares."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from engine.models import degradation as engine
from schemas.distributions import Distribution
from schemas.fields import (
    WHOLE,
    NonNegative,
    Positive,
    PositiveProbability,
    Probability,
    Real,
    Schema,
    Switch,
    fault,
)

MAX_COEFFICIENTS = 7
MAX_INTERCEPT = 100
MAX_REPAIRS = 1_000_000


class DegradationSaturating(Schema):
    """Growth that slows to a halt: limit·(1 − exp(−rate·t)) at time t since onset."""

    type: Literal["saturating"]
    limit: Positive
    """The mean level tends to this times the scale."""
    rate: Positive
    """How fast it nears that limit, per unit time."""

    def to_engine(self) -> engine.Saturating:
        return engine.Saturating(self.limit, self.rate)


class DegradationPower(Schema):
    """Growth without end: coefficient·t^exponent at time t since onset."""

    type: Literal["power"]
    coefficient: Positive
    """The mean level one unit of time after onset, divided by the scale."""
    exponent: Annotated[float, Field(strict=True, ge=0.05, le=20)]
    """1 is steady growth; below 1 it slows, above 1 it quickens."""

    def to_engine(self) -> engine.Power:
        return engine.Power(self.coefficient, self.exponent)


class DegradationGrowth(Schema):
    """A gamma process: the level has mean shape·scale and variance shape·scale²."""

    shape: Annotated[DegradationSaturating | DegradationPower, Field(discriminator="type")]
    """How the shape rises with the time since onset."""
    scale: Positive
    """The level's variance divided by its mean: the larger, the more it grows in jumps."""


class DegradationLogistic(Schema):
    """A sensitivity of 1/(1 + exp(−intercept − slope·level))."""

    type: Literal["logistic"]
    intercept: Annotated[float, Field(strict=True, ge=-MAX_INTERCEPT, le=MAX_INTERCEPT)]
    """The log-odds of finding damage that has only just begun."""
    slope: NonNegative
    """The rise in log-odds for each unit of level."""


def _kind_of_sensitivity(value: object) -> str:
    return "curve" if isinstance(value, dict | DegradationLogistic) else "number"


class DegradationTest(Schema):
    """How often the test is right. Results are independent, given the level."""

    sensitivity: Annotated[
        Annotated[PositiveProbability, Tag("number")] | Annotated[DegradationLogistic, Tag("curve")],
        Discriminator(_kind_of_sensitivity),
    ] = 1.0
    """The chance that it finds hidden damage: one number, or a curve that rises with the level."""
    specificity: Probability = 1.0
    """The chance that it passes a sound subject."""


class DegradationCosts(Schema):
    """What each event costs."""

    repair: Annotated[list[Real], Field(min_length=1, max_length=MAX_COEFFICIENTS)]
    """A polynomial in the level, constant first: [500, 0, 400] is 500 + 400·level²."""
    inspection: NonNegative = 0.0
    """Each inspection."""
    false_alarm: NonNegative = 0.0
    """The follow-up that clears a false alarm."""

    @model_validator(mode="after")
    def _repair_is_never_negative(self) -> Self:
        if min(self.repair) < 0:
            cost = np.polynomial.Polynomial([term if abs(term) > 1e-200 else 0.0 for term in self.repair]).trim()
            with np.errstate(all="ignore"):
                levels = np.append(0.0, cost.deriv().roots().real.clip(min=0))
                dips = cost(levels) < -1e-12 * np.polynomial.Polynomial(np.abs(cost.coef))(levels)
            if cost.coef[-1] < 0 or dips.any():
                where = f"a level of {levels[dips][0]:.6g}" if dips.any() else "high levels"
                raise fault(f"this is negative at {where}: give a cost that is 0 or more at every level", "repair")
        return self


class DegradationRecurrence(Schema):
    """Asks for upper bounds on the cost when each repair starts the programme afresh."""

    period: Positive | None = None
    """The length of time to be covered; by default the horizon."""
    max_repairs: Annotated[int, Field(strict=True, ge=1, le=MAX_REPAIRS), WHOLE] | None = None
    """The most repairs there can be in that time."""


class DegradationProblem(Schema):
    onset: Distribution
    """The age at which damage begins."""
    growth: DegradationGrowth
    """How its level rises from then on."""
    threshold: Distribution
    """The level at which it surfaces by itself."""
    test: DegradationTest = DegradationTest()
    """How often the test is right."""
    costs: DegradationCosts
    """What repairs, inspections and false alarms cost."""
    horizon: Positive
    """The age after which nothing counts."""
    overshoot: Switch = True
    """Prices a surfaced case at its level after the jump across the threshold; false prices it at the threshold."""
    recurrence: DegradationRecurrence | None = None
    """Adds upper bounds on the cost when damage can come back after a repair."""

    def to_engine(self) -> engine.Problem:
        given, again = self.test.sensitivity, self.recurrence
        repair = list(self.costs.repair)
        while len(repair) > 1 and repair[-1] == 0:
            repair.pop()
        return engine.Problem(
            onset=self.onset.to_engine(),
            shape=self.growth.shape.to_engine(),
            scale=self.growth.scale,
            threshold=self.threshold.to_engine(),
            horizon=self.horizon,
            repair=tuple(repair),
            inspection=self.costs.inspection,
            false_alarm=self.costs.false_alarm,
            sensitivity=engine.Logistic(given.intercept, given.slope)
            if isinstance(given, DegradationLogistic)
            else given,
            specificity=self.test.specificity,
            overshoot=self.overshoot,
            recurrence=engine.Recurrence(again.period or self.horizon, again.max_repairs) if again else None,
        )
