"""The chain of grades and its costs."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from engine.models import condition
from schemas.distributions import check_order
from schemas.fields import WHOLE, NonNegative, Probability, Schema, Switch, fault
from schemas.warnings import nothing_to_gain

MAX_GRADES = 200
MAX_PERIODS = 1_000
MAX_PERIODS_DEFERRED = 400  # each is then a state of its own

_ROUNDING_PER_ENTRY = 0.0005  # of a chance typed to three decimals
_MAX_ROUNDING = 0.01
_MAX_ROWS_NAMED = 10

Grade = Annotated[int, Field(strict=True, ge=0, le=MAX_GRADES - 1), WHOLE]
Periods = Annotated[int, Field(strict=True, ge=1, le=MAX_PERIODS), WHOLE]
CostOrList = Annotated[
    Annotated[NonNegative, Tag("one")] | Annotated[list[NonNegative], Field(max_length=MAX_PERIODS + 1), Tag("each")],
    Discriminator(lambda value: "each" if isinstance(value, list) else "one"),
]


class ConditionCosts(Schema):
    """What inspections, downtime and repairs cost."""

    inspection: CostOrList = 0.0
    """The cost of an inspection, or a list with one for each grade it may find."""
    downtime: CostOrList = 0.0
    """The cost of each whole period between the one in which it failed and the inspection, or a list of the total
    costs of 0, 1, 2… such periods."""
    repair: Annotated[
        list[Annotated[list[NonNegative | None], Field(max_length=MAX_GRADES)]], Field(max_length=MAX_GRADES)
    ]
    """A row for each grade found, with the cost of restoring it to each working grade: null where that is impossible,
    and 0 for leaving it as it is."""


class ConditionProblem(Schema):
    transitions: Annotated[
        list[Annotated[list[Probability], Field(max_length=MAX_GRADES)]], Field(min_length=2, max_length=MAX_GRADES)
    ]
    """A row for each grade, with the chance of each grade one period later. Grade 0 is new; the last is failed."""
    max_interval: Periods
    """The most periods allowed between inspections."""
    costs: ConditionCosts
    """What inspections, downtime and repairs cost."""
    deferred_repair: Switch = False
    """A known failure may be left to wait, until it has been down for one period less than `max_interval`."""

    @property
    def failed(self) -> int:
        return len(self.transitions) - 1

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.deferred_repair and self.max_interval > MAX_PERIODS_DEFERRED:
            detail = f'with "deferred_repair" this may be at most {MAX_PERIODS_DEFERRED}: count in longer periods'
            raise fault(detail, "max_interval")
        self._check_transitions()
        self._check_costs()
        self._check_repairs()
        return self

    def _check_transitions(self) -> None:
        grades = len(self.transitions)
        for grade, row in enumerate(self.transitions):
            if len(row) != grades:
                raise fault(
                    f"row {grade} has {len(row)} chances for {grades} grades: give one each", "transitions", grade
                )
            if abs(sum(row) - 1) > min(grades * _ROUNDING_PER_ENTRY, _MAX_ROUNDING) + 1e-12:
                detail = f"row {grade} adds up to {sum(row):.6g}: make its chances add up to 1, to three decimals"
                raise fault(detail, "transitions", grade)
        if any(self.transitions[-1][:-1]):
            detail = f'row {self.failed} is the failed grade: write 0, …, 0, 1, and price its repair in "costs"'
            raise fault(detail, "transitions", self.failed)

    def _check_costs(self) -> None:
        inspection, downtime = self.costs.inspection, self.costs.downtime
        if isinstance(inspection, list) and len(inspection) != self.failed + 1:
            detail = f"there are {len(inspection)} costs for {self.failed + 1} grades: give one each, or one number"
            raise fault(detail, "costs", "inspection")
        if isinstance(downtime, list) and len(downtime) < self.max_interval:
            detail = f"give {self.max_interval} totals, for 0 to {self.max_interval - 1} periods down, or one number"
            raise fault(detail, "costs", "downtime")
        if isinstance(downtime, list) and self.deferred_repair:  # or else waiting would earn money
            check_order(downtime, "costs", "downtime")

    def _check_repairs(self) -> None:
        if len(self.costs.repair) != self.failed + 1:
            detail = f"there are {len(self.costs.repair)} rows for {self.failed + 1} grades: give one each, failed too"
            raise fault(detail, "costs", "repair")
        for grade, row in enumerate(self.costs.repair):
            if len(row) < self.failed or row[self.failed :] not in ([], [None], [0] * (grade == self.failed)):
                detail = f"give {self.failed} entries, one for each working grade, with null where it is impossible"
                raise fault(detail, "costs", "repair", grade)
            if all(cost is None for cost in row[: self.failed]):
                cure = "price its replacement" if grade == self.failed else f"write 0 in place {grade} to leave it be"
                raise fault(f"nothing can be done on finding grade {grade}: {cure}", "costs", "repair", grade)

    def to_engine(self) -> condition.Problem:
        transitions, downtime = np.array(self.transitions), self.costs.downtime
        repair = [[math.inf if cost is None else cost for cost in row[: self.failed]] for row in self.costs.repair]
        return condition.Problem(
            transitions / transitions.sum(axis=1, keepdims=True),
            np.zeros(self.failed + 1) + self.costs.inspection,
            np.array(downtime[: self.max_interval])
            if isinstance(downtime, list)
            else downtime * np.arange(self.max_interval, dtype=float),
            np.array(repair),
            self.deferred_repair,
        )

    def cost_warnings(self) -> list[str]:
        """For an optimum."""
        *working, failed = self.costs.repair
        repairs = [cost for grade, row in enumerate(working) for cost in row[:grade] if cost is not None]
        after_failure = min(cost for cost in failed if cost is not None)
        if np.any(self.costs.downtime) or after_failure > min(repairs, default=after_failure):
            return []
        cause = "lying failed costs nothing, and repairing a failure no more than any earlier repair"
        return nothing_to_gain("Inspections are this few", cause, "costs.downtime")

    def input_warnings(self) -> list[str]:
        rounded = [str(grade) for grade, row in enumerate(self.transitions) if abs(sum(row) - 1) > 1e-9]
        named = ", ".join(rounded[:_MAX_ROWS_NAMED]) + ("…" if len(rounded) > _MAX_ROWS_NAMED else "")
        rows = f"Row {named} of the transitions was" if len(rounded) == 1 else f"Rows {named} of the transitions were"
        return [f"{rows} off by rounding, and normalised to add up to 1."] if rounded else []
