"""The request and result of fit/transitions."""

import math
import re
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from engine.core import Deadline
from engine.fit.transitions import TransitionCounts, fit_transitions
from schemas.batches import STORED
from schemas.fields import WHOLE, Label, Schema, fault, with_example
from schemas.fit.common import MAX_RECORDS, FitRequest, Read, in_sequence
from schemas.models.condition import MAX_GRADES

MAX_STATES = 50
MAX_PERIODS_APART = 20_000
FEW_MOVES = 5  # a row of the matrix with fewer observations gets a warning

_SEEN = {
    "A": {0: 0, 2: 0, 3: 1, 6: 1, 8: 2},
    "B": {0: 0, 1: 0, 4: 1, 5: 1, 7: 1},
    "C": {0: 0, 3: 0, 5: 0, 9: 2},
    "D": {1: 0, 2: 1, 4: 1, 5: 2},
}
EXAMPLE = {
    "readings": [
        {"unit": unit, "time": time, "state": state} for unit, seen in _SEEN.items() for time, state in seen.items()
    ]
}


def grade_key(label: object) -> str:
    """A key that is the same for labels that differ only in case, spacing or a decimal ending of zeros."""
    return re.sub(r"^(\d+)[.,]0*$", r"\1", " ".join(str(label).casefold().split()))


def _are_distinct(labels: list[str]) -> list[str]:
    keys = list(map(grade_key, labels))
    for index, key in enumerate(keys):
        if key in keys[:index]:
            raise fault("this grade is listed twice: keep one", index)
    return labels


def _as_grade(value: object) -> int | str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and abs(value) < 10**9:
        return value
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.15g}"
    if isinstance(value, str) and 0 < len(value) <= 200 and value.isprintable():
        return int(key) if re.fullmatch("[0-9]{1,9}", key := grade_key(value)) else value
    raise fault("write a whole number, or a name of at most 200 characters")


GradeScale = Annotated[list[Label], Field(min_length=2, max_length=MAX_GRADES), AfterValidator(_are_distinct)]
_LIST_THEM = 'list all from new to failed, as "grades": '


class FitGradeReading(Schema):
    unit: Label
    """Which item was inspected. After a repair, give it a new name."""
    time: Annotated[int, Field(strict=True, ge=0, le=10**12), WHOLE]
    """When, in whole periods."""
    state: Annotated[int | str, BeforeValidator(_as_grade)]
    """The grade found: one of `grades`, or else a number, of which the lowest is new."""


class FitTransitionsRequest(FitRequest):
    model_config = with_example(EXAMPLE)

    readings: Annotated[list[FitGradeReading], Field(min_length=2, max_length=MAX_RECORDS)]
    """In any order."""
    grades: Annotated[GradeScale, Field(max_length=MAX_STATES)] | None = None
    """Every grade, from new to failed: for named ones, or a scale on which high is good."""
    states: Annotated[int, Field(strict=True, ge=2, le=MAX_STATES), WHOLE] | None = None
    """How many grades there are, the failed one included. By default the highest grade seen is the failed one."""

    def scale(self) -> list[str]:
        """The grades from new to failed."""
        if self.grades is not None:
            if self.states not in (None, len(self.grades)):
                raise fault(f'"grades" lists {len(self.grades)}: remove this, or make them agree', "states")
            return self.grades
        seen = {reading.state for reading in self.readings}
        numbers = [each for each in seen if isinstance(each, int) and each >= 0]
        if len(numbers) < len(seen) or (self.states is None and max(numbers) - min(numbers) >= MAX_STATES):
            named = ", ".join(sorted(str(each)[:40] for each in seen)[:12])
            detail = f'the order of the grades ({named}) is not known: {_LIST_THEM}["good", "fair", "poor", "failed"]'
            raise fault(detail, "grades")
        lowest = min(numbers)
        return [str(lowest + step) for step in range(self.states or max(2, max(numbers) - lowest + 1))]

    def moves(self) -> list[tuple[int, int, int]]:
        """For each pair of a unit's readings: the index in the scale of the grade before and after, and the periods."""
        scale, found = self.scale(), []
        places, failed = {grade_key(label): place for place, label in enumerate(scale)}, len(scale) - 1
        place_of = {state: places.get(grade_key(state), -1) for state in {each.state for each in self.readings}}
        for index, previous, reading in in_sequence(self.readings):
            if (after := place_of[reading.state]) < 0:
                remedy = 'add it to "grades"' if self.grades else 'raise "states"'
                detail = f"the first grade is {scale[0]} and the last grade is {scale[-1]}: correct this, or {remedy}"
                raise fault(detail, "readings", index, "state")
            if previous is None:
                continue
            if (before := place_of[previous.state]) == failed != after:
                remedy = 'add a last one to "grades"' if self.grades else f'set "states" to {failed + 2}'
                detail = (
                    f"this unit had failed (grade {scale[-1]}) at time {previous.time}: rename it after a repair, "
                    f"or {remedy} if grade {scale[-1]} is not failure"
                )
                raise fault(detail, "readings", index, "state")
            if reading.time - previous.time > MAX_PERIODS_APART:
                detail = f"this is over {MAX_PERIODS_APART:,} periods after the unit's last reading"
                raise fault(f"{detail}: use a longer period", "readings", index, "time")
            if before != failed:
                found.append((before, after, reading.time - previous.time))
        return found

    def _check_direction(self) -> None:
        pairs = [(before.state, after.state) for _, before, after in in_sequence(self.readings) if before]
        steps = [int(after) - int(before) for before, after in pairs]
        if sum(step < 0 for step in steps) > sum(step > 0 for step in steps):
            seen = sorted({int(reading.state) for reading in self.readings}, reverse=True)
            raise fault(f"the grades mostly fall, as if high were good: {_LIST_THEM}{seen[:MAX_STATES]}", "grades")

    @model_validator(mode="after")
    def _every_grade_is_followed_up(self, info: ValidationInfo) -> Self:
        scale = self.scale()
        if self.grades is None and info.context != STORED:  # an earlier release's job must still open
            self._check_direction()
        if unknown := set(range(len(scale) - 1)) - {before for before, _, _ in self.moves()}:
            detail = (
                f"no unit in grade {scale[min(unknown)]} was seen again, so what follows that grade is unknown: "
                'add readings, or list the grades that are in use, from new to failed, in "grades"'
            )
            raise fault(detail, "readings")
        return self


