"""The request and result of fit/trend."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from engine.core import Deadline
from engine.fit.trend import Differences, TrendEstimate, fit_trend
from schemas.fields import Label, Real, Schema, with_example
from schemas.fit.common import MAX_RECORDS, Confidence, FitRequest, Interval, Read, quoted
from schemas.fit.histories import histories
from schemas.models.trend import TrendRate

FEW_UNITS = 5  # with fewer, the estimate of the spread of rates is far too low on average
_ROUNDING = 16 * float(np.finfo(float).eps)  # of a number that was computed, or written with 15 digits

_THICKNESS = {
    "A": (12.05, 11.62, 11.48, 10.71, 10.55, 10.02),
    "B": (11.90, 11.88, 11.45, 11.52, 11.30, 10.94),
    "C": (12.21, 11.55, 11.07, 10.12, 9.87, 9.21),
    "D": (11.97, 11.79, 11.14, 10.83, 10.90, 10.38),
    "E": (12.10, 12.16, 11.93, 11.41, 11.16, 11.19),
    "F": (12.02, 11.43, 11.29, 10.66, 10.08, 9.83),
}
EXAMPLE = {
    "readings": [
        {"unit": unit, "time": time, "level": level}
        for unit, levels in _THICKNESS.items()
        for time, level in zip((0, 2, 5, 9, 11, 14), levels, strict=True)
    ]
}


class FitTrendReading(Schema):
    unit: Label
    """Which item was measured. After a repair, give it a new name."""
    time: Real
    """When. Only the gaps between a unit's readings count."""
    level: Real
    """What was measured. It may go either way."""


class FitTrendRequest(FitRequest):
    model_config = with_example(EXAMPLE)

    readings: Annotated[list[FitTrendReading], Field(min_length=2, max_length=MAX_RECORDS)]
    """In any order."""
    confidence: Confidence = 0.95
    """The confidence level of the intervals."""


class FitTrendRateIntervals(Schema):
    mean: Interval
    sd: Interval


class FitTrendIntervals(Schema):
    rate: FitTrendRateIntervals
    volatility: Interval
    noise: Interval


class FitTrendResult(Schema):
    rate: TrendRate
    """Ready to paste into the trend model, with `volatility` and `noise`."""
    volatility: float
    """The standard deviation by which the true level strays from its line in one unit of time."""
    noise: float
    """The standard deviation of a reading's error."""
    log_likelihood: float | None
    """Of each unit's differences from its first reading; null if the readings lie on straight lines."""
    intervals: FitTrendIntervals
    """The lower and upper confidence limit of each; null where the readings do not determine it."""
    confidence: float
    units: int
    """How many have readings at two times."""
    differences: int
    """How many pairs of successive readings were used."""
    read: Read
    warnings: list[str]


def trend(request: FitTrendRequest, deadline: Deadline) -> FitTrendResult:
    """Fit a rate, a volatility and a measurement error to repeated readings of a level."""
    times, levels = np.array([(each.time, each.level) for each in request.readings]).T
    ordered = histories([each.unit for each in request.readings], times, levels[None])
    ordered.check_gaps()
    later = np.flatnonzero(~ordered.is_first)
    data = Differences(ordered.is_first[later - 1], ordered.gap[later], np.diff(levels[ordered.order])[later - 1])
    used = ordered.order[np.union1d(later, later - 1)]
    rounding = _ROUNDING * float(np.abs(times[used]).max()), _ROUNDING * float(np.abs(levels[used]).max())
    fitted = fit_trend(data, rounding, request.confidence, deadline)
    return FitTrendResult(
        rate=TrendRate(mean=fitted.mean.value, sd=fitted.sd.value),
        volatility=fitted.volatility.value,
        noise=fitted.noise.value,
        log_likelihood=fitted.log_likelihood,
        intervals=FitTrendIntervals(
            rate=FitTrendRateIntervals(mean=fitted.mean.interval, sd=fitted.sd.interval),
            volatility=fitted.volatility.interval,
            noise=fitted.noise.interval,
        ),
        confidence=request.confidence,
        units=fitted.units,
        differences=later.size,
        read=request.read,
        warnings=[*request.file_warnings, *ordered.warnings(), *_warnings(fitted)],
    )


def _warnings(fitted: TrendEstimate) -> Iterator[str]:
    deviations = {"rate.sd": fitted.sd, "volatility": fitted.volatility, "noise": fitted.noise}
    if fitted.units == 1:
        del deviations["rate.sd"]
        yield (
            'One unit does not determine how rates differ between units: "rate.sd" is set to 0, and "rate.mean" is '
            'this unit\'s own. The trend model would take that rate as certain, so give it a "rate.sd" of your own.'
        )
    elif fitted.units < FEW_UNITS:
        yield f'With only {fitted.units} units, "rate.sd" tends to be too low: try its upper limit in the model too.'
    if fitted.log_likelihood is None:
        yield (
            'The readings lie exactly on straight lines, so they do not determine "volatility" or "noise": both are '
            "set to 0, and the likelihood has no bound. The trend model would take its forecast as certain, so give "
            'it the "noise" of your gauge. Check that the levels were measured and not calculated.'
        )
        return
    if unknown := [name for name, each in deviations.items() if each.interval is None]:
        yield (
            f"The readings do not determine {quoted(unknown)}: other values fit as well, and give other forecasts. "
            "Add units with four or more readings, or with gaps of other lengths."
        )
    limits = {name: each.interval for name, each in deviations.items() if each.interval}
    for name, (_, high) in limits.items():
        if deviations[name].is_zero:
            yield f'The best estimate of "{name}" is 0, but it may be up to {high:.3g}: try that in the model too.'
    if {"volatility", "noise"} <= {name for name, (low, _) in limits.items() if low == 0}:
        yield 'The readings can hardly tell "volatility" from "noise": the interval of each reaches 0.'
