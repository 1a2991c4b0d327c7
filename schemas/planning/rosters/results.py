"""A roster's plans, the rows that have none, and the totals."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from engine.planning.subject import Status
from schemas.fields import Schema, is_empty
from schemas.files import FileReading
from schemas.planning.previous import Changes, KeptPlan
from schemas.planning.results import Objective, ProgrammeRun, SubjectPlan


class SharedPlan(SubjectPlan):
    loss: float
    """How much worse its objective is for the moves that capacity made, over the same span; never below 0."""


class RosterPlan(SharedPlan):
    row: int
    """The subject's row in the file, or its place in `subjects`, counted from 1."""


class RosterError(Schema):
    row: int
    """In the file, or in `subjects`, counted from 1."""
    column: str | None
    """The file's heading or the subject's field; null when the error is in no single column."""
    cause: str
    """What is wrong, and how to fix it."""
    subject: str | None
    """Its id, if that could be read."""
    file: Annotated[Literal["events"] | None, Field(exclude_if=is_empty)] = None
    """Given only if the row is in the second file, `events`."""


class BudgetTotals(Schema):
    inspections: int
    """As asked."""
    used: int
    """Fewer when more visits would not help."""
    objective: float
    """Summed over subjects, before any move for capacity."""
    equal_share: float
    """The summed objective if every subject were allowed the same number."""
    gain: float
    """How much better than `equal_share`, in the objective's unit."""
    exact: bool
    """True when no other allocation can do better."""


class CapacityMoves(Schema):
    per_day: int
    """As asked."""
    overfull_days: int
    """How many there were before the moves."""
    moved_visits: int


class CapacityTotals(CapacityMoves):
    loss: float
    """Summed over the plans. If their objectives differ, each loss counts as a share of its own."""


class ClassTotals(Schema):
    name: str | None
    """Null for the subjects with no class."""
    planned: int
    visits: int
    objective: Objective
    metrics: dict[str, float | None]
    """Summed over its plans."""


class RosterTotals(Schema):
    subjects: int
    """Planned or not."""
    planned: int
    failed: int
    by_status: dict[Status, int]
    """How many plans have each `status`, including zeros."""
    visits: int
    first_due: date | None
    """The earliest visit of all."""
    busiest_day: date | None
    most_in_a_day: int
    objective: Objective | None
    """The metric that the plans optimise; null if their classes differ in it."""
    metrics: dict[str, float | None]
    """Sums over the plans, of the metrics that add up. A sum of probabilities is an expected number of subjects."""
    budget: BudgetTotals | None
    capacity: CapacityTotals | None
    changes: Changes | None = None
    by_class: list[ClassTotals] = Field(default_factory=list)
    """Empty without `classes`."""


class RosterResult(ProgrammeRun):
    plans: list[RosterPlan]
    """In the order sent, without the subjects in `errors`."""
    errors: list[RosterError]
    totals: RosterTotals
    read: FileReading | None
    """How the file was read; null for subjects sent as JSON."""
    warnings: list[str]
    """About the roster as a whole. Each plan has its own."""
    carried: list[KeptPlan] = Field(default_factory=list)
    """The visits of `previous` whose subjects are in `errors`. They keep their dates, places and ids."""
