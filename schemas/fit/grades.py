"""The request and result of fit/transitions."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from engine.effort import Effort
from engine.fit.transitions import Moves, fit_transitions
from schemas.fields import WHOLE, Schema, fault, with_example
from schemas.fit.common import MOST_RECORDS, FitRequest, Label, in_sequence

MOST_STATES = 50
MOST_PERIODS_APART = 20_000
FEW_MOVES = 5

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


class FitGradeReading(Schema):
    unit: Label
    """Which item was inspected. After a repair, give it a new name."""
    time: Annotated[int, Field(strict=True, ge=0, le=10**12), WHOLE]
    """When, in whole periods."""
    state: Annotated[int, Field(strict=True, ge=0, le=MOST_STATES - 1), WHOLE]
    """The grade found: 0 is new and the last is failed."""


class FitTransitionsRequest(FitRequest):
    model_config = with_example(EXAMPLE)

    readings: Annotated[list[FitGradeReading], Field(min_length=2, max_length=MOST_RECORDS)]
    """In any order."""
    states: Annotated[int, Field(strict=True, ge=2, le=MOST_STATES), WHOLE] | None = None
    """How many grades there are, the failed one included. By default the highest grade seen is the failed one."""

    @property
    def failed(self) -> int:
        return self.states - 1 if self.states else max(1, *(reading.state for reading in self.readings))

    def moves(self) -> list[tuple[int, int, int]]:
        found, failed = [], self.failed
        for index, previous, reading in in_sequence(self.readings):
            if reading.state > failed:
                raise fault(f'the last grade is {failed}: correct this, or raise "states"', "readings", index, "state")
            if previous is None:
                continue
            if previous.state == failed != reading.state:
                detail = (
                    f"this unit had failed (grade {failed}) at time {previous.time}: rename it after a repair, "
                    f'or set "states" to {failed + 2} if grade {failed} is not failure'
                )
                raise fault(detail, "readings", index, "state")
            if reading.time - previous.time > MOST_PERIODS_APART:
                detail = (
                    f"this is over {MOST_PERIODS_APART:,} periods after the unit's last reading: use a longer period"
                )
                raise fault(detail, "readings", index, "time")
            if previous.state != failed:
                found.append((previous.state, reading.state, reading.time - previous.time))
        return found

    @model_validator(mode="after")
    def _every_grade_is_followed_up(self) -> Self:
        if unknown := set(range(self.failed)) - {before for before, _, _ in self.moves()}:
            detail = (
                f"no unit in grade {min(unknown)} was seen again, so what follows that grade is unknown: "
                "add readings, or number the grades from 0 (new) without gaps"
            )
            raise fault(detail, "readings")
        return self


class FitTransitionsResult(Schema):
    transitions: list[list[float]]
    """The chances over one period, from the row's grade to the column's. Ready to paste into the condition model."""
    log_likelihood: float
    observations: list[int]
    """For each grade but the failed one, how often a unit in it was seen again."""
    converged: bool
    warnings: list[str]


def transitions(request: FitTransitionsRequest, effort: Effort) -> FitTransitionsResult:
    """Fits a one-period transition matrix to grades seen at uneven intervals."""
    moves, failed = Moves(*np.array(request.moves(), dtype=np.intp).T.copy()), request.failed
    estimate = fit_transitions(moves, failed + 1, effort)
    observations = np.bincount(moves.before)
    warnings = list(request.file_warnings)
    if not estimate.converged:
        warnings.append("The search stopped at its limit: a matrix that fits better may exist.")
    if (few := np.flatnonzero(observations < FEW_MOVES)).size:
        warnings.append(f"Rough rows, with fewer than {FEW_MOVES} observations: grade {', '.join(map(str, few))}.")
    if (kept := np.flatnonzero(np.diag(estimate.transitions)[:-1] == 1)).size:
        warnings.append(f"No unit was seen to leave grade {', '.join(map(str, kept))}, so in this fit none ever does.")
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
        log_likelihood=estimate.log_likelihood,
        observations=observations.tolist(),
        converged=estimate.converged,
        warnings=warnings,
    )
