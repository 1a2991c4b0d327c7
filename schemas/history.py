"""The age and the record of a subject, for the models that plan from them."""

from typing import Self

from pydantic import Field, model_validator

from engine.core import InspectionRecord
from schemas.distributions import check_order
from schemas.fields import NonNegative, Schema, fault
from schemas.schedules import Times


class SubjectHistory(Schema):
    start: NonNegative = 0.0
    """The subject's age now. Nothing has surfaced, though a fault may already be hidden."""
    history: Times = Field(default_factory=list)
    """Ages at past inspections, all of which found nothing, in order."""

    @model_validator(mode="after")
    def _is_past(self) -> Self:
        check_order(self.history, "history")
        if self.history and self.history[-1] > self.start:
            detail = f'{self.history[-1]:.12g} is after "start" ({self.start:.12g}): set "start" to the age now'
            raise fault(detail, "history", len(self.history) - 1)
        return self

    def check_horizon(self, horizon: float) -> None:
        """For validators: refuses a horizon that is not after `start`."""
        if horizon <= self.start * (1 + 1e-9):
            raise fault(f'this is an age, so it must be after "start" ({self.start:.12g}): raise it', "horizon")

    def to_record(self) -> InspectionRecord:
        return InspectionRecord(self.start, tuple(self.history))
