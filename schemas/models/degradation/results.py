"""What the degradation model reports."""

from schemas.common import Evaluation, Optimum, Simulation
from schemas.fields import (
    Schema,
)
from schemas.schedules import Schedule


class DegradationCostParts(Schema):
    """The parts of the expected cost."""

    detected: float
    """Repairs of cases that an inspection found."""
    surfaced: float
    """Repairs of cases that surfaced by themselves."""
    inspection: float
    """The inspections."""
    false_alarm: float
    """The follow-ups of false alarms."""


class DegradationInspection(Schema):
    """One inspection. Each chance is among all subjects, not only those who attend."""

    time: float
    """Its age, also among standard errors."""
    attendance_probability: float
    """Nothing has been found or has surfaced before it, so it takes place."""
    detection_probability: float
    """It finds damage."""
    false_alarm_probability: float
    """It raises a false alarm."""
    surfaced_probability: float
    """Damage surfaced between the inspection before and this one."""


class DegradationBounds(Schema):
    """Upper bounds on the expected cost when each repair starts the programme afresh."""

    infinite_horizon_bound: float | None
    """Over all time; null when an onset is certain."""
    period_bound: float
    """Within the period."""
    repairs_bound: float | None
    """Within the period, with at most `max_repairs` repairs; null without that."""


class DegradationMetrics(Schema):
    """Up to the horizon, and averaged over all subjects, affected or not."""

    expected_cost: float
    """Until the first repair."""
    costs: DegradationCostParts
    """Its parts."""
    detection_probability: float
    """The chance that an inspection finds damage."""
    surfaced_probability: float
    """The chance that damage surfaces by itself."""
    expected_inspections: float
    """How many take place."""
    expected_false_alarms: float
    """How many of them raise a false alarm."""
    by_inspection: list[DegradationInspection]
    """The chances at each inspection."""
    recurrence: DegradationBounds | None
    """Null unless `recurrence` was given."""


class DegradationOptimum(Optimum[Schedule, DegradationMetrics]):
    """The schedule of least expected cost."""


class DegradationEvaluation(Evaluation[Schedule, DegradationMetrics]):
    """A schedule with its metrics."""


class DegradationSimulation(Simulation[DegradationMetrics]):
    """A schedule's metrics, estimated from random lives."""
