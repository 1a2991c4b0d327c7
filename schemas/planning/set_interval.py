"""The model `set-interval`: an interval that a law or a guideline fixes."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from engine.planning.days import MAX_DAYS, MAX_YEARS
from schemas.common import ObjectiveMetric
from schemas.fields import WHOLE, Schema, fault

IntervalUnit = Literal["day", "week", "month", "year"]
Years = Annotated[float, Field(strict=True, ge=0, le=MAX_YEARS)]

_DAYS: dict[IntervalUnit, int] = {"day": 1, "week": 7}
_MONTHS: dict[IntervalUnit, int] = {"month": 1, "year": 12}
_SHORTEST_MONTH, _SHORTEST_YEAR = 28, 365


class SetIntervalProblem(Schema):
    every: Annotated[int, Field(strict=True, ge=1, le=MAX_DAYS), WHOLE]
    """The interval, in `unit`."""
    unit: IntervalUnit
    """Months and years are the calendar's: 31 October + 6 months is 30 April."""
    from_age: Years | None = None
    """In years: when a subject with no inspection on record has its first."""
    to_age: Years | None = None
    """In years: no visit falls due after it."""
    lead: Annotated[int, Field(strict=True, ge=0, le=MAX_DAYS), WHOLE] = 0
    """Plans each visit this many days ahead of its deadline, so that a no-show is not yet a breach."""

    objective: ClassVar = ObjectiveMetric("intervals_lost", "minimize", "the intervals lost to early visits")

    @property
    def days(self) -> int:
        """The interval, if it is counted in days or weeks; otherwise 0."""
        return self.every * _DAYS.get(self.unit, 0)

    @property
    def months(self) -> int:
        """The interval, if it is counted in months or years; otherwise 0."""
        return self.every * _MONTHS.get(self.unit, 0)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        years, months = divmod(self.months, 12)
        shortest = self.days + years * _SHORTEST_YEAR + months * _SHORTEST_MONTH
        if shortest > MAX_DAYS:
            raise fault(f"the interval is over {MAX_YEARS} years, the limit: shorten it", "every")
        if self.lead >= shortest:
            raise fault(f"this must be shorter than the interval: write at most {shortest - 1} days", "lead")
        if self.from_age is not None and self.to_age is not None and self.to_age < self.from_age:
            raise fault(f'this is below "from_age" ({self.from_age:g}): swap them', "to_age")
        return self


class SetIntervalMetrics(Schema):
    intervals_lost: float
    """Summed over the visits listed: the days by which each is earlier than asked, over the interval."""
    days_overdue: float
    """Summed over the visits listed: the days by which each is past its deadline."""
