"""The request of fit/multistate, and its translation to the engine's panel."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from engine.core import Flags, Floats, Ints
from engine.fit.multistate import Panel, Structure, first_impossible
from schemas.fields import LARGEST, Label, Real, Schema, fault, with_example
from schemas.fit.common import MAX_RECORDS, Confidence, FitRequest, quoted
from schemas.fit.grades import GradeScale, grade_key
from schemas.fit.histories import Histories, histories
from schemas.models.surveillance import MAX_STATES

MAX_COVARIATES = 10
MAX_PARAMETERS = 150
MAX_ENTRIES = 6_400_000  # readings times the square of the number of states
READING_FIELDS = ("unit", "time", "state")

_WRITE_A_NUMBER = f"write a number of at most {LARGEST:g}, without quotes; for two groups, 0 and 1"

_SEEN: dict[str, dict[float, str]] = {
    "A": {0: "good", 1: "good", 2.5: "worn", 4: "worn", 4.6: "failed"},
    "B": {0: "good", 2: "good", 3: "good", 5: "good", 7: "worn"},
    "C": {0: "good", 1.5: "worn", 3: "worn", 5: "worn", 6.2: "failed"},
    "D": {0: "good", 2: "good", 2.7: "failed"},
    "E": {0: "good", 1: "good", 3: "good", 4: "worn", 6: "worn"},
    "F": {0: "worn", 1: "worn", 2.1: "failed"},
    "G": {0: "good", 2: "good", 4: "good", 6: "good", 6.4: "failed"},
    "H": {0: "good", 3: "worn", 4: "worn", 7.3: "failed"},
}
EXAMPLE = {
    "states": ["good", "worn", "failed"],
    "moves": [["good", "worn"], ["good", "failed"], ["worn", "failed"]],
    "exact": ["failed"],
    "readings": [
        {"unit": unit, "time": time, "state": state} for unit, seen in _SEEN.items() for time, state in seen.items()
    ],
}

_Pairs = Annotated[list[Annotated[list[Label], Field(min_length=2, max_length=2)]], Field(max_length=MAX_PARAMETERS)]


def _first(flags: Flags) -> list[int]:
    """The index of the first flag that is set, on each axis; empty if none is."""
    return [int(at) for at in np.argwhere(flags)[:1].ravel()]


def _as_further_value(value: object) -> object:
    """Short text passes, since a reading may have fields that are not covariates."""
    if isinstance(value, int | float) and abs(value) <= LARGEST:
        return float(value)
    if value is None or (isinstance(value, str) and len(value) <= 200 and value.isprintable()):
        return value
    raise fault(_WRITE_A_NUMBER)


class FitStateReading(Schema):
    """Each covariate is a further field, with a number."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Annotated[float | str | None, BeforeValidator(_as_further_value)]]

    unit: Label
    """Which item was inspected. After a repair, give it a new name."""
    time: Real
    """When. Only the gaps between a unit's readings count."""
    state: Label
    """The state that was seen: one of `states`."""


