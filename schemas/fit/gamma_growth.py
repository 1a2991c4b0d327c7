"""The request and result of fit/growth."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from engine.core import Deadline, Refusal
from engine.fit.growth import Increments, fit_growth
from schemas.fields import Label, NonNegative, Positive, Real, Schema, Switch, fault, with_example
from schemas.fit.common import MAX_RECORDS, Confidence, FitRequest, Intervals, Read, in_sequence
from schemas.models.degradation import Exponent

_WEAR = {"A": (0.31, 0.52, 1.04, 1.37), "B": (0.18, 0.61, 0.83, 1.52), "C": (0.24, 0.39, 0.92, 1.18)}
EXAMPLE = {
    "readings": [
        {"unit": unit, "time": time, "level": level}
        for unit, levels in _WEAR.items()
        for time, level in zip((2, 4, 7, 10), levels, strict=True)
    ]
}


class FitLevelReading(Schema):
    unit: Label
    """Which item was measured."""
    time: NonNegative
    """The time since it began to degrade."""
    level: Real
    """How far it had degraded: a quantity that only rises, such as wall loss."""


class FitGrowthRequest(FitRequest):
    model_config = with_example(EXAMPLE)

    readings: Annotated[list[FitLevelReading], Field(min_length=2, max_length=MAX_RECORDS)]
    """In any order."""
    exponent: Exponent | None = None
    """The mean level grows as time to this power; 1 is steady growth. Left out, it is fitted."""
    from_zero: Switch = True
    """A unit without a reading at time 0 had level 0 then. If false, only rises between readings count."""
    resolution: Positive | None = None
    """The smallest rise that the gauge can show, for levels that seem unchanged; by default the smallest seen."""
    confidence: Confidence = 0.95
    """The confidence level of the intervals."""

    def rises(self) -> list[tuple[float, float, float]]:
        """The start time, end time and size of each rise between a unit's readings."""
        found = []
        for index, previous, reading in in_sequence(self.readings):
            if previous is None and (reading.time == 0 or not self.from_zero):
                continue
            time, level = (previous.time, previous.level) if previous else (0.0, 0.0)
            if reading.level < level:
                detail = (
                    f"this falls from {level:.12g} at time {time:.12g} to {reading.level:.12g}, but it can only rise: "
                    "correct or remove a reading, send a loss in place of what is left, or rename a repaired unit"
                )
                raise fault(detail, "readings", index, "level")
            found.append((time, reading.time, reading.level - level))
        return found

    @model_validator(mode="after")
    def _levels_rise(self) -> Self:
        self.rises()
        return self


class FitPowerShape(Schema):
    type: Literal["power"] = "power"
    coefficient: Positive
    exponent: Exponent


class FitGrowth(Schema):
    """The level at time t is gamma, with shape coefficient·t^exponent and this scale."""

    scale: Positive
    shape: FitPowerShape


class FitGrowthResult(Schema):
    growth: FitGrowth
    """Ready to paste into the degradation model."""
    log_likelihood: float
    intervals: Intervals
    """The lower and upper confidence limit of each fitted parameter."""
    confidence: float
    rises: int
    """How many rises from one reading to the next were used."""
    read: Read
    warnings: list[str]


def growth(request: FitGrowthRequest, deadline: Deadline) -> FitGrowthResult:
    """Fit gamma-process growth to repeated readings of a level."""
    rises = Increments(*np.array(request.rises(), dtype=float).reshape(-1, 3).T.copy())
    resolution = request.resolution or float(rises.size[rises.size > 0].min(initial=np.inf))
    estimate = fit_growth(rises, request.exponent, resolution, request.confidence, deadline)
    try:
        shape = FitPowerShape(coefficient=estimate.coefficient, exponent=estimate.exponent)
        fitted = FitGrowth(scale=estimate.scale, shape=shape)
    except ValidationError:
        raise Refusal(
            "/readings",
            f"the best fit, with exponent {estimate.exponent:.3g}, is too extreme for the models: "
            'give the exponent, as "exponent": 1, or use units that bring times and levels nearer to 1',
        ) from None
    warnings = list(request.file_warnings)
    if unchanged := int((rises.size == 0).sum()):
        warnings.append(
            f"A level that had not changed ({unchanged} in all) was taken to have risen by under {resolution:.4g}: "
            'set "resolution" if the gauge differs.'
        )
    first_times = (reading.time for _, previous, reading in in_sequence(request.readings) if previous is None)
    if request.from_zero and any(first_times):
        warnings.append(
            'Units without a reading at time 0 were taken to have had level 0 then: if not, set "from_zero" to false.'
        )
    return FitGrowthResult(
        growth=fitted,
        log_likelihood=estimate.log_likelihood,
        intervals=estimate.intervals,
        confidence=request.confidence,
        rises=rises.size.size,
        read=request.read,
        warnings=warnings,
    )
