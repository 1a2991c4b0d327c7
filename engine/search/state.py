"""One search in progress: its objective seen without the pinned time, its limits, and whether it was cut short."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from engine.core.arrays import Floats
from engine.core.deadline import Deadline
from engine.search.constraints import Constraints, Window
from engine.search.gaps import Chain
from engine.search.objective import Derivatives, Objective, PairCosts
from engine.search.table import PairTable


@dataclass(frozen=True)
class Candidate:
    times: Floats
    value: float
    settled: bool = True  # False when its polish ran out of steps


def least(*candidates: Candidate) -> Candidate:
    return min(candidates, key=lambda candidate: math.inf if math.isnan(candidate.value) else candidate.value)


@dataclass(frozen=True)
class Task:
    objective: Objective
    window: Window
    chain: Chain
    count: int | None  # of the times that may move
    deadline: Deadline
    _tables: dict[int, tuple[Floats, PairCosts]] = field(default_factory=dict)
    _interruptions: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, objective: Objective, window: Window, constraints: Constraints, deadline: Deadline) -> "Task":
        count = None if constraints.count is None else constraints.count - window.pinned
        return cls(objective, window, Chain.of(window, constraints), count, deadline)

    def must_stop(self) -> bool:
        if self.deadline.expired:
            self._interruptions.add("time")
            return True
        return False

    @property
    def cut_short(self) -> bool:
        return bool(self._interruptions)

    def beats(self, challenger: float, holder: float) -> bool:
        return challenger < holder - 10 * self.objective.noise * abs(holder)

    def whole(self, times: Floats) -> Floats:
        """With the pinned time, if there is one, at the end of the last axis."""
        if not self.window.pinned:
            return times
        whole = np.empty((*times.shape[:-1], times.shape[-1] + 1))
        whole[..., :-1], whole[..., -1] = times, self.window.end
        return whole

    def priced(self, times: Floats) -> Candidate:
        return Candidate(times, self.objective.value(self.whole(times)))

    def values(self, rows: Floats) -> Floats:
        """Where values are dear, the rows that time does not allow for are infinite; never the first."""
        if not self.objective.expensive:
            return self.objective.values(self.whole(rows))
        return np.array(
            [np.inf if index and self.must_stop() else self.priced(row).value for index, row in enumerate(rows)]
        )

    def derivatives(self, times: Floats) -> Derivatives | None:
        slopes = self.objective.derivatives(self.whole(times))
        if slopes is None or not self.window.pinned:
            return slopes
        return Derivatives(
            slopes.value, slopes.gradient[:-1], None if slopes.hessian is None else slopes.hessian[:-1, :-1]
        )

    def tabulated(self, size: int) -> tuple[Floats, PairCosts]:
        """A grid with its pair costs. Where they are dear, one grid serves for every size."""
        size = self.objective.table_size if self.objective.expensive else size
        if size not in self._tables:
            grid = self.objective.grid(size)
            self._tables[size] = grid, self.objective.pair_costs(grid)
        return self._tables[size]

    @cached_property
    def _table(self) -> PairTable:
        return PairTable(*self.tabulated(self.objective.table_size))

    def estimates(self, rows: Floats) -> Floats:
        """Values good enough to rank many rows by."""
        found = self.values(rows) if self.objective.vectorised else self._table.values(self.whole(rows))
        return np.where(np.isnan(found), np.inf, found)