class FitTransitionsResult(Schema):
    transitions: list[list[float]]
    """The chances over one period, from the row's grade to the column's. Ready to paste into the condition model."""
    grades: list[str]
    """The grade that each row and column stands for. The condition model numbers them from 0."""
    log_likelihood: float
    observations: list[int]
    """For each grade but the failed one, how often a unit in it was seen again."""
    converged: bool
    read: Read
    warnings: list[str]


def transitions(request: FitTransitionsRequest, deadline: Deadline) -> FitTransitionsResult:
    """Fit a one-period transition matrix to grades seen at uneven intervals."""
    moves, scale = TransitionCounts(*np.array(request.moves(), dtype=np.intp).T.copy()), request.scale()
    failed = len(scale) - 1
    estimate = fit_transitions(moves, failed + 1, deadline)
    observations = np.bincount(moves.before)
    warnings = list(request.file_warnings)
    if request.grades is None and scale[0] != "0":
        warnings.append(
            f"The lowest grade seen, {scale[0]}, was taken as new: it is row 0 of the matrix, and grade 0 in the "
            'condition model. If a better grade exists, list all in "grades".'
        )
    if not estimate.converged:
        warnings.append("The search stopped at its limit: a matrix that fits better may exist.")
    if (few := np.flatnonzero(observations < FEW_MOVES)).size:
        named = ", ".join(scale[at] for at in few)
        warnings.append(f"Imprecise rows, with fewer than {FEW_MOVES} observations: grade {named}.")
    if (kept := np.flatnonzero(np.diag(estimate.transitions)[:-1] == 1)).size:
        named = ", ".join(scale[at] for at in kept)
        warnings.append(f"No unit was seen to leave grade {named}, so in this fit none ever does.")
    if not (moves.after == failed).any():
        warnings.append("No unit was seen to fail, so in this fit none ever does.")
    if (moves.after < moves.before).any():
        warnings.append(
            "Some grades improved, and the fit takes that to happen by itself: rename units after a repair."
        )
    if (common := np.gcd.reduce(moves.periods)) > 1:
        warnings.append(
            f"All readings are a multiple of {common} periods apart, so other matrices may fit equally well: "
            f"consider a period {common} times as long."
        )
    return FitTransitionsResult(
        transitions=estimate.transitions.tolist(),
        grades=scale,
        log_likelihood=estimate.log_likelihood,
        observations=observations.tolist(),
        converged=estimate.converged,
        read=request.read,
        warnings=warnings,
    )
