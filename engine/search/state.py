"""One search in progress: its objective seen without the pinned time, its limits, and whether it was cut short."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from engine.core import Deadline, Floats
from engine.search import tuning
from engine.search.constraints import Constraints, Window
from engine.search.gaps import GapConstraints
from engine.search.objective import Derivatives, Objective, PairCosts
from engine.search.table import PairTable


@dataclass(frozen=True)
class Candidate:
    """A schedule, without any pinned time, and its objective."""

    times: Floats
    value: float
    converged: bool = True  # False when Newton's method ran out of steps
    multiplier: float = 0.0  # under a side constraint: what a unit less of it would add to the objective


def best_of(*candidates: Candidate) -> Candidate:
    """The one of lowest value, and the first of equals."""
    return min(candidates, key=lambda candidate: math.inf if math.isnan(candidate.value) else candidate.value)


class SideConstraint(ABC):
    """A limit on a second function of the times. A search under one values and refines its candidates through this,
    and its own objective is then the Lagrangian, which only suggests where to look."""

    @abstractmethod
    def evaluate(self, state: "SearchState", times: Floats) -> Candidate:
        """These times, with a value by which all that break the limit come after all that keep it."""

    @abstractmethod
    def refine(self, state: "SearchState", times: Floats, to_beat: float) -> Candidate:
        """The nearest optimum of the same count."""

    @abstractmethod
    def refine_periodic(self, state: "SearchState", count: int, point: Floats, to_beat: float) -> Candidate:
        """The nearest periodic optimum of this count, from a first time and a gap."""


@dataclass(frozen=True)
class SearchState:
    objective: Objective
    window: Window
    constraints: Constraints
    limits: GapConstraints
    count: int | None  # of the times that may move
    deadline: Deadline
    breadth: tuning.Breadth
    budget: tuning.EvaluationBudget
    side_constraint: SideConstraint | None = None
    _tables: dict[int, tuple[Floats, PairCosts]] = field(default_factory=dict)  # shared with copies,
    _interruptions: set[str] = field(default_factory=set)  # as is this

    @classmethod
    def of(cls, objective: Objective, window: Window, constraints: Constraints, deadline: Deadline) -> "SearchState":
        """A new search, tuned to the kind of objective."""
        count = None if constraints.count is None else constraints.count - window.pinned
        breadth = tuning.MULTIMODAL if objective.multimodal else tuning.UNIMODAL
        budget = tuning.VECTORISED if objective.vectorised else tuning.ORDINARY
        budget = tuning.EXPENSIVE if objective.expensive else budget
        limits = GapConstraints.of(window, constraints)
        return cls(objective, window, constraints, limits, count, deadline, breadth, budget)

    def minimising(self, objective: Objective, side_constraint: SideConstraint | None = None) -> "SearchState":
        """The same search, with its limits, its deadline and its tuning, for another objective."""
        return replace(self, objective=objective, side_constraint=side_constraint, _tables={})

    def must_stop(self) -> bool:
        """Whether the deadline has passed. A search that is told so counts as cut short."""
        if self.deadline.expired:
            self._interruptions.add("time")
            return True
        return False

    @property
    def cut_short(self) -> bool:
        return bool(self._interruptions)

    def beats(self, value: float, incumbent: float, min_gain: float = 0.0) -> bool:
        """Whether `value` is lower by more than the objective's noise, and by a relative `min_gain`."""
        return value < incumbent - max(tuning.NOISE_MARGIN * self.objective.noise, min_gain) * abs(incumbent)

    def with_pinned(self, times: Floats) -> Floats:
        """The times with the pinned one, if there is one, at the end of the last axis."""
        if not self.window.pinned:
            return times
        whole = np.empty((*times.shape[:-1], times.shape[-1] + 1))
        whole[..., :-1], whole[..., -1] = times, self.window.end
        return whole

    def evaluate(self, times: Floats) -> Candidate:
        """These times with their objective."""
        if self.side_constraint is not None:
            return self.side_constraint.evaluate(self, times)
        return Candidate(times, self.objective.value(self.with_pinned(times)))

    def values(self, rows: Floats) -> Floats:
        """The objective of each row. If it is expensive, rows after the first are infinite once time is up."""
        if not self.objective.expensive:
            return self.objective.values(self.with_pinned(rows))
        value, whole = self.objective.value, self.with_pinned(rows)
        return np.array([np.inf if index and self.must_stop() else value(row) for index, row in enumerate(whole)])

    def estimates(self, rows: Floats) -> Floats:
        """A value for each row, good enough to rank many by, and never NaN."""
        found = self.values(rows) if self.objective.vectorised else self._table.values(self.with_pinned(rows))
        return nan_as_worst(found)

    def derivatives(self, times: Floats) -> Derivatives | None:
        """The objective's own derivatives in the times that may move, if it has any."""
        found = self.objective.derivatives(self.with_pinned(times))
        if found is None or not self.window.pinned:
            return found
        return Derivatives(found.value, found.gradient[:-1], None if found.hessian is None else found.hessian[:-1, :-1])

    def tabulated(self, size: int) -> tuple[Floats, PairCosts]:
        """A grid of about `size` times with its pair costs. For an expensive objective one grid serves every size."""
        size = self.objective.table_size if self.objective.expensive else size
        if size not in self._tables:
            grid = self.objective.grid(size)
            self._tables[size] = grid, self.objective.pair_costs(grid)
        return self._tables[size]

    @cached_property
    def _table(self) -> PairTable:
        return PairTable(*self.tabulated(self.objective.table_size))


def nan_as_worst(values: Floats) -> Floats:
    """The values with infinity for NaN, so that `argmin` passes over it."""
    return np.where(np.isnan(values), np.inf, values)
