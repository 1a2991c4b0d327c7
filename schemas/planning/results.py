"""A plan, in dates."""

import datetime
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, WrapValidator

from engine.planning.subject import Kind, Status
from schemas.fields import Schema, is_empty
from schemas.findings import NextInspectionPolicy
from schemas.models.condition import ConditionMetrics, ConditionPolicy
from schemas.models.delay_time import DelayTimeMetrics, DelayTimePolicy
from schemas.models.hidden_failure import HiddenFailureMetrics
from schemas.models.replacement import ReplacementMetrics, ReplacementPolicy
from schemas.models.safety import SafetyMetrics, SafetyPolicy
from schemas.models.screening import ScreeningMetrics
from schemas.models.surveillance import SurveillanceMetrics
from schemas.models.trend import TrendMetrics
from schemas.planning.previous import CancelledVisit, Changes, NamedTests, Run, SubjectRecord
from schemas.planning.set_interval import SetIntervalMetrics
from schemas.schedules import Schedule

AnyMetrics = (
    HiddenFailureMetrics
    | ScreeningMetrics
    | ReplacementMetrics
    | ConditionMetrics
    | SetIntervalMetrics
    | SurveillanceMetrics
    | TrendMetrics
    | SafetyMetrics
    | DelayTimeMetrics
)
AnyPolicy = Schedule | DelayTimePolicy | ReplacementPolicy | ConditionPolicy | NextInspectionPolicy | SafetyPolicy
Objective = Literal[
    "expected_cost",
    "cost_rate",
    "expected_delay",
    "expected_resolved_delay",
    "detection_probability",
    "expected_lead_time",
    "intervals_lost",
    "risk",
    "pfd",
    "expected_inspections",
    "inspection_rate",
    "expected_cycle",
]

# Pydantic would try a value that has its type already against every member of the union, a fifth of a plan's time.
_AS_TYPED = WrapValidator(lambda value, validate: value if isinstance(value, Schema) else validate(value))


class Visit(NamedTests):
    date: datetime.date
    time: float
    """The subject's age on that day, in the problem's unit."""
    earliest: datetime.date
    """From here to `latest` it can move, by itself, for under 1% of the objective and within the gap limits."""
    latest: datetime.date
    kind: Kind
    id: str | None = None
    """Stays with the visit when its date moves, and is never used again once it was made."""
    revision: int = 0
    """One more each time its date changes."""
    booked: Annotated[bool, Field(exclude_if=is_empty)] = False
    """Given, as true, for a date in the subject's `booked`."""
    change: Annotated[Literal["added", "moved"] | None, Field(exclude_if=is_empty)] = None
    """Given for a visit that differs from `previous`."""
    moved_from: Annotated[datetime.date | None, Field(exclude_if=is_empty)] = None
    """Given with `moved`: its date in `previous`."""


class FixedInterval(Schema):
    """The best plan that a system with one due date and one interval can follow."""

    first: datetime.date
    every_days: int | None
    """Null when there is only one visit."""
    last: datetime.date | None
    """Null when it has no end."""
    metrics: AnyMetrics
    """With each visit on the nearest open day."""
    extra_cost: float
    """How much worse its objective is than the plan's, in the objective's own unit; never below 0."""
    policy: AnyPolicy
    """The policy that `metrics` evaluate."""


class SubjectPlan(Schema):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    subject: str | None
    """The subject's id."""
    status: Status
    """`due`: a visit is planned. `overdue`: a limit has passed, and it is planned for the first open day. `act_now`:
    see `action`. `nothing_due`: no visit pays. `past_horizon`: the programme is over. `ended`: dead or scrapped."""
    action: str | None
    """With `act_now`: what the last finding calls for. Under `condition`, that comes before any visit."""
    next_due: datetime.date | None
    """Null when nothing is due."""
    visits: list[Visit]
    then_every_days: int | None
    """With no horizon: the gap at which inspections go on after the last visit listed."""
    restore_to: int | None
    """For `condition`: the grade to which the unit is restored on finding the one last seen."""
    objective: Objective
    """The metric that the plan optimises."""
    metrics: Annotated[AnyMetrics | None, _AS_TYPED]
    """The model's `evaluate` of `policy`; null for a subject who has ended or is past the horizon."""
    policy: Annotated[AnyPolicy | None, _AS_TYPED]
    """The plan in the model's own terms."""
    fixed_interval: FixedInterval | None
    """Null when nothing is due, or no one interval meets the limits."""
    as_of: datetime.date
    converged: bool
    """False when the search stopped at a limit."""
    warnings: list[str]
    class_name: Annotated[str | None, Field(alias="class", exclude_if=is_empty)] = None
    """Given for a subject that has one."""
    stability_loss: Annotated[float, Field(exclude_if=is_empty)] = 0.0
    """Given if keeping dates of `previous` makes its objective worse: by how much, in the objective's unit."""
    mission_end: Annotated[datetime.date | None, Field(exclude_if=is_empty)] = None
    """Given under `safety`: the day by which everything must be renewed."""
    test_dates: Annotated[dict[str, list[datetime.date]], Field(exclude_if=is_empty)] = Field(default_factory=dict)
    """Given under `safety`: for each test, all the dates that `metrics` count, past and to come, listed or not."""
    record: SubjectRecord | None = None
    """For the next run."""


class ProgrammeRun(Schema):
    """What a plan and a roster both say of their programme."""

    programme: str | None = None
    run: Run | None = None
    cancelled: list[CancelledVisit] = Field(default_factory=list)
    """The visits of `previous` that were neither made nor are still planned."""


class PlanTotals(Schema):
    changes: Changes


class PlanResult(ProgrammeRun, SubjectPlan):
    totals: PlanTotals | None = None
