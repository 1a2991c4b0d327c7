"""The request and result of fit/rates."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from engine.core import Deadline
from schemas.distributions import MAX_KNOTS, PiecewiseConstant
from schemas.fields import LARGEST, Label, NonNegative, Positive, Schema, fault, with_example
from schemas.fit.age_bands import edges, parse_band
from schemas.fit.common import WITHOUT_DEFAULTS, FitRequest, Read

MAX_BANDS = MAX_KNOTS - 1
MEASURES = ("rate", "probability", "survivors", "events")

EXAMPLE = {
    "per": 100_000,
    "bands": [
        {"age": "40-49", "rate": 30},
        {"age": "50-54", "rate": 60},
        {"age": "55-69", "rate": 120},
        {"age": "70-84", "rate": 240},
        {"age": "85+", "rate": 300},
    ],
}


class FitBand(Schema):
    """Give `rate`, `probability`, `survivors`, or `events` with `exposure`: the same in every band."""

    age: Label
    """As "50-54" (up to 55, if the next band begins there), "85+", "<1", or the age at which it begins."""
    age_to: NonNegative | None = None
    """Where the band ends, if `age` is one number."""
    rate: NonNegative | None = None
    """Events in a unit of time among `per` people at risk (a life table's mx)."""
    probability: NonNegative | None = None
    """Of `per` people who begin the band, how many have the event within it (a life table's qx)."""
    survivors: NonNegative | None = None
    """How many reach the start of the band (a life table's lx)."""
    events: NonNegative | None = None
    """How many events were counted."""
    exposure: Positive | None = None
    """The time at risk in which they were counted, such as person-years."""


class FitRatesRequest(FitRequest):
    model_config = with_example(EXAMPLE)

    bands: Annotated[list[FitBand], Field(min_length=1, max_length=MAX_BANDS)]
    """In any order, with no ages missing between them."""
    per: Positive | None = None
    """What a `rate` or `probability` is out of, such as 100000. Left out it is 1, and then none may be above 1."""

    @model_validator(mode="after")
    def _gives_a_hazard(self) -> Self:
        self.hazard()
        return self

    def _measure(self) -> str:
        """The first of `MEASURES` that every band gives. A life table often has several; the first is most direct."""
        for name in MEASURES:
            if all(getattr(band, name) is not None for band in self.bands):
                return name
        for name in MEASURES:
            if any(getattr(band, name) is not None for band in self.bands):
                index = [getattr(band, name) for band in self.bands].index(None)
                raise fault("other bands give this: give it here too", "bands", index, name)
        raise fault('give each band a "rate", a "probability", "survivors", or "events" and "exposure"', "bands", 0)

    def hazard(self) -> tuple[list[float], list[float], list[str]]:
        """The times, the rates from each of them on, and warnings."""
        measure = self._measure()
        parsed = [parse_band(band.age, band.age_to, index) for index, band in enumerate(self.bands)]
        order = sorted(range(len(parsed)), key=lambda index: parsed[index].start)
        ages = edges([parsed[index] for index in order], order)
        rates: list[float] = []
        for place, index in enumerate(order):
            following = order[place + 1] if place + 1 < len(order) else None
            rate = self._rate(measure, index, following, ages[place + 1] - ages[place])
            if rate is None:
                if not rates or (measure == "probability" and following is not None):
                    detail = 'no finite rate follows from this: end the table before it, or give "rate"'
                    raise fault(detail, "bands", index, measure)
                break
            if rate > LARGEST:
                raise fault("this makes the rate too large: check its units", "bands", index, measure)
            rates.append(rate)
        times, warnings = ages[: len(rates)], []
        if times[0] > 0:
            warnings.append(f"The table begins at age {times[0]:g}: the hazard before that is taken as 0.")
        if ages[len(rates)] < math.inf:
            warnings.append(f"The table gives no rate from age {ages[len(rates)]:g} on: the last rate is carried on.")
        return ([0.0, *times], [0.0, *rates], warnings) if times[0] > 0 else (times, rates, warnings)

    def _rate(self, measure: str, index: int, following: int | None, width: float) -> float | None:
        """The hazard in bands[index], per unit time, or None where a life table closes."""
        band, per = self.bands[index], self.per or 1.0
        value: float = getattr(band, measure)
        if measure == "events":
            if band.exposure is None:
                detail = "events need the time at risk in which they were counted: add it"
                raise fault(detail, "bands", index, "exposure")
            return value / band.exposure
        if measure == "survivors":
            left = 0.0 if following is None else self.bands[following].survivors or 0.0
            if following is not None and left > value:
                raise fault(f"more survive here than the {value:.12g} before: correct it", "bands", following, measure)
            return math.log(value / left) / width if left > 0 else None
        if value > 1 and self.per is None:
            detail = f'{value:.12g} looks like a number out of many: say how many, as "per": 100000, or "per": 1'
            raise fault(detail, "per")
        if measure == "rate":
            return value / per
        if value > per:
            raise fault(f'{value:.12g} is more than "per" ({per:.12g}): correct one of them', "bands", index, measure)
        return -math.log1p(-value / per) / width if value / per < 1 and width < math.inf else None


class FitRatesResult(Schema):
    distribution: Annotated[PiecewiseConstant, WITHOUT_DEFAULTS]
    """In the time unit of the ages. Ready to paste into a model, as an onset or a competing risk."""
    read: Read
    warnings: list[str]


def rates(request: FitRatesRequest, deadline: Deadline) -> FitRatesResult:
    """Turn a table of rates by age band, or a life table, into a piecewise hazard."""
    times, hazards, warnings = request.hazard()
    return FitRatesResult(
        distribution=PiecewiseConstant(type="piecewise_constant", times=times, rates=hazards),
        read=request.read,
        warnings=request.file_warnings + warnings,
    )