class FitMultistateRequest(FitRequest):
    model_config = with_example(EXAMPLE)

    states: Annotated[GradeScale, Field(max_length=MAX_STATES)]
    """Their names, from best to worst."""
    moves: Annotated[_Pairs, Field(min_length=1, json_schema_extra={"x-pair": ["from", "to"]})]
    """Each move that can happen directly, as the state that is left and the one that is entered."""
    exact: Annotated[list[Label], Field(max_length=MAX_STATES)] = Field(default_factory=list)
    """The states whose time of entry is known, though not from where, such as death."""
    misreadings: Annotated[_Pairs, Field(json_schema_extra={"x-pair": ["state", "seen"]})] = Field(default_factory=list)
    """Each mistake that can happen, as the true state and the one seen. A unit's first reading is taken as true."""
    covariates: Annotated[list[Label], Field(max_length=MAX_COVARIATES)] = Field(default_factory=list)
    """Further fields or columns of the readings. Each has a hazard ratio on each move, at its value as a gap began."""
    readings: Annotated[list[FitStateReading], Field(min_length=2, max_length=MAX_RECORDS)]
    """In any order."""
    confidence: Confidence = 0.95
    """The confidence level of the intervals."""

    def structure(self) -> Structure:
        """The moves, misreadings and exact states, by their places in `states`."""
        exact = np.zeros(len(self.states), dtype=bool)
        exact[[self._place(name, "exact", index) for index, name in enumerate(self.exact)]] = True
        misreadings = self._pairs("misreadings", self.misreadings)
        if mistaken := _first(exact[misreadings]):
            detail = 'a state whose time of entry is known is never mistaken: remove this, or remove it from "exact"'
            raise fault(detail, "misreadings", *mistaken)
        return Structure(len(self.states), self._pairs("moves", self.moves), misreadings, exact)

    def panel(self, structure: Structure) -> tuple[Panel, Histories]:
        """The readings as the engine takes them, and where each is in the request."""
        seen, values = self._seen(), self._covariate_values()
        times = np.array([each.time for each in self.readings])
        ordered = histories(
            [each.unit for each in self.readings], times, np.vstack([seen, values]), structure.exact[seen]
        )
        seen, values = seen[ordered.order], values[:, ordered.order]
        panel = Panel(ordered.is_first, ordered.gap, seen, np.where(ordered.is_first, 0.0, np.roll(values, 1, axis=1)))
        if missing := _first(np.isnan(panel.covariates)):
            name, index = self.covariates[missing[0]], int(ordered.order[missing[1] - 1])
            detail = f'{self._whose(index)} has no "{name}": give it a number, as at every reading but a unit\'s last'
            raise fault(detail, "readings", index, name)
        is_repeat = ~panel.is_first & (panel.gap == 0) & ~structure.exact[seen]
        if conflict := _first(is_repeat & (values != panel.covariates) & ~np.isnan(values)):
            name, index = self.covariates[conflict[0]], int(ordered.order[conflict[1]])
            raise fault(f'{self._whose(index)} has two values of "{name}": keep one', "readings", index, name)
        return panel, ordered

    def _place(self, name: str, *path: str | int) -> int:
        keys = list(map(grade_key, self.states))
        if (key := grade_key(name)) not in keys:
            raise fault(f'"{name}" is not among "states": write {quoted(self.states)}', *path)
        return keys.index(key)

    def _pairs(self, field: str, pairs: Sequence[Sequence[str]]) -> Ints:
        places = [
            [self._place(name, field, at, side) for side, name in enumerate(pair)] for at, pair in enumerate(pairs)
        ]
        for index, pair in enumerate(places):
            if pair[0] == pair[1]:
                raise fault("this names one state twice: name two, or remove it", field, index)
            if pair in places[:index]:
                raise fault("this is listed twice: keep one", field, index)
        return np.array(places, dtype=np.intp).reshape(-1, 2)

    def _whose(self, index: int) -> str:
        return f'unit "{self.readings[index].unit}" at time {self.readings[index].time:.12g}'

    def _seen(self) -> Ints:
        places = {grade_key(name): place for place, name in enumerate(self.states)}
        place_of = {name: places.get(grade_key(name), -1) for name in {each.state for each in self.readings}}
        seen = np.array([place_of[each.state] for each in self.readings], dtype=np.intp)
        if seen[index := int(seen.argmin())] < 0:
            detail = (
                f'{self._whose(index)} has "{self.readings[index].state}", which is not among "states": '
                f"write {quoted(self.states)}, or add it there"
            )
            raise fault(detail, "readings", index, "state")
        return seen

    def _covariate_values(self) -> Floats:
        """By [covariate, reading]; NaN where there is none."""
        values = np.empty((len(self.covariates), len(self.readings)))
        for row, name in zip(values, self.covariates, strict=True):
            given: list[Any] = [
                each.time if name == "time" else (each.model_extra or {}).get(name) for each in self.readings
            ]
            if str in (types := list(map(type, given))):
                raise fault(_WRITE_A_NUMBER, "readings", types.index(str), name)
            row[:] = [math.nan if value is None else value for value in given]
        return values

    @model_validator(mode="after")
    def _is_within_limits(self) -> Self:
        for index, name in enumerate(self.covariates):
            if name in ("unit", "state", *self.covariates[:index]):
                raise fault(f'"{name}" is in use already: name a further field of the readings', "covariates", index)
        if (count := len(self.moves) * (1 + len(self.covariates)) + len(self.misreadings)) > MAX_PARAMETERS:
            detail = f"this makes {count:,} rates, ratios and misreadings, and the limit is {MAX_PARAMETERS}: fit fewer"
            raise fault(detail, "covariates" if self.covariates else "misreadings")
        if len(self.readings) > (most := MAX_ENTRIES // len(self.states) ** 2):
            detail = f"with {len(self.states)} states the limit is {most:,} readings: send fewer, or join some states"
            raise fault(detail, "readings")
        return self

    @model_validator(mode="after")
    def _histories_are_possible(self) -> Self:
        structure = self.structure()
        panel, ordered = self.panel(structure)
        is_rival = (panel.gap == 0) & np.roll(panel.is_first, 1) & (panel.seen != np.roll(panel.seen, 1))
        if rival := _first(is_rival & ~panel.is_first & ~structure.exact[panel.seen]):
            index = int(ordered.order[rival[0]])
            detail = f"{self._whose(index)} has two different first readings, and the first is taken as true: keep one"
            raise fault(detail, "readings", index, "time")
        if impossible := first_impossible(panel, structure):
            at, possible = impossible
            index, before = int(ordered.order[at]), self.readings[ordered.order[at - 1]]
            detail = (
                f'{self._whose(index)} cannot be "{self.readings[index].state}": at time {before.time:.12g} it was '
                f"{quoted([self.states[state] for state in possible])}, and "
                f"{'no move' if panel.gap[at] else 'nothing at the same time'} leads from there to this reading. "
                'Correct a reading, give a repaired unit a new name, or add to "moves" or "misreadings"'
            )
            raise fault(detail, "readings", index, "state")
        return self
